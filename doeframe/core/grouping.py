"""Runs in blocks or whole plots."""

from dataclasses import dataclass

import numpy as np

from doeframe.core.arrays import FloatArray, IndexArray
from doeframe.core.linalg import gram
from doeframe.core.problem import Problem


@dataclass(frozen=True)
class Grouping:
    """How the new runs fall into groups: the first `sizes[0]` runs are group 0, and so on.

    Attributes
    ----------
    variance_ratio : of the group effects to the errors; None for fixed block effects, with
        which the regressors must not span a constant.
    existing : the group of each existing run, numbered from 0 apart from the new groups.
        By default the existing runs are one group.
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

    def existing_labels(self, count: int) -> IndexArray:
        """The group of each of the `count` existing runs."""
        return np.zeros(count, dtype=np.intp) if self.existing is None else self.existing

    def all_labels(self, existing_count: int) -> IndexArray:
        """The group of each existing run and then of each new one, in one numbering."""
        return np.concatenate([self.existing_labels(existing_count) + len(self.sizes), self.labels])

    def holds(self, settings: IndexArray) -> bool:
        """Whether these settings, a row or a label for each new run, are constant in each group."""
        firsts = np.cumsum(self.sizes) - self.sizes
        return np.array_equal(settings, settings[firsts[self.labels]])


def group_means(rows: FloatArray, labels: IndexArray) -> tuple[FloatArray, IndexArray]:
    """For each row, the mean and the size of its group."""
    _, labels, sizes = np.unique(labels, return_inverse=True, return_counts=True)
    means = np.zeros((len(sizes), rows.shape[1]))
    np.add.at(means, labels, rows / sizes[labels, None])
    return means[labels], sizes[labels]


def grouped_information(
    rows: FloatArray, labels: IndexArray, variance_ratio: float | None
) -> FloatArray:
    """X′V⁻¹X with V = I + variance_ratio · ZZ′, or X′(I − P_Z)X for None. Not divided by N."""
    means, sizes = group_means(rows, labels)
    within = gram(rows - means)
    if variance_ratio is None:
        return within
    return within + gram(means, 1 / (1 + variance_ratio * sizes))


def design_information(problem: Problem, grouping: Grouping | None, rows: FloatArray) -> FloatArray:
    """M of the existing runs and of new runs with these regressors, in the order of the groups."""
    if grouping is None:
        return problem.information(rows)
    labels = grouping.all_labels(len(problem.existing))
    everything = np.vstack([problem.existing, rows])
    return grouped_information(everything, labels, grouping.variance_ratio) / len(labels)
