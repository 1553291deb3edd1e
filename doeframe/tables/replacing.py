"""Putting a new file in the place of an old one, so that nothing in the old one is lost.

Reading a file cannot show that nobody has edited it. So an old file gives way only to its equal,
or by force. Any other is kept under another name, unless `require_earlier_output` has refused it.
"""

import filecmp
import os
import re
import secrets
import shutil
import zipfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from itertools import count, product
from pathlib import Path
from typing import IO

from doeframe.core import DoeframeError, InputError, report_progress
from doeframe.core.runtime.muting import muted
from doeframe.core.runtime.progress import watch_progress
from doeframe.tables.formats.detect import File, PathLike
from doeframe.tables.formats.workbook import count_sheets
from doeframe.tables.reading import open_store
from doeframe.tables.table import Table, fold

# What each kind of output that is no table says of its maker, in its first or last bytes.
_SIGNATURES = {
    ".json": b'"format"',
    **dict.fromkeys((".html", ".htm"), b"Made with doeframe"),
    **dict.fromkeys((".png", ".svg", ".pdf"), b"Matplotlib"),
}
_SIGNED_BYTES = 1 << 16

# Columns that stand in the place of `response`: of an approximate design, and of a size study.
_RESULT_COLUMNS = {"weight", "run_count"}


def holds_anything(path: Path) -> bool:
    return path.exists() and path.stat().st_size > 0


def require_earlier_output(
    path: Path, responses: Sequence[str], *, is_table: bool, run_sheet: bool
) -> None:
    """Refuse a file that is plainly someone's work, and not as doeframe left it."""
    mend = "Choose another name, or overwrite it with --force."
    try:
        with muted(module="doeframe"), watch_progress(lambda _: None):
            work = _work_in_table(path, responses, run_sheet) if is_table else _work_in_file(path)
    except DoeframeError as error:
        raise InputError(
            f"{path} may hold responses, but is unreadable. {mend} ({error})"
        ) from None
    if work:
        raise InputError(f"{path} already holds {work}. {mend}")


def _work_in_file(path: Path) -> str | None:
    with path.open("rb") as file:
        start = file.read(_SIGNED_BYTES)
        file.seek(max(0, path.stat().st_size - _SIGNED_BYTES))
        signed = _SIGNATURES.get(path.suffix.lower(), b"") in start + file.read()
    return None if signed else "something that doeframe did not write"


def _work_in_table(path: Path, responses: Sequence[str], run_sheet: bool) -> str | None:
    if File(path).format == "workbook" and count_sheets(path, str(path)) > 1:
        return "several sheets"
    store = open_store(path)
    columns = _response_columns(store.head, responses, run_sheet)
    for part in store.parts() if columns else ():
        for table, column in product(part.tables(None), columns):
            if table.texts(column).any():
                return f"responses or other data, in the column {column!r}"
    return None


def _response_columns(table: Table, responses: Sequence[str], run_sheet: bool) -> list[str]:
    """The responses and what was added after them. In a run sheet without any, all could be."""
    columns = table.columns
    # Where a factor has taken the name, the later column is the response.
    named = [i for i, name in enumerate(columns) if re.fullmatch(r"response[\d_ ]*", fold(name))]
    if responses and set(responses) <= set(columns):
        return columns[min(named[-1:] + [columns.index(name) for name in responses]) :]
    if named:
        return columns[named[-1] :]
    is_run_sheet = run_sheet or fold(columns[0]) == "run"
    has_results = any(name.rstrip("_") in _RESULT_COLUMNS for name in columns)
    return columns[::-1] if is_run_sheet and not has_results else []


@contextmanager
def replacing(path: PathLike, *, force: bool) -> Iterator[IO[bytes]]:
    """A new file that takes the place of `path` only once it is whole and on the disk."""
    target = Path(os.path.realpath(path))
    draft = target.with_name(f".doeframe-{secrets.token_hex(8)}.tmp")
    try:
        with draft.open("xb") as file:
            if target.exists():
                _copy_access(target, draft)
            yield file
            file.flush()
            os.fsync(file.fileno())
        if not force and holds_anything(target) and not _are_equal(target, draft):
            kept = _set_aside(target)
            shown = kept if Path(path).is_symlink() else Path(path).with_name(kept.name)
            report_progress(
                f"The old {path} is kept as {shown}. With --force, no copy is kept.", notice=True
            )
        draft.replace(target)
    finally:
        draft.unlink(missing_ok=True)


def _copy_access(old: Path, new: Path) -> None:
    """The group, owner, mode and access lists, as far as this user may set them."""
    status = old.stat()
    if hasattr(os, "chown"):
        for owner, group in ((-1, status.st_gid), (status.st_uid, -1)):
            with suppress(OSError):
                os.chown(new, owner, group)
    with suppress(OSError):
        shutil.copystat(old, new)
    os.utime(new)


def _are_equal(old: Path, new: Path) -> bool:
    """Byte for byte, but for the times that a workbook records."""
    if not zipfile.is_zipfile(new):
        filecmp.clear_cache()  # it trusts sizes and times
        return filecmp.cmp(old, new, shallow=False)
    try:
        return _members(old) == _members(new)
    except Exception:  # noqa: BLE001  # an archive can be damaged in many ways
        return False


def _members(path: Path) -> dict[str, object]:
    with zipfile.ZipFile(path) as archive:
        members: dict[str, object] = {m.filename: (m.file_size, m.CRC) for m in archive.infolist()}
        properties = re.sub(rb"\d{4}-[\d-]+T[\d:.]+Z", b"", archive.read("docProps/core.xml"))
    return members | {"docProps/core.xml": properties}


def _set_aside(path: Path) -> Path:
    """Rename runs.csv to the first of runs.old1.csv, runs.old2.csv, ... that is free."""
    for number in count(1):
        kept = path.with_name(f"{path.stem}.old{number}{path.suffix}")
        with suppress(FileExistsError):
            kept.touch(exist_ok=False)
            break
    try:
        return path.replace(kept)
    except OSError:
        kept.unlink()
        raise
