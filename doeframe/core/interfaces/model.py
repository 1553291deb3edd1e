"""The regression-model interface, and the factors and expressions that a model is given."""

import math
import re
from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, ClassVar, Literal

import numpy as np

from doeframe.core.arrays import FloatArray
from doeframe.core.errors import InputError

# A design for more terms needs more runs than an experiment has, and hours of search.
MOST_MODEL_TERMS = 1000

_BARE_NAME = re.compile(r"(?!(?:and|or|not|in)\Z)[^\W\d][\w.]*")


@dataclass(frozen=True, eq=False)
class Factor:
    """Something that an experimenter sets.

    Attributes
    ----------
    low, high : the ends of its interval, in real units.
    levels : the only settings allowed, rising; empty for a continuous factor. The setting of a
        categorical factor is a level number: 0 for its first category.
    step : the distance between the levels, if they were given that way.
    mixture_total : for a component of a mixture, what the components sum to.

    >>> Factor("time", 10, 30).coded(np.array([10.0, 25.0]))
    array([-1. ,  0.5])
    """

    name: str
    low: float
    high: float
    levels: FloatArray = field(default_factory=lambda: np.empty(0))
    categories: tuple[str, ...] = ()
    step: float | None = None
    hard_to_change: bool = False
    mixture_total: float | None = None

    @property
    def kind(self) -> Literal["continuous", "discrete", "categorical"]:
        if self.categories:
            return "categorical"
        return "discrete" if len(self.levels) else "continuous"

    @property
    def symbol(self) -> str:
        """The name as an expression spells it: in backticks unless it is a plain word."""
        return self.name if _BARE_NAME.fullmatch(self.name) else f"`{self.name.replace('`', '``')}`"

    def coded(self, settings: FloatArray) -> FloatArray:
        """Numeric settings on [-1, 1]; those of a mixture component as proportions."""
        if self.mixture_total is not None:
            return settings / self.mixture_total
        if self.low == self.high:  # not 0, so that messages call such a factor constant
            return settings - self.low + 1
        return ((settings - self.low) - (self.high - settings)) / (self.high - self.low)

    def contrast(self, number: int, settings: FloatArray) -> FloatArray:
        """Category `number` (from 1) against those before it, with mean 0 and mean square 1."""
        scale = math.sqrt(len(self.categories) / (number * (number + 1)))
        return scale * np.where(settings == number, number, np.where(settings < number, -1.0, 0.0))


class Expression(ABC):
    """A user's text, parsed. `str` gives text that parses back to it.

    The syntax tree is open to models that give it a meaning of their own, as formulas do.
    """

    @property
    @abstractmethod
    def operator(self) -> str:
        """The root: "number", "factor", "+", "negative", "*", "inverse", ":", "^", "log"..."""

    @property
    @abstractmethod
    def operands(self) -> Sequence["Expression"]:
        """What the operator applies to. a - b is a + negative(b), and a / b is a * inverse(b)."""

    @property
    @abstractmethod
    def factors(self) -> frozenset[int]:
        """The factors that it depends on, by position."""

    @abstractmethod
    def __call__(self, settings: FloatArray) -> FloatArray:
        """Its value at each row of settings, or its limit there; NaN where it has neither."""

    @abstractmethod
    def degree(self, factors: Collection[int]) -> float:
        """Its total degree as a polynomial in these factors; infinite if it is not one."""

    @abstractmethod
    def derivative(self, parameter: str) -> "Expression":
        """The partial derivative in a parameter that it was parsed with, or in a factor."""

    @abstractmethod
    def multiplicands(self) -> Sequence["Expression"]:
        """Expressions with no factor in common whose product it is, in one standard spelling."""

    @abstractmethod
    def error(self, message: str) -> InputError:
        """An error that points at this part of the text."""


class Factors(tuple[Factor, ...], ABC):
    """The factors of an experiment, in order, and the parser of text about them."""

    @abstractmethod
    def parse(
        self, text: str, parameters: Mapping[str, float] | None = None, *, formula: bool = False
    ) -> Expression:
        """Read algebra in the factors and these parameters. Nothing in it is run as code.

        With `formula`, a response and "~" before it are skipped, and the tree may also hold ".",
        `poly` and categorical factors on their own.
        """

    @abstractmethod
    def extended(self, variables: Sequence[str]) -> "Factors":
        """These factors and then further numbers, such as a system's states, as more columns."""

    @abstractmethod
    def compiled(
        self, expressions: Sequence[Expression], moving: Sequence[int]
    ) -> Callable[[FloatArray, FloatArray], Callable[..., list[Any]]]:
        """For many calls in which only the `moving` columns change, as in an integration.

        `compiled(...)(settings, held)(*columns)` gives an array or a number for each expression,
        and takes no limits. A comparison, `floor`, `ceil`, `sign` or `nonzero` that moves with the
        first of those columns alone keeps the value that it has at the settings `held`.
        """


class RegressionModel(ABC):
    """Turns factor settings into regressors. Write `terms` and `regressors`.

    Examples
    --------
    >>> class Wave(RegressionModel):
    ...     name = "wave"
    ...     def terms(self, factors):
    ...         return ["1", "sine", "cosine"]
    ...     def regressors(self, factors, settings):
    ...         angle = np.pi * factors[0].coded(settings[:, 0])
    ...         return np.column_stack([np.ones_like(angle), np.sin(angle), np.cos(angle)])
    """

    name: ClassVar[str]

    @abstractmethod
    def terms(self, factors: Factors) -> Sequence[str]:
        """The name of each of the m columns."""

    @abstractmethod
    def regressors(self, factors: Factors, settings: FloatArray) -> FloatArray:
        """Settings (k, d), in real units with a column for each factor → regressors (k, m).

        Or (k, r, m), if a run adds the sum of r terms ff′ to the information.
        """

    def bind(self, factors: Factors) -> "BoundModel":
        """This model for one set of factors. Override it to declare structure."""
        return _Opaque(self, factors)


@dataclass(frozen=True)
class TermDetail:
    """What is known of one column of a model.

    Attributes
    ----------
    factors : the factors that it reads, by position.
    coded : whether it is a product of factors on [-1, 1] and of contrasts.
    value : in a nonlinear model, the stated value of the parameter that it belongs to.
    """

    factors: frozenset[int]
    coded: bool = False
    value: float | None = None


class BoundModel(ABC):
    """A model that knows its factors. The defaults assume nothing about its structure.

    Attributes
    ----------
    details : a `TermDetail` for each term.
    couplings : sets of factors within which the terms do not factorise.
    formula : text that gives this model again, if it has a formula.
    rank : how many terms ff′ a run adds to the information, as when it measures several things.
    responses : the names of the run sheet's empty columns, if not just `response`.
    known_variance : whether the response has no free error variance, as with counts.
    root_weight : settings (k, d) → the root of each run's weight (k,), if the regressors carry
        one, as a generalized linear model's do. The effect of a block is weighted by it too.
    mean_response : settings (k, d) → (k,), if the regressors can be finite where the mean is
        not. No run is placed there.
    envelope : a model with smaller `couplings` whose regressors are, at every setting in the
        factors' ranges, these times a number of size 1 or more. It gives large grids a bound.
    noise : the error in the regressors as a share of a column, if it is more than rounding.
        Terms that differ by less are redundant.
    costly : the factors, by position, for which each new value takes about a millisecond, as an
        integration does. Fewer values of them are tried.
    """

    formula: str | None = None
    rank: int = 1
    responses: tuple[str, ...] = ()
    known_variance: bool = False
    root_weight: Callable[[FloatArray], FloatArray] | None = None
    mean_response: Callable[[FloatArray], FloatArray] | None = None
    envelope: "BoundModel | None" = None
    noise: float = 0.0
    costly: frozenset[int] = frozenset()

    def __init__(self, factors: Factors, terms: Sequence[str]) -> None:
        self.factors = factors
        self.terms = tuple(terms)
        self.details = [TermDetail(frozenset(range(len(factors))))] * len(self.terms)
        self.couplings: Collection[Collection[int]] = [range(len(factors))]

    @abstractmethod
    def __call__(self, settings: FloatArray) -> FloatArray:
        """Settings (k, d) → regressors (k, m) or (k, `rank`, m), with NaN where undefined."""

    def part(self, factors: Collection[int], settings: FloatArray) -> FloatArray:
        """What these factors contribute to each term, (k, m).

        Over any partition of the factors that splits no coupling, the parts multiply to the
        regressors.
        """
        return self(settings)

    def degree(self, factors: Collection[int]) -> float:
        """The highest total degree of a term in these factors; infinite if not a polynomial."""
        return math.inf

    def fault(self, setting: FloatArray) -> str | None:
        """Why the regressors are undefined at one setting (d,), as the start of a sentence."""
        return None

    def columns(self, term: str) -> list[int]:
        """The columns that a user means by this text: none if it is unknown."""
        wanted = "".join(term.split())
        return [column for column, name in enumerate(self.terms) if "".join(name.split()) == wanted]


class _Opaque(BoundModel):
    def __init__(self, model: RegressionModel, factors: Factors) -> None:
        super().__init__(factors, [str(term) for term in model.terms(factors)])
        self._model = model

    def __call__(self, settings: FloatArray) -> FloatArray:
        regressors = self._model.regressors(self.factors, settings)
        vars(self).setdefault("rank", np.shape(regressors)[1] if np.ndim(regressors) == 3 else 1)
        return regressors

    @cached_property
    def rank(self) -> int:  # type: ignore[override]
        """That of the first regressors that it gives."""
        with np.errstate(all="ignore"):
            self(
                np.array([[f.low if len(f.levels) else (f.low + f.high) / 2 for f in self.factors]])
            )
        return self.rank
