"""The classical exchanges, as walks with no bans that end at the first local optimum."""

import math

import numpy as np

from doeframe.core import Clock, FloatArray, IndexArray, Search, highest
from doeframe_plugins.exact.candidates import Candidates
from doeframe_plugins.exact.episodes import Plan
from doeframe_plugins.exact.list_walker import ListWalker
from doeframe_plugins.exact.objective import Objective, Part
from doeframe_plugins.exact.plain_walker import PlainWalker
from doeframe_plugins.exact.strategy import on_list
from doeframe_plugins.exact.walker import Walker
from doeframe_plugins.exact.window import Reach

# Fedorov's table holds every exchange, up to this many (16 MB).
_MOST_EXCHANGES = 1 << 22


def fedorov(
    search: Search, start: IndexArray, starts: int, clock: Clock, rng: np.random.Generator
) -> IndexArray:
    def make(objective: Objective, candidates: Candidates) -> Walker:
        if not objective.has_formulas:
            return PlainWalker(objective, candidates)
        return ListWalker(objective, candidates, Reach(max(512, _MOST_EXCHANGES // len(start))))

    objective = Objective(search.problem, search.grouping)
    return on_list(search, objective, make, _plan(search, starts, clock), start, clock, rng)


def kl(
    search: Search,
    start: IndexArray,
    sizes: tuple[int | None, int | None],
    starts: int,
    clock: Clock,
    rng: np.random.Generator,
) -> IndexArray:
    """`sizes` are the numbers of runs and of candidates that each step considers."""
    half = min(-(-len(search.problem.regressors) // 2), _MOST_EXCHANGES // len(start) + 1)
    reach = Reach(sizes[1] or half, by_sensitivity=True)

    def make(objective: Objective, candidates: Candidates) -> Walker:
        return (ListWalker if objective.has_formulas else PlainWalker)(objective, candidates, reach)

    objective = _LeastSensitive(search, sizes[0] or -(-len(start) // 2))
    return on_list(search, objective, make, _plan(search, starts, clock), start, clock, rng)


def _plan(search: Search, starts: int, clock: Clock) -> Plan:
    return Plan(episodes=math.inf if clock.limited and search.use_all_time else starts, climb=True)


class _LeastSensitive(Objective):
    """Lets only the runs move whose loss would matter least."""

    def __init__(self, search: Search, count: int) -> None:
        super().__init__(search.problem, search.grouping)
        self._count = count

    def part(self, rows: FloatArray, rng: np.random.Generator) -> Part:
        whole = super().part(rows, rng)
        extended = whole.extend(rows[whole.runs])
        form = whole.forms(extended, self.factor)[-1]
        sensitivities = np.sum(extended @ form * extended, axis=1).astype(np.float32)
        return self.part_of(rows, whole.runs[highest(-sensitivities.astype(float), self._count)])
