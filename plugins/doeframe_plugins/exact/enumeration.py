"""Problems with so few designs that valuing them all is quicker than searching."""

import itertools
import math
from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np

from doeframe.core import Clock, FloatArray, IndexArray, Layout, Search
from doeframe_plugins.exact.effort import enumeration_cost, layout_effort
from doeframe_plugins.exact.exchange import SLIGHT_RIDGE, ExchangeProblem

if TYPE_CHECKING:
    from doeframe_plugins.exact.layouts.objectives import Objective

# Designs that are valued at a time, and the leaders whose exact values then decide.
_BATCH, _LEADERS = 512, 16

# If so many of the best designs all break a rule, the search is quicker.
_MOST_TRIED = 3000

# Beyond this many candidates or runs there is no need to count the designs.
_MOST_CANDIDATES, _MOST_RUNS = 4096, 128


def best_of_all(
    search: Search, exchange: ExchangeProblem, seconds: float, clock: Clock
) -> IndexArray | None:
    """The best design; None if finding it would exceed these nominal seconds, or is cut short."""
    problem, sizes = search.problem, np.bincount(exchange.labels).tolist()
    count = len(problem.regressors)
    if count > _MOST_CANDIDATES or exchange.runs > _MOST_RUNS or not exchange.moves_whole:
        return None
    labels = None if search.grouping is None else search.grouping.strata
    labels = np.zeros(count, np.intp) if labels is None else labels
    strata = [np.flatnonzero(labels == label).tolist() for label in np.unique(labels)]
    total = math.prod(
        sum(math.comb(len(mates) + (size - 1) * problem.replicates, size) for mates in strata)
        for size in sizes
    )
    if total > seconds / enumeration_cost(exchange.runs, problem.size):
        return None

    designs = _designs(strata, sizes, replicates=problem.replicates)
    rows = problem.regressors.take(np.arange(count))
    moving = exchange.moving(rows, np.random.default_rng(0))
    ridge = SLIGHT_RIDGE * exchange.may_be_singular * np.eye(problem.size)
    rough: list[FloatArray] = []
    for first in range(0, len(designs), _BATCH):
        if clock.expired or clock.interrupted:
            return None
        stack = exchange.informations(moving, rows[designs[first : first + _BATCH]])
        rough.append(exchange.problem.criterion.values(stack + ridge))
    leaders = designs[_best_first(np.concatenate(rough))[:_LEADERS]]
    return _first_best([*leaders], [exchange.value(rows[design]) for design in leaders])


def best_of_all_placed(
    search: Search,
    layout: Layout,
    objective: "Objective",
    permits: Callable[[IndexArray], bool],
    clock: Clock,
) -> IndexArray | None:
    """As `best_of_all`, for several scenarios under a layout. Designs are keys (N, 1)."""
    problem, sizes = search.problem, np.bincount(layout.cells).tolist()
    count, runs = len(problem.regressors), len(layout.cells)
    if count > _MOST_CANDIDATES or runs > _MOST_RUNS:
        return None
    total = math.prod(math.comb(count + size - 1, size) for size in sizes)
    seconds = min(layout_effort(problem) * (1 if objective.trail else 0.5), clock.remaining / 2)
    if total > seconds / len(problem.parts) / enumeration_cost(runs, objective.size):
        return None
    places = np.argsort(np.argsort(layout.cells, kind="stable"))
    designs = _designs([list(range(count))], sizes, replicates=True)[:, places]
    rows = problem.regressors.take(np.arange(count))
    batches = np.array_split(designs, 1 + total // _BATCH)
    values = np.concatenate([objective.ranks(rows[own], ridged=False) for own in batches])
    tried = designs[_best_first(values)[:_MOST_TRIED], :, None]
    leaders = [*itertools.islice(filter(permits, tried), _LEADERS)]
    return _first_best(leaders, [objective.value(rows[design[:, 0]]) for design in leaders])


def _best_first(values: FloatArray) -> IndexArray:
    """The last digits must not decide between equal designs."""
    return np.argsort(-np.round(values / (values.max() or 1.0), 7), kind="stable")


def _first_best(designs: list[IndexArray], values: list[float]) -> IndexArray | None:
    least = max(values, default=0.0) * (1 - 1e-9)
    return designs[np.argmax(np.array(values) >= least)] if least > 0 else None


def _designs(strata: list[list[int]], sizes: list[int], *, replicates: bool) -> IndexArray:
    """Every design whose groups have these sizes, and each lie within one stratum."""
    choose = itertools.combinations_with_replacement if replicates else itertools.combinations
    designs = np.empty((1, 0), np.intp)
    for size in sizes:
        groups = np.array([group for mates in strata for group in choose(mates, size)], np.intp)
        pairs = np.repeat(designs, len(groups), axis=0), np.tile(groups, (len(designs), 1))
        designs = np.hstack(pairs)
    if not replicates:
        designs = designs[np.all(np.diff(np.sort(designs, axis=1), axis=1) > 0, axis=1)]
    return designs
