"""Finding the table in a grid of cells: what stands above it, its header and its columns."""

import re
import warnings
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise, zip_longest
from typing import NamedTuple

from doeframe.core import DoeframeWarning, InputError
from doeframe.tables.numerals import MISSING, is_number

# Rows that are not empty and are looked at. A header must stand in their first half.
HEAD_ROWS = 200


class Row(NamedTuple):
    """The row's `number` in the file, from 1, and its cells without padding."""

    number: int
    cells: list[str]

    @property
    def filled(self) -> int:
        return sum(map(bool, self.cells))


@dataclass(frozen=True)
class Layout:
    """Data begins at row number `start`, and the columns `names` stand at these `places`."""

    start: int
    names: list[str]
    places: list[int]
    has_header: bool
    labels: tuple[str, ...]


def find_layout(rows: Sequence[Row], name: str) -> Layout:
    """The layout of a table, from the first rows that are not empty.

    >>> cells = [["Trial 7"], ["", "x", "y"], ["0", "1.5", "2"]]
    >>> find_layout([Row(*row) for row in enumerate(cells, 1)], "points.csv")
    Layout(start=3, names=['x1', 'x', 'y'], places=[0, 1, 2], has_header=True, labels=('x1',))
    """
    header, start = _find_header(rows, name)
    body = [row.cells for row in rows if row.number >= start]
    titles = list(header.cells) if header else []
    if titles and _lacks_row_names(titles, body):
        titles.insert(0, "")
    columns = list(zip_longest(titles, *body, fillvalue=""))
    places = [place for place, cells in enumerate(columns[: len(titles) or None]) if any(cells)]
    names = column_names([columns[place][0] for place in places], name)
    # pandas and R save their row labels as a first column without a name.
    unnamed = header and len(places) > 1 and columns[places[0]][0] in ("", "Unnamed: 0")
    labelled = unnamed and not any(re.search(r"\d[.,]\d", cell) for cell in columns[places[0]])
    return Layout(start, names, places, header is not None, (names[0],) if labelled else ())


def column_names(titles: Sequence[str], name: str) -> list[str]:
    """The titles, with x1, x2, ... by position for those that are empty. None may repeat."""
    for title, count in Counter(filter(None, titles)).most_common(1):
        if count > 1:
            raise InputError(
                f"{name} has {count} columns called {title!r}. Give each its own name."
            )
    taken = set(titles)

    def invented(position: int) -> str:
        title = f"x{position}"
        while title in taken:
            title += "_"
        return title

    return [title or invented(position) for position, title in enumerate(titles, 1)]


def _find_header(rows: Sequence[Row], name: str) -> tuple[Row | None, int]:
    """The header if there is one, and the number of the row where data begins."""
    lower = [row.cells for row in rows[len(rows) // 2 :]]
    numeric = [_mostly_numbers(cells) for cells in zip_longest(*lower, fillvalue="")]
    width = Counter(row.filled for row in reversed(rows[len(rows) // 2 :])).most_common(1)[0][0]
    # Pairs such as `Samples, 12` above a wider header are notes, even if they look like data.
    wide = next((i for i, row in enumerate(rows) if row.filled > 2), 0)
    if rows[wide].filled >= width > 2 and _could_be_header(rows[wide], numeric, width):
        rows = rows[wide:]
    first = next((i for i, row in enumerate(rows) if _is_data(row, numeric, width)), None)
    if first is None:
        return _header_of_text(rows, width)
    above = [_uncommented(row, width) for row in rows[:first]]
    headers = [row for row in above if _could_be_header(row, numeric, width)]
    if headers:
        header = _fullest_of_last_group(headers)
        return header, header.number + 1
    if _is_numbered_header(rows[first], rows[first + 1 :], name):
        return rows[first], rows[first].number + 1
    if above and above[-1].number + 1 == rows[first].number:
        _require_title(rows[first - 1], rows[first:], numeric, name)
    if _are_halves(rows[first:]) and any(re.match(r"0\d", row.cells[1]) for row in rows[first:]):
        raise InputError(
            f"{name} could be two columns, or one with commas in its numbers. Give each column a "
            "name, and write decimal points."
        )
    return None, rows[first].number


def _mostly_numbers(cells: Sequence[str]) -> bool:
    filled = [cell for cell in cells[-20:] if cell not in MISSING]
    return 0 < len(filled) <= 2 * sum(map(is_number, filled))


def _tally(row: Row, numeric: list[bool]) -> tuple[int, int]:
    """How many numbers and how many words a row has in the columns of numbers."""
    cells = [cell for cell, kept in zip(row.cells, numeric, strict=False) if kept]
    numbers = sum(map(is_number, cells))
    return numbers, sum(cell not in MISSING for cell in cells) - numbers


def _is_comment(row: Row) -> bool:
    """Unlike the label #1 or the error #N/A."""
    return row.cells[0].startswith("#") and not row.cells[0][1:2].isalnum()


def _is_data(row: Row, numeric: list[bool], width: int) -> bool:
    """Data, even if a cell is mistyped; but not a note such as `Samples, 12`."""
    numbers, words = _tally(row, numeric)
    if _is_comment(row):
        return False
    return numbers > 0 and (words == 0 or (numbers >= words and row.filled >= width > 2))


def _could_be_header(row: Row, numeric: list[bool], width: int) -> bool:
    numbers, words = _tally(row, numeric)
    return words > numbers and 2 * (row.filled + (row.cells[:1] == [""])) > width


def _fullest_of_last_group(headers: list[Row]) -> Row:
    """Notes end at a gap. Within a group, names are fuller than group names and precede units."""
    gaps = [i for i, (a, b) in enumerate(pairwise(headers), 1) if b.number > a.number + 1]
    return max(headers[max(gaps, default=0) :], key=lambda row: len(set(row.cells) - {""}))


def _uncommented(row: Row, width: int) -> Row:
    """A row without the # that NumPy puts before a header; nothing, if it is some other comment."""
    first, *rest = row.cells
    if first == "#" and row.filled == width:  # the name of a column of row numbers
        return row
    if first != "#" and not first.startswith("# "):
        return row
    bare = Row(row.number, rest if first == "#" else [first[2:].strip(), *rest])
    return bare if bare.filled == width else Row(row.number, [])


def _header_of_text(rows: Sequence[Row], width: int) -> tuple[Row | None, int]:
    """With no numbers to go by, the first full row is the header unless its cells all recur."""
    index, first = next((i, row) for i, row in enumerate(rows) if row.filled >= width)
    columns = zip_longest(*(row.cells for row in rows[index:]), fillvalue="")
    if all(cells[0] in cells[1:] for cells in columns):
        return None, first.number
    return first, first.number + 1


def _is_numbered_header(row: Row, body: Sequence[Row], name: str) -> bool:
    """Whether this is the 0, 1, 2, ... that pandas writes above columns without names.

    Other rows that count up evenly, as years or wavelengths do, stay data, with a warning.
    """
    labelled = not is_number(row.cells[0])
    titles = row.cells[labelled:]
    if not body or not all(title.isdecimal() and len(title) < 10 for title in titles):
        return False
    counts = titles == [str(place) for place in range(len(titles))]
    if counts and row.cells[0] == "":
        return all(below.cells[0] for below in body)
    cells = (cell for below in body for cell in below.cells[labelled:])
    apart = not any(cell.lstrip("-").isdecimal() for cell in cells)
    is_header = counts and apart and not labelled
    steps = {int(b) - int(a) for a, b in pairwise(titles)}
    suspect = len(titles) > 2 and (counts or (apart and len(steps) == 1 and 0 not in steps))
    if suspect != is_header:
        warnings.warn(
            f"Row {row.number} of {name} ({', '.join(row.cells[:4])}) could be data or a header; "
            f"it is read as {'a header' if is_header else 'data'}. Name the columns to settle it.",
            DoeframeWarning,
            stacklevel=2,
        )
    return is_header


def _require_title(row: Row, body: Sequence[Row], numeric: list[bool], name: str) -> None:
    """Refuse to pass over a row just above bare data, if it could be a header or data itself."""
    if _is_comment(row):
        return
    lacks_numbers = len(row.cells) > 1 and not numeric[0]
    if row.filled > 1 or lacks_numbers or (len(row.cells) == 1 and _are_halves(body)):
        mend = "Give each column a name that is no number, or mend the row."
        if row.filled < body[0].filled:
            mend = (
                "It has fewer cells than the next. Give each column a name, or leave an empty row "
                "below a title. With decimal commas, part the cells by semicolons."
            )
        shown = ", ".join(row.cells)[:60]
        raise InputError(
            f"{name}, row {row.number} ({shown}) could be a title, a header or data. {mend}"
        )


def _are_halves(rows: Sequence[Row]) -> bool:
    """Whether these could be one column of numbers that was split at their commas."""
    return all(len(cells) == 2 and re.fullmatch(r"\d+|\d{3}\.\d+", cells[1]) for _, cells in rows)


def _lacks_row_names(titles: list[str], body: list[list[str]]) -> bool:
    """Whether the header is one short because R wrote no name above the row names."""
    if not body or any(len(cells) != len(titles) + 1 or not cells[-1] for cells in body):
        return False
    labels = [cells[0] for cells in body]
    counting = labels == [str(number) for number in range(1, len(body) + 1)]
    named = len(set(labels)) == len(labels) and not any(map(is_number, labels))
    # Else the extra cell could be the second half of a number with a decimal comma.
    return (counting or named) and not all(cells[-1].isdigit() for cells in body)
