"""Ceilings for choice designs.

Where the sets are few, the best mixture of them gives one. For any number of them there is another.
A set's information I is a covariance of J points, so whatever their chances, tr(BI) is at most the
squared radius of a ball around the profiles, and at most (1 − 1/J)/2 of their squared diameter.
Groups of terms that read few attributes are bounded apart. And since alternatives that differ much
in utility are seldom both chosen, β′Iβ is at most a constant.
"""

import itertools
import math
from contextlib import suppress
from typing import NamedTuple

import numpy as np
import scipy.linalg

from doeframe.core import (
    OPTIMALITY_GAP,
    Clock,
    FloatArray,
    IndexArray,
    SingularError,
    gram,
    report_progress,
    square_root,
    squared_norms,
)
from doeframe.core.criteria.combined import power_mean
from doeframe.core.criteria.criterion import closed_form
from doeframe.core.layout.effects import numbered
from doeframe.experiment.choices.profiles import Profiles, levels_of
from doeframe.experiment.geometry.tied_factors import connected
from doeframe.planning.spaces import Ceiling
from doeframe.scoring.choices.logit import Logit
from doeframe.scoring.choices.mixture import Pool, SetMixture
from doeframe.scoring.choices.scored import cases_of

# A group of terms is listed at up to so many settings, and its pairs up to the second number.
_MOST_POINTS, _MOST_PAIRED = 70_000, 2000

# Rounds of the multiplicative algorithm, and the elements that they may work on in all.
_ROUNDS, _MOST_WORK = 200, 3e7

# Under a prior the mixture is solved less closely, since no exact design comes near it.
_LOOSE_GAP = 1e-3

_ROUNDING = 1 + 1e-10

UNLISTED = "all allowed sets"


def choice_ceiling(
    profiles: Profiles, own: FloatArray, value: float, runs: int | None, clock: Clock
) -> Ceiling:
    """The lower of the two, for `runs` new sets. Both cover one's `own` sets, of this value."""
    report_progress("Finding the bound")
    ceiling = spread_ceiling(profiles, own, runs)
    cases = cases_of(profiles.experiment, 0)
    mixture = SetMixture(profiles, cases, runs)
    if mixture.listed is None or ceiling.value is None or clock.interrupted:
        return ceiling
    is_sharp = len(cases.weights) == 1 and mixture.listed.complete
    tol = OPTIMALITY_GAP / 5 if is_sharp else _LOOSE_GAP
    kinds = profiles.places.kinds if runs else np.zeros(len(own), dtype=np.intp)
    reached = None if is_sharp or value <= 0 else value
    with suppress(SingularError), clock.interruptible():  # at a point of the prior that is far out
        best = mixture.solve(Pool(own, kinds), clock, tol=tol, reached=reached)
        return listed_ceiling(mixture, best.ceiling, ceiling)
    return ceiling


def listed_ceiling(mixture: SetMixture, value: float | None, other: Ceiling) -> Ceiling:
    """That of the mixture, unless the other is lower."""
    if mixture.listed is None or value is None or value > (other.value or math.inf):
        return other
    between = "" if mixture.listed.complete else ", the best sets found between them"
    covered = f"{mixture.listed.description}{between}, and the design's own sets"
    return Ceiling(value, covered if between else mixture.listed.description)


class _TermGroup(NamedTuple):
    """Some terms, their values at the profiles, and the most of those that one set can hold."""

    columns: IndexArray
    points: FloatArray
    size: int

    def covariance(self, weights: FloatArray) -> FloatArray:
        """Nearly what sets have on average, if they draw different points by these weights."""
        share = min(1.0, (1 - 1 / self.size) / max(1 - float(weights @ weights), 1e-9))
        return share * gram(self.points - weights @ self.points, weights)

    def largest(self, dual: FloatArray, weights: FloatArray) -> float:
        """A bound on tr(BI) for these terms, with the ball centred by these weights."""
        from scipy.spatial.distance import pdist

        points = (self.points - weights @ self.points) @ square_root(dual)
        radius = float(squared_norms(points).max())
        if not 1 < len(points) <= _MOST_PAIRED or not points.size:
            return radius
        return min(radius, (1 - 1 / self.size) / 2 * float(pdist(points, "sqeuclidean").max()))


def spread_ceiling(profiles: Profiles, own: FloatArray, runs: int | None) -> Ceiling:
    """The ceiling that lists no sets."""
    experiment = profiles.experiment
    logit, size = Logit.of(experiment), experiment.alternatives
    covered = f"{UNLISTED} of {size}"
    if not logit.criterion.concave:
        return Ceiling(None, covered)
    own = own.reshape(-1, own.shape[2])
    splits = [_term_groups(profiles, own, joined=joined) for joined in (True, False)]
    listed = experiment.candidates() if experiment.constraints or experiment.from_table else None
    if listed is not None and listed.complete and len(listed.settings) <= _MOST_POINTS:
        free = [np.where(np.isnan(cells), listed.settings, cells) for cells in profiles.cells]
        rows = experiment.regressors(np.vstack([listed.settings, *free, own]), strict=False)
        splits.append([_group(profiles, np.arange(logit.size - experiment.has_opt_out), rows)])
    values = [_split_ceiling(profiles, groups, runs) for groups in splits if groups]
    if any(
        f.kind == "continuous" and experiment.degree([j]) > 1
        for j, f in enumerate(experiment.factors)
    ):
        return Ceiling(
            min(values, default=None), f"{covered} on a grid, and the design's own sets", None, True
        )
    return Ceiling(min(values, default=None), covered)


def _term_groups(profiles: Profiles, own: FloatArray, *, joined: bool) -> list[_TermGroup] | None:
    """The terms that read the same attributes; or if `joined`, any in common. None if too large."""
    experiment, factors = profiles.experiment, profiles.experiment.factors
    reads = [set(detail.factors) for detail in experiment.model.details if detail.factors]
    if joined:
        unions = [*map(set, connected(reads))]
        reads = [next(union for union in unions if read <= union) for read in reads]
    groups, fixed = [], profiles.cells
    for read in dict.fromkeys(tuple(sorted(read)) for read in reads):
        for most in (1001, 101, 11):
            levels = [
                np.array([factors[j].low, factors[j].high])
                if not factors[j].categories and experiment.degree([j]) <= 1
                else levels_of(factors[j], most if factors[j].kind == "continuous" else 1001)
                for j in read
            ]
            levels = [
                np.union1d(some, np.append(own[:, j], fixed[~np.isnan(fixed[:, j]), j]))
                for some, j in zip(levels, read, strict=True)
            ]
            if math.prod(map(len, levels)) <= _MOST_POINTS:
                break
        else:
            return None
        settings = np.tile(own[0], (math.prod(map(len, levels)), 1))
        settings[:, read] = [*itertools.product(*levels)]
        columns = np.flatnonzero([other == set(read) for other in reads])
        groups.append(_group(profiles, columns, experiment.regressors(settings, strict=False)))
    return groups


def _group(profiles: Profiles, columns: IndexArray, rows: FloatArray) -> _TermGroup:
    rows = rows[:, columns][np.isfinite(rows[:, columns]).all(axis=1)]
    points = rows[np.unique(numbered(rows), return_index=True)[1]]
    experiment = profiles.experiment
    return _TermGroup(columns, points, experiment.alternatives + experiment.has_opt_out)


def _split_ceiling(profiles: Profiles, groups: list[_TermGroup], runs: int | None) -> float:
    """The dual is that of a design whose groups of terms are independent, each at its best.

    The terms are shifted so that an opt-out lies at their mean, and so within any ball.
    """
    experiment = profiles.experiment
    logit, cases, shift = (
        Logit.of(experiment),
        cases_of(experiment, 0),
        np.eye(len(experiment.terms)),
    )
    if experiment.has_opt_out:
        for group in groups:
            shift[-1, group.columns] = group.points.mean(axis=0)
        groups = [*groups, _TermGroup(np.array([logit.size - 1]), np.array([[0.0], [1.0]]), 2)]
    turn = np.linalg.solve(shift, logit.basis)  # from the shifted terms to the basis
    count = (runs or 1) + len(logit.made) * bool(runs)
    share, made = (runs or 1) / count, logit.made[: None if runs else 0]
    fixed = logit.information(made, cases.coefficients) / count
    weights = [np.full(len(group.points), 1 / len(group.points)) for group in groups]
    blocks = [np.ix_(group.columns, group.columns) for group in groups]
    rounds = min(_ROUNDS, 2 + int(_MOST_WORK / sum(group.points.size for group in groups)))
    spread, mean = np.zeros_like(shift), np.tensordot(cases.weights, fixed, 1)
    for _ in range(rounds):
        for group, block, own in zip(groups, blocks, weights, strict=True):
            spread[block] = group.covariance(own)
        information = mean + share * turn.T @ spread @ turn
        dual = turn @ logit.criterion.gradient(information + 1e-9 * np.eye(logit.size)) @ turn.T
        for group, block, own in zip(groups, blocks, weights, strict=True):
            centred = group.points - own @ group.points
            slopes = np.sum(centred @ dual[block] * centred, axis=1)
            own *= np.sqrt(np.maximum(slopes, 0.0) / max(slopes.max(), 1e-300) + 1e-6)
            own /= own.sum()
    apart = np.zeros_like(dual)
    for block in blocks:
        apart[block] = dual[block]
    back = np.linalg.inv(turn)
    top = sum(map(_TermGroup.largest, groups, (apart[block] for block in blocks), weights))
    apart, dual = back @ apart @ back.T, back @ dual @ back.T
    slight = 1e-9 * np.trace(apart) * np.eye(logit.size)
    stretch = scipy.linalg.eigvalsh(dual, apart + slight)[-1] * (1 + 1e-7 * logit.size)
    values = np.sum(dual * fixed, axis=(1, 2)) + share * min(stretch, len(groups)) * top
    values = np.minimum(
        values, _tilted(logit, cases.coefficients, apart, share * top, fixed, share)
    )
    return power_mean(values / cases.references, cases.weights, cases.power)[0] * _ROUNDING


def _tilted(
    logit: Logit,
    coefficients: FloatArray,
    dual: FloatArray,
    top: float,
    fixed: FloatArray,
    share: float,
) -> FloatArray:
    """For a determinant or a trace: each scenario's ceiling under the best dual B + tββ′.

    Any B is a dual once it is divided by the polar function: m det(B)^(1/m), or (tr √(K′BK))².
    """
    size, form = logit.size, closed_form(logit.criterion, logit.size)
    if not form.exists:
        return np.full(len(coefficients), np.inf)
    scale, most = logit.criterion.value(np.eye(size)), _largest_variance(logit.made.shape[1])
    outer, ceilings = coefficients[:, :, None] * coefficients[:, None], []
    for tilt in [0.0, *top / share / most / size * np.geomspace(0.1, 10, 7)]:
        tilted = dual + tilt * outer
        if form.factor is None:
            polar = size * np.exp(np.linalg.slogdet(tilted)[1] / size)
        else:
            eigenvalues = np.linalg.eigvalsh(form.factor.T @ tilted @ form.factor)
            eigenvalues = np.maximum(eigenvalues - 1e-14 * eigenvalues[:, -1:], 0.0)
            polar = np.sqrt(eigenvalues).sum(axis=1) ** 2 / np.sum(form.factor**2)
        with np.errstate(divide="ignore"):
            total = np.sum(tilted * fixed, axis=(1, 2)) + top + share * tilt * most
            ceilings.append(scale * total / polar)
    return np.asarray(np.min(ceilings, axis=0))


def _largest_variance(size: int) -> float:
    """Of the utility of the chosen one among so many alternatives.

    It is largest with one alternative above all the others, which are level: Reeb and Wolf (2015),
    "Tight bound on relative entropy by entropy difference", where it is the variance of surprisal.

    >>> round(_largest_variance(2), 3)
    0.439
    """
    leads = np.linspace(0, 10, 10_001)
    chances = 1 / (1 + (size - 1) * np.exp(-leads))
    return float(np.max(leads**2 * chances * (1 - chances))) * (1 + 1e-5)
