"""A text file of any size, plain or compressed by gzip, as a store."""

import gzip
from collections.abc import Generator, Iterator
from contextlib import closing
from itertools import islice
from typing import IO, cast

from doeframe.tables.decoding import text_lines
from doeframe.tables.dialect import split_lines
from doeframe.tables.files import File, reading
from doeframe.tables.grids import grid_tables
from doeframe.tables.stores import Loaded, Part, Store
from doeframe.tables.table import Table


class TextStore(Store):
    """Only the first chunk is kept. A file with more is parsed again for each run over it."""

    sequential = True

    def __init__(self, file: File) -> None:
        self._file = file
        self._fraction = 0.0
        with closing(self._tables()) as tables:
            head, *more = islice(tables, 2)
        super().__init__(head, [Loaded(head)], None)
        self.resident = not more

    def parts(self) -> Iterator[Part]:
        return iter(self._parts) if self.resident else map(Loaded, self._tables())

    def fraction(self, done: int, count: int) -> float:
        return self._fraction

    def _tables(self) -> Generator[Table]:
        name, path = self._file.name, self._file.path
        with reading(name), path.open("rb") as raw:
            size = max(1, path.stat().st_size)
            stream = gzip.GzipFile(fileobj=raw) if self._file.format == "gzip" else raw
            with closing(text_lines(cast(IO[bytes], stream), name)) as lines:
                separator, rows = split_lines(lines, name)
                for table in grid_tables(rows, name, separator):
                    self._fraction = 1.0 if raw.closed else raw.tell() / size
                    yield table
