"""Greedy steps on a working set, with the same outcome as on all rows.

Steps run on the working set for as long as its best row beats a bound on every row outside; then
a pass renews it. Residuals only shrink, so the rows with the largest ones leave outside a bound
that holds from then on. When few directions are left, the rows of highest leverage do better: the
others lie in an ellipsoid, whose longest axis shrinks with every step.
"""

from functools import cached_property, partial

import numpy as np

from doeframe.core import (
    ArrayRegressors,
    FloatArray,
    IndexArray,
    Leaders,
    Rows,
    Span,
    gram,
    squared_norms,
)
from doeframe_plugins.greedy.complement import Complement
from doeframe_plugins.greedy.ledger import Ledger, squared_parts
from doeframe_plugins.greedy.ranking import Remaining, above, leaders

# In more directions than these, an ellipsoid bounds too little to be worth its pass: in memory,
# and on a stream, where any pass is dear.
_FEW_IN_MEMORY, _FEW_ON_STREAM = 10, 20

# Rows that give the ellipsoid its shape. It is worth having only for many times as many.
_SAMPLE = 2000

# The ellipsoid's greatest condition number, and a margin far above the rounding that this allows.
_CONDITION, _MARGIN = 1e6, 1.001


class LazySearch:
    """Finds the best remaining row, step after step, as `complement` shrinks."""

    def __init__(self, remaining: Remaining, complement: Complement, seed: int | None) -> None:
        self.remaining = remaining
        self.seed = seed
        self._complement = complement
        count, columns = remaining.shape
        in_memory = remaining.regressors.in_memory
        # More rows save passes, which cost more on a stream; they stay within 8 MB.
        share = min(count // (128 if in_memory else 25), (1 << 20) // columns)
        self._size = max(1000, min(25 * columns, 2500), share)
        self._all = Ledger(remaining.regressors, complement) if in_memory else None
        # What the rows outside stay under: this leverage, or else the rank of the last row inside.
        self._leverage_outside: float | None = None
        self._renew_by_residual(0.0)

    def best(self, coefficients: FloatArray | None = None) -> Rows:
        """The row with the largest residual, or with the largest residual / (1 + ‖f′C‖²)."""
        found = self._best_within(coefficients)
        if not self._beats_outside(found) and self._renewed_at < len(self.remaining.chosen):
            expected = float(found.keys.max(initial=0.0))
            if self._renew_by_leverage(expected):
                found = self._best_within(coefficients)
            if not self._beats_outside(found):
                self._renew_by_residual(expected)
                found = self._best_within(coefficients)
        if coefficients is None or self._beats_outside(found):
            return self._rows[np.searchsorted(self._rows.indices, found.indices)]
        score = partial(self._complement.shrunk_residuals, coefficients)
        return self.remaining.best(score, seed=self.seed)[0]

    def _best_within(self, coefficients: FloatArray | None) -> Leaders:
        scores = self._working.residuals()
        scores[self._taken_since_renewal()] = -np.inf
        if coefficients is not None:
            scores = scores / (1 + squared_norms(self._rows.values, coefficients))
        return leaders(scores, 1, self.seed, self._rows.indices)

    def _taken_since_renewal(self) -> IndexArray:
        taken, indices = self.remaining.chosen[self._renewed_at :], self._rows.indices
        positions = indices.searchsorted(taken)
        return np.compress(indices.take(positions, mode="clip") == taken, positions)

    def _beats_outside(self, found: Leaders) -> bool:
        if not len(found.keys):
            return False
        if self._leverage_outside is not None:
            return bool(found.keys[0] > self._leverage_outside * self._longest_axis())
        return (found.keys[0], -found.indices[0]) >= self._last_inside

    def _renew_by_residual(self, expected: float) -> None:
        remaining = self.remaining
        if self._all is None:
            rows, keys = remaining.best(self._complement.residuals, self._size, self.seed)
            self._work_on(rows)
        else:
            scores = self._all.residuals(expected)
            scores[remaining.chosen] = -np.inf
            indices, keys, _ = leaders(scores, self._size, self.seed)
            rows = Rows(indices, remaining.regressors.take(indices))
            self._work_on(rows, self._all.part(rows))
        last = len(keys) - 1 - keys[::-1].argmin()
        everything = len(keys) == len(remaining)
        self._last_inside = (-np.inf, 0) if everything else (keys[last], -rows.indices[last])

    def _renew_by_leverage(self, expected: float) -> bool:
        """Only if the sample suggests that a score of `expected` would beat the new bound."""
        root = self._complement.root
        few = _FEW_ON_STREAM if self._all is None else _FEW_IN_MEMORY
        cheap_passes = len(self.remaining) < 10 * _SAMPLE or (self._all and self._all.projected)
        if root.shape[1] > few or cheap_passes:
            return False
        span = Span.of(self._sample @ root)
        if span.rank < root.shape[1] or span.condition > _CONDITION:
            return False
        whitener = root @ span.whitener()
        cutoff = expected / (self._longest_axis() * _MARGIN**2)
        leverages = squared_norms(self._sample, whitener)
        share = self._size / len(self.remaining)
        if not cutoff > np.quantile(leverages, 1 - 2 * share):
            return False
        cutoff = min(cutoff, float(np.quantile(leverages, 1 - share)))
        score = partial(above, cutoff, partial(squared_parts, whitener.T))
        rows, keys = self.remaining.best(score, 4 * self._size)
        if not len(rows):
            return False
        self._work_on(rows)
        self._leverage_outside = _MARGIN * (keys.min() if len(keys) == 4 * self._size else cutoff)
        return True

    def _work_on(self, rows: Rows, ledger: Ledger | None = None) -> None:
        self._rows = rows
        self._working = ledger or Ledger(ArrayRegressors(rows.values), self._complement)
        self._renewed_at = len(self.remaining.chosen)
        self._leverage_outside = None

    @cached_property
    def _sample(self) -> FloatArray:
        return self.remaining.regressors.sample(_SAMPLE).values

    def _longest_axis(self) -> float:
        """The largest residual that a row of leverage 1 can have."""
        moments = gram(self._sample @ self._complement.root) / len(self._sample)
        return float(np.linalg.eigvalsh(moments)[-1])
