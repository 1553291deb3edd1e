"""Responses that follow from ordinary differential equations."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from doeframe.core import (
    BoundModel,
    Expression,
    Factor,
    Factors,
    FloatArray,
    InputError,
    TermDetail,
    listed,
    unknown_name,
)
from doeframe_plugins.models.nonlinear import (
    InverseSd,
    checked_parameters,
    checked_responses,
    first_fault,
    is_number,
)
from doeframe_plugins.models.products import Structured

# Each state costs a derivative of every rate; the states times the parameters are all integrated.
MOST_STATES = 50

# Each time of a list adds to the rank of a run.
MOST_MEASUREMENTS = 200

# The integration's errors stay below this share of a column.
_NOISE = 1e-8

# The integration's error may be this share of a response's sd, at most.
_FAINTEST = 1e-4


class Rates(Structured):
    """Differential equations from time 0, and responses that are functions of their states."""

    name = "rates"

    def __init__(
        self,
        rates: Mapping[str, str],
        parameters: Mapping[str, float],
        time: str | Sequence[float] | None = None,
        initial: Mapping[str, str] | None = None,
        mean: str | None = None,
        sd: str | None = None,
        responses: Mapping[str, Any] | None = None,
    ) -> None:
        self.rates = _by_state(rates, "rates", "{A: -k1*A, B: k1*A - k2*B}")
        if len(self.rates) > MOST_STATES:
            raise InputError(f"There are {len(self.rates)} states; the limit is {MOST_STATES}.")
        self.initial = _by_state(initial, "initial", "{A: dose}") if initial else {}
        for state in self.initial.keys() - self.rates.keys():
            raise InputError(f"Under `initial`: {unknown_name('state', state, self.rates)}")
        self.parameters, self.time = checked_parameters(parameters), _checked_time(time)
        self.mean, self.sd, self.responses = mean, sd, responses
        count = len(checked_responses(mean, sd, responses))
        if isinstance(self.time, list) and count * len(self.time) > MOST_MEASUREMENTS:
            raise InputError(
                f"A run has {count * len(self.time):,} measurements; the limit is "
                f"{MOST_MEASUREMENTS}."
            )

    def bind(self, factors: Factors) -> BoundModel:
        return _Integrated(self, factors)


def _by_state(given: object, key: str, example: str) -> dict[str, str]:
    if not isinstance(given, Mapping) or not given or None in given.values():
        raise InputError(f"`{key}` must give an expression for each state, such as {example}.")
    return {str(state): str(text) for state, text in given.items()}


def _checked_time(time: Any) -> str | list[float]:
    if isinstance(time, str):
        return time
    times = list(time) if isinstance(time, list | tuple | np.ndarray) else [time]
    if not times or not all(map(is_number, times)) or min(map(float, times)) < 0:
        raise InputError(
            "`time` must name the factor that is the time of measurement, or list the times from 0 "
            "on at which every run is measured, such as [1, 2, 4]."
        )
    return [float(own) for own in times]


def _clock(model: Rates, factors: Factors) -> Factor:
    """The time factor, or one that stands for the list. No two things may share a name."""
    names = {factor.name: factor for factor in factors}
    kinds = {"a factor": [*names], "a parameter": [*model.parameters], "a state": [*model.rates]}
    if isinstance(model.time, list):
        clock, kinds["the clock, when `time` is a list,"] = Factor("t", 0, max(model.time)), ["t"]
    elif model.time not in names:
        shown = [name for name in names if name.isprintable()]
        raise InputError(f"Under `time`: {unknown_name('factor', model.time, shown)}")
    else:
        clock = names[model.time]
    for name in (name for own in kinds.values() for name in own):
        if len(both := [kind for kind, own in kinds.items() if name in own]) > 1:
            raise InputError(f"{name} is both {listed(both[::-1])}. Rename one of them.")
    if clock.categories or clock.low < 0 or clock.high <= 0:
        raise InputError(f"The times of {clock.name} must be numbers from 0 on, and not all 0.")
    return clock


class _Integrated(BoundModel):
    """It works on wider settings: the factors, any clock of a list, the parameters, the states."""

    noise = _NOISE

    def __init__(self, model: Rates, factors: Factors) -> None:
        from doeframe_plugins.models.sensitivities import System
        from doeframe_plugins.models.trajectories import Solutions

        clock = _clock(model, factors)
        self._times = model.time if isinstance(model.time, list) else []
        scope = factors.extended([*["t"][: len(self._times)], *model.parameters, *model.rates])
        place = {factor.name: column for column, factor in enumerate(scope)}
        self._clock, self._width = place[clock.name], len(scope)
        self._values = {
            place[name]: factors.parse(Factor(name, 0, 0).symbol, model.parameters)
            for name in model.parameters
        }
        rates = {place[state]: scope.parse(text) for state, text in model.rates.items()}
        initial = [scope.parse(model.initial.get(state, "0")) for state in model.rates]
        for value in initial:
            if not value.factors.isdisjoint([self._clock, *rates]):
                raise value.error("An initial value may use only parameters and the other factors.")
        responses = checked_responses(model.mean, model.sd, model.responses)
        self._means = [scope.parse(mean) for mean, _ in responses.values()]
        self._precisions = [
            InverseSd(scope.parse(str(1 if sd is None else sd)), name)
            for name, (_, sd) in responses.items()
        ]
        functions = [*rates.values(), *initial, *self._means]
        observed = _read([*self._means, *(own.sd for own in self._precisions)])
        known = observed - _read(functions)
        stated = {name: own for name, own in model.parameters.items() if place[name] not in known}
        super().__init__(factors, list(stated))
        self.known_variance = all(sd is not None for _, sd in responses.values())
        read = frozenset(range(len(factors))) & (_read(functions) | observed | {self._clock})
        self.details = [TermDetail(read, value=value) for value in stated.values()]
        self._kept = [column for column in rates if column in observed]
        if not self._kept:
            raise self._means[0].error(
                f"No response uses a state: {listed(model.rates, last='or')}."
            )
        self._slopes = [
            {j: mean.derivative(scope[j].name) for j in mean.factors if j >= len(factors)}
            for mean in self._means
        ]
        self._terms = [place[name] for name in stated]
        self.rank = len(responses) * max(len(self._times), 1)
        if self._times or model.responses:
            ends = [f"_at_{time:g}" for time in self._times] or [""]
            self.responses = tuple(f"{name or 'y'}{end}" for end in ends for name in responses)
        system = System(scope, rates, initial, self._clock, {name: place[name] for name in stated})
        self.costly = read.intersection(system.columns) - {self._clock}
        typical = self._widened(_typical(factors))
        typical[:, self._clock] = clock.high
        with np.errstate(all="ignore"):  # as with a logarithm, or a proportional error
            self._deep = not np.isfinite(self._gains(typical[:1])).all()
        kept = [system.states.index(column) for column in self._kept]
        name = repr(
            (model.rates, model.initial, self._terms, [(f.name, f.categories) for f in scope])
        )
        self._solutions = Solutions(system, kept, typical, name, deep=self._deep)
        self._floors = 10 * self._solutions.atol[:, kept]

    def __call__(self, settings: FloatArray) -> FloatArray:
        shape = (len(settings), *[self.rank][: self.rank > 1], len(self.terms))
        if not len(settings):
            return np.empty(shape)
        with np.errstate(all="ignore"):
            wide, sensitivities = self._solved(settings)
            gains = self._gains(wide)
            rows = np.zeros((len(wide), len(self._means), len(self.terms)))
            for number, slopes in enumerate(self._slopes):
                for term, column in enumerate(self._terms):
                    if column in slopes:
                        rows[:, number, term] = slopes[column](wide)
                rows[:, number] *= self._precisions[number](wide)[:, None]
            errors = np.zeros_like(rows)
            for gain, own, floor in zip(gains.T, sensitivities, self._floors[1:].T, strict=True):
                used = np.where(own[:, None] == 0, 0.0, gain.T[:, :, None])
                rows += used * own[:, None]
                errors += np.abs(used) * (_NOISE / 10 * np.abs(own[:, None]) + floor)
            rows[np.abs(rows) < errors] = 0.0  # or a parameter that cancels would seem to matter
            sound = np.isfinite([mean(wide) for mean in self._means]).T & ~self._faint(wide, gains)
        return np.where(sound[:, :, None], rows, np.nan).reshape(shape)

    def fault(self, setting: FloatArray) -> str | None:
        if not self._times and setting[self._clock] < 0:
            return "The time is before 0"
        with np.errstate(all="ignore"):
            wide = self._solved(setting[None])[0]
            faint = self._faint(wide, self._gains(wide)).any()
        fallen = "A state has fallen too far for its relative change to be integrated"
        return first_fault(self._precisions, wide) or (fallen if faint else None)

    def _widened(self, settings: FloatArray) -> FloatArray:
        wide = np.zeros((len(settings), self._width), order="F")
        wide[:, : settings.shape[1]] = settings
        for column, value in self._values.items():
            wide[:, column] = value(settings)
        return wide

    def _solved(self, settings: FloatArray) -> tuple[FloatArray, FloatArray]:
        """A wide row for each measurement, and the sensitivities (kept states, rows, terms)."""
        wide = self._widened(settings)
        if self._times:
            wide = np.repeat(wide, len(self._times), axis=0)
            wide[:, self._clock] = np.tile(self._times, len(settings))
        values = np.full((len(wide), 1 + len(self.terms), len(self._kept)), np.nan)
        if (sound := (wide[:, self._clock] >= 0) & np.isfinite(wide).all(axis=1)).any():
            values[sound] = self._solutions(wide[sound])
        states = values[:, 0]
        wide[:, self._kept] = np.where((states < 0) & (states > -self._floors[0]), 0.0, states)
        return wide, values[:, 1:].transpose(2, 0, 1)

    def _gains(self, wide: FloatArray) -> FloatArray:
        """(rows, responses, kept states): the slope of each mean in each state, over its sd."""
        gains = np.zeros((len(wide), len(self._means), len(self._kept)))
        for number, slopes in enumerate(self._slopes):
            for state, column in enumerate(self._kept):
                if column in slopes:
                    gains[:, number, state] = slopes[column](wide)
            gains[:, number] *= self._precisions[number](wide)[:, None]
        return gains

    def _faint(self, wide: FloatArray, gains: FloatArray) -> NDArray[np.bool_]:
        errors = np.where(wide[:, None, self._kept] == 0, 0.0, np.abs(gains)) @ self._floors[0]
        return np.asarray(self._deep & (errors > _FAINTEST))


def _read(functions: Sequence[Expression]) -> frozenset[int]:
    return frozenset[int]().union(*(function.factors for function in functions))


def _typical(factors: Factors) -> FloatArray:
    """The middle of the factors' ranges, and two opposite corners."""
    middle = [
        own.levels[len(own.levels) // 2] if len(own.levels) else (own.low + own.high) / 2
        for own in factors
    ]
    return np.array([middle, [own.low for own in factors], [own.high for own in factors]])
