"""Each scenario as an experiment of its own, and all of them as one."""

from collections.abc import Sequence
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from typing import Any

import numpy as np

from doeframe.core import FloatArray, InputError, counted
from doeframe.experiment.candidates.listed import COSTLY, FOR_DESIGNS, Candidates, Fineness
from doeframe.experiment.experiment import Experiment
from doeframe.experiment.model import rank
from doeframe.experiment.model.checked import CheckedModel
from doeframe.experiment.posing import Posed, pose
from doeframe.experiment.prediction.continuous_region import ListedRegion
from doeframe.experiment.scenarios.scenarios import Scenario, Scenarios

# The regressors of the candidates in all scenarios keep to so many elements, or so few candidates.
_MOST_ELEMENTS, _LEAST_CANDIDATES = 4_000_000, 500

# The same for the settings of costly factors, counted in every scenario.
_MOST_COSTLY, _LEAST_COSTLY = 4000, 27

# A user's table of candidates is never cut. It is refused beyond so many elements (0.4 GB).
_MOST_TABLE_ELEMENTS = 50_000_000

# Up to this many scenarios, each has the spec's own region. Beyond, a mean is over so many points.
_FEW_SCENARIOS, _MEAN_POINTS = 12, 2048


def member(experiment: Experiment, scenario: Scenario) -> Experiment:
    """The experiment as it is if this scenario is true."""
    scenarios, key = experiment.scenarios, ("member", scenario.family, scenario.draw.tobytes())
    assert scenarios is not None
    if key not in scenarios.cache:
        model = scenarios.families[scenario.family].at(scenario.draw)
        if experiment.spec.has_fixed_blocks:
            model = rank.without_constant(model)
        own = replace(experiment, model=model, scenarios=None)
        if len(scenarios.weights_at(0)) > _FEW_SCENARIOS and not experiment.from_table:
            own = _Member(**_fields(own), among=experiment)
        scenarios.cache[key] = own
    found: Experiment = scenarios.cache[key]
    return found


def lattice(experiment: Experiment) -> Experiment:
    """An experiment whose candidates suit every scenario. Its terms mean nothing."""
    scenarios = experiment.scenarios
    assert scenarios is not None
    if "lattice" not in scenarios.cache:
        scenarios.cache["lattice"] = replace(
            experiment, model=scenarios.lattice_model(), scenarios=None
        )
    found: Experiment = scenarios.cache["lattice"]
    return found


def _fields(experiment: Experiment) -> dict[str, Any]:
    return {own.name: getattr(experiment, own.name) for own in fields(Experiment)}


@dataclass(frozen=True, eq=False)
class _Member(Experiment):
    """One of many scenarios `among` an experiment's. They share the points of their regions."""

    among: Experiment = field(kw_only=True)

    def region(self) -> ListedRegion:
        return _SharedRegion(self.model, lattice(self.among))

    def sample_region(self, count: int) -> FloatArray:
        return self.among.sample_region(count)


class _SharedRegion(ListedRegion):
    """Its maxima are over the candidates, and its means over a sample."""

    def __init__(self, model: CheckedModel, experiment: Experiment) -> None:
        super().__init__(model, experiment.spanning_settings)
        self._experiment = experiment

    def moment_factor(self) -> FloatArray:
        rows = self._model.vectors(self._experiment.sample_region(_MEAN_POINTS))
        return np.asarray(np.linalg.qr(rows / np.sqrt(len(rows)), mode="r")).T


@dataclass(frozen=True, eq=False)
class Stacked(Experiment):
    """An experiment whose regressors are those of its scenarios at one fineness, side by side.

    One whose runs have a rank above 1 is stacked too, even if it has just one scenario.
    """

    whole: Experiment = field(kw_only=True)
    fineness: int = field(kw_only=True)

    @classmethod
    def of(cls, experiment: Experiment, fineness: int) -> "Stacked":
        if experiment.scenarios is None:
            experiment = replace(experiment, scenarios=Scenarios.only(experiment.model))
        return cls(**_fields(lattice(experiment)), whole=experiment, fineness=fineness)

    @cached_property
    def members(self) -> list[tuple[Scenario, Posed]]:
        assert self.whole.scenarios is not None
        return [
            (own, pose(member(self.whole, own))) for own in self.whole.scenarios.at(self.fineness)
        ]

    @property
    def posed(self) -> Posed:
        """The aims only stand for those of the members."""
        posed = [own for _, own in self.members]
        return Posed(
            self, posed[0].aim, next(filter(None, (own.search_aim for own in posed)), None)
        )

    @cached_property
    def width(self) -> int:
        """The most terms of any scenario."""
        return max(len(posed.experiment.terms) for _, posed in self.members)

    @cached_property
    def rank(self) -> int:
        """The highest of any scenario. The others are padded with zeros."""
        return max(posed.experiment.model.rank for _, posed in self.members)

    @property
    def scenario_count(self) -> int:
        return len(self.members)

    @property
    def _columns(self) -> int:
        return len(self.members) * self.rank * self.width

    @cached_property
    def _has_other_terms(self) -> bool:
        """Whether any scenario has the level of the groups as one more term."""
        assert self.whole.scenarios is not None
        own = [family.nominal.terms for family in self.whole.scenarios.families]
        return any(posed.experiment.terms != own[case.family] for case, posed in self.members)

    @property
    def most_candidates(self) -> int:
        return max(_MOST_ELEMENTS // self._columns, _LEAST_CANDIDATES)

    @property
    def finenesses(self) -> Sequence[Fineness]:
        costly = max(_MOST_COSTLY // len(self.members), _LEAST_COSTLY)
        return [
            own._replace(points=min(own.points, costly if own is COSTLY else self.most_candidates))
            for own in FOR_DESIGNS
        ]

    def regressors(self, points: FloatArray, *, strict: bool = True) -> FloatArray:
        scenarios, first = self.whole.scenarios, 0
        assert scenarios is not None
        rows = np.zeros((len(points), len(self.members), self.rank, self.width))
        if self._has_other_terms:
            for number, (_, posed) in enumerate(self.members):
                own = posed.experiment.model.unchecked(points)
                rows[:, number, 0, : own.shape[1]] = own
        else:
            for family, draws in zip(
                scenarios.families, scenarios.draws(self.fineness), strict=True
            ):
                own = rows[:, first : (first := first + len(draws.points))]
                family.rows(
                    points,
                    draws.points,
                    own[:, :, : family.nominal.rank, : len(family.nominal.terms)],
                )
        if strict and not np.isfinite(rows).all():
            scenario, posed = self.members[np.argwhere(~np.isfinite(rows))[0, 1]]
            with scenarios.blamed(scenario):
                posed.experiment.regressors(points)
        return rows.reshape(len(points), self._columns)

    def candidates(self) -> Candidates:
        """Of too many, a sample."""
        listed = super().candidates()
        most = _MOST_TABLE_ELEMENTS // self._columns
        if self.from_table and listed is not None and len(listed.settings) > most:
            raise InputError(
                f"For {counted(len(self.members), 'scenario')}, the limit is {most:,} candidates, "
                f"not {len(listed.settings):,}. Use a sample of the table, or fewer draws."
            )
        if listed is not None and (
            self.from_table or len(listed.settings) <= 4 * self.most_candidates
        ):
            return listed
        grid, count = self.grid(), 2 * self.most_candidates
        settings = grid.settings(grid.sample(count, np.random.default_rng(0)))
        settings[::2] = self.pushed_out(settings[::2])
        settings = np.unique(settings, axis=0)
        return Candidates(settings, f"{len(settings):,} of {grid.description}", False)
