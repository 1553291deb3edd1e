"""What a design gains if one of its sets is changed, for many moves, scenarios and chains at once.

With D the differences from a set's first alternative, the set adds D′WD to X′X, where
W⁻¹ = 1/p₀ + diag(1/p). Let A be the inverse without that set, and H = W⁻¹ + DAD′. The determinant
then grows by det W · det H, and a trace tr(LA) falls by tr(H⁻¹DALAD′).
"""

import math
from itertools import combinations_with_replacement

import numpy as np

from doeframe.core import FloatArray, IndexArray, square_root
from doeframe.core.criteria.criterion import closed_form
from doeframe.scoring.choices.logit import Cases, Logit, set_vectors

# This is added to X′X, so that a singular design has a value to improve on.
_RIDGE = 1e-6

# An alternative counts as at most so far below the best in utility.
_LEAST_UTILITY = -18.0

# The worst case is sought as the mean with this power, which is sharper as the search cools.
_SHARPEST, _SOFTNESS = -300.0, 1.0

# A criterion without formulas is modelled by a trace, and then judges so many of the best moves.
_JUDGED = 6


class SetExchange:
    """C designs, whose `sets` (C, N, J) are numbers of `rows`. Call `gains` and `move` in turn."""

    def __init__(
        self, logit: Logit, cases: Cases, rows: FloatArray, sets: IndexArray, heat: float
    ) -> None:
        self._logit, self._cases, self._rows, size = logit, cases, rows, logit.size
        self._power = max(cases.power, _SHARPEST, -max(1.0, _SOFTNESS / max(heat, 1e-9)))
        self._own = self._vectors(rows[sets]).transpose(2, 1, 0, 3, 4)
        vectors = self._own.transpose(1, 2, 0, 3, 4).reshape(
            len(sets), len(cases.weights), -1, size
        )
        made = logit.information(logit.made, cases.coefficients)
        self._totals = vectors.mT @ vectors + made + _RIDGE * np.eye(size)
        self._inverse = np.linalg.inv(self._totals)
        form = closed_form(logit.criterion, size)
        self._is_judged, self._factor = not form.exists, form.factor
        if self._is_judged:
            self._factor = self._surrogate()
        self._levels = np.zeros(vectors.shape[:2])
        if self._power or self._is_judged or len(sets) > 1:
            self._levels = self._logarithms(self._totals[:, :, None])[..., 0]

    @property
    def levels(self) -> FloatArray:
        """For comparing the chains: the logarithm of each one's value, but for a constant."""
        if self._cases.power == -math.inf:
            return np.asarray(self._levels.min(axis=1))
        return self._combined(self._levels[..., None])[:, 0]

    @staticmethod
    def cost(logit: Logit, moves: int, rank: int) -> float:
        """The nominal seconds of a step, for each chain and scenario."""
        size, form = logit.size, closed_form(logit.criterion, logit.size)
        each = 3e-8 * rank + 1e-8 * rank**2 + rank * size * (8e-11 * size + 6e-10 * rank)
        judging = 0.0 if form.exists else (_JUDGED + 2) * (8e-6 + 1.5e-7 * size**2)
        return moves * each * (1 if form.is_determinant else 1.8) + 2e-6 + 1e-8 * size**2 + judging

    def gains(self, number: int, moves: IndexArray) -> FloatArray:
        """The rise in log value, for moves (C, P, J) of one set. The first is to stay."""
        self._moves, self._before, cases = moves, (self._inverse, self._totals), self._cases
        self._change(self._own[number], -1.0)
        own = self._rows[moves.swapaxes(1, 2)]
        differences = own[:, 1:] - own[:, :1]
        chains, rank, count, size = differences.shape
        flat, shape = differences.reshape(chains, 1, -1, size), (chains, -1, rank, count, size)
        utilities = (cases.coefficients @ flat[:, 0].mT).reshape(shape[:-1])
        utilities = np.concatenate([0 * utilities[None, :, :, 0], np.moveaxis(utilities, 2, 0)])
        odds = np.exp(np.maximum(utilities - utilities.max(axis=0), _LEAST_UTILITY))
        spreads = odds.sum(axis=0) / odds
        solved = (flat @ self._inverse).reshape(shape)
        pairs = np.empty((rank, rank, *odds.shape[1:]))
        for i, j in combinations_with_replacement(range(rank), 2):
            np.einsum("ckpm,cpm->ckp", solved[:, :, i], differences[:, j], out=pairs[i, j])
            pairs[j, i] = pairs[i, j] = pairs[i, j] + spreads[0] + (i == j) * spreads[i + 1]
        if self._factor is None:
            growth = _eliminated(pairs, None) / spreads[1:]
            levels = np.log(np.maximum(growth.prod(axis=0) / spreads[0], 1e-300)) / size
        else:
            targets = self._inverse @ self._factor
            effects = (flat @ targets).reshape(*shape[:-1], targets.shape[-1])
            falls = _eliminated(pairs, np.einsum("ckipm,ckjpm->ijckp", effects, effects, order="C"))
            traces = np.sum(targets * self._factor, axis=(2, 3))[..., None]
            levels = -np.log(np.maximum(traces - falls.sum(axis=0), 1e-12 * traces))
        self._moved = levels + (self._levels[..., None] - levels[..., :1])
        self._gains = self._combined(self._moved)
        self._gains -= self._gains[:, :1]
        return self._gains

    def move(self, added: FloatArray) -> IndexArray:
        """In each chain, make the move whose gain is the highest once this is added to it."""
        scores, chains = self._gains + added, np.arange(len(added))
        picks = scores.argmax(axis=1)
        if self._is_judged:
            best = np.argsort(-scores[:, 1:], axis=1)[:, :_JUDGED] + 1
            best = np.column_stack([0 * chains, best])
            vectors = self._vectors(self._rows[self._moves[chains[:, None], best]])
            levels = self._logarithms(
                self._totals[:, :, None] + (vectors.mT @ vectors).swapaxes(0, 1)
            )
            choices = (self._combined(levels) + added[chains[:, None], best]).argmax(axis=1)
            picks, self._levels = best[chains, choices], levels[chains, :, choices]
        else:
            self._levels = self._moved[chains, :, picks]
        if picks.any():
            self._change(self._vectors(self._rows[self._moves[chains, picks]]).swapaxes(0, 1), 1.0)
        else:
            self._inverse, self._totals = self._before
        return np.asarray(picks)

    def _vectors(self, sets: FloatArray) -> FloatArray:
        vectors = set_vectors(sets.reshape(-1, *sets.shape[-2:]), self._cases.coefficients)
        return vectors.reshape(len(vectors), *sets.shape[:-2], *vectors.shape[2:])

    def _change(self, vectors: FloatArray, sign: float) -> None:
        """Add a set (C, K, r, m) to each design, or take it out, by Woodbury's identity."""
        solved = vectors @ self._inverse
        core = solved @ vectors.mT + sign * np.eye(vectors.shape[2])
        inverted = 1 / core if vectors.shape[2] == 1 else np.linalg.inv(core)
        self._inverse = self._inverse - solved.mT @ (inverted @ solved)
        if self._is_judged:
            self._totals = self._totals + sign * vectors.mT @ vectors

    def _combined(self, levels: FloatArray) -> FloatArray:
        """The logarithm of the scenarios' mean, from theirs (C, K, P)."""
        weights, power = self._cases.weights, self._power
        if power == 0:
            return np.asarray(weights @ levels)
        least = levels.min(axis=1)
        return np.asarray(
            least + np.log(weights @ np.exp(power * (levels - least[:, None]))) / power
        )

    def _logarithms(self, totals: FloatArray) -> FloatArray:
        """Of each scenario's value over its reference, for matrices (C, K, P, m, m)."""
        values = self._logit.criterion.values(totals.reshape(-1, *totals.shape[3:]))
        values = values.reshape(totals.shape[:3]) / self._cases.references[:, None]
        return np.log(np.maximum(values, 1e-300))

    def _surrogate(self) -> FloatArray:
        """The factor of a trace that is halfway between the criterion and D in its gradient."""
        totals, criterion = self._totals.reshape(-1, *self._totals.shape[2:]), self._logit.criterion
        moments = totals / len(totals[0])
        for own, total in zip(moments, totals, strict=True):
            if 0 < (value := criterion.value(total)) < math.inf:
                own += total @ criterion.gradient(total) @ total / value
        return square_root(moments).reshape(self._totals.shape)


def _eliminated(pairs: FloatArray, effects: FloatArray | None) -> FloatArray:
    """Gaussian elimination on many H (r, r, …): the pivots, or given Q, the terms of tr(H⁻¹Q)."""
    for i in range(len(pairs) - 1):
        rest, multiples = slice(i + 1, None), pairs[i + 1 :, i] / pairs[i, i]
        pairs[rest, rest] -= multiples[:, None] * pairs[i, rest]
        if effects is not None:
            effects[rest] -= multiples[:, None] * effects[i]
            effects[rest, rest] -= effects[rest, i, None] * multiples
    pivots = np.einsum("ii...->i...", pairs)
    return np.asarray(pivots if effects is None else np.einsum("ii...->i...", effects) / pivots)
