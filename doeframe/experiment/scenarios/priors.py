"""A prior on a model's parameters, and the points that integrate over it."""

import itertools
import math
from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple, Self

import numpy as np
from scipy import special

from doeframe.core import FloatArray
from doeframe.experiment.spec.entry import Entry
from doeframe.experiment.spec.named_tables import open_table

MOST_DRAWS = 20_000

# Each fineness has more points than the one before, and checks it.
FINENESSES = 4

# At each fineness: Gauss's points for each of one, two or three parameters; and Sobol's in all.
_GAUSS = {1: (24, 48, 96, 192), 2: (12, 18, 28, 44), 3: (6, 8, 12, 16)}
_SOBOL = (256, 1024, 4096, 8192)

# For the worst case: even points from end to end. Each grid holds the one before.
_EVEN = {1: (33, 65, 129, 257), 2: (5, 9, 17, 17), 3: (3, 5, 7, 7)}
_MOST_CORNERS = 256

# A product of more points than this at the first fineness gives way to Sobol's.
_MOST_PRODUCT = 1000

# Where points must be few, the search takes so many of a table's draws.
_FEW_DRAWS = 40

# Gauss's points with less weight lie more than five standard deviations out.
_LEAST_WEIGHT = 1e-8

# The quantiles that count as low and high, where a prior states no ends.
_TAILS = (0.05, 0.95)

_KINDS = ("normal", "lognormal", "uniform", "values")
_EXAMPLE = "{normal: [1, 0.2]}, {lognormal: [0, 0.5]}, {uniform: [10, 50]} or {values: [10, 25]}"


class Draws(NamedTuple):
    """Values (K, P) of the parameters that vary, and weights that sum to 1."""

    points: FloatArray
    weights: FloatArray


class Prior(ABC):
    """Of the parameters `names`. It `is_finite` if the last fineness has all its points."""

    names: tuple[str, ...]
    is_finite: bool

    @abstractmethod
    def draws(self, fineness: int, *, worst: bool, few: bool = False) -> Draws:
        """Points that do not depend on any seed. For the `worst` case they reach the ends.

        They are `few` where each takes an integration at every setting that is tried.
        """

    @abstractmethod
    def quantiles(self, share: float) -> FloatArray:
        """Each parameter's value with this share of its prior below it."""

    @abstractmethod
    def extremes(self, place: int, centre: FloatArray) -> list[FloatArray]:
        """Two typical draws, in which this parameter is low and high."""


@dataclass(frozen=True)
class Margin:
    """The prior of one parameter."""

    kind: str
    numbers: FloatArray

    @classmethod
    def read(cls, entry: Entry) -> Self:
        given = entry.mapping(_KINDS, like=_EXAMPLE)
        if len(given) != 1:
            raise entry.error(f"Give one prior, as in {_EXAMPLE}.")
        [(kind, own)] = given.items()
        numbers = np.array([item.number() for item in own.items(like="[1, 2]")])
        if kind == "values":
            if len(numbers) > _MOST_PRODUCT:
                raise own.error(f"The limit is {_MOST_PRODUCT:,} values. Give a table of draws.")
            return cls(kind, np.sort(numbers))
        if kind == "uniform" and not (len(numbers) == 2 and numbers[0] < numbers[1]):
            raise own.error("Give the low end, and then a higher one.")
        if kind != "uniform" and not (len(numbers) == 2 and numbers[1] > 0):
            what = "the mean" if kind == "normal" else "the mean of the logarithm"
            raise own.error(f"Give {what}, and then its standard deviation, which is above 0.")
        if kind == "lognormal" and abs(numbers[0]) + 6 * numbers[1] > 300:
            raise own.error("These are the mean and the standard deviation of the logarithm.")
        return cls(kind, numbers)

    def quantiles(self, shares: FloatArray) -> FloatArray:
        if self.kind == "values":
            count = len(self.numbers)
            return self.numbers[np.minimum(shares * count, count - 1).astype(np.intp)]
        return self._scaled(shares if self.kind == "uniform" else special.ndtri(shares))

    def rule(self, count: int, *, worst: bool) -> tuple[FloatArray, FloatArray]:
        """So many points with their weights, or all the values."""
        if self.kind == "values" or worst:
            is_list = self.kind == "values"
            points = self.numbers if is_list else self._scaled(np.linspace(0, 1, count))
            return points, np.full(len(points), 1 / len(points))
        if self.kind == "uniform":
            points, weights = special.roots_sh_legendre(count)
        else:
            points, weights = special.roots_hermitenorm(count)
        return self._scaled(points), weights / weights.sum()

    def _scaled(self, standard: FloatArray) -> FloatArray:
        first, second = self.numbers
        values: FloatArray = first + standard * (second - first * (self.kind == "uniform"))
        return np.exp(values) if self.kind == "lognormal" else values


class Independent(Prior):
    """A margin for each parameter."""

    def __init__(self, margins: Mapping[str, Margin]) -> None:
        self.names, self.margins = tuple(margins), tuple(margins.values())
        lists = [len(margin.numbers) for margin in self.margins if margin.kind == "values"]
        self._combinations, self._continuous = math.prod(lists), len(margins) - len(lists)
        self.is_finite = not self._continuous and self._combinations <= _MOST_PRODUCT

    def quantiles(self, share: float) -> FloatArray:
        return np.array([margin.quantiles(np.array([share]))[0] for margin in self.margins])

    def extremes(self, place: int, centre: FloatArray) -> list[FloatArray]:
        ends = _TAILS if "normal" in self.margins[place].kind else (0.0, 1.0)
        return [np.where(np.arange(len(centre)) == place, self.quantiles(e), centre) for e in ends]

    def draws(self, fineness: int, *, worst: bool, few: bool = False) -> Draws:
        counts = (_EVEN if worst else _GAUSS).get(self._continuous or 1)
        if counts and counts[0] ** self._continuous * self._combinations <= _MOST_PRODUCT:
            each = (counts[fineness] + few) // (1 + few)
            rules = [margin.rule(each, worst=worst) for margin in self.margins]
            points = np.array([*itertools.product(*(points for points, _ in rules))])
            weights = np.prod([*itertools.product(*(weights for _, weights in rules))], axis=1)
            kept = weights > _LEAST_WEIGHT
            return Draws(points[kept], weights[kept] / weights[kept].sum())
        from scipy.stats import qmc

        count = _SOBOL[fineness] // (8 if worst or few else 1)
        shares = qmc.Sobol(len(self.names), rng=0).random(count).clip(1e-8, 1 - 1e-8)
        if worst:
            many = qmc.Sobol(len(self.names), rng=0).random(_MOST_CORNERS)
            shares = np.vstack([np.unique(many.round(), axis=0), shares])
        columns = zip(self.margins, shares.T, strict=True)
        points = np.column_stack([margin.quantiles(own) for margin, own in columns])
        return Draws(points, np.full(len(points), 1 / len(points)))


class Sampled(Prior):
    """A table of draws. Of a long one, the first finenesses take an even part."""

    is_finite = True

    def __init__(self, entry: Entry, folder: Path) -> None:
        table, self.path = open_table(entry, folder)
        if not 0 < len(table) <= MOST_DRAWS:
            raise entry.error(f"A table has from 1 to {MOST_DRAWS:,} draws, not {len(table):,}.")
        weight = table.find("weight")
        self.names = tuple(name for name in table.choose(None) if name != weight)
        with entry.blamed():
            self._table, self._weight = table, weight
            self.weights = np.ones(len(table)) if weight is None else table.numbers(weight)
        if self.weights.min() < 0 or self.weights.max() == 0:
            raise entry.error("The weights must be 0 or more, and not all 0.")

    def keep(self, names: list[str]) -> None:
        """Read these columns, which are the model's parameters."""
        used, self.names = self.weights > 0, tuple(names)
        self._points = np.column_stack([self._table.numbers(name) for name in names])[used]
        self.weights = self.weights[used]

    def saved(self) -> list[dict[str, Any]]:
        """The rows, for a spec."""
        rows = [dict(zip(self.names, row, strict=True)) for row in self._points.tolist()]
        if self._weight is None:
            return rows
        return [row | {"weight": w} for row, w in zip(rows, self.weights.tolist(), strict=True)]

    def quantiles(self, share: float) -> FloatArray:
        found = np.quantile(
            self._points, share, axis=0, weights=self.weights, method="inverted_cdf"
        )
        return np.asarray(found)

    def extremes(self, place: int, centre: FloatArray) -> list[FloatArray]:
        column = self._points[:, place]
        return [self._points[np.argmax(column == self.quantiles(end)[place])] for end in _TAILS]

    def draws(self, fineness: int, *, worst: bool, few: bool = False) -> Draws:
        weights, count = self.weights / self.weights.sum(), len(self.weights)
        most = _FEW_DRAWS if few else _MOST_PRODUCT
        if count <= most or fineness > 0 or worst:
            return Draws(self._points, weights)
        # Shuffled, since a chain may be sorted; then taken at even steps of the weight.
        order = np.random.default_rng(0).permutation(count)
        steps = (np.arange(most) + 0.5) / most
        rows, times = np.unique(
            order[np.searchsorted(np.cumsum(weights[order]), steps)], return_counts=True
        )
        return Draws(self._points[rows], times / most)
