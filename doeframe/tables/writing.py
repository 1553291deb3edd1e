"""Writing files so that nothing is lost: not an input, not a response, not on a crash."""

import os
import re
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from itertools import chain
from pathlib import Path

import pandas as pd

from doeframe.core import InputError, listed
from doeframe.core.errors import import_extra
from doeframe.tables.cells.escaping import escaped
from doeframe.tables.formats.detect import PathLike, split_sheet
from doeframe.tables.formats.parquet import write_parquet
from doeframe.tables.formats.workbook import write_workbook
from doeframe.tables.replacing import holds_anything, replacing, require_earlier_output
from doeframe.tables.table import cell_text

TABLE_SUFFIXES = (".csv", ".tsv", ".xlsx", ".parquet")

# Whatever some spreadsheet takes for the end of a cell or a row. Python's own writer misses \r.
_NEEDS_QUOTES = re.compile(r'[",;\x00-\x1f\x7f-\x9f\u2028\u2029]')


def check_output(
    path: PathLike,
    *,
    inputs: Iterable[object] = (),
    force: bool = False,
    suffixes: Sequence[str] | None = None,
    run_sheet: bool = False,
    responses: Sequence[str] = (),
) -> None:
    """Refuse a path that cannot or must not be written. Call it before long work.

    Parameters
    ----------
    inputs : what is being read, which is never overwritten; all but paths are ignored
    force : overwrite a file whatever it holds
    suffixes : the endings that are allowed; by default, any
    run_sheet : a run sheet is to be written, so no other kind of table is an earlier output
    responses : its empty columns, if they have names of their own
    """
    target, suffix = Path(path), Path(path).suffix.lower()
    if suffixes is not None and suffix not in suffixes:
        raise InputError(
            f"Cannot write {path}: its name must end in {listed(suffixes, last='or')}."
        )
    if suffix == ".parquet":
        import_extra("pyarrow", "parquet")
    with _writing(path):
        folder = Path(os.path.realpath(target)).parent
        if not folder.is_dir():
            raise InputError(f"Cannot write {path}: there is no folder {target.parent}. Make it.")
        if target.exists() and not target.is_file():
            raise InputError(f"Cannot write {path}: it is a folder or a device. Name a file.")
        if _is_input(target, inputs):
            raise InputError(f"Cannot write {path}: it is an input. Choose another name.")
        if not os.access(folder, os.W_OK) or (target.exists() and not os.access(target, os.W_OK)):
            raise InputError(f"Cannot write {path}: permission is denied. Choose another place.")
        if not force and holds_anything(target):
            require_earlier_output(
                target, responses, is_table=suffix in TABLE_SUFFIXES, run_sheet=run_sheet
            )


def write_table(
    frame: pd.DataFrame, path: PathLike, *, inputs: Iterable[object] = (), force: bool = False
) -> None:
    """Write CSV, TSV, Excel or Parquet, by the ending of `path`, after `check_output`."""
    empty = [str(name) for name, cells in frame.items() if cells.isna().all()]
    check_output(path, inputs=inputs, force=force, suffixes=TABLE_SUFFIXES, responses=empty)
    suffix = Path(path).suffix.lower()
    with _writing(path), replacing(path, force=force) as file:
        if suffix == ".xlsx":
            write_workbook(frame, file)
        elif suffix == ".parquet":
            write_parquet(_uniform(frame), file)
        else:
            file.write(_delimited(frame, "\t" if suffix == ".tsv" else ","))


def write_text(
    text: str, path: PathLike, *, inputs: Iterable[object] = (), force: bool = False
) -> None:
    """Write UTF-8 text, as by `write_bytes`."""
    write_bytes(text.encode("utf-8", "replace"), path, inputs=inputs, force=force)


def write_bytes(
    data: bytes, path: PathLike, *, inputs: Iterable[object] = (), force: bool = False
) -> None:
    """Write bytes, such as a picture's. Without `force`, an old file is kept beside the new."""
    check_output(path, inputs=inputs, force=True)
    with _writing(path), replacing(path, force=force) as file:
        file.write(data)


def _is_input(target: Path, inputs: Iterable[object]) -> bool:
    paths = [split_sheet(item)[0] for item in inputs if isinstance(item, str | os.PathLike)]
    for source in paths:
        if str(source) == "-":  # standard input may be redirected from the file
            source = Path("/dev/stdin")
        if source.is_dir():  # a Parquet file in it would be part of the table from now on
            if target.suffix.lower() == ".parquet" and source.resolve() in target.resolve().parents:
                return True
        elif source.exists() and target.exists() and source.samefile(target):
            return True
    return False


def _delimited(frame: pd.DataFrame, separator: str) -> bytes:
    def typed(cell: object) -> str:
        text = escaped(cell_text(cell))
        return '"' + text.replace('"', '""') + '"' if _NEEDS_QUOTES.search(text) else text

    rows = zip(*(chain([name], cells.array) for name, cells in frame.items()), strict=True)
    content = "".join((separator.join(map(typed, row)) or '""') + "\n" for row in rows)
    # Without the byte-order mark, Excel reads UTF-8 in the local code page.
    return content.encode("ascii" if content.isascii() else "utf-8-sig", "replace")


def _uniform(frame: pd.DataFrame) -> pd.DataFrame:
    """Parquet gives a column one type, so one that mixes text and numbers becomes text."""
    frame = frame.rename(columns=str)
    for name, cells in frame.items():
        if cells.dtype == object and len({isinstance(cell, str) for cell in cells.dropna()}) > 1:
            frame[name] = [cell_text(cell) or None for cell in cells]
    return frame


@contextmanager
def _writing(path: PathLike) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        message = f"Cannot write {path}: {error.strerror or error}."
        if isinstance(error, PermissionError):
            message += " Close it if another program has it open."
        raise InputError(message) from None
