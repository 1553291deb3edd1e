"""The problem on a user's candidates, each of which may add several terms ff′."""

from typing import Any, NamedTuple, Self

import numpy as np

from doeframe.core import Criterion, InputError, Problem, Regressors
from doeframe.tasks.arguments import as_regressors, as_rows

# The vectors of all runs are held in memory, several times over.
MOST_ELEMENTS = 50_000_000


class RankedRows(NamedTuple):
    """Runs that have `rank` consecutive rows each. `is_wide` if they came with three axes."""

    rows: Regressors
    rank: int = 1
    is_wide: bool = False

    @classmethod
    def read(cls, data: object, name: str = "regressors") -> Self:
        """From regressors of shape (n, m) or (n, r, m)."""
        if _axes(data) != 3:
            return cls(as_regressors(data, name))
        array = _in_memory(data, name)
        rows = as_regressors(array.reshape(-1, array.shape[2]), name)
        if hasattr(data, "to_frame"):  # which names the terms
            rows = as_regressors(data.to_frame(), name)
        return cls(rows, array.shape[1], is_wide=True)

    @property
    def runs(self) -> int:
        return len(self.rows) // self.rank

    def problem(self, criterion: Criterion, *, existing: object = None, **options: Any) -> Problem:
        """See `Problem.prepare`. The `existing` runs come in the form of the candidates."""
        if existing is not None and self.is_wide:
            existing = self._flat(existing)
        made = None if existing is None else as_rows(existing, self.rows, "existing")
        part = Problem.prepare(self.rows, criterion, existing=made, **options)
        if self.rank == 1:
            return part
        return Problem.joined([part], np.ones(1), np.ones(1), 0.0, self.rank)

    def _flat(self, existing: Any) -> Any:
        if _axes(existing) and not len(existing):
            return None
        shape = (self.rank, self.rows.shape[1])
        if _axes(existing) != 3 or (made := _in_memory(existing, "existing")).shape[1:] != shape:
            raise InputError(
                f"existing must have the shape (e, {shape[0]}, {shape[1]}), as the candidates do."
            )
        return made.reshape(-1, shape[1])


def _axes(data: Any) -> int:
    """Of an array in memory, or of lists that may hold such arrays."""
    depth = 0
    while isinstance(data, list | tuple) and depth < 4:
        data, depth = data[0] if data else None, depth + 1
    data = getattr(data, "regressors", data)  # what `expand` returns
    return depth + (data.ndim if isinstance(data, np.ndarray) else 0)


def _in_memory(data: Any, name: str) -> Any:
    if np.ma.is_masked(data):
        raise InputError(f"{name} has masked entries. Fill them or drop those runs.")
    if isinstance(data, np.ndarray) and data.size > MOST_ELEMENTS:
        raise InputError(
            f"{name} has {data.size:,} entries; the limit for the shape (n, r, m) is "
            f"{MOST_ELEMENTS:,}."
        )
    try:
        array = np.asarray(data).astype(float, casting="same_kind", copy=False)
    except (TypeError, ValueError):
        raise InputError(f"{name} must be real numbers, in the shape (n, r, m).") from None
    if array.size == 0:
        raise InputError(f"{name} is empty: it has the shape {array.shape}.")
    if not np.isfinite(array).all():
        place = np.argwhere(~np.isfinite(array))[0].tolist()
        raise InputError(f"{name}{place} is not finite. Mend it or drop that run.")
    return array
