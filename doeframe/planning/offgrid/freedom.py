"""How the settings of an experiment may move: which factors, and within what."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
from numpy.typing import NDArray

from doeframe.core import FloatArray, IndexArray
from doeframe.experiment import Experiment
from doeframe.experiment.constraints import Constraint, LinearConstraints, all_hold, requirements
from doeframe.experiment.geometry.tied_factors import connected


@dataclass(frozen=True)
class Freedom:
    """The factors that have settings between the listed ones, by position, in `columns`."""

    experiment: Experiment
    columns: IndexArray

    @classmethod
    def beyond(cls, experiment: Experiment, listed: FloatArray, *, complete: bool) -> Self:
        """The continuous factors, and those with more levels than `listed` settings show."""
        held = complete or experiment.from_table
        # Rounding a plot's setting would upset an equality in each of its runs differently.
        tied = np.count_nonzero(experiment.linear.equalities, axis=0)
        columns = [
            column
            for column, factor in enumerate(experiment.factors)
            if not held
            and not (factor.hard_to_change and tied[column])
            and factor.low < factor.high
            and (
                factor.kind == "continuous"
                or (
                    factor.kind == "discrete"
                    and len(np.unique(listed[:, column])) < len(factor.levels)
                )
            )
        ]
        return cls(experiment, np.array(columns, dtype=np.intp))

    def __bool__(self) -> bool:
        return len(self.columns) > 0

    @cached_property
    def sample(self) -> FloatArray:
        """Settings from all over the region, for climbs to start from."""
        return self.experiment.sample_region(self.affordable(4096, 1500))

    @cached_property
    def low(self) -> FloatArray:
        return np.array([self.experiment.factors[column].low for column in self.columns])

    @cached_property
    def high(self) -> FloatArray:
        return np.array([self.experiment.factors[column].high for column in self.columns])

    @cached_property
    def hard(self) -> NDArray[np.bool_]:
        """Which of the columns are set once for each whole plot."""
        return np.array([self.experiment.factors[c].hard_to_change for c in self.columns], bool)

    @cached_property
    def stepped(self) -> NDArray[np.bool_]:
        return np.array([len(self.experiment.factors[c].levels) > 0 for c in self.columns], bool)

    @cached_property
    def constrained(self) -> bool:
        """Whether any constraint reads one of the columns."""
        return bool(self.read_with(self.columns))

    @cached_property
    def degree(self) -> float:
        """The model's highest degree in any one of the columns."""
        return max((self.experiment.degree([column]) for column in self.columns), default=0)

    @property
    def is_curved(self) -> bool:
        """Whether good settings are likely to lie away from the corners of a box."""
        return self.constrained or self.degree > 1

    @property
    def is_costly(self) -> bool:
        """Whether a move may need the model's equations integrated again."""
        return not self.experiment.model.costly.isdisjoint(self.columns.tolist())

    def affordable(self, count: int, integrations: int) -> int:
        """So many settings; or if they are costly, as many as take so many integrations."""
        most = max(integrations // self.experiment.scenario_count, 4)
        return min(count, most) if self.is_costly else count

    @property
    def is_coarse(self) -> bool:
        """Whether an approximate optimum is likely to lie off a grid. A quadratic's is on it."""
        return self.constrained or self.degree > 2

    def linked(self) -> list[IndexArray]:
        """The columns, parted into sets that no constraint joins."""
        own = set(self.columns.tolist())
        joined = (own & constraint.factors for constraint in self.experiment.constraints)
        sets = connected([*([column] for column in own), *joined])
        return sorted(map(np.array, sets), key=lambda columns: bool(self.read_with(columns)))

    def is_listed(self, settings: FloatArray, listed: FloatArray) -> NDArray[np.bool_]:
        """Which settings could be points of a product grid that has the `listed` ones."""
        known = np.ones(len(settings), dtype=bool)
        together = [sorted({*linked, *self.read_with(linked)}) for linked in self.linked()]
        for own, others in zip(settings.T, listed.T, strict=True):
            known &= np.isin(own, others)
        for columns in (columns for columns in together if len(columns) > 1):
            seen = set(map(tuple, listed[:, columns]))
            known &= [tuple(cells) in seen for cells in settings[:, columns]]
        return known

    def read_with(self, columns: IndexArray) -> list[int]:
        """The factors of the constraints that read any of these."""
        reading = (constraint.factors for constraint in self.experiment.constraints)
        return sorted(set().union(*(factors for factors in reading if factors & set(columns))))

    def holds(self, settings: FloatArray) -> NDArray[np.bool_]:
        """Which settings meet the constraints, whether or not they are on the steps."""
        return all_hold(self.experiment.constraints, settings)

    def residuals(self, settings: FloatArray) -> FloatArray:
        """For each row, the linear equalities' misses and then the other constraints' margins."""
        linear = self.experiment.linear
        misses = settings @ linear.equalities.T - linear.targets
        return np.hstack([misses, self.margins(settings)])

    def margins(self, settings: FloatArray) -> FloatArray:
        """How well each row meets each constraint but the linear equalities."""
        margins = [constraint.margins(settings) for constraint in self._conditions]
        return np.reshape(margins, (len(margins), len(settings))).T

    @cached_property
    def _conditions(self) -> list[Constraint]:
        factors = self.experiment.factors
        parts = [
            Constraint("", test, factors) for test in requirements(self.experiment.constraints)
        ]
        return [
            part
            for part in parts
            if part.factors & set(self.columns)
            and len(LinearConstraints.of([part], factors).targets) == 0
        ]

    @property
    def equalities(self) -> int:
        """How many of the residuals must be zero. The others must not be negative."""
        return len(self.experiment.linear.targets)
