"""The results of `evaluate`."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from doeframe.core import FloatArray
from doeframe.core.results import FORMAT, Result
from doeframe.scoring import summary
from doeframe.scoring.scored_runs import ScoredRuns


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Evaluation(Result):
    """How good a table of runs is for a spec.

    Variances are in units of the error variance. With X the regressors of the N runs, the
    variance of prediction at a point is v = f′(X′X)⁻¹f; blocks and whole plots change X′X.

    Attributes
    ----------
    value : the criterion's value of these runs.
    efficiency_bound : a lower bound on `value` over the best value among `candidates`, or None.
    d_efficiency, a_efficiency, g_efficiency : the conventional percentages 100·det(X′X)^(1/m)/N,
        100m/(N·tr(X′X)⁻¹) and 100m/(N·max v). Even the best design seldom reaches 100.
        If a run has r vectors f, then v is of each alike, and the last has Nr in place of N.
    average_variance, max_variance : of v over the region; infinite if the design is singular.
    confounded : each term that is a combination of others in these runs, with those others.
    variance, vif, power : one for each of `terms`; NaN where there is none. Variances count the
        prior of any possible terms, and power is for a fit without those terms.
    category_power : of the F test of each factor that has three or more categories.
    coefficients, degrees_of_freedom, effect_size, alpha : what the power assumes.
    aliasing : shape (terms, omitted_terms): the bias of each estimate for each unit of a
        coefficient that the model leaves out.
    constraints : those of the spec, as they were read.
    violations : each rule of the spec that is broken, with the runs that break it, from 1.
    scenarios : under a prior or with rivals, the efficiency in some cases against their own best.
    notes : what was assumed in reading the table.
    """

    name: str = "runs"
    run_count: int
    criterion: str
    value: float
    efficiency_bound: float | None
    candidates: str = ""
    d_efficiency: float
    a_efficiency: float
    g_efficiency: float
    average_variance: float
    max_variance: float
    terms: tuple[str, ...]
    rank: int
    confounded: dict[str, tuple[str, ...]]
    variance: FloatArray
    vif: FloatArray
    power: FloatArray
    category_power: dict[str, float]
    coefficients: FloatArray
    degrees_of_freedom: FloatArray
    effect_size: float | None
    alpha: float
    omitted_terms: tuple[str, ...]
    aliasing: FloatArray
    constraints: tuple[str, ...] = ()
    violations: dict[str, tuple[int, ...]]
    scenarios: dict[str, float] = field(default_factory=dict)
    notes: tuple[str, ...] = ()
    _scored: ScoredRuns
    _dual: FloatArray | None = None

    @property
    def least_power(self) -> float:
        """The power of the weakest term but the intercept; NaN if a term cannot be tested."""
        powers = self.power[self._scored.tested]
        return float(powers.min()) if len(powers) else math.nan

    def to_frame(self) -> pd.DataFrame:
        """A row for each term, with its variance, VIF and power."""
        columns = {"variance": self.variance, "vif": self.vif, "power": self.power}
        return pd.DataFrame(columns, index=pd.Index(self.terms, name="term"))

    def __repr__(self) -> str:
        return summary.of_one(self)


@dataclass(frozen=True, eq=False, repr=False)
class Comparison(Result):
    """Several tables of runs for one spec, side by side: a sequence of their `designs`."""

    designs: tuple[Evaluation, ...]

    def __len__(self) -> int:
        return len(self.designs)

    def __getitem__(self, number: int) -> Evaluation:
        return self.designs[number]

    def __iter__(self) -> Iterator[Evaluation]:
        return iter(self.designs)

    def to_dict(self) -> dict[str, Any]:
        return {"format": FORMAT, "designs": [design.to_dict() for design in self.designs]}

    def __repr__(self) -> str:
        return summary.of_several(self.designs)
