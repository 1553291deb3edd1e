"""The solution of a system at any settings and times: tolerances, batches and a cache."""

import threading
import warnings
from collections import OrderedDict
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress

import numpy as np

from doeframe.core import FloatArray, IndexArray
from doeframe_plugins.models.dense_output import Trajectories
from doeframe_plugins.models.sensitivities import IntegrationError, System

# Differences in the settings take steps of 1e-5, and need about twice as many digits.
_RTOL = 1e-10

# The absolute tolerance, as a share of a state's size; and that where a response is relative to a
# state, so that a decay must be followed far down.
_ATOL, _DEEP_ATOL = 1e-12, 1e-30

# Rough passes find the sizes of the states, with this tolerance; each can see this much further.
_ROUGH, _ROUGH_PASSES = 1e-6, 5

# What starts from 0 is sized within this factor of its peak, for a pulse has tails of any size.
_MOST_GROWTH = 1e8

# Settings that share one system, and the elements of its dense output to aim for.
_BATCH, _BATCH_ELEMENTS = 256, 4_000_000

# Dense output is kept up to so many elements (200 MB), for all models together.
_CACHED_ELEMENTS = 25_000_000

_cache: OrderedDict[tuple[str, bytes], Trajectories] = OrderedDict()

# Before SciPy 1.17, LSODA keeps its state in globals.
_ONE_AT_A_TIME = threading.Lock()


@contextmanager
def _alone() -> Iterator[None]:
    with _ONE_AT_A_TIME, warnings.catch_warnings(action="ignore"), np.errstate(all="ignore"):
        yield


class Solutions:
    """The `kept` states and their sensitivities.

    A batch is integrated and cached as a whole, so an answer depends on the call alone.

    Parameters
    ----------
    typical : a few settings, with the last time in the clock's column, that set the tolerances.
    name : text that tells this system from any other.
    """

    def __init__(
        self, system: System, kept: Sequence[int], typical: FloatArray, name: str, *, deep: bool
    ) -> None:
        self._system, self._kept, self._end = system, kept, typical[0, system.clock]
        with _alone():
            sizes, work = self._survey(typical)
        self.atol = sizes * (_DEEP_ATOL if deep else _ATOL)
        self._name = f"{name} {kept} {self.atol.tolist()}"
        # The real accuracy takes a few times the panels of a rough pass. The solver needs room too.
        elements = 4 * work * len(kept) // system.shape[1] + 2 * sizes.size * (sizes.size + 400)
        self._batch = int(np.clip(_BATCH_ELEMENTS // elements, 1, _BATCH))

    def __call__(self, settings: FloatArray) -> FloatArray:
        """(k, 1 + p, kept), at the time in the clock's column, which is not negative."""
        clock, columns = self._system.clock, self._system.columns
        times, ended = settings[:, clock], settings.copy()
        ended[:, clock] = self._end * 2 ** np.ceil(np.log2(np.maximum(times / self._end, 1)))
        order = np.lexsort(ended.T[columns])
        keys = ended[:, columns][order]
        is_new = np.r_[True, (keys[1:] != keys[:-1]).any(axis=1)]
        distinct, rows = ended[order[is_new]], np.cumsum(is_new) - 1
        values = np.empty((len(settings), self._system.shape[0], len(self._kept)))
        for first in range(0, len(distinct), self._batch):
            own = slice(*np.searchsorted(rows, [first, first + self._batch]))
            batch = distinct[first : first + self._batch]
            values[order[own]] = self._read(batch, rows[own] - first, times[order[own]])
        return values

    def _read(self, batch: FloatArray, rows: IndexArray, times: FloatArray) -> FloatArray:
        try:
            return self._solved(batch)(rows, times)
        except IntegrationError as error:
            if len(batch) == 1:
                raise
            self._solved(batch[error.row, None])
        # The suspect passed alone, so the batch may only have been too varied to share its steps.
        half = len(batch) // 2
        early = rows < half
        first = self._read(batch[:half], rows[early], times[early])
        return np.concatenate([first, self._read(batch[half:], rows[~early] - half, times[~early])])

    def _solved(self, batch: FloatArray) -> Trajectories:
        key = self._name, batch[:, self._system.columns].tobytes()
        with _alone():
            if key not in _cache:
                solved = self._system.solve(batch, self._kept, _RTOL, self.atol)
                held = solved.coefficients.size + sum(s.coefficients.size for s in _cache.values())
                while held > _CACHED_ELEMENTS and _cache:
                    held -= _cache.popitem(last=False)[1].coefficients.size
                _cache[key] = solved
            _cache.move_to_end(key)
            return _cache[key]

    def _survey(self, typical: FloatArray) -> tuple[FloatArray, int]:
        """A size for each state and sensitivity, in whatever units; and the dense output's.

        It is the largest value early on, since what grows a billionfold must start accurately.
        """
        system, times = self._system, np.linspace(0, self._end, 201)
        values = np.abs(typical[0, list(system.parameters.values())])
        per_unit = np.r_[1, 1 / np.where(values > 0, values, np.inf)][:, None]
        sizes, states = np.ones(system.shape), range(system.shape[1])
        for _ in range(_ROUGH_PASSES):
            found: list[FloatArray] = []
            work, atol = 1, _ROUGH**2 * sizes
            for setting in {own[system.columns].tobytes(): own for own in typical}.values():
                with suppress(*[IntegrationError] * bool(found)):  # a corner may never be asked for
                    solved = system.solve(setting[None], states, _ROUGH, atol)
                    path = np.abs(solved(np.zeros(len(times), int), times))
                    peaks = np.maximum.accumulate(np.maximum(path, path[:, :1] * per_unit))
                    early = len(times) - 1 - 19 * (peaks > 0).sum(axis=0, keepdims=True) // 20
                    least = np.where(peaks[0] > 0, 0, _MOST_GROWTH**-1 * peaks[-1])
                    found.append(np.maximum(np.take_along_axis(peaks, early, axis=0)[0], least))
                    work = max(work, solved.coefficients.size)
            least = np.min(found, axis=0, where=np.array(found) > 0, initial=np.inf)
            sizes = np.where(np.isfinite(least), least, sizes)
            if (sizes * _ROUGH >= atol).all():
                break
        return sizes, work
