"""What the solvers share: solve on a pool in memory, and check against all rows by passes."""

import math
from abc import abstractmethod
from collections.abc import Iterator

import numpy as np

from doeframe.core import (
    Clock,
    IndexArray,
    Problem,
    Rows,
    Solution,
    Solver,
    highest,
    report_progress,
    squared_norms,
)
from doeframe_plugins.approximate.state import State
from doeframe_plugins.approximate.tidy import tidied

# Each pass brings better rows into the pool; far fewer than this are ever needed.
_MOST_PASSES = 60


class PoolSolver(Solver):
    """Solves on a pool, prices every candidate, and takes the best of them into the pool."""

    @abstractmethod
    def improve(
        self, state: State, *, gap: float, clock: Clock, rng: np.random.Generator
    ) -> Iterator[State]:
        """Yield better states on the same pool, until `gap` is met or no more can be done."""

    def solve(
        self,
        problem: Problem,
        start: IndexArray,
        *,
        tol: float,
        clock: Clock,
        rng: np.random.Generator,
    ) -> Solution:
        state = _first_state(problem, start)
        # Below the rounding of the problem itself, no gap can be shown.
        gap = max(0.9 * min(tol, 0.5), 4 * problem.rounding)
        ceiling, dual = math.inf, None
        search = clock.share(0.8)
        with clock.interruptible():
            for _ in range(_MOST_PASSES):
                for better in self.improve(state, gap=gap, clock=search, rng=rng):
                    state = better
                    _report(state.gap, gap)
                if len(state.pool) == len(problem.regressors):
                    break
                certificate = problem.certify(state.dual)
                if certificate.ceiling < ceiling:
                    ceiling, dual = certificate.ceiling, state.dual
                # More rows cannot help a solver that is stuck on those it has.
                if ceiling / state.value - 1 <= max(gap, 1.01 * state.gap) or search.expired:
                    break
                state = state.widened(certificate.rows, 2 * len(certificate.rows))
        if problem.runs is None or not (problem.replicates or clock.expired):
            # An exact search with replicates wants only the bound and the sensitivities.
            state = tidied(state, gap, ceiling, clock)
        used = state.weights > 0
        weights = state.weights[used] / problem.share
        return Solution(state.pool.indices[used], weights, state.dual if dual is None else dual)


def _first_state(problem: Problem, start: IndexArray) -> State:
    """Equal weights on the start and, if the cap needs more rows, on those of highest leverage."""
    pool = Rows(start, problem.regressors.take(start)).union(problem.pool)
    count = max(len(start), problem.least_support)
    if len(pool) < min(2 * count, len(problem.regressors)):
        pool = pool.union(problem.regressors.largest(np.eye(problem.size), 4 * count)[0])
    scores = squared_norms(pool.values)
    scores[: len(start)] = np.inf
    weights = np.zeros(len(pool))
    weights[highest(scores, count)] = problem.share / count
    return State.of(problem, pool, weights)


def _report(gap: float, goal: float) -> None:
    digits = math.log(min(max(gap, goal), 1.0)) / math.log(goal)
    report_progress(f"Solving for the optimal weights: gap {max(gap, 0):.0e}", digits)
