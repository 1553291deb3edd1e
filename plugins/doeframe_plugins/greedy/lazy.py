"""Greedy steps on a working set, with the same outcome as on all rows.

Residuals only shrink, so a row's last known residual bounds its score. Steps run on the rows with
the largest bounds for as long as their best beats every bound outside; then a pass renews the set.
"""

from functools import partial

import numpy as np

from doeframe.core import ArrayRegressors, FloatArray, IndexArray, Regressors, Rows, squared_norms
from doeframe_plugins.greedy.complement import Complement
from doeframe_plugins.greedy.ranking import Leaders, Remaining, leaders

# Once residuals have fallen by this factor, subtraction has cost digits that ties are told by.
_CANCELLED = 1e-3

# Elements in a tile, whose product stays in a core's own cache.
_TILE = 1 << 15


def working_size(shape: tuple[int, int]) -> int:
    """Rows in a working set: a step on them costs a small part of a pass, and they fit in 8 MB."""
    return max(2000, min(shape[0] // 32, (1 << 20) // shape[1]))


class LazySearch:
    """Finds the best remaining row, step after step, as `complement` shrinks."""

    def __init__(self, remaining: Remaining, complement: Complement, seed: int | None) -> None:
        self.remaining = remaining
        self._complement = complement
        self.seed = seed
        self._all = _Ledger(remaining.regressors) if remaining.regressors.in_memory else None
        self._renew(0.0)

    def best(self, coefficients: FloatArray | None = None) -> Rows:
        """The row with the largest residual, or with the largest residual / (1 + ‖f′C‖²)."""
        found = self._best_within(coefficients)
        if not self._beats_outside(found) and self._renewed_at < len(self.remaining.chosen):
            self._renew(found.keys.max(initial=0.0))
            found = self._best_within(coefficients)
        if coefficients is None or self._beats_outside(found):
            return self._rows[np.searchsorted(self._rows.indices, found.indices)]
        score = partial(self._complement.shrunk_residuals, coefficients)
        return self.remaining.best(score, seed=self.seed)[0]

    def _best_within(self, coefficients: FloatArray | None) -> Leaders:
        indices = self._rows.indices
        scores = self._working.residuals(self._complement)
        scores[np.searchsorted(indices, self._taken_since_renewal())] = -np.inf
        if coefficients is not None:
            scores = scores / (1 + squared_norms(self._rows.values, coefficients))
        return leaders(scores, 1, self.seed, indices)

    def _taken_since_renewal(self) -> IndexArray:
        taken = self.remaining.chosen[self._renewed_at :]
        indices = self._rows.indices
        return taken[indices.take(np.searchsorted(indices, taken), mode="clip") == taken]

    def _beats_outside(self, found: Leaders) -> bool:
        return len(found.keys) > 0 and (found.keys[0], -found.indices[0]) >= self._outside

    def _renew(self, expected: float) -> None:
        remaining, count = self.remaining, working_size(self.remaining.shape)
        if self._all is None:
            self._rows, keys = remaining.best(self._complement.residuals, count, self.seed)
        else:
            scores = self._all.residuals(self._complement, expected)
            scores[remaining.chosen] = -np.inf
            indices, keys, _ = leaders(scores, count, self.seed)
            self._rows = Rows(indices, remaining.regressors.take(indices))
        # Every row outside ranks below the last row inside.
        last = len(keys) - 1 - keys[::-1].argmin()
        everything = len(keys) == len(remaining)
        self._outside = (-np.inf, 0) if everything else (keys[last], -self._rows.indices[last])
        self._working = _Ledger(ArrayRegressors(self._rows.values))
        self._renewed_at = len(remaining.chosen)


class _Ledger:
    """The residuals of rows in memory, brought up to date by the cheaper of two products."""

    def __init__(self, regressors: Regressors) -> None:
        self._regressors = regressors
        self._residuals = np.empty(len(regressors))
        self._directions = -1  # how many the residuals allow for
        self._fresh = np.inf  # the largest residual when they were last computed outright

    def residuals(self, complement: Complement, expected: float = np.inf) -> FloatArray:
        """`expected` is about the largest, if known: it saves a subtraction that would cancel."""
        known, root = self._directions, complement.root
        new = complement.directions[known:]
        self._directions = len(complement.directions)
        if known == self._directions:
            return self._residuals
        if known >= 0 and len(new) < root.shape[1] and expected > _CANCELLED * self._fresh:
            if self._update(np.array(new), subtract=True) > _CANCELLED * self._fresh:
                return self._residuals
        untouched = not complement.directions and np.array_equal(root, np.eye(len(root)))
        self._fresh = self._update(None if untouched else root.T.copy(), subtract=False)
        return self._residuals

    def _update(self, axes: FloatArray | None, *, subtract: bool) -> float:
        """One pass: set or lower each residual by its row's squared length along `axes`."""

        def update(block: FloatArray, start: int) -> float:
            residuals = self._residuals[start : start + len(block)]
            with np.errstate(all="ignore"):  # `leaders` refuses an overflow
                if axes is None:
                    return float(np.einsum("ij,ij->i", block, block, out=residuals).max())
                step = max(512, _TILE // len(axes))
                for first in range(0, len(block), step):
                    parts = axes @ block[first : first + step].T
                    lengths = np.einsum("ij,ij->j", parts, parts)
                    if subtract:
                        residuals[first : first + step] -= lengths
                    else:
                        residuals[first : first + step] = lengths
            return float(residuals.max())

        return self._regressors.map_reduce(update, max)
