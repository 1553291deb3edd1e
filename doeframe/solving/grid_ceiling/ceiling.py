"""The least of the ceilings that can be had for a grid in the time."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import scipy.linalg

from doeframe.core import (
    ArrayRegressors,
    Clock,
    FactorGrid,
    FloatArray,
    Grouping,
    IndexArray,
    LargestVariance,
    Problem,
)
from doeframe.core.criteria.nuisance import BesideIntercept
from doeframe.solving.grid_ceiling.priced import Strata, priced_ceiling
from doeframe.solving.grid_ceiling.termwise import TermBound, term_bound

# A ceiling this near the value of a design cannot be lowered.
_ATTAINED = 1e-7


class GridCeiling:
    """`problem` has the points of `sample` for candidates.

    `tables` are as for `term_bound`, and by default the grid's `products`. That bound is found
    once, on the clock of the first call that needs it.
    """

    def __init__(
        self,
        grid: FactorGrid,
        sample: IndexArray,
        problem: Problem,
        grouping: Grouping | None,
        tables: Sequence[FloatArray] | None = None,
    ) -> None:
        self._grid, self._sample, self._problem, self._grouping = grid, sample, problem, grouping
        self._tables = tables or grid.products
        self._termwise: TermBound | None = None
        # An envelope's rows may be too long, and a group's effect would not grow with them.
        self._posed = _with_one_effect(problem, grouping if self._tables is grid.products else None)

    def termwise(self, clock: Clock) -> TermBound | None:
        """The bound on f′Bf. Ask for it early if there will be no time left for it later."""
        if self._termwise is None and self._tables is not None and self._problem.criterion.concave:
            self._termwise = term_bound([*map(self._widened, self._tables)], self._posed, clock)
        return self._termwise

    def __call__(
        self,
        clock: Clock,
        extra: FloatArray | None = None,
        *,
        in_region: bool = False,
        strata: Strata | None = None,
    ) -> float | None:
        """The ceiling; None if the criterion is not concave, or nothing is known of the model.

        `extra` holds the regressors of further candidates, off the grid, that it must cover.
        `in_region` promises that all candidates and existing runs are in the criterion's region.
        Without `strata`, whole plots count as blocks.
        """
        grid, problem, grouping = self._grid, self._problem, self._grouping
        if not problem.criterion.concave:
            return None
        extra = np.empty((0, len(problem.basis))) if extra is None else extra
        ceilings: list[float | None] = []
        if in_region and isinstance(problem.criterion, LargestVariance):
            ceilings.append(1 + problem.rounding)  # the mean of f′M⁻¹f over the runs is m or more
        attained, is_plain = False, grouping is None and problem.replicates
        # Without interactions, the groups and a ban on replicates are not worth pricing for.
        is_additive = grid.products is not None and grid.dependence()[0].sum(axis=0).max() <= 1
        if (is_additive or grouping or not ceilings) and (bound := self.termwise(clock)):
            ceilings.append(ceiling := bound.ceiling(self._posed, self._widened(extra)))
            attained = ceiling <= bound.reached * (1 + _ATTAINED) and self._tables is grid.products
            attained &= is_plain or is_additive
        if not attained or grid.constraints or strata is not None:
            ceilings.append(
                priced_ceiling(grid, self._sample, problem, grouping, clock, extra, strata)
            )
        return min((ceiling for ceiling in ceilings if ceiling is not None), default=None)

    def _widened(self, rows: FloatArray) -> FloatArray:
        """With a column of ones, if the groups have an effect."""
        return np.column_stack([rows, np.ones((len(rows), self._posed.size - self._problem.size))])


def _with_one_effect(problem: Problem, grouping: Grouping | None) -> Problem:
    """With one effect for all the groups, as a last term that is a nuisance. No M is less.

    It bears all their penalties, in a last row of the prior. Only what `term_bound` reads is set.
    """
    if grouping is None or grouping.variance_ratio == 0 or problem.intercept is not None:
        return problem
    count, size = problem.existing.shape
    penalty = len(np.unique(grouping.all_labels(count))) / (grouping.variance_ratio or np.inf)
    existing = scipy.linalg.block_diag(problem.existing, np.sqrt(penalty))
    existing[: count - problem.prior, -1] = 1.0
    scale = np.sqrt(1 + 1 / (count + (problem.runs or 0)))  # M is divided by one more row
    identity = np.eye(size + 1)
    return replace(
        problem,
        regressors=ArrayRegressors(identity),
        criterion=BesideIntercept(problem.criterion, identity[:, :-1], identity[-1]),
        basis=scale * scipy.linalg.block_diag(problem.basis, [1.0]),
        existing=scale * existing,
        prior=problem.prior + 1,
    )
