"""What a layout allows at each place, and where a run there is counted."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from doeframe.core.arrays import FloatArray, IndexArray
from doeframe.core.layout.layout import Layout
from doeframe.core.layout.limits import Limits, unit_amounts


class Unit(NamedTuple):
    """Two or more places that share their level of a feature."""

    feature: int
    places: IndexArray


def members_of(labels: IndexArray) -> list[IndexArray]:
    """The positions of each label that occurs.

    >>> members_of(np.array([5, 2, 5]))
    [array([1]), array([0, 2])]
    """
    order = np.argsort(labels, kind="stable")
    return np.split(order, np.flatnonzero(np.diff(labels[order])) + 1)


class Places:
    """A layout, indexed for look-up. A tally is one total within one of its rule's groups."""

    def __init__(self, layout: Layout) -> None:
        self.layout = layout
        self.count, self.candidates = len(layout.pinned), len(layout.levels)
        self.limits = limits = layout.limits or _no_limits(self.candidates)
        self.low, self.high = (np.repeat(side, limits.copies) for side in (limits.low, limits.high))
        self._first = np.cumsum(limits.copies) - limits.copies
        grouped = [rule for rule in np.unique(limits.rule) if limits.per[rule] is not None]
        self.groups = np.array([np.zeros(self.count, np.intp), *(limits.per[r] for r in grouped)])
        rows = np.zeros(len(limits.per), np.intp)
        rows[grouped] = 1 + np.arange(len(grouped))
        self._grouping = rows[limits.rule]
        self.units = [
            Unit(feature, places)
            for feature, numbers in enumerate(layout.units.T)
            for places in members_of(numbers)
            if len(places) > 1
        ]
        self._at_level: dict[int, dict[int, IndexArray]] = {}
        self._options: dict[bytes, IndexArray] = {}

    @cached_property
    def scale(self) -> FloatArray:
        """The most that one run adds to each tally or takes from it."""
        return np.repeat(unit_amounts(self.limits), self.limits.copies)

    def options(self, wanted: IndexArray) -> IndexArray:
        """The candidates that have these levels, where −1 is any."""
        key = wanted.tobytes()
        if key not in self._options:
            features = np.flatnonzero(wanted >= 0)
            lists = [self._having(int(feature), int(wanted[feature])) for feature in features]
            fewest = min(lists, key=len) if lists else np.arange(self.candidates)
            matches = self.layout.levels[fewest[:, None], features] == wanted[features]
            self._options[key] = fewest[matches.all(axis=1)]
        return self._options[key]

    def uses(
        self, places: IndexArray | int, candidates: IndexArray
    ) -> tuple[IndexArray, IndexArray, FloatArray]:
        """What these runs at these places add: which run, to which tally, and how much."""
        usage = self.limits.usage
        starts = usage.indptr[candidates]
        lengths = usage.indptr[candidates + 1] - starts
        runs = np.repeat(np.arange(len(candidates)), lengths)
        entries = np.arange(len(runs)) + (starts + lengths - np.cumsum(lengths))[runs]
        totals = usage.indices[entries]
        where = places if isinstance(places, int) else places[runs]
        tallies = self._first[totals] + self.groups[self._grouping[totals], where]
        return runs, tallies, usage.data[entries]

    def counted_in(self, tally: int) -> IndexArray:
        """The places whose runs are counted in this tally."""
        total = np.searchsorted(self._first, tally, side="right") - 1
        return np.flatnonzero(self.groups[self._grouping[total]] == tally - self._first[total])

    def _having(self, feature: int, level: int) -> IndexArray:
        if feature not in self._at_level:
            column = self.layout.levels[:, feature]
            self._at_level[feature] = {int(column[own[0]]): own for own in members_of(column)}
        return self._at_level[feature].get(level, np.empty(0, np.intp))


def _no_limits(candidates: int) -> Limits:
    from scipy.sparse import csr_array

    return Limits(
        csr_array((candidates, 0)), np.empty(0), np.empty(0), np.empty(0, np.intp), (), ()
    )
