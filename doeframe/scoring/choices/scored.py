"""Given choice sets under their experiment."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import ClassVar

import numpy as np

from doeframe.core import Clock, Determinant, FloatArray, IndexArray, InputError
from doeframe.core.criteria.combined import power_mean
from doeframe.experiment.choices.experiment import ChoiceExperiment
from doeframe.experiment.choices.places import SetPlaces
from doeframe.experiment.choices.profiles import Profiles
from doeframe.experiment.scenarios.scenarios import Scenario
from doeframe.scoring.choices.logit import Cases, Logit, set_vectors
from doeframe.scoring.choices.mixture import SetMixture
from doeframe.scoring.scenario_values import ScenarioValues
from doeframe.scoring.scored_runs import ScoredRuns

# A scenario's own best design is solved to so small a gap, in at most so many rounds. Where the
# sets cannot be listed it is only shown, to the nearest percent.
_REFERENCE, _ROUGH_REFERENCE = (1e-5, 40), (1e-2, 8)


@dataclass(frozen=True, eq=False)
class ScoredChoices(ScoredRuns):
    """The `settings` are those of the alternatives, each with any weight of its set.

    Attributes
    ----------
    sets : the rows of each set, shape (N, J). The existing sets come first.
    """

    experiment: ChoiceExperiment
    sets: IndexArray = field(kw_only=True)

    noun: ClassVar[str] = "choice set"

    @cached_property
    def shares(self) -> FloatArray | None:
        """The weights of the sets."""
        return None if self.weights is None else self.weights[self.sets[:, 0]]

    @cached_property
    def offered(self) -> FloatArray:
        """The terms of each set's alternatives, in the basis."""
        return Logit.of(self.experiment).rows(self.settings[self.sets])

    @cached_property
    def rows(self) -> FloatArray:
        """The vectors of the sets, at the centre of any prior."""
        experiment = self.experiment
        rows = experiment.offered(experiment.regressors(self.settings)[self.sets])
        return set_vectors(rows, experiment.nominal[None]).reshape(-1, rows.shape[2])

    @cached_property
    def row_weights(self) -> FloatArray | None:
        return None if self.shares is None else self.shares.repeat(self.offered.shape[1] - 1)

    @cached_property
    def arrangement(self) -> SetPlaces:
        new = self.sets[self.existing // self.sets.shape[1] :] - self.existing
        own = super().arrangement
        return SetPlaces(self.experiment, own.existing, own.labels, own.fixed, own.rules, sets=new)

    @property
    def groups(self) -> IndexArray:
        """Each alternative's set, from 1."""
        return np.argsort(self.sets.ravel()) // self.experiment.alternatives + 1

    @cached_property
    def sample(self) -> FloatArray:
        return self.region.points.sample(len(self.region.points)).values

    @cached_property
    def basis(self) -> FloatArray:
        return Logit.of(self.experiment).basis

    @cached_property
    def across(self) -> ScenarioValues | None:
        scenarios = self.experiment.scenarios
        return None if scenarios is None else _ChoiceValues(self, scenarios)

    @cached_property
    def d_error(self) -> float:
        """det(X′X)^(−1/m) for one respondent; under a prior, its geometric or arithmetic mean."""
        across, logit = self.across, Logit.of(self.experiment)
        if self.chosen_criterion.is_determinant and (across is None or across.scenarios.power > -2):
            value = self.value / self.chosen_criterion.bind(self.region).value(np.eye(logit.size))
        else:
            plain = cases_of(self.experiment, 0 if across is None else across.last_used, False)
            stack = logit.information(self.offered, plain.coefficients, self.shares) / self.size
            values = Determinant().in_basis(self.basis).values(stack) * (not self.is_deficient)
            value = power_mean(values, plain.weights, -1.0 if plain.power == -1 else 0.0)[0]
        return 1 / (self.size * value) if value > 0 else np.inf

    @cached_property
    def is_deficient(self) -> bool:
        """Whether the differences within the sets fail to span the terms."""
        used = self.offered if self.shares is None else self.offered[self.shares > 0]
        differences = (used - used[:, :1]).reshape(-1, used.shape[2])
        return bool(np.linalg.matrix_rank(differences, tol=1e-9) < used.shape[2])

    @property
    def stated_coefficients(self) -> list[float | None]:
        return [*self.experiment.nominal.tolist()]

    @property
    def least_runs(self) -> int:
        return self.experiment.least_sets

    @property
    def run_count(self) -> int:
        return len(self.sets)


class _ChoiceValues(ScenarioValues):
    scored: ScoredChoices

    @property
    def caveat(self) -> str:
        return f"The variances are for {self.scenarios.nominal}."

    def _own_values(self, fineness: int) -> FloatArray:
        return self._at(self.scenarios.draws(fineness)[0].points)

    def _own_value(self, scenario: Scenario) -> float:
        return float(self._at(scenario.draw[None])[0])

    def _reference(self, scenario: Scenario) -> float:
        return reference(self.scored.experiment, scenario.draw)

    def _at(self, draws: FloatArray) -> FloatArray:
        scored, logit = self.scored, Logit.of(self.scored.experiment)
        if scored.is_deficient and logit.criterion.needed_rank(logit.size) == logit.size:
            return np.zeros(len(draws))
        return logit.values(scored.offered, logit.coefficients(draws), scored.shares)


def cases_of(experiment: ChoiceExperiment, fineness: int, referred: bool = True) -> Cases:
    """The scenarios at a fineness. For the worst case, each is `referred` to its best design."""
    logit, scenarios = Logit.of(experiment), experiment.scenarios
    points, weights = (
        experiment.worths.draws(fineness, worst=False)
        if scenarios is None
        else (scenarios.draws(fineness)[0])
    )
    references = np.ones(len(weights))
    if referred and scenarios is not None and scenarios.combine == "worst":
        references = np.array([reference(experiment, draw) for draw in points])
    return Cases(
        logit.coefficients(points), weights, references, scenarios.power if scenarios else 0
    )


def reference(experiment: ChoiceExperiment, draw: FloatArray, clock: Clock | None = None) -> float:
    """The value of the best approximate design at a draw, without the rules or the layout.

    If the `clock` runs out first, there is none from then on.
    """
    cache, key = experiment.cache, ("reference", draw.tobytes())
    if key not in cache:
        if "free" not in cache:
            free = replace(
                experiment, spec=replace(experiment.spec, layout=None, blocks=None, rules=())
            )
            cache["free"] = Profiles(SetPlaces.of(free, 1))
        cases = Cases(Logit.of(experiment).coefficients(draw[None]), np.ones(1), np.ones(1), 0.0)
        mixture, cache[key] = SetMixture(cache["free"], cases, None), None
        is_worst = experiment.scenarios is not None and experiment.scenarios.combine == "worst"
        tol, rounds = _REFERENCE if is_worst and mixture.listed else _ROUGH_REFERENCE
        if clock is None or not clock.expired:
            value = mixture.solve(None, clock or Clock(), tol=tol, rounds=rounds).value
            cache[key] = None if clock is not None and clock.expired else value
    if cache[key] is None:
        raise InputError("No best design was found for a point of the prior. Narrow the prior.")
    return float(cache[key])
