"""Coordinates in which points are whitened, and scaling an ellipsoid until it holds them all."""

import math
from dataclasses import dataclass
from functools import partial
from typing import Self

import numpy as np
from scipy.linalg import lapack

from doeframe.core import Ellipsoid, FloatArray, IndexArray, PluginError, Regressors
from doeframe.core.ellipsoid import locate
from doeframe.core.linalg import column_peaks
from doeframe.core.span import RANK_TOLERANCE

# A coordinate is trusted to this many units in its last place: few enough to keep real detail far
# from the origin, and enough for the rounding of a shift or a rotation.
_LAST_PLACES = 4


@dataclass(frozen=True)
class Frame:
    """Coordinates u = (x − origin) @ `inward`, and back, x = origin + u @ `outward`.

    `resolution` is, for each column of x, the least difference that is not rounding.

    >>> line = 1e6 + np.outer([0.0, 0.1, 0.7], [1, 3])
    >>> Frame.of(line, line[0]).dimension
    1
    """

    origin: FloatArray
    inward: FloatArray
    outward: FloatArray
    resolution: FloatArray

    @classmethod
    def of(cls, points: FloatArray, origin: FloatArray) -> Self:
        moved = points - origin
        noise = _LAST_PLACES * np.finfo(float).eps * column_peaks(points)
        resolution = noise + RANK_TOLERANCE * column_peaks(moved)
        units = np.where(resolution > 0, resolution, 1.0)
        left, values, right = np.linalg.svd(moved / units, full_matrices=False)
        # A direction is real if some point goes further along it than rounding could take it.
        real = column_peaks(left) * values > np.abs(right).sum(axis=1)
        spreads, right = values[real, None] / np.sqrt(len(points)), right[real]
        return cls(origin, (right / spreads / units).T, right * spreads * units, resolution)

    @property
    def dimension(self) -> int:
        return len(self.outward)

    def coordinates(self, points: FloatArray) -> FloatArray:
        return (points - self.origin) @ self.inward


def scaled_to_enclose(
    points: Regressors,
    frame: Frame,
    center: FloatArray,
    axes: FloatArray,
    support: IndexArray,
    drawn: FloatArray,
    passes: int,
) -> Ellipsoid:
    """Scale {center + u @ axes: ‖u‖ ≤ 1}, which is at most the least, until it holds all."""
    dimension, size = axes.shape
    semi_axes, directions = _principal_axes(axes)
    reach: FloatArray = points.map_reduce(
        partial(_reach, center, directions, semi_axes), np.maximum
    )
    # A margin for the rounding of `contains`, and as far as it is small, of a user's x′Qx.
    condition = float(np.abs(axes).sum(axis=0) @ np.abs(directions.T / semi_axes).sum(axis=1))
    margin = np.finfo(float).eps * (8 * size * condition + min(4 * condition**2, 1e6))
    growth = math.sqrt(reach[0] * (1 + margin)) if dimension else 1.0
    if not 1 - 1e-3 < growth < math.inf:
        raise PluginError("The adapter's ellipsoid is larger than the least, so it proves nothing.")
    semi_axes = semi_axes * growth
    log_ball = dimension / 2 * math.log(math.pi) - math.lgamma(dimension / 2 + 1)
    log_volume = log_ball + float(np.log(semi_axes).sum())
    with np.errstate(over="ignore", under="ignore"):
        root = directions.T / semi_axes
        matrix, volume, ratio = root @ root.T, np.exp(log_volume), np.float64(growth) ** dimension
    return Ellipsoid(
        center=center,
        matrix=matrix,
        semi_axes=semi_axes,
        directions=directions,
        volume=float(volume),
        log_volume=log_volume,
        dimension=dimension,
        support=support,
        volume_ratio_bound=max(1.0, float(ratio)),
        thickness=4 * reach[1:] + 4 * frame.resolution * (dimension < size),
        passes=points.passes - passes,
        _points=drawn,
        _columns=points.column_names,
    )


def _principal_axes(axes: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Lengths and unit directions, by Jacobi's SVD, which keeps short axes accurate."""
    if not len(axes):
        return np.empty(0), axes
    # The routine takes no wide matrix. Of the two sides, the right keeps more of small entries.
    if axes.shape[0] == axes.shape[1]:
        values, _, directions, work, _, _ = lapack.dgejsv(axes, joba=2, jobu=3, jobr=0, jobp=0)
    else:
        values, directions, _, work, _, _ = lapack.dgejsv(axes.T, joba=2, jobr=0, jobp=0)
    directions = directions.T
    largest = np.take_along_axis(directions, np.abs(directions).argmax(axis=1)[:, None], axis=1)
    return values * (work[0] / work[1]), directions * np.sign(largest) + 0.0


def _reach(
    center: FloatArray, directions: FloatArray, semi_axes: FloatArray, block: FloatArray, _: int
) -> FloatArray:
    """The largest squared radius in a block, then each column's largest distance off the hull."""
    radii, offsets = locate(block, center, directions, semi_axes)
    return np.append(radii.max(), np.zeros(len(center)) if offsets is None else offsets.max(axis=0))
