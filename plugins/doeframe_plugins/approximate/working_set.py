"""Multiplicative weights on the pool."""

import numpy as np

from doeframe.core import Clock, IndexArray, Problem, Solution, Solver


class WorkingSet(Solver):
    name = "working-set"

    def solve(
        self,
        problem: Problem,
        start: IndexArray,
        *,
        tol: float,
        clock: Clock,
        rng: np.random.Generator,
    ) -> Solution:
        rows = problem.pool.values
        weights = np.full(len(rows), 1 / len(rows))
        for _ in range(300):
            gradient = problem.criterion.gradient(problem.information(rows, weights))
            moved = weights * np.sqrt(np.abs(np.sum(rows @ gradient * rows, axis=1)))
            moved /= moved.sum()
            if moved.max() > 1 / problem.least_support:
                break
            weights = moved
        return Solution(problem.pool.indices, weights)
