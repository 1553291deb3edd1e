"""The totals and the distances that rules limit, kept up to date as runs change."""

import math
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from doeframe.core import FloatArray, IndexArray, Layout
from doeframe_plugins.compiled import subroutine

# The places in `Tally.misses`.
EXCESS, BROKEN = range(2)

# The search allows for less rounding than the verification does.
_SLACK = 1e-10


class Tally(NamedTuple):
    """R totals, scaled so that a run typically changes one by 1, and S gaps.

    Attributes
    ----------
    starts, columns, amounts : the candidates' usage, in compressed rows.
    offsets, rules, groups : at place i, total r is totals[offsets[r] + groups[rules[r], i]].
    points, reaches, circles : for each gap, the candidates' coordinates (S, n, k), the least
        distance, and the group of each place (S, N).
    misses : by how much the rules are missed in all, and in how many totals and pairs of runs.
    """

    starts: IndexArray
    columns: IndexArray
    amounts: FloatArray
    offsets: IndexArray
    rules: IndexArray
    groups: IndexArray
    low: FloatArray
    high: FloatArray
    totals: FloatArray
    points: FloatArray
    reaches: FloatArray
    circles: IndexArray
    misses: FloatArray


def tally_of(layout: Layout) -> Tally:
    """The tally of a layout's rules. `recount` fills it."""
    (count, _), runs, limits = layout.levels.shape, len(layout.units), layout.limits
    usage, low, high = csr_array((count, 0)), np.empty(0), np.empty(0)
    rules, copies, groups = np.empty(0, np.intp), np.empty(0, np.intp), np.empty((0, runs), np.intp)
    if limits is not None:
        usage, rules, copies = limits.usage, limits.rule, limits.copies
        groups = np.array([np.zeros(runs, np.intp) if per is None else per for per in limits.per])
        used = np.maximum(np.bincount(usage.indices, minlength=len(rules)), 1)
        means = np.bincount(usage.indices, usage.data, len(rules)) / used
        spreads = np.bincount(usage.indices, np.abs(usage.data - means[usage.indices]), len(rules))
        units = np.where(spreads > 1e-9 * used * np.abs(means), spreads / used, np.abs(means))
        units[units == 0] = 1.0
        low, high = (
            (end + sign * _SLACK * np.maximum(np.abs(end), np.abs(means))) / units
            for end, sign in ((limits.low, -1), (limits.high, 1))
        )
        usage = csr_array(
            (usage.data / units[usage.indices], usage.indices, usage.indptr), usage.shape
        )
    width = max((gap.points.shape[1] for gap in layout.gaps), default=0)
    points = np.zeros((len(layout.gaps), count, width))
    for own, gap in zip(points, layout.gaps, strict=True):
        own[:, : gap.points.shape[1]] = gap.points
    return Tally(
        usage.indptr.astype(np.intp),
        usage.indices.astype(np.intp),
        usage.data.astype(float),
        np.cumsum(copies) - copies,
        rules.astype(np.intp),
        groups,
        low,
        high,
        np.zeros(copies.sum()),
        points,
        np.array([gap.reach for gap in layout.gaps], dtype=float),
        np.array([gap.groups for gap in layout.gaps], dtype=np.intp).reshape(-1, runs),
        np.zeros(2),
    )


@subroutine
def recount(tally: Tally, design: IndexArray) -> None:
    """Count the totals and the misses of a design afresh."""
    tally.misses[EXCESS] = tally.misses[BROKEN] = 0.0
    for total in range(len(tally.low)):
        last = tally.offsets[total + 1] if total + 1 < len(tally.low) else len(tally.totals)
        for copy in range(tally.offsets[total], last):
            tally.totals[copy] = 0.0
            _miss(tally, max(tally.low[total], -tally.high[total]), 1.0)
    for place in range(len(design)):
        count_run(tally, design, place, place, 1.0)


@subroutine
def count_run(tally: Tally, design: IndexArray, place: int, others: int, sign: float) -> None:
    """Add a place's run to the tally or take it out, with its distances from the first `others`."""
    own = design[place]
    for entry in range(tally.starts[own], tally.starts[own + 1]):
        total = tally.columns[entry]
        copy = tally.offsets[total] + tally.groups[tally.rules[total], place]
        low, high, before = tally.low[total], tally.high[total], tally.totals[copy]
        tally.totals[copy] = after = before + sign * tally.amounts[entry]
        _miss(tally, max(low - before, before - high), -1.0)
        _miss(tally, max(low - after, after - high), 1.0)
    for gap in range(len(tally.reaches)):
        for other in range(others):
            if other != place and tally.circles[gap, other] == tally.circles[gap, place]:
                squares = 0.0
                for k in range(tally.points.shape[2]):
                    squares += (
                        tally.points[gap, own, k] - tally.points[gap, design[other], k]
                    ) ** 2
                if squares < tally.reaches[gap] ** 2:
                    _miss(tally, 1.2 - math.sqrt(squares) / tally.reaches[gap], sign)


@subroutine
def _miss(tally: Tally, excess: float, sign: float) -> None:
    if excess > 0:
        tally.misses[EXCESS] += sign * excess
        tally.misses[BROKEN] += sign
