"""Writing files so that nothing is lost: not an input, not a response, not on a crash."""

import csv
import io
import os
import secrets
import shutil
import warnings
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from itertools import product
from pathlib import Path
from typing import IO

import pandas as pd

from doeframe.core import DoeframeError, InputError, listed
from doeframe.core.errors import import_extra
from doeframe.core.progress import watch_progress
from doeframe.tables.files import File, PathLike, split_sheet
from doeframe.tables.formulas import escaped
from doeframe.tables.reading import open_store
from doeframe.tables.table import Table, cell_text
from doeframe.tables.workbook import read_sheets, write_workbook

TABLE_SUFFIXES = (".csv", ".tsv", ".xlsx", ".parquet")


def check_output(
    path: PathLike,
    *,
    inputs: Iterable[object] = (),
    force: bool = False,
    suffixes: Sequence[str] | None = None,
) -> None:
    """Refuse a path that cannot or must not be written. Call it before long work.

    Parameters
    ----------
    inputs : what is being read, which is never overwritten; all but paths are ignored
    force : overwrite a table even if it holds responses
    suffixes : the endings that are allowed; by default, any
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
        if suffix in TABLE_SUFFIXES and not force and target.exists() and target.stat().st_size:
            _require_no_responses(target)


def write_table(
    frame: pd.DataFrame, path: PathLike, *, inputs: Iterable[object] = (), force: bool = False
) -> None:
    """Write CSV, TSV, Excel or Parquet, by the ending of `path`, after `check_output`."""
    check_output(path, inputs=inputs, force=force, suffixes=TABLE_SUFFIXES)
    suffix = Path(path).suffix.lower()
    with _replacing(path) as file:
        if suffix == ".xlsx":
            write_workbook(frame, file)
        elif suffix == ".parquet":
            _uniform(frame).to_parquet(file, index=False)
        else:
            file.write(_delimited(frame, "\t" if suffix == ".tsv" else ","))


def write_text(text: str, path: PathLike, *, inputs: Iterable[object] = ()) -> None:
    """Write UTF-8 text, after `check_output`."""
    write_bytes(text.encode("utf-8", "replace"), path, inputs=inputs)


def write_bytes(data: bytes, path: PathLike, *, inputs: Iterable[object] = ()) -> None:
    """Write bytes, such as a picture's, after `check_output`."""
    check_output(path, inputs=inputs)
    with _replacing(path) as file:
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


def _require_no_responses(path: Path) -> None:
    mend = "Choose another name, or overwrite it with --force."
    try:
        with warnings.catch_warnings(action="ignore"), watch_progress(lambda _: None):
            loss = _what_would_be_lost(path)
    except DoeframeError as error:
        raise InputError(
            f"{path} may hold responses, but is unreadable. {mend} ({error})"
        ) from None
    if loss:
        raise InputError(f"{path} already holds {loss}. {mend}")


def _what_would_be_lost(path: Path) -> str | None:
    if File(path).format == "workbook" and len(read_sheets(path, str(path))) > 1:
        return "several sheets"
    store = open_store(path)
    columns = _response_columns(store.head)
    for part in store.parts() if columns else ():
        for table, column in product(part.tables(None), columns):
            if table.texts(column).any():
                return f"responses, in the column {column!r}"
    return None


def _response_columns(table: Table) -> list[str]:
    """`response` and what was added beside it; in a run sheet without one, it was renamed."""
    response = table.find("response")
    if response is not None:
        return table.columns[table.columns.index(response) :]
    is_run_sheet = table.find("run") == table.columns[0] and not table.find("weight")
    return table.columns[-1:] if is_run_sheet else []


def _delimited(frame: pd.DataFrame, separator: str) -> bytes:
    def typed(cell: object) -> str:
        return escaped(cell_text(cell))

    text = io.StringIO()
    writer = csv.writer(text, delimiter=separator, lineterminator="\n")
    writer.writerow(map(typed, frame.columns))
    writer.writerows(zip(*(map(typed, cells.array) for _, cells in frame.items()), strict=True))
    content = text.getvalue()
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
        hint = " Close it if another program has it open." * isinstance(error, PermissionError)
        raise InputError(f"Cannot write {path}: {error.strerror or error}.{hint}") from None


@contextmanager
def _replacing(path: PathLike) -> Iterator[IO[bytes]]:
    """A new file that takes the place of `path` only once it is whole and on the disk."""
    target = Path(os.path.realpath(path))
    draft = target.with_name(f".doeframe-{secrets.token_hex(8)}.tmp")
    with _writing(path):
        try:
            with draft.open("xb") as file:
                yield file
                file.flush()
                os.fsync(file.fileno())
            if target.exists():
                shutil.copymode(target, draft)
            draft.replace(target)
        finally:
            draft.unlink(missing_ok=True)
