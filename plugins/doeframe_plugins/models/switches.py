"""The times at which a rate jumps, bends or pulses, so that no step passes over one.

The tree of a rate is read from its leaves up. Between the switches found so far, each part is
constant, linear or monotone in time, and a monotone part passes a level once, where bisection finds
it. A jump at a level of any other part is refused.
"""

import itertools
import math
from collections.abc import Mapping, Sequence
from enum import IntEnum
from typing import NamedTuple

import numpy as np

from doeframe.core import Expression, Factors, FloatArray, IndexArray, InputError, checkpoint

MOST_SWITCHES = 2000

# Switches are ordered with the parameters moved by about this share, which parts those that
# coincide, so that each jump in a rate is put down to the parameters that move it.
_PARTING = 1e-6

# Times that differ by less than this share are the same.
SAME_TIME = 1e-12

_BISECTIONS = 64

_JUMPS = ("<", "<=", ">", ">=", "floor", "ceil", "sign", "nonzero")
_LOGIC = ("==", "!=", "and", "or", "not")
# Where these jump or turn: at each multiple of this, in their argument.
_PERIODS = {"floor": 1.0, "ceil": 1.0} | dict.fromkeys(("sin", "cos", "tan"), math.pi / 2)


class _Shape(IntEnum):
    CONSTANT = 0
    LINEAR = 1
    MONOTONE = 2
    UNKNOWN = 3


class Schedule(NamedTuple):
    """For each of k settings, the stretches of time within which the rates are smooth.

    Attributes
    ----------
    times : (k, s + 1), from 0 to the end. A setting with fewer switches repeats the end.
    shifts : (k, s + 1, p), the derivatives of those times in the parameters.
    parted, middles : settings (k, d), and the times (k, s), at which to read each stretch's steps.
    """

    times: FloatArray
    shifts: FloatArray
    parted: FloatArray
    middles: FloatArray


class Switches:
    """Those of some rates, in a scope with columns for the clock, the states and the parameters."""

    def __init__(
        self,
        scope: Factors,
        rates: Sequence[Expression],
        clock: int,
        states: Sequence[int],
        parameters: Mapping[str, int],
    ) -> None:
        self._clock, self._states, self._columns = clock, states, list(parameters.values())
        self._zero, names = scope.parse("0"), [scope[clock].name, *parameters]
        self._found: dict[tuple[str, str, float], tuple[Expression, Expression]] = {}
        for rate in rates:
            self._shape(rate)
        self._crossings = [
            (
                scope.compiled(sides, [clock]),
                scope.compiled([side.derivative(n) for side in sides for n in names], [clock]),
                period,
            )
            for (*_, period), sides in self._found.items()
        ]

    def _shape(self, part: Expression) -> _Shape:
        """How it moves between switches. Its own are noted, after those of its operands."""
        if part.factors.isdisjoint([self._clock, *self._states]):
            return _Shape.CONSTANT
        operator, operands = part.operator, part.operands
        if not operands:
            return _Shape.LINEAR if self._clock in part.factors else _Shape.UNKNOWN
        shapes = [self._shape(operand) for operand in operands]
        if operator in ("+", "negative", "I"):
            return _of_sum(shapes)
        if operator in ("*", ":") and sum(map(bool, shapes)) <= 1:
            return max(shapes)
        sides = [*zip(operands, shapes, strict=True)]
        pairs = [(side, (self._zero, _Shape.CONSTANT)) for side in sides]
        if operator in ("<", "<=", ">", ">=", "min", "max"):
            pairs = [*itertools.combinations(sides, 2)]
        located = True
        for (left, first), (right, second) in pairs:
            if (shape := _of_sum([first, second])) == _Shape.UNKNOWN:
                located = False
            elif shape:
                self._found[str(left), str(right), _PERIODS.get(operator, 0.0)] = left, right
        if operator in (*_JUMPS, *_LOGIC):
            if not located or (operator in _LOGIC and any(shapes)):
                raise self._refusal(part)
            return _Shape.CONSTANT
        if operator in ("min", "max", "abs"):
            if not located and part.factors.isdisjoint(self._states):
                raise self._refusal(part)
            return max(shapes) if located else _Shape.UNKNOWN
        if sum(map(bool, shapes)) > 1:
            return _Shape.UNKNOWN
        return max(*shapes, _Shape.MONOTONE) if any(shapes) else _Shape.CONSTANT

    def _refusal(self, part: Expression) -> InputError:
        mend = "Compare the time with a threshold, as in (t < 2) or (t - 24*floor(t/24) < 2)."
        if not part.factors.isdisjoint(self._states):
            mend = "They depend on a state. Use min, max or a steep curve such as A/(A + 0.001)."
        elif part.operator in _LOGIC:
            mend = "An instant delivers nothing: give a dose as a short infusion, 1000*(t < 0.1)."
        return part.error(f"The switches of this rate cannot be located. {mend}")

    def schedule(self, settings: FloatArray) -> Schedule:
        """From time 0 to the time in the clock's column."""
        end, values = settings[:, self._clock, None], settings[:, self._columns]
        generic = 2 + np.sin(1 + np.arange(values.shape[1]))
        moves, parted = _PARTING * generic * np.where(values == 0, end, values), settings.copy()
        parted[:, self._columns] += moves
        # Each switch is its time, and then the derivatives of that.
        table = np.zeros((len(settings), 2, 1 + values.shape[1]))
        table[:, 1:, 0] = end
        for number in range(len(self._crossings)):
            checkpoint()
            table = _merged(table, *self._crossed(number, parted, moves, table[:, :, 0]))
        times, shifts = table[:, :, 0], table[:, :, 1:]
        stated = np.clip(times - np.einsum("ksp,kp->ks", shifts, moves), 0, end)
        middles = (times[:, :-1] + times[:, 1:]) / 2
        return Schedule(np.maximum.accumulate(stated, axis=1), shifts, parted, middles)

    def _crossed(
        self, number: int, settings: FloatArray, moves: FloatArray, times: FloatArray
    ) -> tuple[IndexArray, FloatArray]:
        """The settings that have a new switch, in order, and a row of the table for each."""
        sides, slopes, period = self._crossings[number]
        low, high = times[:, :-1] * (1 + SAME_TIME), times[:, 1:] * (1 - SAME_TIME)
        owners, low, high = np.nonzero(low < high)[0], low[low < high], high[low < high]
        rows = settings[owners]
        rows[:, self._clock] = (low + high) / 2
        first, last = (np.subtract(*sides(rows, rows)(time)) + 0 * time for time in (low, high))
        least = np.floor(np.minimum(first, last) / period) + 1 if period else np.zeros(len(low))
        counts = np.ceil(np.maximum(first, last) / period) - least if period else first * last < 0
        counts = np.clip(np.nan_to_num(counts * 1.0), 0, MOST_SWITCHES + 1).astype(int)
        if np.bincount(owners, counts).max() + times.shape[1] - 2 > MOST_SWITCHES:
            raise InputError(
                f"The rates switch or turn more than {MOST_SWITCHES:,} times, which is the limit. "
                "Shorten the range of times, or use the mean rate."
            )
        if not len(each := np.repeat(np.arange(len(counts)), counts)):
            return each, np.empty((0, 1 + len(self._columns)))
        levels = period * (least[each] + np.arange(len(each)) - np.searchsorted(each, each))
        rows, low, high, rising = rows[each], low[each], high[each], (first < last)[each]
        both = sides(rows, rows)
        for _ in range(_BISECTIONS):
            middle = (low + high) / 2
            passed = (np.subtract(*both(middle)) > levels) == rising
            low, high = np.where(passed, low, middle), np.where(passed, middle, high)
        stated, moves, time = rows.copy(), moves[owners[each]], low
        stated[:, self._columns] -= moves
        for own in (rows, stated):  # the first pass finds the time at the stated parameters
            left, right = np.split(
                np.array(np.broadcast_arrays(low, *slopes(own, rows)(time))[1:]), 2
            )
            shifts = np.nan_to_num((right - left)[1:] / (left - right)[0], posinf=0, neginf=0)
            time = low - (shifts.T * moves).sum(axis=1)
        return owners[each], np.column_stack([low, *shifts])


def _of_sum(shapes: Sequence[_Shape]) -> _Shape:
    simple = max(shapes) <= _Shape.LINEAR or sum(map(bool, shapes)) == 1
    return max(shapes) if simple else _Shape.UNKNOWN


def _merged(table: FloatArray, owners: IndexArray, rows: FloatArray) -> FloatArray:
    if not len(owners):
        return table
    places = np.arange(len(owners)) - np.searchsorted(owners, owners)
    added = np.repeat(table[:, -1:], places.max() + 1, axis=1)
    added[owners, places] = rows
    table = np.concatenate([table, added], axis=1)
    table = np.take_along_axis(table, np.argsort(table[:, :, :1], axis=1, kind="stable"), axis=1)
    return table[:, : 1 + (table[:, :, 0] < table[:, -1:, 0]).sum(axis=1).max()]
