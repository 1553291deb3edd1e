"""The randomized exchange algorithm of Harman, Filová and Richtárik."""

from collections.abc import Iterator

import numpy as np

from doeframe.core import Clock, IndexArray, InputError, gram, highest, required_root
from doeframe_plugins.approximate.pool import PoolSolver
from doeframe_plugins.approximate.state import State

# Stop when so many sweeps in a row have not halved the gap.
_PATIENCE = 2000

# Multiplications between two looks at the clock.
_SLICE = 10**7


class Rex(PoolSolver):
    """Randomized exchanges of weight between pairs of rows, for D, A and I.

    Each sweep pairs every support point with the `gamma`·m most sensitive rows, in random order.
    """

    name = "rex"

    def __init__(self, gamma: float = 4.0) -> None:
        if not 0 < gamma < np.inf:
            raise InputError(f"gamma must be above 0, not {gamma!r}.")
        self.gamma = gamma

    def improve(
        self, state: State, *, gap: float, clock: Clock, rng: np.random.Generator
    ) -> Iterator[State]:
        criterion, size = state.problem.criterion, state.problem.size
        factor = np.empty((size, 0)) if criterion.is_determinant else criterion.trace_factor(size)
        if factor is None or criterion.needed_rank(size) < size:
            raise InputError(
                "rex solves D and the criteria tr(L M⁻¹) with a non-singular L, such as A and I. "
                "Use the default solver, working-set, for this one."
            )
        with clock.paused():
            from doeframe_plugins.approximate.rex_kernel import sweep
            from doeframe_plugins.compiled import compiling
        rows, weights = np.array(state.pool.values, order="C"), state.weights.copy()
        factor, work = np.array(factor.T, order="C"), np.empty((2, size))
        inverse = np.eye(size)

        def exchange(givers: IndexArray, takers: IndexArray, only_emptying: bool) -> None:
            sweep(rows, weights, state.cap, inverse, factor, givers, takers, only_emptying, work)

        with compiling(clock):
            exchange(np.arange(0), np.arange(0), False)
        mark, waited = state.gap, 0
        while state.gap > gap and not clock.expired and (waited < _PATIENCE or clock.limited):
            inverse[:] = gram(required_root(state.information).T)
            support = np.flatnonzero(weights)
            scores = np.where(weights < state.cap, state.sensitivities, -1.0)
            # If the exchange between the extremes empties a point, only such exchanges follow.
            poorest = support[[state.sensitivities[support].argmin()]]
            exchange(poorest, highest(scores, 1), False)
            emptied = bool(weights[poorest[0]] == 0)
            givers = rng.permutation(support)
            takers = rng.permutation(highest(scores, int(np.ceil(self.gamma * size))))
            step = max(1, _SLICE // (len(givers) * size**2))
            for first in range(0, len(takers), step):
                if not clock.expired:
                    exchange(givers, takers[first : first + step], emptied)
            state = State.of(state.problem, state.pool, weights.copy())
            mark, waited = (state.gap, 0) if state.gap < mark / 2 else (mark, waited + 1)
            yield state
