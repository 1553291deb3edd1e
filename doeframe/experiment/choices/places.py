"""The places of the alternatives in their sets, and the rules that sets keep to."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING, Self

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array

from doeframe.core import FloatArray, IndexArray, Limits
from doeframe.core.layout.effects import numbered
from doeframe.core.layout.limits import SLACK, unit_amounts
from doeframe.experiment.choices.sheets import SET
from doeframe.experiment.layout.arrangement import Arrangement
from doeframe.experiment.layout.labels import spec_arrangement
from doeframe.experiment.layout.rules import Rule
from doeframe.experiment.repeats import identities, occurrences
from doeframe.tables import fold

if TYPE_CHECKING:
    from doeframe.experiment.choices.experiment import ChoiceExperiment

NO_REPEATS = "no set repeats an alternative"


@dataclass(frozen=True, eq=False)
class SetPlaces(Arrangement):
    """`sets` has the new rows of each set, shape (N, J)."""

    experiment: "ChoiceExperiment"
    sets: IndexArray = field(kw_only=True)

    @classmethod
    def of(cls, experiment: "ChoiceExperiment", count: int) -> Self:
        """Those that the spec asks to fill; without a layout, in so many sets."""
        laid = experiment.laid_out(count)
        own = spec_arrangement(laid, 0)
        return cls(
            experiment, own.existing, own.labels, own.fixed, own.rules, sets=laid.layout_sets
        )

    @cached_property
    def kinds(self) -> IndexArray:
        """A number for each set, shared by those that have the same fixed cells."""
        cells = np.nan_to_num(self.fixed[self.sets], nan=np.inf).reshape(len(self.sets), -1)
        return numbered(cells)

    @cached_property
    def within(self) -> Self:
        """With only the rules that each set keeps by itself."""
        return replace(self, rules=tuple(filter(_is_per_set, self.rules)))

    @cached_property
    def across(self) -> Self:
        """With only the others."""
        return replace(self, rules=tuple(own for own in self.rules if not _is_per_set(own)))

    def broken(
        self, settings: FloatArray, weights: FloatArray | None = None
    ) -> dict[str, IndexArray]:
        """Each row has the weight of its set."""
        shares = None if weights is None else weights / weights.sum()
        found = Arrangement.broken(self.within, settings)
        found |= Arrangement.broken(self.across, settings, shares)
        profiles = identities(self.experiment, settings)[0][self.sets]
        if (again := has_repeats(profiles)).any():
            found[NO_REPEATS] = np.sort(self.sets[again].ravel())
        return found

    def repeats(self, settings: FloatArray) -> IndexArray:
        """The rows of the new sets that repeat another, in any order of their alternatives."""
        made, own = identities(self.experiment, self.existing, settings)
        every = np.sort(np.vstack([made.reshape(-1, self.sets.shape[1]), own[self.sets]]))
        is_again = occurrences(numbered(every))[-len(self.sets) :] > 0
        return np.sort(self.sets[is_again].ravel())

    def misses(self, profiles: FloatArray, sets: IndexArray) -> FloatArray:
        """By how much each of these sets of profiles (n, J) breaks the rules for one set."""
        misses, within = has_repeats(sets).astype(float), self.within
        if (limits := within.limits(profiles)) is not None:
            empty, weights = (
                (np.zeros(len(limits.low)), limits.low, limits.high),
                1 / unit_amounts(limits),
            )
            misses += excess(*empty) @ weights + added_excess(summed(limits, sets), *empty, weights)
        for gap in within.gaps(profiles):
            first, second = (gap.points[sets[:, own]] for own in np.triu_indices(sets.shape[1], 1))
            misses += np.sum(np.linalg.norm(first - second, axis=2) < gap.reach, axis=1)
        return np.where(misses > 1e-12, misses, 0.0)


def has_repeats(sets: IndexArray) -> NDArray[np.bool_]:
    """Whether each set (n, J) has a profile twice."""
    first, second = np.triu_indices(sets.shape[1], 1)
    return np.asarray((sets[:, first] == sets[:, second]).any(axis=1))


def summed(limits: Limits, sets: IndexArray) -> csr_array:
    """The usage of whole sets (n, J), from that of their profiles."""
    starts = np.arange(0, sets.size + 1, sets.shape[1])
    shape = (len(sets), limits.usage.shape[0])
    return csr_array(csr_array((np.ones(sets.size), sets.ravel(), starts), shape) @ limits.usage)


def excess(totals: FloatArray, low: FloatArray, high: FloatArray) -> FloatArray:
    """How far each total lies outside its limits, rounding apart."""
    beyond = np.maximum(low - totals, totals - high)
    return np.where(beyond > SLACK / 2 * np.abs(totals), beyond, 0.0)


def added_excess(
    usage: csr_array, totals: FloatArray, low: FloatArray, high: FloatArray, weights: FloatArray
) -> FloatArray:
    """What each row of `usage` would add to the weighted excess of these totals."""
    columns, rows = usage.indices, np.repeat(np.arange(usage.shape[0]), np.diff(usage.indptr))
    before, low, high = totals[columns], low[columns], high[columns]
    changes = excess(before + usage.data, low, high) - excess(before, low, high)
    return np.bincount(rows, changes * weights[columns], usage.shape[0]).astype(float)


def _is_per_set(rule: Rule) -> bool:
    return SET in map(fold, rule.per)
