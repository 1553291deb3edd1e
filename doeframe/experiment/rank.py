"""What a model can and cannot tell apart: redundant terms, poor candidates, terms left out."""

import math
from collections.abc import Callable, Sequence

import numpy as np

from doeframe.core import (
    ArrayRegressors,
    Factor,
    FloatArray,
    InputError,
    SingularError,
    Span,
    Survey,
    listed,
)
from doeframe.core.span import dependencies, describe_dependencies
from doeframe.experiment.models import CheckedModel, table_model
from doeframe.experiment.tree import spell_number

_MOST_PROBED_ELEMENTS = 1 << 23


def probes(factors: Sequence[Factor], count: int) -> FloatArray:
    """Settings in general position: anywhere in the box, with a mixture summing to its total."""
    rng = np.random.default_rng(0)
    settings = np.column_stack(
        [
            rng.integers(len(factor.categories), size=count)
            if factor.categories
            else factor.low
            + ((factor.high - factor.low) or abs(factor.low) or 1) * rng.random(count)
            for factor in factors
        ]
    ).astype(float)
    components = [j for j, factor in enumerate(factors) if factor.mixture_total]
    if components:
        totals = settings[:, components].sum(axis=1, keepdims=True)
        settings[:, components] *= factors[components[0]].mixture_total / totals
    return settings


def spanning_rows(
    regressors: Callable[[FloatArray], FloatArray], settings: FloatArray
) -> FloatArray:
    """A few thousand rows with the rank of all these settings. A sample is tried first."""
    size = regressors(settings[:1]).shape[1]
    rows = regressors(ArrayRegressors(settings).sample(4 * size + 2000).values)
    if len(rows) == len(settings) or Span.of(rows).rank == size:
        return rows
    return Survey.of(ArrayRegressors(regressors(settings))).rows.values


def refuse_redundant_terms(model: CheckedModel, candidates: Callable[[], FloatArray]) -> None:
    """Refuse terms that no settings at all can tell apart."""
    size = len(model.terms)
    if any(len(factor.categories) == 1 for factor in model.factors):
        return  # the candidates are to blame for that
    for count in (2 * size + 50, min(100 * size + 2000, _MOST_PROBED_ELEMENTS // size)):
        rows = _defined(model.unchecked(probes(model.factors, count)))
        if Span.of(rows).rank == size:
            return
    # Random settings can miss a rare category, or the little stretch where a curve does anything.
    rows = np.vstack([rows, spanning_rows(model, candidates())])
    if Span.of(rows).rank == size:
        return
    faults = describe_dependencies(rows, model.terms)
    if model.details[0].value is not None:
        raise SingularError(
            f"The parameters are redundant at these values: in the gradient, {faults}, whatever "
            "the settings. Fix one at a number, or state other values or ranges."
        )
    mend = "Remove one term of each such set."
    if any(factor.mixture_total for factor in model.factors) and "1" in model.terms:
        mend += " A mixture's components sum to a constant, so it needs no intercept or squares."
    elif model.formula is None and 3 <= model.degree(range(len(model.factors))) < math.inf:
        mend += " If they differ only in far digits, use a formula, which centres the factors."
    raise SingularError(f"The model has redundant terms: {faults}, whatever the settings. {mend}")


def refuse_deficient(model: CheckedModel, settings: FloatArray, *, blocks: bool, mend: str) -> None:
    """Refuse candidates that leave terms inestimable; with `blocks`, beside a constant."""
    terms = ("the block effects",) * blocks + model.terms
    rows = spanning_rows(lambda some: _with_ones(model(some)) if blocks else model(some), settings)
    if Span.of(rows).rank == len(terms):
        return
    read = set().union(*(model.details[column - blocks].factors for column in dependencies(rows)))
    causes = [_scarcity(model, position, settings[:, position]) for position in sorted(read)]
    because = f", as {listed(filter(None, causes))}" if any(causes) else ""
    raise SingularError(
        "The candidates cannot estimate the model: among them, "
        f"{describe_dependencies(rows, terms)}{because}. {mend}, or drop those terms."
    )


def _scarcity(model: CheckedModel, position: int, values: FloatArray) -> str:
    """What a factor lacks among the candidates, if that is plain."""
    factor, taken = model.factors[position], np.unique(values)
    absent = [name for level, name in enumerate(factor.categories) if level not in taken]
    if absent:
        return f"{factor.name} is never {listed(absent, last='or')}"
    if not factor.categories and len(taken) <= min(model.degree([position]), 5):
        return f"{factor.name} is only ever {listed(map(spell_number, taken), last='or')}"
    return ""


def without_constant(model: CheckedModel) -> CheckedModel:
    """The model less the one column, if any, that fixed block effects make redundant."""
    rows = _defined(model.unchecked(probes(model.factors, 8 * len(model.terms) + 500)))
    if not _spans_one(rows):
        return model
    if len(model.terms) == 1:
        raise InputError("The blocks absorb the model's only term. Add terms, or remove blocks.")
    constant = [column for column, detail in enumerate(model.details) if not detail.factors]
    return model.without(constant[:1] or [min(dependencies(_with_ones(rows))) - 1])


def omitted_terms(
    model: CheckedModel,
) -> tuple[tuple[str, ...], Callable[[FloatArray], FloatArray]]:
    """The terms of the lowest polynomial order that the model does not span, and their columns."""
    for keyword in ("quadratic", "cubic") if model.details[0].value is None else ():
        try:
            larger = table_model({"name": keyword}, model.factors)
        except InputError:  # too many terms
            break
        settings = probes(model.factors, 4 * len(model.terms) + 500)
        rows = _defined(np.column_stack([model.unchecked(settings), larger(settings)]))
        own, others = np.hsplit(rows, [len(model.terms)])
        basis = np.linalg.qr(own if _spans_one(own) else _with_ones(own))[0]
        residuals = np.linalg.norm(others - basis @ (basis.T @ others), axis=0)
        left_out = np.flatnonzero(residuals > 1e-7 * np.linalg.norm(others, axis=0))
        if len(left_out):
            chosen = larger.without(set(range(len(larger.terms))) - set(left_out))
            return chosen.terms, chosen
    return (), lambda settings: np.empty((len(settings), 0))


def _spans_one(rows: FloatArray) -> bool:
    return Span.of(_with_ones(rows)).rank == Span.of(rows).rank


def _with_ones(rows: FloatArray) -> FloatArray:
    return np.column_stack([np.ones(len(rows)), rows])


def _defined(rows: FloatArray) -> FloatArray:
    return rows[np.isfinite(rows).all(axis=1)]
