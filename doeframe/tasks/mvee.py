"""Enclosing ellipsoids of least volume."""

import math
from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

from doeframe.core import (
    Determinant,
    Ellipsoid,
    EllipsoidAdapter,
    FloatArray,
    IndexArray,
    Initializer,
    InputError,
    Problem,
    Regressors,
    Rows,
    Span,
    Survey,
)
from doeframe.core.data.survey import is_small
from doeframe.registry import Request, name_of, resolve
from doeframe.solving.enclosing import Frame, scaled_to_enclose
from doeframe.solving.relax import relax
from doeframe.solving.small_optimum import small_optimum
from doeframe.tasks.arguments import Data, Seed, as_generator, as_positive, as_regressors, passes_of
from doeframe.tasks.blas import single_blas_thread

# How many of the points a result keeps for `.plot()`.
_DRAWN = 2000

# The solver's tolerance is divided by each of these in turn, until the volume is within `tol`.
_TIGHTER = (1, 100, 10_000)


@single_blas_thread()
def mvee(
    points: Data,
    *,
    centered: bool = False,
    tol: float = 1e-6,
    initializer: Request[Initializer] | None = None,
    adapter: Request[EllipsoidAdapter] | None = None,
    rng: Seed = None,
) -> Ellipsoid:
    """The ellipsoid of least volume that holds all the points.

    Parameters
    ----------
    points : array, data frame, path or Dask collection, shape (n, d)
    centered : whether the centre must be the origin
    tol : the volume is certified to be at most 1 + tol times the least. Every point is inside
        whatever `tol` is.
    initializer : chooses the first support
    adapter : by default ``"mvee"``, or ``"mvee0"`` if `centered`
    rng : seed or generator, for an initializer that is random

    Examples
    --------
    >>> circle = mvee([[0, 0], [0, 2], [2, 0], [2, 2], [1, 1]])
    >>> circle.center.round(6), circle.semi_axes.round(6)
    (array([1., 1.]), array([1.414214, 1.414214]))
    >>> circle.contains([[0, 0], [3, 3]])
    array([ True, False])
    """
    default = "mvee0" if centered else "mvee"
    chosen = resolve(EllipsoidAdapter, default if adapter is None else adapter)
    starter = None if initializer is None else resolve(Initializer, initializer)
    tol, generator = as_positive(tol, "tol"), None if rng is None else as_generator(rng)
    passes = passes_of(points)
    source = as_regressors(points, "points")
    telling, origin = _telling_points(source, chosen)
    frame = Frame.of(telling.values, origin)
    sample = telling.values[:: 1 + len(telling) // _DRAWN]

    def enclosing(support: IndexArray, center: FloatArray, axes: FloatArray) -> Ellipsoid:
        if centered and center.any():
            name = name_of(chosen)
            raise InputError(f"The adapter {name!r} does not centre at 0; drop `centered`.")
        drawn = np.concatenate([source.take(support), sample])
        return scaled_to_enclose(source, frame, center, axes, support, drawn, passes)

    if not frame.dimension:
        return enclosing(np.arange(1), frame.origin, frame.outward)
    rows = Rows(telling.indices, chosen.regressors(frame.coordinates(telling.values)))

    def designs() -> Iterator[tuple[IndexArray, FloatArray]]:
        """Supports and weights, by ever more thorough means."""
        # An efficiency of 1 − ε leaves the volume a factor of about 1 + ε·m/2 too large, if the
        # weights certify themselves. A solver may stop on another dual, and then has to go further.
        gap = 1.8 * math.log1p(tol) / rows.values.shape[1]
        if starter is None and is_small(source.shape):
            quick = small_optimum(rows.values, gap)
            if quick is not None:
                yield quick
        lifted = _lifted(source, chosen, frame.coordinates)
        problem = Problem.prepare(lifted, Determinant(), survey=Survey(rows, Span.of(rows.values)))
        for tighter in _TIGHTER:
            best = relax(problem, initializer=starter, tol=gap / tighter, rng=generator)
            yield best.support.indices, best.weights

    found = []
    for support, weights in designs():
        middle, shape = chosen.ellipsoid(frame.coordinates(source.take(support)), weights)
        axes = np.linalg.cholesky(shape).T @ frame.outward
        found.append(enclosing(support, frame.origin + middle @ frame.outward, axes))
        if found[-1].volume_ratio_bound <= 1 + tol:
            break
    return min(found, key=lambda ellipsoid: ellipsoid.volume_ratio_bound)


def _telling_points(points: Regressors, adapter: EllipsoidAdapter) -> tuple[Rows, FloatArray]:
    """Points that have the hull and the extremes of the whole set, and the adapter's origin."""
    small = is_small(points.shape)
    rows = points.sample(len(points) if small else 2000)
    origin = np.asarray(adapter.origin(rows.values), dtype=float)
    if not small:
        indices = Survey.of(_lifted(points, adapter, partial(np.add, -origin))).rows.indices
        rows = Rows(indices, points.take(indices))
    return rows, origin


def _lifted(
    points: Regressors, adapter: EllipsoidAdapter, place: Callable[[FloatArray], FloatArray]
) -> Regressors:
    """The adapter's regressors of the points, in the coordinates that `place` gives them."""
    lift = partial(_lift, adapter, place)
    size = lift(np.zeros((1, points.shape[1]))).shape[1]
    return points.mapped(lift, [f"column {column}" for column in range(size)])


def _lift(
    adapter: EllipsoidAdapter, place: Callable[[FloatArray], FloatArray], points: FloatArray
) -> FloatArray:
    return adapter.regressors(place(points))
