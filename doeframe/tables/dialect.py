"""Splitting lines of text into cells, with the separator that the text itself shows."""

import csv
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from contextlib import suppress
from itertools import chain, islice

from doeframe.core import InputError
from doeframe.tables.numerals import is_number

WHITESPACE = " "

# In order of preference: a comma also turns up in numbers and in text, a tab hardly ever.
_SEPARATORS = "\t;|,"
_SAMPLE_LINES = 200
_SAMPLE_CELLS = 50
_DECLARATION = re.compile(r'"?sep=([^\w\n"])"?\s*', re.IGNORECASE)


def split_lines(lines: Iterator[str], name: str) -> tuple[str, Iterator[list[str]]]:
    r"""The separator, and the cells of every row, empty ones included.

    >>> separator, rows = split_lines(iter(["x;y\n", "1,5;2,5\n"]), "points.csv")
    >>> separator, list(rows)
    (';', [['x', 'y'], ['1,5', '2,5']])
    """
    head = list(islice(lines, _SAMPLE_LINES))
    declared = _DECLARATION.fullmatch(head[0]) if head else None
    if declared:
        head[0] = "\n"
    separator = declared[1] if declared else _detect(head)
    return separator, _rows(chain(head, lines), separator, name)


def _rows(lines: Iterable[str], separator: str, name: str) -> Iterator[list[str]]:
    count = 0
    try:
        for row in _reader(lines, separator):
            count += 1
            yield row
    except csv.Error:
        raise InputError(
            f'{name}, row {count + 1}: a cell that opens with a quote (") does not close with one, '
            f"or is longer than {csv.field_size_limit():,} characters. Put the whole cell in "
            "quotes, and double the quotes inside it."
        ) from None


def _reader(lines: Iterable[str], separator: str, *, strict: bool = True) -> Iterator[list[str]]:
    if separator == WHITESPACE:
        lines = (line.replace("\t", " ").strip() + "\n" for line in lines)
    else:
        # Padding after a closing quote, which a strict reader would refuse.
        padded = re.compile(rf'(?<=[^" {re.escape(separator)}]") +(?={re.escape(separator)}|$)')
        lines = (padded.sub("", line) if '" ' in line else line for line in lines)
    # Unless it is strict, a quote that is left open swallows the rows below without a word.
    return csv.reader(lines, delimiter=separator, skipinitialspace=True, strict=strict)


def _detect(lines: list[str]) -> str:
    """The separator that gives the most regular rows and the most numbers."""
    lines = [line for line in lines if not line.startswith(("# ", "```"))] or lines
    fits = {separator: _fit(lines, separator) for separator in _SEPARATORS}
    best = max(fits, key=lambda separator: sum(fits[separator]))
    regular, numeric = _fit(lines, WHITESPACE)
    if any(fits[best]):
        # Spaces are everywhere in text, so they win only where they part numbers alone.
        return WHITESPACE if numeric == 1 and regular + numeric > sum(fits[best]) else best
    if numeric or regular == 1:
        return WHITESPACE
    return ","


def _fit(lines: list[str], separator: str) -> tuple[float, float]:
    """The share of rows that have the usual number of cells, and of numbers among their cells."""
    rows: list[list[str]] = []
    with suppress(csv.Error):
        rows.extend(row for row in _reader(lines, separator, strict=False) if "".join(row).strip())
    widths = [len(row) for row in rows]
    counts = Counter(width for width in reversed(widths) if width > 1)
    if not counts:
        return 0.0, 0.0
    width = counts.most_common(1)[0][0]
    below = widths[widths.index(width) :]  # what stands above the table does not count against it
    if 2 * sum(width > 1 for width in below) <= len(below) or (counts.total() == 1 < len(rows)):
        return 0.0, 0.0
    usual = [row[:_SAMPLE_CELLS] for row in rows if len(row) == width]
    cells = [cell.strip() for row in usual[len(usual) // 2 :] for cell in row if cell.strip()]
    return counts[width] / len(rows), sum(map(is_number, cells)) / max(1, len(cells))
