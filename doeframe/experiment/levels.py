"""Where along its interval to place the levels of a factor."""

import math
from collections.abc import Sequence

import numpy as np

from doeframe.core import Factor, FloatArray, Span
from doeframe.experiment.models import CheckedModel
from doeframe.experiment.settings import nearest_levels, tidied

_PROBES = 513
_LINES = 4
_ROUNDS = 3


def even_levels(factor: Factor, low: float, high: float, count: int) -> FloatArray:
    """About `count` settings that the factor can take, evenly spread from `low` to `high`."""
    values = tidied(factor, np.linspace(low, high, count) if count > 1 else np.r_[(low + high) / 2])
    levels = np.unique(nearest_levels(factor, values))
    own = factor.levels[(low <= factor.levels) & (factor.levels <= high)]
    if len(levels) < min(count, len(own)):  # uneven levels: go by their order
        levels = np.unique(own[np.linspace(0, len(own) - 1, count).round().astype(int)])
    return levels


class Pace:
    """How fast a model changes along one factor.

    A dose-response curve may do all it does in the first thousandth of the range. Levels at equal
    distances along the curve of the whitened regressors fall where the information is.
    """

    def __init__(
        self, model: CheckedModel, factor: Factor, position: int, low: float, high: float
    ) -> None:
        self._factor = factor
        near = np.geomspace(1e-9, 1e-2, 57) * (high - low)
        probes = np.concatenate([np.linspace(low, high, _PROBES), low + near, high - near])
        self._settings = np.unique(np.clip([*probes, *near, *-near], low, high))
        self._distances = _distances(model, position, self._settings)
        for _ in range(_ROUNDS - 1):
            self._settings = np.union1d(self._settings, self._along(_PROBES))
            self._distances = _distances(model, position, self._settings)

    def levels(self, count: int) -> FloatArray:
        """About `count` levels: half of them evenly spread, and more where those are too few."""
        low, high = self._settings[0], self._settings[-1]
        if count <= 3:
            return even_levels(self._factor, low, high, count)
        even = even_levels(self._factor, low, high, (count + 1) // 2)
        wanted = self._along((count + 1) // 2 + 1)
        gaps = np.maximum(np.gradient(wanted), 1e-12 * (high - low))
        rounded = [
            round(float(value), -math.floor(math.log10(gap / 4)))
            for value, gap in zip(wanted[1:-1], gaps[1:-1], strict=True)
        ]
        return np.union1d(even, nearest_levels(self._factor, np.clip(rounded, low, high))) + 0.0

    def _along(self, count: int) -> FloatArray:
        targets = np.linspace(0, self._distances[-1], count)
        return np.asarray(np.interp(targets, self._distances, self._settings))


def lines_along(factors: Sequence[Factor], position: int, values: FloatArray) -> FloatArray:
    """Settings (lines, values, d): one factor takes these values, the others a few at random."""
    rng = np.random.default_rng(0)
    lines = _LINES if len(factors) > 1 else 1
    through = [nearest_levels(f, rng.uniform(f.low, f.high, lines)) for f in factors]
    settings = np.repeat(np.column_stack(through)[:, None], len(values), axis=1)
    settings[..., position] = values
    return settings


def _distances(model: CheckedModel, position: int, values: FloatArray) -> FloatArray:
    """The length of the regressors' path up to each value, over a few lines through the box."""
    lines = lines_along(model.factors, position, values)
    moving = [column for column, detail in enumerate(model.details) if position in detail.factors]
    rows = model.unchecked(np.vstack(list(lines)))[:, moving[:50]]
    rows[~np.isfinite(rows).all(axis=1)] = 0.0
    span = Span.of(rows)
    reliable = span.singular_values > 1e-8 * span.singular_values[0]
    whitened = rows / span.scale @ (span.directions[:, reliable] / span.singular_values[reliable])
    steps = np.linalg.norm(np.diff(whitened.reshape(len(lines), len(values), -1), axis=1), axis=2)
    lengths = steps.sum(axis=0)
    # A jump is no place for many levels, and a flat stretch must still have some length.
    lengths = np.minimum(lengths, lengths.sum() / 20)
    lengths += np.diff(values) / np.ptp(values) * (lengths.sum() / 20 or 1.0)
    return np.concatenate([[0.0], np.cumsum(lengths)])
