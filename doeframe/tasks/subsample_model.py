"""From a table and a model of its columns to regressors. Nothing here copies the table."""

import operator
import warnings
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from functools import cache, partial
from typing import TYPE_CHECKING

import numpy as np

from doeframe.core import DoeframeWarning, Factor, FloatArray, InputError, Regressors, listed

if TYPE_CHECKING:
    from doeframe.tables import DataSource
    from doeframe.tables.stores import Store

# No keyword has a power above the third, so only a column with this few values loses a term.
_FEW_LEVELS = 3

# Rows that are laid side by side for a reduction, since NumPy is slow along short rows.
_FOLD = 64


def is_linear(model: object) -> bool:
    return isinstance(model, str) and model.strip().casefold() == "linear"


def open_for_model(
    store: "Store", model: object, columns: Iterable[str] | None, drop_missing: bool
) -> tuple["DataSource", list[Factor]]:
    """Open the columns that the model needs. The others may hold anything, gaps included."""
    from doeframe.experiment import model_columns
    from doeframe.tables import bookkeeping_columns, left_out_note, open_data

    head = store.head
    names = head.choose(columns)
    spellings, others = model_columns(model, head, names)
    if columns is None:
        unasked = [name for name in others if name not in spellings]
        left_out = bookkeeping_columns(head, unasked, cache(store.first_rows))
        if left_out and (spellings or left_out != unasked):
            mend = "name it in the model, or choose the columns with --columns (columns=...)"
            warnings.warn(left_out_note(left_out, mend), DoeframeWarning, stacklevel=4)
            others = [name for name in others if name not in left_out]
    wanted = [name for name in names if name in spellings or name in others] or names
    data = open_data(store, columns=wanted, drop_missing=drop_missing)
    factors = []
    for column in data.columns:
        categories = column.categories or ()
        levels = np.arange(len(categories), dtype=float)
        name = spellings.get(column.name, column.name)
        factors.append(Factor(name, column.low, column.high, levels, categories))
    return data, factors


def array_factors(values: Regressors) -> list[Factor]:
    """The columns x1, x2, ... of a matrix, with their ranges: one pass."""
    low, high = values.map_reduce(_extremes, _wider)
    return [Factor(f"x{j + 1}", float(low[j]), float(high[j])) for j in range(len(low))]


def _extremes(block: FloatArray, start: int) -> tuple[FloatArray, FloatArray]:
    width, whole = block.shape[1], len(block) // _FOLD * _FOLD
    if whole and block.flags.c_contiguous:
        wide = block[:whole].reshape(-1, _FOLD * width)
        ends = np.reshape([wide.min(axis=0), wide.max(axis=0)], (-1, width))
        block = np.vstack([ends, block[whole:]])
    return block.min(axis=0), block.max(axis=0)


def _wider(
    first: tuple[FloatArray, FloatArray], second: tuple[FloatArray, FloatArray]
) -> tuple[FloatArray, FloatArray]:
    return np.minimum(first[0], second[0]), np.maximum(first[1], second[1])


def model_regressors(values: Regressors, factors: Sequence[Factor], model: object) -> Regressors:
    """A view of the model's terms, where `factors` describe the columns of `values`."""
    if is_linear(model) and not any(factor.categories for factor in factors):
        # The commonest case needs no parser, and runs at the speed of memory.
        places = _varying(factors)
        terms = ["1", *(factors[place].symbol for place in places)]
        ends = np.array([(factors[place].low, factors[place].high) for place in places])
        coded = partial(_coded, _picker(places), *ends.reshape(-1, 2).T)
        return values.mapped(coded, terms)

    from doeframe.experiment import is_keyword, table_model

    places = _varying(factors) if is_keyword(model) else list(range(len(factors)))
    bound = table_model(model, [factors[place] for place in places])
    if bound.rank > 1:
        raise InputError("A subsample takes a model with one response, whose rows have rank 1.")
    if levels := _few_levels(values, {places[j]: j for j in bound.used}, factors, bound.degree):
        factors = [replace(f, levels=levels.get(j, f.levels)) for j, f in enumerate(factors)]
        bound = table_model(model, [factors[place] for place in places])
    return values.mapped(partial(_of_columns, bound, _picker(places)), bound.terms)


def _varying(factors: Sequence[Factor]) -> list[int]:
    """The columns that are not constant. A column of ones is the intercept, and needs no word."""
    constant = [factor for factor in factors if factor.low == factor.high]
    if surprising := [repr(factor.name) for factor in constant if factor.low != 1]:
        message = f"Constant columns are left out of the model: {listed(surprising)}."
        warnings.warn(message, DoeframeWarning, stacklevel=2)
    return [place for place, factor in enumerate(factors) if factor.low < factor.high]


def _few_levels(
    values: Regressors,
    used: Mapping[int, int],
    factors: Sequence[Factor],
    degree: Callable[[list[int]], float],
) -> dict[int, FloatArray]:
    """The columns that have too few values for the model's powers of them, such as 0 and 1."""
    sample = values.sample(2000).values
    suspects = {}
    for place, position in used.items():
        factor = factors[place]
        seen = np.union1d(sample[:, place], [factor.low, factor.high])
        if not factor.categories and len(seen) <= degree([position]) <= _FEW_LEVELS:
            suspects[place] = seen
    if not suspects:
        return {}
    unseen = values.map_reduce(partial(_with_other_values, suspects), operator.or_)
    return {place: seen for place, seen in suspects.items() if place not in unseen}


def _with_other_values(levels: Mapping[int, FloatArray], block: FloatArray, start: int) -> set[int]:
    return {place for place, seen in levels.items() if not np.isin(block[:, place], seen).all()}


def _picker(places: list[int]) -> slice | list[int]:
    """An index for these columns: a slice if they are neighbours, so that it copies nothing."""
    neighbours = places and places[-1] - places[0] == len(places) - 1
    return slice(places[0], places[-1] + 1) if neighbours else places


def _coded(
    picker: slice | list[int], low: FloatArray, high: FloatArray, block: FloatArray
) -> FloatArray:
    """An intercept, and the columns on [-1, 1]."""
    regressors = np.empty((len(block), len(low) + 1), order="F" if np.isfortran(block) else "C")
    np.subtract(block[:, picker], low / 2 + high / 2, out=regressors[:, 1:])
    regressors[:, 0] = 1.0
    regressors /= np.append(1.0, high / 2 - low / 2)
    return regressors


def _of_columns(
    model: Callable[[FloatArray], FloatArray], picker: slice | list[int], block: FloatArray
) -> FloatArray:
    return model(block[:, picker])
