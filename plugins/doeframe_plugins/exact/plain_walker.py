"""Legs of tabu search for any criterion, which is asked only for values and gradients.

Near a design with information M and gradient G, every criterion agrees to first order with the
trace criterion whose L is MGM. That trace, for which there are formulas, proposes exchanges; the
criterion itself chooses among the most promising. At a kink one gradient shows only one side, so L
is a running mean along the walk.
"""

import numpy as np

from doeframe.core import FloatArray, IndexArray, gram, highest, square_root
from doeframe_plugins.exact.candidates import Candidates
from doeframe_plugins.exact.list_walker import ListWalker, compile_kernel
from doeframe_plugins.exact.objective import RIDGE, Objective, Part, exchange_scores
from doeframe_plugins.exact.steps import LEAST_MOVE
from doeframe_plugins.exact.walker import LONGEST_LEG, TUNE, Leg, Pace, Walker
from doeframe_plugins.exact.window import Reach, choose_view, cross_table, own_table

# Exchanges that the criterion values in a tabu step, and at most in a step of a climb.
_BATCH = 32
_MOST_VALUED = 4096

# The latest gradient's weight in the running mean.
_RECENCY = 0.3

# Keeps the design non-singular for the criterion's gradient, yet tells estimable from not.
_SLIGHT_RIDGE = 1e-6


class PlainWalker(Walker):
    """`guide` is an L that suits the optimum, if one is known."""

    def __init__(
        self,
        objective: Objective,
        candidates: Candidates,
        reach: Reach | None = None,
        guide: FloatArray | None = None,
    ) -> None:
        super().__init__(objective, candidates, reach)
        self._guide = guide
        self._traces = ListWalker(objective, candidates)
        self.concurrent = False  # a criterion need not be safe to call from several threads
        self.patience = 20 + TUNE.get("ppat", 2) * min(objective.runs, 50)
        self.kick_patience = TUNE.get("pkp", 10)

    def compile(self) -> None:
        compile_kernel(trace=True)

    def walk(self, design: IndexArray, pace: Pace, rng: np.random.Generator) -> Leg:
        if not pace.fresh and not (pace.tabu and rng.random() < TUNE.get("pj", 0.3)):
            return self._steps(design, pace, rng)
        # The compiled search for a trace is a hundred times faster, and ends in a good region.
        objective = self.objective
        weights = self._guide
        if not pace.fresh or weights is None:
            own = self._weights(objective.information(self.candidates.rows(design)))
            weights = own if weights is None else weights + own * rng.random()
        size = len(weights)
        weights = weights + np.eye(size) * (np.trace(weights) / size * 10 ** rng.uniform(-3, 0))
        leap = Pace(int(self._traces.patience * rng.random() ** 2) + 1)
        first = self._traces.walk_for(square_root(weights), RIDGE * pace.fresh, design, leap, rng)
        leg = self._steps(first.best, pace, rng)
        return Leg(leg.best, leg.last, leg.steps, first.cost + leg.cost)

    def _weights(self, information: FloatArray) -> FloatArray:
        """MGM, scaled so that tr(LM⁻¹) = 1; M itself where the criterion has no gradient."""
        information = information + _SLIGHT_RIDGE * np.eye(len(information))
        try:
            gradient = self.objective.problem.criterion.gradient(information)
        except np.linalg.LinAlgError:
            return information / len(information)
        return surrogate(information, gradient)

    def _steps(self, design: IndexArray, pace: Pace, rng: np.random.Generator) -> Leg:
        objective, m = self.objective, self.objective.problem.size
        criterion, count = (
            objective.problem.criterion,
            objective.runs + len(objective.problem.existing),
        )
        rows = self.candidates.rows(design)
        best, best_value = design, objective.value(rows)
        weights = self._weights(objective.information(rows))
        if self._guide is not None and pace.tabu:
            weights = (weights + self._guide) / 2
        part = objective.part(rows, rng)
        rows = part.extend(rows[part.runs])
        slight = _SLIGHT_RIDGE * (objective.may_be_singular or best_value == 0)
        forms = part.forms(rows, square_root(weights))
        shortlist, places = self.candidates.shortlist(design, forms[-1, :m, :m], rng)
        taken = np.zeros(0 if objective.problem.replicates else len(shortlist.keys), dtype=bool)
        taken[places[: len(taken)]] = True
        view = choose_view(
            shortlist, places[part.runs], part, forms, self.reach, taken=taken, rng=rng
        )
        offered, slots = shortlist.rows[view.places], view.slots.copy()
        columns, each = offered.swapaxes(1, 2), np.arange(len(slots))
        banned = np.where(view.padding, np.inf, 0.0)
        step_cost = 3e-4 + 2e-8 * columns.shape[2] * (len(rows) + m)
        cost, step, best_step, design = 3e-4 + view.cost + self.candidates.cost, 0, 0, design.copy()

        while (
            step - best_step < pace.patience and cost < 3 * LONGEST_LEG + self.candidates.cost * 2
        ):
            forms = part.forms(rows, square_root(weights))
            own = own_table(columns, forms, np.arange(len(columns)))[:, part.groups]
            cross = cross_table(columns, forms, part, rows)
            old = own[:, each, slots, None]
            scores = np.maximum(exchange_scores(old, own, cross), -1e30)
            barred = (banned > step) | (taken[view.places] if len(taken) else False)
            scores[barred[part.groups]] = -np.inf
            near = old[0] + own[0] - 2 * cross[0] < LEAST_MOVE * old[0]
            scores[near & (scores <= 1 + 1e-9 if pace.tabu else False)] = -np.inf
            scores[each, slots] = -np.inf
            # Replicates of one run have the same exchanges.
            scores[
                np.delete(
                    each, np.unique(part.groups * banned.shape[1] + slots, return_index=True)[1]
                )
            ] = -np.inf

            total = part.fixed + gram(rows)
            ranked = highest(
                scores.ravel().astype(np.float32).astype(float),
                TUNE.get("batch", _BATCH) if pace.tabu or pace.fresh else _MOST_VALUED,
            )
            ranked = ranked[np.argsort(-scores.flat[ranked], kind="stable")]
            ranked = ranked[np.isfinite(scores.flat[ranked])]
            if len(ranked) == 0:
                break
            runs, choices = np.unravel_index(ranked, scores.shape)
            added = part.extend(offered[part.groups[runs], choices], part.groups[runs])
            values = self._values(
                part,
                total + slight * count * np.eye(len(total)),
                rows[runs],
                added,
                count,
                None if pace.tabu else best_value,
            )
            cost += step_cost + len(values) * (1e-5 + 1e-7 * m * m)
            chosen = int(np.argmax(values >= values.max() * (1 - 1e-9)))
            run, slot, group = runs[chosen], choices[chosen], part.groups[runs[chosen]]

            step += 1
            banned[group, slots[run]] = step + rng.integers(1, 2 + min(8, banned.shape[1] // 8))
            if len(taken):
                taken[view.places[group, [slots[run], slot]]] = False, True
            rows[run], slots[run] = added[chosen], slot
            design[part.runs[run]] = shortlist.keys[view.places[group, slot]]
            information = part.reduce(part.fixed + gram(rows)) / count
            value = criterion.value(information) if slight else values[chosen]
            if value > best_value * (1 + 1e-9):
                best, best_value, best_step = design.copy(), value, step
            if self.reach.by_sensitivity:
                break
            weights += (TUNE.get("rec", _RECENCY) if pace.tabu else 1) * (
                self._weights(information) - weights
            )
        return Leg(best, design, step, cost)

    def _values(
        self,
        part: Part,
        total: FloatArray,
        removed: FloatArray,
        added: FloatArray,
        count: int,
        enough: float | None,
    ) -> FloatArray:
        """The criterion after each exchange, in batches, until one has a value above `enough`."""
        criterion = self.objective.problem.criterion
        values = []
        for first in range(0, len(added), 2 * _BATCH):
            new, old = added[first : first + 2 * _BATCH], removed[first : first + 2 * _BATCH]
            totals = total + new[:, :, None] * new[:, None] - old[:, :, None] * old[:, None]
            values.append(criterion.values(part.reduce(totals) / count))
            if enough is not None and values[-1].max() > enough * (1 + 1e-9):
                break
        return np.concatenate(values)


def surrogate(information: FloatArray, gradient: FloatArray) -> FloatArray:
    """L = MGM, scaled so that tr(LM⁻¹) = 1. A gradient that is not positive gives L = M / m."""
    if not (np.isfinite(gradient).all() and np.vdot(gradient, information) > 0):
        return information / len(information)
    return information @ gradient @ information / float(np.vdot(gradient, information))
