"""A Parquet file, or a folder of them, as a store whose parts are runs of row groups."""

import json
import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any
from urllib.parse import unquote

from doeframe.core import InputError, listed
from doeframe.core.errors import import_extra
from doeframe.tables.files import File, reading
from doeframe.tables.stores import Store, block_rows, head_of, placed
from doeframe.tables.table import Table

_SUFFIXES = (".parquet", ".parq", ".pq")
_NULL_KEY = "__HIVE_DEFAULT_PARTITION__"

# Without a buffer, each column of a row group is read whole, however large the group is.
_BUFFER_BYTES = 1 << 20


@dataclass(frozen=True)
class RowGroups:
    """Some row groups of one file. `keys` are the columns in its path, as in year=2024."""

    path: Path
    groups: list[int]
    keys: dict[str, Any]
    start: int
    head: Table
    metadata: Any = None

    def tables(self, columns: Sequence[str] | None, numbers: Sequence[str] = ()) -> Iterator[Table]:
        import pyarrow.parquet

        start = self.start
        with (
            _arrow_reading(str(self.path)),
            pyarrow.parquet.ParquetFile(
                self.path, metadata=self.metadata, buffer_size=_BUFFER_BYTES, pre_buffer=False
            ) as file,
        ):
            stored = _stored_names(file.schema_arrow)
            wanted = [stored[name] for name in columns or self.head.columns if name in stored]
            rows = block_rows(self.head)
            for batch in file.iter_batches(rows, self.groups, wanted, use_threads=False):
                # Whole numbers with gaps would lose digits as floats, which matters for an id.
                frame = _frame(batch, self.keys, exact=columns is None)
                yield placed(self.head, frame if columns else frame[self.head.columns], start)
                start += len(frame)


def parquet_store(file: File, *, remote: bool) -> Store:
    """Only the footers are read. Files come in natural order, so part.10 follows part.9."""
    parquet = import_extra("pyarrow.parquet", "parquet")
    paths = _paths(file)
    parts, sizes, start = [], [], 0
    head: Table | None = None
    for path, keys in zip(paths, _folder_keys(paths, file.path), strict=True):
        with _arrow_reading(file.name if path == file.path else str(path)):
            metadata = parquet.read_metadata(path)
            own = _head(metadata.schema.to_arrow_schema(), keys, file.name)
        if head is None or not start:  # an empty file may not know its types
            head = own
        elif metadata.num_rows and set(own.columns) != set(head.columns):
            differing = listed(map(repr, sorted(set(own.columns) ^ set(head.columns))))
            raise InputError(
                f"{path} and the files before it differ in the columns {differing}. "
                "Keep one table in a folder."
            )
        for groups, size in _runs(metadata, block_rows(head)):
            shared = None if remote else metadata  # a footer is too large to send with each task
            parts.append(RowGroups(path.absolute(), groups, keys, start, head, shared))
            sizes.append(size)
            start += size
    assert head is not None
    store = Store(head, parts, sizes)
    store.origin = file
    return store


def _paths(file: File) -> list[Path]:
    if not file.path.is_dir():
        return [file.path]

    def natural(path: Path) -> list[str]:
        return [re.sub(r"\d+", lambda digits: digits[0].zfill(20), part) for part in path.parts]

    paths = [
        path
        for path in file.path.rglob("*")
        if not any(part.startswith(("_", ".")) for part in path.relative_to(file.path).parts)
        and path.is_file()
        and (path.suffix.lower() in _SUFFIXES or File(path).format == "parquet")
    ]
    if not paths:
        raise InputError(f"{file.name} is a folder with no Parquet files in it. Name a file.")
    return sorted(paths, key=natural)


def _folder_keys(paths: list[Path], root: Path) -> list[dict[str, Any]]:
    """For each file, the values in its folders' names: numbers, if a key has nothing else."""
    found: list[dict[str, Any]] = []
    for path in paths:
        folders = path.relative_to(root).parts[:-1]
        pairs = [map(unquote, folder.split("=", 1)) for folder in folders if "=" in folder]
        found.append({key: None if value == _NULL_KEY else value for key, value in pairs})
    for key in {key for keys in found for key in keys}:
        holders = [keys for keys in found if keys.get(key) is not None]
        if all(re.fullmatch(r"-?(0|[1-9]\d{0,14})(\.\d+)?", keys[key]) for keys in holders):
            for keys in holders:
                keys[key] = float(keys[key]) if "." in keys[key] else int(keys[key])
    return found


def _head(schema: Any, keys: dict[str, Any], name: str) -> Table:
    head = head_of(_frame(schema.empty_table(), keys), name)
    saved_index = (schema.pandas_metadata or {}).get("index_columns", ())
    labels = tuple(column for column in head.columns if column in saved_index)
    texts = [field.name.strip() for field in schema if "string" in str(field.type)]
    texts += [key for key, value in keys.items() if isinstance(value, str)]
    # With no rows, a column of objects could not show that it holds text.
    frame = head.frame.astype({column: "string" for column in texts if column in head.columns})
    return replace(head, frame=frame, labels=labels)


def _stored_names(schema: Any) -> dict[str, str]:
    return dict(zip(_titles(schema), schema.names, strict=True))


def _titles(schema: Any) -> list[str]:
    return [name.strip() or "unnamed" for name in schema.names]


def _frame(batch: Any, keys: dict[str, Any], *, exact: bool = False) -> Any:
    frame = batch.replace_schema_metadata().to_pandas(
        split_blocks=True, use_threads=False, integer_object_nulls=exact, date_as_object=False
    )
    frame.columns = _titles(batch.schema)
    for key in (key for key in keys if key not in frame.columns):
        frame[key] = keys[key]
    return frame


def _runs(metadata: Any, least: int) -> Iterator[tuple[list[int], int]]:
    """Neighbouring row groups that have `least` rows between them, and their number of rows."""
    groups, size = [], 0
    for group in range(metadata.num_row_groups):
        groups.append(group)
        size += metadata.row_group(group).num_rows
        if size >= least or (size and group == metadata.num_row_groups - 1):
            yield groups, size
            groups, size = [], 0


@contextmanager
def _arrow_reading(name: str) -> Iterator[None]:
    import pyarrow

    try:
        with reading(name):
            yield
    except (pyarrow.ArrowException, UnicodeError, json.JSONDecodeError) as error:
        raise InputError(f"{name} is damaged, or is not a Parquet file: {error}") from None
