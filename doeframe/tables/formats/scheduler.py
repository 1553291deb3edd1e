"""Connecting to a Dask scheduler, and finding out whether its cluster can do the work."""

import logging
import pkgutil
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from contextvars import ContextVar
from typing import Any

from doeframe.core import DoeframeError, InputError, report_progress
from doeframe.core.errors import import_extra

_CONNECT_SECONDS = 10
_INSTALL = "Install doeframe and any plugin in use on the scheduler and on every worker."

SCHEDULER: ContextVar[str | None] = ContextVar("scheduler", default=None)


@contextmanager
def use_scheduler(address: str | None) -> Iterator[None]:
    """Within the block, Parquet files are read by the workers of this Dask scheduler."""
    if address is None:
        yield
        return
    import asyncio

    distributed = import_extra("distributed", "dask")
    with ExitStack() as stack:
        # Dask logs a traceback for each failure that is reported here as a message.
        for logger in map(
            logging.getLogger, ("distributed", "distributed.client", "tornado", "asyncio")
        ):
            stack.callback(logger.setLevel, logger.level)
            logger.setLevel(logging.CRITICAL + 1)
        try:
            with ThreadPoolExecutor(1) as pool:  # this thread may be running an event loop
                pool.submit(asyncio.run, _greet(address)).result()
            client = stack.enter_context(distributed.Client(address, timeout=_CONNECT_SECONDS))
        except Exception as error:  # noqa: BLE001  (another kind of server may answer anything)
            cause = str(error) if isinstance(error, OSError | ValueError) else ""
            raise InputError(
                f"Cannot reach a Dask scheduler at {address!r} ({cause or 'none answers there'}). "
                "Give the address that `dask scheduler` prints, such as tcp://127.0.0.1:8786, "
                "not that of its dashboard."
            ) from None
        with cluster_failures(client):
            _require_doeframe(client)
            if not client.nthreads():
                report_progress(f"Waiting for a worker to join {address}.", notice=True)
        stack.callback(SCHEDULER.reset, SCHEDULER.set(address))
        yield


async def _greet(address: str) -> None:
    """Ask who is there. A client's own timeout does not cover a server that never answers."""
    import asyncio

    import distributed

    arguments = distributed.Security().get_connection_args("client")
    async with (
        asyncio.timeout(_CONNECT_SECONDS),
        distributed.rpc(address, timeout=_CONNECT_SECONDS, connection_args=arguments) as server,
    ):
        kind = (await server.identity())["type"]
    if kind in ("Worker", "Nanny"):
        raise ValueError("that is a worker")


@contextmanager
def cluster_failures(client: Any) -> Iterator[None]:
    """Turn a failure of the cluster into a message. One of the data or the code stays as it is."""
    import distributed
    from distributed.comm.core import CommClosedError

    try:
        yield
    except DoeframeError:
        raise
    except Exception as error:
        lost = (
            distributed.KilledWorker,
            distributed.CancelledError,
            CommClosedError,
        )
        if client.status != "running":
            cause = "the connection to its scheduler was lost. Start it again."
        elif isinstance(error, lost):
            cause = str(error)
        elif isinstance(missing := error.__cause__ or error, ImportError):
            cause = f"{missing}. {_INSTALL}"
        else:
            raise
        raise DoeframeError(
            f"The Dask cluster could not finish a pass over the data: {cause}"
        ) from error


def _require_doeframe(client: Any) -> None:
    """The scheduler unpacks each task and a worker runs it, so all of them need this package."""
    for place, run in (("scheduler", client.run_on_scheduler), ("workers", client.run)):
        try:
            run(pkgutil.resolve_name, "doeframe:__version__")
        except ImportError as error:
            raise DoeframeError(
                f"The Dask {place} cannot load doeframe ({error}). {_INSTALL}"
            ) from None
        except OSError:  # a worker that is lost has its work redone
            continue
