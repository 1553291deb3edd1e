"""Proofs that rules conflict, and a least set of them that does."""

import itertools
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace

import numpy as np

from doeframe.core import Clock, InputError
from doeframe.core.arrays import IndexArray
from doeframe.core.conflicts import least_conflict
from doeframe.core.layout.layout import Layout
from doeframe.core.wording import counted, listed
from doeframe.solving.limited.packing import Packing
from doeframe.solving.limited.places import Places

_PINNED, _HELD = "the cells that the layout fixes", "the factors that groups hold"

# The most proofs that are tried in order to shorten a conflict, by each of the two methods.
_MOST_TRIALS = 60

# Integer programs shorten only a conflict of so few rules.
_FEW = 8


class RuleConflictError(InputError):
    """It is proved that no design on the candidates keeps to all the rules."""


def attempt(
    layout: Layout, clock: Clock, *, is_whole: bool = True, cap: float = np.inf
) -> IndexArray | bool:
    """A design that may be permitted, or else whether one may exist. False is proved.

    Unless `is_whole`, runs may be split and no design is sought. `cap` is as in `Program.of`.
    """
    if any(np.bincount(gap.groups).max() > Packing(gap).room() for gap in layout.gaps):
        return False
    if any(_by_program(looser, clock, is_whole, cap) is False for looser in _looser(layout)):
        return False
    return _by_program(layout, clock, is_whole, cap)


def _by_program(layout: Layout, clock: Clock, is_whole: bool, cap: float) -> IndexArray | bool:
    with clock.paused():  # SciPy's solvers are slow to load, and most designs need none
        from doeframe.solving.limited.program import Program

    rng = np.random.default_rng(0)
    program = None if clock.expired else Program.of(Places(layout), rng, cap)
    if program is None:
        return True
    columns = program.relaxed(clock, rng)
    if columns is None:
        return False
    return program.solved(columns, clock, rng) if is_whole else True


def _looser(layout: Layout) -> Iterator[Layout]:
    """Looser layouts with far smaller programs: no groups, or one rule and one kind of unit."""
    if layout.limits is None:
        return
    held = sorted({unit.feature for unit in Places(layout).units})
    overall = layout.limits.overall()
    pooled = replace(layout, limits=overall, gaps=(), units=_unshared(layout))
    if held or layout.gaps or layout.limits.copies.max(initial=1) > 1:
        yield pooled
    for numbers in np.unique(layout.units[:, held].T, axis=0):
        is_same = (numbers == layout.units.T).all(axis=1)
        units = np.where(is_same, layout.units, pooled.units)
        for rule in np.unique(overall.rule)[:_FEW].tolist():
            yield replace(pooled, units=units, limits=overall.only([rule]))


def _unshared(layout: Layout) -> IndexArray:
    return np.broadcast_to(np.arange(len(layout.units))[:, None], layout.units.shape)


def conflicting(
    layout: Layout, clock: Clock, *, is_whole: bool = True, cap: float = np.inf
) -> list[str]:
    """Of a layout that `attempt` refutes, parts that conflict and cannot be spared."""
    names = [*(layout.limits.names if layout.limits else ()), *(gap.name for gap in layout.gaps)]
    parts = list(range(len(names)))
    for looser in _looser(layout):
        if looser.limits and _by_program(looser, clock, is_whole, cap) is False:
            parts = np.unique(looser.limits.rule).tolist()
            break
    parts += [len(names)] if np.any(layout.pinned[:, np.ptp(layout.levels, 0) > 0] >= 0) else []
    parts += [len(names) + 1] if Places(layout).units else []

    def refuter(is_whole: bool) -> Callable[[list[int]], bool]:
        trials = itertools.count()
        return lambda kept: (
            next(trials) < _MOST_TRIALS
            and not clock.expired
            and attempt(_with(layout, kept), clock, is_whole=is_whole, cap=cap) is False
        )

    is_fractional = refuter(False)(parts)
    if is_fractional:
        parts = least_conflict(parts, refuter(False))
    if is_whole and (len(parts) <= _FEW or not is_fractional):
        parts = least_conflict(parts, refuter(True))
    return [[*names, _PINNED, _HELD][part] for part in parts]


def conflict_error(runs: int | None, names: list[str], *, is_complete: bool) -> RuleConflictError:
    """Unless `is_complete`, a design may exist beyond the candidates."""
    subject = "No design" if runs is None else f"No design of {counted(runs, 'run')}"
    verb = "exists" if is_complete else "was found"
    mend = " together. Loosen or drop one of them." if len(names) > 1 else ". Loosen or drop that."
    return RuleConflictError(f"{subject} {verb} that keeps to {quoted(names)}{mend}")


def quoted(names: Iterable[str]) -> str:
    """Rules for a sentence."""
    return listed(name if name in (_PINNED, _HELD) else f"'{name}'" for name in names)


def _with(layout: Layout, parts: list[int]) -> Layout:
    """With only these of its rules, its gaps, its fixed cells and its held factors."""
    rules = len(layout.limits.names) if layout.limits else 0
    named = rules + len(layout.gaps)
    return replace(
        layout,
        limits=layout.limits and layout.limits.only(parts),
        gaps=tuple(gap for part, gap in enumerate(layout.gaps, rules) if part in parts),
        pinned=layout.pinned if named in parts else np.full_like(layout.pinned, -1),
        units=layout.units if named + 1 in parts else _unshared(layout),
    )
