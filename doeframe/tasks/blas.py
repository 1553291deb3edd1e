"""One BLAS thread while a task runs.

doeframe spreads blocks and starts over its own threads. BLAS threads on top would compete with
them, are slower on small systems, and make rounding depend on the number of cores.
"""

import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import cache

import scipy.linalg  # noqa: F401  (SciPy has a BLAS of its own, which must be loaded to be found)
from threadpoolctl import ThreadpoolController

_controller = cache(ThreadpoolController)
_lock = threading.Lock()
_limit = ExitStack()
_tasks = 0


@contextmanager
def single_blas_thread() -> Iterator[None]:
    """Also a decorator. The user's setting returns when the last running task ends."""
    global _tasks
    with _lock:
        if _tasks == 0:
            _limit.enter_context(_controller().limit(limits=1, user_api="blas"))
        _tasks += 1
    try:
        yield
    finally:
        with _lock:
            _tasks -= 1
            if _tasks == 0:
                _limit.close()
