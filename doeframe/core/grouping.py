"""Runs in blocks or whole plots."""

from dataclasses import dataclass

import numpy as np

from doeframe.core.arrays import FloatArray, IndexArray
from doeframe.core.linalg import gram

__all__ = ["Grouping", "grouped_information"]


@dataclass(frozen=True)
class Grouping:
    """How the new runs fall into groups: the first `sizes[0]` runs are group 0, and so on.

    Attributes
    ----------
    variance_ratio : of the group effects to the errors; None for fixed block effects, with
        which the regressors must not span a constant.
    existing : the group of each existing run, numbered from 0 apart from the new groups.
    strata : for whole plots on a list of candidates, a label for each candidate's hard-to-change
        settings. The runs of a group share one label.
    hard_factors : for whole plots on a grid, the factors that are constant within a group.
    """

    sizes: tuple[int, ...]
    variance_ratio: float | None = None
    existing: IndexArray | None = None
    strata: IndexArray | None = None
    hard_factors: tuple[int, ...] = ()

    @property
    def labels(self) -> IndexArray:
        """The group of each new run."""
        return np.repeat(np.arange(len(self.sizes)), self.sizes)


def grouped_information(
    rows: FloatArray, labels: IndexArray, variance_ratio: float | None
) -> FloatArray:
    """X′V⁻¹X with V = I + variance_ratio · ZZ′, or X′(I − P_Z)X for None. Not divided by N."""
    _, labels, sizes = np.unique(labels, return_inverse=True, return_counts=True)
    means = np.zeros((len(sizes), rows.shape[1]))
    np.add.at(means, labels, rows / sizes[labels, None])
    within = gram(rows - means[labels])
    if variance_ratio is None:
        return within
    return within + gram(means, sizes / (1 + variance_ratio * sizes))
