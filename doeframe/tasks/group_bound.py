"""A ceiling for designs in blocks or whole plots.

A group of k runs keeps the share 1 / (1 + k · variance_ratio) of the information in its mean; a
fixed block keeps none. With λ the largest such share, and for any centre c,

    M ≤ λ · mean ff′ + (1 − λ) · mean (f − c)(f − c)′,

since a group's spread about its own mean is less than about c. So any dual matrix B gives a
ceiling. It is attained by groups that are orthogonal to the model, which whole plots cannot be.
"""

from dataclasses import replace
from functools import partial

import numpy as np

from doeframe.core import (
    Clock,
    Determinant,
    FloatArray,
    Grouping,
    InverseTrace,
    Problem,
    Relaxation,
    Rows,
)
from doeframe.tasks.relax import relax


def kept_share(problem: Problem, grouping: Grouping | None) -> float:
    """λ: the most that a group keeps of the information in its mean."""
    if grouping is None:
        return 1.0
    if grouping.variance_ratio is None:
        return 0.0
    sizes = np.unique(grouping.all_labels(len(problem.existing)), return_counts=True)[1]
    return 1 / (1 + grouping.variance_ratio * int(sizes.min()))


def grouped_ceiling(
    problem: Problem, relaxation: Relaxation, grouping: Grouping, clock: Clock
) -> float | None:
    """A ceiling that is no higher than that of `relaxation`, the optimum without groups."""
    if relaxation.ceiling is None:
        return None
    kept = kept_share(problem, grouping)
    # A model that has an intercept has the same optimum whatever λ is. Fixed blocks' gets one.
    best = relaxation if kept > 0 else relax(_with_intercept(problem), clock=clock)
    rows = best.support.values[:, -problem.size :]
    new = problem.share * best.weights @ rows
    centre = new + problem.existing.sum(axis=0) / (len(problem.existing) + (problem.runs or 0))
    information = problem.information(rows, best.weights) - (1 - kept) * np.outer(centre, centre)
    try:
        dual = problem.criterion.gradient(information)
    except np.linalg.LinAlgError:
        return relaxation.ceiling
    shift = (1 - kept) * centre
    regressors = problem.regressors.mapped(partial(np.add, -shift), problem.regressors.terms)
    shifted = replace(problem, regressors=regressors, existing=problem.existing - shift)
    ceiling = shifted.certify(dual).ceiling + kept * float(shift @ dual @ centre)
    return min(ceiling, relaxation.ceiling)


def _with_intercept(problem: Problem) -> Problem:
    """The problem with an intercept that is of no interest; D stands in for other criteria."""
    factor = problem.criterion.trace_factor(problem.size)
    padded = None if factor is None else InverseTrace(np.pad(factor, ((1, 0), (0, 0))), 1.0)
    return replace(
        problem,
        regressors=problem.regressors.mapped(_after_ones, ("1", *problem.regressors.terms)),
        criterion=padded or Determinant(),
        basis=np.eye(problem.size + 1),
        pool=Rows(problem.pool.indices, _after_ones(problem.pool.values)),
        existing=_after_ones(problem.existing),
    )


def _after_ones(rows: FloatArray) -> FloatArray:
    return np.column_stack([np.ones(len(rows)), rows])
