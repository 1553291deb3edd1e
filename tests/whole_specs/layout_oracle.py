"""The value, the faults and the enumerated best of designs under a drawn layout.

Nothing here imports doeframe.
"""

import itertools
import math
from collections import defaultdict
from functools import cached_property

import numpy as np
from scipy.optimize import LinearConstraint, linprog, minimize

from whole_specs.oracle import Oracle

MOST_DESIGNS, MOST_SCORED = 70_000, 25_000


class LayoutOracle(Oracle):
    def __init__(self, case):
        self.case, self.existing = case, case.made

    def informations(self, designs, weights=None):
        """X′(V⁻¹ − V⁻¹W(W′V⁻¹W)⁻W′V⁻¹)X / N, with each grouping's fixed effects summing to zero."""
        case, count = self.case, len(designs)
        if weights is not None:
            rows = self._rows(designs[0])[0]
            return (rows.T * weights @ rows)[None]
        runs = np.concatenate([np.tile(self.existing, (count, 1, 1)), designs], axis=1)
        rows, roots = self._rows(runs.reshape(-1, runs.shape[2]))
        size = runs.shape[1]
        rows, roots = rows.reshape(count, size, -1), roots.reshape(count, size, 1)
        roots = roots[:1] if np.ptp(roots) == 0 else roots
        covariance, fixed = np.eye(size), []
        for by, ratio, _ in case.strata:
            members = case.members(by, designs.shape[1]) * 1.0
            if ratio is None:
                fixed.append(members)
            else:
                covariance = covariance + ratio * roots * (members @ members.T) * roots.mT
        precision = np.linalg.inv(covariance)
        if fixed:
            fixed.sort(key=lambda members: -members.shape[1])
            if np.linalg.matrix_rank(np.hstack(fixed)) == fixed[0].shape[1]:
                fixed = fixed[:1]  # the effects of groups within others include theirs
            contrasts = roots * np.hstack([w[:, 1:] - w[:, :1] for w in fixed])
            inner = np.linalg.pinv(contrasts.mT @ precision @ contrasts, rcond=1e-11)
            precision = precision - precision @ contrasts @ inner @ contrasts.mT @ precision
        possible = np.arange(rows.shape[2]) >= case.size(case.necessary or case.model)
        return (rows.mT @ precision @ rows + np.diag(possible * case.precision)) / size

    @cached_property
    def given(self):
        """The fixed cells, and those that a group's fixed cell or existing run decides."""
        case, made = self.case, len(self.existing)
        cells = np.full((case.runs, len(case.variables)), np.nan)
        cells = np.vstack([self.existing, cells if case.fixed is None else case.fixed])
        for by, _, holds in case.strata * case.runs:
            for group, j in itertools.product(case.members(by, case.runs).T, holds):
                if len(known := cells[group & ~np.isnan(cells[:, j]), j]):
                    cells[group & np.isnan(cells[:, j]), j] = known[0]
        return cells[made:]

    def faults(self, designs):
        """For each thing that is asked, which of the designs (k, N, d) fail it."""
        case, made, count = self.case, len(self.existing), designs.shape[1]
        given = self.given[:count]
        is_free = np.isnan(given)
        is_whole = ~is_free.any(axis=1)
        faults = {"the fixed cells": (np.abs(designs - given) > 1e-9).any(axis=(1, 2))}
        for rule in case.rules:
            found = case.measures(rule, designs)
            slack = 1e-8 * np.maximum(np.abs(found), 1)
            faults[case.text(rule)] = (
                (found < rule.low - slack) | (found > rule.high + slack)
            ).any(1)
        runs = np.concatenate([np.tile(self.existing, (len(designs), 1, 1)), designs], axis=1)
        for by, _, holds in case.strata:
            for number, group in enumerate(case.members(by, count).T):
                for j in holds if group[made:].any() else ():
                    faults[f"the hold of {j} in {by} {number}"] = np.ptp(runs[:, group, j], 1) > 0
        if not case.replicates:  # runs that are given whole count as made
            own = designs[:, ~is_whole]
            uses = _matches(own, runs).sum(axis=2)
            most = 1 if case.table is None else _matches(own, case.table[None]).sum(axis=2)
            faults["no replicates"] = (uses > most).any(axis=1)
        if case.centre:
            own = ~case.covariates
            at = _matches(designs[..., own], case.centres()[None][..., own])
            faults["the centre points"] = at.any(axis=2).sum(axis=1) < case.centre
            if case.replicates and not case.covariates.any():  # the categories take turns
                least = case.centre // at.shape[2]
                faults["the centre points"] |= at.sum(axis=1).min(axis=1) < least
        return faults

    def broken(self, points, weights=None):
        case = self.case
        if weights is None:
            faults = [name for name, fails in self.faults(points[None]).items() if fails[0]]
            is_free = np.isnan(self.given[: len(points)])
        else:
            faults, is_free = [], np.ones(points.shape, dtype=bool)
            for rule in case.rules:
                found = weights @ case.amounts(rule, points)
                slack = 1e-7 * np.maximum(np.abs(found), 1)
                if np.any((found < rule.low - slack) | (found > rule.high + slack)):
                    faults.append(case.text(rule))
        return faults + ([] if self._allows(points, is_free).all() else ["the region"])

    def _allows(self, points, is_free):
        case, allowed = self.case, np.ones(len(points), dtype=bool)
        for j, variable in enumerate(case.variables):
            inside = np.abs(points[:, j]) <= 1 + 1e-9
            if variable.levels:
                inside = np.abs(points[:, [j]] - variable.levels).min(axis=1) < 1e-9
            allowed &= inside | ~is_free[..., j]
        inside = case.meets_constraint(points)
        if case.is_mixture:
            inside &= (points.min(axis=1) >= 0) & (np.abs(points.sum(axis=1) - 1) < 1e-9)
        if case.table is not None:
            inside &= _matches(points[None], case.table[None])[0].any(axis=1)
        return allowed & (inside | ~is_free.any(axis=-1))

    def designs(self, count, rng):
        """Designs of so many runs that keep to the fixed cells, and whether those are all."""
        case, alike = self.case, defaultdict(list)
        named = sorted({name for part in case.strata for name in part.by})
        named += [name for rule in case.rules for name in rule.per]
        for row, cells in enumerate(self.given[:count]):
            alike[cells.tobytes(), *(case.labels[name][row] for name in named)].append(row)
        parts = []
        for rows in alike.values():
            cells = self.given[rows[0]]
            axes = [v.levels or np.linspace(-1, 1, 5) for v in case.variables]
            points = np.array([*itertools.product(*axes)]) if case.table is None else case.table
            points = case.options if case.is_mixture else points
            points = np.unique(np.where(np.isnan(cells), points, cells), axis=0)
            parts.append((rows, points[self._allows(points, np.isnan(cells))]))
        sizes = [math.comb(len(points) + len(rows) - 1, len(rows)) for rows, points in parts]
        is_all = math.prod(sizes) <= MOST_DESIGNS
        designs = np.empty((math.prod(sizes) if is_all else 8000, count, len(case.variables)))
        choices = np.indices(sizes).reshape(len(sizes), -1) if is_all else sizes
        for (rows, points), choice in zip(parts, choices, strict=True) if len(designs) else ():
            if is_all:
                sets = itertools.combinations_with_replacement(range(len(points)), len(rows))
                designs[:, rows] = points[np.array([*sets])[choice]]
            else:
                designs[:, rows] = rng.choice(points, (len(designs), len(rows)))
        return designs, is_all

    def best(self, rng, own=None):
        """The most N · value of the permitted designs tried, or −1; and whether those are all."""
        case = self.case
        if case.runs is None:
            return self._best_weights(), False
        best, is_all = -1.0, case.table is not None or all(v.levels for v in case.variables)
        for count in range(1 if case.at_most else case.runs, case.runs + 1):
            designs, is_whole = self.designs(count, rng)
            if len(designs):
                designs = designs[~np.any([*self.faults(designs).values()], axis=0)]
            is_all &= is_whole and len(designs) <= MOST_SCORED
            if len(designs := designs[:MOST_SCORED]):
                leaders = np.argsort(-self.values(designs, coarse=True))[:40]
                best = max(best, self.values(designs[leaders]).max() * (len(case.made) + count))
        return float(best), is_all

    def _best_weights(self):
        case, points = self.case, self.case.options
        rows, ends = [np.ones((1, len(points)))], [(1, 1)]
        for rule in case.rules:
            rows.append(case.amounts(rule, points).T)
            ends += [(rule.low, rule.high)] * len(rows[-1])
        rows, (low, high) = np.vstack(rows), np.array(ends).T
        sides, limits = np.vstack([rows, -rows]), np.append(high, -low)
        finite = np.isfinite(limits)
        corners = [linprog(-aim, sides[finite], limits[finite]).x for aim in np.eye(len(points))]
        if corners[0] is None:
            return -1.0
        start = np.mean(corners, axis=0).clip(0)
        if (value := self.value(points, start)) <= 0 or case.criterion in "GE":
            return value
        found = minimize(
            lambda weights: -self.value(points, weights.clip(0)) / value,
            start,
            method="SLSQP",
            bounds=[(0, 1)] * len(points),
            constraints=[
                LinearConstraint(rows[part], low[part], high[part])
                for part in (low == high, low < high)
                if part.any()
            ],
            options={"maxiter": 30},
        ).x.clip(0)
        found /= found.sum()
        return value if self.broken(points, found) else max(value, self.value(points, found))


def _matches(some, others):
    return np.abs(some[:, :, None] - others[:, None]).max(axis=3) < 1e-9
