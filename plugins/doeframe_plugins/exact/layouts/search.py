"""The search under a layout, on a list or on a grid."""

import math
from dataclasses import replace

import numpy as np

from doeframe.core import Clock, Determinant, GridSearch, IndexArray, Layout, Search
from doeframe_plugins.exact.effort import EPISODE_SHARE, layout_effort
from doeframe_plugins.exact.enumeration import best_of_all_placed
from doeframe_plugins.exact.episodes import Effort
from doeframe_plugins.exact.layouts.annealer import Annealer
from doeframe_plugins.exact.layouts.objectives import ManyScenarios, Objective, OneScenario
from doeframe_plugins.exact.layouts.stages import GridStages, ListStages, Stages
from doeframe_plugins.exact.layouts.system import LayoutExchange
from doeframe_plugins.exact.local_model import Fit
from doeframe_plugins.exact.strategy import fit_at_optimum, in_stages


def anneal_layout(
    search: Search | GridSearch,
    layout: Layout,
    start: IndexArray,
    clock: Clock,
    rng: np.random.Generator,
) -> IndexArray:
    """The best design found, as keys (N, d). `start` need not keep to the rules."""
    if (
        isinstance(search, GridSearch)
        and not LayoutExchange(search.problem, layout.effects).has_formulas
    ):
        # Without an approximate optimum, a model of the criterion is good only near a good design.
        volume = replace(
            search, problem=replace(search.problem, criterion=Determinant()), ceiling=None
        )
        moved = anneal_layout(volume, layout, start, clock.share(0.5), rng)
        start = moved if search.value(moved) > 0 else start
    objective = _objective(search, layout, start)
    stages: Stages
    if isinstance(search, Search):
        stages = ListStages(search, objective, layout, start[:, 0])
        if search.problem.parts:
            best = best_of_all_placed(search, layout, objective, stages.permits, clock)
            if best is not None:
                return best
    else:
        stages = GridStages(search, objective, layout)
    uses_all_time = clock.limited and getattr(search, "use_all_time", True)
    effort = Effort(math.inf if uses_all_time else layout_effort(search.problem))
    longest = effort.seconds * EPISODE_SHARE
    walker = Annealer(objective, stages, layout, start, longest=longest, clock=clock)
    return in_stages([(walker, effort, 1.0)], start, search.ceiling, clock, rng)


def _objective(search: Search | GridSearch, layout: Layout, start: IndexArray) -> Objective:
    if search.problem.parts:
        return ManyScenarios(search.problem, layout.effects)
    exchange = LayoutExchange(search.problem, layout.effects)
    if exchange.has_formulas:
        return OneScenario(exchange, None)
    if isinstance(search, Search):
        return OneScenario(exchange, fit_at_optimum(search, exchange))
    information = exchange.information(search.grid.regressors(start) @ search.problem.basis)
    return OneScenario(exchange, Fit.of(exchange.problem.criterion, information, None))
