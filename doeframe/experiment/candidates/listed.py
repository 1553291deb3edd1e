"""The list of candidates: as fine as the model needs and the size allows."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from doeframe.core import Factor, FloatArray, Span, counted, listed
from doeframe.experiment.candidates.axes import Axis, axes_of, empty_region, least_fineness
from doeframe.experiment.constraints import Constraint
from doeframe.experiment.model.checked import CheckedModel
from doeframe.experiment.model.rank import spanning_rows

if TYPE_CHECKING:
    import pandas as pd

MOST_CANDIDATES = 1 << 20
MOST_ELEMENTS = 25_000_000  # of their regressors: 200 MB


@dataclass(frozen=True, eq=False)
class Candidates:
    """The settings that a design is chosen among.

    Attributes
    ----------
    description : in words, to follow "among".
    complete : whether every allowed setting is listed.
    others : the columns of a table of candidates that are not factors, row for row.
    """

    settings: FloatArray
    description: str
    complete: bool
    others: "pd.DataFrame | None" = None


class Fineness(NamedTuple):
    """Axes of one kind get finer up to so many levels, while the list keeps to so many points."""

    applies: Callable[[Axis], bool]
    levels: int
    points: int


# Each combination of these takes an integration, so their points are counted on their own.
COSTLY = Fineness(lambda axis: axis.is_costly, 41, 1000)
_CURVED = Fineness(lambda axis: axis.degree > 2, 401, 7000)
_CONSTRAINED = Fineness(lambda axis: axis.cluster is not None, 21, 2000)

# A design's settings are refined afterwards, so a quadratic needs little more than 3 levels.
FOR_DESIGNS = (COSTLY, _CURVED, _CONSTRAINED, Fineness(lambda axis: axis.degree == 2, 5, 200))
FOR_MAXIMA = (COSTLY, _CURVED, _CONSTRAINED, Fineness(lambda axis: axis.degree == 2, 21, 1500))

# However many combinations the other factors have, a curve gets this many points of its own.
_LEAST_CURVED = 41

# Steps of fineness that are tried to give a deficient list its rank.
_RANK_STEPS = 2


def most_candidates(model: CheckedModel) -> int:
    return min(
        MOST_CANDIDATES, MOST_ELEMENTS // max(model.rank * len(model.terms), len(model.factors))
    )


def continuous(factors: Sequence[Factor]) -> set[int]:
    return {j for j, factor in enumerate(factors) if factor.kind == "continuous"}


def many_levelled(factors: Sequence[Factor], most: int) -> set[int]:
    """The numeric factors with more than so many levels."""
    return {j for j, f in enumerate(factors) if not f.categories and len(f.levels) > most}


def list_candidates(
    model: CheckedModel,
    factors: Sequence[Factor],
    constraints: Sequence[Constraint],
    most: int,
    *,
    least: int = 1,
    limits: Sequence[Fineness] = FOR_DESIGNS,
) -> Candidates | None:
    """From `least` to `most` candidates, with every level of each factor if that many fit."""
    for thinned in dict.fromkeys(frozenset(many_levelled(factors, n)) for n in (1 << 62, 101, 5)):
        loose = continuous(factors) | thinned
        listing = _Lattice(axes_of(model, factors, constraints, loose), most)
        for axis in listing.axes:
            fineness = least_fineness(axis, most)
            if fineness is None and axis.cluster:
                if thinned.isdisjoint(axis.members) or axis.cluster.is_known_empty:
                    raise empty_region(model, axis.cluster, most)
                return None
            listing.fineness[axis] = fineness or 0
        if listing.size() <= most:
            listing.refine(limits, least)
            if constraints or any(axis.degree > 2 for axis in listing.axes):
                listing.gain_rank(model)
            return Candidates(listing.settings(len(factors)), listing.describe(factors), not loose)
    return None


class _Lattice:
    def __init__(self, axes: list[Axis], most: int) -> None:
        self.axes, self.fineness, self._most = axes, dict.fromkeys(axes, 0), most

    def size(self, axes: Sequence[Axis] | None = None) -> float:
        parts = [self._points(axis) for axis in (self.axes if axes is None else axes)]
        return math.prod(math.inf if part is None else float(len(part)) for part in parts)

    def refine(self, limits: Sequence[Fineness], least: int) -> None:
        moving = waiting = [axis for axis in self.axes if axis.moving]
        for limit in limits:
            axes = [axis for axis in waiting if limit.applies(axis)]
            waiting = [axis for axis in waiting if axis not in axes]
            points = limit.points
            if limit.applies is _CURVED.applies and axes:
                points = max(points, int(_LEAST_CURVED * self.size() / self.size(axes)))
            elif limit.applies is COSTLY.applies and axes:
                points = int(points * self.size() / self.size(axes))
            while self._step(axes, limit.levels, min(points, self._most)):
                pass
        while self.size() < least and self._step(moving, self._most, self._most):
            pass

    def gain_rank(self, model: CheckedModel) -> None:
        """Go beyond the allowances where the list is too coarse to estimate the model at all."""

        def rank() -> int:
            return Span.of(spanning_rows(model.vectors, self.settings(len(model.factors)))).rank

        moving = [axis for axis in self.axes if axis.moving and (axis.cluster or axis.degree > 2)]
        moving = [axis for axis in moving if not axis.is_costly]
        best, kept = rank(), dict(self.fineness)
        for _ in range(_RANK_STEPS):
            if best == len(model.terms) or not self._step(moving, self._most, self._most):
                break
            if (found := rank()) > best:
                best, kept = found, dict(self.fineness)
        self.fineness = kept

    def settings(self, width: int) -> FloatArray:
        parts = [points for axis in self.axes if (points := self._points(axis)) is not None]
        settings = np.empty((int(self.size()), width))
        before = 1
        for axis, points in zip(self.axes, parts, strict=True):
            settings.reshape(before, len(points), -1, width)[..., axis.members] = points[:, None]
            before *= len(points)
        return settings

    def describe(self, factors: Sequence[Factor]) -> str:
        counts = [int(self.size([axis])) for axis in self.axes if axis.cluster is None]
        shape = " × ".join(map(str, counts))
        if len(counts) > 6:
            shape = " × ".join(f"{n}^{counts.count(n)}" for n in sorted(set(counts)))
        size = int(self.size())
        clusters = [axis.cluster for axis in self.axes if axis.cluster]
        if not any(axis.moving or (axis.cluster and axis.cluster.loose) for axis in self.axes):
            return f"all {counted(size, 'allowed setting')} of the factors"
        if not clusters and len(counts) == 1:
            return f"{counted(size, 'setting')} of {factors[0].name}"
        if not clusters:
            return f"the {counted(size, 'point')} of a {shape} grid"
        parts = ["a grid within the constraints"]
        if any(cluster.landmarks is not None and not cluster.is_curved for cluster in clusters):
            parts.append("the region's vertices, edge midpoints and face centres")
        if any(c.loose and (c.landmarks is None or c.is_curved) for c in clusters):
            parts.append("points on its boundary")
        return f"{counted(size, 'point')} ({listed(parts, last='with')})"

    def _points(self, axis: Axis) -> FloatArray | None:
        return axis.points(self.fineness[axis], self._most)

    def _step(self, axes: Sequence[Axis], levels: int, points: int) -> bool:
        """Make these axes one step finer, unless that is too much."""
        before = dict(self.fineness)
        finer = [a for a in axes if a.count(before[a]) < a.count(before[a] + 1) <= levels]
        if not finer or self.size() >= points:
            return False
        self.fineness.update({axis: before[axis] + 1 for axis in finer})
        if not 0 < self.size() <= points:
            self.fineness = before
        return self.fineness is not before
