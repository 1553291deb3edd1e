"""Cutting planes, for a criterion with kinks that no Newton model knows of.

Every gradient B bounds the value by tr(BM), and so does every mean of gradients. A linear
programme maximises the least of the bounds met so far; its prices give the best mean.
"""

from collections.abc import Iterator

import numpy as np

from doeframe.core import Clock, highest
from doeframe_plugins.approximate.state import State

# The method gains digits slowly, so its effort is capped.
_MOST_CUTS = 300
_MOST_ROWS = 1000

# Each new cut is taken this far from the best design towards the programme's, which is erratic.
_REACH = 0.3


def cut(state: State, gap: float, clock: Clock) -> Iterator[State]:
    """Yield states of ever higher value or lower ceiling."""
    from scipy.optimize import linprog

    size = state.problem.size
    duals, latest = [state.dual], state
    free = np.flatnonzero(state.weights)
    for _ in range(_MOST_CUTS):
        if state.gap <= gap or clock.expired or len(free) > _MOST_ROWS:
            return
        free = np.union1d(free, highest(latest.sensitivities, size))
        problem, stack = state.restricted(free), np.array(duals) / state.value
        slopes = np.sum(problem.rows @ stack * problem.rows, axis=2)
        answer = linprog(
            np.append(np.zeros(len(free)), -1.0),
            A_ub=np.column_stack([-slopes, np.ones(len(duals))]),
            b_ub=np.tensordot(stack, problem.fixed),
            A_eq=[np.append(np.ones(len(free)), 0.0)],
            b_eq=[problem.mass],
            bounds=[(0, problem.cap)] * len(free) + [(None, None)],
        )
        if answer.status != 0:
            return
        prices = np.abs(answer["ineqlin"].marginals)
        mean = np.tensordot(prices / prices.sum(), duals, 1)
        weights = (1 - _REACH) * state.weights[free] + _REACH * answer["x"][:-1]
        trial = problem.at(problem.project(weights, np.ones(len(free))))
        if trial is None:
            return
        # Old cuts without a price go; the programme's optimum does not need them.
        recent = np.arange(len(duals)) >= len(duals) - 4 * size
        duals = [*(duals[j] for j in np.flatnonzero((prices > 0) | recent)), trial.dual]
        better = trial.weights if trial.value > state.value else state.weights[free]
        latest = state.changed(free, better, mean)
        state = min(latest, state.changed(free, better, state.dual), key=lambda s: s.gap)
        yield state
