"""From runs to their diagnostics."""

from itertools import compress
from typing import Any

import numpy as np

from doeframe.core import FloatArray, squared_norms
from doeframe.core.layout.effects import group_effects
from doeframe.core.span import RANK_TOLERANCE, dependencies
from doeframe.core.wording import plural
from doeframe.scoring import power
from doeframe.scoring.evaluation import Evaluation
from doeframe.scoring.precision import Precision
from doeframe.scoring.rules import violations
from doeframe.scoring.scored_runs import ScoredRuns


def assess(
    scored: ScoredRuns,
    assumptions: power.Assumptions | None = None,
    *,
    efficiency_bound: float | None = None,
) -> Evaluation:
    """All that the runs themselves tell. The bound takes a solver, so the caller brings it."""
    precision = scored.precision
    omitted_terms, omitted = scored.omitted
    size = len(scored.experiment.terms)
    crossed = scored.products(np.hstack([scored.rows, omitted]))[:size, size:]
    return Evaluation(
        run_count=scored.run_count,
        criterion=scored.criterion_name,
        value=scored.value,
        efficiency_bound=efficiency_bound,
        **_overall(scored, precision),
        terms=scored.experiment.terms,
        rank=precision.rank,
        confounded=_confounded(scored) if precision.singular else {},
        variance=precision.variances,
        vif=_inflation(scored, precision),
        **_power(scored, precision, assumptions or power.Assumptions()),
        omitted_terms=omitted_terms,
        aliasing=precision.solve(crossed).round(12) + 0.0,
        constraints=scored.experiment.constraint_texts,
        violations={
            rule: tuple(scored.run_numbers[runs].tolist())
            for rule, runs in violations(scored).items()
        },
        scenarios={} if scored.across is None else scored.across.efficiencies,
        _scored=scored,
    )


def _overall(scored: ScoredRuns, precision: Precision) -> dict[str, Any]:
    """The conventional efficiencies, and the variance of prediction over the region."""
    size, predicting = len(precision.root), scored.predicting
    determinant, average, largest = 0.0, np.inf, np.inf
    if not precision.singular:
        logs = np.linalg.slogdet(scored.information)[1] - 2 * np.linalg.slogdet(scored.basis)[1]
        determinant = float(np.exp(logs / size))
    root = predicting.precision.root
    if not predicting.precision.singular:
        average = float(squared_norms(predicting.region.moment_factor().T, root).sum())
        largest = predicting.region.maximum(root)[0]
    return {
        "d_efficiency": 100 * determinant,
        "a_efficiency": 100 * size / (scored.size * float(precision.variances.sum())),
        "g_efficiency": 100 * len(root) / (scored.size * scored.experiment.model.rank * largest),
        "average_variance": average,
        "max_variance": largest,
    }


def _inflation(scored: ScoredRuns, precision: Precision) -> FloatArray:
    """Each variance over what it would be with that term and the intercept alone."""
    if scored.fixed_blocks:  # what the blocks take from a term inflates its variance too
        one_block = np.zeros(scored.size, dtype=np.intp)
        alone = squared_norms(group_effects(scored.rows, one_block, None, scored.root_weights)[0].T)
    else:
        alone = scored.centred_products(scored.rows).diagonal()
    alone = alone + scored.experiment.prior
    inflation = np.multiply(
        precision.variances, alone, where=precision.estimable, out=np.full(len(alone), np.inf)
    )
    return np.where(scored.intercept, np.nan, inflation)


def _power(
    scored: ScoredRuns, precision: Precision, assumptions: power.Assumptions
) -> dict[str, Any]:
    if scored.experiment.possible:
        return _power_without_possible(scored, assumptions)
    model, alpha, effect = scored.experiment.model, assumptions.alpha, assumptions.effect_size
    freedom = power.error_freedom(scored, precision)
    stated = scored.stated_coefficients
    if effect is None and model.known_variance and None not in stated:
        coefficients, categories = np.array(stated, dtype=float), {}
    else:
        effect = effect or power.USUAL_EFFECT
        coefficients = power.assumed_coefficients(scored, effect)
        categories = power.category_power(scored, precision, freedom, effect, alpha)
    chances = power.f_power(coefficients**2 / precision.variances, freedom, alpha)
    return {
        "power": np.where(precision.estimable, chances, np.nan),
        "category_power": categories,
        "coefficients": coefficients,
        "degrees_of_freedom": freedom,
        "effect_size": effect,
        "alpha": alpha,
    }


def _power_without_possible(scored: ScoredRuns, assumptions: power.Assumptions) -> dict[str, Any]:
    """A prior makes no test, so the power is that of the model's own terms, fitted alone."""
    effect, own = assumptions.effect_size or power.USUAL_EFFECT, scored.experiment.prior == 0
    found: dict[str, Any] = {
        "category_power": {},
        "effect_size": effect,
        "alpha": assumptions.alpha,
    }
    if own.any():
        found = _power(scored.necessary, scored.necessary.precision, assumptions)
    for key in ("power", "degrees_of_freedom"):
        figures = np.full(len(own), np.nan)
        figures[own] = found.get(key, [])
        found[key] = figures
    return found | {"coefficients": power.assumed_coefficients(scored, effect)}


def _confounded(scored: ScoredRuns) -> dict[str, tuple[str, ...]]:
    """Each term that is a combination of earlier ones, or of the blocks, with those."""
    rows = scored.rows if scored.row_weights is None else scored.rows[scored.row_weights > 0]
    rows = np.where(np.abs(rows) > RANK_TOLERANCE * np.abs(scored.sample).max(axis=0), rows, 0.0)
    names = list(scored.experiment.terms)
    fixed = [
        (stratum, labels)
        for stratum, (labels, ratio) in zip(
            scored.experiment.spec.strata, scored.group_effects.groupings, strict=True
        )
        if ratio is None
    ]
    for stratum, labels in fixed:
        groups = np.eye(labels.max() + 1)[labels] * scored.root_weights[:, None]
        rows = np.hstack([groups, rows])
        names = [f"the {plural(stratum.noun)}"] * groups.shape[1] + names
    first_term = len(names) - len(scored.experiment.terms)
    found = {
        names[column]: tuple(dict.fromkeys(names[other] for other in others))
        for column, others in dependencies(rows).items()
        if column >= first_term
    }
    if found:
        return found
    # Dependence that is not exact may still leave no digits in the information matrix.
    *others, last = compress(scored.experiment.terms, ~scored.precision.estimable)
    return {last: tuple(others)}
