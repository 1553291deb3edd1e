"""Whether a low bound is probably the bound's doing, rather than the design's."""

from collections.abc import Iterator

import numpy as np

from doeframe.core import Clock, FloatArray, closed_form
from doeframe.planning.brief import Brief
from doeframe.planning.list_space import ListSpace
from doeframe.planning.screening.centre_points import CentrePoints
from doeframe.planning.spaces import Space
from doeframe.planning.verification import broken_rules
from doeframe.scoring.verdict import why_low
from doeframe.solving.time_shares import for_last_bound

# A bound below this is explained.
_LOW = 0.9

# The small changes that are drawn, and how many of them must be permitted to count as evidence.
_DRAWS, _FEWEST = 400, 3

# Runs times terms squared: a larger design is not tried.
_MOST_WORK = 1e6

# A change that gains more than this share of one run's worth shows that a design can be bettered.
_GAIN = 0.05


def low_bound_in_words(
    brief: Brief, space: Space, runs: FloatArray, bound: float | None, search: Clock | None = None
) -> list[str]:
    """One sentence, if the bound is low although no small change betters these new runs.

    Under a criterion with kinks that shows little, so they must come from a `search` that ended.
    """
    if not bound or bound >= _LOW or brief.runs != len(runs) or broken_rules(brief, runs):
        return []
    centre = CentrePoints.among(brief, runs)
    own = np.delete(runs, centre.places, axis=0)
    if len(own) != space.problem.runs:
        return []
    is_best = None
    if space.objective(own).is_cheap and not space.problem.parts:
        is_best = _is_local_best(centre.rest, space, own, for_last_bound(search or Clock()))
    if is_best is None:
        is_best = search is not None and not (search.ran_out or search.interrupted)
    if not is_best:
        return []
    problem, spec = space.problem, brief.experiment.spec
    can_prove = (
        isinstance(space, ListSpace)
        and not problem.parts
        and closed_form(problem.criterion, problem.size).exists
    )
    group = spec.strata[0].noun if spec.strata else None
    return [
        why_low(
            group,
            can_prove=can_prove and not spec.search.prove,
            is_listed=space.candidates is not None,
        )
    ]


def _is_local_best(brief: Brief, space: Space, own: FloatArray, clock: Clock) -> bool | None:
    """None if the time ran out first."""
    problem, objective, experiment = space.problem, space.objective(own), space.question.experiment
    if (len(own) + len(problem.existing)) * problem.size**2 > _MOST_WORK:
        return False
    designs = np.array(list(_changed(brief, space, own)))
    differs, permitted = (designs != own).any(axis=2), 0
    rows = experiment.regressors(own) @ problem.basis
    new = experiment.regressors(designs[differs], strict=False) @ problem.basis
    enough = objective.value(rows) * (1 + _GAIN / len(own))
    for design, where, part in zip(
        designs, differs, np.split(new, differs.sum(axis=1).cumsum()), strict=False
    ):
        if clock.limited and clock.expired:
            return None
        if not (len(part) and np.isfinite(part).all()):
            continue
        changed = rows.copy()
        changed[where] = part
        is_better = objective.value(changed) > enough
        if (
            (is_better or permitted < _FEWEST)
            and space.located(design)
            and not broken_rules(brief, design)
        ):
            if is_better:
                return False
            permitted += 1
    return permitted >= _FEWEST


def _changed(brief: Brief, space: Space, own: FloatArray) -> Iterator[FloatArray]:
    """With one run or one setting replaced, or traded with another. Holds and fixed cells stay."""
    rng, (places, order) = np.random.default_rng(0), brief.placed(own)
    units, is_given = places.units[np.argsort(order)], places.is_given[np.argsort(order)]
    is_single = np.column_stack([np.bincount(column)[column] == 1 for column in units.T])
    settings = space.examples
    for draw in range(_DRAWS):
        run, mate = rng.integers(len(own), size=2)
        cells = (
            is_single[run] if draw % 2 else np.arange(own.shape[1]) == rng.integers(own.shape[1])
        )
        is_trade = draw % 4 > 1
        source = own[mate] if is_trade else settings[rng.integers(len(settings))]
        design = np.where(cells & (units == units[run]), source, own)
        if is_trade:
            design = np.where(cells & (units == units[mate]), own[run], design)
        yield np.where(is_given, own, design)
