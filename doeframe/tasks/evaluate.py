"""Judging any table of runs."""

import os
from collections.abc import Iterator, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any, TypeAlias, overload

import numpy as np
import pandas as pd

from doeframe.core import Clock, InputError, listed, report_progress
from doeframe.core.results import efficiency
from doeframe.experiment import Experiment, load_experiment
from doeframe.planning.brief import Brief
from doeframe.planning.choose_space import choose_space
from doeframe.planning.low_bound import low_bound_in_words
from doeframe.planning.result import Design
from doeframe.planning.screening.centre_points import CentrePoints
from doeframe.planning.spaces import Ceiling, Chosen
from doeframe.scoring.aliasing import aliasing_in_words
from doeframe.scoring.assess import assess
from doeframe.scoring.evaluation import Comparison, Evaluation
from doeframe.scoring.given_runs import GivenRuns
from doeframe.scoring.power import Assumptions
from doeframe.scoring.rank_ceiling import rank_ceiling
from doeframe.scoring.scored_runs import ScoredRuns
from doeframe.scoring.verdict import NOT_BETWEEN
from doeframe.tables import is_frame
from doeframe.tasks.arguments import as_positive
from doeframe.tasks.blas import single_blas_thread
from doeframe.tasks.load import is_result, read_runs

Spec: TypeAlias = str | os.PathLike[str] | Mapping[str, Any]
Runs: TypeAlias = str | os.PathLike[str] | pd.DataFrame | Design

# Each run is held with the terms left out beside its own, and is a candidate for the bound.
MOST_RUNS = 100_000


@overload
def evaluate(
    spec: Spec,
    runs: Runs,
    *,
    effect_size: float | None = ...,
    alpha: float = ...,
    coded: bool = ...,
    **overrides: Any,
) -> Evaluation: ...
@overload
def evaluate(
    spec: Spec,
    runs: list[Any] | tuple[Runs, ...] | Mapping[str, Runs],
    *,
    effect_size: float | None = ...,
    alpha: float = ...,
    coded: bool = ...,
    **overrides: Any,
) -> Comparison: ...
@single_blas_thread()
def evaluate(
    spec: Spec,
    runs: object,
    *,
    effect_size: float | None = None,
    alpha: float = 0.05,
    coded: bool = False,
    **overrides: Any,
) -> Evaluation | Comparison:
    """Score a table of runs, from any tool, against a spec.

    Parameters
    ----------
    spec : a path or a mapping, as for `design`
    runs : a path, a data frame or a `Design`, with a column for each factor. A list of them, or
        a mapping from names to them, gives a `Comparison`.
    effect_size : the effect that power is for, in standard deviations of the error. By default
        it is 2; for a binomial or Poisson model, each parameter's value in the spec.
    alpha : the level of the tests
    coded : numeric settings are on [-1, 1], and mixtures in proportions, not in real units
    **overrides : keys that replace the spec's, such as ``criterion="I"``

    Returns
    -------
    Evaluation
        Runs that are singular or that break the spec are reported, not refused.

    Examples
    --------
    >>> spec = {"factors": {"x": {"range": [0, 10]}}, "model": "linear"}
    >>> result = evaluate(spec, pd.DataFrame({"x": [0, 0, 5, 10, 10]}))
    >>> round(result.efficiency_bound, 4), result.variance
    (0.8944, array([0.2 , 0.25]))
    """
    if effect_size is not None:
        effect_size = as_positive(effect_size, "effect_size")
    if as_positive(alpha, "alpha") >= 1:
        raise InputError(f"alpha must be below 1, not {alpha!r}. For 5%, write 0.05.")
    assumptions = Assumptions(effect_size, float(alpha))
    experiment = load_experiment(spec, **overrides)
    several = _named(runs)
    if several is None:
        return _evaluated(experiment, runs, _name(runs, "runs"), assumptions, coded)
    return Comparison(
        tuple(_evaluated(experiment, table, name, assumptions, coded) for name, table in several)
    )


def _named(runs: object) -> list[tuple[str, object]] | None:
    """Several tables with their names; None for one, which may be a list of rows or of columns."""
    if isinstance(runs, Mapping) and runs and all(map(_is_table, runs.values())):
        return [(str(name), table) for name, table in runs.items()]
    if isinstance(runs, list | tuple) and runs and all(map(_is_table, runs)):
        names = [_name(table, f"design {number}") for number, table in enumerate(runs, 1)]
        return [
            (name if names.count(name) == 1 else str(table), table)
            for name, table in zip(names, runs, strict=True)
        ]
    return None


def _is_table(runs: object) -> bool:
    return isinstance(runs, str | os.PathLike | Design) or is_frame(runs)


def _name(runs: object, default: str) -> str:
    return Path(runs).name if isinstance(runs, str | os.PathLike) and runs != "-" else default


def _evaluated(
    experiment: Experiment, runs: object, name: str, assumptions: Assumptions, coded: bool
) -> Evaluation:
    report_progress(f"Evaluating {name}")
    table = read_runs(runs)
    if len(table) > MOST_RUNS:
        raise InputError(f"{table.name} has {len(table):,} runs; the limit is {MOST_RUNS:,}.")
    coded = coded and not is_result(runs)
    if experiment.has_choices:
        from doeframe.planning.choices.evaluation import choice_evaluation

        return replace(choice_evaluation(experiment, table, assumptions, coded), name=name)
    given = GivenRuns(experiment, table, coded)
    scored = given.scored()
    ceiling, why_low = _ceiling(scored)
    return replace(
        assess(
            scored, assumptions, efficiency_bound=efficiency(scored.bounded_value, ceiling.value)
        ),
        name=name,
        candidates=ceiling.covers(experiment),
        notes=(*experiment.notes, *given.notes, *_remarks(scored, ceiling), *why_low),
        _dual=ceiling.dual,
    )


def _remarks(scored: ScoredRuns, ceiling: Ceiling) -> Iterator[str]:
    yield from aliasing_in_words(scored)
    if scored.across is not None:
        yield from scored.across.notes()
        yield scored.across.caveat
    if ceiling.is_partial and ceiling.value is not None:
        yield f"The bound {NOT_BETWEEN}"
    if broken := scored.experiment.violations(scored.settings[: scored.existing]):
        yield f"Some existing runs do not keep to {listed(broken)}. They count as they are."


def _ceiling(scored: ScoredRuns) -> tuple[Ceiling, list[str]]:
    """The most that as many new runs could reach, as `design` finds it; and why, if it is far."""
    clock = Clock()
    own, brief = scored.settings[scored.existing :], Brief.like(scored)
    if brief.grouping is not None:
        own = own[brief.sought]
    centre = CentrePoints.among(brief, own)
    space = choose_space(centre.rest, clock)
    ceiling = centre.ceiling(space, Chosen(np.delete(own, centre.places, axis=0)), clock)
    if clock.interrupted:  # an evaluation has no status that could say so
        raise KeyboardInterrupt
    ceiling = ceiling.lowered(rank_ceiling(scored))
    return ceiling, low_bound_in_words(
        brief, space, own, efficiency(scored.bounded_value, ceiling.value)
    )
