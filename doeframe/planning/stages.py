"""The stages of `design`: brief, candidates, search, finish, proof, order, verification, bound."""

import secrets
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial

import numpy as np

from doeframe.core import Clock, FloatArray, SingularError, counted, listed
from doeframe.core.results import efficiency
from doeframe.core.runtime.clock import checkpoint, enforcing
from doeframe.experiment import Experiment
from doeframe.experiment.doubts import EXISTING_COUNT
from doeframe.planning.brief import Brief
from doeframe.planning.choose_space import choose_space
from doeframe.planning.grid_space import GridSpace
from doeframe.planning.layouts.order import random_order, time_factor
from doeframe.planning.list_space import ListSpace
from doeframe.planning.low_bound import low_bound_in_words
from doeframe.planning.more_points import on_more_points
from doeframe.planning.offgrid.finish import finished_runs
from doeframe.planning.offgrid.objectives import DesignValue
from doeframe.planning.offgrid.spread import least_steps, spread
from doeframe.planning.result import IN_TIME_ORDER, Design, certified
from doeframe.planning.run_sheet import sheet_rows
from doeframe.planning.screening.centre_points import CentrePoints
from doeframe.planning.screening.stage import screened
from doeframe.planning.spaces import Ceiling, Chosen, Space
from doeframe.planning.verification import broken_rules, scored_runs
from doeframe.scoring.aliasing import aliasing_in_words
from doeframe.scoring.rank_ceiling import rank_ceiling
from doeframe.scoring.scenario_values import prepare_scoring
from doeframe.scoring.scored_runs import ScoredRuns
from doeframe.scoring.verdict import NOT_BETWEEN
from doeframe.solving import time_shares
from doeframe.solving.limited.conflict import RuleConflictError
from doeframe.solving.search import HELD_BY_FIXED


def design_for(experiment: Experiment, clock: Clock | None = None) -> Design:
    """The design that an experiment's spec asks for. `clock` has run since the spec was opened."""
    clock, seed = clock or Clock(experiment.spec.search.time_limit), seed_of(experiment)
    if experiment.has_choices:
        from doeframe.planning.choices.stages import choice_design

        return choice_design(experiment, clock, seed)
    search_rng, order_rng, screening_rng = np.random.default_rng(seed).spawn(3)
    with enforcing(clock):
        brief = Brief.of(experiment)
        centre = CentrePoints.of(brief)
        rest = centre.rest
        with centre.counted_in_refusals():
            space = choose_space(rest, clock)
        scoring = prepare_scoring(experiment, clock)
        checkpoint(time_shares.LEAST_WORK * len(experiment.terms) ** 3)
    stage = time_shares.before_scoring(
        clock, len(experiment.terms), scoring, has_groups=bool(experiment.spec.strata)
    )
    with centre.counted_in_refusals(), _existing_in_refusals(experiment):
        search = partial(_exact, rest, space, search_rng)
        if rest.runs is None:
            chosen = space.approximate(stage)
        else:
            first = partial(screened, centre, space, search, rng=screening_rng)
            chosen = on_more_points(centre, space, first, stage, scoring)
    ceiling = centre.ceiling(space, chosen, clock)
    chosen = _ordered(brief, centre.added_to(chosen), order_rng)
    if broken := broken_rules(brief, chosen.settings, chosen.weights):
        raise RuntimeError(f"The design found breaks a rule: {broken[0]}. Please report this.")
    return _certified(centre, space, chosen, ceiling, seed, clock)


@contextmanager
def _existing_in_refusals(experiment: Experiment) -> Iterator[None]:
    try:
        yield
    except RuleConflictError as error:
        if EXISTING_COUNT in experiment.notes:
            raise RuleConflictError(f"{error} {EXISTING_COUNT}") from None
        raise


def seed_of(experiment: Experiment) -> int:
    """The spec's seed, or a fresh one that is short enough to type."""
    seed = experiment.spec.seed
    return secrets.randbelow(1_000_000) if seed is None else seed


def _exact(
    brief: Brief, space: Space, rng: np.random.Generator, clock: Clock, offered: FloatArray | None
) -> Chosen:
    prove = brief.experiment.spec.search.prove
    must_spread = space.question.replicates and not brief.replicates
    chosen = None
    if not prove or (space.movable and isinstance(space, ListSpace)):
        share = time_shares.BEFORE_SPREADING if must_spread else 1.0
        stage = clock.share(time_shares.BEFORE_PROOF if prove else share)
        if not must_spread or least_steps(space.freedom, brief).any():
            chosen = _finished(space, _searched(space, stage, rng, offered), stage, rng)
    if must_spread:
        chosen = chosen and _spread(brief, space, chosen)
        if chosen is None or prove:
            space = choose_space(brief, clock, listed_only=True)
    if prove:
        start = None if chosen is None else chosen.settings
        return space.prove(start, clock.share(time_shares.LAST_SEARCH), rng)
    return chosen or _exact(brief, space, rng, clock, offered)  # no room off the list


def _searched(
    space: Space, clock: Clock, rng: np.random.Generator, offered: FloatArray | None
) -> Chosen:
    """The best design on the candidates. It leaves the time that finishing will need."""
    if not space.freedom:
        share = time_shares.LAST_SEARCH
    elif not DesignValue(space.problem).is_cheap:
        share = time_shares.BEFORE_SLOW_ASCENT
    elif space.movable and space.freedom.is_curved:
        share = time_shares.BEFORE_HOPS
    else:
        share = time_shares.BEFORE_ASCENT
    return space.search(clock.share(share), rng, offered)


def _finished(space: Space, found: Chosen, clock: Clock, rng: np.random.Generator) -> Chosen:
    """The design with its continuous settings refined and rounded."""
    constraints = len(space.question.experiment.constraints)
    needed = time_shares.least_finish(constraints, found.settings.size, space.problem.size)
    if not space.freedom or (clock.remaining <= needed and isinstance(space, GridSpace)):
        return found  # a grid's levels are round already
    settings = finished_runs(
        space.freedom,
        space.objective(found.settings),
        space.ties(found.settings),
        found.settings,
        ceiling=found.ceiling,
        clock=clock.share(time_shares.ASCENT),
        rng=rng,
    )
    return Chosen(settings, ceiling=found.ceiling)


def _spread(brief: Brief, space: Space, chosen: Chosen) -> Chosen | None:
    """The design with its replicates moved apart, if there is room."""
    settings = spread(space.freedom, space.objective(chosen.settings), brief, chosen.settings)
    if settings is None:
        return None
    steps = zip(brief.experiment.factors, least_steps(space.freedom, brief), strict=True)
    apart = listed((f"{step:g} in {factor.name}" for factor, step in steps if step), last="or")
    note = (
        f"Runs that are otherwise alike differ by at least {apart}. "
        "Give a factor a `step` to keep them further apart."
    )
    return Chosen(settings, notes=(note,))


def _ordered(brief: Brief, chosen: Chosen, rng: np.random.Generator) -> Chosen:
    """Runs in random order within their groups; the points of an approximate design, sorted."""
    if brief.runs is None:
        order = np.lexsort(chosen.settings.T[::-1])
    else:
        places, filling = brief.placed(chosen.settings)
        order = filling[random_order(places, chosen.settings[filling], rng)][np.argsort(filling)]
    return chosen._replace(
        settings=chosen.settings[order],
        positions=None if chosen.positions is None else chosen.positions[order],
        weights=None if chosen.weights is None else chosen.weights[order],
    )


def _certified(
    centre: CentrePoints, space: Space, chosen: Chosen, ceiling: Ceiling, seed: int, clock: Clock
) -> Design:
    """The result, with the value of exactly these runs and its bound."""
    brief = centre.brief
    experiment, scored = brief.experiment, scored_runs(brief, space, chosen)
    if not scored.value > 0:  # the search's own value was rounding noise
        raise SingularError(
            "No design was found that can estimate the model. Use more runs or drop terms."
            + (HELD_BY_FIXED if experiment.spec.has_fixed_blocks else "")
        )
    ceiling = ceiling.lowered(rank_ceiling(scored))
    bound = efficiency(scored.bounded_value, ceiling.value)
    others = None
    if space.candidates is not None and (table := space.candidates.others) is not None:
        positions = np.asarray(chosen.positions)[brief.placed(chosen.settings)[1]]
        others = (
            table.reindex(positions) if brief.has_layout else centre.others(table).iloc[positions]
        )
    runs = {"at_most": brief.runs} if experiment.spec.at_most else brief.runs or "approximate"
    notes = (
        *experiment.notes,
        *brief.notes,
        *chosen.notes,
        *_remarks(space, scored, chosen, ceiling),
        *low_bound_in_words(brief, space, chosen.settings, bound, clock),
    )
    sheet = sheet_rows(scored, others)
    return certified(
        scored, ceiling, clock, seed, runs, runs=sheet, groups=scored.groups, notes=notes
    )


def _remarks(space: Space, scored: ScoredRuns, chosen: Chosen, ceiling: Ceiling) -> list[str]:
    spec, remarks = scored.experiment.spec, aliasing_in_words(scored)
    remarks += [] if scored.across is None else scored.across.notes()
    if isinstance(space, GridSpace):
        remarks.append(
            f"The search listed no candidates: it changed one coordinate at a time among "
            f"{space.grid.description}."
        )
    if ceiling.is_partial and ceiling.value is not None:
        remarks.append(f"The {'proof' if ceiling is chosen.proved else 'bound'} {NOT_BETWEEN}")
    if possible := scored.experiment.possible:
        remarks.append(
            f"The value counts a prior of precision {spec.precision:g} on "
            f"{counted(len(possible), 'possible term')}: {listed(possible, most=6)}."
        )
    if spec.at_most and (count := len(scored.settings) - scored.existing) < int(spec.runs or 0):
        remarks.append(
            f"Chose {counted(count, 'run')} of at most {spec.runs:,}, as the most information in "
            "all that was found within the rules."
        )
    if (clock := time_factor(scored.experiment)) is not None:
        name = scored.experiment.factors[clock].name
        remarks.append(f"Runs that a gap keeps apart in {name} {IN_TIME_ORDER}")
    if scored.weights is None and scored.spare_measurements == 0:
        remarks.append(
            f"With {counted(len(scored.settings), 'run')} none is left to estimate the error, so "
            "no term can be tested."
        )
    return remarks
