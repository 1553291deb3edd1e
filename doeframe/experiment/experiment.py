"""An experiment: its factors, constraints and model, and what follows from them."""

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
from numpy.typing import NDArray

from doeframe.core import (
    Criterion,
    Factor,
    FloatArray,
    IndexArray,
    InputError,
    counted,
)
from doeframe.core.conflicts import least_conflict
from doeframe.core.problem import is_estimable
from doeframe.experiment import settings
from doeframe.experiment.candidates.listed import (
    FOR_DESIGNS,
    Candidates,
    Fineness,
    list_candidates,
    most_candidates,
)
from doeframe.experiment.candidates.unlisted import SettingGrid, build_grid
from doeframe.experiment.constraints import (
    Constraint,
    LinearConstraints,
    all_hold,
    describe_conflict,
)
from doeframe.experiment.model import rank
from doeframe.experiment.model.checked import CheckedModel
from doeframe.experiment.prediction.continuous_region import ContinuousRegion, ListedRegion
from doeframe.experiment.spec.factors import Mixture, describe_factor
from doeframe.experiment.spec.keys import Spec
from doeframe.experiment.spec.named_tables import Runs
from doeframe.registry import resolve, saved_request

if TYPE_CHECKING:
    import pandas as pd

    from doeframe.experiment.scenarios.scenarios import Scenarios
    from doeframe.tables import Table

# Proportions in someone's table are rounded: 0.33 three times is a blend.
_ROUNDED_TOTAL = 0.0101

Mask = NDArray[np.bool_]

_HAS_MEAN = "the mean has a finite value"


@dataclass(frozen=True, eq=False)
class Experiment:
    """A spec, read and checked. "Settings" are floats (k, d) in real units, a column for each
    factor, with a category as its level number.

    Attributes
    ----------
    model : has no intercept under fixed blocks, except in `with_intercept`.
    constraints : those of the spec, after the mixture's sum if there is one.
    table : the table of candidates, if the spec has one.
    notes : remarks made in reading the spec and its tables, for the notes of every result.
    possible : those of the model's terms that have a prior, each with its precision.
    scenarios : under a prior or with rivals. `model` is then the first, at the prior's centre.
    """

    spec: Spec
    model: CheckedModel
    mixture: Mixture | None
    constraints: tuple[Constraint, ...]
    existing: Runs | None
    table: Runs | None
    notes: list[str] = field(default_factory=list)
    possible: Mapping[str, float] = field(default_factory=dict)
    scenarios: "Scenarios | None" = None

    # Whether its runs are choice sets. `choices` modules then take over, which load on first use.
    has_choices: ClassVar[bool] = False

    @property
    def factors(self) -> tuple[Factor, ...]:
        return self.model.factors

    @property
    def terms(self) -> tuple[str, ...]:
        return self.model.terms

    @property
    def formula(self) -> str | None:
        """The expanded model, as text that gives it again; None unless a keyword or a formula."""
        return None if self.is_stacked else self.model.formula

    @property
    def is_stacked(self) -> bool:
        """Whether a run adds more than one term ff′: in several scenarios, or by its rank."""
        return self.scenarios is not None or self.model.rank > 1

    @property
    def scenario_count(self) -> int:
        """For how many scenarios `regressors` works out each setting."""
        return 1

    @property
    def from_table(self) -> bool:
        return self.table is not None

    @property
    def constraint_texts(self) -> tuple[str, ...]:
        """The constraints that the spec lists, as they were read."""
        return tuple(c.text for c in self.constraints[self.mixture is not None :])

    @cached_property
    def prior(self) -> FloatArray:
        """The diagonal of K, which is added to X′X: the precision of each possible term."""
        return np.array([self.possible.get(term, 0.0) for term in self.terms])

    @cached_property
    def necessary(self) -> "Experiment":
        """This experiment without its possible terms."""
        if not self.possible:
            return self
        return replace(
            self, model=self.model.without(np.flatnonzero(self.prior).tolist()), possible={}
        )

    @cached_property
    def linear(self) -> LinearConstraints:
        return LinearConstraints.of(self.constraints, self.factors)

    def degree(self, factors: Collection[int]) -> float:
        """The model's total degree in these factors; infinite if it is not a polynomial."""
        return self.model.degree(factors)

    def regressors(self, points: FloatArray, *, strict: bool = True) -> FloatArray:
        """(k, rank·m). Where a term is undefined: an error, or if not `strict`, NaN or infinity."""
        if strict:
            return self.model(points)
        rows = self.model.unchecked(points)
        if self.model.mean_response is None:
            return rows
        return np.where(self.model.has_mean(points)[:, None], rows, np.nan)

    @cached_property
    def criterion(self) -> Criterion:
        """The spec's criterion, not yet bound to a region."""
        return resolve(Criterion, self.spec.criterion)

    def can_estimate(self, rows: FloatArray) -> bool:
        """Whether these regressors, of deficient rank, can estimate what the criterion asks."""
        return not self.spec.has_fixed_blocks and is_estimable(self.criterion, self.region(), rows)

    @cached_property
    def intercept(self) -> FloatArray | None:
        """Coefficients u such that a group's effect enters a run times f′u, if there are any."""
        return rank.intercept_of(self.model)

    @cached_property
    def with_intercept(self) -> "Experiment":
        """This experiment with a model that holds the level of the groups."""
        if self.intercept is not None:
            return self
        return replace(self, model=self.model.with_intercept())

    def omitted(self) -> tuple[tuple[str, ...], Callable[[FloatArray], FloatArray]]:
        """The terms of the next order that the model leaves out, and settings → their columns."""
        return rank.omitted_terms(self.model)

    def feasible(self, points: FloatArray, given: Mask | None = None) -> Mask:
        """Whether each run keeps to the ranges, the levels, the mixture and the constraints.

        Cells that are `given`, as a layout's are, may lie anywhere.
        """
        rules = self._rules(points, self.from_table, given)
        return np.asarray(np.all([kept for _, kept in rules], axis=0))

    def violations(self, points: FloatArray, given: Mask | None = None) -> dict[str, IndexArray]:
        """Each rule that some of a user's runs break, with those runs."""
        rules = self._rules(points, True, given)
        return {text: np.flatnonzero(~kept) for text, kept in rules if not kept.all()}

    def encode(self, runs: "Table | pd.DataFrame | str") -> FloatArray:
        """The settings in a table, a data frame or a file. Numbers may be outside the region."""
        from doeframe.tables import Table, read_table

        return settings.encode(runs if isinstance(runs, Table) else read_table(runs), self.factors)

    def decode(self, points: FloatArray) -> "pd.DataFrame":
        return settings.decode(points, self.factors)

    def candidates(self) -> Candidates | None:
        """The candidates; None if even the coarsest list that serves the model is too long."""
        return self._listed if self.table is None else self._table_rows

    @property
    def finenesses(self) -> Sequence[Fineness]:
        """How fine the list of candidates may become."""
        return FOR_DESIGNS

    def grid(self) -> SettingGrid:
        """The candidates as a product that is never built."""
        return self._grid

    def region(self) -> ListedRegion:
        return self._region

    def pushed_out(self, settings: FloatArray) -> FloatArray:
        """These, with many numbers moved to an end of their range where the constraints allow.

        A sample of a large grid has hardly any corners, which is where the best runs mostly lie.
        """
        rng, moved = np.random.default_rng(0), settings.copy()
        shares = rng.uniform(0.5, 1.2, len(settings))
        for j, factor in enumerate(self.factors):
            if not factor.categories:
                is_moved = rng.random(len(settings)) < (1 if self.degree([j]) <= 1 else shares)
                moved[is_moved, j] = rng.choice([factor.low, factor.high], is_moved.sum())
        return np.where(self.feasible(moved)[:, None], moved, settings)

    def sample_region(self, count: int) -> FloatArray:
        """Settings spread evenly over the region, the same every time. A table may have fewer."""
        if count not in self._samples:
            self._samples[count] = self._region.sample(count)
        return self._samples[count]

    def spanning_settings(self) -> FloatArray:
        """The candidates, or a large sample of them if they are too many to look through."""
        if (listed := self.candidates()) is not None:
            return listed.settings
        count = min(most_candidates(self.model), 5000 + 50 * len(self.terms))
        points = self._grid.sample(count, np.random.default_rng(0))
        if len(points) == 0:
            nothing = "No setting that was tried"
            raise InputError(describe_conflict(nothing, [c.text for c in self.constraints]))
        return self._grid.settings(points)

    def require_estimable(self) -> None:
        """Refuse candidates that, with the existing runs, cannot estimate every term."""
        points = self.spanning_settings()
        if self.existing is not None:
            points = np.vstack([points, self.existing.settings])
        mend = "Add other candidates" if self.from_table else "Add levels"
        if len(self.linear.targets) > (self.mixture is not None):
            mend = "An equality ties these factors: declare it as a `mixture`"
            if self.mixture is not None:
                mend = "An equality ties these factors: to hold a component, give it one level"
        elif len(self.constraints) > (self.mixture is not None):
            mend += ", loosen the constraints"
        model = self.necessary.model
        rank.refuse_deficient(model, points, blocks=self.spec.has_fixed_blocks, mend=mend)

    def resolved(self) -> dict[str, Any]:
        """The spec with its defaults and small tables written out: it loads from any folder."""
        spec, mixture = self.spec, self.mixture
        search = {key: saved_request(value) for key, value in vars(spec.search).items() if value}
        is_shorthand = bool(spec.strata and (spec.blocks or spec.whole_plots))
        resolved = {
            "factors": {factor.name: describe_factor(factor) for factor in self.factors},
            "mixture": mixture
            and {
                "components": [self.factors[j].name for j in mixture.components],
                "total": mixture.total,
            },
            "candidates": self.table and self.table.saved(),
            "constraints": list(self.constraint_texts) or None,
            "model": saved_request(self.scenarios.request if self.scenarios else spec.model),
            "combine": self.scenarios and self.scenarios.combine,
            "possible": {"model": saved_request(spec.possible), "precision": spec.precision}
            if self.possible
            else None,
            "alias_tradeoff": spec.alias_tradeoff or None,
            "criterion": saved_request(spec.criterion),
            "runs": {"at_most": spec.runs} if spec.at_most else spec.runs,
            "center_points": spec.center_points or None,
            "existing": self.existing and self.existing.saved(),
            "replicates": spec.replicates,
            "blocks": spec.blocks and list(spec.blocks),
            "whole_plots": spec.whole_plots and list(spec.whole_plots),
            "variance_ratio": spec.strata[0].variance_ratio if is_shorthand else None,
            "layout": None if is_shorthand or spec.layout is None else spec.layout.saved(),
            "groups": None
            if is_shorthand
            else [s.saved(self.factors) for s in spec.strata] or None,
            "rules": [rule.text for rule in spec.rules] or None,
            "seed": spec.seed,
            "search": search or None,
        }
        return {key: value for key, value in resolved.items() if value is not None}

    @cached_property
    def _samples(self) -> dict[int, FloatArray]:
        return {}

    @cached_property
    def _listed(self) -> Candidates | None:
        runs = self.spec.runs if isinstance(self.spec.runs, int) else 2 * len(self.terms)
        least, most = 1 if self.spec.replicates else 2 * runs, most_candidates(self.model)
        listed = list_candidates(
            self.model, self.factors, self.constraints, most, least=least, limits=self.finenesses
        )
        if listed is None or (sound := self.model.has_mean(listed.settings)).all():
            return listed
        if not sound.any():
            raise InputError(describe_conflict("No setting", [_HAS_MEAN]))
        description = f"{listed.description} at which {_HAS_MEAN}"
        return replace(listed, settings=listed.settings[sound], description=description)

    @cached_property
    def _grid(self) -> SettingGrid:
        grid = build_grid(self.model, self.factors, self.constraints)
        if self.model.mean_response is not None:
            tried = grid.settings(grid.sample(20_000, np.random.default_rng(0)))
            if not self.model.has_mean(tried).all():
                return grid.restricted(self.model.has_mean)
        return grid

    @cached_property
    def _region(self) -> ListedRegion:
        if self.table is not None:
            return ListedRegion(self.model, self.spanning_settings)
        return ContinuousRegion(self.model, self.constraints)

    @cached_property
    def _table_rows(self) -> Candidates:
        assert self.table is not None
        table, points = self.table.table, self.table.settings
        own = [factor.name for factor in self.factors if table.find(factor.name)]
        lacking = np.array([[factor.name not in own for factor in self.factors]])
        allowed = self.feasible(points, lacking)
        if not allowed.any():
            culprits = least_conflict(
                self.constraints, lambda some: not all_hold(some, points).any()
            )
            broken = [text for text, kept in self._rules(points, True) if not kept.all()]
            if len(broken) > 1 and not all_hold(culprits, points).any():
                broken = [constraint.text for constraint in culprits]
            raise InputError(describe_conflict(f"No row of {table.name}", broken))
        description = f"the {counted(len(table), 'row')} of {table.name}"
        rows = np.flatnonzero(allowed) % len(table)
        if (count := len(np.unique(rows))) < len(table):
            description = f"the {count:,} of {description} that the spec allows"
        others = table.typed().drop(columns=table.choose(own)).iloc[rows].reset_index(drop=True)
        return Candidates(points[allowed], description, True, others if others.shape[1] else None)

    def _rules(
        self, points: FloatArray, rounded: bool, given: Mask | None = None
    ) -> list[tuple[str, Mask]]:
        rules = [
            (settings.describe_allowed(factor), settings.is_allowed(factor, column))
            for factor, column in zip(self.factors, points.T, strict=True)
        ]
        rules += [(constraint.text, constraint.holds(points)) for constraint in self.constraints]
        if self.model.mean_response is not None:
            rules.append((_HAS_MEAN, self.model.has_mean(points)))
        if self.mixture is not None and rounded:
            shares = points[:, self.mixture.components].sum(axis=1) / self.mixture.total
            rules[len(self.factors)] = (self.constraints[0].text, abs(shares - 1) <= _ROUNDED_TOTAL)
        if given is not None:
            read = [
                *([j] for j in range(len(self.factors))),
                *(c.factors for c in self.constraints),
            ]
            for number, factors in enumerate(read):
                text, kept = rules[number]
                rules[number] = text, kept | given[:, list(factors)].all(axis=1)
        return rules
