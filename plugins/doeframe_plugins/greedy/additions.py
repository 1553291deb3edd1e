"""What a criterion would be worth with one more row, for many rows at once."""

from collections.abc import Iterator
from functools import partial
from typing import Protocol

import numpy as np
from numpy.typing import NDArray

from doeframe.core import Criterion, FloatArray, IndexArray, Rows, SpectralCriterion
from doeframe_plugins.greedy.complement import Complement
from doeframe_plugins.greedy.ranking import TIE, Remaining, above

# Elements in a stack of matrices (4 MB).
_STACK = 1 << 19


class Additions(Protocol):
    def __call__(self, rows: FloatArray, least: float = 0.0) -> FloatArray:
        """The value with each row added. One that is below `least` may be given as 0."""


class SpectralAdditions:
    """A function of the non-zero eigenvalues of X′X + ff′, or of all those of X′X + ff′ + δI.

    In the eigenvectors of X′X, with f's residual as one more axis, that matrix is diag(σ²) + zz′.
    A concave criterion is at least as large on upper bounds of its eigenvalues, and on its diagonal
    (Schur), so only the few rows for which both are promising need a decomposition.
    """

    def __init__(self, criterion: SpectralCriterion, base: FloatArray, ridge: float = 0.0) -> None:
        self._criterion = criterion
        self._ridge = ridge
        self._size = base.shape[1]
        self._complement = Complement(np.eye(self._size))
        for row in base:
            if self._complement.root.size:
                self._complement.extend(row)
        directions = np.reshape(self._complement.directions, (-1, self._size)).T
        _, self._singular_values, turn = np.linalg.svd(base @ directions, full_matrices=False)
        self._axes = directions @ turn.T

    def __call__(self, rows: FloatArray, least: float = 0.0) -> FloatArray:
        parts, singular_values = rows @ self._axes, self._singular_values
        hopeful = np.ones(len(rows), dtype=bool)
        if len(singular_values) < self._size:
            parts = np.column_stack([parts, np.sqrt(self._complement.residuals(rows))])
            singular_values = np.append(singular_values, 0.0)
            if not self._ridge:
                hopeful = self._complement.outside(rows)
        if least > 0 and self._criterion.concave:
            for bound in (_secular_bounds, np.add):
                hopeful[hopeful] = (
                    self._value(bound(singular_values**2, parts[hopeful] ** 2)) >= least
                )
        values = np.zeros(len(rows))
        for batch in _batches(hopeful, parts.shape[1]):
            # Singular values of a root keep twice the digits that eigenvalues would.
            roots = np.empty((len(batch), parts.shape[1] + 1, parts.shape[1]))
            roots[:, :-1], roots[:, -1] = np.diag(singular_values), parts[batch]
            values[batch] = self._value(np.linalg.svd(roots, compute_uv=False) ** 2)
        return values

    def _value(self, eigenvalues: FloatArray) -> FloatArray:
        if self._ridge:
            missing = self._size - eigenvalues.shape[1]
            eigenvalues = np.pad(eigenvalues, [(0, 0), (missing, 0)]) + self._ridge
        if not len(eigenvalues):
            return np.empty(0)
        eigenvalues = np.sort(eigenvalues, axis=1)
        # Dividing by the least eigenvalue keeps an author's negative powers from overflowing.
        unit = np.maximum(eigenvalues[:, :1], 1e-100 * eigenvalues[:, -1:] + 1e-300)
        return self._criterion.of_eigenvalues(np.maximum(eigenvalues / unit, 1.0)) * unit[:, 0]


def _secular_bounds(diagonal: FloatArray, squares: FloatArray) -> FloatArray:
    """Upper bounds on the eigenvalues of diag(d) + zz′, for falling d and each row z² of `squares`.

    By the secular equation, dⱼ rises by at most Σᵢ≥ⱼ zᵢ² / (1 + Σᵢ<ⱼ zᵢ² / (dᵢ − dⱼ)).
    """
    gaps = diagonal[:, None] - diagonal
    damping = np.divide(1.0, gaps, out=np.zeros_like(gaps), where=gaps > 1e-300)
    rises = squares @ np.tri(len(diagonal)) / (1 + squares @ damping)
    bounds: FloatArray = np.minimum(diagonal + rises, np.append(np.inf, diagonal[:-1]))
    return bounds


def plain_additions(
    criterion: Criterion, base: FloatArray, rows: FloatArray, least: float = 0.0
) -> FloatArray:
    """The criterion of the matrix `base` + ff′, asked for every row."""
    values = np.empty(len(rows))
    for batch in _batches(np.ones(len(rows), dtype=bool), len(base)):
        values[batch] = criterion.values(base + rows[batch, :, None] * rows[batch, None, :])
    return values


def best_addition(
    remaining: Remaining, additions: Additions, favourite: Rows, seed: int | None
) -> Rows:
    """One pass: the row of the highest value, or `favourite` if that ties for it."""
    least = float(additions(favourite.values)[0]) * (1 + TIE)
    better, _ = remaining.best(partial(above, least, partial(additions, least=least)), seed=seed)
    return better if len(better) else favourite


def _batches(wanted: NDArray[np.bool_], size: int) -> Iterator[IndexArray]:
    positions, step = np.flatnonzero(wanted), max(1, _STACK // size**2)
    return (positions[first : first + step] for first in range(0, len(positions), step))
