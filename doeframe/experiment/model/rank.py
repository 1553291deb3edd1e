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
    highest,
    listed,
)
from doeframe.core.span import dependencies, describe_dependencies
from doeframe.experiment.model.checked import CheckedModel, table_model
from doeframe.expressions.tree import spell_number

_MOST_PROBED_ELEMENTS = 1 << 23

# Regressors that were multiplied by less than this may have lost digits to underflow.
_LEAST_ROOT_WEIGHT = 1e-200

# Whitened vectors lack a direction in which they spread less than this.
_NO_SPREAD = 1e-5


def probes(factors: Sequence[Factor], count: int) -> FloatArray:
    """Settings in general position: anywhere in the box, with a mixture summing to its total."""
    rng = np.random.default_rng(0)
    settings = np.column_stack(
        [
            rng.permutation(max(count, len(factor.categories)))[:count] % len(factor.categories)
            if factor.categories
            else factor.low
            + ((factor.high - factor.low) or abs(factor.low) or 1) * rng.random(count)
            for factor in factors
        ]
    ).astype(float)
    held = [j for j, f in enumerate(factors) if f.mixture_total and f.low == f.high]
    settings[:, held] = [factors[j].low for j in held]
    components = [j for j, f in enumerate(factors) if f.mixture_total and j not in held]
    if components:
        left = (factors[components[0]].mixture_total or 0) - sum(factors[j].low for j in held)
        settings[:, components] *= left / settings[:, components].sum(axis=1, keepdims=True)
    return settings


def heavy_probes(model: CheckedModel, count: int) -> FloatArray:
    """Settings of the highest weight found, for a model whose weight may underflow elsewhere.

    That is often in one corner of the box, so half of the trials crowd towards the ends.
    """
    rng, trials = np.random.default_rng(0), probes(model.factors, max(8192, 4 * count))
    for factor, column in zip(model.factors, trials[::2].T, strict=True):
        if not (factor.categories or factor.mixture_total):
            end = np.where(rng.random(len(column)) < 0.5, factor.low, factor.high)
            column[:] = end + (column - end) * 10 ** -rng.uniform(0, 3, len(column))
    return trials[highest(np.nan_to_num(model.root_weights(trials)), count)]


def _probed(model: CheckedModel, count: int) -> FloatArray:
    """Regressors at settings in general position, divided by their root weights."""
    settings, size = probes(model.factors, count), len(model.terms)
    if model.root_weight is None:
        return _defined(model.unchecked(settings).reshape(-1, size))
    settings = np.vstack([settings, heavy_probes(model, count)])
    roots = model.root_weights(settings)
    sound = roots > _LEAST_ROOT_WEIGHT
    with np.errstate(invalid="ignore"):
        return _defined((model.unchecked(settings[sound]) / roots[sound, None]).reshape(-1, size))


def _denoised(model: CheckedModel, rows: FloatArray) -> FloatArray:
    """The rows with exact dependencies for those that hold to within the model's `noise`."""
    if not model.noise:
        return rows
    rows, scale, kept = rows.copy(), Span.of(rows).scale, np.zeros(rows.shape[1], dtype=bool)
    for number, column in enumerate(rows.T / scale[:, None]):
        earlier = rows[:, kept] / scale[kept]
        parts = np.linalg.lstsq(earlier, column)[0]
        if np.linalg.norm(column - earlier @ parts) > model.noise * np.linalg.norm(column):
            kept[number] = True
        else:
            rows[:, number] = earlier @ parts * scale[number]
    return rows


def spanning_rows(
    regressors: Callable[[FloatArray], FloatArray], settings: FloatArray
) -> FloatArray:
    """A few thousand rows with the rank of all these settings. A sample is tried first."""
    size = regressors(settings[:1]).shape[1]
    rows = regressors(sample := ArrayRegressors(settings).sample(4 * size + 2000).values)
    if len(sample) == len(settings) or Span.of(rows).rank == size:
        return rows
    return Survey.of(ArrayRegressors(regressors(settings))).rows.values


def refuse_redundant_terms(
    model: CheckedModel,
    candidates: Callable[[], FloatArray],
    suffice: Callable[[FloatArray], bool],
) -> None:
    """Refuse terms that no settings at all can tell apart, unless such regressors `suffice`."""
    size = len(model.terms)
    if any(len(factor.categories) == 1 for factor in model.factors):
        return  # the candidates are to blame for that
    for count in (2 * size + 50, min(100 * size + 2000, _MOST_PROBED_ELEMENTS // size)):
        rows = _denoised(model, _probed(model, max(count // model.rank, size + 25)))
        if Span.of(rows).rank == size:
            return
    # Random settings can miss a rare category, or the little stretch where a curve does anything.
    rows = _denoised(model, np.vstack([rows, spanning_rows(model.vectors, candidates())]))
    if Span.of(rows).rank == size or (not model.noise and suffice(rows)):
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


def runs_needed(model: CheckedModel, made: FloatArray, others: Callable[[], FloatArray]) -> int:
    """How many runs the terms use up after those `made`. `others` are settings to try."""
    size, known = len(model.terms), model.vectors(made)
    lacking = size - (Span.of(known).rank if known.size else 0)
    if model.rank == 1 or lacking == 0:
        return lacking
    # The vectors of a run may repeat what other runs tell, so that it gains less than its rank.
    runs = model.vectors(others()).reshape(-1, model.rank, size)
    whitener = Span.of(np.vstack([known, *runs])).whitener_within()
    runs, known = runs @ whitener, known @ whitener
    for count in range(lacking):
        _, values, directions = np.linalg.svd(np.linalg.qr(known, mode="r"))
        if not len(left := directions[np.sum(values > _NO_SPREAD) :]):
            return count
        gains = np.log1p(np.linalg.svd(runs @ left.T, compute_uv=False) / _NO_SPREAD).sum(axis=1)
        known = np.vstack([known, runs[gains.argmax()]])
    return lacking


def refuse_deficient(model: CheckedModel, settings: FloatArray, *, blocks: bool, mend: str) -> None:
    """Refuse candidates that leave terms inestimable; with `blocks`, beside a constant."""
    terms = ("the block effects", *model.terms) if blocks else model.terms

    def beside_blocks(some: FloatArray) -> FloatArray:
        return np.column_stack([model.root_weights(some), model(some)])

    rows = _denoised(model, spanning_rows(beside_blocks if blocks else model.vectors, settings))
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


def intercept_of(model: CheckedModel) -> FloatArray | None:
    """Coefficients u that make f′u the root weight, which is usually 1; None if there are none."""
    rows = _probed(model, 8 * len(model.terms) + 500)
    if not len(rows) or not _spans_one(rows):
        return None
    is_constant = (np.ptp(rows, axis=0) <= 1e-12 * np.abs(rows[0])) & (rows[0] != 0)
    used = np.flatnonzero(is_constant)[:1].tolist()
    if not used:
        found = dependencies(np.column_stack([rows, np.ones(len(rows))]))
        used = found[len(model.terms)]
    intercept, scale = np.zeros(len(model.terms)), np.abs(rows[:, used]).max(axis=0)
    intercept[used] = np.linalg.lstsq(rows[:, used] / scale, np.ones(len(rows)))[0] / scale
    return intercept


def without_constant(model: CheckedModel) -> CheckedModel:
    """The model less the one column, if any, that fixed block effects make redundant."""
    intercept = intercept_of(model)
    if intercept is None:
        return model
    if len(model.terms) == 1:
        raise InputError("The blocks absorb the model's only term. Add terms, or remove blocks.")
    return model.without([int(np.flatnonzero(intercept)[-1])])


def omitted_terms(
    model: CheckedModel,
) -> tuple[tuple[str, ...], Callable[[FloatArray], FloatArray]]:
    """The terms of the lowest polynomial order that the model does not span, and their columns."""
    for keyword in (
        ("quadratic", "cubic") if model.details[0].value is None and model.rank == 1 else ()
    ):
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
