"""A layout as an integer program, in which places and candidates that are alike count as one."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.optimize import Bounds, LinearConstraint, linprog, milp
from scipy.sparse import csc_array, csr_array, eye_array, hstack, vstack

from doeframe.core import Clock
from doeframe.core.arrays import FloatArray, IndexArray
from doeframe.core.layout.effects import numbered
from doeframe.core.layout.limits import SLACK
from doeframe.solving.limited.packing import Packing
from doeframe.solving.limited.places import Places, members_of

# The most columns of a program, and of the part of it that HiGHS is given at once.
_MOST_COLUMNS, _MOST_AT_ONCE = 2_000_000, 12_000

# Rounds of column generation, and the columns that each one adds.
_ROUNDS, _ADDED = 25, 1000

# The nodes of the search tree, times the columns.
_NODE_EFFORT = 400_000

# HiGHS has absolute tolerances, so the largest entry of each row is brought between 1 and this.
_LARGEST_ENTRY = 2.0**20

# Rows that are missed by less than this are taken to be met, as HiGHS takes them.
_FEASIBLE = 1e-7

_INFEASIBLE = 2  # SciPy's status


@dataclass(frozen=True, eq=False)
class Program:
    """low ≤ Ax ≤ high and 0 ≤ x ≤ most, where the x of each owner sum to its size.

    An owner is a class of places, whose x count its runs of each kind of candidate, or a unit,
    whose x choose its level.

    Attributes
    ----------
    choice : for each column of a class of places, a candidate of that kind.
    classes : the places of the first owners.
    """

    matrix: csc_array
    low: FloatArray
    high: FloatArray
    most: FloatArray
    owner: IndexArray
    sizes: FloatArray
    choice: IndexArray
    classes: list[IndexArray]

    @classmethod
    def of(cls, places: Places, rng: np.random.Generator, cap: float = np.inf) -> Self | None:
        """None if it is too large. Where gaps are too many to list, it permits more than they do.

        `cap` is the most runs of one class at one candidate.
        """
        layout = places.layout
        packings = [Packing(gap) for gap in layout.gaps]
        shared = np.full_like(layout.pinned, -1)
        for number, (feature, members) in enumerate(places.units):
            shared[members, feature] = number
        groups = [*places.groups, *(gap.groups for gap in layout.gaps)]
        classes = members_of(numbered(np.column_stack([layout.pinned, shared, *groups])))
        firsts = np.array([members[0] for members in classes])
        is_bound = (layout.pinned >= 0).any(axis=0) | (shared >= 0).any(axis=0)
        marks = [layout.levels[:, is_bound], *(packing.spot for packing in packings)]
        _, kinds, copies = np.unique(
            numbered(np.column_stack([_fingerprints(places, rng), *marks])),
            return_index=True,
            return_counts=True,
        )
        standing_for = np.zeros(places.candidates)
        standing_for[kinds] = copies
        choices, columns = [], 0
        for first in firsts:
            options = places.options(layout.pinned[first])
            choices.append(options[standing_for[options] > 0])
            columns += len(choices[-1])
            if columns > _MOST_COLUMNS:
                return None
        choice = np.concatenate(choices)
        owner = np.repeat(np.arange(len(classes)), list(map(len, choices)))
        sizes = np.array(list(map(len, classes)), dtype=float)
        runs, tallies, amounts = places.uses(firsts[owner], choice)
        parts = [csr_array((amounts, (tallies, runs)), (len(places.low), columns))]
        parts += [_apart(p, p.gap.groups[firsts[owner]], choice) for p in packings]
        apart = sum(part.shape[0] for part in parts[1:])
        links, to_levels, unit = _links(layout.levels[choice], shared[firsts], owner, sizes)
        rules = csr_array(
            hstack([csr_array(vstack(parts)), csr_array((len(places.low) + apart, len(unit)))])
        )
        matrix, low, high, most = _tidied(
            csr_array(vstack([rules, csr_array(hstack([links, to_levels]))])),
            np.concatenate([places.low, np.full(apart, -np.inf), np.zeros(links.shape[0])]),
            np.concatenate([places.high, np.ones(apart), np.zeros(links.shape[0])]),
            np.append(np.minimum(sizes[owner], cap * standing_for[choice]), np.ones(len(unit))),
        )
        owner = np.append(owner, len(classes) + unit)
        sizes = np.append(sizes, np.ones(len(places.units)))
        return cls(matrix, low, high, most, owner, sizes, choice, classes)

    def relaxed(self, clock: Clock, rng: np.random.Generator) -> IndexArray | None:
        """Columns that come as near to a fractional solution as was found; None if none exists.

        Prices that refute the program are checked on all its columns, whatever HiGHS said.
        """
        if np.any(np.bincount(self.owner, self.most, len(self.sizes)) < self.sizes * (1 - SLACK)):
            return None
        count = len(self.owner)
        columns = np.sort(
            rng.permutation(count)[: _MOST_AT_ONCE if count <= _MOST_AT_ONCE else _ADDED]
        )
        columns = np.union1d(columns, np.flatnonzero(self._cheapest(rng.random(count))))
        for _ in range(_ROUNDS):
            prices, levels = self._prices(columns, clock)
            if not prices.any():
                break
            costs = self.matrix.T @ prices
            cheapest = self._cheapest(costs)
            allowed = prices @ np.where(prices > 0, self.high, np.where(prices < 0, self.low, 0.0))
            size = np.abs(prices) @ (abs(self.matrix) @ cheapest) + abs(allowed)
            if costs @ cheapest - allowed > 4 * SLACK * size:
                return None
            reduced = costs - levels[self.owner]
            reduced[columns] = np.inf
            best = np.argsort(reduced)[:_ADDED]
            best = best[reduced[best] < -_FEASIBLE]
            if not len(best) or len(columns) > 2 * _MOST_AT_ONCE or clock.expired:
                break
            columns = np.union1d(columns, np.append(best, np.flatnonzero(cheapest)))
        return columns

    def solved(
        self, columns: IndexArray, clock: Clock, rng: np.random.Generator
    ) -> IndexArray | bool:
        """A design on these columns; if none is found, whether one may exist on all of them."""
        if clock.expired or len(columns) > 2 * _MOST_AT_ONCE:
            return True
        columns = rng.permutation(columns)
        answer = milp(
            np.zeros(len(columns)),
            integrality=np.ones(len(columns), np.intp),
            bounds=Bounds(0, np.floor(self.most[columns])),
            constraints=[
                LinearConstraint(self.matrix[:, columns], self.low, self.high),
                LinearConstraint(self._owners(columns), self.sizes, self.sizes),
            ],
            options={
                "node_limit": min(2000, _NODE_EFFORT // len(columns)),
                "time_limit": clock.remaining,
            },
        )
        if answer.x is None:
            return answer.status != _INFEASIBLE or len(columns) < len(self.owner)
        counts = np.zeros(len(self.owner), np.intp)
        counts[columns] = np.rint(answer.x)
        design = np.empty(sum(map(len, self.classes)), np.intp)
        places = np.concatenate([rng.permutation(members) for members in self.classes])
        design[places] = np.repeat(self.choice, counts[: len(self.choice)])
        return design

    def _owners(self, columns: IndexArray) -> csr_array:
        entries = (self.owner[columns], np.arange(len(columns)))
        return csr_array((np.ones(len(columns)), entries), (len(self.sizes), len(columns)))

    def _cheapest(self, costs: FloatArray) -> FloatArray:
        """The x of least cost, with no regard to the rows."""
        order = np.lexsort((costs, self.owner))
        most, owner = self.most[order], self.owner[order]
        before = np.cumsum(most, dtype=np.longdouble) - most
        before -= before[np.searchsorted(owner, owner)]
        amounts = np.empty(len(order))
        amounts[order] = np.clip(self.sizes[owner] - before, 0, most)
        return amounts

    def _prices(self, columns: IndexArray, clock: Clock) -> tuple[FloatArray, FloatArray]:
        """The duals of the rows and the owners, where these columns miss the rows by the least."""
        above, below = np.flatnonzero(self.high < np.inf), np.flatnonzero(self.low > -np.inf)
        part, count = csr_array(self.matrix[:, columns]), len(above) + len(below)
        prices = np.zeros(len(self.low))
        if not count:
            return prices, self.sizes
        answer = linprog(  # type: ignore[call-overload]
            np.append(np.zeros(len(columns)), np.ones(count)),
            A_ub=hstack([vstack([part[above], -part[below]]), -eye_array(count)]),
            b_ub=np.append(self.high[above], -self.low[below]),
            A_eq=hstack([self._owners(columns), csr_array((len(self.sizes), count))]),
            b_eq=self.sizes,
            bounds=np.column_stack(
                [
                    np.zeros(len(columns) + count),
                    np.append(self.most[columns], np.full(count, np.inf)),
                ]
            ),
            method="highs-ipm",
            options={"time_limit": clock.remaining},
        )
        if not answer.success or not answer.fun:
            return prices, self.sizes
        duals = np.maximum(-answer.ineqlin.marginals, 0.0)
        prices[above] += duals[: len(above)]
        prices[below] -= duals[len(above) :]
        return prices, np.asarray(answer.eqlin.marginals)


def _tidied(
    matrix: csr_array, low: FloatArray, high: FloatArray, most: FloatArray
) -> tuple[csc_array, FloatArray, FloatArray, FloatArray]:
    """With the rows that only cap one column made bounds, and the others scaled."""
    matrix.eliminate_zeros()
    lengths = np.diff(matrix.indptr)
    single = np.flatnonzero((lengths == 1) & (low <= 0) & (high >= 0))
    single = single[matrix.data[matrix.indptr[single]] > 0]
    entries = matrix.indptr[single]
    caps = high[single] / matrix.data[entries] * (1 + SLACK)
    np.minimum.at(most, matrix.indices[entries], caps)
    is_kept = (lengths > 0) | (low > 0) | (high < 0)
    is_kept[single] = False
    matrix, low, high = matrix[np.flatnonzero(is_kept)], low[is_kept], high[is_kept]
    largest = np.zeros(len(low))
    rows = np.repeat(np.arange(len(low)), np.diff(matrix.indptr))
    np.maximum.at(largest, rows, np.abs(matrix.data))
    largest = np.where(largest > 0, largest, np.maximum(low, -high))
    factors = 2.0 ** np.ceil(np.log2(np.clip(largest, 1, _LARGEST_ENTRY) / largest))
    matrix.data = matrix.data * factors[rows]
    return csc_array(matrix), low * factors, high * factors, most


def _fingerprints(places: Places, rng: np.random.Generator) -> IndexArray:
    """A number for each candidate, shared by those of the same usage: the rank of a 64-bit hash."""
    usage = places.limits.usage
    bits = usage.data.astype(float).view(np.uint64)
    keys = rng.integers(2**63, size=usage.shape[1], dtype=np.uint64)[usage.indices]
    mixed = (bits ^ (bits >> np.uint64(32))) * (2 * keys + np.uint64(1))
    mixed = (mixed ^ (mixed >> np.uint64(29))) * keys
    sums = np.diff(np.append(np.uint64(0), np.cumsum(mixed))[usage.indptr])
    return np.unique(sums, return_inverse=True)[1]


def _apart(packing: Packing, groups: IndexArray, choice: IndexArray) -> csr_array:
    """For each group and each clique of spots, the columns whose runs lie there."""
    cliques, spots = packing.cliques(), packing.spot[choice]
    located = np.flatnonzero(spots >= 0)
    if not cliques:
        return csr_array((0, len(choice)))
    members = np.concatenate(cliques)
    entries = (np.repeat(np.arange(len(cliques)), list(map(len, cliques))), members)
    lying = csr_array(
        (np.ones(len(located)), (spots[located], located)), (len(packing.spots), len(choice))
    )
    within = (csr_array((np.ones(len(members)), entries)) @ lying).tocoo()
    rows = numbered(groups[within.col] * len(cliques) + within.row)
    return csr_array((within.data, (rows, within.col)), (rows.max(initial=-1) + 1, len(choice)))


def _links(
    levels: IndexArray, shared: IndexArray, owner: IndexArray, sizes: FloatArray
) -> tuple[csr_array, csr_array, IndexArray]:
    """Rows that say: a class has all its runs at the level that its unit chose, and none elsewhere.

    They are given on the classes' columns and on new ones, with the unit that owns each of those.
    """
    columns, features = np.nonzero(shared[owner] >= 0)
    level = levels[columns, features]
    choosing = np.column_stack([shared[owner[columns], features], level])
    new = numbered(choosing)
    rows = numbered(np.column_stack([owner[columns], new]))
    firsts = np.unique(rows, return_index=True)[1]
    unit = choosing[np.unique(new, return_index=True)[1], 0]
    links = csr_array((np.ones(len(rows)), (rows, columns)), (len(firsts), len(owner)))
    entries = (np.arange(len(firsts)), new[firsts])
    return (
        links,
        csr_array((-sizes[owner[columns[firsts]]], entries), (len(firsts), len(unit))),
        unit,
    )
