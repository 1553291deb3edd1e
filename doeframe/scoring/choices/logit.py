"""The information in choice sets.

With p the alternatives' chances of being chosen, a set adds the covariance of their terms under p:
McFadden (1974), "Conditional logit analysis of qualitative choice behavior".
"""

from typing import NamedTuple, Self

import numpy as np

from doeframe.core import FloatArray, IndexArray, Span, square_root, squared_norms
from doeframe.experiment.choices.experiment import ChoiceExperiment

# Elements of the sets' vectors, in all scenarios, that are held at a time; and sets priced at once.
_BATCH, _PRICED = 1 << 21, 1 << 15

# Further below the best than this, the odds of an alternative would underflow.
_LEAST_UTILITY = -300.0

# Up to so many profiles, the distances of all their pairs may be held.
_MOST_PAIRED = 3500


class Cases(NamedTuple):
    """Scenarios: their coefficients (K, m) in the basis, and how `Combined` joins their values."""

    coefficients: FloatArray
    weights: FloatArray
    references: FloatArray
    power: float


def set_vectors(rows: FloatArray, coefficients: FloatArray) -> FloatArray:
    """Sets (N, J, m) and scenarios (K, m) → (K, N, J − 1, m), whose ff′ sum to the information.

    These are Helmert's contrasts with weights: each alternative against the mean of those before.

    >>> set_vectors(np.array([[[0.0], [4.0]]]), np.zeros((1, 1))).item()
    2.0
    """
    rows = (rows - rows[:, :1]).swapaxes(0, 1)
    utilities = coefficients @ rows.mT
    odds = np.exp(np.maximum(utilities - utilities.max(axis=0), _LEAST_UTILITY))[..., None]
    totals, mean = np.cumsum(odds, axis=0), rows[0]
    vectors = np.empty((*odds.shape[1:3], len(rows) - 1, rows.shape[2]))
    for j in range(1, len(rows)):
        difference, share = rows[j] - mean, odds[j] / totals[j]
        vectors[:, :, j - 1] = difference * np.sqrt(share * totals[j - 1] / totals[-1])
        mean = mean + share * difference if j < len(rows) - 1 else mean
    return vectors


class Logit:
    """An experiment's criterion and terms, in a basis where the profiles are well scaled."""

    def __init__(self, experiment: ChoiceExperiment) -> None:
        self.experiment, region = experiment, experiment.region()
        span = Span.of(region.points.sample(len(region.points)).values)
        self.size = len(span.scale)
        self.basis = span.whitener() if span.rank == self.size else np.diag(1 / span.scale)
        self.criterion = experiment.criterion.bind(region).in_basis(self.basis)
        self.made = self.rows(experiment.made)

    @classmethod
    def of(cls, experiment: ChoiceExperiment) -> Self:
        if cls not in experiment.cache:
            experiment.cache[cls] = cls(experiment)
        found: Self = experiment.cache[cls]
        return found

    def rows(self, sets: FloatArray) -> FloatArray:
        """Sets of profiles (N, J, d) → their terms, and any opt-out's."""
        rows = self.experiment.regressors(sets.reshape(-1, sets.shape[2]))
        return self.experiment.offered(rows.reshape(*sets.shape[:2], self.size)) @ self.basis

    def indexed(self, profiles: FloatArray, sets: IndexArray) -> tuple[FloatArray, IndexArray]:
        """The terms of profiles, which are NaN if undefined, and sets of them with any opt-out."""
        rows = self.experiment.offered(self.experiment.regressors(profiles, strict=False))
        if self.experiment.has_opt_out:
            sets = np.concatenate([sets, np.full_like(sets[..., :1], len(profiles))], axis=-1)
        return np.where(np.isfinite(rows), rows, np.nan) @ self.basis, sets

    def coefficients(self, draws: FloatArray) -> FloatArray:
        """Draws of the prior (K, P) → coefficients in the basis (K, m)."""
        stated = self.experiment.worths.coefficients(draws)
        return np.asarray(np.linalg.solve(self.basis, stated.T).T)

    def information(
        self, rows: FloatArray, coefficients: FloatArray, weights: FloatArray | None = None
    ) -> FloatArray:
        """The sum over these sets, or their weighted sum, for each scenario: (K, m, m)."""
        stack, step = np.zeros((len(coefficients), self.size, self.size)), _BATCH // (1 + rows.size)
        for first in range(0, len(stack) if len(rows) else 0, step + 1):
            vectors = set_vectors(rows, coefficients[first : first + step + 1])
            if weights is not None:
                vectors *= np.sqrt(weights)[:, None, None]
            vectors = vectors.reshape(len(vectors), -1, self.size)
            stack[first : first + step + 1] = vectors.mT @ vectors
        return stack

    def values(
        self, rows: FloatArray, coefficients: FloatArray, weights: FloatArray | None = None
    ) -> FloatArray:
        """Of a design with these sets, in each scenario."""
        shares = np.full(len(rows), 1 / len(rows)) if weights is None else weights
        parts = np.array_split(coefficients, 1 + len(coefficients) * self.size**2 // _BATCH)
        stacks = (self.information(rows, part, shares) for part in parts)
        return np.concatenate([*map(self.criterion.values, stacks)])


def sensitivities(
    rows: FloatArray, sets: IndexArray, coefficients: FloatArray, dual: FloatArray
) -> FloatArray:
    """Σ tr(BI) over the scenarios for each set (n, J) of `rows`, where I is its information.

    That is Σ pᵢpⱼ‖xᵢ − xⱼ‖² over its pairs, in the norm of the scenario's B.
    """
    from scipy.spatial.distance import pdist, squareform

    totals, (first, second) = np.zeros(len(sets)), np.triu_indices(sets.shape[1], 1)
    is_paired = len(rows) <= _MOST_PAIRED and len(rows) ** 2 <= 5 * len(sets) * len(first)
    places = np.ascontiguousarray(sets.T)
    for own, root in zip(coefficients, square_root(dual), strict=True):
        utilities, points = rows @ own, rows @ root
        table = squareform(pdist(points, "sqeuclidean")).ravel() if is_paired else None
        for start in range(0, len(sets), _PRICED):
            some = places[:, start : start + _PRICED]
            odds = utilities[some]
            odds = np.exp(odds - odds.max(axis=0))
            total = np.zeros(some.shape[1])
            for i, j in zip(first, second, strict=True):
                if table is None:
                    total += odds[i] * odds[j] * squared_norms(points[some[i]] - points[some[j]])
                else:
                    total += odds[i] * odds[j] * table[some[i] * len(rows) + some[j]]
            totals[start : start + _PRICED] += total / odds.sum(axis=0) ** 2
    return totals
