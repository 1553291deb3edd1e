"""The least ceiling that the centres, the pairs and the whole groups give."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from doeframe.core import (
    OPTIMALITY_GAP,
    Clock,
    FloatArray,
    Grouping,
    IndexArray,
    Layout,
    Problem,
    Relaxation,
    square_root,
)
from doeframe.solving.group_ceiling.centres import MOST_ELEMENTS, WORKING_SET, Centres
from doeframe.solving.group_ceiling.few_blocks import few_blocks_ceiling
from doeframe.solving.group_ceiling.mixture import GroupHeight, Priced, UnitWeights
from doeframe.solving.group_ceiling.places import GroupedRuns
from doeframe.solving.group_ceiling.whole_groups import Tops, WholeGroups

# The steps of one ascent, and their work; the steps before a search, which needs only a ceiling
# that a design may attain; and the rounds in which groups join the pool.
_STEPS, _WORK, _BRIEF_STEPS, _POOL_STEPS, _ROUNDS = 60, 2e9, 4, 25, 5

# The regressors of candidates that can be set up and priced once in a second.
_ELEMENTS_PER_SECOND = 1e7

# A ceiling this near the value of its own mixture is not worth lowering.
_NEAR = 3e-3

# Several tiers are fitted together if they have no more centres than this.
_MOST_CENTRES = 600

# Larger groups are too many to enumerate. A pool takes no more than so many of a design's own.
_LARGEST_GROUP, _MOST_OWN = 16, 100

# The regressors to which the new runs of some groups climb, between the candidates.
Peaks = Callable[[GroupHeight], FloatArray]


class _PricedCeiling(NamedTuple):
    ceiling: float
    at: Priced
    charges: FloatArray


def can_list(problem: Problem, clock: Clock) -> bool:
    """Whether there is the memory and the time to price its candidates under the groups."""
    elements = len(problem.regressors) * problem.size
    return elements <= min(MOST_ELEMENTS, _ELEMENTS_PER_SECOND * (clock.remaining + 0.05))


def group_ceiling(
    problem: Problem,
    relaxation: Relaxation,
    groups: Grouping | Layout,
    clock: Clock,
    *,
    design: IndexArray | None = None,
    peaks: Peaks | None = None,
    brief: bool = False,
) -> float:
    """No design in these groups has a larger value. It is infinite where no argument applies.

    `relaxation` is the optimum without groups. It and a `design` that keeps to the groups only
    suggest duals. With `peaks`, the ceiling also covers the groups that they reach.
    """
    if relaxation.certificate is None or problem.parts or not can_list(problem, clock):
        return np.inf
    if isinstance(groups, Layout) and not groups.effects.active:
        return np.inf
    runs, ceiling = GroupedRuns.of(problem, groups), np.inf
    choices = [(tier,) for tier in runs.tiers]
    for tiers in [runs.tiers, *choices] if len(choices) > 1 else choices:
        if np.isfinite(ceiling) and clock.expired:
            break
        centres = Centres(runs, tiers)
        if len(tiers) > 1 and centres.cells.max() >= _MOST_CENTRES:
            continue
        best = _by_centres(centres, relaxation, design, _BRIEF_STEPS if brief else _STEPS, clock)
        whole = WholeGroups.of(centres)
        if best is not None and whole is not None:
            ceiling = min(ceiling, _by_groups(whole, best, design, peaks, brief, clock))
            if isinstance(groups, Layout) and groups.limits is not None and not clock.expired:
                ceiling = min(ceiling, few_blocks_ceiling(whole, groups.limits, best.at, clock))
        elif best is not None and peaks is None:
            ceiling = min(ceiling, best.ceiling)
    return ceiling


def _by_centres(
    centres: Centres, plain: Relaxation, design: IndexArray | None, steps: int, clock: Clock
) -> _PricedCeiling | None:
    def proof(at: Priced, charges: FloatArray | None = None) -> _PricedCeiling:
        charges = centres.runs.charges(centres.members, at.scores) if charges is None else charges
        return _PricedCeiling(
            centres.runs.ceiling(centres.counts, at.root, centres.tops(at.scores, charges)),
            at,
            charges,
        )

    # Even weights keep every symmetry.
    starts = [centres.weighing(plain.support.indices, plain.weights), np.ones(len(centres.members))]
    starts += [] if design is None else [centres.counting(design)]
    proofs: list[_PricedCeiling] = []
    for start in starts:
        if not (proofs and clock.expired) and (at := centres.at(start)) is not None:
            proofs.append(proof(at))
    if not proofs:
        return None
    first, origin = proofs[0], proofs[min(1, len(proofs) - 1)].at
    best = min(proofs, key=lambda own: own.ceiling)
    # No ceiling from the centres is below a start's value, unless that start breaks a rule.
    reached = max(
        own.at.value
        for own in proofs
        if own is first or own.at is not origin or not centres.runs.is_ruled
    )
    afforded = min(steps, int(_WORK / centres.work))
    if len(centres.members) <= 4 * WORKING_SET or afforded >= _POOL_STEPS:
        trials = centres.ascent(origin, first.charges, afforded, clock)
    else:
        rounds = 0 if steps < _STEPS else min(_ROUNDS, int(2 * _WORK / centres.work))
        trials = centres.narrowed_ascent(origin, first.charges, rounds, clock)
    while best.ceiling > reached * (1 + OPTIMALITY_GAP / 4) and (at := next(trials, None)):
        best = min(best, proof(at, first.charges), key=lambda own: own.ceiling)
    assert plain.certificate is not None
    if not clock.expired:
        root = square_root(plain.certificate.dual)  # at a kink it is better than any gradient
        priced = best.at._replace(root=root, scores=centres.scores(root, best.at.centres))
        best = min(best, proof(best.at), proof(priced), key=lambda own: own.ceiling)
    return best


def _by_groups(
    whole: WholeGroups,
    start: _PricedCeiling,
    design: IndexArray | None,
    peaks: Peaks | None,
    brief: bool,
    clock: Clock,
) -> float:
    """Column generation. Each round's dual gives a ceiling, since every group is priced."""
    _, at, charges = start
    ceiling = partial(whole.runs.ceiling, whole.counts)
    best, pool = whole.tops(at, charges, None, clock), []

    def priced(mixture: UnitWeights, own: Priced) -> Tops | None:
        nonlocal best
        floors = mixture.tops(own.scores, charges)
        if ceiling(own.root, floors) >= ceiling(best.root, best.gains):
            return None
        tops = whole.tops(at._replace(root=own.root), charges, floors, clock)
        best = min(best, tops, key=lambda tops: ceiling(tops.root, tops.gains))
        return tops

    rounds = 0 if brief or max(sort.size for sort in whole.sorts) > _LARGEST_GROUP else _ROUNDS
    if design is not None and not clock.expired:
        mixture = whole.mixture(pool := whole.of_design(design))
        if (own := mixture.at(np.ones(len(mixture.classes)))) is not None:
            if ceiling(own.root, mixture.tops(own.scores, charges)) <= own.value * (1 + _NEAR):
                priced(mixture, own)
            if ceiling(best.root, best.gains) <= own.value * (1 + OPTIMALITY_GAP / 2):
                rounds = 0
    drawn = whole.drawn(at.weights)
    pool = [
        np.vstack([old[:_MOST_OWN], new]) for old, new in zip(pool or drawn, drawn, strict=True)
    ]
    weights = np.ones(sum(map(len, pool)))
    for _ in range(rounds):
        mixture = whole.mixture(pool)
        if clock.expired or mixture.work * _POOL_STEPS > _WORK:
            break
        if (own := mixture.climbed(weights, charges, _POOL_STEPS, clock)) is None:
            break
        if (tops := priced(mixture, own)) is None or tops.pool is None:
            break
        pool, weights = whole.renewed(pool, own.weights, tops.pool)
        if ceiling(best.root, best.gains) <= own.value * (1 + _NEAR):
            break
    gains = best.gains
    if peaks is not None:
        height, sorts, rest = whole.climbers(best, at.weights, pool)
        np.maximum.at(gains, sorts, height(peaks(height))[0] + rest)
    return ceiling(best.root, gains)
