"""Given runs under an experiment: their information and their value."""

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from doeframe.core import Criterion, FloatArray, IndexArray, Region, Span, gram, grouped_information
from doeframe.registry import resolve

if TYPE_CHECKING:
    from doeframe.experiment import Experiment

# Enough points of the region to scale a model and to draw a smooth distribution of variances.
_SAMPLE = 4096


@dataclass(frozen=True, eq=False)
class Plan:
    """Any runs, whoever chose them. Every value that is reported for a spec is computed here.

    Attributes
    ----------
    settings : shape (N, d), in real units.
    existing : how many of the first runs were already made.
    groups : a label for the block or whole plot of every run.
    weights : each run's share in an approximate design; they sum to 1.
    """

    experiment: "Experiment"
    settings: FloatArray
    existing: int = 0
    groups: IndexArray | None = None
    weights: FloatArray | None = None

    @cached_property
    def rows(self) -> FloatArray:
        """The regressors of the runs, shape (N, m)."""
        return self.experiment.regressors(self.settings)

    @cached_property
    def region(self) -> Region:
        return self.experiment.region()

    @cached_property
    def sample(self) -> FloatArray:
        """The regressors of points spread evenly over the region."""
        return self.experiment.regressors(self.experiment.sample_region(_SAMPLE))

    @cached_property
    def basis(self) -> FloatArray:
        """A matrix T such that the regressors F @ T are well scaled.

        The region sets the scale, so a term that the runs hold at a rounded zero stays zero.
        """
        span = Span.of(np.vstack([self.rows, self.sample]))
        return span.whitener() if span.rank == len(span.scale) else np.diag(1 / span.scale)

    @cached_property
    def criterion(self) -> Criterion:
        """The spec's criterion, for `information`."""
        chosen = resolve(Criterion, self.experiment.spec.criterion)
        return chosen.bind(self.region).in_basis(self.basis)

    @cached_property
    def information(self) -> FloatArray:
        """M, in the basis."""
        return self.products(self.rows @ self.basis) / self.size

    @cached_property
    def value(self) -> float:
        return self.criterion.value(self.information)

    @property
    def size(self) -> int:
        """N. An approximate design counts as one run that is shared out."""
        return len(self.settings) if self.weights is None else 1

    def products(self, columns: FloatArray) -> FloatArray:
        """X′X for any columns over the runs, with the weights or the groups counted."""
        if self.groups is None:
            return gram(columns, self.weights)
        return grouped_information(columns, self.groups, self.experiment.spec.variance_ratio)
