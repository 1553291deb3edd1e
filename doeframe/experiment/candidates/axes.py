"""Candidates as a product of axes: each a free factor, or a cluster with its feasible points."""

import math
from collections.abc import Collection, Sequence
from functools import cached_property

import numpy as np

from doeframe.core import Factor, FloatArray, InputError
from doeframe.core.conflicts import least_conflict
from doeframe.experiment.candidates.levels import Pace, even_levels
from doeframe.experiment.constraints import (
    Constraint,
    conditions,
    describe_conflict,
    most_nonzero,
)
from doeframe.experiment.geometry.boundary import boundary_points
from doeframe.experiment.geometry.tied_factors import Cluster, clusters_of, distinct
from doeframe.experiment.model.checked import CheckedModel

# Counts of levels. Each but the first has the middle, and divides a range into round parts.
LADDER = (2, 3, 5, 9, 11, 21, 41, 101, 201, 401, 1001, 10_001, 100_001)


class Axis:
    """One factor or cluster at any fineness. Fineness 0 is the least that the model needs.

    Attributes
    ----------
    members : its factors.
    moving : those of them whose levels depend on the fineness.
    degree : the model's highest degree in one of those.
    """

    def __init__(
        self,
        model: CheckedModel,
        factors: Sequence[Factor],
        moving: Sequence[int],
        members: Sequence[int],
        cluster: Cluster | None = None,
    ) -> None:
        self.members, self.moving, self.cluster = list(members), list(moving), cluster
        self._model, self._factors = model, factors
        self._degrees = {j: model.degree([j]) for j in (cluster.loose if cluster else moving)}
        self.degree = max(self._degrees.values(), default=0)
        self.is_costly = not model.costly.isdisjoint(moving)
        self._paces: dict[int, Pace] = {}
        self._points: dict[tuple[int, int], FloatArray | None] = {}

    def count(self, fineness: int) -> int:
        """How many levels each moving factor has."""
        least = 3 if math.isinf(self.degree) else min(int(self.degree) + 1, LADDER[-1])
        if self.cluster:
            least = max(least, 3 if self.cluster.is_curved else 2)
        counts = [least, *(count for count in LADDER if count > least)]
        return counts[min(fineness, len(counts) - 1)]

    def levels(self, position: int, count: int) -> FloatArray:
        factor = self._factors[position]
        if position not in self._degrees:
            return factor.levels
        low, high = self.cluster.interval(position) if self.cluster else (factor.low, factor.high)
        if math.isinf(self._degrees[position]) and count > 3 and low < high:
            if position not in self._paces:
                self._paces[position] = Pace(self._model, factor, position, low, high)
            levels = self._paces[position].levels(count)
        else:
            levels = even_levels(factor, low, high, count)
        needs_zero = position in self._counted and low < 0 < high and not len(factor.levels)
        return np.union1d(levels, [0.0]) if needs_zero else levels

    def points(self, fineness: int, most: int) -> FloatArray | None:
        """The settings of its members, a row for each point; None if they are more than `most`."""
        key = (self.count(fineness), most)
        if key not in self._points:
            if self.cluster is None:
                self._points[key] = self.levels(self.members[0], key[0])[:, None]
            else:
                points = self._feasible(self.cluster, *key)
                self._points[key] = None if points is None else distinct(points[:, self.members])
        return self._points[key]

    @cached_property
    def _counted(self) -> set[int]:
        limits = map(most_nonzero, conditions(self.cluster.tree) if self.cluster else [])
        return {j for counted, _ in filter(None, limits) for j in counted}

    def _feasible(self, cluster: Cluster, count: int, most: int) -> FloatArray | None:
        extremes = cluster.extremes
        if cluster.is_known_empty:
            return extremes
        levels = {j: self.levels(j, count) for j in cluster.free}
        grid = cluster.grid(levels, most)
        if grid is None and (extremes is None or not cluster.pivots or count > self.count(0)):
            return None
        parts = [] if grid is None else [grid]
        if extremes is not None:
            parts.append(cluster.settable(extremes))
        stepped = any(len(self._factors[j].levels) for j in cluster.loose)
        if cluster.loose and (cluster.is_curved or stepped or cluster.landmarks is None):
            parts.append(boundary_points(cluster, levels, np.vstack(parts)))
        return np.vstack(parts)


def axes_of(
    model: CheckedModel,
    factors: Sequence[Factor],
    constraints: Sequence[Constraint],
    loose: Collection[int],
) -> list[Axis]:
    """The axes, in the order of their factors. The `loose` factors move along their intervals."""
    clusters = clusters_of(factors, constraints, loose)
    axes = [Axis(model, factors, cluster.free, cluster.members, cluster) for cluster in clusters]
    tied = {j for axis in axes for j in axis.members}
    for j in set(range(len(factors))) - tied:
        axes.append(Axis(model, factors, [j] if j in loose else [], [j]))
    return sorted(axes, key=lambda axis: axis.members)


def least_fineness(axis: Axis, most: int) -> int | None:
    """The least fineness at which the axis has a point; None if none that can be listed has."""
    for fineness in range(6 if axis.moving else 1):
        points = axis.points(fineness, most)
        if points is None:
            return 0 if fineness == 0 else None
        if len(points):
            return fineness
    return None


def empty_region(model: CheckedModel, cluster: Cluster, most: int) -> InputError:
    """The error that names a set of constraints which conflict, none of them to spare."""

    def conflict(constraints: list[Constraint]) -> bool:
        axes = axes_of(model, cluster.factors, constraints, cluster.loose)
        coarse = (axis.points(0, most) for axis in axes if axis.cluster)
        return any(points is not None and len(points) == 0 for points in coarse)

    culprits = least_conflict(cluster.constraints, conflict)
    curved = Cluster(cluster.factors, culprits, cluster.loose).is_curved
    hint = (
        " If a few settings do meet it, narrow the ranges around them; and write an equality that "
        "is not linear as a band, low <= … <= high."
    )
    nothing = "No setting within the factors' ranges and levels"
    return InputError(describe_conflict(nothing, [c.text for c in culprits]) + hint * curved)
