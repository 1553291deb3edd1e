"""The value of any runs of a drawn spec, from the definitions, and the best that enumeration finds.

Nothing here imports doeframe.
"""

import itertools
import math
from collections import Counter
from dataclasses import replace
from functools import cached_property

import numpy as np

MOST_DESIGNS = 6000


class Oracle:
    def __init__(self, case):
        self.case = case
        width = len(case.variables)
        self.existing = np.empty((0, width)) if case.existing is None else case.existing
        earlier = case.existing_groups or [1] * len(self.existing)
        new = np.repeat(np.arange(len(case.sizes)), case.sizes)
        self.labels = np.concatenate([-np.array(earlier, dtype=int), new]) if case.groups else None

    @cached_property
    def region(self):
        """Points and their weights for a mean, and points for a maximum."""
        case = self.case
        if case.table is not None:
            rows = case.table[case.meets_constraint(case.table)]
            return rows, np.full(len(rows), 1 / len(rows)), rows
        spanning = [replace(v, levels=()) if v.kind == "levels" else v for v in case.variables]
        whole, count = replace(case, variables=tuple(spanning)), 240 if len(spanning) > 1 else 4000
        middles = whole.lattice((np.arange(count) + 0.4999) / count * 2 - 1)
        weights = np.ones(len(middles))
        if case.is_mixture:  # the cells on the long edge are half inside
            weights[middles[:, 2] < 1e-4] = 0.5
        return middles, weights / weights.sum(), whole.lattice(np.linspace(-1, 1, count + 1))

    @property
    def tolerance(self):
        """How well a grid gives the mean or the maximum over a continuous region."""
        if self.case.criterion not in "IG" or self.case.table is not None:
            return 2e-6
        return 3e-4 if self.case.limit is None and not self.case.is_mixture else 3e-2

    def _rows(self, points):
        """Weighted regressors. Under fixed blocks they always hold the level of the blocks."""
        columns, weights = self.case.regressors(points)
        if self.case.is_fixed and self.case.model == "no intercept":
            columns = np.column_stack([np.ones(len(points)), columns])
        return columns * np.sqrt(weights)[:, None], np.sqrt(weights)

    def informations(self, designs, weights=None):
        """M of each design (k, N, d) of new runs, with any fixed effects summing to zero."""
        case, count = self.case, len(designs)
        runs = np.concatenate([np.tile(self.existing, (count, 1, 1)), designs], axis=1)
        rows, roots = self._rows(runs.reshape(-1, runs.shape[2]))
        rows, size = rows.reshape(count, runs.shape[1], -1), runs.shape[1]
        if weights is not None:
            return rows.swapaxes(1, 2) * weights @ rows
        precision = np.eye(size)
        if case.groups:
            members = (self.labels[:, None] == np.unique(self.labels)) * roots.reshape(count, -1, 1)
            if case.is_fixed:
                contrasts = members[..., 1:] - members[..., :1]
                precision = precision - contrasts @ np.linalg.pinv(contrasts)
            else:
                precision = np.linalg.inv(precision + case.ratio * members @ members.swapaxes(1, 2))
        return rows.swapaxes(1, 2) @ precision @ rows / size

    def values(self, designs, weights=None, *, coarse=False):
        case, information = self.case, self.informations(designs, weights)
        eigenvalues, vectors = np.linalg.eigh(information)
        kept = eigenvalues > 1e-11 * np.maximum(eigenvalues[:, -1:], 1e-3)
        inverse = vectors * np.where(kept, 1 / np.where(kept, eigenvalues, 1), 0)[:, None]
        inverse = inverse @ vectors.swapaxes(1, 2)
        if case.criterion in ("c", "Ds"):
            column = case.wanted[1] + (case.is_fixed and case.model == "no intercept")
            estimable = np.sum(vectors[:, column] ** 2 * ~kept, axis=1) < 1e-12
            return np.where(estimable, 1 / np.maximum(inverse[:, column, column], 1e-300), 0.0)
        sound, size = kept.all(axis=1), information.shape[1]
        if case.is_fixed and not case.is_mixture and case.criterion not in ("I", "G"):
            # Crossed groups that fall into two parts leave the intercept, which is not asked for.
            sound = np.sum(vectors[:, 1:] ** 2 * ~kept[:, None], axis=(1, 2)) < 1e-12
        inverse[~sound] = np.eye(size)
        if case.criterion == "I":
            rows = self._rows(self.region[0])[0]
            variances = np.einsum("kij,ij->k", inverse, rows.T * self.region[1] @ rows)
            return sound * size / variances.clip(1e-300)
        if case.criterion == "G":
            points = self.region[2]
            rows = self._rows(points[:: 1 + len(points) // 200] if coarse else points)[0]
            return (
                sound
                * size
                / np.einsum("kpj,pj->kp", rows @ inverse, rows).max(axis=1).clip(1e-300)
            )
        if case.is_fixed and not case.is_mixture:
            inverse = inverse[:, 1:, 1:]
        elif case.is_fixed and case.criterion == "D":  # the differences from the third component
            differences = np.delete(np.eye(size), 2, axis=0)
            differences[:2, 2] = -1
            inverse = differences @ inverse @ differences.T
        variances = np.linalg.eigvalsh(inverse).clip(1e-300)
        if case.criterion == "D":
            return sound * np.exp(-np.log(variances).mean(axis=1))
        if case.criterion == "E":
            return sound / variances[:, -1]
        power = {"A": 1, "phi": 3}[case.criterion]
        return sound * np.mean(variances**power, axis=1) ** (-1 / power)

    def value(self, points, weights=None):
        return float(self.values(points[None], weights)[0])

    def broken(self, points):
        """The rules of the spec that these new runs break."""
        case, faults = self.case, []
        for variable, column in zip(case.variables, points.T, strict=True):
            allowed = np.abs(column) <= 1 + 1e-9
            if variable.levels:
                allowed = np.abs(column[:, None] - variable.levels).min(axis=1) < 1e-9
            if not allowed.all():
                faults.append(f"the settings of {variable.name}")
        if not case.meets_constraint(points).all():
            faults.append("the constraint")
        if case.is_mixture and (points.min() < 0 or np.abs(points.sum(axis=1) - 1).max() > 1e-9):
            faults.append("the mixture")
        table = _counted(points[:0] if case.table is None else case.table)
        if case.table is not None and not table.keys() >= _counted(points).keys():
            faults.append("the table")
        if case.runs and not case.replicates:
            made = _counted(self.existing)
            if any(made[key] + n > max(1, table[key]) for key, n in _counted(points).items()):
                faults.append("no replicates")
        if case.groups == "whole_plots":
            plots = np.split(points[:, 0], np.cumsum(case.sizes)[:-1])
            if any(np.ptp(plot) > 0 for plot in plots):
                faults.append("the whole plots")
        return faults

    def best(self, rng, own=None):
        """The best value of the permitted designs that are tried, and whether those are all."""
        case = self.case
        continuous = case.table is None and not all(v.levels for v in case.variables)
        levels = np.append(np.linspace(-1, 1, 5), rng.uniform(-1, 1, 0 if case.is_mixture else 2))
        points = case.lattice(levels) if case.table is None else case.table
        points = np.unique(points[case.meets_constraint(points)], axis=0)
        sizes = case.sizes or (case.runs or 12,)
        count = math.prod(math.comb(len(points) + size - 1, size) for size in sizes)
        if count <= MOST_DESIGNS:
            parts = [itertools.combinations_with_replacement(range(len(points)), n) for n in sizes]
            designs = points[np.array([sum(design, ()) for design in itertools.product(*parts)])]
        else:
            designs = points[rng.integers(len(points), size=(MOST_DESIGNS // 3, sum(sizes)))]
            if case.groups == "whole_plots":
                firsts = np.repeat(np.cumsum(sizes) - sizes, sizes)
                designs[..., 0] = designs[:, firsts, 0]
        if own is not None:  # and every change of one run of the design that is judged
            near = np.tile(own, (len(own), len(points), 1, 1))
            near[np.arange(len(own)), :, np.arange(len(own))] = points
            designs = np.concatenate([designs, near.reshape(-1, *own.shape)])
        values = self.values(designs, coarse=True)
        ranked = (index for index in np.argsort(-values) if not self.broken(designs[index]))
        leaders = list(itertools.islice(ranked, 5))
        best = float(self.values(designs[leaders]).max()) if leaders else 0.0
        return best, count <= MOST_DESIGNS and not continuous and case.runs is not None


def _counted(points):
    return Counter(map(tuple, points.round(9) + 0.0))
