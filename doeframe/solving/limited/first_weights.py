"""A first approximate design under limits, or the reason that there is none."""

from dataclasses import replace

import numpy as np

from doeframe.core import Clock, FloatArray, Layout, Problem, SingularError, Solution, counted
from doeframe.solving.limited.conflict import (
    RuleConflictError,
    attempt,
    conflict_error,
    conflicting,
    quoted,
)

# A direction with less than this part of the largest information is not yet well estimated.
_WEAK = 1e-7

# A candidate with less than this squared length in a direction, of mean square 1, has none.
_NOTHING = 1e-16

_MOST_ROUNDS = 40


def first_weights(problem: Problem, *, is_complete: bool) -> Solution:
    """Permitted weights on few candidates, with the largest rank that any have.

    Each round blends in the solution of a linear program that rewards the candidates which reach
    into the weak directions. If it can use none, no permitted design estimates those.
    """
    permitted, rng = problem.permitted, np.random.default_rng(0)
    assert permitted is not None
    count, size = len(problem.regressors), problem.size
    weights = permitted.mended(permitted.best(rng.random(count))[0])
    weights = permitted.mended(permitted.best(np.zeros(count))[0]) if weights is None else weights
    if weights is None:
        raise _conflict(problem, is_complete)
    for blended in range(1, _MOST_ROUNDS):
        part = _weakest(problem, weights)
        values, vectors = np.linalg.eigh(_information(part, weights))
        if values[0] > _WEAK * values[-1]:
            break
        reaches = part.squared_lengths(vectors[:, values <= _WEAK * values[-1]])
        reaches = reaches.reshape(count, -1).sum(axis=1)
        is_wanted = (reaches > _NOTHING) & (weights < 1e-12 * permitted.mass)
        # Low caps spread the weight, so that one round gains many directions.
        step = permitted.mass / size / min(2**blended, 16)
        spread = replace(permitted, caps=np.minimum(permitted.caps, weights + step))
        other = spread.mended(spread.best(is_wanted * reaches**0.25 * (1 + rng.random(count)))[0])
        if other is None or not other[is_wanted].any():
            break
        weights = np.where(weights == other, weights, weights + (other - weights) / (blended + 1))
    information = _information(problem, weights)
    if not problem.criterion.value(information) > 0:
        assert problem.limits is not None
        values = np.linalg.eigvalsh(_information(_weakest(problem, weights), weights))
        rank = min(int(np.sum(values > 1e-12 * values[-1])), size - 1)
        raise SingularError(
            f"Every design on these candidates that keeps to {quoted(problem.limits.names)} is "
            f"singular: it can estimate at most {rank} of the {counted(size, 'term')}. "
            "Loosen the limits, or drop terms."
        )
    used = np.flatnonzero(weights)
    return Solution(used, weights[used] / permitted.mass)


def _weakest(problem: Problem, weights: FloatArray) -> Problem:
    """The problem itself, or its scenario that these weights leave nearest to singular."""

    def evenness(part: Problem) -> float:
        values = np.linalg.eigvalsh(_information(part, weights))
        return float(values[0] / max(values[-1], 1e-300))

    return min(problem.parts, key=evenness, default=problem)


def _information(problem: Problem, weights: FloatArray) -> FloatArray:
    weights = np.repeat(weights, len(problem.regressors) // len(weights))  # a row for each vector
    used = np.flatnonzero(weights)
    return problem.information(problem.regressors.take(used), weights[used] / problem.share)


def _conflict(problem: Problem, is_complete: bool) -> RuleConflictError:
    assert problem.limits is not None
    layout, clock = Layout.of_limits(problem.limits, problem.runs or 1), Clock()
    for cap in (np.inf, 1.0)[: 1 + (problem.least_support > 1)]:
        if attempt(layout, clock, is_whole=False, cap=cap) is False:
            names = conflicting(layout, clock, is_whole=False, cap=cap)
            names += ["no replicates"] if cap == 1 else []
            return conflict_error(problem.runs, names, is_complete=is_complete)
    return conflict_error(problem.runs, list(problem.limits.names), is_complete=False)
