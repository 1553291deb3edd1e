"""What the chosen rows do not span yet."""

import math

import numpy as np
from numpy.typing import NDArray

from doeframe.core import FloatArray, squared_norms

# A projection this small beside the terms that were summed for it is the rounding of a zero.
_NOISE = 1e-13


class Complement:
    """A matrix R, `root`, with ‖f′R‖² the squared distance of f from the span of the rows added.

    With a `ridge` δ it is δ·f′(M + δI)⁻¹f instead, which tends to that distance with δ. Each row
    lowers it by (f′q)², where q is the row's entry in `directions`.

    >>> complement = Complement(np.eye(2))
    >>> complement.add(np.array([1.0, 1.0]))
    >>> complement.residuals(np.array([[2.0, 0.0]]))
    array([2.])
    """

    def __init__(self, root: FloatArray, ridge: float = 0.0) -> None:
        self.root = root
        self.ridge = ridge
        self.directions: list[FloatArray] = []
        self.rows: list[FloatArray] = []
        self.untouched = np.array_equal(root, np.eye(len(root)))  # residuals are plain lengths
        self._peaks = np.zeros(len(root))

    def add(self, row: FloatArray) -> None:
        """Reflect the row's residual onto one column of R, then drop that column or shrink it."""
        parts = row @ self.root
        length = math.hypot(*parts.tolist())
        if length == 0:
            return
        # With the largest part as the pivot, columns in tiny units keep their digits.
        pivot = int(np.abs(parts).argmax())
        mirror = parts / length
        mirror[pivot] += math.copysign(1.0, mirror[pivot])
        root = self.root - (self.root @ mirror)[:, None] * (mirror / abs(mirror[pivot]))
        padded = math.hypot(length, math.sqrt(self.ridge))
        self.directions.append(root[:, pivot] * (length / padded))
        if self.ridge:
            root[:, pivot] *= math.sqrt(self.ridge) / padded
            self.root = root
        else:
            root[:, pivot] = root[:, -1]
            self.root = root[:, :-1]
        self.rows.append(row)
        self.untouched = False
        self._peaks = np.maximum(self._peaks, np.abs(row))

    def extend(self, row: FloatArray) -> bool:
        """Add the row if it is outside the span, and say whether it was."""
        outside = bool(self.outside(row))
        if outside:
            self.add(row)
        return outside

    def outside(self, rows: FloatArray) -> NDArray[np.bool_]:
        """Which rows are outside the span by more than rounding, in whatever units."""
        noise = np.maximum(np.abs(rows), self._peaks) @ np.abs(self.root)
        return np.asarray((np.abs(rows @ self.root) > _NOISE * noise).any(axis=-1))

    def residuals(self, rows: FloatArray, start: int = 0) -> FloatArray:
        """‖f′R‖² of each row. It serves as a `Score`."""
        return squared_norms(rows, self.root)

    def shrunk_residuals(
        self, coefficients: FloatArray, rows: FloatArray, start: int = 0
    ) -> FloatArray:
        """residual / (1 + f′M⁺f), the reciprocal of what a row would add to tr(M⁺)."""
        return self.residuals(rows) / (1 + squared_norms(rows, coefficients))

    def coefficients(self) -> FloatArray:
        """C, shape (m, j), such that f′C writes f's projection in terms of the rows added."""
        directions = np.reshape(self.directions, (-1, len(self.root))).T
        triangle = np.tril(np.reshape(self.rows, (-1, len(self.root))) @ directions)
        return np.linalg.solve(triangle.T, directions.T).T.astype(float)
