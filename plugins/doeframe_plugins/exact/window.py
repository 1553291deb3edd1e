"""Choosing the candidates that a leg may use, and the tables that score exchanges with them."""

from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from doeframe.core import FloatArray, IndexArray, highest
from doeframe_plugins.exact.candidates import Shortlist
from doeframe_plugins.exact.objective import Part, exchange_scores

Real = TypeVar("Real", bound=np.floating[Any])

# Rows of tables are padded to a multiple of this, so that vector loops have no slow remainder.
_LANES = 32

# Exchanges that are scored to choose a window. Beyond that, the least sensitive rows are skipped.
_MOST_SCORED = 1 << 19


@dataclass(frozen=True)
class Reach:
    """Which candidates a leg may use.

    Attributes
    ----------
    width : about how many. More than the default seldom help, and would not fit a cache.
    by_sensitivity : take exactly the most sensitive ones, and take them afresh at every step.
        Otherwise those are taken that make the best exchanges.
    """

    width: int = 512
    by_sensitivity: bool = False


@dataclass(frozen=True)
class View:
    """The part of a shortlist that each group may use.

    Attributes
    ----------
    places : in the shortlist, shape (G, P).
    padding : which of those only fill up a row.
    slots : where each moving run is in its group's row.
    cost : the nominal seconds that choosing them took.
    """

    places: IndexArray
    padding: NDArray[np.bool_]
    slots: IndexArray
    cost: float


def padded(length: int) -> int:
    return -(-length // _LANES) * _LANES


def choose_view(
    shortlist: Shortlist,
    places: IndexArray,
    part: Part,
    forms: FloatArray,
    reach: Reach,
    *,
    taken: NDArray[np.bool_],
    rng: np.random.Generator,
) -> View:
    """For each group, its runs and the candidates within reach.

    `places` are those of the moving runs, and `taken` marks candidates that are not free, if any.
    """
    mates, counts = shortlist.mates(places[part.firsts])
    cost = 0.0
    if mates.shape[1] > reach.width * (1 if reach.by_sensitivity else 1.5):
        kept = []
        for group, count in enumerate(counts):
            own, others = places[part.groups == group], mates[group, :count]
            scores = _promise(shortlist, own, others, part, group, forms, reach, taken)
            kept.append(rng.permutation(np.union1d(own, others[highest(scores, reach.width)])))
            scored = min(count * len(own), _MOST_SCORED) * len(forms)
            cost += (
                3e-4 + 3e-9 * scored + 1e-10 * len(forms) * count * part.terms * (part.terms + 20)
            )
        counts = np.array([len(row) for row in kept])
        mates = np.array([np.resize(row, counts.max()) for row in kept])
    slots = np.arange(padded(mates.shape[1]))
    # Ties go to the first of a row, so each leg begins its rows somewhere else.
    turned = (slots + rng.integers(mates.shape[1])) % counts[:, None]
    chosen = np.take_along_axis(mates, turned, axis=1)
    held = np.argmax(chosen[part.groups] == places[:, None], axis=1)
    return View(chosen, slots >= counts[:, None], held, cost)


def _promise(
    shortlist: Shortlist,
    own: IndexArray,
    others: IndexArray,
    part: Part,
    group: int,
    forms: FloatArray,
    reach: Reach,
    taken: NDArray[np.bool_],
) -> FloatArray:
    """Each of the `others`' best score in exchange for one of a group's `own` runs."""
    rough = shortlist.rough
    columns = (rough if len(others) == len(rough) else rough[others]).T[None]
    groups = np.full(len(own), group)
    rows = part.extend(rough[own], groups)
    new = own_table(columns, forms, np.array([group]))[:, 0]
    if len(taken):
        new[:, taken[others]] = 0
    if reach.by_sensitivity:
        return new[-1].astype(float)
    looked = highest(new[-1].astype(float), max(_MOST_SCORED // len(own), 2 * reach.width))
    if len(looked) < len(others):
        columns, new = columns[:, :, looked], new[:, looked]
    products = (rows @ forms).astype(np.float32)
    cross = products[:, :, : part.terms] @ columns[0]
    if len(forms[0]) > part.terms:
        cross += products[:, :, part.terms + group, None]
    old = np.sum(products * rows, axis=2, dtype=np.float32)
    scores = np.full(len(others), -np.inf)
    scores[looked] = exchange_scores(old[:, :, None], new[:, None], cross).max(axis=0)
    if len(taken):
        scores[taken[others]] = -np.inf
    return scores


def own_table(columns: NDArray[Real], forms: FloatArray, groups: IndexArray) -> NDArray[Real]:
    """f′Af and f′Bf of candidates (G, m, P) as members of these G groups: (1 or 2, G, P)."""
    m, matrices = columns.shape[1], forms.astype(columns.dtype)
    products = matrices[:, None, :m, :m] @ columns
    if len(forms[0]) == m:
        return np.einsum("agkj,gkj->agj", products, columns, order="C")  # type: ignore[no-any-return]
    products += 2 * matrices[:, m + groups, :m, None]
    table = np.einsum("agkj,gkj->agj", products, columns, order="C")
    table += matrices[:, m + groups, m + groups, None]
    return table  # type: ignore[no-any-return]


def cross_table(
    columns: NDArray[Real], forms: FloatArray, part: Part, rows: FloatArray
) -> NDArray[Real]:
    """The forms between each extended row and its own group's candidates: (1 or 2, N, P)."""
    m, groups = part.terms, part.groups
    products = (rows @ forms).astype(columns.dtype)
    if len(columns) == 1:
        table = products[:, :, :m] @ columns[0]
    else:
        ranks = np.arange(len(rows)) - part.firsts[groups]
        by_group = np.zeros((len(forms), len(columns), ranks.max() + 1, m), columns.dtype)
        by_group[:, groups, ranks] = products[:, :, :m]
        table = np.ascontiguousarray((by_group @ columns)[:, groups, ranks])
    if len(forms[0]) > m:
        table += products[:, np.arange(len(rows)), m + groups, None]
    return table  # type: ignore[no-any-return]
