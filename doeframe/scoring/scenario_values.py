"""The value of given runs under a prior or rival models, and how it varies among them."""

from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import compress
from typing import TYPE_CHECKING

import numpy as np

from doeframe.core import (
    ArrayRegressors,
    Clock,
    FloatArray,
    InputError,
    Problem,
    Span,
)
from doeframe.core.criteria.combined import power_mean
from doeframe.core.criteria.criterion import uses_predictions
from doeframe.experiment import Experiment
from doeframe.experiment.posing import pose
from doeframe.experiment.scenarios.family import Family
from doeframe.experiment.scenarios.members import lattice, member
from doeframe.experiment.scenarios.scenarios import Scenario, Scenarios
from doeframe.solving.relax import relax

if TYPE_CHECKING:
    from doeframe.scoring.scored_runs import ScoredRuns

# Two finenesses agree if their values are this close.
AGREEMENT = 2.5e-3

# Runs in all scenarios that are scored at a time, and a condition that leaves M eight digits.
_BATCH, _WELL_CONDITIONED = 100_000, 1e4

# Seconds to score runs in one scenario, among many or alone; and the least for its best design.
_QUICK_SECONDS, _SLOW_SECONDS, _REFERENCE_SECONDS = 4e-5, 2e-3, 2e-2

# The part of a time limit that scoring on fresh points may take.
_SCORING_SHARE = 0.3


@dataclass(frozen=True, eq=False)
class ScenarioValues:
    """Of the `scored` runs, under these `scenarios`."""

    scored: "ScoredRuns"
    scenarios: Scenarios

    def at(self, fineness: int) -> float:
        """The combined value on the points of one fineness."""
        weights = self.scenarios.weights_at(fineness)
        return power_mean(self._shares(fineness), weights, self.scenarios.power)[0]

    @cached_property
    def settled(self) -> int:
        """The first fineness whose value the next one bears out, or the last."""
        last = self.scenarios.finest
        agreeing = (
            n for n in range(last) if abs(self.at(n) - self.at(n + 1)) <= AGREEMENT * self.at(n)
        )
        return next(agreeing, last)

    @property
    def value(self) -> float:
        """On the points that bore out the settled ones."""
        return self.at(self.last_used)

    @cached_property
    def efficiencies(self) -> dict[str, float]:
        """For some telling scenarios: the value over that of their own best approximate design."""
        scenarios, found, shown = self.scenarios, {}, self.scenarios.shown()
        if scenarios.combine == "worst":
            fineness = self.last_used
            least = scenarios.at(fineness)[self._shares(fineness).argmin()]
            shown[scenarios.label(least)] = least
        for label, scenario in shown.items():
            with suppress(InputError):  # an end of the prior, at which no design would do
                found[label] = min(self._own_value(scenario) / self._reference(scenario), 1.0)
        return found

    def notes(self) -> list[str]:
        """In words: what the value is."""
        scenarios, last = self.scenarios, self.scenarios.last_fineness
        over = scenarios.describe(self.last_used)
        what = "least efficiency" if scenarios.combine == "worst" else f"{scenarios.combine} mean"
        fresh = ", more than the search saw" if self.last_used else ""
        notes = [f"The value is the {what} over {over}{fresh}."]
        if self.settled == scenarios.finest < last:
            notes[0] += " The time limit left no time to check it on more; `evaluate` does so."
        elif self.settled == last > 1 and self.at(last) > 0:
            notes[0] += (
                f" It moved by {abs(self.at(last - 1) / self.at(last) - 1):.1%} with the last of "
                "them, so it may be off by about as much. A narrower prior would settle it."
            )
        return notes

    @property
    def caveat(self) -> str:
        """In words, the one scenario that the other diagnostics are for."""
        nominal = self.scenarios.nominal
        return f"The variances, the power and the conventional efficiencies are for {nominal}."

    @cached_property
    def _known(self) -> dict[int, FloatArray]:
        return {}

    @property
    def last_used(self) -> int:
        return min(self.settled + 1, self.scenarios.finest)

    def _shares(self, fineness: int) -> FloatArray:
        """Each scenario's value over its reference."""
        if fineness not in self._known:
            shares = self._own_values(fineness)
            if self.scenarios.combine == "worst":
                shares /= [*map(self._reference, self.scenarios.at(fineness))]
            self._known[fineness] = shares
        return self._known[fineness]

    def _reference(self, scenario: Scenario) -> float:
        return reference(self.scored.experiment, scenario)

    def _own_values(self, fineness: int) -> FloatArray:
        """All at once where that is sure, and otherwise one by one."""
        scored, scenarios = self.scored, self.scenarios
        values = np.full(len(scenarios.weights_at(fineness)), np.nan)
        if _is_quick(scored.experiment):
            pairs = zip(scenarios.families, scenarios.draws(fineness), strict=True)
            step = 1 + _BATCH // len(scored.rows)
            values = np.concatenate(
                [
                    self._quick_values(family, draws.points[first : first + step])
                    for family, draws in pairs
                    for first in range(0, len(draws.points), step)
                ]
            )
        doubtful = np.isnan(values)
        values[doubtful] = [*map(self._own_value, compress(scenarios.at(fineness), doubtful))]
        return values

    def _quick_values(self, family: Family, draws: FloatArray) -> FloatArray:
        """NaN where the model is undefined, or the regressors need a basis of their own."""
        scored, size = self.scored, len(family.nominal.terms)
        runs = np.empty((len(scored.settings), len(draws), family.nominal.rank, size))
        shares = 1 / scored.size if scored.weights is None else scored.weights[:, None, None]
        runs = family.rows(scored.settings, draws, runs).swapaxes(0, 1) * np.sqrt(shares)
        rows = runs.reshape(len(draws), -1, size)
        region = replace(scored.experiment, model=family.nominal, scenarios=None).region()
        criterion, values = scored.chosen_criterion.bind(region), np.full(len(draws), np.nan)
        sure = np.asarray(np.all(np.abs(rows) < 1e100, axis=(1, 2)))
        if criterion.is_determinant:
            values[sure] = criterion.value(np.eye(size)) * _volumes(rows[sure])
        else:
            sure[sure] = np.linalg.cond(rows[sure]) < _WELL_CONDITIONED * (len(rows[0]) >= size)
            values[sure] = criterion.values(rows[sure].mT @ rows[sure]) if sure.any() else []
        return values

    def _own_value(self, scenario: Scenario) -> float:
        own = member(self.scored.experiment, scenario)
        with self.scenarios.blamed(scenario):
            span = Span.of(own.model.vectors(self.scored.settings))
            basis = span.whitener() if span.rank == len(own.terms) and not own.spec.strata else None
            return replace(self.scored, experiment=own, known_basis=basis).value


def _is_quick(experiment: Experiment) -> bool:
    """Whether a value needs neither groups nor each scenario's own region."""
    return not (
        experiment.spec.strata or uses_predictions(experiment.criterion, experiment.region())
    )


def prepare_scoring(experiment: Experiment, clock: Clock) -> float:
    """Do now what any design's scores need, and return the seconds to keep for the rest.

    Under a time limit, the finenesses that it cannot hold are given up.
    """
    if (scenarios := experiment.scenarios) is None:
        return 0.0
    began, shown = clock.elapsed, scenarios.shown().values()
    for scenario in shown:
        with suppress(InputError):
            reference(experiment, scenario)
    if clock.limit is None:
        return 0.0
    counts = np.cumsum([len(scenarios.weights_at(n)) for n in range(scenarios.last_fineness + 1)])
    seconds = counts * (_QUICK_SECONDS if _is_quick(experiment) else _SLOW_SECONDS)
    if scenarios.combine == "worst":
        each = max((clock.elapsed - began) / len(shown), _REFERENCE_SECONDS)
        seconds += (counts - counts[0]) * each
    finest = scenarios.cache["finest"] = int(np.sum(seconds[1:] <= _SCORING_SHARE * clock.limit))
    return float(seconds[finest])


def _volumes(rows: FloatArray) -> FloatArray:
    """det(X′X)^(1/m) for a stack of X; 0 where X is singular."""
    if rows.shape[1] < rows.shape[2]:
        return np.zeros(len(rows))
    peaks = np.maximum(np.abs(rows).max(axis=1), 1e-300)
    # With the heavy rows first, the light ones keep their digits, however the weights differ.
    order = np.argsort(-np.abs(rows / peaks[:, None]).max(axis=2), axis=1, kind="stable")
    scaled = np.take_along_axis(rows / peaks[:, None], order[:, :, None], axis=1)
    pivots = np.abs(np.diagonal(np.linalg.qr(scaled, mode="r"), 0, 1, 2))
    lengths = np.linalg.norm(scaled, axis=2, keepdims=True)
    is_sound = (
        np.linalg.matrix_rank(scaled / np.maximum(lengths, 1e-300), rtol=1e-12) == rows.shape[2]
    )
    return np.asarray(
        is_sound * np.exp(2 * np.log(np.maximum(pivots * peaks, 1e-300)).mean(axis=1))
    )


def references(experiment: Experiment, fineness: int) -> FloatArray:
    """What each scenario's value is divided by: for `worst`, that of its own best design."""
    assert experiment.scenarios is not None
    if experiment.scenarios.combine != "worst":
        return np.ones(len(experiment.scenarios.weights_at(fineness)))
    return np.array([reference(experiment, own) for own in experiment.scenarios.at(fineness)])


def reference(experiment: Experiment, scenario: Scenario) -> float:
    """The value of a scenario's best approximate design on the candidates, without the rules."""
    scenarios, key = experiment.scenarios, ("reference", scenario.family, scenario.draw.tobytes())
    assert scenarios is not None
    if key not in scenarios.cache:
        whole, aim, _ = pose(member(experiment, scenario))
        with scenarios.blamed(scenario):
            rows = whole.model.vectors(lattice(experiment).spanning_settings())
            problem = Problem.prepare(
                ArrayRegressors(rows, whole.terms), aim.criterion, region=aim.region
            )
        if whole.model.rank > 1:
            problem = Problem.joined([problem], np.ones(1), np.ones(1), 0.0, whole.model.rank)
        scenarios.cache[key] = relax(problem).value
    return float(scenarios.cache[key])
