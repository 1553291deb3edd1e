"""From a design on the candidates to one that is refined and fit to print."""

import itertools
from dataclasses import dataclass, replace

import numpy as np

from doeframe.core import (
    Clock,
    Combined,
    FloatArray,
    IndexArray,
    LargestVariance,
    Problem,
    design_information,
    report_progress,
    times,
)
from doeframe.core.criteria.worst_case import SoftLargestVariance
from doeframe.planning.offgrid.freedom import Freedom
from doeframe.planning.offgrid.lagrangian import climb
from doeframe.planning.offgrid.objectives import DesignValue
from doeframe.planning.offgrid.rounding import CERTIFIED, FAITHFUL, PLAIN, Allowance, rounded
from doeframe.planning.offgrid.ruled import RuledMoves
from doeframe.planning.offgrid.shared_levels import ALLOWANCE, shared_levels
from doeframe.planning.offgrid.ties import Ties

# Runs leave the candidates, which are rounder, only for this share of their value.
_WORTHWHILE = 1e-4

# A gain below this share is the same design, located more precisely.
_SAME_DESIGN = 2e-6

# Without a time limit, the hops of a design come to this many settings in all, and at most so many.
_HOP_SETTINGS, _MOST_HOPS = 500, 16

# A hop moves each setting by about this share of its range, and one run to anywhere.
_HOP_SPREAD = 0.1

# For G: the powers of the norms that are climbed in turn, and the points that they are taken on.
_POWERS = (32, 256, 1024)
_WATCHED_POINTS = 1500

# For the worst scenario: the powers of the means that are climbed in turn.
_SOFT_POWERS = (100, 2000, 40_000)


def finished_runs(
    freedom: Freedom,
    objective: DesignValue,
    ties: Ties | None,
    settings: FloatArray,
    *,
    ceiling: float | None,
    clock: Clock,
    rng: np.random.Generator,
) -> FloatArray:
    """An exact design, rounded. With replicates it first leaves the candidates, if that pays."""
    each, problem = _Finisher(freedom, objective, ties), objective.problem
    if not (start := each.value(settings)) > 0:
        return settings
    at_best = start >= (ceiling or np.inf) * (1 - _SAME_DESIGN) and not freedom.is_curved
    if each.ties is not None and each.ties.has_rules_on(freedom):
        at_best, ceiling = False, None  # which was for the candidates alone
    if at_best or not problem.replicates:
        return each.rounded(settings, FAITHFUL, settings)
    enough = (ceiling or np.inf) / (1 + _WORTHWHILE)
    if isinstance(problem.criterion, LargestVariance):
        moved, each = _minimax(each, problem.criterion, settings, enough, clock, rng)
    else:
        together, points, runs = each.merged(settings)
        moved = together.ascended(points, clock)[runs]
        if freedom.is_curved and (clock.limited or each.objective.is_cheap):
            moved = each.hopped(moved, enough, clock, rng)
    gain = each.value(moved) / start - 1
    if gain > _WORTHWHILE:
        tidy = each.levelled(each.rounded(moved, PLAIN, settings), moved, enough, clock)
        if each.value(tidy) > start * (1 + _WORTHWHILE / 2):
            return tidy
    tidy = each.rounded(moved if gain < _SAME_DESIGN else settings, FAITHFUL, settings)
    return each.levelled(tidy, moved, enough, clock)


def _minimax(
    exact: "_Finisher",
    criterion: LargestVariance,
    settings: FloatArray,
    enough: float,
    clock: Clock,
    rng: np.random.Generator,
) -> tuple[FloatArray, "_Finisher"]:
    """Runs that lower the largest variance, and a quick stand-in for G near them and the start.

    G has kinks, so ever sharper norms of the variances are climbed. They are taken on the listed
    points of the region, and on the peaks between them as those come to matter.
    """
    freedom, problem, effects = exact.freedom, exact.objective.problem, exact.objective.effects

    def worst(runs: FloatArray, count: int) -> FloatArray:
        rows = freedom.experiment.regressors(runs) @ problem.basis
        return criterion.worst_points(design_information(problem, effects, rows), count)

    def soft(power: float) -> _Finisher:
        stand_in = replace(problem, criterion=SoftLargestVariance(points, power))
        return replace(exact, objective=DesignValue(stand_in, effects=effects))

    points, moved = worst(settings, _WATCHED_POINTS), settings
    for stage, power in enumerate(_POWERS):
        moved = soft(power).ascended(moved, clock)
        if stage == 0 and freedom.is_curved and clock.limited:
            moved = soft(power).hopped(moved, enough, clock.share(0.7), rng)
        if stage > 0:
            points = np.vstack([points, worst(moved, 1)])
    return moved, soft(np.inf)


def finished_support(
    freedom: Freedom, problem: Problem, settings: FloatArray, weights: FloatArray, clock: Clock
) -> tuple[FloatArray, FloatArray]:
    """An approximate design after an ascent, which draws near twins together, and rounding."""
    finisher = _Finisher(freedom, DesignValue(problem, weights), None)
    if not (start := finisher.value(settings)) > 0:
        return settings, weights
    tidy = finisher.rounded(finisher.ascended(settings, clock), CERTIFIED, settings)
    if finisher.value(tidy) < start * (1 - CERTIFIED.total):  # the levels did not bear the ascent
        tidy = finisher.rounded(settings, CERTIFIED, settings)
    points, owners = np.unique(tidy, axis=0, return_inverse=True)
    return points, np.bincount(owners.ravel(), weights).astype(float)


@dataclass(frozen=True)
class _Finisher:
    freedom: Freedom
    objective: DesignValue
    ties: Ties | None

    def value(self, settings: FloatArray) -> float:
        rows = self.freedom.experiment.regressors(settings, strict=False)
        defined = np.isfinite(rows).all() and (self.ties is None or self.ties.hold(settings))
        return self.objective.value(times(rows, self.objective.problem.basis)) if defined else 0.0

    def merged(self, settings: FloatArray) -> tuple["_Finisher", FloatArray, IndexArray]:
        """Replicates as one weighted point, so that many runs cost no more than few."""
        if self.ties or self.objective.effects or self.objective.weights is not None:
            return self, settings, np.arange(len(settings))
        points, runs, counts = np.unique(settings, axis=0, return_inverse=True, return_counts=True)
        objective = DesignValue(self.objective.problem, counts / len(settings))
        return _Finisher(self.freedom, objective, None), points, runs.ravel()

    def ascended(self, settings: FloatArray, clock: Clock) -> FloatArray:
        moved = settings
        with clock.interruptible():
            report_progress("Refining the settings")
            for stand_in in self._softened():
                moved = stand_in._climbed(moved, clock)
        return moved if self.value(moved) >= self.value(settings) * (1 - 1e-9) else settings

    def hopped(
        self, best: FloatArray, enough: float, clock: Clock, rng: np.random.Generator
    ) -> FloatArray:
        """Basin hopping: the best of ascents from perturbed copies.

        The best design on a grid is often at a saddle or a lesser peak of the continuous problem,
        and has many equals on the grid that lead elsewhere.
        """
        freedom, record = self.freedom, self.value(best)
        cost = best[:, freedom.columns].size * (6 if freedom.constrained or self._is_ruled else 1)
        cost *= freedom.experiment.regressors(best[:1]).size if freedom.is_costly else 1
        hops = itertools.count() if clock.limited else range(min(_HOP_SETTINGS // cost, _MOST_HOPS))
        with clock.interruptible():
            for hop in hops:
                if record >= enough or clock.expired:
                    break
                start = self._shaken(best, rng, anywhere=hop % 4 > 0)
                trial = self._softened()[0]._climbed(start, clock, rough=True)
                better = (value := self.value(trial)) > record * (1 + _WORTHWHILE)
                if better and (freedom.holds(trial) | (trial == best).all(axis=1)).all():
                    best = self.ascended(trial, clock)
                    record = max(value, self.value(best))
        return best

    def rounded(
        self, settings: FloatArray, allowance: Allowance, fallback: FloatArray
    ) -> FloatArray:
        if self.ties is not None and self._is_ruled:
            least = self.value(settings) * (1 - allowance.settable)
            trials = RuledMoves(self.freedom, self.objective, settings, self.ties).roundings()
            sound = (
                trial for trial in trials if self._allows(trial) and self.value(trial) >= least
            )
            settings = next(sound, settings)
        together, points, runs = self.merged(settings)
        tidy = rounded(self.freedom, together.objective, points, allowance, self.ties)[runs]
        return tidy if self._allows(tidy) else fallback

    @property
    def _is_ruled(self) -> bool:
        return self.ties is not None and self.ties.has_rules_on(self.freedom)

    def _softened(self) -> list["_Finisher"]:
        """For the least of several scenarios' values, ever sharper means of them. Else itself."""
        problem = self.objective.problem
        if not (isinstance(least := problem.criterion, Combined) and least.power == -np.inf):
            return [self]
        softer = (replace(problem, criterion=least.with_power(-power)) for power in _SOFT_POWERS)
        return [replace(self, objective=replace(self.objective, problem=own)) for own in softer]

    def _allows(self, settings: FloatArray) -> bool:
        places = None if self.ties is None else self.ties.places
        given = None if places is None else places.is_given
        return bool(self.freedom.experiment.feasible(settings, given).all())

    def _climbed(self, settings: FloatArray, clock: Clock, *, rough: bool = False) -> FloatArray:
        if self.ties is None or not self._is_ruled:
            return climb(self.freedom, self.objective, settings, clock, self.ties, rough=rough)
        try:
            moved = RuledMoves(self.freedom, self.objective, settings, self.ties).climbed(clock)
        except np.linalg.LinAlgError:
            return settings
        is_inside = self.freedom.holds(moved) | self.ties.frozen.all(axis=1)
        return moved if is_inside.all() else settings

    def levelled(
        self, settings: FloatArray, best: FloatArray, enough: float, clock: Clock
    ) -> FloatArray:
        """With fewer levels, at nearly the value of `best`. An optimal design stays as it is."""
        if self.value(settings) >= enough:
            return settings
        ties = self.ties

        def value(trial: FloatArray) -> float:
            is_kept = ties is None or (
                np.all((trial == settings)[ties.frozen]) and ties.hold(trial)
            )
            return self.value(trial) if is_kept else 0.0

        return shared_levels(
            self.freedom, value, settings, self.value(best) * (1 - ALLOWANCE), clock
        )

    def _shaken(self, best: FloatArray, rng: np.random.Generator, *, anywhere: bool) -> FloatArray:
        freedom, settings = self.freedom, best.copy()
        cells, spans = best[:, freedom.columns], freedom.high - freedom.low
        shifts = rng.normal(0, _HOP_SPREAD, cells.shape) * spans
        if anywhere:
            run = rng.integers(len(best))
            shifts[run] = rng.uniform(freedom.low, freedom.high) - cells[run]
        if self.ties is not None:
            shifts = np.take_along_axis(shifts, self.ties.firsts()[:, freedom.columns], axis=0)
        settings[:, freedom.columns] = np.clip(cells + shifts, freedom.low, freedom.high)
        return settings if self.ties is None else np.where(self.ties.frozen, best, settings)


def mended_runs(
    freedom: Freedom, objective: DesignValue, ties: Ties | None, settings: FloatArray, clock: Clock
) -> FloatArray | None:
    """Runs near these that keep to the rules, which these may miss; None if none were found."""
    finisher = _Finisher(freedom, objective, ties)
    moved = finisher.ascended(settings, clock)
    return finisher.rounded(moved, PLAIN, moved) if finisher.value(moved) > 0 else None
