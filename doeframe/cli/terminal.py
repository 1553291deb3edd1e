"""What the commands share: progress, warnings, errors and JSON."""

import json
import sys
import warnings
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from functools import cache
from typing import Annotated, Any

import typer

from doeframe.core import DoeframeError, DoeframeWarning
from doeframe.core.runtime.progress import Progress, watch_progress
from doeframe.report.markup import printable

JsonFlag = Annotated[bool, typer.Option("--json", help="Print one JSON object, not a summary.")]
ForceFlag = Annotated[
    bool, typer.Option("--force", help="Overwrite files whatever they hold, and keep no copy.")
]


def show(text: str) -> None:
    """Print text that may have come from a file."""
    print(printable(text))


def json_text(fields: Mapping[str, Any]) -> str:
    return json.dumps(fields, indent=2, allow_nan=False) + "\n"


def print_json(fields: Mapping[str, Any]) -> None:
    print(json_text(fields), end="")


def _tell(text: str) -> None:
    print(printable(text), file=sys.stderr, flush=True)


def _once(tell: Callable[[str], None]) -> Callable[[Progress], None]:
    """A listener that passes on each notice the first time that it comes."""
    told = cache(tell)
    return lambda progress: told(progress.text) if progress.notice else None


@contextmanager
def plain_failures() -> Iterator[None]:
    """Show notices, warnings and errors as single messages; bad input exits with 2."""
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):  # a name like °C must not crash a narrow code page
            stream.reconfigure(errors="replace")
    with warnings.catch_warnings(), watch_progress(_once(_tell)):
        warnings.simplefilter("default", DoeframeWarning)
        warnings.showwarning = lambda message, *_, **__: _tell(f"Warning: {message}")
        try:
            yield
        except DoeframeError as error:
            _tell(f"Error: {error}")
            sys.exit(2)
        except MemoryError:
            _tell("Error: The problem does not fit in memory. Use fewer candidates, terms or runs.")
            sys.exit(2)


@contextmanager
def showing_progress() -> Iterator[None]:
    """A progress bar on standard error, if that is a terminal."""
    if not sys.stderr.isatty():
        yield
        return
    from rich import console, progress

    bar = progress.Progress(
        progress.SpinnerColumn(),
        progress.TextColumn("{task.description}", markup=False),
        progress.BarColumn(),
        progress.TimeElapsedColumn(),
        console=console.Console(stderr=True),
        transient=True,
        redirect_stdout=False,
    )
    task = bar.add_task("Working", total=None)
    notice = _once(lambda text: bar.console.print(printable(text), markup=False, highlight=False))

    def update(event: Progress) -> None:
        notice(event)
        if not event.notice:
            text = printable(event.text)
            bar.tasks[task].total = None if event.fraction is None else 1.0
            # A task that reaches its total stops its timer for good.
            bar.update(task, description=text, completed=min(event.fraction or 0, 0.999))

    with bar, watch_progress(update):
        yield
