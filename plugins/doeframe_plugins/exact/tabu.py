"""The refiners `tabu` and `coordinate`. They load Numba only when they are run."""

import numpy as np

from doeframe.core import Clock, GridRefiner, GridSearch, IndexArray, Refinement, Search


class Tabu(GridRefiner):
    """Exchanges runs for candidates, even at a loss, and bars the way back for a few steps."""

    name = "tabu"

    def refine(
        self, search: Search, start: IndexArray, *, clock: Clock, rng: np.random.Generator
    ) -> Refinement:
        with clock.paused():
            from doeframe_plugins.exact.strategy import tabu_on_list
        return Refinement(tabu_on_list(search, start, clock, rng))

    def refine_grid(
        self, search: GridSearch, start: IndexArray, *, clock: Clock, rng: np.random.Generator
    ) -> IndexArray:
        with clock.paused():
            from doeframe_plugins.exact.strategy import tabu_on_grid
        return tabu_on_grid(search, start, clock, rng)


class Coordinate(Tabu):
    """Tabu search that changes one factor of one run at a time, and lists no candidates.

    A list is a grid of one factor, so on a list it is `tabu`.
    """

    name = "coordinate"
    prefers_grid = True
