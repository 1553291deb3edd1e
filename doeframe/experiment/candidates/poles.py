"""Settings between the candidates at which a term is infinite, as 1/x is on [-1, 2]."""

import math
from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from doeframe.core import FloatArray
from doeframe.experiment.candidates.levels import lines_along
from doeframe.experiment.model.checked import CheckedModel

_SCAN, _COSTLY_SCAN = 1000, 50
_PEAKS = 4

# Each zoom narrows the interval 16 times, so the last looks at 10⁻¹¹ of the range. A term that
# still grows tenfold over the last three has a pole of order 0.3 or more.
_ZOOMS = 7
_GROWTH = 10.0


def refuse_poles(model: CheckedModel, feasible: Callable[[FloatArray], NDArray[np.bool_]]) -> None:
    """A search would only crowd its runs against a pole. Some lines through the box are tried."""
    for position, factor in enumerate(model.factors):
        if factor.kind != "continuous" or not math.isinf(model.degree([position])):
            continue
        values = np.linspace(
            factor.low, factor.high, _COSTLY_SCAN if position in model.costly else _SCAN
        )
        for line in lines_along(model.factors, position, values):
            sizes = np.nan_to_num(np.abs(model.unchecked(line)), posinf=0.0)
            # A peak stands out from its neighbours on both sides by a ratio that units leave alone.
            around = np.maximum(sizes[:-4], sizes[4:]) + 1e-9 * sizes.max(axis=0) + 1e-300
            sharpness = sizes[2:-2] / around
            for row in np.argsort(-sharpness.max(axis=1))[:_PEAKS]:
                column = int(np.argmax(sharpness[row]))
                if sharpness[row, column] > 1.2:
                    pole = _pole(model, line[row + 2], position, column, values[1] - values[0])
                    if pole is not None and feasible(pole[None])[0]:
                        raise model.undefined(column, pole)


def _pole(
    model: CheckedModel, setting: FloatArray, position: int, column: int, radius: float
) -> FloatArray | None:
    decimals = 6 - math.floor(math.log10(radius))
    typical = []
    for _ in range(_ZOOMS):
        nearby = np.tile(setting, (33, 1))
        nearby[:, position] += np.linspace(-radius, radius, len(nearby))
        sizes = np.nan_to_num(np.abs(model.unchecked(nearby)[:, column]), nan=np.inf)
        setting, radius = nearby[np.argmax(sizes)], radius / 16
        typical.append(np.median(sizes))
    setting[position] = round(setting[position], decimals) + 0.0
    return setting if typical[-1] / _GROWTH > typical[-4] else None
