"""The order of the sets and their alternatives, and which version of the questionnaire has each."""

import numpy as np

from doeframe.core import FloatArray, IndexArray
from doeframe.core.layout.effects import numbered
from doeframe.experiment.choices.places import SetPlaces
from doeframe.experiment.layout.arrangement import groups_by
from doeframe.planning.layouts.order import sorted_within

# An attribute with more levels is balanced in so many classes.
_MOST_LEVELS = 8

# Fresh deals are tried until so many pairs of sets have been looked at, up to the second number.
_PAIRS, _MOST_DEALS = 3_000_000, 60


def shuffled(
    places: SetPlaces, sets: FloatArray, versions: IndexArray, rng: np.random.Generator
) -> FloatArray:
    """The sets (N, J, d) dealt to their versions, with chance deciding wherever the rules allow."""
    across, made = places.across, len(places.existing)
    named = [name for rule in across.rules for name in rule.per]
    groups = groups_by(places.labels, named, made + len(places))[made:]
    cells = np.nan_to_num(places.fixed, nan=np.inf)
    alike = numbered(np.column_stack([groups, cells]))[places.sets]
    sets = np.array([own[_among(roles, rng)] for own, roles in zip(sets, alike, strict=True)])
    kinds = numbered(alike)
    if versions.max() == 0:
        return sets[_among(kinds, rng)]
    counts = _level_counts(sets)
    deals, spent = list[tuple[float, IndexArray]](), 0
    while spent < _PAIRS and len(deals) < _MOST_DEALS and (not deals or deals[-1][0] > 1e-9):
        order = _among(kinds, rng)
        imbalance, trades = _trade(counts, order, versions, kinds)
        deals.append((imbalance, order))
        spent += trades * len(sets) ** 2
    order = min(deals, key=lambda deal: deal[0])[1]
    return sets[order[_among(numbered(np.column_stack([kinds, versions])), rng)]]


def _among(labels: IndexArray, rng: np.random.Generator) -> IndexArray:
    """A random permutation that moves each place to one with its label."""
    return sorted_within(labels, rng.random(len(labels)))


def _level_counts(sets: FloatArray) -> FloatArray:
    """How often each set shows each level of each attribute, less the mean over the sets."""
    parts = []
    for column in np.moveaxis(sets, 2, 0):
        levels = numbered(column.ravel())
        if levels.max() >= _MOST_LEVELS:
            levels = levels * _MOST_LEVELS // (levels.max() + 1)
        parts.append(np.eye(levels.max() + 1)[levels.reshape(column.shape)].sum(axis=1))
    counts = np.hstack(parts)
    return np.asarray(counts - counts.mean(axis=0))


def _trade(
    counts: FloatArray, order: IndexArray, versions: IndexArray, kinds: IndexArray
) -> tuple[float, int]:
    """Trade sets of one kind between versions until none lowers the sum of squared imbalances."""
    members, trades = np.eye(versions.max() + 1)[versions], 0
    is_barred = (kinds[:, None] != kinds) | (versions[:, None] == versions)
    products = counts[order] @ counts[order].T
    while True:
        trades += 1
        pulls = (members.T @ products)[versions]
        changes = pulls - pulls.diagonal()[:, None] + products.diagonal() - products
        changes = np.where(is_barred, 0.0, changes + changes.T)
        used, done = set[int](), False
        for first in np.argsort(changes.min(axis=1)):  # trades among other versions are independent
            pair = [first, changes[first].argmin()]
            if changes[pair[0], pair[1]] < -1e-9 and used.isdisjoint(versions[pair]):
                used.update(versions[pair])
                order[pair], products[pair], done = order[pair[::-1]], products[pair[::-1]], True
                products[:, pair] = products[:, pair[::-1]]
        if not done:
            return float(pulls.trace()), trades
