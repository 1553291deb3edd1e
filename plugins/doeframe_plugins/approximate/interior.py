"""A primal-dual interior-point method for the weights of a restricted problem.

Notation: w are the weights; each bound on them has a slack and a price, whose product is driven
down to a common target. The objective's own part of Newton's system comes from a `Model`.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from doeframe.core import Clock, FloatArray
from doeframe_plugins.approximate.restricted import Iterate, Restricted

_MOST_STEPS = 100

# Stop after so many steps without a smaller gap: rounding has taken over.
_PATIENCE = 8


class Model(ABC):
    """The objective near the current weights, with any variables of its own.

    Attributes
    ----------
    point : the current iterate.
    products : the slack-times-price products of the model's own inequalities.
    """

    point: Iterate
    products: FloatArray = np.empty(0)

    @abstractmethod
    def curvature(self) -> FloatArray:
        """The negated Hessian in w: a new array, positive semidefinite."""

    @abstractmethod
    def slopes(self, target: float) -> FloatArray:
        """The gradient in w, if the model's own products are to become `target`."""

    @abstractmethod
    def room(self, direction: FloatArray, target: float) -> float:
        """The longest step that the model's own variables allow."""

    @abstractmethod
    def move(self, direction: FloatArray, target: float, length: float, least: float) -> bool:
        """Take the step, unless it would multiply the value by less than `least`."""


class Solved(NamedTuple):
    """The best iterate, and each weight's price: how far from worthwhile a change of it is.

    A positive price pushes the weight to 0, and a negative one to the cap.
    """

    point: Iterate
    prices: FloatArray


def room(values: FloatArray, changes: FloatArray) -> float:
    """The longest step that keeps positive values positive."""
    worst = float((changes / values).min())
    return math.inf if worst >= 0 else -1 / worst


def follow_path(problem: Restricted, model: Model, *, gap: float, clock: Clock) -> Solved:
    """Mehrotra's predictor and corrector, from the model's point, which is strictly inside."""
    capped = problem.cap < problem.mass
    signs = np.array([[1.0], [-1.0]] if capped else [[1.0]])
    edges = np.array([[0.0], [problem.cap]] if capped else [[0.0]])
    point = model.point
    level = float(point.weights @ point.sensitivities) / problem.mass
    prices = np.maximum(signs * (level - point.sensitivities), 0.0)
    prices += min(max(point.gap, gap), 1.0) / problem.mass
    best, waited = Solved(point, (signs * prices).sum(axis=0)), 0
    for _ in range(_MOST_STEPS):
        if best.point.gap <= gap or waited > _PATIENCE or clock.expired:
            break
        slacks = signs * point.weights + edges
        try:
            moved = _step(model, slacks, prices, signs)
        except np.linalg.LinAlgError:
            moved = None
        if moved is None:
            break
        rose = model.point.value > point.value * (1 + gap)
        point, prices = model.point, moved
        if point.gap < best.point.gap:
            best, waited = Solved(point, (signs * prices).sum(axis=0)), 0
        elif not rose:
            waited += 1
    return best


def _step(
    model: Model, slacks: FloatArray, prices: FloatArray, signs: FloatArray
) -> FloatArray | None:
    """Move the model by one Newton step, and return the new prices; None if no step helps."""
    ratios = prices / slacks
    solve = _factorise(model.curvature(), ratios.sum(axis=0))

    def newton(
        target: float, correction: FloatArray | float
    ) -> tuple[FloatArray, FloatArray, float]:
        wanted = (target - correction) / slacks
        direction = solve(model.slopes(target) + (signs * wanted).sum(axis=0))
        moves = signs * direction
        changes = wanted - prices - ratios * moves
        longest = min(room(slacks, moves), room(prices, changes), model.room(direction, target))
        return direction, changes, longest

    direction, changes, longest = newton(0.0, 0.0)
    count = slacks.size + model.products.size
    mean = (float(np.vdot(slacks, prices)) + model.products.sum()) / count
    reach, gap = min(longest, 1.0), model.point.gap
    # The products must not run far ahead of the true gap, or the iterates stick to the boundary.
    target = max(mean * (1 - reach) ** 2, min(mean, gap * min(0.05, gap**0.5) / count), mean * 1e-4)
    attempts = [(reach * signs * direction * changes, 1.0)]
    attempts += [(np.zeros(1), 0.5**halvings) for halvings in range(0, 12, 1)]
    for correction, fraction in attempts:
        direction, changes, longest = newton(target, correction)
        length = fraction * min(1.0, (1 - min(0.05, max(gap, 1e-3))) * longest)
        barrier = target * np.log1p(length * signs * direction / slacks).sum()
        if model.move(direction, target, length, math.exp(-barrier - 1e-12)):
            return prices + length * changes
    return None


def _factorise(matrix: FloatArray, diagonal: FloatArray) -> Callable[[FloatArray], FloatArray]:
    """Solve (matrix + diagonal)·x = b − ν·1 for the x that sums to 0."""
    # A homogeneous objective is flat along w. On the plane Σx = 0, adding 11′ changes nothing.
    matrix += 1.0
    sizes = np.abs(matrix.diagonal())
    for ridge in 10.0 ** np.arange(-15, 4, 2):
        matrix.flat[:: len(matrix) + 1] = sizes * (1 + ridge) + diagonal
        factor, failed = lapack.dpotrf(matrix.T, lower=True, clean=False)
        if not failed:
            break
    else:
        raise np.linalg.LinAlgError("the Hessian is not finite")
    level: FloatArray = lapack.dpotrs(factor, np.ones(len(matrix)), lower=True)[0]
    total = level.sum()

    def solve(slopes: FloatArray) -> FloatArray:
        solved: FloatArray = lapack.dpotrs(factor, slopes - slopes @ level / total, lower=True)[0]
        return solved - level * (solved.sum() / total)

    return solve
