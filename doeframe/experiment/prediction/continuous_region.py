"""A spec's region, over which I takes its mean and G its maximum."""

import copy
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from doeframe.core import (
    ArrayRegressors,
    Factor,
    FloatArray,
    IndexArray,
    Region,
    Regressors,
    Span,
    highest,
    squared_norms,
)
from doeframe.experiment.candidates.listed import (
    FOR_MAXIMA,
    continuous,
    list_candidates,
    most_candidates,
)
from doeframe.experiment.candidates.unlisted import build_grid
from doeframe.experiment.constraints import Constraint
from doeframe.experiment.geometry.sampling import latin_hypercube, uniform_settings
from doeframe.experiment.geometry.tied_factors import Cluster, clusters_of
from doeframe.experiment.model.checked import CheckedModel
from doeframe.experiment.prediction.moments import moment_rows

_MOST_POINTS = 60_000
_SAMPLED_POINTS = 5000

# Climbs to the maximum: how many begin, how many go on after the first rounds, and how long.
_STARTS, _FINISHERS = 128, 12
_FIRST_ROUNDS, _MOST_ROUNDS, _COSTLY_ROUNDS = 12, 300, 30

# Each start is climbed from twice. Long steps can leave a peak behind for a lower, listed one.
_FIRST_STEPS = (0.25, 0.01)

# Climbs within this share of every range are on one peak. More go on if they are this near the top.
_SAME_PEAK, _CLOSE = 0.01, 0.99

# The peak is flat, so steps of this share of the range leave the maximum right to 12 digits; on a
# boundary, to 7.
_LEAST_STEP = 1e-7


class ListedRegion(Region):
    """The rows of a table of candidates."""

    def __init__(self, model: CheckedModel, settings: Callable[[], FloatArray]) -> None:
        self._model, self._find_settings = model, settings

    @property
    def terms(self) -> tuple[str, ...]:
        return self._model.terms

    @cached_property
    def points(self) -> Regressors:
        return ArrayRegressors(self._rows, self.terms)

    def column(self, term: str) -> list[int]:
        if term == "1" and self._model.details[0].value is not None and len(self.terms) > 1:
            return [1]  # parameters have names, so here a 1 is no intercept but a column number
        return super().column(term) or self._model.columns(term)

    def sample(self, count: int) -> FloatArray:
        """`count` settings from all over the region, or all that it has."""
        order = np.random.default_rng(0).permutation(len(self._settings))
        return self._settings[np.sort(order[:count])]

    def listed(self) -> "ListedRegion":
        """The region with its maxima taken over its `points` alone."""
        return self

    @cached_property
    def _settings(self) -> FloatArray:
        return self._find_settings()

    @cached_property
    def _rows(self) -> FloatArray:
        return self._model.vectors(self._settings)


class ContinuousRegion(ListedRegion):
    """Every numeric factor spans its interval, whatever levels a design must keep to.

    Where the constraints leave no volume, as a limit on the number of ingredients does, means
    are over its `points`.
    """

    def __init__(self, model: CheckedModel, constraints: Sequence[Constraint]) -> None:
        super().__init__(model, self._lattice)
        self._factors = [_spanning(factor) for factor in model.factors]
        self._constraints = constraints
        self._climbs = True
        self._latest: tuple[bytes, FloatArray] = b"", np.empty(0)

    def sample(self, count: int) -> FloatArray:
        everything = range(len(self._factors))
        settings = uniform_settings(
            self._factors, self._clusters, everything, count, latin_hypercube
        )
        return super().sample(count) if settings is None else settings

    def moment_factor(self) -> FloatArray:
        return self._moment_factor

    def listed(self) -> ListedRegion:
        twin = copy.copy(self)
        twin._climbs = False
        return twin

    def maximum(self, root: FloatArray) -> tuple[float, FloatArray]:
        rows = self.peaks(root) if self._climbs else self._rows
        scores = squared_norms(rows, root)
        return float(scores.max()), rows[scores.argmax()]

    def peaks(self, root: FloatArray) -> FloatArray:
        if not self._climbs:
            return super().peaks(root)
        if self._latest[0] != root.tobytes():  # a value and its gradient ask for the same
            self._latest = root.tobytes(), self._climbed(root)
        return self._latest[1]

    def _climbed(self, root: FloatArray) -> FloatArray:
        """A pattern search climbs from the best of the points, in all directions that are open."""
        rng = np.random.default_rng(0)
        scores = self._largest(self._rows, root)
        is_costly = any(not len(self._factors[j].levels) for j in self._model.costly)
        count = 0 if is_costly else _STARTS * 30 // max(30, len(self.terms))
        starts = highest(scores, max(_FINISHERS, count))
        steps, starts = np.repeat(_FIRST_STEPS, len(starts)), np.tile(starts, len(_FIRST_STEPS))
        settings, scores = self._settings[starts], scores[starts]
        for round_number in range(_COSTLY_ROUNDS if is_costly else _MOST_ROUNDS):
            if round_number == _FIRST_ROUNDS:
                kept = self._on_different_peaks(settings, scores)
                settings, scores, steps = settings[kept], scores[kept], steps[kept]
            active = np.flatnonzero(steps > _LEAST_STEP)
            if len(active) == 0:
                break
            trials = self._neighbours(settings[active], steps[active], rng)
            found = self._scores(trials.reshape(-1, trials.shape[2]), root).reshape(len(active), -1)
            better = found.max(axis=1) > scores[active] * (1 + max(1e-13, self._model.noise))
            settings[active[better]] = trials[better, found.argmax(axis=1)[better]]
            scores[active[better]] = found.max(axis=1)[better]
            steps[active[~better]] /= 3
        return self._model.vectors(settings)

    def _on_different_peaks(self, settings: FloatArray, scores: FloatArray) -> IndexArray:
        """The best climb in each neighbourhood. A G-optimal design has many peaks of one height."""
        order = np.argsort(-scores, kind="stable")
        spans = np.array([factor.high - factor.low or 1.0 for factor in self._factors])
        cells = np.round(settings[order] / spans / _SAME_PEAK)
        kept = order[np.sort(np.unique(cells, axis=0, return_index=True)[1])]
        close = int(np.sum(scores[kept] >= _CLOSE * scores.max()))
        return kept[: min(max(_FINISHERS, close), 4 * _FINISHERS)]

    @cached_property
    def _clusters(self) -> list[Cluster]:
        return clusters_of(self._factors, self._constraints, continuous(self._factors))

    @cached_property
    def _moment_factor(self) -> FloatArray:
        rows = moment_rows(self._model, self._factors, self._clusters)
        if rows is None or (self._constraints and Span.of(rows).rank < Span.of(self._rows).rank):
            return super().moment_factor()
        return np.ascontiguousarray(rows.T)

    def _lattice(self) -> FloatArray:
        region = (self._model, self._factors, self._constraints)
        most = min(_MOST_POINTS, most_candidates(self._model))
        if (listing := list_candidates(*region, most, limits=FOR_MAXIMA)) is not None:
            return listing.settings
        grid = build_grid(*region)
        return grid.settings(grid.sample(_SAMPLED_POINTS, np.random.default_rng(0)))

    def _neighbours(
        self, settings: FloatArray, steps: FloatArray, rng: np.random.Generator
    ) -> FloatArray:
        """(k, trials, d): along each axis, at random, towards corners, and to other categories."""
        low, high = np.array([[factor.low, factor.high] for factor in self._factors]).T
        moving = np.array([not len(factor.levels) for factor in self._factors])
        axes = np.eye(len(low))[moving]
        turns = rng.standard_normal((8 + 8 * len(axes) * bool(self._clusters), len(low))) * moving
        moves = np.vstack([axes, -axes, 3 * axes, -3 * axes, turns / 2]) * (high - low)
        trials = [settings[:, None] + steps[:, None, None] * moves]
        for cluster in self._clusters:
            if cluster.extremes is not None and len(cluster.extremes):
                towards = np.zeros((len(settings), min(len(cluster.extremes), 32), len(low)))
                corners = rng.permutation(cluster.extremes)[: towards.shape[1]]
                towards[..., cluster.loose] = (corners - settings[:, None])[..., cluster.loose]
                trials.append(settings[:, None] + steps[:, None, None] * towards)
        for j in np.flatnonzero(~moving):
            levels = rng.permutation(self._factors[j].levels)[:8]
            trials.append(np.repeat(settings[:, None], len(levels), axis=1))
            trials[-1][..., j] = levels
        flat: FloatArray = np.clip(np.concatenate(trials, axis=1), low, high).reshape(-1, len(low))
        for cluster in self._clusters:
            flat = cluster.completed(flat)
        return flat.reshape(len(settings), -1, len(low))

    def _scores(self, settings: FloatArray, root: FloatArray) -> FloatArray:
        feasible = np.ones(len(settings), dtype=bool)
        for cluster in self._clusters:
            feasible &= cluster.holds(settings)
        scores = np.zeros(len(settings))
        scores[feasible] = self._largest(self._model.vectors(settings[feasible]), root)
        return scores

    def _largest(self, vectors: FloatArray, root: FloatArray) -> FloatArray:
        """Of each run's vectors."""
        return np.asarray(squared_norms(vectors, root).reshape(-1, self._model.rank).max(axis=1))


def _spanning(factor: Factor) -> Factor:
    if factor.categories or factor.low == factor.high:
        return factor
    return replace(factor, levels=np.empty(0), step=None)
