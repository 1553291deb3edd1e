"""Given runs under an experiment: their information and their value."""

from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from typing import Any, ClassVar

import numpy as np
from numpy.typing import NDArray

from doeframe.core import (
    Criterion,
    Effects,
    FloatArray,
    IndexArray,
    Region,
    Span,
    gram,
)
from doeframe.core.layout.effects import Effect
from doeframe.experiment import Experiment, load_experiment
from doeframe.experiment.groups import is_for_average_block
from doeframe.experiment.layout.arrangement import Arrangement, groups_by
from doeframe.experiment.layout.sheet import Labels
from doeframe.registry import criterion_name
from doeframe.scoring.fixed_cells import filled_cells
from doeframe.scoring.precision import Precision
from doeframe.scoring.scenario_values import ScenarioValues

# Enough points of the region to scale a model and to draw a smooth distribution of variances.
_SAMPLE = 4096


@dataclass(frozen=True, eq=False)
class ScoredRuns:
    """Any runs, whoever chose them. Every value that is reported for a spec is computed here.

    Attributes
    ----------
    settings : shape (N, d), in real units.
    existing : how many of the first runs were already made.
    labels : of every run, in the layout's columns that groups and rules name.
    weights : each run's share in an approximate design; they sum to 1.
    numbers : what the user's table calls each run, or 0 if it is not there; by default 1 to N.
    known_basis : the `basis`, if the caller has one that scales the candidates well.
    """

    experiment: Experiment
    settings: FloatArray
    existing: int = 0
    labels: Labels = field(default_factory=dict)
    weights: FloatArray | None = None
    numbers: IndexArray | None = None
    known_basis: FloatArray | None = None

    noun: ClassVar[str] = "run"

    def __reduce__(self) -> tuple[Any, ...]:
        """A compiled model cannot be pickled, but its spec can."""
        runs = {own.name: getattr(self, own.name) for own in fields(self)[1:]}
        return _reloaded, (type(self), self.experiment.resolved(), runs)

    @cached_property
    def rows(self) -> FloatArray:
        """The regressors of the runs, with a row for each vector: shape (N·rank, m)."""
        return self.experiment.model.vectors(self.settings)

    @cached_property
    def row_weights(self) -> FloatArray | None:
        return None if self.weights is None else self.weights.repeat(self.experiment.model.rank)

    @cached_property
    def arrangement(self) -> Arrangement:
        """The places of the new runs, with the fixed cells of the layout's rows that they fill."""
        made, own = np.split(self.settings, [self.existing])
        free = np.full(own.shape, np.nan)
        places = Arrangement(self.experiment, made, self.labels, free, self.experiment.spec.rules)
        return replace(places, fixed=filled_cells(places, own))

    @cached_property
    def group_effects(self) -> Effects:
        strata, count = self.experiment.spec.strata, len(self.settings)
        return Effects(
            tuple(Effect(groups_by(self.labels, s.by, count), s.variance_ratio) for s in strata)
        )

    @property
    def groups(self) -> IndexArray | None:
        """Each run's group in the first grouping, from 1."""
        groupings = self.group_effects.groupings
        return groupings[0].labels + 1 if groupings else None

    @cached_property
    def region(self) -> Region:
        return self.experiment.region()

    @cached_property
    def sample(self) -> FloatArray:
        """The regressors of points spread evenly over the region."""
        return self.experiment.model.vectors(self.experiment.sample_region(_SAMPLE))

    @cached_property
    def basis(self) -> FloatArray:
        """A matrix T such that the regressors F @ T are well scaled.

        The region sets the scale, so a term that the runs hold at a rounded zero stays zero.
        """
        if self.known_basis is not None:
            return self.known_basis
        span = Span.of(np.vstack([self.rows, self.sample]))
        return span.whitener() if span.rank == len(span.scale) else np.diag(1 / span.scale)

    @cached_property
    def chosen_criterion(self) -> Criterion:
        return self.experiment.criterion

    @cached_property
    def criterion_name(self) -> str:
        return criterion_name(self.experiment.spec.criterion, self.chosen_criterion)

    @cached_property
    def predicting(self) -> "ScoredRuns":
        """These runs under the model that predicts: with fixed blocks, for the average block."""
        whole = self.experiment.with_intercept if self.fixed_blocks else self.experiment
        return (
            self if whole is self.experiment else replace(self, experiment=whole, known_basis=None)
        )

    @cached_property
    def root_weights(self) -> FloatArray:
        """The multiple of its group's effect that enters each run."""
        return self.experiment.model.root_weights(self.settings)

    @cached_property
    def criterion(self) -> Criterion:
        """The spec's criterion, for `information`."""
        return self.chosen_criterion.bind(self.region).in_basis(self.basis)

    @cached_property
    def information(self) -> FloatArray:
        """M, in the basis, with the prior of any possible terms."""
        products = self.products(self.rows @ self.basis)
        if self.experiment.possible:
            products = products + gram(self.basis, self.experiment.prior)
        return products / self.size

    @cached_property
    def across(self) -> ScenarioValues | None:
        """The values in the scenarios, under a prior or with rivals."""
        scenarios = self.experiment.scenarios
        return None if scenarios is None else ScenarioValues(self, scenarios)

    @property
    def bounded_value(self) -> float:
        """The value that a ceiling is for: with scenarios, on those that the search sees."""
        return self.value if self.across is None else self.across.at(0)

    @cached_property
    def value(self) -> float:
        if self.across is not None:
            return self.across.value
        if self.predicting is not self and is_for_average_block(self.experiment):
            return self.predicting.value
        if self.precision.rank < self.criterion.needed_rank(len(self.basis)):
            return 0.0  # the criterion alone would take rounding errors for information
        return self.criterion.value(self.information)

    @cached_property
    def precision(self) -> Precision:
        return Precision.of(self.information * self.size, self.basis, self.size)

    @cached_property
    def necessary(self) -> "ScoredRuns":
        """These runs under the model without its possible terms."""
        own = self.experiment.necessary
        return self if own is self.experiment else replace(self, experiment=own, known_basis=None)

    @property
    def test_variances(self) -> FloatArray:
        """Of each estimate in a fit without the possible terms, whose own are infinite."""
        variances = np.full(len(self.experiment.terms), np.inf)
        if self.necessary.experiment.terms:
            variances[self.experiment.prior == 0] = self.necessary.precision.variances
        return variances

    @cached_property
    def omitted(self) -> tuple[tuple[str, ...], FloatArray]:
        """The terms that the model leaves out, and their columns at the runs."""
        terms, columns = self.experiment.omitted()
        return tuple(terms), columns(self.settings) if terms else self.rows[:, :0]

    @cached_property
    def intercept(self) -> NDArray[np.bool_]:
        """Which term, if any, is constant over the region."""
        rows = np.vstack([self.sample, self.rows])
        return np.asarray((np.ptp(rows, axis=0) == 0) & (rows[0] != 0))

    @property
    def effects(self) -> NDArray[np.bool_]:
        """The terms that one would test: all but the intercept, unless that is alone."""
        return ~self.intercept | self.intercept.all()

    @property
    def tested(self) -> NDArray[np.bool_]:
        """The `effects` that are not merely possible."""
        return np.where(self.experiment.prior > 0, False, self.effects)

    @property
    def coded(self) -> NDArray[np.bool_]:
        """The terms whose coefficients are on the scale of factors coded to [-1, 1]."""
        return np.where(
            self.intercept, True, [term.coded for term in self.experiment.model.details]
        )

    @cached_property
    def listed(self) -> FloatArray | None:
        """The allowed settings, if they come from a table."""
        candidates = self.experiment.candidates() if self.experiment.from_table else None
        return None if candidates is None else candidates.settings

    @property
    def fixed_blocks(self) -> bool:
        return self.experiment.spec.has_fixed_blocks

    @property
    def run_numbers(self) -> IndexArray:
        return np.arange(len(self.settings)) + 1 if self.numbers is None else self.numbers

    @property
    def least_runs(self) -> int:
        """How many runs the terms and any fixed blocks use up, at the least."""
        return len(self.settings) - self.spare_measurements // self.experiment.model.rank

    @property
    def spare_measurements(self) -> int:
        """How many are left for the error, after the terms and any fixed blocks."""
        spent = len(self.experiment.necessary.terms) + self.group_effects.fixed_rank()
        return len(self.settings) * self.experiment.model.rank - spent

    @property
    def stated_coefficients(self) -> list[float | None]:
        return [detail.value for detail in self.experiment.model.details]

    @property
    def run_count(self) -> int:
        return len(self.settings)

    @property
    def size(self) -> int:
        """N. An approximate design counts as one run that is shared out."""
        return self.run_count if self.weights is None else 1

    def products(self, columns: FloatArray) -> FloatArray:
        """X′X for any columns over the runs, with the weights or the groups counted."""
        if not self.experiment.spec.strata:
            return gram(columns, self.row_weights)
        centred = self.fixed_blocks and self.experiment.intercept is not None
        return self.group_effects.information(columns, self.root_weights, centred=centred)

    def centred_products(self, columns: FloatArray) -> FloatArray:
        """As `products`, once the intercept has taken its part, if the model has one."""
        if not self.intercept.any():
            return self.products(columns)
        products = self.products(np.column_stack([np.ones(len(columns)), columns - columns[0]]))
        return products[1:, 1:] - gram(products[:1, 1:] / np.sqrt(products[0, 0]))


def _reloaded(cls: type[ScoredRuns], spec: dict[str, Any], runs: dict[str, Any]) -> ScoredRuns:
    return cls(load_experiment(spec), **runs)
