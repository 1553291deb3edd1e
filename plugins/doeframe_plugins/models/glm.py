"""Generalized linear models: the predictor's gradient, times |dμ/dη| / √Var(μ)."""

import math
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass
from functools import reduce

import numpy as np

from doeframe.core import BoundModel, Expression, Factors, FloatArray, InputError, unknown_name
from doeframe_plugins.models.nonlinear import checked_parameters, finite_mean, gradient
from doeframe_plugins.models.products import Structured


def _logit(predictor: FloatArray) -> FloatArray:
    tail = -np.abs(predictor)
    return np.asarray(tail - 2 * np.log1p(np.exp(tail)))


def _probit(predictor: FloatArray) -> FloatArray:
    from scipy.special import log_ndtr

    predictor = np.clip(predictor, -100, 100)  # the weight is zero long before
    tails: FloatArray = log_ndtr(predictor) + log_ndtr(-predictor)
    return -(predictor**2) - math.log(2 * math.pi) - tails


def _cloglog(predictor: FloatArray) -> FloatArray:
    # The weight is t² / (eᵗ − 1) with t = exp(η); (1 − e⁻ᵗ) / t is 1 to rounding below the clip.
    rate = np.exp(np.clip(predictor, -50, 700))
    return predictor - rate - np.log(-np.expm1(-rate) / rate)


# The logarithm of the weight (dμ/dη)² / Var(μ), by family and link. The first link is the default.
_LOG_WEIGHTS: dict[str, dict[str, Callable[[FloatArray], FloatArray]]] = {
    "binomial": {"logit": _logit, "probit": _probit, "cloglog": _cloglog},
    "poisson": {
        "log": np.positive,
        "identity": lambda predictor: -np.log(predictor),
        "sqrt": lambda predictor: np.where(predictor >= 0, math.log(4), np.nan),
    },
    "gamma": {
        "inverse": lambda predictor: -2 * np.log(predictor),
        "log": np.zeros_like,
        "identity": lambda predictor: -2 * np.log(predictor),
    },
}


# The predictor at which each link's weight is greatest. It falls away on both sides.
_PEAKS = {"cloglog": 0.46601, "log": math.inf}

# The greatest weight is raised by this much, for rounding and for the digits of its place.
_MARGIN = 1e-8


class GeneralizedLinear(Structured):
    """A binomial, Poisson or gamma response, at stated parameters of its predictor."""

    name = "glm"

    def __init__(
        self, predictor: str, parameters: Mapping[str, float], family: str, link: str | None = None
    ) -> None:
        self.predictor = str(predictor)
        self.parameters = checked_parameters(parameters)
        self.family = str(family).lower()
        if self.family not in _LOG_WEIGHTS:
            raise InputError(unknown_name("family", family, _LOG_WEIGHTS))
        links = _LOG_WEIGHTS[self.family]
        self.link = next(iter(links)) if link is None else str(link).lower()
        if self.link not in links:
            raise InputError(unknown_name(f"{self.family} link", link, links))

    def bind(self, factors: Factors) -> BoundModel:
        predictor = factors.parse(self.predictor, self.parameters)
        constant = _LOG_WEIGHTS[self.family][self.link] is np.zeros_like
        weights = [] if constant else [_RootWeight(predictor, self.family, self.link)]
        model = gradient(factors, self.parameters, (predictor, weights))
        if not weights:  # a weight is undefined wherever the predictor is
            model.mean_response = finite_mean([predictor])
        model.root_weight = weights[0] if weights else None
        if weights and math.isfinite(largest := weights[0].largest(factors)):
            constant_weight = factors.parse(repr(largest))
            model.envelope = gradient(factors, self.parameters, (predictor, [constant_weight]))
        model.known_variance = self.family != "gamma"
        return model


@dataclass(frozen=True)
class _RootWeight:
    predictor: Expression
    family: str
    link: str

    def __str__(self) -> str:
        return "the weight"

    @property
    def factors(self) -> frozenset[int]:
        return self.predictor.factors

    def __call__(self, settings: FloatArray) -> FloatArray:
        with np.errstate(all="ignore"):
            return np.exp(_LOG_WEIGHTS[self.family][self.link](self.predictor(settings)) / 2)

    def degree(self, factors: Collection[int]) -> float:
        return 0 if self.factors.isdisjoint(factors) else math.inf

    def largest(self, factors: Factors) -> float:
        """No setting in the factors' ranges has more. It is not finite if no bound is known."""
        with np.errstate(all="ignore"):
            peak = np.clip([_PEAKS.get(self.link, 0.0)], *_interval(self.predictor, factors))
            return float(np.exp(_LOG_WEIGHTS[self.family][self.link](peak)[0] / 2 + _MARGIN))


def _interval(expression: Expression, factors: Factors) -> tuple[float, float]:
    """An interval that holds all its values in the factors' ranges."""
    operator, operands = expression.operator, expression.operands
    if not expression.factors:
        value = float(expression(np.zeros((1, len(factors))))[0])
        return value, value
    if operator == "factor":
        factor = factors[min(expression.factors)]
        return factor.low, factor.high
    if operator in ("is", "<", "<=", ">", ">=", "==", "!="):
        return 0.0, 1.0
    ends = np.array([_interval(operand, factors) for operand in operands])
    if not np.isfinite(ends).all():
        return -math.inf, math.inf
    if operator in ("+", "negative"):
        values = ends.sum(axis=0) * (1 if operator == "+" else -1)
    elif operator == "*":
        values = reduce(lambda a, b: np.sort(np.outer(a, b), axis=None)[[0, -1]], ends)
    elif operator == "^" and ends[1, 0] == ends[1, 1] > 0:
        values = np.append(ends[0], np.clip(0, *ends[0])) ** ends[1, 0]
    else:
        return -math.inf, math.inf
    return (values.min(), values.max()) if np.isfinite(values).all() else (-math.inf, math.inf)
