"""Compiling Numba kernels: on first use, off the clock, and cached where that is possible."""

import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, TypeVar, cast

import numba
from numba.core import event
from numba.extending import register_jitable

from doeframe.core import Clock, report_progress

Function = TypeVar("Function", bound=Callable[..., Any])

# Sums may be reordered, so that loops vectorise. NaN and infinity keep their meaning.
_FAST_MATH = {"reassoc", "contract", "nsz", "arcp"}
_OPTIONS: dict[str, Any] = {
    "nogil": True,
    "fastmath": _FAST_MATH,
    "error_model": "numpy",
    "no_cfunc_wrapper": True,
}


def kernel(function: Function) -> Function:
    """Compile a function of plain loops, which then runs without the interpreter's lock."""
    try:
        return cast("Function", numba.njit(cache=True, **_OPTIONS)(function))
    except RuntimeError:  # neither the package's folder nor the user's cache can be written to
        return cast("Function", numba.njit(**_OPTIONS)(function))


def subroutine(function: Function) -> Function:
    """A function that only kernels call, and that allocates nothing.

    Without a wrapper for Python and without reference counts it compiles in half the time.
    """
    lean = {"no_cpython_wrapper": True, "_nrt": False}
    return register_jitable(**_OPTIONS, **lean)(function)


class _Notice(event.Listener):
    """Numba tells its listeners only of what it did not find in the cache."""

    def __init__(self) -> None:
        self._thread: int | None = threading.get_ident()

    def on_start(self, event: event.Event) -> None:
        if self._thread == threading.get_ident():
            self._thread = None
            report_progress("Compiling the search kernels: a few seconds, once.", notice=True)

    def on_end(self, event: event.Event) -> None:
        pass


@contextmanager
def compiling(clock: Clock) -> Iterator[None]:
    """For a kernel's first call: stop the clock, and say so if it really has to be compiled."""
    with clock.paused(), event.install_listener("numba:compile", _Notice()):
        yield
