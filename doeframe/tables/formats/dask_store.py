"""Stores whose parts are read by Dask, so that only the answers leave the workers."""

import operator
import zlib
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial, reduce
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from doeframe.core import InputError, listed, report_progress
from doeframe.tables.formats.frames import as_frame
from doeframe.tables.formats.scheduler import cluster_failures
from doeframe.tables.stores import Answer, Job, Slab, Store, beginning, head_of, require_matrix
from doeframe.tables.table import Table

# Answers that one task joins: enough to keep the tree shallow, few enough to fit in memory.
_FAN_IN = 8

# Rows of a partition, evenly spaced, by which a later pass knows that it is the same.
_MARKED_ROWS = 64

_Marked: TypeAlias = tuple[list[int], Answer]

_PERSIST = "Call .persist() on it first, and look up the chosen rows in what that returns."


class DaskStore(Store):
    """`parts` are delayed, or small enough to send. A worker that is lost has its work redone."""

    remote = True

    def fold(
        self,
        jobs: Mapping[int, Job[Answer]] | Job[Answer],
        combine: Callable[[Answer, Answer], Answer],
    ) -> Answer:
        from dask.delayed import delayed

        text = self.begin(jobs)
        if callable(jobs):
            jobs = dict.fromkeys(range(len(self._parts)), jobs)
        # A job may hold a large matrix. As a node of its own, it is sent once for all its parts.
        nodes = {id(job): delayed(partial(_held, job), pure=False)() for job in jobs.values()}
        apply = delayed(operator.call, pure=False)
        leaves = [apply(nodes[id(job)], self._node(number)) for number, job in jobs.items()]
        join = delayed(partial(_joined, combine), pure=False)
        level = leaves
        while len(level) > 1:
            level = [join(*level[i : i + _FAN_IN]) for i in range(0, len(level), _FAN_IN)]
        answer: Answer = _compute(level[0], leaves, text)
        return answer

    def _beginnings(self) -> Iterator[list[Table]]:
        from dask.delayed import delayed

        for number in range(len(self._parts)):
            task = delayed(beginning, pure=False)(self._node(number))
            yield _compute(task, [task], f"Opening {self.head.name}")

    def _node(self, number: int) -> Any:
        from dask.delayed import Delayed, delayed

        part = self._parts[number]
        return part if isinstance(part, Delayed) else delayed(partial(_held, part), pure=False)()


class CollectionStore(DaskStore):
    """A Dask array or data frame. Partitions may be empty, and their sizes unknown."""

    def __init__(self, collection: Any) -> None:
        from dask.delayed import delayed

        sizes = None
        self._marks: dict[int, int] = {}
        if hasattr(collection, "chunks"):
            name = "the Dask array"
            require_matrix(collection, name)
            if np.isnan(collection.shape[1:]).any():
                raise InputError(f"Call .compute_chunk_sizes() on {name}: its width is unknown.")
            if collection.numblocks[1:] > (1,):
                collection = collection.rechunk({1: -1})
            empty = as_frame(np.empty((0, *collection.shape[1:]), collection.dtype))
            self._blocks = list(collection.to_delayed().ravel())
            if not np.isnan(collection.shape[0]):
                sizes = list(collection.chunks[0])
        elif hasattr(collection, "npartitions") and hasattr(collection, "index"):
            name = "the Dask data frame"
            frame = collection if collection.ndim == 2 else collection.to_frame()
            empty = frame._meta_nonempty.iloc[:1]  # made-up values that show each column's type
            if _is_shuffled(frame.optimize(fuse=False).expr):
                raise InputError(
                    "The Dask data frame is merged or shuffled, so its rows come in another order "
                    f"each time that it is computed, and have no positions. {_PERSIST}"
                )
            align = delayed(partial(_aligned, empty.columns), pure=False)
            self._blocks = [align(block) for block in frame.to_delayed()]
        else:
            raise InputError(f"Expected a Dask array or data frame, not {type(collection)}.")
        super().__init__(head_of(empty, name), self._blocks, None)
        self.measured(sizes)

    def fold(
        self,
        jobs: Mapping[int, Job[Answer]] | Job[Answer],
        combine: Callable[[Answer, Answer], Answer],
    ) -> Answer:
        """Also checks that each partition has the rows that it had before, in their order."""
        marking: Mapping[int, Job[_Marked[Answer]]] | Job[_Marked[Answer]]
        if callable(jobs):
            numbers, marking = list(range(len(self._parts))), partial(_marked, jobs)
        else:
            numbers, marking = list(jobs), {i: partial(_marked, job) for i, job in jobs.items()}
        found: _Marked[Answer] = super().fold(marking, partial(_join_marked, combine))
        marks, answer = found
        for number, mark in zip(numbers, marks, strict=True):
            if self._marks.setdefault(number, mark) != mark:
                raise InputError(
                    f"The rows of {self.head.name}, or their order, changed between two passes "
                    f"over it. {_PERSIST}"
                )
        return answer

    def measured(self, sizes: Sequence[int] | None) -> None:
        from dask.delayed import delayed

        self.sizes = sizes
        starts = self.starts
        self._parts = []
        for number, block in enumerate(self._blocks):
            if sizes is None:
                head = replace(self.head, name=f"partition {number} of {self.head.name}")
                slab = partial(Slab, start=0, head=head)
            else:
                slab = partial(Slab, start=starts[number], head=self.head)
            self._parts.append(delayed(slab, pure=False)(block))


def _is_shuffled(expression: Any) -> bool:
    """Whether rows are left in the order in which they arrived from other partitions."""
    waiting, seen = [expression], set()
    while waiting:
        step = waiting.pop()
        kind = type(step).__name__
        if kind in ("DiskShuffle", "P2PShuffle", "HashJoinP2P"):
            return True
        if step._name not in seen and not kind.startswith("Sort"):
            seen.add(step._name)
            waiting += step.dependencies()
    return False


def _aligned(columns: pd.Index, partition: pd.DataFrame) -> pd.DataFrame:
    """Dask joins partitions by the names of their columns, whose order may differ."""
    if partition.columns.equals(columns) or not len(partition):
        return partition
    if missing := [repr(column) for column in columns if column not in partition.columns]:
        raise InputError(
            f"A partition of the Dask data frame lacks the columns {listed(missing)}. "
            "Give all its files the same header."
        )
    return partition[columns]


def _marked(job: Job[Answer], slab: Any) -> _Marked[Answer]:
    places = np.linspace(0, len(slab.rows), min(len(slab.rows), _MARKED_ROWS), endpoint=False)
    rows = as_frame(getattr(slab.rows, "iloc", slab.rows)[places.astype(np.intp)])
    # Single precision hides the rounding of sums whose terms came in another order.
    with np.errstate(all="ignore"):
        numbers = rows.loc[:, [kind.kind in "biuf" for kind in rows.dtypes]].to_numpy(
            np.float32, na_value=np.nan
        )
    return [zlib.crc32(numbers.tobytes())], job(slab)


def _join_marked(
    combine: Callable[[Answer, Answer], Answer], earlier: _Marked[Answer], later: _Marked[Answer]
) -> _Marked[Answer]:
    return earlier[0] + later[0], combine(earlier[1], later[1])


def _held(value: Answer) -> Answer:
    return value


def _joined(combine: Callable[[Answer, Answer], Answer], *answers: Answer) -> Answer:
    return reduce(combine, answers)


def _compute(root: Any, leaves: list[Any], text: str) -> Any:
    """The value of `root` on the scheduler in use, with progress as the `leaves` are done."""
    from dask.base import get_scheduler
    from dask.callbacks import Callback

    client = getattr(get_scheduler(collections=[root]), "__self__", None)
    if hasattr(client, "submit"):
        with cluster_failures(client):
            return _compute_on_cluster(client, root, leaves, text)
    waiting = {leaf.key for leaf in leaves}

    def after_task(key: object, *_: object) -> None:
        waiting.discard(key)
        report_progress(text, 1 - len(waiting) / len(leaves))

    with Callback(posttask=after_task):
        return root.compute()


def _compute_on_cluster(client: Any, root: Any, leaves: list[Any], text: str) -> Any:
    import distributed
    from dask.delayed import delayed

    # Holding the leaves themselves would keep every answer in memory until the end.
    ticks = [delayed(type, pure=False)(leaf) for leaf in leaves]
    answer, *futures = client.compute([root, *ticks])
    try:
        for done, future in enumerate(distributed.as_completed(futures), 1):
            if future.status != "finished":
                break
            report_progress(text, done / len(leaves))
        return answer.result()
    finally:
        if client.status == "running":
            client.cancel([answer, *futures])
