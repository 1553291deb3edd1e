"""Legs of tabu search over a list of candidates, for the determinant and for traces."""

import json
import os

import numpy as np
from numpy.typing import NDArray

from doeframe.core import FloatArray, IndexArray
from doeframe_plugins.exact.candidates import Candidates, snapped
from doeframe_plugins.exact.list_kernel import Window, advance
from doeframe_plugins.exact.objective import RIDGE, Objective
from doeframe_plugins.exact.steps import STEP, Table, begin_walk
from doeframe_plugins.exact.walker import LONGEST_LEG, Leg, Pace, Walker
from doeframe_plugins.exact.window import Reach, View, choose_view, cross_table, own_table

TUNE = json.loads(os.environ.get("TUNE", "{}"))

# A window that was chosen for one design serves for this many steps from it.
_WINDOW_STEPS = 100

_FOREVER = np.iinfo(np.int32).max


def compile_kernel(*, trace: bool) -> None:
    """Take no steps on empty tables, for their types alone."""
    columns, rows = np.empty((0, 0, 0), np.float32), np.empty((0, 0))
    view = View(np.empty((0, 0), np.intp), np.empty((0, 0), bool), np.empty(0, np.intp), 0.0)
    window = _window(columns, view, np.empty(0, bool), view.slots, columns, columns)
    walk = begin_walk(rows, view.places, [], 0, np.random.default_rng(0))
    advance(walk, rows if trace else None, window, 0)


def _window(
    columns: Table,
    view: View,
    taken: NDArray[np.bool_],
    groups: IndexArray,
    own: Table,
    cross: Table,
) -> Window:
    return Window(
        columns,
        view.places,
        taken,
        groups,
        own,
        cross,
        np.zeros((2 * len(own), *view.places.shape), np.float32),
        np.where(view.padding, _FOREVER, 0).astype(np.int32),
        np.zeros(len(groups), np.intp),
        np.empty(view.places.shape, np.float32),
        np.empty(len(groups), np.int32),
        np.empty(view.places.shape[1], np.int32),
    )


class ListWalker(Walker):
    """Each step makes the best exchange of a run for a candidate that recent steps allow."""

    def __init__(
        self, objective: Objective, candidates: Candidates, reach: Reach | None = None
    ) -> None:
        super().__init__(objective, candidates, reach)
        self.patience = 50 + TUNE.get("pat", 10) * min(objective.runs, 100)

    def compile(self) -> None:
        compile_kernel(trace=self.objective.factor is not None)

    def walk(self, design: IndexArray, pace: Pace, rng: np.random.Generator) -> Leg:
        return self.walk_for(self.objective.factor, RIDGE * pace.fresh, design, pace, rng)

    def walk_for(
        self,
        factor: FloatArray | None,
        ridge: float,
        design: IndexArray,
        pace: Pace,
        rng: np.random.Generator,
    ) -> Leg:
        """A leg for the determinant or for tr(KK′A), with `ridge` added to the diagonal of X′X."""
        objective, m = self.objective, self.objective.problem.size
        rows = self.candidates.rows(design)
        part = objective.part(rows, rng)
        rows = part.extend(snapped(rows[part.runs]).astype(float))
        forms = part.forms(rows, factor, ridge)
        shortlist, places = self.candidates.shortlist(design, forms[-1, :m, :m], rng)
        taken = np.zeros(0 if objective.problem.replicates else len(shortlist.keys), dtype=bool)
        taken[places[: len(taken)]] = True
        view = choose_view(
            shortlist, places[part.runs], part, forms, self.reach, taken=taken, rng=rng
        )
        columns = np.ascontiguousarray(shortlist.rough[view.places].swapaxes(1, 2))
        groups, width = view.places.shape
        own = own_table(columns, forms, np.arange(groups))
        cross = cross_table(columns, forms, part, rows)
        window = _window(columns, view, taken, part.groups, own, cross)
        # Small lists need short bans, or too little is left to choose from.
        ban = min(rng.integers(4, 25), int(np.sum(~view.padding[0])) // 3)
        lock = rng.integers(len(rows) // 8 + 2)
        tenures = [ban // 4, ban, 0, lock] if pace.tabu else [0, 0, 0, 0]
        walk = begin_walk(forms[0], view.slots[:, None], tenures, pace.patience, rng)

        size = len(forms[0])
        step_cost = 3e-7 + len(forms) * (
            3e-10 * width * len(rows) + 1.5e-10 * columns.size + 6e-10 * size**2
        )
        setup_cost = 6e-4 + view.cost + self.candidates.cost + step_cost * m / 4
        steps = max(LONGEST_LEG, setup_cost) / step_cost
        if view.cost or self.candidates.cost:
            steps = min(
                steps,
                max(TUNE.get("ws", _WINDOW_STEPS), TUNE.get("sc", 1) * setup_cost / step_cost),
            )
        steps = 0 if self.reach.by_sensitivity else steps
        advance(walk, None if factor is None else forms[1], window, int(steps) + 1)

        best, last = design.copy(), design.copy()
        best[part.runs] = shortlist.keys[view.places[part.groups, walk.best[:, 0]]]
        last[part.runs] = shortlist.keys[view.places[part.groups, walk.design[:, 0]]]
        done = int(walk.counters[STEP])
        return Leg(best, last, done, setup_cost + done * step_cost)
