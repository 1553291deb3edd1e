"""Tabu search."""

import numpy as np

from doeframe.core import Clock, GridRefiner, GridSearch, IndexArray, Refinement, Search


class Tabu(GridRefiner):
    name = "tabu"

    def refine(
        self, search: Search, start: IndexArray, *, clock: Clock, rng: np.random.Generator
    ) -> Refinement:
        strata = None if search.grouping is None else search.grouping.strata
        best, value = start, search.value(start)
        for _ in range(3000):
            trial, run = best.copy(), rng.integers(len(best))
            trial[run] = rng.choice(search.problem.pool.indices)
            if strata is not None and strata[trial[run]] != strata[best[run]]:
                continue
            if search.problem.replicates or trial[run] not in best:
                if (found := search.value(trial)) >= value:
                    best, value = trial, found
        return Refinement(best)

    def refine_grid(
        self, search: GridSearch, start: IndexArray, *, clock: Clock, rng: np.random.Generator
    ) -> IndexArray:
        return start


class Coordinate(Tabu):
    name = "coordinate"
    prefers_grid = True
