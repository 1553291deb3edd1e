"""The centre of the region. Categories have none, so each combination of them has its own."""

import math

import numpy as np
from numpy.typing import NDArray

from doeframe.core import Factor, FloatArray, IndexArray, InputError
from doeframe.experiment.experiment import Experiment
from doeframe.experiment.repeats import identities, is_among, occurrences
from doeframe.experiment.settings import without_noise

# Combinations of categories that are tried as centres, and points that stand for a region.
_MOST_CENTRES, _SAMPLE = 4096, 4096

# A run within this share of every factor's range of the centre is at it, as a typed 0.333 is.
_NEAR = 1e-3


def centres(experiment: Experiment) -> FloatArray:
    """The allowed settings at the centre. Factors that have no one middle take each of theirs."""
    middles = [_middles(factor, experiment) for factor in experiment.factors]
    if not any(map(_has_middle, experiment.factors)):
        raise InputError(
            "No factor has a setting between its ends, so there is no centre for center_points. "
            "Give a factor a `range` or a middle level, or remove center_points."
        )
    counts = [len(levels) for levels in middles]
    if math.prod(counts) <= _MOST_CENTRES:
        numbers = np.indices([count for count in counts if count > 1]).reshape(
            -1, math.prod(counts)
        )
        chosen = np.zeros((len(counts), math.prod(counts)), dtype=np.intp)
        chosen[np.array(counts) > 1] = numbers
    else:
        chosen = np.random.default_rng(0).integers(counts, size=(_MOST_CENTRES, len(counts))).T
    points = np.column_stack([levels[at] for levels, at in zip(middles, chosen, strict=True)])
    if experiment.from_table:
        listed = experiment.spanning_settings()
        points = np.unique(listed[_is_near(experiment, listed, points)], axis=0)
        if len(points) == 0:
            raise InputError(
                "No allowed row of the table of candidates lies at the centre, as center_points "
                "needs. Add such a row, or remove center_points."
            )
        return points
    if (mixture := experiment.mixture) is not None:  # in amounts that can be weighed out
        parts, digits = list(mixture.components), 4 - math.ceil(math.log10(mixture.total))
        tidy = points.copy()
        tidy[:, parts] = points[:, parts].round(digits)
        largest = parts[points[0, parts].argmax()]
        tidy[:, largest] = (tidy[:, largest] + mixture.total - tidy[:, parts].sum(1)).round(12)
        points = tidy if experiment.feasible(tidy).any() else points
    allowed = experiment.feasible(points)
    return points[allowed] if allowed.any() else _inner_points(experiment)


def centre_settings(experiment: Experiment) -> FloatArray:
    """The spec's centre points. Each is the centre that shares the least with those before it."""
    options, chosen = centres(experiment), []
    shared, uses = np.zeros((2, len(options)))
    if experiment.existing is not None:
        made = experiment.existing.settings
        for column, values in zip(options.T, made.T, strict=True):  # only to break ties
            shared += np.sum(column[:, None] == values, axis=1) / (1 + made.size)
    if not experiment.spec.replicates:
        fixed = [] if experiment.spec.layout is None else [experiment.spec.layout.fixed]
        for made in fixed + ([] if experiment.existing is None else [experiment.existing.settings]):
            uses += is_among(experiment, options, made[~np.isnan(made).any(axis=1)])
    for _ in range(experiment.spec.center_points):
        chosen.append(pick := np.lexsort((shared, uses))[0])
        uses[pick] += 1
        shared += np.sum(options == options[pick], axis=1) ** 2
    return options[chosen]


def centre_runs(experiment: Experiment, settings: FloatArray) -> IndexArray:
    """Which of these runs are the spec's centre points. Any more at the centre are ordinary."""
    if not experiment.spec.center_points:
        return np.zeros(0, dtype=np.intp)
    at = np.flatnonzero(_is_near(experiment, settings, centres(experiment)))
    if len(at) <= experiment.spec.center_points:
        return at
    own, planned = identities(experiment, settings[at], centre_settings(experiment))
    wanted = np.bincount(planned, minlength=own.max() + 1)[own]
    order = np.argsort(occurrences(own) - wanted, kind="stable")
    return np.sort(at[order[: experiment.spec.center_points]])


def _has_middle(factor: Factor) -> bool:
    return not factor.categories and factor.low < factor.high and len(factor.levels) != 2


def _middles(factor: Factor, experiment: Experiment) -> FloatArray:
    """The middle of the range or the level nearest to it; of two levels or categories, them all."""
    if len(factor.levels) and not _has_middle(factor):
        return factor.levels
    share = 0.5
    if factor.mixture_total is not None:
        parts = [other for other in experiment.factors if other.mixture_total is not None]
        room = sum(part.high - part.low for part in parts)
        share = (factor.mixture_total - sum(part.low for part in parts)) / (room or 1.0)
    middle = without_noise(factor, np.array([factor.low + share * (factor.high - factor.low)]))
    inner = factor.levels[1:-1]
    return inner[[np.abs(inner - middle).argmin()]] if len(inner) else middle


def _inner_points(experiment: Experiment) -> FloatArray:
    """Where constraints bar the middle of the ranges: roundish points near the region's mean."""
    moving = np.array(list(map(_has_middle, experiment.factors)))
    sample, listed = experiment.sample_region(_SAMPLE), experiment.spanning_settings()
    spans = np.array([(factor.high - factor.low) or 1.0 for factor in experiment.factors])
    found = []
    for kind in np.unique(listed[:, ~moving], axis=0)[: experiment.spec.center_points * 8]:
        own = listed[(listed[:, ~moving] == kind).all(axis=1)]
        spread = sample[(sample[:, ~moving] == kind).all(axis=1)]
        mean = np.where(moving, (spread if len(spread) else own).mean(axis=0), own[0])
        units = [10.0 ** (np.floor(np.log10(spans)) - digits) for digits in (1, 2)]
        rounded = [np.where(moving, np.round(mean / unit) * unit, mean).round(12) for unit in units]
        trials = np.vstack([*rounded, spread, own])
        trials = trials[experiment.feasible(trials)]
        # A round point is taken before any other that is within this distance of the mean.
        distances = np.maximum(np.abs((trials - mean) / spans).max(axis=1), 0.05)
        found.append(trials[distances.argmin()] + 0.0)
    return np.array(found)


def _is_near(experiment: Experiment, settings: FloatArray, points: FloatArray) -> NDArray[np.bool_]:
    reach = np.array(
        [0.0 if f.categories else _NEAR * (f.high - f.low) for f in experiment.factors]
    )
    if (layout := experiment.spec.layout) is not None:  # a covariate is what it is
        reach[layout.covariates] = np.inf
    inside = (settings >= points.min(axis=0) - reach) & (settings <= points.max(axis=0) + reach)
    near = np.asarray(inside.all(axis=1))
    for run in np.flatnonzero(near):
        near[run] = (np.abs(points - settings[run]) <= reach).all(axis=1).any()
    return near
