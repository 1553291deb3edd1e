"""Chance decides among the rows and the groups of a layout that are interchangeable."""

import re
from collections import defaultdict

import numpy as np

from doeframe.core import FloatArray, IndexArray
from doeframe.core.layout.effects import is_nested, numbered
from doeframe.experiment import Experiment
from doeframe.experiment.layout.arrangement import Arrangement
from doeframe.experiment.repeats import occurrences

# Samples that a gap keeps apart in a factor with such a name are listed in its order.
_TIME = re.compile(r"(?<![a-z])(t|time|hours?|h|min(ute)?s?|days?|weeks?|months?|years?)(?![a-z])")


def random_order(places: Arrangement, settings: FloatArray, rng: np.random.Generator) -> IndexArray:
    """For each place, the run to put there. The design keeps its value and its rules."""
    spec, made = places.experiment.spec, len(places.existing)
    named = dict.fromkeys([*(s.by for s in spec.strata), *(r.per for r in places.rules if r.per)])
    groupings = [places.new_groups(by) for by in named]
    marks = [np.nan_to_num(places.given, nan=np.inf)]
    for stratum in spec.strata:  # a group that existing runs are in is like no other
        before, own = np.split(places.groups(stratum.by), [made])
        marks.append(np.where(np.isin(own, before), own, -1)[:, None])
    kinds, order = numbered(np.hstack(marks)), np.arange(len(places))
    for groups in groupings:
        order = order[_shuffled_groups(groups, groupings, kinds, rng)]
    cells, clock = numbered(np.column_stack([kinds, *groupings])), time_factor(places.experiment)
    turns = rng.random(len(order)) if clock is None else settings[order, clock]
    return order[sorted_within(cells, turns)]


def sorted_within(labels: IndexArray, turns: FloatArray) -> IndexArray:
    """The permutation that puts the places of each label in the order of their turns.

    >>> sorted_within(np.array([0, 1, 0]), np.array([9.0, 5.0, 2.0]))
    array([2, 1, 0])
    """
    order = np.empty(len(labels), dtype=np.intp)
    order[np.argsort(labels, kind="stable")] = np.lexsort((turns, labels))
    return order


def time_factor(experiment: Experiment) -> int | None:
    """The factor, if any, in whose order interchangeable runs are listed."""
    spaced = (
        r.factors[0] for r in experiment.spec.rules if r.kind == "gap" and len(r.factors) == 1
    )
    return next((j for j in spaced if _TIME.search(experiment.factors[j].name.lower())), None)


def _shuffled_groups(
    groups: IndexArray, groupings: list[IndexArray], kinds: IndexArray, rng: np.random.Generator
) -> IndexArray:
    """A permutation of the places that takes whole groups to others of the same make.

    Such groups lie alike in the groupings that cross or hold them, and are divided alike.
    """
    features = [kinds]
    for other in groupings:
        if is_nested(other, groups):
            firsts = np.unique(other, return_index=True)[1]
            ranks = np.empty(len(firsts), dtype=np.intp)
            ranks[np.argsort(firsts)] = occurrences(groups[np.sort(firsts)])
            other = ranks[other]
        features.append(other)
    roles = numbered(np.column_stack(features))
    members = np.split(np.lexsort((roles, groups)), np.cumsum(np.bincount(groups))[:-1])
    alike = defaultdict(list)
    for own in members:
        alike[roles[own].tobytes()].append(own)
    order = np.arange(len(groups))
    for some in map(np.array, alike.values()):
        order[some] = rng.permutation(some)
    return order
