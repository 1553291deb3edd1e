"""What a ceiling needs to know of the groups, whether a `Grouping` or a `Layout` gave them."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from doeframe.core import FloatArray, Grouping, IndexArray, Layout, Problem, closed_form, gram
from doeframe.core.criteria.nuisance import BesideIntercept
from doeframe.core.criteria.worst_case import LargestVariance, LeastEigenvalue
from doeframe.core.layout.effects import Effects, is_nested, numbered
from doeframe.core.permitted import charges

# A criterion whose targets have no more than this share along the intercept ignores it.
_NO_LEVEL = 1e-12


class Tier(NamedTuple):
    """One grouping: each run's group, 1 / variance_ratio or 0, and each row's held setting."""

    labels: IndexArray
    penalty: float
    settings: IndexArray


@dataclass(frozen=True, eq=False)
class GroupedRuns:
    """The existing runs and then the new ones. Each takes one of the `rows` of its kind.

    Attributes
    ----------
    rows : the candidates, then the distinct existing runs, each of which is a kind of its own.
    level : μ, if centred fixed effects are replaced by free ones and Σ s²·μμ′; otherwise zeros.
    is_ruled : whether anything limits how often candidates are used, beyond their kinds.
    """

    problem: Problem
    rows: FloatArray
    row_kinds: IndexArray
    kinds: IndexArray
    tiers: tuple[Tier, ...]
    level: FloatArray
    is_ruled: bool

    @classmethod
    def of(cls, problem: Problem, groups: Grouping | Layout) -> Self:
        count, made = len(problem.regressors), len(problem.existing) - problem.prior
        if isinstance(problem.criterion, LargestVariance):
            # On fewer points no value is lower, and none needs a climb.
            problem = replace(problem, criterion=problem.criterion.on_listed_points())
        if isinstance(groups, Layout):
            effects, levels, units = groups.effects, groups.levels, groups.units
            kinds = numbered(np.append(levels[:, -1], groups.pinned[:, -1]))
            is_ruled = groups.limits is not None
        else:
            (effect,) = groups.effects(len(problem.existing)).groupings
            labels = np.delete(effect.labels, np.s_[made : len(problem.existing)])
            effects, units = Effects((effect._replace(labels=labels),)), groups.labels[:, None]
            levels = (np.zeros(count, np.intp) if groups.strata is None else groups.strata)[:, None]
            kinds, is_ruled = np.zeros(count + len(units), np.intp), not problem.replicates
        existing, own = np.unique(problem.existing[:made], axis=0, return_inverse=True)
        level, tiers = _level(problem) if effects.has_fixed else np.zeros(problem.size), []
        for labels, ratio in effects.active:
            held = [is_nested(labels[made:], column) for column in units.T]
            settings = np.pad(numbered(levels[:, held]), (0, len(existing)))
            if ratio or level is not None:
                tiers.append(Tier(labels, 1 / ratio if ratio else 0.0, settings))
        first = kinds.max() + 1
        return cls(
            problem,
            np.vstack([problem.regressors.take(np.arange(count)), existing]),
            np.append(kinds[:count], first + np.arange(len(existing))),
            np.append(first + own.ravel(), kinds[count:]),
            tuple(tiers),
            np.zeros(problem.size) if level is None else level,
            is_ruled,
        )

    @property
    def made(self) -> int:
        return len(self.problem.existing) - self.problem.prior

    @property
    def total(self) -> int:
        """N, by which the information is divided."""
        return len(self.kinds) + self.problem.prior

    @cached_property
    def prior(self) -> FloatArray:
        return gram(self.problem.existing[self.made :])

    def ceiling(self, counts: IndexArray, root: FloatArray, tops: FloatArray) -> float:
        """Under the dual RR′, if so many units of each class gain no more than its top."""
        total = counts @ tops + np.vdot(root, self.prior @ root)
        return float(total / self.total * (1 + self.problem.rounding))

    def taken(self, new: IndexArray) -> IndexArray:
        """The row of every run, given those of the new ones."""
        return np.append(len(self.rows) - 1 - self.row_kinds[-1] + self.kinds[: self.made], new)

    def sorts(self, tier: Tier) -> IndexArray:
        """A number for each group, shared by those that have as many runs of each kind."""
        kinds = self.kinds[np.lexsort((self.kinds, tier.labels))]
        groups = [
            group.tobytes() for group in np.split(kinds, np.bincount(tier.labels).cumsum()[:-1])
        ]
        numbers = {group: number for number, group in enumerate(sorted(set(groups)))}
        return np.array([numbers[group] for group in groups])

    def charges(self, members: IndexArray, scores: FloatArray) -> FloatArray:
        """A charge for each row, to suit these scores. No permitted design's sum is positive."""
        if not self.is_ruled:
            return np.zeros(len(self.rows))
        problem, best = self.problem, np.zeros(len(self.rows))
        np.maximum.at(best, members, scores)
        best, runs = best[: len(problem.regressors)], len(self.kinds) - self.made
        if problem.limits is None or (permitted := problem.permitted) is None:
            excess = np.maximum(best - np.partition(best, -runs)[-runs], 0.0)
            owed = excess - excess.sum() / runs
        else:
            prices = permitted.signed(permitted.best(best)[1])
            prices = permitted.completed(problem.limits, runs, best, prices)
            owed = charges(problem.limits, prices, runs)
        return np.pad(owed, (0, len(self.rows) - len(owed)))


def _level(problem: Problem) -> FloatArray | None:
    """The mean of the average group that suits the criterion best; None if that is not known."""
    criterion, unit = problem.criterion, problem.intercept
    if unit is None:
        return np.zeros(problem.size)
    targets = factor = closed_form(criterion, problem.size).factor
    is_indifferent = criterion.is_determinant or isinstance(criterion, BesideIntercept)
    if isinstance(criterion, LeastEigenvalue):
        targets = criterion.basis.T
    if targets is not None:
        size = np.linalg.norm(targets) * np.linalg.norm(unit)
        is_indifferent = bool(np.linalg.norm(unit @ targets) <= _NO_LEVEL * size)
    if is_indifferent:
        return np.asarray(unit / (unit @ unit))
    return None if factor is None else factor @ (unit @ factor) / np.sum((unit @ factor) ** 2)
