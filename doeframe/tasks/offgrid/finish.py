"""From a design on the candidates to one that is refined and fit to print."""

import numpy as np

from doeframe.core import Clock, FloatArray, Grouping, IndexArray, Problem, report_progress
from doeframe.tasks.offgrid.ascent import ascend
from doeframe.tasks.offgrid.freedom import Freedom
from doeframe.tasks.offgrid.objectives import DesignValue
from doeframe.tasks.offgrid.rounding import CERTIFIED, FAITHFUL, PLAIN, Allowance, rounded

# Runs leave the candidates, which are rounder, only for this share of their value.
_WORTHWHILE = 1e-4


def finished_runs(
    freedom: Freedom,
    problem: Problem,
    grouping: Grouping | None,
    settings: FloatArray,
    clock: Clock,
) -> FloatArray:
    """An exact design after an ascent, if that pays and replicates are allowed, and rounding."""
    if grouping is None:  # replicates move as one, so that many runs cost no more than few
        points, runs, counts = np.unique(settings, axis=0, return_inverse=True, return_counts=True)
        objective, plots = DesignValue(problem, counts / len(settings)), None
    else:
        points, runs = settings, np.arange(len(settings))
        objective = DesignValue(problem, grouping=grouping)
        plots = grouping.labels if freedom.hard.any() else None
    if problem.replicates:
        moved = _ascended(freedom, objective, points, clock, plots)
        least = _value(freedom, objective, points) * (1 + _WORTHWHILE)
        if _value(freedom, objective, moved) > least:
            moved = _rounded(freedom, objective, moved, PLAIN, points)
            if _value(freedom, objective, moved) > least:
                return moved[runs.ravel()]
    tidy = _rounded(freedom, objective, points, FAITHFUL, points)
    merged = not problem.replicates and len(np.unique(tidy, axis=0)) < len(points)
    return settings if merged else tidy[runs.ravel()]


def finished_support(
    freedom: Freedom, problem: Problem, settings: FloatArray, weights: FloatArray, clock: Clock
) -> tuple[FloatArray, FloatArray]:
    """An approximate design after an ascent, which draws near twins together, and rounding."""
    objective = DesignValue(problem, weights)
    moved = _ascended(freedom, objective, settings, clock, None)
    if _value(freedom, objective, moved) < _value(freedom, objective, settings) * (1 - 1e-9):
        moved = settings
    tidy = _rounded(freedom, objective, moved, CERTIFIED, settings)
    if _value(freedom, objective, tidy) < _value(freedom, objective, settings) * (1 - 1e-6):
        tidy = _rounded(freedom, objective, settings, CERTIFIED, settings)
    points, owners = np.unique(tidy, axis=0, return_inverse=True)
    return points, np.bincount(owners.ravel(), weights).astype(float)


def _ascended(
    freedom: Freedom,
    objective: DesignValue,
    settings: FloatArray,
    clock: Clock,
    plots: IndexArray | None,
) -> FloatArray:
    with clock.interruptible():
        if not clock.expired:
            report_progress("Refining the settings")
            return ascend(freedom, objective, settings, clock, plots)
    return settings


def _rounded(
    freedom: Freedom,
    objective: DesignValue,
    settings: FloatArray,
    allowance: Allowance,
    fallback: FloatArray,
) -> FloatArray:
    tidy = rounded(freedom, objective, settings, allowance)
    return tidy if freedom.experiment.feasible(tidy).all() else fallback


def _value(freedom: Freedom, objective: DesignValue, settings: FloatArray) -> float:
    rows = freedom.experiment.regressors(settings, strict=False) @ objective.problem.basis
    return objective.value(rows) if np.isfinite(rows).all() else 0.0
