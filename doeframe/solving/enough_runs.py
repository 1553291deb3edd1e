"""Whether there are enough runs, whole plots and candidates for any design to exist."""

import numpy as np

from doeframe.core import (
    Effects,
    FloatArray,
    Grouping,
    IndexArray,
    InputError,
    Problem,
    SingularError,
    Span,
    counted,
    listed,
)
from doeframe.core.layout.effects import group_effects
from doeframe.core.linalg import left_inverse
from doeframe.core.span import describe_dependencies

# In the problem's basis, where candidates have columns of mean square 1, a direction in which
# rows spread less than this is one that they lack.
_NO_SPREAD = 1e-7


class TooFewRunsError(SingularError):
    """Every design is singular until so many `more` runs are added."""

    def __init__(self, message: str, more: int = 0) -> None:
        super().__init__(message)
        self.more = more


def require_enough_candidates(problem: Problem) -> None:
    """Refuse more distinct runs than there are candidates."""
    if problem.least_support > len(problem.regressors):
        raise InputError(
            f"Without replicates, {counted(len(problem.regressors), 'candidate')} cannot fill "
            f"{problem.runs:,} runs. Allow replicates, ask for fewer runs, or add candidates."
        )


def require_enough_runs(problem: Problem, grouping: Grouping | None) -> None:
    """Refuse a problem whose every design is singular for want of runs or of whole plots."""
    rank, problem = problem.rank, _largest(problem)
    if rank > 1:
        needed = problem.criterion.needed_rank(problem.size)
        least = -((problem.size - needed - lacking_directions(problem.existing).shape[1]) // rank)
        if (runs := problem.runs or 0) < least:
            raise TooFewRunsError(
                f"{counted(runs, 'run')} of {rank} measurements each cannot estimate "
                f"{counted(needed, 'term')}; ask for {least} or more.",
                least - runs,
            )
        return
    runs, terms = problem.runs or 0, problem.regressors.terms
    is_whole = len(problem.basis) == problem.size
    made = len(problem.existing) - problem.prior
    existing, blocks = problem.existing[:made], 0
    if grouping is not None and grouping.variance_ratio is None:
        if problem.intercept is None:
            _require_no_constant(problem)
        labels = grouping.existing_labels(made)[:made]
        existing = group_effects(existing, labels, None, problem.root_weights(existing))[0]
        blocks = len(grouping.sizes) - (problem.intercept is not None)
        blocks -= len(np.unique(labels[labels < 0]))  # runs that joined a new block tell its level
    needed = problem.criterion.needed_rank(problem.size)
    known = np.vstack([existing, problem.existing[made:]])
    lacking = lacking_directions(known).shape[1] - (problem.size - needed)
    needed -= min(problem.prior // 2, needed - 1)
    if runs < lacking + blocks:
        what = counted(needed, "term") + (
            f" ({listed(terms)})" if is_whole and needed == len(terms) else ""
        )
        what += f" beside {counted(blocks, 'block effect')}" if blocks else ""
        have = counted(runs, "run")
        if len(existing):
            have = f"{counted(len(existing), 'existing run')} and {counted(runs, 'new run')}"
        raise TooFewRunsError(
            f"{have} cannot estimate {what}; ask for {lacking + blocks} or more"
            f"{' new runs' if len(existing) else ''}, or drop terms.",
            lacking + blocks - runs,
        )
    needs_all = problem.criterion.needed_rank(problem.size) == problem.size
    if grouping is not None and grouping.strata is not None and needs_all:
        _require_enough_plots(problem, grouping.strata, len(grouping.sizes))


def require_enough_places(problem: Problem, effects: Effects) -> None:
    """Refuse too few runs for the terms and the fixed effects of a layout."""
    if not effects.has_fixed:
        require_enough_runs(problem, None)
        return
    problem = _largest(problem)
    runs, groups = len(effects.groupings[0].labels), effects.fixed_rank() - 1
    needed = problem.criterion.needed_rank(problem.size) - problem.prior // 2
    if runs < needed + groups:
        raise TooFewRunsError(
            f"{counted(runs, 'run')} cannot estimate {counted(needed, 'term')} beside "
            f"{counted(groups, 'fixed effect')} of the groups. Use {needed + groups} runs or more, "
            "fewer terms, or groups with a variance_ratio."
        )


def _largest(problem: Problem) -> Problem:
    """The problem itself or, of its scenarios, the one with the most terms."""
    return max(problem.parts, key=lambda part: part.size, default=problem)


def _require_no_constant(problem: Problem) -> None:
    rows = np.vstack([problem.pool.values, problem.existing]) @ left_inverse(problem.basis)
    rows = np.column_stack([np.arange(len(rows)) < len(rows) - problem.prior, rows])
    if Span.of(rows).rank <= problem.size:
        fault = describe_dependencies(rows, ["a constant", *problem.regressors.terms])
        raise SingularError(
            f"Fixed block effects take the place of a constant, but among the candidates {fault}. "
            "Drop that term, or make the blocks random by giving a variance_ratio."
        )


def _require_enough_plots(problem: Problem, strata: IndexArray, plots: int) -> None:
    if len(problem.pool) < len(problem.regressors):
        return  # a part of the candidates could not show that a term is constant within plots
    rows = problem.pool.values
    within = group_effects(rows, strata[problem.pool.indices], None)[0]
    needed = lacking_directions(np.vstack([within, problem.existing])).shape[1]
    if plots < needed:
        raise SingularError(
            f"{counted(plots, 'whole plot')} cannot estimate the {counted(needed, 'term')} that "
            f"stay constant within a plot; use {needed} or more whole plots, or drop terms in the "
            "hard-to-change factors."
        )


def lacking_directions(rows: FloatArray) -> FloatArray:
    """Orthonormal columns for the directions that these rows do not span."""
    if len(rows) == 0:
        return np.eye(rows.shape[1])
    _, values, directions = np.linalg.svd(np.linalg.qr(rows, mode="r"))
    return directions[np.sum(values > _NO_SPREAD) :].T
