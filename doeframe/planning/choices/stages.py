"""The stages of a choice design: the number of sets, the search, the deal, the bound."""

from contextlib import suppress
from dataclasses import replace

import numpy as np
import pandas as pd

from doeframe.core import (
    OPTIMALITY_GAP,
    Clock,
    FloatArray,
    IndexArray,
    InputError,
    SingularError,
    counted,
    report_progress,
)
from doeframe.core.runtime.clock import enforcing
from doeframe.experiment import Experiment
from doeframe.experiment.choices.experiment import ChoiceExperiment
from doeframe.experiment.choices.places import SetPlaces
from doeframe.experiment.choices.profiles import Profiles
from doeframe.experiment.choices.sheets import version_column
from doeframe.experiment.layout.arrangement import groups_by
from doeframe.experiment.repeats import identities
from doeframe.planning.choices.anneal import annealed
from doeframe.planning.choices.ceiling import (
    UNLISTED,
    choice_ceiling,
    listed_ceiling,
    spread_ceiling,
)
from doeframe.planning.choices.listed import best_of_list
from doeframe.planning.choices.versions import shuffled
from doeframe.planning.result import Design, certified
from doeframe.planning.run_sheet import sheet_rows
from doeframe.planning.spaces import Ceiling
from doeframe.scoring.choices.logit import Cases, Logit
from doeframe.scoring.choices.mixture import SetMixture, has_price
from doeframe.scoring.choices.scored import ScoredChoices, cases_of, reference
from doeframe.scoring.rules import broken_in
from doeframe.scoring.verdict import NOT_BETWEEN
from doeframe.solving.limited.conflict import quoted
from doeframe.solving.search import NotFoundError

# Of a time limit: the best designs for some points of a prior; and then the search.
_SHOWN_SHARE, _SEARCH_SHARE = 0.15, 0.75


def choice_design(experiment: Experiment, clock: Clock, seed: int) -> Design:
    """The design that a choice experiment's spec asks for."""
    assert isinstance(experiment, ChoiceExperiment)
    spec, rng = experiment.spec, np.random.default_rng(seed)
    count, notes = (1, []) if spec.runs == "approximate" else _set_count(experiment)
    experiment.cache["seconds"] = clock.remaining
    with enforcing(clock):
        profiles = Profiles(SetPlaces.of(experiment, count))
        _require_sets(profiles)
        _prepare_prior(experiment, clock)
    weights = None
    if spec.runs == "approximate":
        sets, shares, ceiling = _approximate(profiles, clock)
        weights = shares.repeat(experiment.alternatives)
    else:
        sets = _exact(profiles, clock.share(_SEARCH_SHARE), rng)
    laid = experiment.laid_out(len(sets))
    places, versions = SetPlaces.of(experiment, len(sets)), _versions(laid)
    if weights is None:
        sets = shuffled(
            places, sets, np.zeros(len(sets), int) if versions is None else versions, rng
        )
    scored = _verified(places, sets, weights, clock)
    if weights is None:
        ceiling = choice_ceiling(profiles, sets, scored.bounded_value, count, clock.share(0.7))
    rows = np.argsort(places.sets.ravel())
    runs = sheet_rows(replace(scored, experiment=laid), _other_columns(scored))
    if versions is not None:  # existing sets are a version of their own
        versions = versions.repeat(experiment.alternatives)[rows] + 1 + bool(scored.existing)
        versions = np.append(np.ones(scored.existing, dtype=np.intp), versions)
    said, asked = (*remarks(scored, ceiling), *experiment.notes, *notes), spec.runs or count
    return certified(scored, ceiling, clock, seed, asked, runs=runs, groups=versions, notes=said)


def remarks(scored: ScoredChoices, ceiling: Ceiling) -> list[str]:
    """The D-error, and what the value and the bound are of."""
    whom = "one respondent who answers every set" if scored.weights is None else "one set"
    notes = [f"The D-error is {scored.d_error:.4g}, for {whom}."] if scored.d_error < np.inf else []
    notes += [] if scored.across is None else scored.across.notes()
    if ceiling.is_partial and ceiling.value is not None:
        notes.append(f"The bound {NOT_BETWEEN}")
    is_low = ceiling.value is not None and 0 < scored.bounded_value < 0.9 * ceiling.value
    if is_low and ceiling.candidates.startswith(UNLISTED):
        notes.append(
            "The sets may be much better than the bound suggests: they are too many to list, so "
            "it allows for little of what large differences in utility cost."
        )
    return notes


def _set_count(experiment: ChoiceExperiment) -> tuple[int, list[str]]:
    """That of the spec; or twice the fewest, and then a few more if they balance the levels."""
    logit, size, runs = Logit.of(experiment), experiment.alternatives, experiment.spec.runs
    made, rank = (logit.made - logit.made[:, :1]).reshape(-1, logit.size), logit.made.shape[1] - 1
    known = int(np.linalg.matrix_rank(made, tol=1e-9)) if len(made) else 0
    least = -(-(logit.criterion.needed_rank(logit.size) - known) // rank)
    if isinstance(runs, int):
        if runs < least:
            raise SingularError(
                f"{counted(runs, 'set')} of {size} cannot estimate {counted(logit.size, 'term')}; "
                f"ask for {least} or more, add alternatives, or drop terms."
            )
        return runs, []
    first = max(2 * -(-(logit.size - known) // rank), 6)
    counts = np.arange(first, first + max(3, first // 4) + 1)
    levels = [len(factor.categories) or 2 for factor in experiment.factors]
    runs = int(
        counts[np.argmax(sum((counts + len(logit.made)) * size % own == 0 for own in levels))]
    )
    return runs, [
        f"Chose {counted(runs, 'set')}: at least twice the fewest that the terms need, and such "
        "that levels can balance. Set `runs` to choose another number."
    ]


def _require_sets(profiles: Profiles) -> None:
    """Refuse at once what a short list of the sets shows to be impossible."""
    experiment, places = profiles.experiment, profiles.places
    if experiment.spec.runs == "approximate" and experiment.existing:
        raise InputError("Weights cannot be added to existing sets. Give a number as `runs`.")
    if (few := profiles.listed(20_000)) is None or not few.complete:
        return
    if len(np.unique(few.kinds)) < len(profiles.fixed):
        rules = quoted([rule.text for rule in places.within.rules])
        raise InputError(
            f"No design exists: {counted(len(few.profiles), 'allowed profile')} cannot make a set "
            f"of {experiment.alternatives} different ones{rules and f' that keeps to {rules}'}."
        )
    is_once = not experiment.spec.replicates and experiment.spec.runs != "approximate"
    if is_once and len(few.sets) < len(places.sets):
        raise InputError(f"Without replicates there are only {counted(len(few.sets), 'set')}.")
    if places.across.rules:  # the solver names any rules that conflict
        runs = None if experiment.spec.runs == "approximate" else len(places.sets)
        neutral = Cases(np.zeros((1, len(experiment.terms))), np.ones(1), np.ones(1), 0.0)
        SetMixture(profiles, neutral, runs).require_agreement()


def _prepare_prior(experiment: ChoiceExperiment, clock: Clock) -> None:
    """Find the best designs that the efficiencies need, as far as the time allows."""
    if (scenarios := experiment.scenarios) is None:
        return
    report_progress("Finding the best design for some points of the prior")
    if scenarios.combine == "worst":
        cases_of(experiment, 0)
        if clock.limited and clock.remaining < 10 * clock.elapsed:
            scenarios.cache["finest"] = 0
    stage = clock.share(_SHOWN_SHARE)
    for scenario in scenarios.shown().values():
        with suppress(InputError):
            reference(experiment, scenario.draw, stage)


def _exact(profiles: Profiles, clock: Clock, rng: np.random.Generator) -> FloatArray:
    """The search of a list is enough, unless that leaves out levels or points of the prior."""
    kinds, scenarios, found = profiles.places.kinds, profiles.experiment.scenarios, None
    if scenarios is None or scenarios.last_fineness == 0:
        mixture = SetMixture(profiles, cases_of(profiles.experiment, 0), len(kinds))
        if (listed := mixture.listed) is not None:
            found = best_of_list(mixture, clock if listed.complete else clock.share(0.5), rng)
            if found is not None and listed.complete:
                return found
    goal = spread_ceiling(profiles, profiles.drawn(kinds, rng), len(kinds)).value
    return annealed(profiles, goal, found, clock, rng)


def _approximate(profiles: Profiles, clock: Clock) -> tuple[FloatArray, FloatArray, Ceiling]:
    for rule in profiles.places.across.rules:
        if not has_price(rule, profiles):
            raise InputError(f"With `runs: approximate`, {rule.text!r} counts too many profiles.")
    mixture = SetMixture(profiles, cases_of(profiles.experiment, 0), None)
    tol = (
        1e-3 if mixture.listed is None else OPTIMALITY_GAP / 5 if mixture.listed.complete else 1e-4
    )
    best = mixture.solve(None, clock.share(0.9), tol=tol)
    order = np.argsort(-best.weights.round(9), kind="stable")
    if not profiles.places.across.rules:  # a weight far below the gap is not worth a set
        order = order[best.weights[order] > tol / 10]
    sets, weights = best.support.sets[order], best.weights[order]
    ceiling = listed_ceiling(mixture, best.ceiling, spread_ceiling(profiles, sets, None))
    return sets, weights / weights.sum(), ceiling


def _versions(laid: ChoiceExperiment) -> IndexArray | None:
    """Each new set's version, from 0."""
    assert laid.spec.layout is not None
    table = laid.spec.layout.rows.table
    column = table.columns[0] if laid.spec.blocks else version_column(table, laid.factors)
    if column is None:
        return None
    return groups_by({column: table.texts(column)}, [column], len(table))[laid.layout_sets[:, 0]]


def _verified(
    places: SetPlaces, sets: FloatArray, weights: FloatArray | None, clock: Clock
) -> ScoredChoices:
    """The sets in their places, once they are seen to keep the rules and to estimate the model."""
    experiment, settings, made = (
        places.experiment,
        np.empty(places.fixed.shape),
        len(places.existing),
    )
    settings[places.sets] = sets
    design = f"No design of {counted(len(sets), 'set')} was found"
    mend = (
        "Raise time_limit, or loosen a rule" if clock.ran_out else "Use more sets, or loosen a rule"
    )
    if broken := broken_in(places, settings, weights):
        raise NotFoundError(f"{design} that keeps to {quoted(list(broken))}. {mend}.")
    numbers = np.vstack([np.arange(made).reshape(-1, sets.shape[1]), places.sets + made])
    every = np.vstack([places.existing, settings])
    scored = ScoredChoices(experiment, every, made, places.labels, weights, sets=numbers)
    if not scored.value > 0:
        if not scored.is_deficient:
            mend = (
                "The utilities differ so much that choices are all but certain: check their units"
            )
        raise SingularError(f"{design} that can estimate the utility. {mend}.")
    return scored


def _other_columns(scored: ScoredChoices) -> pd.DataFrame | None:
    """For each new alternative, what else a table of candidates says of it."""
    table = scored.experiment.candidates() if scored.experiment.from_table else None
    if table is None or table.others is None:
        return None
    known, own = identities(scored.experiment, table.settings, scored.settings[scored.existing :])
    others = table.others.set_axis(known)
    return others[~others.index.duplicated()].reindex(own)
