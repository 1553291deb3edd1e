"""From rows of typed cells, in a text file or a workbook, to tables of bounded size."""

import re
from collections.abc import Iterator
from itertools import chain, islice

import numpy as np
import pandas as pd

from doeframe.core import IndexArray, InputError
from doeframe.tables.dialect import WHITESPACE
from doeframe.tables.formulas import unescaped
from doeframe.tables.layout import HEAD_ROWS, Layout, Row, find_layout
from doeframe.tables.numerals import Notation, Texts, is_number, proven_marks
from doeframe.tables.table import Table

# Cells in a chunk: about 20 MB as Python strings.
CHUNK_CELLS = 1 << 18

# A workbook has at most this many columns.
MOST_COLUMNS = 16_384

_TOTAL = re.compile(r"(?:grand |sub)?totals?:?|sum:?|summe:?|gesamt:?", re.IGNORECASE)


def grid_tables(rows: Iterator[list[str]], name: str, separator: str | None) -> Iterator[Table]:
    """The table among these rows, a chunk at a time. A workbook has no `separator`.

    There is always a first chunk, though it may have no rows.
    """
    filled = (
        Row(number, cells)
        for number, cells in enumerate(rows, 1)
        if any(map(str.strip, cells)) and not (len(cells) == 1 and cells[0].startswith("```"))
    )
    head = [_tidy(row, name) for row in islice(filled, HEAD_ROWS)]
    if not head:
        raise InputError(f"{name} is empty. It needs a row for each point or run.")
    layout = find_layout(head, name)
    names = layout.names if separator is None else [unescaped(title) for title in layout.names]
    body = (row for row in chain(head, filled) if row.number >= layout.start and _is_content(row))
    size = max(HEAD_ROWS, CHUNK_CELLS // (layout.places[-1] + 1))
    chunk, notation = list(islice(body, size)), None
    while True:
        cells = _rectangle(chunk, layout, name, separator)
        notation = notation or Notation("," if separator == ";" else ".", proven_marks(cells.flat))
        numbers: IndexArray = np.array([row.number for row in chunk], dtype=np.intp)
        frame = pd.DataFrame(cells, columns=names, dtype=object, copy=False)
        table = Table(frame, numbers, name, layout.has_header, notation, layout.labels)
        chunk = list(islice(body, size))
        if not chunk:
            _refuse_totals(table)
            yield table
            return
        yield table


def _tidy(row: Row, name: str) -> Row:
    if len(row.cells) > MOST_COLUMNS:
        raise InputError(
            f"{name}, row {row.number} has {len(row.cells):,} cells; the limit is "
            f"{MOST_COLUMNS:,}. Each row is one point: transpose the table if yours are columns."
        )
    return Row(row.number, [cell.strip() for cell in row.cells])


def _is_content(row: Row) -> bool:
    """Not a comment, which is a lone cell after `# `, or follows a lone #."""
    first = row.cells[0]
    return not (first[:1] == "#" and (first == "#" or (first[1] == " " and len(row.cells) == 1)))


def _rectangle(rows: list[Row], layout: Layout, name: str, separator: str | None) -> Texts:
    """The cells of the table's columns, once it is checked that no other cell is filled."""
    width = layout.places[-1] + 1
    even = (
        row.cells if len(row.cells) == width else _fitted(row, width, name, separator)
        for row in rows
    )
    flat = list(map(str.strip, chain.from_iterable(even)))
    if separator and "'" in "".join(flat):
        flat = list(map(unescaped, flat))
    cells = np.array(flat, dtype=object).reshape(len(rows), width)
    if len(layout.places) == width:
        return cells
    outside = np.setdiff1d(np.arange(width), layout.places)
    for row, place in np.argwhere(cells[:, outside] != "")[:1]:
        raise _stray(rows[row], outside[place], name, separator)
    return cells[:, layout.places]


def _fitted(row: Row, width: int, name: str, separator: str | None) -> list[str]:
    for place in range(width, len(row.cells)):
        if row.cells[place].strip():
            raise _stray(row, place, name, separator)
    if separator == WHITESPACE and len(row.cells) < width:
        raise InputError(
            f"{name}, row {row.number} has {len(row.cells)} of {width} cells, and spaces do not "
            "show which are missing. Write NA for a missing value, and put names that have "
            "spaces in quotes."
        )
    return row.cells[:width] + [""] * (width - len(row.cells))


def _stray(row: Row, place: int, name: str, separator: str | None) -> InputError:
    mend = "Name its column or remove it"
    if separator:
        mend += f"; a cell that holds {separator!r} must be in quotes"
    return InputError(
        f"{name}, row {row.number}: cell {place + 1}, {row.cells[place].strip()[:40]!r}, "
        f"is outside the table's columns. {mend}."
    )


def _refuse_totals(table: Table) -> None:
    if len(table) < 3 or not any(map(is_number, table.frame.iloc[-1])):
        return
    for column, cell in zip(table.columns, table.frame.iloc[-1], strict=True):
        if _TOTAL.fullmatch(cell) and cell not in table.texts(column)[:-1]:
            raise InputError(
                f"{table.place(-1, column)}: {cell!r} marks a row of totals, which is not data. "
                "Remove the row, or reword the cell if it is data."
            )
