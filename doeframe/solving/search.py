"""The search for an exact design: bound it, start it, refine it, verify it."""

from dataclasses import dataclass, replace

import numpy as np

from doeframe.core import (
    OPTIMALITY_GAP,
    Clock,
    GridRefiner,
    GridSearch,
    Grouping,
    IndexArray,
    Initializer,
    InputError,
    Layout,
    PluginError,
    Problem,
    Refiner,
    Relaxation,
    Search,
    SingularError,
    counted,
    report_progress,
)
from doeframe.core.grouping import with_strata
from doeframe.registry import Request, name_of, resolve
from doeframe.solving import time_shares
from doeframe.solving.answers import as_indices, grid_fault, list_fault
from doeframe.solving.enough_runs import require_enough_candidates, require_enough_runs
from doeframe.solving.group_ceiling import group_ceiling
from doeframe.solving.limited.conflict import quoted
from doeframe.solving.relax import relax
from doeframe.solving.start import first_design, first_in_layout, placed

# The value of a design that breaks a rule.
_BROKEN = -1.0

HELD_BY_FIXED = " A factor that is constant within fixed groups needs a variance_ratio for them."


class NotFoundError(InputError):
    """No design was found that keeps to the rules, though none was proved not to exist."""


@dataclass(frozen=True)
class Found:
    """A verified design: indices (N,) or grid points (N, d), in the order of their groups."""

    design: IndexArray
    value: float
    ceiling: float | None


def search(
    problem: Problem,
    *,
    grouping: Grouping | None = None,
    start: IndexArray | None = None,
    offered: IndexArray | None = None,
    initializer: Request[Initializer] | None = None,
    refiner: Request[Refiner] | None = None,
    prove: bool = False,
    relaxation: Relaxation | None = None,
    ceiling: float | None = None,
    use_all_time: bool = True,
    layout: Layout | None = None,
    is_complete: bool = True,
    clock: Clock,
    rng: np.random.Generator,
) -> Found:
    """The best design of `problem.runs` new runs that the refiner finds among the candidates.

    `relaxation` is `relax(problem)`, if the caller already has it, and `ceiling` is one that
    the caller knows to hold for the groups. An `offered` design is the start if it is permitted,
    and no worse than the usual one. `is_complete` words a conflict among a `layout`'s rules.
    """
    with clock.paused():
        stages = [resolve(Refiner, "tabu" if refiner is None else refiner)]
        stages += [resolve(Refiner, "branch-and-bound")] if prove else []
        starter = None if initializer is None else resolve(Initializer, initializer)
    if layout is None and problem.parts:
        layout = Layout.of_levels(np.empty((len(problem.regressors), 0)), problem.runs or 0)
    _require_acceptance(problem, layout, stages, starter)
    require_enough_candidates(problem)
    require_enough_runs(problem, grouping)
    if start is not None and (fault := list_fault(problem, grouping, start, layout)):
        raise InputError(f"start {fault}.")

    report_progress("Finding the bound")
    bound_clock = clock.share(time_shares.BOUND)
    relaxation = relaxation or relax(problem, clock=bound_clock)
    task = Search(problem, relaxation, grouping, use_all_time=use_all_time, layout=layout)
    for stage in stages:
        stage.check(task)
    if grouping is not None and task.ceiling is not None:
        ceiling = ceiling or group_ceiling(problem, relaxation, grouping, bound_clock, brief=True)
        task = replace(task, grouped_ceiling=min(ceiling, task.ceiling))
    if layout is not None:
        task = replace(task, grouped_ceiling=ceiling)
        if start is None:
            start = first_in_layout(task, layout, is_complete=is_complete, clock=clock, rng=rng)
    elif start is None:
        start = first_design(problem, grouping, starter, task.relaxation, clock=clock, rng=rng)
    if offered is not None and not list_fault(problem, grouping, offered, layout):
        start = max(offered, start, key=task.value)
    is_permitted = layout is None or not list_fault(problem, None, start, layout)
    found = Found(start, task.value(start) if is_permitted else _BROKEN, task.ceiling)
    for position, stage in enumerate(stages, 1):
        if _is_settled(found, clock):
            break
        with clock.interruptible():
            if position == len(stages):
                found = _refined(task, stage, found, clock, rng)
            else:
                brief = replace(task, use_all_time=False)
                found = _refined(brief, stage, found, clock.share(time_shares.BEFORE_PROOF), rng)
    return _finished(found, grouping, layout, clock)


def search_grid(
    task: GridSearch,
    *,
    offered: IndexArray | None = None,
    initializer: Request[Initializer] | None = None,
    refiner: Request[Refiner] | None = None,
    like: IndexArray | None = None,
    clock: Clock,
    rng: np.random.Generator,
) -> Found:
    """As `search`, among the feasible points of a grid that is never listed.

    Under a layout, the first design is sought near the points `like` of the sample.
    """
    with clock.paused():
        stage = resolve(Refiner, "coordinate" if refiner is None else refiner)
        starter = None if initializer is None else resolve(Initializer, initializer)
    if not isinstance(stage, GridRefiner):
        raise InputError(
            f"The refiner {name_of(stage)!r} needs a list of candidates, and this grid is too "
            "large to list. Use the refiner 'coordinate', or fewer factors or levels."
        )
    sample, problem, grouping, ceiling = task.sample, task.problem, task.grouping, task.ceiling
    require_enough_runs(problem, grouping)
    if grouping is not None and grouping.hard_factors:
        grouping = with_strata(grouping, sample[:, list(grouping.hard_factors)])
    _require_acceptance(problem, layout := task.layout, [stage], starter)
    if layout is None:
        start = sample[first_design(problem, grouping, starter, None, clock=clock, rng=rng)]
    else:
        start = sample[placed(layout, like, is_complete=False, clock=clock, rng=rng)]
    if offered is not None and not grid_fault(task, offered):
        start = max(offered, start, key=task.value)
    is_permitted = layout is None or not grid_fault(task, start)
    found = Found(start, task.value(start) if is_permitted else _BROKEN, ceiling)
    if not _is_settled(found, clock):
        with clock.interruptible():
            points = np.asarray(stage.refine_grid(task, start.copy(), clock=clock, rng=rng))
            is_unchanged = np.array_equal(points, start)
            if not is_unchanged and (fault := grid_fault(task, points)):
                raise PluginError(f"The design from the refiner {name_of(stage)!r} {fault}.")
            if not is_unchanged and (value := task.value(points)) > found.value:
                found = Found(points, value, ceiling)
    return _finished(found, grouping, layout, clock)


def _require_acceptance(
    problem: Problem, layout: Layout | None, refiners: list[Refiner], starter: Initializer | None
) -> None:
    needs, what = {"layout"}, "keep to limits, rules, fixed cells or several groupings"
    if problem.parts:
        needs, what = {"layout", "scenarios"}, "take priors, rivals or runs of a rank above 1"
    for refiner in refiners if layout is not None else ():
        if not needs <= refiner.accepts:
            mend = "Leave out `prove`" if name_of(refiner) == "branch-and-bound" else "Use 'tabu'"
            raise InputError(f"The refiner {name_of(refiner)!r} cannot {what}. {mend}.")
    if layout is not None and starter is not None:
        raise InputError(f"The initializer {name_of(starter)!r} cannot {what}. Leave it out.")


def _is_settled(found: Found, clock: Clock) -> bool:
    """Whether there is nothing left to gain, or no time to gain it."""
    optimal = found.ceiling is not None and found.value >= found.ceiling * (1 - OPTIMALITY_GAP)
    return optimal or (clock.expired and found.value > 0)


def _refined(
    task: Search, refiner: Refiner, found: Found, clock: Clock, rng: np.random.Generator
) -> Found:
    answer = refiner.refine(task, found.design.copy(), clock=clock, rng=rng)
    source = f"The design from the refiner {name_of(refiner)!r}"
    try:
        indices = as_indices(getattr(answer, "indices", None), len(task.problem.regressors), source)
    except InputError as error:
        raise PluginError(f"{error} A refiner returns a doeframe.core.Refinement.") from None
    if found.value == _BROKEN and np.array_equal(indices, found.design):
        return found
    if fault := list_fault(task.problem, task.grouping, indices, task.layout):
        raise PluginError(f"{source} {fault}.")
    value = task.value(indices)
    if value > found.value:
        found = replace(found, design=indices, value=value)
    if answer.ceiling is None or answer.ceiling >= (found.ceiling or np.inf):
        return found
    reached = found.value if clock.interrupted else max(found.value, _quick_value(task, clock))
    if not answer.ceiling >= reached * (1 - OPTIMALITY_GAP):
        raise PluginError(
            f"The refiner {name_of(refiner)!r} claims that no design has a value above "
            f"{answer.ceiling:.6g}, but one has {reached:.6g}. Return a ceiling only with a proof."
        )
    return replace(found, ceiling=answer.ceiling)


def _quick_value(task: Search, clock: Clock) -> float:
    """The value of a design that owes nothing to the refiner, to test its ceiling against."""
    if task.layout is not None:
        return 0.0
    rng = np.random.default_rng(0)
    start = first_design(task.problem, task.grouping, None, task.relaxation, clock=clock, rng=rng)
    with clock.paused():
        climber = resolve(Refiner, {"name": "fedorov", "starts": 2})
        return task.value(climber.refine(task, start, clock=Clock(), rng=rng).indices)


def _finished(
    found: Found, grouping: Grouping | None, layout: Layout | None, clock: Clock
) -> Found:
    """Refuse a singular design, and sort the runs within their groups."""
    design, runs = found.design, counted(len(found.design), "run")
    runs = runs if layout is None or layout.blank is None else f"at most {runs}"
    if found.value == _BROKEN:
        assert layout is not None
        names = [*(layout.limits.names if layout.limits else ()), *(g.name for g in layout.gaps)]
        raise NotFoundError(
            f"No design of {runs} was found that keeps to {quoted(names) or 'the layout'}, though "
            "one may exist. Loosen a rule, or give the search longer with time_limit."
        )
    if not found.value > 0:
        if clock.ran_out:
            raise SingularError(
                f"The time ran out before any design of {runs} was found that can estimate the "
                "model. Raise time_limit or leave it out; if that does not help, use more runs."
            )
        if layout is not None and (layout.cells.any() or layout.limits or layout.gaps):
            raise SingularError(
                f"No design of {runs} was found that keeps to the layout and the rules and can "
                "estimate the model. Use more runs or groups, loosen a rule, or drop terms."
                + (HELD_BY_FIXED if layout.effects.has_fixed else "")
            )
        raise SingularError(
            f"No design of {runs} was found that can estimate what is asked. Ask for more runs."
            if grouping is None
            else f"No design of {runs} in {counted(len(grouping.sizes), 'group')} was found that "
            "can estimate the model. Use more runs or more whole plots, or drop terms."
            + (HELD_BY_FIXED if grouping.variance_ratio is None else "")
        )
    labels = np.zeros(len(design), dtype=np.intp) if grouping is None else grouping.labels
    if layout is not None and layout.cells.any():
        return found
    order = np.lexsort((*design.reshape(len(design), -1).T[::-1], labels))
    return replace(found, design=design[order])
