"""Column generation: solve on a few rows, price the pool, exchange rows, and repeat."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from doeframe.core import (
    Clock,
    Determinant,
    FloatArray,
    IndexArray,
    LargestVariance,
    LeastEigenvalue,
    gram,
    highest,
    inverse_root,
    required_root,
    squared_norms,
)
from doeframe_plugins.approximate.ascent import ascend
from doeframe_plugins.approximate.diverse import diverse
from doeframe_plugins.approximate.interior import Model, Solved, follow_path
from doeframe_plugins.approximate.models import Eigenvalue, Smooth, Variance
from doeframe_plugins.approximate.pool import PoolSolver
from doeframe_plugins.approximate.restricted import Restricted
from doeframe_plugins.approximate.state import State

_MOST_ROUNDS = 200

# Rounds in a row that may fail to improve the value or the gap.
_PATIENCE = 5

# Up to this many rows, Newton's method on all is quicker than choosing among them.
_FEW_ROWS = 120

# Above this many rows, Newton's system (200 MB) is not built.
_MOST_NEWTON_ROWS = 5000


class WorkingSet(PoolSolver):
    """Column generation with gradient and interior-point steps, for any criterion."""

    name = "working-set"

    def improve(
        self, state: State, *, gap: float, clock: Clock, rng: np.random.Generator
    ) -> Iterator[State]:
        if isinstance(state.problem.criterion, LargestVariance):
            equivalent = _by_equivalence(state, state.problem.criterion, gap, clock)
            if equivalent is not None and equivalent.gap <= gap:
                yield equivalent
                return
        yield from _Rounds(state, gap, clock)


def _by_equivalence(
    state: State, criterion: LargestVariance, gap: float, clock: Clock
) -> State | None:
    """Where the region is the candidates, the D-optimum is G-optimal (Kiefer and Wolfowitz)."""
    problem, points = state.problem, criterion.region.points
    if points.shape != problem.regressors.shape or problem.share < 1 or problem.least_support > 1:
        return None
    twin = State.of(replace(problem, criterion=Determinant()), state.pool, state.weights)
    twin = [twin, *_Rounds(twin, gap / 2.5, clock)][-1]
    support = twin.pool[twin.weights > 0]
    if not np.allclose(points.take(support.indices) @ criterion.basis, support.values, 0, 1e-9):
        return None
    # The largest variance is at least its mean over this design, whence the dual M⁻¹ / m.
    dual = gram(required_root(twin.information).T) / problem.size
    solved = State.of(problem, state.pool, twin.weights, dual)
    # Rows beyond the pool lower the value too; a pass will bring them in.
    return replace(solved, gap=(1 + twin.gap) ** 2 - 1)


class _Rounds:
    """The rounds on one pool. `_free` holds the positions whose weights may change."""

    def __init__(self, state: State, gap: float, clock: Clock) -> None:
        self._state, self._goal, self._clock = state, gap, clock
        self._free = np.arange(0)
        criterion, size = state.problem.criterion, state.problem.size
        self._kinked = isinstance(criterion, LeastEigenvalue | LargestVariance)
        # At a kink or a singular optimum, rows without weight still shape the dual.
        self._degenerate = self._kinked or criterion.needed_rank(size) < size
        self._quota = max(10 + 4 * size, size**2 // 5)
        self._targets = np.empty((0, size))
        self._newton = False

    def __iter__(self) -> Iterator[State]:
        best, record, waited = self._state, self._state.value, 0
        for _ in range(_MOST_ROUNDS):
            if best.gap <= self._goal or waited > _PATIENCE or self._clock.expired:
                break
            self._free = self._choose()
            self._state = state = self._solve()
            waited = (
                0 if state.gap < 0.99 * best.gap or state.value > record * 1.000001 else waited + 1
            )
            record = max(record, state.value)
            if state.gap < best.gap or (state.value == record and state.gap > 1):
                best = state
                yield best

    def _choose(self) -> IndexArray:
        state = self._state
        weights, scores, size = state.weights, state.sensitivities, state.problem.size
        if len(weights) <= _FEW_ROWS:
            return np.arange(len(weights))
        empty, full = weights == 0, weights >= state.cap
        free = ~empty & ~full
        idle = self._free[empty[self._free] | full[self._free]]
        least, most = scores[~empty].min(), scores[~full].max(initial=0.0)
        nearness = np.where(empty[idle], scores[idle] - least, most - scores[idle])
        free[idle[highest(nearness, 4 * self._quota if self._degenerate else size)]] = True
        quota = max(self._quota, int(np.sum(~empty & ~full)) // 2)
        entering = np.flatnonzero(empty & ~free & (scores > least))
        if state.cap < np.inf:
            quota = max(quota, 0 if self._kinked else state.problem.least_support)
            leaving = np.flatnonzero(full & (scores <= most))
            free[leaving[highest(-scores[leaving], quota)]] = True
            free[entering[highest(scores[entering], quota)]] = True
        else:
            root = inverse_root(state.information)
            ranked = entering[np.argsort(-scores[entering], kind="stable")]
            free[
                diverse(state.pool.values, ranked, np.eye(size) if root is None else root, quota)
            ] = True
        free[:size] |= self._degenerate  # the start, which spans
        return np.flatnonzero(free)

    def _solve(self) -> State:
        state, free = self._state, self._free
        problem = state.restricted(free)
        count, size = problem.rows.shape
        if count == 0 or problem.mass <= 0 or problem.mass >= count * problem.cap * (1 - 1e-12):
            return state
        last = count == len(state.weights) or state.gap < 30 * self._goal
        gap = self._goal / 4 if last else min(state.gap / 30, 0.03)
        weights = state.weights[free]
        # Spend on gradient steps a fraction of what Newton's method would cost.
        steps = int(min(count**2 / size**2 + 5 * count / size, 500))
        too_many = count > _MOST_NEWTON_ROWS
        if not self._kinked and count > _FEW_ROWS and (too_many or not self._newton):
            if state.gap > 1:  # far from the optimum, even weights are the better start
                weights, steps = (weights + problem.mass / count) / 2, min(steps, 20)
            first = problem.at(weights)
            if first is not None:
                point = ascend(problem, first, gap=gap, steps=steps, clock=self._clock)
                if point.gap <= max(gap, 0 if last else state.gap / 5) or too_many or state.gap > 1:
                    return state.changed(free, point.weights, point.dual)
                weights, self._newton = point.weights, state.gap < 1e-2
        blend = 0.5 if self._degenerate else min(max(state.gap**0.5, 1e-3), 0.5)
        solved = self._interior(problem, weights, blend, gap / 10)
        if solved is None:
            return state
        return state.changed(free, _snapped(problem, solved, gap), solved.point.dual)

    def _interior(
        self, problem: Restricted, weights: FloatArray, blend: float, gap: float
    ) -> Solved | None:
        weights = (1 - blend) * weights + blend * problem.mass / len(weights)
        criterion = problem.criterion
        model: Model
        try:
            if isinstance(criterion, LeastEigenvalue):
                model = Eigenvalue(problem, weights, criterion.basis)
            elif isinstance(criterion, LargestVariance):
                model = Variance(problem, weights, self._next_targets(criterion))
            elif (point := problem.at(weights)) is not None:
                model = Smooth(problem, point)
            else:
                return None
        except np.linalg.LinAlgError:
            return None
        return follow_path(problem, model, gap=gap, clock=self._clock)

    def _next_targets(self, criterion: LargestVariance) -> FloatArray:
        """The points of the region that matter, found as the rows are: by generation."""
        information = self._state.information
        root = required_root(information)
        worst = criterion.worst_points(information, 50 * self._quota)
        if len(worst) > _FEW_ROWS:
            worst = worst[diverse(worst, np.arange(len(worst)), root, 2 * self._quota)]
        kept = highest(squared_norms(self._targets, root), 4 * self._quota + 2 * len(self._free))
        self._targets = np.unique(np.vstack([self._targets[kept], worst]), axis=0)
        return self._targets


def _snapped(problem: Restricted, solved: Solved, gap: float) -> FloatArray:
    """Put on its bound each weight that only the barrier kept off it, if the value bears that."""
    weights, value = solved.point.weights, solved.point.value
    pushes = solved.prices * problem.mass**2 / len(weights)
    for boldness in (1e2, 1.0, 1e-2):
        empty, full = weights < boldness * pushes, problem.cap - weights < -boldness * pushes
        between = ~empty & ~full
        snapped = np.where(full, problem.cap, 0.0)
        rest = replace(problem, mass=problem.mass - snapped.sum())
        if between.any() and 0 < rest.mass < between.sum() * problem.cap:
            snapped[between] = rest.project(weights[between], weights[between])
        elif abs(rest.mass) > 1e-12:
            continue
        if problem.criterion.value(problem.information(snapped)) >= value * (1 - gap):
            return snapped
    return weights
