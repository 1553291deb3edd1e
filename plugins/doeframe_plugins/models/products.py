"""Models whose every column is a product of pieces, each a function of a few factors."""

from abc import abstractmethod
from collections.abc import Collection, Sequence
from typing import Protocol

import numpy as np

from doeframe.core import (
    MOST_MODEL_TERMS,
    BoundModel,
    Factors,
    FloatArray,
    InputError,
    RegressionModel,
    TermDetail,
)

# Elements of the regressors that are multiplied at a time, to stay in the processor's cache.
_TILE = 1 << 16


class Piece(Protocol):
    """A function of some factors. An `Expression` is one. Equal text means equal values."""

    @property
    def factors(self) -> frozenset[int]: ...

    def __call__(self, settings: FloatArray) -> FloatArray: ...

    def degree(self, factors: Collection[int]) -> float: ...


class Structured(RegressionModel):
    """A model that does its work when it is bound."""

    @abstractmethod
    def bind(self, factors: Factors) -> BoundModel: ...

    def terms(self, factors: Factors) -> Sequence[str]:
        return self.bind(factors).terms

    def regressors(self, factors: Factors, settings: FloatArray) -> FloatArray:
        return self.bind(factors)(settings)


class Products(BoundModel):
    """Each distinct piece is computed once, however many columns hold it."""

    def __init__(
        self, factors: Factors, terms: Sequence[str], columns: Sequence[Sequence[Piece]]
    ) -> None:
        super().__init__(factors, terms)
        self._pieces = list({str(piece): piece for column in columns for piece in column}.values())
        numbers = {str(piece): number for number, piece in enumerate(self._pieces, 1)}
        # Row r holds the r-th piece of each column; piece 0 is the constant 1.
        self._layout = np.zeros((max([1, *map(len, columns)]), len(columns)), dtype=np.intp)
        for position, column in enumerate(columns):
            self._layout[: len(column), position] = [numbers[str(piece)] for piece in column]
        self.couplings = {piece.factors for piece in self._pieces}
        self.details = [
            TermDetail(frozenset[int]().union(*(piece.factors for piece in column)))
            for column in columns
        ]

    def __call__(self, settings: FloatArray) -> FloatArray:
        return self.part(range(len(self.factors)), settings)

    def part(self, factors: Collection[int], settings: FloatArray) -> FloatArray:
        values = np.ones((len(self._pieces) + 1, len(settings)))
        for number, piece in enumerate(self._pieces, 1):
            if min(piece.factors, default=0) in factors:  # constants go with the first factor
                values[number] = piece(settings)
        regressors = np.empty((len(settings), len(self.terms)))
        step = _TILE // len(self.terms) + 1
        with np.errstate(all="ignore"):
            for start in range(0, len(settings), step):
                tile = values[:, start : start + step]
                product = tile[self._layout[0]]
                for pieces in self._layout[1:]:
                    product *= tile[pieces]
                regressors[start : start + step] = product.T
        return regressors

    def degree(self, factors: Collection[int]) -> float:
        degrees = np.array([0, *(piece.degree(factors) for piece in self._pieces)])
        return float(degrees[self._layout].sum(axis=0).max())


def require_few(count: int) -> None:
    """Refuse a model as soon as it is known to be too large."""
    if count > MOST_MODEL_TERMS:
        raise InputError(
            f"The model expands to more than {MOST_MODEL_TERMS:,} terms, which is the limit. "
            "Use a lower order, or fewer factors or categories."
        )
