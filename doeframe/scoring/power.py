"""The chance that a test finds an effect."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
import scipy.special
from numpy.typing import ArrayLike, NDArray

from doeframe.core import Effects, FloatArray
from doeframe.core.layout.effects import Effect, is_nested
from doeframe.scoring.precision import Precision
from doeframe.scoring.scored_runs import ScoredRuns

# A change of twice the noise: the effect that JMP, skpr and Design-Expert assume too.
USUAL_EFFECT = 2.0

# Past this the series behind the non-central F distribution fails, and the power is 1.
_MOST_NONCENTRALITY = 1e8


@dataclass(frozen=True)
class Assumptions:
    """What power is computed for.

    `effect_size` is in standard deviations of the error. None stands for the model's own
    parameters where it fixes the error variance, and for the usual effect elsewhere.
    """

    effect_size: float | None = None
    alpha: float = 0.05


def f_power(
    noncentrality: ArrayLike, freedom: ArrayLike, alpha: float, tested: int = 1
) -> FloatArray:
    """Of an F test of `tested` terms with `freedom` error degrees of freedom; NaN with none.

    >>> f_power(8.0, [5, np.inf, 0], 0.05).round(4)
    array([0.6228, 0.8074,    nan])
    """
    shift = np.minimum(np.asarray(noncentrality, dtype=float), _MOST_NONCENTRALITY)
    freedom = np.asarray(freedom, dtype=float)
    finite = np.where((freedom > 0) & (freedom < np.inf), freedom, 1.0)
    critical = 1 / scipy.special.fdtri(finite, tested, alpha)
    missed = np.where(
        freedom == np.inf,
        scipy.special.chndtr(scipy.special.chdtri(tested, alpha), tested, shift),
        scipy.special.ncfdtr(tested, finite, shift, critical),
    )
    # SciPy gives NaN for some chances that underflow.
    return np.where(freedom > 0, 1 - np.nan_to_num(missed), np.nan)


def error_freedom(scored: ScoredRuns, precision: Precision) -> FloatArray:
    """The error degrees of freedom of each term's test.

    With random groups, a term that can be estimated within them all is tested against what is left
    within them. Any other is tested against what is left between the groups of the finest grouping
    that shows it, and one that needs several groupings has the least of theirs.
    """
    runs, terms = scored.rows.shape
    if scored.weights is not None or scored.experiment.has_choices:  # no count of observations
        return np.full(terms, np.nan)
    if scored.experiment.model.known_variance:
        return np.full(terms, np.inf)
    groupings = scored.group_effects.groupings
    random = sorted((e for e in groupings if e.variance_ratio is not None), key=lambda e: -e.size)
    if not groupings:
        return np.full(terms, float(runs - precision.rank))

    def fit(absorbed: Iterable[Effect]) -> tuple[int, NDArray[np.bool_]]:
        """The rank and the estimable terms, if these groupings are fixed as well."""
        fixed = [e for e in groupings if e.variance_ratio is None]
        effects = Effects((*fixed, *(Effect(labels, None) for labels, _ in absorbed)))
        products = effects.information(scored.rows @ scored.basis, scored.root_weights)
        within = Precision.of(products, scored.basis, runs)
        return effects.fixed_rank() + within.rank, within.estimable

    spent, inside = fit(random)
    freedom, counts = np.where(inside, float(runs - spent), np.nan), []
    for effect in random:
        others = [other for other in random if not is_nested(other.labels, effect.labels)]
        rank, shown = fit(others)
        counts.append(fit([*others, effect])[0] - rank)
        freedom[np.isnan(freedom) & shown] = counts[-1]
    return np.where(np.isnan(freedom), min(counts, default=runs - spent), freedom)


def assumed_coefficients(scored: ScoredRuns, effect_size: float) -> FloatArray:
    """The coefficient that stands for an effect of this size, for each term.

    It is half the effect for a coded term. A term in real units gets the coefficient that moves
    the response by the effect across the region, so that units change no power.
    """
    ends = np.vstack([scored.sample, scored.region.points.sample(len(scored.sample)).values])
    spread, height = np.ptp(ends, axis=0), np.abs(ends).max(axis=0)
    spread = np.where(spread > 1e-9 * height, spread, 2 * np.where(height > 0, height, 1))
    return effect_size / np.where(scored.coded, 2.0, spread)


def category_power(
    scored: ScoredRuns, precision: Precision, freedom: FloatArray, effect_size: float, alpha: float
) -> dict[str, float]:
    """For each factor of three or more categories, the power of the F test of its main effect.

    Two categories differ by the effect, and the others lie where that is hardest to see. The
    non-centrality is then effect² over the largest variance of a difference of two categories.
    """
    powers = {}
    for position, factor in enumerate(scored.experiment.factors):
        count = len(factor.categories)
        columns = scored.experiment.model.columns(factor.symbol) if count > 2 else []
        if not columns or len(columns) != count - 1 or scored.experiment.model.rank > 1:
            continue
        settings = np.tile(scored.settings[0], (count, 1))
        settings[:, position] = factor.levels
        means = scored.experiment.regressors(settings)[:, columns] @ precision.root[columns]
        products = means @ means.T
        worst = (products.diagonal()[:, None] + products.diagonal() - 2 * products).max()
        powers[factor.name] = (
            float(f_power(effect_size**2 / worst, freedom[columns].min(), alpha, count - 1))
            if precision.estimable[columns].all()
            else np.nan
        )
    return powers
