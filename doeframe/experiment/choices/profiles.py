"""The profiles that may fill a set: drawn at random, near a given set, or all of them."""

import itertools
import math
from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from doeframe.core import Factor, FloatArray, IndexArray, InputError, counted
from doeframe.experiment.candidates.levels import even_levels
from doeframe.experiment.choices.places import SetPlaces
from doeframe.experiment.settings import describe_setting, without_noise

# A continuous attribute has up to so many round levels; in a list, the most of the others that fit.
_FINEST, _COARSER = 1001, (201, 101, 41, 21, 11)

# A move tries every other level of an attribute with so few, and otherwise as many at random.
_FEW_LEVELS = 6

# Moves from one set, and those of them that draw a whole profile afresh, for each alternative.
_MOST_MOVES, _JUMPS, _JUMPS_IN_TABLE = 128, 2, 12

_DRAWN, _MOST_PROFILES = 2000, 200_000


class SetMoves(NamedTuple):
    """Sets of `profiles` (n, d), shape (…, P, J). The first of each P is the set moved from."""

    profiles: FloatArray
    sets: IndexArray
    allowed: NDArray[np.bool_]


class ListedSets(NamedTuple):
    """Every permitted set of some `profiles`, for each kind of set in turn."""

    profiles: FloatArray
    sets: IndexArray
    kinds: IndexArray
    description: str
    complete: bool


class Profiles:
    """For the sets in these places.

    Attributes
    ----------
    fixed : the cells of each kind of set, shape (k, J, d); NaN where they are free.
    cells : the different rows among those.
    levels : those that a search may give each attribute.
    """

    def __init__(self, places: SetPlaces) -> None:
        self.places, self.experiment = places, places.experiment
        self.fixed = places.fixed[places.sets[np.unique(places.kinds, return_index=True)[1]]]
        factors, known = self.experiment.factors, self.experiment.spanning_settings()
        self._table = fingerprints(known) if self.experiment.from_table else None
        self.levels = [
            levels_of(factor, _FINEST) if self._table is None else np.unique(column)
            for factor, column in zip(factors, known.T, strict=True)
        ]
        rng = np.random.default_rng(0)
        drawn = np.column_stack([rng.choice(levels, _DRAWN) for levels in self.levels])
        known = known if self.experiment.from_table else rng.permutation(known)[:_DRAWN]
        self.cells, patterns = _patterns(self.fixed)
        self._patterns = patterns.reshape(self.fixed.shape[:2])
        pools = [self._fitting(np.vstack([known, drawn]), cells) for cells in self.cells]
        for cells, pool in zip(self.cells, pools, strict=True):
            if len(pool) == 0:
                fixed = describe_setting(cells, factors, np.flatnonzero(~np.isnan(cells)).tolist())
                raise InputError(f"No allowed profile was found with the layout's {fixed}.")
        self._pool, self._counts = np.vstack(pools), np.array([*map(len, pools)])
        self._lists: dict[float, ListedSets | None] = {}

    @cached_property
    def move_count(self) -> int:
        singles = min(len(self._steps), _MOST_MOVES)
        return 1 + singles + singles // 2 + self._jumps * self.experiment.alternatives

    def drawn(self, kinds: IndexArray, rng: np.random.Generator) -> FloatArray:
        """A random set of each kind, shape (…, J, d). It may break the rules."""
        patterns = self._patterns[kinds]
        firsts = np.cumsum(self._counts) - self._counts
        return np.asarray(self._pool[firsts[patterns] + rng.integers(self._counts[patterns])])

    def moves(self, sets: FloatArray, kinds: IndexArray, rng: np.random.Generator) -> SetMoves:
        """From each of n sets (n, J, d): a step, two steps, or a new profile in one place.

        A step changes one level, or trades two. A second step can restore a balance of utility.
        """
        (count, size, width), steps = sets.shape, self._steps
        singles = steps if len(steps) <= _MOST_MOVES else rng.permutation(steps)[:_MOST_MOVES]
        moved, jumps = np.repeat(sets[:, None], self.move_count, axis=1), size * self._jumps
        doubles = np.arange(1 + len(singles), self.move_count - jumps)
        self._step(moved, np.arange(1, 1 + len(singles)), singles[None], kinds, rng)
        for _ in range(2 if len(doubles) else 0):
            chosen = steps[rng.integers(len(steps), size=(count, len(doubles)))]
            self._step(moved, doubles, chosen, kinds, rng)
        fresh = self.drawn(np.repeat(kinds[:, None], self._jumps, axis=1), rng)
        moved[:, np.arange(-jumps, 0), np.arange(jumps) % size] = fresh.reshape(count, -1, width)
        moved += 0.0  # no negative zero
        _, firsts, inverse = np.unique(fingerprints(moved).ravel(), True, True)
        profiles, options = moved.reshape(-1, width)[firsts], inverse.reshape(moved.shape[:3])
        allowed = self._allowed(profiles, options, self.fixed[kinds][:, None])
        return SetMoves(profiles, options, np.asarray(allowed.all(axis=2)))

    def _step(
        self,
        moved: FloatArray,
        numbers: IndexArray,
        steps: IndexArray,
        kinds: IndexArray,
        rng: np.random.Generator,
    ) -> None:
        """Take these steps in these moves of each set, except where a cell is fixed."""
        place, other, column, offset = np.moveaxis(steps, 2, 0)
        sets, counts = np.arange(len(moved))[:, None], np.array([*map(len, self.levels)])[column]
        first, second = (moved[sets, numbers, own, column] for own in (place, other))
        changed = second.copy()
        strides = (2 * counts) ** rng.random(first.shape) * (-1) ** offset  # of every scale
        shifts = np.where(counts <= _FEW_LEVELS + 1, offset, strides.astype(np.intp))
        for j, levels in enumerate(self.levels):
            own = np.broadcast_to((column == j) & (offset > 0), first.shape)
            ranks = np.searchsorted(levels, first[own]) + shifts[own]
            changed[own] = levels.take(
                ranks, mode="clip" if len(levels) > _FEW_LEVELS + 1 else "wrap"
            )
        is_free = np.isnan(self.fixed)[kinds[:, None], [place, other], column].all(axis=0)
        moved[sets, numbers, other, column] = np.where(is_free, first, second)
        moved[sets, numbers, place, column] = np.where(is_free, changed, first)

    def listed(self, most: float) -> ListedSets | None:
        """All the sets, if they are no more than so many; with fewer levels of any long range."""
        if most not in self._lists:
            self._lists[most] = None
            for every, complete in self._grids():
                pools = [self._fitting(every, cells) for cells in self.cells]
                if sum(_set_count(own, pools) for own in self._patterns) <= most:
                    self._lists[most] = self._all_sets(pools, complete=complete)
                    break
        return self._lists[most]

    def _grids(self) -> Iterator[tuple[FloatArray, bool]]:
        """Lists of profiles from fine to coarse, each with whether it has them all."""
        experiment, listed = self.experiment, self.experiment.candidates()
        if listed is not None and listed.complete and len(listed.settings) <= _MOST_PROFILES:
            yield listed.settings, True
        for count in () if experiment.from_table else (_FINEST, *_COARSER):
            levels = [levels_of(factor, count) for factor in experiment.factors]
            pairs = zip(levels, experiment.factors, strict=True)
            is_thinned = any(len(own) != len(factor.levels) for own, factor in pairs)
            if is_thinned and math.prod(map(len, levels)) <= _MOST_PROFILES:
                grid = np.array([*itertools.product(*levels)])
                has_corners = experiment.constraints and listed and len(listed.settings) < len(grid)
                yield np.vstack([grid, listed.settings]) if listed and has_corners else grid, False

    def _all_sets(self, pools: list[FloatArray], *, complete: bool) -> ListedSets:
        size = self.fixed.shape[1]
        profiles, numbers = np.unique(np.vstack(pools), axis=0, return_inverse=True)
        options = np.split(numbers.ravel(), np.cumsum([*map(len, pools)])[:-1])
        parts = [_combinations(patterns, options) for patterns in self._patterns]
        parts = [sets[self.places.misses(profiles, sets) == 0] for sets in parts]
        sets, kinds = np.vstack(parts), np.repeat(np.arange(len(parts)), [*map(len, parts)])
        among = counted(len(profiles), "profile") + ("" if complete else " on a grid")
        description = f"all {counted(len(sets), 'allowed set')} of {size} among {among}"
        return ListedSets(profiles, sets, kinds, description, complete)

    @property
    def _jumps(self) -> int:
        return _JUMPS if self._table is None else _JUMPS_IN_TABLE

    @cached_property
    def _steps(self) -> IndexArray:
        """For each move: two places, an attribute, and an offset in level, or 0 for a trade."""
        is_free, size = np.asarray(np.isnan(self.fixed).any(axis=0)), self.fixed.shape[1]
        steps = [
            (place, other, j, offset)
            for j, levels in enumerate(self.levels)
            for place in range(size)
            for other in range(place + 1)
            if is_free[place, j] and is_free[other, j]
            for offset in (range(1, min(len(levels), _FEW_LEVELS + 1)) if other == place else [0])
        ]
        return np.array(steps, dtype=np.intp).reshape(-1, 4)

    def _fitting(self, profiles: FloatArray, cells: FloatArray) -> FloatArray:
        """The different allowed profiles that these become, with some fixed cells."""
        own = np.where(np.isnan(cells), profiles, cells) + 0.0
        own = own[np.sort(np.unique(fingerprints(own), return_index=True)[1])]
        own = own[self._allowed(own, np.arange(len(own)), cells)]
        return np.asarray(own[np.isfinite(self.experiment.regressors(own, strict=False)).all(1)])

    def _allowed(
        self, profiles: FloatArray, numbers: IndexArray, fixed: FloatArray
    ) -> NDArray[np.bool_]:
        """Whether these profiles may stand in places with such cells, which may lie anywhere."""
        is_given, allowed = ~np.isnan(fixed), np.ones(numbers.shape, dtype=bool)
        for constraint in self.experiment.constraints:
            is_exempt = is_given[..., sorted(constraint.factors)].all(axis=-1)
            allowed &= constraint.holds(profiles)[numbers] | is_exempt
        if self._table is not None:
            allowed &= np.isin(fingerprints(profiles), self._table)[numbers] | is_given.all(axis=-1)
        return allowed


def levels_of(factor: Factor, most: int) -> FloatArray:
    """All the levels of an attribute, or up to so many from end to end.

    >>> levels_of(Factor("price", 0.5, 7), 6)
    array([0.5, 2. , 4. , 6. , 7. ])
    """
    if factor.kind == "continuous":
        least = (factor.high - factor.low) / (most - 1) * (1 - 1e-9)
        steps = 10.0 ** math.floor(math.log10(least)) * np.array([1, 2, 5, 10])
        step = steps[steps >= least][0]
        inner = step * np.arange(np.ceil(factor.low / step + 0.1), factor.high / step - 0.1)
        return np.array([factor.low, *without_noise(factor, inner + 0.0), factor.high])
    if factor.categories or len(factor.levels) <= most or most == _FINEST:
        return factor.levels
    return even_levels(factor, factor.low, factor.high, most)


def fingerprints(rows: FloatArray | IndexArray) -> IndexArray:
    """A hash of the last axis. Sorting these is many times faster than sorting the rows."""
    bits = np.ascontiguousarray(rows).view(np.uint64)
    multipliers = np.random.default_rng(0).integers(1 << 63, size=bits.shape[-1], dtype=np.uint64)
    return np.asarray((bits ^ (bits >> np.uint64(47))) @ (multipliers | np.uint64(1))).view(np.intp)


def _patterns(fixed: FloatArray) -> tuple[FloatArray, IndexArray]:
    """The different rows of fixed cells, and which each place has."""
    rows = fixed.reshape(-1, fixed.shape[-1])
    _, firsts, numbers = np.unique(np.nan_to_num(rows, nan=np.inf), True, True, axis=0)
    return rows[firsts], numbers.ravel()


def _set_count(patterns: IndexArray, pools: list[FloatArray]) -> int:
    pairs = zip(*np.unique(patterns, return_counts=True), strict=True)
    return math.prod(math.comb(len(pools[pattern]), int(count)) for pattern, count in pairs)


def _combinations(patterns: IndexArray, options: list[IndexArray]) -> IndexArray:
    """Every filling of some places. Those with one pattern take their options in rising order."""
    ranks = np.empty((1, 0), dtype=np.intp)
    for place, pattern in enumerate(patterns):
        alike = np.flatnonzero(patterns[:place] == pattern)
        first = ranks[:, alike[-1]] + 1 if len(alike) else np.zeros(len(ranks), dtype=np.intp)
        end = len(options[pattern]) - np.sum(patterns[place + 1 :] == pattern)
        counts = np.maximum(end - first, 0)
        added = np.arange(counts.sum()) + np.repeat(first + counts - np.cumsum(counts), counts)
        ranks = np.column_stack([np.repeat(ranks, counts, axis=0), added])
    return np.column_stack(
        [options[own][rank] for own, rank in zip(patterns, ranks.T, strict=True)]
    )
