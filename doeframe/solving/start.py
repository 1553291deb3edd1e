"""The design that a refiner starts from."""

from dataclasses import replace

import numpy as np
import scipy.linalg

from doeframe.core import (
    ArrayRegressors,
    Clock,
    Determinant,
    Grouping,
    IndexArray,
    Initializer,
    InputError,
    Layout,
    Problem,
    Relaxation,
    Search,
    closed_form,
    efficient_rounding,
    highest,
)
from doeframe.registry import resolve
from doeframe.solving import time_shares
from doeframe.solving.answers import as_indices
from doeframe.solving.enough_runs import lacking_directions

# With more runs than this for each term, rounding the approximate optimum beats a greedy choice.
_MANY_RUNS_PER_TERM = 20

# The greedy start is left out if rows × terms² exceed this for each second that remains.
_GREEDY_WORK_PER_SECOND = 2e8


def first_design(
    problem: Problem,
    grouping: Grouping | None,
    initializer: Initializer | None,
    relaxation: Relaxation | None,
    *,
    clock: Clock,
    rng: np.random.Generator,
) -> IndexArray:
    """A permitted design, which is non-singular if there are no groups and enough runs."""
    runs = problem.runs or 0
    if grouping is not None and grouping.strata is not None:
        return _random_plots(problem, grouping, rng)
    many = runs > _MANY_RUNS_PER_TERM * problem.size
    may_be_singular = closed_form(problem.criterion, problem.size).may_be_singular
    if initializer is not None:
        size = min(runs, len(problem.regressors))
        chosen = initializer.choose(problem.regressors, size, criterion=problem.criterion, rng=rng)
        design = as_indices(chosen, len(problem.regressors), "The initializer's answer")
    elif relaxation is not None and (many or may_be_singular):
        design = _rounded(problem, relaxation, runs)
    elif len(problem.pool) * problem.size**2 > _GREEDY_WORK_PER_SECOND * max(clock.remaining, 0.1):
        design = _completing(problem, 2 * problem.size)
    else:
        with clock.paused():
            greedy, volume = resolve(Initializer, "gkm"), Determinant()
        size = min(runs, len(problem.pool), _MANY_RUNS_PER_TERM * problem.size)
        rows = ArrayRegressors(problem.pool.values)
        design = problem.pool.indices[greedy.choose(rows, size, criterion=volume, rng=rng)]
    design = _filled(problem, design)
    if not problem.criterion.value(problem.information(problem.regressors.take(design))) > 0:
        design = _filled(problem, np.concatenate([_completing(problem), design]))
    # Repeats and greedy rounds come in runs of like rows, which would make poor blocks.
    return design if grouping is None else rng.permutation(design)


def first_in_layout(
    search: Search, layout: Layout, *, is_complete: bool, clock: Clock, rng: np.random.Generator
) -> IndexArray:
    """As `placed`. Where only totals are limited, it is sought near the approximate optimum."""
    problem, like = search.problem, None
    if not layout.cells.any() and not layout.gaps:
        like = _filled(problem, _rounded(problem, search.relaxation, problem.runs or 0))
    if not problem.replicates:
        layout = layout.without_replicates()
    design = placed(layout, like, is_complete=is_complete, clock=clock, rng=rng)
    if layout.blank is not None and clock.limited and not search.value(design) > 0:
        # The time may allow no search, so begin again from the fewest runs that would do.
        like = np.append(_completing(problem), np.full(len(design), layout.blank))[: len(design)]
        design = placed(layout, like, is_complete=is_complete, clock=clock, rng=rng)
    return design


def placed(
    layout: Layout,
    like: IndexArray | None,
    *,
    is_complete: bool,
    clock: Clock,
    rng: np.random.Generator,
) -> IndexArray:
    """A design that keeps to the layout, and to its rules unless none is easily found."""
    from doeframe.solving.limited.feasible import first_permitted

    if clock.limited:
        clock = clock.share(1.0)
        clock.limit = max(clock.remaining, time_shares.LEAST_PLACING)
    for wanted, timer in ((layout, clock), (replace(layout, limits=None, gaps=()), Clock())):
        design = first_permitted(wanted, like=like, is_complete=is_complete, clock=timer, rng=rng)
        if design is not None:
            return design
    raise InputError(
        "No design was found that has the layout's fixed cells and the factors that its groups "
        "hold, and keeps to the constraints. Loosen a constraint, or fix fewer cells."
    )


def _rounded(problem: Problem, relaxation: Relaxation, runs: int) -> IndexArray:
    support, weights = relaxation.support, relaxation.weights
    if not problem.replicates:
        return support.indices[highest(weights, runs)]
    if problem.limits is not None:  # the nearest counts come nearest to keeping the limits
        counts = np.floor(runs * weights).astype(np.intp)
        counts[highest(runs * weights - counts, runs - counts.sum())] += 1
        return np.repeat(support.indices, counts)
    return np.repeat(support.indices, efficient_rounding(support.values, weights, runs))


def _filled(problem: Problem, indices: IndexArray) -> IndexArray:
    """These indices, cut or extended to the number of runs, with repeats only if allowed."""
    runs = problem.runs or 0
    if problem.replicates:
        return np.resize(indices, runs)
    indices = np.concatenate([indices, np.arange(runs)])
    return indices[np.sort(np.unique(indices, return_index=True)[1])][:runs]


def _completing(problem: Problem, tried: int | None = None) -> IndexArray:
    """The fewest rows of the pool, or of so many of them, that give the existing runs full rank."""
    pool = problem.pool
    if tried is not None and tried < len(pool):
        pool = pool[np.random.default_rng(0).permutation(len(pool))[:tried]]
    lacking = lacking_directions(problem.existing)
    residuals = pool.values @ lacking if len(problem.existing) else pool.values
    pivots = scipy.linalg.qr(residuals.T, mode="r", pivoting=True)[1]
    return pool.indices[pivots[: max(1, residuals.shape[1])]]


def _random_plots(problem: Problem, grouping: Grouping, rng: np.random.Generator) -> IndexArray:
    """For each whole plot, random candidates from one stratum."""
    sizes, strata, plots = grouping.sizes, np.asarray(grouping.strata), {}
    free = np.ones(len(strata), dtype=bool)
    for plot in np.argsort(sizes)[::-1]:
        labels, counts = np.unique(strata[free], return_counts=True)
        roomy = labels[counts >= (1 if problem.replicates else sizes[plot])]
        if len(roomy) == 0:
            return _packed_plots(grouping, rng)
        members = np.flatnonzero(free & (strata == rng.choice(roomy)))
        plots[plot] = np.resize(rng.permutation(members), sizes[plot])
        free[plots[plot]] = problem.replicates
    return np.concatenate([plots[plot] for plot in sorted(plots)])


def _packed_plots(grouping: Grouping, rng: np.random.Generator) -> IndexArray:
    """Where candidates are too scarce to draw at random, the plots are filled as any layout is."""
    from doeframe.solving.limited.feasible import RuleConflictError, first_permitted

    units, outcome = grouping.labels[:, None], "none were found"
    layout = Layout(np.asarray(grouping.strata)[:, None], units, np.full(units.shape, -1))
    try:
        design = first_permitted(
            layout.without_replicates(), is_complete=True, clock=Clock(), rng=rng
        )
    except RuleConflictError:
        design, outcome = None, "there are not enough"
    if design is None:
        raise InputError(
            f"Without replicates, a whole plot of {max(grouping.sizes)} needs as many unused "
            f"candidates with the same hard-to-change settings, and {outcome} for all the plots. "
            "Allow replicates, use smaller plots, or add levels."
        )
    return design
