"""Tables that have a row for each alternative."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from doeframe.core import Factor, IndexArray, InputError, counted
from doeframe.experiment.layout.arrangement import groups_by
from doeframe.experiment.layout.labels import column_named
from doeframe.experiment.layout.sheet import SheetLayout
from doeframe.experiment.spec.named_tables import Runs
from doeframe.tables import Table
from doeframe.tables.table import free_name

SET, ALTERNATIVE, BLOCK = "set", "alternative", "block"

# What other tools call these columns, without case, spaces or marks.
_SETS = (SET, "choiceset", "setid", "choicesituation", "obsid", "task", "question", "qid", "qes")
_ALTERNATIVES = (ALTERNATIVE, "alt", "altid", "concept", "option")
_VERSIONS = (BLOCK, "blockid", "version", "survey", "respid", "respondent")


def blank_sheet(
    factors: Sequence[Factor],
    size: int,
    count: int,
    blocks: Sequence[int] | None,
    made: Table | None = None,
) -> SheetLayout:
    """A layout of `count` sets of this size, numbered on from those `made`."""
    sets, places = np.indices((count, size)).reshape(2, -1)
    frame = pd.DataFrame({SET: sets + _last(made, SET, size) + 1, ALTERNATIVE: places + 1})
    if blocks:
        versions = np.repeat(np.arange(len(blocks)), blocks)[sets] + 1
        versions += 0 if made is None else _last(made, version_column(made, factors), len(made))
        frame.insert(0, free_name(BLOCK, [factor.name for factor in factors]), versions)
    free = np.full((len(frame), len(factors)), np.nan)
    table = Table(frame, np.arange(len(frame)), "the layout")
    return SheetLayout(Runs(table, free, None), tuple(factors))


def _last(table: Table | None, column: str | None, size: int) -> int:
    """The highest number in a column; at least that of the table's groups of so many rows."""
    if table is None:
        return 0
    numbers = pd.to_numeric(table.texts(column), "coerce") if column else np.empty(0)
    return int(np.max(numbers, where=np.abs(numbers) < 1e9, initial=len(table) // size))


def sets_in(table: Table, size: int, columns: Sequence[str]) -> IndexArray:
    """The rows of each set, shape (N, J). A set's rows agree in these columns."""
    labels = {column: table.texts(column) for column in columns}
    table.refuse_missing(
        np.column_stack([*labels.values()]) == "", list(columns), "Every row needs its set."
    )
    sets = groups_by(labels, columns, len(table))
    if (wrong := np.flatnonzero((counts := np.bincount(sets)) != size)).size:
        raise InputError(
            f"{table.place(int(np.argmax(sets == wrong[0])))}: this set has "
            f"{counted(int(counts[wrong[0]]), 'alternative')}, but the model has {size}. Give a "
            "row for each alternative, and none for an opt-out."
        )
    return np.argsort(sets, kind="stable").reshape(-1, size)


def version_column(table: Table, factors: Sequence[Factor]) -> str | None:
    return column_named(factors, table, _VERSIONS)


def in_sets(table: Table, factors: Sequence[Factor], size: int) -> tuple[Table, list[str]]:
    """Anyone's table in the order of its sets, with `set` and `alternative`; and notes."""
    table, notes = _lengthened(table, factors, size), []
    cells = np.column_stack([table.texts(factor.name) for factor in factors])
    if (is_blank := np.isin(cells, ["", "NA"]).all(axis=1)).any():
        table = table.take(np.flatnonzero(~is_blank))
        notes.append("The rows without attributes were taken for the opt-out.")
    sets, places = (column_named(factors, table, names) for names in (_SETS, _ALTERNATIVES))
    if len(table) == 0 or (sets is None and len(table) % size):
        raise InputError(
            f"{table.name} has {counted(len(table), 'row')}, which do not make sets of {size}. "
            f"Give a row for each alternative, and a column {SET!r}."
        )
    columns = [sets] if sets else []
    if sets is None:
        notes.append(f"The table has no column {SET!r}, so its rows were taken {size} at a time.")
    elif (version := version_column(table, factors)) and len(table) > size * len(
        set(table.texts(sets))
    ):
        columns.append(version)  # each version numbers its sets from 1
    if columns:
        table = table.take(sets_in(table, size, columns).ravel())
    numbers, frame = np.divmod(np.arange(len(table)), size), table.frame.copy()
    for name, column, own in zip((SET, ALTERNATIVE), (sets, places), numbers, strict=True):
        frame = frame.rename(columns={column: name})
        if column is None or (name == SET and columns[1:]):
            frame[name] = pd.Series(list(map(str, own + 1)), frame.index, dtype=object)
    return replace(table, frame=frame), notes


def _lengthened(table: Table, factors: Sequence[Factor], size: int) -> Table:
    """If it has a row for each set, with columns such as brand_2 or alt2.brand: in long form."""
    wide = {
        factor.name: [
            table.find(f"{factor.name}_{place}") or table.find(f"alt{place}.{factor.name}")
            for place in range(1, size + 1)
        ]
        for factor in factors
    }
    used = [column for columns in wide.values() for column in columns]
    if None in used or all(table.find(factor.name) for factor in factors):
        return table
    long = table.take(np.arange(len(table)).repeat(size))
    frame = long.frame.drop(columns=[column for column in used if column])
    if column_named(factors, table, _SETS) is None:
        frame[SET] = (np.arange(len(frame)) // size + 1).astype(str).astype(object)
    for name, columns in wide.items():
        frame[name] = pd.Series(table.frame[columns].to_numpy().ravel(), frame.index)
    return replace(long, frame=frame)
