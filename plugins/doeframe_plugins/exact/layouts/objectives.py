"""What the annealing kernel maximises: a criterion or a model of it, in one scenario or several."""

from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np
import scipy.linalg

from doeframe.core import (
    Combined,
    Effects,
    FloatArray,
    IndexArray,
    Problem,
    design_information,
    square_root,
)
from doeframe_plugins.exact.effort import system_cost, values_cost
from doeframe_plugins.exact.exchange import RIDGE, SLIGHT_RIDGE, SUM_PRECISION
from doeframe_plugins.exact.layouts.kernel import OWN_LEVEL, TERMS, TRACE, WEIGHT
from doeframe_plugins.exact.layouts.system import LayoutExchange
from doeframe_plugins.exact.local_model import Fit, Model, logarithms, surrogate_at
from doeframe_plugins.exact.shared_criterion import OneAtATime

# The least of several values is annealed as their mean with this power.
_SHARPEST = -300.0


class Start(NamedTuple):
    """The fields of `Annealing` and `ExtendedRows` for one design, and their nominal cost."""

    forms: FloatArray
    scenarios: FloatArray
    columns: IndexArray
    power: float
    blend: float
    cost: float


class Objective(ABC):
    """A problem's criterion under its groups.

    Attributes
    ----------
    trail : how many designs it judges at a time; 0 if the kernel's formulas are exact.
    value_cost : the nominal seconds for one value.
    """

    trail: int
    value_cost: float

    def __init__(self, problem: Problem, effects: Effects) -> None:
        self.problem, self.effects = problem, effects
        self.size = problem.size + sum(min(effect.size, 160) for effect in effects.active)

    @abstractmethod
    def value(self, rows: FloatArray) -> float:
        """Of a design with these regressors."""

    @abstractmethod
    def ranks(self, rows: FloatArray, *, ridged: bool) -> FloatArray:
        """Rough values of k designs (k, N, m); if `ridged`, singular ones are told apart."""

    @abstractmethod
    def roots(self, rows: FloatArray) -> FloatArray:
        """What these candidates have in their groups' columns, shape (n, K)."""

    @abstractmethod
    def start(self, rows: FloatArray, rng: np.random.Generator) -> Start:
        """The kernel's state at a design."""


class OneScenario(Objective):
    """`fit` models a criterion that has no formulas."""

    def __init__(self, exchange: LayoutExchange, fit: Fit | None) -> None:
        super().__init__(exchange.problem, exchange.effects)
        self._exchange, self._fit, self.trail = exchange, fit, 0 if fit is None else 32
        self._cost, self.value_cost = system_cost(exchange.runs, self.size, self.problem.size)

    def value(self, rows: FloatArray) -> float:
        return self._exchange.value(rows)

    def ranks(self, rows: FloatArray, *, ridged: bool) -> FloatArray:
        stack = self._exchange.stack(rows)
        if ridged or self._exchange.may_be_singular:
            stack += SLIGHT_RIDGE * np.eye(stack.shape[1])
        return self.problem.criterion.values(stack)

    def roots(self, rows: FloatArray) -> FloatArray:
        return self.problem.root_weights(rows)[:, None]

    def start(self, rows: FloatArray, rng: np.random.Generator) -> Start:
        system, columns = self._exchange.system(rows, rng)
        factor, blend, ridge = self._form(rows, rng)
        forms = system.forms(np.empty((0, len(system.fixed))), factor, ridge)
        cost = self._cost + (0.0 if self._fit is None else 2 * values_cost(2, rows.shape[1]))
        scenarios = _scenarios(np.ones(1), np.array([rows.shape[1]]), np.zeros(1))
        return Start(forms[None], scenarios, columns, 0.0, blend, cost)

    def _form(
        self, rows: FloatArray, rng: np.random.Generator
    ) -> tuple[FloatArray | None, float, float]:
        """The trace's factor, or None for the determinant; its blend; and a ridge."""
        exchange, fit = self._exchange, self._fit
        if fit is None:
            return exchange.factor, 0.0, 0.0
        information, size = exchange.information(rows), rows.shape[1]
        if exchange.is_weighted and not exchange.problem.criterion.value(information) > 0:
            return None, 0.0, 0.0  # a model here would reward only the directions that it has
        weights = surrogate_at(exchange.problem.criterion, information)
        model = Model.at(information, weights, 0.0 if exchange.is_weighted else fit.flatness)
        if fit.optimum is not None and fit.weights is not None and not exchange.is_weighted:
            model = Model.at(fit.optimum, fit.weights, fit.flatness).mixed(model, rng.random())
        ridge = 10 ** rng.uniform(-4, -1) if exchange.may_be_singular else 0.0
        if model.is_determinant:
            return None, 0.0, ridge
        evenly = np.trace(model.weights) / size * fit.error * 10 ** rng.uniform(-2.5, 0.5)
        factor = square_root(model.weights + evenly * np.eye(size))
        return factor, model.share / size / (1 - model.share), ridge


class ManyScenarios(Objective):
    """Where the scenarios have no formulas, each is modelled by the trace with its gradient."""

    def __init__(self, problem: Problem, effects: Effects) -> None:
        super().__init__(problem, effects)
        combined = problem.criterion
        assert isinstance(combined, Combined)
        self._combined, self._criterion, count = combined, OneAtATime(combined), len(problem.parts)
        self._soft = self._criterion.sharing(combined.with_power(max(combined.power, -30.0)))
        self._exchanges = [LayoutExchange(p, effects) for p in problem.parts if effects.active]
        is_weighted = any(exchange.is_weighted for exchange in self._exchanges)
        is_exact = combined.factors is not None or (combined.are_determinants and not is_weighted)
        self.trail = 0 if is_exact else 32
        self._padding = np.eye(problem.size) * (
            np.arange(problem.size) >= combined.sizes[:, None, None]
        )
        # Without groups or formulas, the scenarios are worked out together.
        cost, value_cost = system_cost(problem.runs or 0, self.size, problem.size)
        turns = count / 2 if effects.active or not combined.has_formulas else 1 + count / 50
        self._cost, self.value_cost = turns * (cost + value_cost), turns * value_cost

    def value(self, rows: FloatArray) -> float:
        return self._criterion.value(design_information(self.problem, self.effects, rows))

    def ranks(self, rows: FloatArray, *, ridged: bool) -> FloatArray:
        problem, combined, values = self.problem, self._combined, []
        runs = np.concatenate([np.tile(problem.existing, (len(rows), 1, 1)), rows], axis=1)
        for part, own in zip(problem.parts, self._apart(np.vstack(list(runs))), strict=True):
            own = own.reshape(len(runs), -1, problem.size)[..., : part.size]
            stack = _within_groups(part, self.effects, own) / runs.shape[1]
            if ridged or part.criterion.needed_rank(part.size) < part.size:
                stack += SLIGHT_RIDGE * np.eye(part.size)
            values.append(self._criterion.sharing(part.criterion).values(stack))
        shares = np.transpose(values) / combined.references
        return np.array([combined.mean(own) for own in shares])

    def roots(self, rows: FloatArray) -> FloatArray:
        if not self._exchanges:
            return np.ones((len(rows), len(self.problem.parts)))
        parts, own = self.problem.parts, self._apart(rows)
        return np.column_stack(
            [p.root_weights(r[:, : p.size]) for p, r in zip(parts, own, strict=True)]
        )

    def start(self, rows: FloatArray, rng: np.random.Generator) -> Start:
        problem, combined, m = self.problem, self._combined, self.problem.size
        information = design_information(problem, self.effects, rows)
        runs = len(rows) + len(problem.existing)
        is_singular = not self._criterion.value(information) > 0
        information = information + (RIDGE / runs if is_singular else 0.0) * np.eye(m)
        totals, columns = self._totals(rows, runs * information, rng)
        inverses = np.linalg.inv(
            totals + (RIDGE if is_singular else 1e-10) * np.eye(len(totals[0]))
        )
        weights, power, forms = combined.weights, max(combined.power, _SHARPEST), [inverses]
        if self.trail:
            gradients = self._soft.gradient(information + SLIGHT_RIDGE * np.eye(m))
            weights, power = np.sum(gradients * information, axis=(1, 2)) + 1e-12, 0.0
            moments = information @ gradients @ information / weights[:, None, None]
            moments += information * 10 ** rng.uniform(-3, -0.5) / m
            weights /= weights.sum()
        elif combined.factors is not None:
            moments = combined.factors @ combined.factors.mT
        if self.trail or combined.factors is not None:
            traces = np.sum(moments * inverses[:, :m, :m], axis=(1, 2), keepdims=True)
            forms.append(inverses[:, :, :m] @ (moments / traces) @ inverses[:, :m])
        levels = logarithms(combined.each(information)) if power else np.zeros(len(weights))
        scenarios = _scenarios(weights, combined.sizes, levels)
        return Start(np.stack(forms, axis=1), scenarios, columns, power, 0.0, self._cost)

    def _totals(
        self, rows: FloatArray, plain: FloatArray, rng: np.random.Generator
    ) -> tuple[FloatArray, IndexArray]:
        """Each scenario's extended X′X, padded to one size, and the runs' columns in it."""
        if not self._exchanges:
            return plain + self._padding, np.empty((len(rows), 0), np.intp)
        m, seed, totals = self.problem.size, rng.integers(1 << 62), []
        for exchange, own, padding in zip(
            self._exchanges, self._apart(rows), self._padding, strict=True
        ):
            size = exchange.problem.size
            system, columns = exchange.system(own[:, :size], np.random.default_rng(seed))
            places = np.r_[:size, m : m + len(system.fixed) - size]
            totals.append(np.pad(padding, (0, len(system.fixed) - size)))
            totals[-1][np.ix_(places, places)] = system.fixed
        return np.array(totals), np.where(columns < 0, -1, columns + m - size)

    def _apart(self, rows: FloatArray) -> FloatArray:
        return rows.reshape(len(rows), len(self.problem.parts), -1).swapaxes(0, 1)


def _within_groups(problem: Problem, effects: Effects, runs: FloatArray) -> FloatArray:
    """Nearly the X′X of each of k designs (k, N, m), less what the groups' effects take."""
    if not effects.active:
        return runs.mT @ runs
    members = np.hstack([np.eye(effect.size)[effect.labels] for effect in effects.active])
    sums = 0.0 if problem.intercept is None else SUM_PRECISION
    precision = scipy.linalg.block_diag(
        *(
            np.eye(e.size) / e.variance_ratio if e.variance_ratio else sums + 1e-9 * np.eye(e.size)
            for e in effects.active
        )
    )
    roots = problem.root_weights(runs.reshape(-1, runs.shape[2]))
    columns = members * roots.reshape(len(runs), -1, 1)
    crossed = columns.mT @ runs
    return runs.mT @ runs - crossed.mT @ np.linalg.solve(columns.mT @ columns + precision, crossed)


def _scenarios(weights: FloatArray, terms: IndexArray, levels: FloatArray) -> FloatArray:
    scenarios = np.zeros((6, len(weights)))
    scenarios[[WEIGHT, TERMS, OWN_LEVEL]], scenarios[TRACE] = (weights, terms, levels), 1.0
    return scenarios
