"""Candidates described by their factors, for grids too large to list."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from doeframe.core.arrays import FloatArray, IndexArray

__all__ = ["FactorGrid", "GridConstraint"]


@dataclass(frozen=True)
class GridConstraint:
    """A condition on a few factors. `allows` takes whole points (k, d) and reads only those."""

    factors: tuple[int, ...]
    allows: Callable[[IndexArray], NDArray[np.bool_]]


@dataclass(frozen=True)
class FactorGrid:
    """A product of levels that is never built. A point is a row of d level numbers.

    Attributes
    ----------
    levels : how many levels each factor has.
    regressors : points (k, d) → regressors (k, m).
    products : where every term is a product of functions of one factor each, a table for each
        factor, shape (levels, m), such that a point's regressors are the product of its rows.
    """

    levels: tuple[int, ...]
    terms: tuple[str, ...]
    regressors: Callable[[IndexArray], FloatArray]
    constraints: tuple[GridConstraint, ...] = ()
    products: tuple[FloatArray, ...] | None = None
