"""The approximate optimum over a whole region, by adding the peaks of sensitivity to a list."""

import numpy as np

from doeframe.core import (
    Clock,
    FloatArray,
    Problem,
    highest,
    report_progress,
    squared_norms,
    times,
)
from doeframe.experiment.settings import nearest_levels
from doeframe.planning.listing import GAP, Listing
from doeframe.planning.offgrid.freedom import Freedom
from doeframe.planning.offgrid.lagrangian import climb
from doeframe.planning.offgrid.objectives import DesignValue, GroupSensitivity, Sensitivity
from doeframe.planning.offgrid.rounding import STEPS_ONLY, rounded
from doeframe.planning.offgrid.ties import Ties
from doeframe.solving.group_ceiling import GroupHeight

# Each round of column generation cuts the excess many times over. Rounds on a large support are
# costly, and an exact design falls short of that ceiling anyway, so it gets few.
_MOST_ROUNDS, _FEW_ROUNDS, _LARGE_SUPPORT = 12, 3, 30

# Above this excess, the next round will move every point again.
_FAR = 1.01

# Climbs start from so many of the support points, and of the best in a sample of the region.
_SUPPORT_STARTS, _SAMPLE_STARTS = 120, 30

# Where settings are costly: the sample's starts, and the rounds, counted in every scenario.
_COSTLY_STARTS, _COSTLY_ROUNDS = 30, 100


def widened(listing: Listing, freedom: Freedom, clock: Clock) -> tuple[Listing, float]:
    """The list with the settings that its optimum lacks, and the highest sensitivity beyond it.

    Each round climbs the sensitivity from many starts. While a peak is higher than the list's
    largest, the peaks join the list, and so do the support points after a joint ascent, which
    homes in much faster than peaks alone.
    """
    excess = 1.0
    with clock.interruptible():
        for number in range(1, _MOST_ROUNDS + 1):
            problem, weights = listing.problem, listing.relaxation(clock).weights
            support = listing.support(clock)
            report_progress("Looking between the listed settings")
            peaks = peaks_of(Sensitivity(problem, listing.root(clock)), listing, freedom, clock)
            heights = listing.sensitivities(peaks, clock)
            excess = float(heights.max(initial=1.0))
            costly = listing.question.runs is not None and len(support) > _LARGE_SUPPORT
            last = number >= freedom.affordable(
                _FEW_ROUNDS if costly else _MOST_ROUNDS, _COSTLY_ROUNDS
            )
            if excess <= 1 + GAP or clock.expired or last:
                break
            moved = climb(
                freedom, DesignValue(problem, weights), support, clock, rough=excess > _FAR
            )
            found = np.vstack([on_steps(freedom, problem, moved), peaks[heights > 1 + GAP]])
            listing, shorter = listing.improved(found, clock), listing
            if listing is shorter:
                break
    return listing, excess


def peaks_of(height: Sensitivity, listing: Listing, freedom: Freedom, clock: Clock) -> FloatArray:
    """The settings reached by climbing from the list's optimum, and from the best of a sample."""
    experiment, problem, sample = freedom.experiment, listing.problem, freedom.sample
    rows = times(experiment.regressors(sample, strict=False), problem.basis)
    heights = np.nan_to_num(squared_norms(rows, height.root))
    promising = highest(heights, freedom.affordable(_SAMPLE_STARTS, _COSTLY_STARTS))
    weights = listing.relaxation(clock).weights
    heavy = highest(weights, freedom.affordable(_SUPPORT_STARTS, 10 * _COSTLY_STARTS))
    starts = np.vstack([listing.support(clock)[heavy], sample[promising]])
    return on_steps(freedom, problem, climb(freedom, height, starts, clock))


def group_peaks(
    freedom: Freedom, candidates: FloatArray, clock: Clock, height: GroupHeight
) -> FloatArray:
    """The regressors that the runs of whole groups reach by climbing from these candidates."""
    experiment, starts, groups = freedom.experiment, candidates[height.members], height.groups
    moved = climb(
        freedom, GroupSensitivity(height), starts, clock, Ties.of_plots(freedom, groups), rough=True
    ).copy()
    for column in freedom.columns[freedom.stepped]:
        moved[:, column] = nearest_levels(experiment.factors[column], moved[:, column])
    is_lost = np.isin(groups, groups[~experiment.feasible(moved)])
    return (
        experiment.regressors(np.where(is_lost[:, None], starts, moved)) @ height.runs.problem.basis
    )


def on_steps(freedom: Freedom, problem: Problem, settings: FloatArray) -> FloatArray:
    """Those of the settings that are allowed, once factors with steps are put on them."""
    if freedom.stepped.any():
        settings = rounded(freedom, DesignValue(problem), settings, STEPS_ONLY)
    return settings[freedom.experiment.feasible(settings)]
