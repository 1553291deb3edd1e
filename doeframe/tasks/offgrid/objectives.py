"""What is maximised over settings: a design's value, or the sensitivity of single points."""

from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np

from doeframe.core import FloatArray, Grouping, Problem, design_information, square_root


class Slope(NamedTuple):
    """An objective's value and its derivatives in each regressor, shape (k, m)."""

    value: float
    gradient: FloatArray


class Objective(Protocol):
    """A function of regressors (k, m) in the basis of `problem`."""

    @property
    def problem(self) -> Problem: ...

    def slope(self, rows: FloatArray) -> Slope | None:
        """None where the function is not defined."""

    def metric(self, rows: FloatArray) -> tuple[FloatArray, FloatArray]:
        """Shares s and a matrix R: moving row i by u bends the function by about sᵢ‖u′R‖²."""


@dataclass(frozen=True)
class DesignValue:
    """The logarithm of the value of new runs: with `weights`, or in the order of their groups."""

    problem: Problem
    weights: FloatArray | None = None
    grouping: Grouping | None = None

    def value(self, rows: FloatArray) -> float:
        """The value itself."""
        return self.problem.criterion.value(self._information(rows))

    def slope(self, rows: FloatArray) -> Slope | None:
        information = self._information(rows)
        value = self.problem.criterion.value(information)
        if not value > 0:
            return None
        dual = self.problem.criterion.gradient(information) / value
        return Slope(np.log(value), 2 * self._shares(rows)[:, None] * self._kept(rows) @ dual)

    def metric(self, rows: FloatArray) -> tuple[FloatArray, FloatArray]:
        dual = self.problem.criterion.gradient(self._information(rows)) / self.value(rows)
        return self._shares(rows), square_root(dual)

    def _information(self, rows: FloatArray) -> FloatArray:
        if self.grouping is None:
            return self.problem.information(rows, self.weights)
        return design_information(self.problem, self.grouping, rows)

    def _shares(self, rows: FloatArray) -> FloatArray:
        weights = np.full(len(rows), 1 / len(rows)) if self.weights is None else self.weights
        return self.problem.share * weights

    def _kept(self, rows: FloatArray) -> FloatArray:
        """V⁻¹X: each row less the part of its group's mean that the group effect takes."""
        if self.grouping is None:
            return rows
        sizes, ratio = np.array(self.grouping.sizes), self.grouping.variance_ratio
        taken = 1 / sizes if ratio is None else ratio / (1 + ratio * sizes)
        sums = np.add.reduceat(rows, np.cumsum(sizes) - sizes)
        return rows - np.repeat(sums * taken[:, None], sizes, axis=0)


@dataclass(frozen=True)
class Sensitivity:
    """Σ ‖f′root‖² over the rows. Each row climbs to a peak of its own."""

    problem: Problem
    root: FloatArray

    def slope(self, rows: FloatArray) -> Slope:
        images = rows @ self.root
        return Slope(float(np.vdot(images, images)), 2 * images @ self.root.T)

    def metric(self, rows: FloatArray) -> tuple[FloatArray, FloatArray]:
        return np.ones(len(rows)), self.root
