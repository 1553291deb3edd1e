"""From a spec's `model` to a checked function of the settings."""

import re
from collections.abc import Collection, Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from doeframe.core import (
    MOST_MODEL_TERMS,
    BoundModel,
    Factor,
    FloatArray,
    InputError,
    PluginError,
    RegressionModel,
    TermDetail,
    listed,
    unknown_name,
)
from doeframe.core.runtime.clock import checkpoint
from doeframe.experiment.settings import describe_setting
from doeframe.expressions.scope import Scope
from doeframe.registry import components, name_of, resolve

# A model given as a mapping needs no name if it has one of these keys.
_IMPLIED_NAMES = {key: key for key in ("formula", "terms", "rates", "responses")}
_IMPLIED_NAMES |= {"mean": "nonlinear", "predictor": "glm"}
_COMPANIONS = ("parameters", "family", "link", "sd", "initial", "time")

# The most regressors of one run, in all its measurements.
MOST_WIDTH = 20_000


def table_model(model: object, factors: Sequence[Factor]) -> "CheckedModel":
    """A model of a table's columns, which can be pickled and applied a block at a time.

    >>> model = table_model("x + x^2", [Factor("x", 0, 10), Factor("y", 0, 1)])
    >>> model.terms, model.used, model(np.array([[10.0, 0.5]]))
    (('1', 'x', 'x^2'), (0,), array([[1., 1., 1.]]))
    """
    scope = factors if isinstance(factors, Scope) else Scope(factors)
    component = resolve(RegressionModel, model_request(model, [f.name for f in factors]))
    bound = component.bind(scope)
    if not 0 < len(bound.terms) <= MOST_MODEL_TERMS:
        raise InputError(
            f"The model has {len(bound.terms):,} terms. It needs from 1 to {MOST_MODEL_TERMS:,}."
        )
    return CheckedModel(bound, name_of(component))


def is_keyword(model: object) -> bool:
    known = (component.name.casefold() for component in components(RegressionModel))
    return isinstance(model, str) and model.strip().casefold() in known


def model_request(model: Any, names: Collection[str]) -> Any:
    """What to ask the registry for, given any of the forms that `model` takes."""
    if isinstance(model, list | tuple):
        model = {"terms": model}
    if isinstance(model, Mapping) and "name" not in model:
        for key, name in _IMPLIED_NAMES.items():
            if key in model:
                return {"name": name, **model}
        others = [key for key in model if key not in _COMPANIONS]
        keys = [*_IMPLIED_NAMES, "utility", "name"]
        raise InputError(
            unknown_name("key", others[0], keys) if others else f"Give {listed(keys, last='or')}."
        )
    if not isinstance(model, str | int) or (is_keyword(model) and model not in names):
        return model
    text = str(model).strip()
    words = re.split(r"[- ]", text)
    if all(word.isidentifier() and word not in names for word in words) and text not in names:
        known = [component.name for component in components(RegressionModel)]
        keywords = [name for name in known if name not in _IMPLIED_NAMES.values()]
        raise InputError(
            f"{unknown_name('model', text, keywords)} Or write a formula in {listed(names)}."
        )
    return {"name": "formula", "formula": text}


class CheckedModel(BoundModel):
    """A plugin's model, held to its interface, and without any columns that were left out.

    Its regressors have a row for each setting, with the `rank` vectors of a run side by side.
    """

    def __init__(self, model: BoundModel, name: str, left_out: Collection[int] = ()) -> None:
        self._model, self._name, self._left_out = model, name, left_out
        self._kept = [column for column in range(len(model.terms)) if column not in left_out]
        super().__init__(model.factors, [model.terms[column] for column in self._kept])
        self.details = [model.details[column] for column in self._kept]
        whole = [range(len(model.factors))]
        self.couplings = model.couplings if model.couplings == whole or self.rank == 1 else whole
        self.formula, self.noise, self.costly = model.formula, model.noise, model.costly
        self.known_variance, self.responses = model.known_variance, tuple(model.responses)
        self.root_weight, self.mean_response = model.root_weight, model.mean_response

    @cached_property
    def rank(self) -> int:  # type: ignore[override]
        if self._model.rank < 1 or self._model.rank * len(self.terms) > MOST_WIDTH:
            raise InputError(
                f"A run gives {self._model.rank:,} measurements on {len(self.terms):,} terms. "
                f"Their product must be from 1 to {MOST_WIDTH:,}."
            )
        return self._model.rank

    def checked_envelope(self) -> "CheckedModel | None":
        """The model's `envelope`, with the same columns."""
        envelope = self._model.envelope
        return None if envelope is None else CheckedModel(envelope, self._name, self._left_out)

    @property
    def used(self) -> tuple[int, ...]:
        """The positions of the factors that it reads."""
        return tuple(sorted(set().union(*(detail.factors for detail in self.details))))

    @property
    def is_additive(self) -> bool:
        """Whether no term reads two factors."""
        return all(len(detail.factors) <= 1 for detail in self.details)

    def __call__(self, settings: FloatArray) -> FloatArray:
        """The regressors, or an error that names a term and a setting where it is undefined."""
        regressors = self.unchecked(settings)
        if not np.isfinite(regressors).all():
            row, column = np.argwhere(~np.isfinite(regressors))[0]
            raise self.undefined(column, settings[row])
        return regressors

    def vectors(self, settings: FloatArray) -> FloatArray:
        """The regressors with a row for each vector, shape (k·rank, m)."""
        return self(settings).reshape(-1, len(self.terms))

    def undefined(self, column: int, setting: FloatArray) -> InputError:
        column %= len(self.terms)
        place = describe_setting(setting, self.factors, sorted(self.details[column].factors))
        fault = self.fault(setting) or f"The term {self.terms[column]} is undefined or infinite"
        return InputError(
            f"{fault} at {place or 'any setting'}. "
            "Keep that setting out with the range or a constraint, or change the model."
        )

    def fault(self, setting: FloatArray) -> str | None:
        return self._model.fault(setting)

    def unchecked(self, settings: FloatArray) -> FloatArray:
        """The regressors, which are not finite where they are undefined."""
        checkpoint()
        settings = np.asarray(settings, dtype=float).view()
        settings.flags.writeable = False
        with np.errstate(all="ignore"):
            regressors = np.asarray(self._model(settings), dtype=float)
        count, size = len(settings), len(self._model.terms)
        expected = (count, size) if self.rank == 1 else (count, self.rank, size)
        if regressors.shape not in (expected, (count, self.rank, size)):
            raise PluginError(
                f"The model {self._name!r} returned regressors of shape {regressors.shape}, not "
                f"{expected}: a row for each setting and a column for each term."
            )
        return self._select(regressors).reshape(count, self.rank * len(self.terms))

    def root_weights(self, settings: FloatArray) -> FloatArray:
        """The multiple of a group's effect that enters each run."""
        return np.ones(len(settings)) if self.root_weight is None else self.root_weight(settings)

    def has_mean(self, settings: FloatArray) -> NDArray[np.bool_]:
        """False where the regressors are finite and the mean is not, as log(x) + a is at 0."""
        finite = np.ones(len(settings), dtype=bool)
        if (
            self.mean_response is not None
            and not (finite := np.isfinite(self.mean_response(settings))).all()
        ):
            finite[~finite] = ~np.isfinite(self.unchecked(settings[~finite])).all(axis=1)
        return finite

    def part(self, factors: Collection[int], settings: FloatArray) -> FloatArray:
        if len(factors) == len(self.factors):
            return self.unchecked(settings)
        return self._select(self._model.part(factors, settings))

    def degree(self, factors: Collection[int]) -> float:
        return self._model.degree(factors)

    def columns(self, term: str) -> list[int]:
        wanted = self._model.columns(term)
        return [position for position, column in enumerate(self._kept) if column in wanted]

    def without(self, columns: Collection[int]) -> "CheckedModel":
        return CheckedModel(
            self._model, self._name, {*self._left_out, *(self._kept[c] for c in columns)}
        )

    def with_intercept(self) -> "CheckedModel":
        """The model with the column that was left out, or else with an intercept at its end."""
        return CheckedModel(self._model if self._left_out else _WithIntercept(self), self._name)

    def _select(self, columns: FloatArray) -> FloatArray:
        return columns if columns.shape[-1] == len(self._kept) else columns[..., self._kept]


class _WithIntercept(BoundModel):
    def __init__(self, model: CheckedModel) -> None:
        super().__init__(model.factors, [*model.terms, "the level of the groups"])
        self._model, self.noise, self.costly = model, model.noise, model.costly
        self.root_weight, self.mean_response = model.root_weight, model.mean_response
        self.details[:-1] = model.details
        if model.root_weight is None:
            self.details[-1], self.couplings = TermDetail(frozenset()), model.couplings

    def __call__(self, settings: FloatArray) -> FloatArray:
        return self.part(range(len(self.factors)), settings)

    def part(self, factors: Collection[int], settings: FloatArray) -> FloatArray:
        model = self._model
        return np.column_stack([model.part(factors, settings), model.root_weights(settings)])

    def degree(self, factors: Collection[int]) -> float:
        return self._model.degree(factors)
