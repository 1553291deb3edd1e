"""Rules on the runs together: limits on totals, and least distances."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Self

import numpy as np
from numpy.typing import NDArray

from doeframe.core.arrays import FloatArray, IndexArray

if TYPE_CHECKING:
    from scipy.sparse import csr_array

# A total or a distance may miss its limit by this share of its size, which is rounding.
SLACK = 1e-9


@dataclass(frozen=True, eq=False)
class Limits:
    """low ≤ total ≤ high for each of R totals over the new runs, or within each group of them.

    In an approximate design a total is a weighted mean.

    Attributes
    ----------
    usage : what one run at each of n candidates adds to each total, shape (n, R).
    low, high : shape (R,); infinite where there is no limit.
    rule : for each total, the rule that it belongs to.
    names : each rule in words.
    per : for each rule, the group of every new run from 0; None if it holds for all together.
    """

    usage: "csr_array"
    low: FloatArray
    high: FloatArray
    rule: IndexArray
    names: tuple[str, ...]
    per: tuple[IndexArray | None, ...]

    @classmethod
    def joined(cls, parts: Sequence["Limits"]) -> Self:
        """All the rules of several sets of limits on the same candidates."""
        from scipy.sparse import csr_array, hstack

        firsts = np.cumsum([0, *(len(part.names) for part in parts)])
        return cls(
            csr_array(hstack([part.usage for part in parts], format="csr")),
            np.concatenate([part.low for part in parts]),
            np.concatenate([part.high for part in parts]),
            np.concatenate([part.rule + first for part, first in zip(parts, firsts, strict=False)]),
            tuple(name for part in parts for name in part.names),
            tuple(groups for part in parts for groups in part.per),
        )

    @cached_property
    def copies(self) -> IndexArray:
        """For each total, the number of groups in which it is limited."""
        counts = [1 if groups is None else int(groups.max()) + 1 for groups in self.per]
        return np.array(counts, dtype=np.intp)[self.rule]

    def overall(self) -> Self:
        """The limits on all the runs together that follow from these."""
        low, high = self.low * self.copies, self.high * self.copies
        return replace(self, low=low, high=high, per=(None,) * len(self.names))

    def only(self, rules: list[int]) -> Self:
        """With the totals of these rules alone. The rules keep their numbers."""
        kept = np.flatnonzero(np.isin(self.rule, rules))
        usage, low, high = self.usage[:, kept], self.low[kept], self.high[kept]
        return replace(self, usage=usage, low=low, high=high, rule=self.rule[kept])

    def broken(self, indices: IndexArray, weights: FloatArray | None = None) -> list[str]:
        """The rules that runs at these candidates break, or these weights on them."""
        return list(self.offenders(indices, weights))

    def offenders(
        self, indices: IndexArray, weights: FloatArray | None = None
    ) -> dict[str, IndexArray]:
        """Each broken rule, with the runs that add to its broken totals, or else their groups."""
        from scipy.sparse import coo_array

        used, found = coo_array(self.usage[indices]), {}
        amounts = used.data if weights is None else used.data * weights[used.row]
        for number, (name, groups) in enumerate(zip(self.names, self.per, strict=True)):
            groups = np.zeros(len(indices), dtype=np.intp) if groups is None else groups
            own, entries = np.flatnonzero(self.rule == number), self.rule[used.col] == number
            runs, shape = used.row[entries], (groups.max(initial=0) + 1, len(own))
            cells = groups[runs] * len(own) + np.searchsorted(own, used.col[entries])
            totals, sizes = (
                np.bincount(cells, part, shape[0] * shape[1]).astype(float).reshape(shape)
                for part in (amounts[entries], np.abs(amounts[entries]))
            )
            if (wrong := ~is_within(totals, self.low[own], self.high[own], sizes)).any():
                adding = np.unique(runs[wrong.ravel()[cells]]).astype(np.intp)
                found[name] = adding if len(adding) else np.flatnonzero(wrong[groups].any(axis=1))
        return found


def unit_amounts(limits: Limits) -> FloatArray:
    """For each total, the most that one run adds to it or takes from it; 1 if none does."""
    largest = np.zeros(len(limits.low))
    np.maximum.at(largest, limits.usage.indices, np.abs(limits.usage.data))
    return np.where(largest > 0, largest, 1.0)


def is_within(
    totals: FloatArray, low: FloatArray | float, high: FloatArray | float, sizes: FloatArray
) -> NDArray[np.bool_]:
    """Whether each total keeps to its limits. `sizes` are the totals of the magnitudes."""
    return np.asarray((totals >= low - SLACK * sizes) & (totals <= high + SLACK * sizes))


@dataclass(frozen=True, eq=False)
class Gap:
    """Any two new runs of one group are at least `least` apart.

    Attributes
    ----------
    points : where each candidate lies, shape (n, k); NaN for one that is near no other.
    groups : the group of every new run.
    """

    name: str
    points: FloatArray
    least: float
    groups: IndexArray

    @property
    def reach(self) -> float:
        """The distance below which two runs are too near, once rounding is allowed for."""
        size = float(np.nanmax(np.abs(self.points), initial=0.0))
        return self.least * (1 - SLACK) - 4 * float(np.spacing(size))

    def near_pairs(self, indices: IndexArray) -> IndexArray:
        """The pairs of runs, at these candidates, that are too near each other: shape (k, 2)."""
        from scipy.spatial import KDTree

        runs = np.flatnonzero(np.isfinite(self.points[indices]).all(axis=1))
        places = np.column_stack([self.points[indices[runs]], 2 * self.least * self.groups[runs]])
        return runs[KDTree(places).query_pairs(max(self.reach, 0.0), output_type="ndarray")]
