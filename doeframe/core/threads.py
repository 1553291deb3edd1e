"""Running independent pieces of work on all cores, with answers in a fixed order."""

import os
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from typing import TypeVar

Item = TypeVar("Item")
Answer = TypeVar("Answer")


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
    if threads == 1 or (isinstance(items, range | list) and len(items) < 2):
        yield from map(function, items)
        return
    pending: deque[Future[Answer]] = deque()
    executor = ThreadPoolExecutor(threads, thread_name_prefix="doeframe")
    try:
        for item in items:
            pending.append(executor.submit(function, item))
            if len(pending) > threads:
                yield pending.popleft().result()
        while pending:
            yield pending.popleft().result()
    finally:
        executor.shutdown(cancel_futures=True)
