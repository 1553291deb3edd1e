"""An integration's path as Chebyshev polynomials, each of which stands for many steps."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.polynomial.chebyshev import chebpts1, chebvander

from doeframe.core import FloatArray, IndexArray
from doeframe_plugins.models.switches import SAME_TIME

# LSODA's order is at most 12, so a panel of one step is exact.
_NODES = chebpts1(16)
_FIT = np.linalg.inv(chebvander(_NODES, len(_NODES) - 1))

# Elements that are gathered at a time.
_TILE = 1 << 18


def panels(
    steps: Sequence[Any], kept: IndexArray, rtol: float, atol: FloatArray
) -> Iterator[tuple[float, FloatArray]]:
    """For the dense output of some steps: each panel's end, and its coefficients (kept, 16).

    A panel is halved until its last coefficients are within the integration's own tolerance.
    """
    ends = np.array([step.t for step in steps])
    times = steps[0].t_old + (_NODES + 1) / 2 * (ends[-1] - steps[0].t_old)
    owners = np.searchsorted(ends[:-1], times)
    values = np.array([steps[own](time)[kept] for own, time in zip(owners, times, strict=True)])
    coefficients = _FIT @ values
    allowed = atol + rtol * np.abs(values).max(axis=0)
    if len(steps) == 1 or (np.abs(coefficients[-2:]) <= allowed).all():
        yield ends[-1], coefficients.T
    else:
        yield from panels(steps[: len(steps) // 2], kept, rtol, atol)
        yield from panels(steps[len(steps) // 2 :], kept, rtol, atol)


@dataclass(frozen=True)
class Trajectories:
    """Those of k settings.

    Attributes
    ----------
    times : (k, s + 1), those of the switches.
    ends : of each panel, on a clock that counts the stretches between switches.
    coefficients : (panels, k, 1 + p, states kept, 16). The first panel holds the initial values.
    """

    times: FloatArray
    ends: FloatArray
    coefficients: FloatArray

    def __call__(self, rows: IndexArray, times: FloatArray) -> FloatArray:
        """The states and their sensitivities; at a switch, those before it."""
        stretch = np.zeros(len(rows), dtype=int)
        for switch in self.times.T[1:-1]:
            stretch += switch[rows] < times * (1 - SAME_TIME)
        low, high = self.times[rows, stretch], self.times[rows, stretch + 1]
        place = stretch + np.clip((times - low) / np.maximum(high - low, 1e-300), 0, 1)
        panel = np.searchsorted(self.ends, place)
        start = np.maximum(self.ends[panel - 1], stretch) * (panel > 0)
        share = np.clip((place - start) / np.maximum(self.ends[panel] - start, 1e-300), 0, 1)
        values = np.empty((len(rows), *self.coefficients.shape[2:4]))
        step = 1 + _TILE // self.coefficients[0, 0].size
        for first in range(0, len(rows), step):
            own = slice(first, first + step)
            basis = chebvander(2 * share[own] - 1, len(_NODES) - 1).copy()
            values[own] = np.einsum("kpsc,kc->kps", self.coefficients[panel[own], rows[own]], basis)
        return values


def constant(values: FloatArray) -> FloatArray:
    """The coefficients of a panel that keeps these values."""
    return np.outer(values, np.eye(len(_NODES))[0])
