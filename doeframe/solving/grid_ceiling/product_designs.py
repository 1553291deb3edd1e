"""Good approximate designs on a whole grid, for the sake of their duals.

In a product design the axes are independent. A mixture of a few can also make factors leave their
middle levels together, as the optimum of a quadratic does. The ascent starts from even weights, and
its steps keep whatever symmetry the problem has, so none needs to be detected.
"""

import math
from contextlib import suppress
from copy import copy
from typing import NamedTuple

import numpy as np

from doeframe.core import (
    Clock,
    Criterion,
    FloatArray,
    InverseTrace,
    LargestVariance,
    LeastEigenvalue,
    Problem,
    gram,
    square_root,
    squared_norms,
)
from doeframe.core.criteria.nuisance import BesideIntercept
from doeframe.core.linalg import required_root
from doeframe.solving.grid_ceiling.monomials import Centred, sums

# The parts of a mixture start from the best product's weights to these powers, and from a little
# weight on every level.
_POWERS, _EVEN_PART = (0.3, 1.0, 3.0), 0.01

# Where the optimum may be singular, this much of log det M / m keeps the dual in hand.
_BARRIER = 1e-3

# The scale of a free moment, over that at which the height bends by 1. It is near the roots' own.
_UNIT = 0.2

# An ascent has stalled if so many steps have gained less than this.
_STALLED_STEPS, _LEAST_GAIN = 25, 1e-5

# E is climbed as this norm of the eigenvalues of M⁻¹.
_NORM = 100

# G is climbed as the mean variance at so many points of the region, for each term.
_REGION_POINTS = 20


class ProductDesign(NamedTuple):
    """A design, with its M and its dual in the problem's basis.

    `roots` has a row for each part of the mixture: the roots of its weights on each axis's levels,
    and then of its own weight. None of them need sum to 1.
    """

    height: float
    roots: FloatArray
    information: FloatArray
    dual: FloatArray


class _Finished(Exception):
    pass


class Ascent:
    """Quasi-Newton ascent of the criterion over mixtures of product designs.

    Each ascent may take the least number of `steps`, whatever the clock says.
    """

    def __init__(self, centred: Centred, problem: Problem, steps: range) -> None:
        self._steps = steps
        self._centred, monomials = centred, centred.monomials
        self._monomials, self._basis = monomials, problem.basis
        self._fixed, self._share = problem.fixed, problem.share
        self._criterion = smooth_majorant(problem.criterion)
        self._barrier = _BARRIER * (problem.criterion.needed_rank(problem.size) < problem.size)
        self._levels = np.array([len(functions) for functions in monomials.functions])
        self._starts = np.cumsum(self._levels) - self._levels

    def best_product(self, clock: Clock) -> ProductDesign | None:
        """None if even weights have no gradient."""
        return self._climbed(np.ones((1, self._levels.sum() + 1)), clock)

    def best_mixture(self, product: ProductDesign, clock: Clock) -> ProductDesign | None:
        roots = np.abs(product.roots) ** np.array(_POWERS)[:, None]
        roots[:, -1] = 1.0
        return self._climbed(self._loosened(roots), clock)

    def best_relaxed(self, start: ProductDesign, clock: Clock) -> ProductDesign | None:
        """With the cross moments set free, so that their parts of f′Bf vanish at the top.

        They are those in several axes that lie off the diagonal of M, which keeps them finite.
        M need then be no design's.
        """
        centred, monomials = self._centred, self._monomials
        rows, columns = monomials.pairs
        inverse = squared_norms(self._basis, required_root(start.information))
        slope = np.sum(self._basis @ start.dual * self._basis, axis=1)
        slope = slope / np.vdot(start.dual, start.information) + _BARRIER * inverse / len(inverse)
        bends = (
            slope[rows] * inverse[columns] + slope[columns] * inverse[rows]
        ) * monomials.scales**2
        bend, in_products = (
            centred.coefficients(sums(monomials.of_pair, some, len(monomials.keys)), 2)
            for some in (bends, 1.0 * (rows != columns))
        )
        is_free = (centred.keys[:, 1] > 0) & (in_products > 0) & (bend > 0)
        units = np.where(is_free, _UNIT / self._share / np.sqrt(np.where(is_free, bend, 1.0)), 0.0)
        return self._climbed(self._loosened(start.roots), clock, units)

    def _loosened(self, roots: FloatArray) -> FloatArray:
        """With a little weight on every level, since a root of 0 has no slope."""
        even = _EVEN_PART / np.repeat(self._levels, self._levels)
        weights, parts = self._shares(roots[:, :-1] ** 2)[0] + even, roots[:, -1]
        return np.column_stack([np.sqrt(weights), parts / np.linalg.norm(parts)])

    def _climbed(
        self, roots: FloatArray, clock: Clock, units: FloatArray | None = None
    ) -> ProductDesign | None:
        """The highest point met.

        `units` are the step sizes of the centred moments that are free, and 0 for the rest.
        """
        units = np.empty(0) if units is None else units
        free, steps = np.flatnonzero(units), self._steps
        with clock.paused():
            from scipy.optimize import minimize

        best: ProductDesign | None = None
        heights: list[float] = []

        def descent(flat: FloatArray) -> tuple[float, FloatArray]:
            nonlocal best
            if best is not None:
                heights.append(best.height)
                before = heights[-_STALLED_STEPS] if len(heights) >= _STALLED_STEPS else -math.inf
                is_late = len(heights) >= steps.start and clock.expired
                if len(heights) >= steps.stop or best.height - before < _LEAST_GAIN or is_late:
                    raise _Finished
            try:
                shifts = np.zeros(len(units))
                shifts[free] = units[free] * flat[roots.size :]
                moved = self._centred.plain_moments(shifts) if len(free) else 0.0
                found, slopes, by_moment = self._at(
                    flat[: roots.size].reshape(roots.shape).copy(), moved
                )
            except np.linalg.LinAlgError:  # a step too far, which a lower height turns back
                return (0.0 if best is None else 1 - best.height), np.zeros(len(flat))
            if best is None or found.height > best.height:
                best = found
            if len(free):
                slopes = np.append(slopes, (self._centred.coefficients(by_moment) * units)[free])
            return -found.height, -slopes.ravel()

        with clock.interruptible(), suppress(_Finished), np.errstate(all="ignore"):
            minimize(
                descent,
                np.append(roots, np.zeros(len(free))),
                jac=True,
                method="L-BFGS-B",
                options={"ftol": 1e-15, "gtol": 1e-10, "maxcor": 30, "maxls": 8},
            )
        return best

    def _at(
        self, roots: FloatArray, moved: FloatArray | float
    ) -> tuple[ProductDesign, FloatArray, FloatArray]:
        """The design, and the derivatives of its height in the roots and in the moments."""
        monomials, basis = self._monomials, self._basis
        weights, totals = self._shares(roots[:, :-1] ** 2)
        parts = roots[:, -1] ** 2 / np.sum(roots[:, -1] ** 2)
        axes = zip(np.split(weights, self._starts[1:], axis=1), monomials.functions, strict=True)
        means = np.hstack([np.ones((len(roots), 1)), *(own @ table for own, table in axes)])
        slots = means[:, monomials.keys.T]
        moments = slots.prod(axis=1)
        new = basis.T @ monomials.matrix(parts @ moments + moved) @ basis
        information = self._fixed + self._share * (new + new.T) / 2
        root = required_root(information)
        value, dual = self._criterion.value(information), self._criterion.gradient(information)
        if not (value > 0 and np.isfinite(dual).all()):
            raise np.linalg.LinAlgError("the criterion has no gradient here")
        height, slope = math.log(value), dual / np.vdot(dual, information)
        if self._barrier:
            height -= 2 * self._barrier * float(np.log(root.diagonal()).mean())
            slope = slope + self._barrier / len(root) * gram(root.T)

        coefficients = self._share * monomials.coefficients(basis @ slope @ basis.T)
        by_mean = np.zeros_like(means)
        for slot, keys in enumerate(monomials.keys.T):
            others = np.delete(slots, slot, axis=1).prod(axis=1) * coefficients
            by_mean += [sums(keys, some, means.shape[1]) for some in others]
        owns = np.split(by_mean * parts[:, None], monomials.firsts, axis=1)[1:-1]
        by_weight = np.hstack([own @ f.T for own, f in zip(owns, monomials.functions, strict=True)])
        by_weight -= self._totals(by_weight * weights)
        by_part = moments @ coefficients
        by_part = (by_part - parts @ by_part) / np.sum(roots[:, -1] ** 2)
        slopes = 2 * roots * np.column_stack([by_weight / totals, by_part])
        return ProductDesign(height, roots, information, dual), slopes, coefficients

    def _shares(self, weights: FloatArray) -> tuple[FloatArray, FloatArray]:
        totals = self._totals(weights)
        return weights / totals, totals

    def _totals(self, values: FloatArray) -> FloatArray:
        """At each level, the sum over its axis."""
        return np.repeat(np.add.reduceat(values, self._starts, axis=1), self._levels, axis=1)


def smooth_majorant(criterion: Criterion) -> Criterion:
    """For E and G, a criterion without their kinks whose gradients are duals of theirs."""
    if isinstance(criterion, BesideIntercept):
        criterion = copy(criterion)
        criterion.inner = smooth_majorant(criterion.inner)
    if isinstance(criterion, LeastEigenvalue):
        return _SoftLeastEigenvalue(criterion.basis)
    if isinstance(criterion, LargestVariance):
        size = criterion.basis.shape[1]
        rows = criterion.region.points.sample(_REGION_POINTS * size).values @ criterion.basis
        return InverseTrace(square_root(gram(rows) / len(rows)), size)
    return criterion


class _SoftLeastEigenvalue(Criterion):
    """The reciprocal of a norm of the eigenvalues of C = TM⁻¹T′, where T is `basis`.

    `gradient` gives a multiple of its gradient: that of 1 / tr(WC), where W is a power of C scaled
    to trace 1. tr(WC) is at most C's largest eigenvalue, so this is a dual of E.
    """

    name = "soft-least-eigenvalue"

    def __init__(self, basis: FloatArray) -> None:
        self._basis = basis

    def value(self, information: FloatArray) -> float:
        variances = np.linalg.eigvalsh(gram(self._basis @ required_root(information)))
        return float(1 / variances[-1] / np.linalg.norm(variances / variances[-1], _NORM))

    def gradient(self, information: FloatArray) -> FloatArray:
        root = required_root(information)
        variances, vectors = np.linalg.eigh(gram(self._basis @ root))
        variances = np.maximum(variances, 0.0)
        weights = (variances / variances[-1]) ** (_NORM - 1)
        weights *= variances / weights.sum()
        return gram((root @ vectors).T, weights) / float(weights.sum()) ** 2
