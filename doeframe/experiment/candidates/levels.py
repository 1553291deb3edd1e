"""Where along its interval to place the levels of a factor."""

import math
from collections.abc import Sequence

import numpy as np

from doeframe.core import Factor, FloatArray, Span
from doeframe.experiment.model.checked import CheckedModel
from doeframe.experiment.model.rank import heavy_probes
from doeframe.experiment.settings import nearest_levels, without_noise

_PROBES, _COSTLY_PROBES = 513, 37
_LINES = 4
_ROUNDS = 3

# Below this share of the highest root weight, a line shows only the far tail of the curve.
_FAINT = 0.01


def even_levels(factor: Factor, low: float, high: float, count: int) -> FloatArray:
    """About `count` settings that the factor can take, evenly spread from `low` to `high`."""
    values = without_noise(
        factor, np.linspace(low, high, count) if count > 1 else np.r_[(low + high) / 2]
    )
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
        count = _COSTLY_PROBES if position in model.costly else _PROBES
        near = np.geomspace(1e-9, 1e-2, count // 9) * (high - low)
        probes = np.concatenate([np.linspace(low, high, count), low + near, high - near])
        self._settings = np.unique(np.clip([*probes, *near, *-near], low, high))
        anchor = _anchor(model, position, self._settings)
        self._distances = _distances(model, position, self._settings, anchor)
        for _ in range(_ROUNDS - 1):
            self._settings = np.union1d(self._settings, self._along(count))
            self._distances = _distances(model, position, self._settings, anchor)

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


def _anchor(model: CheckedModel, position: int, values: FloatArray) -> FloatArray | None:
    """A setting of high weight for the lines to pass through, if random lines miss all such."""
    if model.root_weight is None or len(model.factors) == 1:
        return None
    heaviest = heavy_probes(model, 1)
    reached = model.root_weights(np.vstack(list(lines_along(model.factors, position, values))))
    missed = np.nan_to_num(reached).max() < _FAINT * model.root_weights(heaviest)[0]
    return heaviest[0] if missed else None


def _distances(
    model: CheckedModel, position: int, values: FloatArray, anchor: FloatArray | None
) -> FloatArray:
    """The length of the regressors' path up to each value, over a few lines through the box."""
    lines = lines_along(model.factors, position, values)
    if anchor is not None:
        lines[:] = anchor
        lines[..., position] = values
    moving = [column for column, detail in enumerate(model.details) if position in detail.factors]
    if not moving:  # the blocks have absorbed the only term that read this factor
        return np.asarray(values - values[0])
    runs = model.unchecked(np.vstack(list(lines))).reshape(-1, model.rank, len(model.terms))
    rows = runs[:, :: 1 + model.rank // 10, moving[:50]].reshape(len(runs), -1)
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
