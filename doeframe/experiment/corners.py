"""The vertices, edge midpoints and face centres of a region that linear tests bound.

With its discrete factors set, a region of linear tests joined by `and` and `or` is a union of
polytopes. A test that is not linear is ignored here, so the union may hold more than the region.
"""

import math
from collections.abc import Sequence
from itertools import combinations
from typing import TypeAlias

import numpy as np

from doeframe.core import Factor, FloatArray
from doeframe.experiment.arithmetic import margin
from doeframe.experiment.constraints import affine, most_nonzero
from doeframe.experiment.polytope import Polytope, TooManyVerticesError
from doeframe.experiment.tree import Node

_MOST_POLYTOPES = 1000
_MOST_POINTS = 100_000

# A strict inequality has no boundary points, so its plane is moved in by this share of the range.
_INSET = 1e-3

# Half-spaces over the unit cube: the slopes, the limit, and 1 for an equality.
_System: TypeAlias = tuple[tuple[float, ...], ...]


class Corners:
    """The polytopes of a condition over some `variables`, each scaled to [0, 1]."""

    def __init__(
        self, tree: Node, variables: Sequence[int], factors: Sequence[Factor], inset: float = _INSET
    ) -> None:
        self._inset = inset
        self._tree, self._variables, self._factors = tree, list(variables), factors
        self._low = np.array([factors[j].low for j in variables])
        self._span = np.array([factors[j].high for j in variables]) - self._low

    def landmarks(self, settings: FloatArray) -> FloatArray | None:
        """Each row of `settings` with the variables at each landmark; None if too many."""
        known: dict[_System, FloatArray] = {}
        found, count = [settings[:0]], 0
        try:
            for setting in settings:
                for system in self._systems(self._tree, setting):
                    if system not in known:
                        known[system] = self._polytope(system).landmarks()
                    found.append(self._placed(known[system], setting))
                    count += len(found[-1])
                    if len(known) > _MOST_POLYTOPES or count > _MOST_POINTS:
                        return None
        except TooManyVerticesError:
            return None
        return np.vstack(found)

    def vertices(self, setting: FloatArray) -> FloatArray | None:
        """Those of the region's only polytope; None if it has several, or too many vertices."""
        try:
            systems = self._systems(self._tree, setting)
            if len(systems) == 1:
                return self._placed(self._polytope(systems[0]).vertices, setting)
        except TooManyVerticesError:
            pass
        return None

    def some_vertices(self, setting: FloatArray, count: int) -> FloatArray:
        """Up to `count` vertices, by linear programming, of a condition that has no `or`."""
        from scipy.optimize import linprog

        rng = np.random.default_rng(0)
        found = []
        for system in self._systems(self._tree, setting)[:1]:
            rows = np.reshape(system, (-1, len(self._span) + 2))
            upper, equal = rows[rows[:, -1] == 0], rows[rows[:, -1] == 1]
            for costs in rng.standard_normal((count, len(self._span))):
                sides = (upper[:, :-2], upper[:, -2], equal[:, :-2], equal[:, -2])
                vertex = linprog(costs, *sides, bounds=(0, 1)).x
                if vertex is None:
                    break
                found.append(vertex)
        return self._placed(np.reshape(found, (-1, len(self._span))), setting)

    def _placed(self, points: FloatArray, setting: FloatArray) -> FloatArray:
        settings = np.tile(setting, (len(points), 1))
        settings[:, self._variables] = self._low + self._span * points
        return settings

    def _polytope(self, system: _System) -> Polytope:
        rows = np.reshape(system, (-1, len(self._span) + 2))
        return Polytope.of(rows[:, :-1], rows[:, -1] == 1)

    def _systems(self, node: Node, setting: FloatArray) -> list[_System]:
        """The disjunctive normal form: [] for a condition that fails, [()] for no condition."""
        if node.factors.isdisjoint(self._variables):
            return [()] if margin(node, setting[None], self._factors)[0] >= 0 else []
        if node.operator not in ("and", "or"):
            return self._test(node, setting)
        parts = [self._systems(operand, setting) for operand in node.operands]
        if node.operator == "or":
            return list(dict.fromkeys(system for part in parts for system in part))
        if math.prod(map(len, parts)) > _MOST_POLYTOPES:
            raise TooManyVerticesError
        systems: list[_System] = [()]
        for part in sorted(parts, key=len):
            systems = [first + second for first in systems for second in part]
        return systems

    def _test(self, test: Node, setting: FloatArray) -> list[_System]:
        if (limit := most_nonzero(test)) is not None:
            counted, most = limit
            free = [index for index, j in enumerate(self._variables) if j in counted]
            most -= sum(setting[j] != 0 for j in counted if j not in self._variables)
            zeros = max(0, len(free) - most)
            if math.comb(len(free), zeros) > _MOST_POLYTOPES:
                raise TooManyVerticesError
            planes = [self._plane(row, 0.0, "==") for row in np.eye(len(self._span))[free]]
            return list(combinations(planes, zeros))
        found = affine(test, self._variables, setting, self._factors)
        return [()] if found is None else [(self._plane(*found, test.operator),)]

    def _plane(self, slopes: FloatArray, limit: float, sign: str) -> tuple[float, ...]:
        scaled = slopes * self._span
        inset = self._inset * np.abs(scaled).max() if sign in ("<", ">") else 0.0
        return (*scaled.tolist(), float(limit - slopes @ self._low - inset), float(sign == "=="))
