"""A list of candidates with its problem, and the approximate optimum of that."""

import math
from dataclasses import dataclass, replace

import numpy as np

from doeframe.core import (
    OPTIMALITY_GAP,
    ArrayRegressors,
    Clock,
    FloatArray,
    Grouping,
    IndexArray,
    Limits,
    Problem,
    Relaxation,
    SingularError,
    report_progress,
    square_root,
    squared_norms,
    times,
)
from doeframe.core.linalg import by_scenario
from doeframe.core.runtime.clock import checkpoint
from doeframe.experiment import Experiment
from doeframe.experiment.posing import Aim
from doeframe.experiment.scenarios.members import Stacked
from doeframe.scoring.scenario_values import references
from doeframe.solving.relax import relax

# The weights, the peaks and the rounding each get a part of the gap that `optimal` allows.
GAP = OPTIMALITY_GAP / 5


@dataclass(frozen=True)
class Question:
    """What is asked of any list of candidates. The first three are as in `Posed`.

    `limits` suit one list only, which `is_complete` if no other setting is allowed.
    """

    experiment: Experiment
    aim: Aim
    search_aim: Aim | None
    runs: int | None
    existing: FloatArray
    replicates: bool
    limits: Limits | None = None
    is_complete: bool = True

    def problem(self, rows: FloatArray, aim: Aim) -> Problem:
        """The problem on the candidates that have these regressors."""
        if isinstance(self.experiment, Stacked):
            return self._joined(self.experiment, rows, is_search=aim is self.search_aim)
        whole = len(aim.columns) == rows.shape[1]
        terms = [self.experiment.terms[column] for column in aim.columns]
        roots = np.diag(np.sqrt(self.experiment.prior / 2))[self.experiment.prior > 0]
        existing = np.vstack([self.existing, roots, -roots])
        problem = Problem.prepare(
            ArrayRegressors(rows if whole else rows[:, aim.columns], terms),
            aim.criterion,
            region=aim.region,
            runs=self.runs,
            existing=existing[:, aim.columns],
            replicates=self.replicates,
            intercept=aim.intercept,
            limits=self.limits,
        )
        if len(roots) == 0:
            return problem
        share = 1 - 2 * len(roots) / (len(existing) + (self.runs or 0))
        criterion = problem.criterion.in_basis(math.sqrt(share) * np.eye(problem.size))
        return replace(problem, criterion=criterion, prior=2 * len(roots))

    def _joined(self, stacked: Stacked, rows: FloatArray, *, is_search: bool) -> Problem:
        scenarios, count, parts = stacked.whole.scenarios, len(stacked.members), []
        assert scenarios is not None
        for (scenario, posed), own, made in zip(
            stacked.members,
            by_scenario(rows, count, stacked.width),
            by_scenario(self.existing, count, stacked.width),
            strict=True,
        ):
            checkpoint()
            size, aim = len(posed.experiment.terms), (is_search and posed.search_aim) or posed.aim
            alone = replace(self, experiment=posed.experiment, existing=made[:, :size])
            try:
                part = alone.problem(own[:, :size], aim)
                if not part.criterion.value(np.eye(part.size)) > 0:
                    raise SingularError("The regressors are all but zero on every candidate.")
            except SingularError as error:
                if scenarios.request is None:
                    raise
                raise SingularError(
                    f"No design has any information at {scenarios.label(scenario)}. Narrow the "
                    f"prior, or widen the region. {error}"
                ) from None
            parts.append(replace(part, basis=np.eye(size)[:, aim.columns] @ part.basis))
        weights, divisors = (
            scenarios.weights_at(stacked.fineness),
            references(stacked.whole, stacked.fineness),
        )
        return Problem.joined(parts, weights, divisors, scenarios.power, stacked.rank)

    def grouped(self, grouping: Grouping | None, aim: Aim) -> Grouping | None:
        """The groups for that problem, such that no group's effect touches the rows of the prior.

        They sum to zero, so they can be a group of their own. Where effects enter through the
        intercept, which those rows lack, they join the last new group, whose label here is −1.
        """
        if grouping is None or not self.experiment.possible:
            return grouping
        labels = grouping.existing_labels(len(self.existing))[: len(self.existing)]
        label = labels.max(initial=-1) + 1 if aim.intercept is None else -1
        return replace(
            grouping, existing=np.append(labels, [label] * 2 * len(self.experiment.possible))
        )


class Listing:
    """Candidates, with their regressors, their problem and its approximate optimum.

    The optimum is solved once, on the clock of whoever first needs it.
    """

    def __init__(self, question: Question, settings: FloatArray, rows: FloatArray) -> None:
        self.question, self.settings, self.rows = question, settings, rows
        self.problem = question.problem(rows, question.aim)
        self._relaxation: Relaxation | None = None

    def relaxation(self, clock: Clock) -> Relaxation:
        if self._relaxation is None:
            report_progress("Finding the bound")
            self._relaxation = relax(
                self.problem, tol=GAP, clock=clock, is_complete=self.question.is_complete
            )
        return self._relaxation

    def support(self, clock: Clock) -> FloatArray:
        """The settings of the approximate optimum."""
        return self.settings[self.relaxation(clock).support.indices]

    def dual(self, clock: Clock) -> FloatArray | None:
        """The certificate's matrix, for the experiment's own regressors."""
        certificate, basis = self.relaxation(clock).certificate, self.problem.basis
        return None if certificate is None else basis @ certificate.dual @ basis.mT

    def including(self, settings: FloatArray) -> "Listing":
        """These candidates and, after them, those of `settings` that are new."""
        new = np.unique(settings[self.positions(settings) < 0], axis=0)
        if len(new) == 0:
            return self
        rows = np.vstack([self.rows, self.question.experiment.regressors(new)])
        return Listing(self.question, np.vstack([self.settings, new]), rows)

    def improved(self, settings: FloatArray, clock: Clock) -> "Listing":
        """As `including`, unless the time ran out before the longer list was solved."""
        longer = self.including(settings)
        solved = longer.relaxation(clock).value >= self.relaxation(clock).value * (1 - GAP)
        return longer if solved else self

    def positions(self, settings: FloatArray, *, distinct: bool = False) -> IndexArray:
        """Where each of these settings stands in the list, or −1. If `distinct`, no place twice."""
        near = np.arange(len(self.settings))
        for column, values in enumerate(settings.T):
            near = near[np.isin(self.settings[near, column], values)]
        known: dict[tuple[float, ...], list[int]] = {}
        for index in near[::-1]:
            known.setdefault(tuple(self.settings[index]), [-1]).append(index)
        places = (known.get(tuple(row), [-1]) for row in settings)
        return np.array([p.pop() if distinct and p[1:] else p[-1] for p in places], dtype=np.intp)

    def sensitivities(self, settings: FloatArray, clock: Clock) -> FloatArray:
        """Each setting's sensitivity over the largest in the list; 0 where it is undefined."""
        rows = self.question.experiment.regressors(settings, strict=False)
        return np.nan_to_num(squared_norms(times(rows, self.problem.basis), self.root(clock)))

    def root(self, clock: Clock) -> FloatArray:
        """R such that ‖f′R‖² is that relative sensitivity, in the problem's basis."""
        best = self.relaxation(clock)
        if best.certificate is not None:
            return square_root(best.certificate.dual / best.certificate.sensitivities[0])
        information = self.problem.information(best.support.values, best.weights)
        root = square_root(self.problem.criterion.gradient(information))
        return root / math.sqrt(squared_norms(best.support.values, root).max())
