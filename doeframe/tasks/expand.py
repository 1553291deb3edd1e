"""From a spec to regressors."""

import math
import os
from collections.abc import Iterator, Mapping, Sequence
from decimal import Decimal
from numbers import Integral
from typing import Any

import pandas as pd

from doeframe.core import FloatArray, InputError, counted, listed
from doeframe.experiment import Experiment, load_experiment
from doeframe.experiment.candidates.listed import continuous, most_candidates
from doeframe.experiment.doubts import looks_coded
from doeframe.planning.expansion import Expansion
from doeframe.tables import Table
from doeframe.tasks.blas import single_blas_thread
from doeframe.tasks.load import read_runs


@single_blas_thread()
def expand(
    spec: str | os.PathLike[str] | Mapping[str, Any], runs: object = None, **overrides: Any
) -> Expansion:
    """The regressors of a spec's candidates, or the model matrix of given runs.

    Parameters
    ----------
    spec : a path or a mapping, as for `design`
    runs : a path, a data frame, a `Design` or a saved one, with a column for each factor in real
        units. Every row is kept, in its order. Without it, the rows are the candidates.
    **overrides : keys that replace the spec's, such as ``model="linear"``

    Returns
    -------
    Expansion
        `settings`, their `regressors` of shape (n, m), and the `terms` that `design` names. If a
        run adds r terms ff′, as one with r responses does, the shape is (n, r, m).

    Examples
    --------
    >>> spec = {"factors": {"x": {"levels": [0, 5, 10]}}, "model": "quadratic"}
    >>> expand(spec).to_frame()
         1    x  x^2
    0  1.0 -1.0  1.0
    1  1.0  0.0  0.0
    2  1.0  1.0  1.0
    >>> expand(spec, pd.DataFrame({"x": [7.5]})).regressors
    array([[1.  , 0.5 , 0.25]])
    """
    return expansion_of(load_experiment(spec, **overrides), runs)


def expansion_of(experiment: Experiment, runs: object) -> Expansion:
    if experiment.has_choices:
        from doeframe.planning.choices.expansion import choice_expansion

        return choice_expansion(experiment, None if runs is None else _table(runs))
    return _of_candidates(experiment) if runs is None else _of_runs(experiment, runs)


def _of_candidates(experiment: Experiment) -> Expansion:
    candidates = experiment.candidates()
    # `design` thins out long lists of levels. A part of a finite grid must not pass for all of it.
    if not continuous(experiment.factors) and (candidates is None or not candidates.complete):
        levels = [len(factor.levels) for factor in experiment.factors]
        raise _too_many(experiment, levels, bool(experiment.constraints))
    if candidates is None:
        grid = experiment.grid()
        raise _too_many(experiment, grid.levels, bool(grid.constraints))
    settings = experiment.decode(candidates.settings)
    if candidates.others is not None:
        settings = pd.concat([settings, candidates.others], axis="columns")
    notes = [*experiment.notes, *_about_model(experiment)]
    if not candidates.complete:
        notes.append(
            "The spec also allows settings between these. To choose the rows yourself, give "
            "each factor a few `levels`, or pass a table of runs."
        )
    if experiment.existing is not None:
        notes.append("The existing runs are not added to these rows. Expand their table too.")
    regressors = _regressors(experiment, candidates.settings)
    return Expansion(settings, regressors, experiment.terms, candidates.description, tuple(notes))


def _table(runs: object) -> Table:
    if isinstance(runs, Integral) or (isinstance(runs, str) and runs == "approximate"):
        raise InputError(
            f"Here `runs` is a table of runs, not {runs}. Leave it out to get the candidates."
        )
    return read_runs(runs)


def _of_runs(experiment: Experiment, runs: object) -> Expansion:
    table = _table(runs)
    points = experiment.encode(table)
    try:
        regressors = _regressors(experiment, points)
    except InputError as error:
        raise InputError(f"In {table.name}: {error}") from None
    settings = experiment.decode(points)
    if isinstance(runs, pd.DataFrame | pd.Series) and len(runs) == len(settings):
        settings.index = runs.index  # statsmodels matches rows to responses by it
    notes = [*experiment.notes, *_about_model(experiment)]
    if looks_coded(experiment.factors, points):
        notes.append("The settings look coded, but were read in real units.")
    if broken := experiment.violations(points):
        notes.append(f"Some runs do not keep to {listed(broken)}. They are expanded as they are.")
    source = counted(len(table), "given run")
    return Expansion(settings, regressors, experiment.terms, source, tuple(notes))


def _regressors(experiment: Experiment, points: FloatArray) -> FloatArray:
    rows, rank = experiment.regressors(points) + 0.0, experiment.model.rank  # no negative zeros
    return rows if rank == 1 else rows.reshape(len(rows), rank, len(experiment.terms))


def _about_model(experiment: Experiment) -> Iterator[str]:
    """Where the regressors alone are not the matrix to regress on."""
    spec, model = experiment.spec, experiment.model
    if model.root_weight is not None or model.known_variance:
        yield (
            "Each row is the gradient at the spec's parameters, times the root of a GLM's weight "
            "or over an sd. That gives the information; it is not a matrix to fit with."
        )
    elif any(detail.value is not None for detail in model.details):
        yield "Each row is the model's gradient at the spec's parameters."
    if model.rank > 1:
        which = f": for {listed(model.responses)}" if len(model.responses) == model.rank else ""
        yield f"Each setting has {model.rank} rows{which}. Its information is the sum of their ff′."
    if experiment.scenarios is not None:
        yield f"Of all the scenarios, these rows are for {experiment.scenarios.nominal}."
    if experiment.possible:
        yield (
            f"The last {counted(len(experiment.possible), 'term')} are the possible ones. Their "
            f"prior, which adds {spec.precision:g} to their diagonal of X′X, is not among the rows."
        )
    if spec.has_fixed_blocks:
        yield "Fixed blocks take the intercept's place. To fit, add a column for each block."
    elif spec.strata:
        groups = "blocks" if spec.blocks else "whole plots" if spec.whole_plots else "groups"
        yield f"The {groups} are not among the regressors. To fit, give them random effects."


def _too_many(experiment: Experiment, levels: Sequence[int], constrained: bool) -> InputError:
    count = math.prod(levels)
    size = f"{count:,}" if count < 10**18 else f"{Decimal(count):.3g}"
    before = " before the constraints" if constrained else ""
    return InputError(
        f"The candidates are too many to list: a grid of {size} points{before}, where the limit "
        f"for this model is {most_candidates(experiment.model):,}. Use fewer factors or levels, or "
        "give a table of runs to expand. `design` searches such a grid without listing it."
    )
