"""Locally optimal designs: the regressors are the gradient of the mean at stated parameters."""

import math
from collections.abc import Callable, Collection, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from doeframe.core import (
    BoundModel,
    Expression,
    Factors,
    FloatArray,
    InputError,
    TermDetail,
    unknown_name,
)
from doeframe_plugins.models.products import Piece, Products, Structured

# Each parameter costs a symbolic derivative for each response.
MOST_PARAMETERS, MOST_RESPONSES = 200, 50


class Nonlinear(Structured):
    """A mean that is nonlinear in its parameters, with errors of a constant or a stated `sd`."""

    name = "nonlinear"

    def __init__(self, mean: str, parameters: Mapping[str, float], sd: str | None = None) -> None:
        self.mean, self.sd = str(mean), sd
        self.parameters = checked_parameters(parameters)

    def bind(self, factors: Factors) -> BoundModel:
        return _observed(factors, checked_responses(self.mean, self.sd, None), self.parameters)


class Responses(Structured):
    """Several independent responses that share parameters, each with its `mean` and `sd`."""

    name = "responses"

    def __init__(self, responses: Mapping[str, Any], parameters: Mapping[str, float]) -> None:
        self.responses = responses
        self.parameters = checked_parameters(parameters)

    def bind(self, factors: Factors) -> BoundModel:
        return _observed(factors, checked_responses(None, None, self.responses), self.parameters)


def checked_responses(mean: object, sd: object, responses: object) -> dict[str, tuple[str, Any]]:
    """The mean and any sd of each response. A lone `mean` has no name."""
    if responses is None and mean is not None:
        return {"": (str(mean), sd)}
    if not isinstance(responses, Mapping) or not responses or (mean, sd) != (None, None):
        raise InputError(
            "Give either a `mean` with any `sd`, or `responses` that each have their own, such as "
            "{yield: {mean: 1 - exp(-k*t), sd: 0.02}, impurity: {mean: q*t}}."
        )
    if len(responses) > MOST_RESPONSES:
        raise InputError(f"There are {len(responses)} responses; the limit is {MOST_RESPONSES}.")
    checked = {}
    for name, given in responses.items():
        own = given if isinstance(given, Mapping) else {"mean": given}
        for key in (key for key in own if key not in ("mean", "sd")):
            raise InputError(f"In the response {name}: {unknown_name('key', key, ['mean', 'sd'])}")
        if own.get("mean") is None or not str(name).strip():
            raise InputError(f"The response {name!r} needs a name and a `mean`.")
        checked[str(name)] = str(own["mean"]), own.get("sd")
    return checked


def checked_parameters(parameters: object) -> dict[str, float]:
    if not isinstance(parameters, Mapping) or not parameters:
        raise InputError("parameters must give a value for each, such as {b0: 0, b1: 1}.")
    if len(parameters) > MOST_PARAMETERS:
        raise InputError(f"There are {len(parameters)} parameters; the limit is {MOST_PARAMETERS}.")
    return {str(name): _number(name, value) for name, value in parameters.items()}


def is_number(value: Any) -> bool:
    with suppress(TypeError, ValueError, OverflowError):
        return not isinstance(value, bool) and math.isfinite(float(value))
    return False


def _number(name: str, value: Any) -> float:
    if is_number(value):
        return float(value)
    prior = " A prior is {uniform: [low, high]} or {values: [...]}." if type(value) is list else ""
    raise InputError(
        f"The parameter {name} needs a number, your best guess at it, not {value!r}.{prior}"
    )


@dataclass(frozen=True)
class InverseSd:
    """1/sd, by which a response's gradient is multiplied. It is NaN unless the sd is positive."""

    sd: Expression
    response: str

    def __str__(self) -> str:
        return f"the precision of {self.sd}"

    @property
    def factors(self) -> frozenset[int]:
        return self.sd.factors

    def __call__(self, settings: FloatArray) -> FloatArray:
        sd = self.sd(settings)
        with np.errstate(over="ignore"):
            return 1 / np.where(sd > 0, sd, np.nan)

    def degree(self, factors: Collection[int]) -> float:
        return 0 if self.factors.isdisjoint(factors) else math.inf


def first_fault(precisions: Sequence[InverseSd], settings: FloatArray) -> str | None:
    for own in precisions:
        if (least := np.min(own.sd(np.atleast_2d(settings)))) <= 0:
            return (
                f"The sd{own.response and ' of '}{own.response} must be above 0, but is {least:g}"
            )
    return None


def _estimated(
    factors: Factors, parameters: Mapping[str, float], texts: Sequence[str], sds: Sequence[Any]
) -> dict[str, float]:
    """The parameters, less those that only an sd uses, which are taken as known."""
    scope = factors.extended(list(parameters))
    in_sds = {j for sd in sds if sd is not None for j in scope.parse(str(sd)).factors}
    known = in_sds and in_sds.difference(*(scope.parse(text).factors for text in texts))
    kept = {n: v for j, (n, v) in enumerate(parameters.items(), len(factors)) if j not in known}
    if not kept:
        raise InputError("The mean has no parameter to estimate.")
    return kept


def _observed(
    factors: Factors, responses: Mapping[str, tuple[str, Any]], parameters: Mapping[str, float]
) -> BoundModel:
    means = [factors.parse(mean, parameters) for mean, _ in responses.values()]
    weights = [
        [] if sd is None else [InverseSd(factors.parse(str(sd), parameters), name)]
        for name, (_, sd) in responses.items()
    ]
    kept = _estimated(factors, parameters, *zip(*responses.values(), strict=True))
    products = gradient(factors, kept, *zip(means, weights, strict=True))
    model = products if "" in responses and not any(weights) else _Weighted(products, weights)
    if "" not in responses:
        model.responses = tuple(responses)
    model.mean_response = finite_mean(means)
    return model


def finite_mean(means: Sequence[Expression]) -> Callable[[FloatArray], FloatArray] | None:
    """For `mean_response`. A polynomial is finite everywhere, so it is left out."""
    doubtful = [mean for mean in means if math.isinf(mean.degree(mean.factors))]
    return partial(_largest, doubtful) if doubtful else None


def _largest(means: Sequence[Expression], settings: FloatArray) -> FloatArray:
    return np.asarray(np.abs([mean(settings) for mean in means]).max(axis=0))


def gradient(
    factors: Factors,
    parameters: Mapping[str, float],
    *responses: tuple[Expression, Sequence[Piece]],
) -> BoundModel:
    """For each function in turn, a column for each parameter: the derivative, times the weights."""
    slopes = {name: [own.derivative(name) for own, _ in responses] for name in parameters}
    for name in parameters:
        if any(factor.name == name for factor in factors):
            raise InputError(f"{name} is both a factor and a parameter. Rename one of them.")
        if all(str(slope) == "0" for slope in slopes[name]):
            raise InputError(
                f"At these values the model does not depend on the parameter {name}. "
                "Remove it, or state other values."
            )
    columns = [
        [*slopes[name][number].multiplicands(), *weights]
        for number, (_, weights) in enumerate(responses)
        for name in parameters
    ]
    model = Products(factors, list(parameters) * len(responses), columns)
    values = zip(model.details, [*parameters.values()] * len(responses), strict=True)
    model.details = [replace(detail, value=value) for detail, value in values]
    return model


class _Weighted(BoundModel):
    """The columns of `gradient` as a row for each response, with any `InverseSd` of each."""

    def __init__(self, products: BoundModel, weights: Sequence[Sequence[InverseSd]]) -> None:
        size = len(products.terms) // len(weights)
        super().__init__(products.factors, products.terms[:size])
        self._products, self._precisions = products, [own for some in weights for own in some]
        self.rank, self.known_variance = len(weights), all(weights)
        self.couplings = products.couplings
        for term in range(size):
            own = products.details[term::size]
            read = frozenset[int]().union(*(detail.factors for detail in own))
            self.details[term] = TermDetail(read, value=own[0].value)
        if self.rank == 1 and self._precisions and self._precisions[0].factors:
            self.root_weight = self._precisions[0]

    def __call__(self, settings: FloatArray) -> FloatArray:
        return self.part(range(len(self.factors)), settings)

    def part(self, factors: Collection[int], settings: FloatArray) -> FloatArray:
        rows = self._products.part(factors, settings)
        return rows if self.rank == 1 else rows.reshape(len(rows), self.rank, len(self.terms))

    def degree(self, factors: Collection[int]) -> float:
        return self._products.degree(factors)

    def fault(self, setting: FloatArray) -> str | None:
        return first_fault(self._precisions, setting)
