"""Running independent pieces of work on all cores, with answers in a fixed order."""

import os
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor, wait
from functools import cache
from typing import TypeVar

Item = TypeVar("Item")
Answer = TypeVar("Answer")

_WORKER = "doeframe-worker"


def thread_count() -> int:
    """`DOEFRAME_THREADS`, else `OMP_NUM_THREADS`, else the cores that this process may use."""
    for variable in ("DOEFRAME_THREADS", "OMP_NUM_THREADS"):
        setting = os.environ.get(variable, "")
        if setting.isdecimal() and int(setting) > 0:
            return int(setting)
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def threaded_map(function: Callable[[Item], Answer], items: Iterable[Item]) -> Iterator[Answer]:
    """Like `map`, on threads. It reads only a few items ahead, so a stream stays a stream.

    >>> list(threaded_map(abs, [-1, -2]))
    [1, 2]
    """
    threads = thread_count()
    alone = isinstance(items, range | list) and len(items) < 2
    # A worker that waited for other workers could wait for ever.
    if threads == 1 or alone or threading.current_thread().name.startswith(_WORKER):
        yield from map(function, items)
        return
    ahead = 2 * threads if isinstance(items, range) else threads
    pending: deque[Future[Answer]] = deque()
    try:
        for item in items:
            pending.append(_executor(threads).submit(function, item))
            if len(pending) > ahead:
                yield _next_answer(pending)
        while pending:
            yield _next_answer(pending)
    finally:
        wait([future for future in pending if not future.cancel()])


def _next_answer(pending: deque[Future[Answer]]) -> Answer:
    answer = pending[0].result()  # it stays pending until then, so that Ctrl-C waits for it too
    pending.popleft()
    return answer


@cache
def _executor(threads: int) -> ThreadPoolExecutor:
    """Threads are kept: a new one costs as much as a short pass."""
    return ThreadPoolExecutor(threads, thread_name_prefix=_WORKER)


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_executor.cache_clear)
