"""Where a table is kept, as parts that can be read one at a time, here or on Dask workers."""

import math
import operator
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial, reduce
from itertools import accumulate
from typing import Any, Protocol, TypeAlias, TypeVar

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from doeframe.core import IndexArray, InputError, report_progress, threaded_map
from doeframe.core.data.regressors import BLOCK_ELEMENTS
from doeframe.tables.cells.layout import column_names
from doeframe.tables.formats.frames import as_frame
from doeframe.tables.table import Table, joined

Answer = TypeVar("Answer")

# Rows that are looked at to see what the columns hold.
FIRST_ROWS = 2000


class Part(Protocol):
    """Consecutive rows of a store."""

    def tables(self, columns: Sequence[str] | None, numbers: Sequence[str] = ()) -> Iterator[Table]:
        """Its rows, a block at a time, with at least these columns; None asks for all.

        The columns `numbers` will be read as numbers only, so they need not come as typed.
        """
        ...


Job: TypeAlias = Callable[[Part], Answer]


class Store:
    """A table of any size.

    Attributes
    ----------
    head : the first rows, or none, which show the columns and their types
    sizes : the rows in each part, where that is known
    reads : how many times the store was read, in fractions
    array : the table as one matrix, if that is how it is kept
    origin : what must stay alive for the parts to be read, such as a temporary file
    resident : whether the table is in memory already
    sequential : whether parts can only be read in order, and slowly, as those of a text file are
    remote : whether parts are read by Dask
    """

    array: NDArray[Any] | None = None
    origin: object = None
    resident = False
    sequential = False
    remote = False

    def __init__(self, head: Table, parts: Sequence[Any], sizes: Sequence[int] | None) -> None:
        self.head = head
        self.sizes = sizes
        self.reads = 0.0
        self._parts = parts

    @property
    def passes(self) -> int:
        return math.ceil(self.reads - 1e-9)

    @property
    def starts(self) -> list[int]:
        """The position of each part's first row, and then the number of rows."""
        return list(accumulate(self.sizes or (), initial=0))

    def parts(self) -> Iterable[Part]:
        return self._parts

    def run(self, jobs: Mapping[int, Job[Answer]] | Job[Answer]) -> Iterator[Answer]:
        """The answers, in order, of a job for each of some parts, or of one job for all."""
        text = self.begin(jobs)
        if callable(jobs):
            calls = (partial(jobs, part) for part in self.parts())
        else:
            calls = (partial(jobs[i], part) for i, part in enumerate(self.parts()) if i in jobs)
        for done, answer in enumerate(threaded_map(lambda call: call(), calls), 1):
            report_progress(text, self.fraction(done, len(self._parts if callable(jobs) else jobs)))
            yield answer

    def fold(
        self,
        jobs: Mapping[int, Job[Answer]] | Job[Answer],
        combine: Callable[[Answer, Answer], Answer],
    ) -> Answer:
        """The answers of one or more jobs, joined in order."""
        return reduce(combine, self.run(jobs))

    def gather(self, jobs: Mapping[int, Job[list[Answer]]]) -> list[Answer]:
        """What jobs pick from their parts. Where any row can be reached at once, it is no pass."""
        if self.resident or self.array is not None:
            return [item for number, job in jobs.items() for item in job(self._parts[number])]
        return self.fold(jobs, operator.add)

    def whole_rows(self, positions: IndexArray, row_numbers: IndexArray) -> list[Table]:
        """Every column of the rows at these rising positions, which have these numbers."""
        wanted = by_part(positions, self.starts)
        return self.gather({number: partial(_whole_rows, rows) for number, rows in wanted.items()})

    def first_rows(self) -> tuple[Table, bool]:
        """The first rows, and whether they are all. Reading them does not count as a pass."""
        tables: list[Table] = []
        for found in self._beginnings():
            tables += found
            if sum(map(len, tables)) > FIRST_ROWS:
                break
        table = joined(tables or [self.head.take(np.arange(0))])
        return table.take(np.arange(min(len(table), FIRST_ROWS))), len(table) <= FIRST_ROWS

    def _beginnings(self) -> Iterator[list[Table]]:
        return map(beginning, self.parts())

    def measured(self, sizes: Sequence[int] | None) -> None:
        """Learn the sizes of the parts."""
        self.sizes = sizes

    def begin(self, jobs: Mapping[int, Job[Any]] | Job[Any]) -> str:
        """Count the reading that these jobs will do, and say what it is."""
        if isinstance(jobs, Mapping) and self.sizes and not self.sequential:
            self.reads += sum(self.sizes[number] for number in jobs) / max(1, sum(self.sizes))
        else:
            self.reads += 1
        return f"Pass {self.passes} over {self.head.name}"

    def fraction(self, done: int, count: int) -> float | None:
        """How far a pass has come after `done` of `count` jobs."""
        return done / count


@dataclass(frozen=True)
class Loaded:
    """A part that is in memory."""

    table: Table

    def tables(self, columns: Sequence[str] | None, numbers: Sequence[str] = ()) -> Iterator[Table]:
        yield self.table


@dataclass(frozen=True)
class Slab:
    """Rows of an array or a data frame from position `start` on, with the columns of `head`."""

    rows: Any
    start: int
    head: Table

    def tables(self, columns: Sequence[str] | None, numbers: Sequence[str] = ()) -> Iterator[Table]:
        step = block_rows(self.head)
        for first in range(0, len(self.rows), step):
            frame = as_frame(getattr(self.rows, "iloc", self.rows)[first : first + step])
            frame.columns, frame.index = self.head.frame.columns, pd.RangeIndex(len(frame))
            yield placed(self.head, frame, self.start + first)


def by_part(rows: IndexArray, starts: Sequence[int] | IndexArray) -> dict[int, IndexArray]:
    """For each part that has some of these rising rows, their positions in it.

    >>> by_part(np.array([1, 5, 6]), [0, 5, 5, 9])
    {0: array([1]), 2: array([0, 1])}
    """
    pieces = np.split(rows, np.searchsorted(rows, starts[1:-1]))
    return {number: piece - starts[number] for number, piece in enumerate(pieces) if len(piece)}


def _whole_rows(rows: IndexArray, part: Part) -> list[Table]:
    picked, start = [], 0
    for table in part.tables(None):
        inside = rows[(rows >= start) & (rows < start + len(table))]
        if len(inside):
            picked.append(table.take(inside - start))
        start += len(table)
        if start > rows[-1]:
            break
    return picked


def beginning(part: Part) -> list[Table]:
    """The first rows of a part: one more than `FIRST_ROWS`, if it has them."""
    return _whole_rows(np.arange(FIRST_ROWS + 1), part)


def block_rows(head: Table) -> int:
    return max(1, BLOCK_ELEMENTS // max(1, head.frame.shape[1]))


def placed(head: Table, frame: pd.DataFrame, start: int) -> Table:
    """These rows of the table that `head` describes, the first of them at position `start`."""
    return replace(head, frame=frame, row_numbers=np.arange(start, start + len(frame)))


def head_of(frame: pd.DataFrame, name: str) -> Table:
    """Rows of a data frame as a table. Columns that are merely numbered become x1, x2, ..."""
    has_header = not frame.columns.equals(pd.RangeIndex(frame.shape[1]))
    titles = [str(title).strip() if has_header else "" for title in frame.columns]
    frame = frame.set_axis(column_names(titles, name), axis=1).reset_index(drop=True)
    return Table(frame, np.arange(len(frame)), name, has_header)


def require_matrix(array: Any, name: str) -> None:
    """Refuse an array that is neither a matrix, nor a vector of values or of records."""
    if array.ndim not in (1, 2) or (array.dtype.names and array.ndim == 2):
        raise InputError(f"{name} must be a matrix with a row for each point, not {array.shape}.")
    kinds = [array.dtype[field].kind for field in array.dtype.names or ()] or [array.dtype.kind]
    if set(kinds) & set("cV"):
        raise InputError(f"{name} must hold real numbers or text, not {array.dtype}.")


def memory_store(data: Any, name: str) -> Store:
    """A data frame, or an array, which may be a memory map."""
    is_frame = isinstance(data, pd.DataFrame)
    if not is_frame:
        require_matrix(data, name)
    rows = data.iloc if is_frame else data
    head = head_of(as_frame(rows[:FIRST_ROWS]), name)
    starts = range(0, len(data), block_rows(head))
    parts = [Slab(rows[start : start + starts.step], start, head) for start in starts]
    store = Store(head, parts, [len(part.rows) for part in parts])
    store.resident = not isinstance(data, np.memmap)
    if not is_frame and data.dtype.kind in "biuf":
        store.array = data if data.ndim == 2 else data[:, None]
    return store
