"""Simulated annealing on the alternatives of choice sets.

A sweep visits each set, scores all the moves from it at once, and draws one by the heat bath.
Several chains run side by side. Under a prior each sweep sees fresh points of it, more of them as
it cools, so that the design fits itself to none. Rules may be broken at a price, which rises while
they are. The moves include the swaps of Huber and Zwerina (1996), "The importance of utility
balance in efficient choice designs".
"""

import math

import numpy as np
from scipy.sparse import coo_array, csr_array, hstack

from doeframe.core import OPTIMALITY_GAP, Clock, FloatArray, IndexArray, Limits, report_progress
from doeframe.core.criteria.combined import power_mean
from doeframe.core.layout.effects import numbered
from doeframe.core.layout.limits import unit_amounts
from doeframe.experiment.choices.places import added_excess, excess
from doeframe.experiment.choices.profiles import Profiles, SetMoves, fingerprints
from doeframe.planning.choices.exchange import SetExchange
from doeframe.scoring.choices.logit import Cases, Logit
from doeframe.scoring.choices.scored import cases_of

# The temperature at the start and the end, as a share of what a typical move loses.
_HOT, _COLD = 0.15, 0.02

# The last part of the effort only climbs.
_QUENCH = 0.12

# Points of a prior in the first and the last sweep that is warm, and in the climb.
_FEWEST_POINTS, _MOST_POINTS, _CLIMBING_POINTS = 16, 128, 512

# Chains are added once each has so many sweeps, and none takes more than the second number.
_SWEEPS, _MOST_SWEEPS, _MOST_CHAINS = 300, 1500, 32

# Nominal seconds without a time limit: for each set and term, and the most.
_SECONDS, _MOST_SECONDS = 0.025, 22.0


def annealed(
    profiles: Profiles,
    ceiling: float | None,
    offered: FloatArray | None,
    clock: Clock,
    rng: np.random.Generator,
) -> FloatArray:
    """The best sets found (N, J, d). They break the rules only if all that were found do."""
    search = _Annealing(profiles, ceiling, rng)
    if offered is not None:
        search.judge(offered, 0.0)
    with clock.interruptible():
        search.anneal(clock)
        while clock.limited and not search.is_over(clock):
            search.anneal(clock)
    return search.best


class _Annealing:
    def __init__(
        self,
        profiles: Profiles,
        ceiling: float | None,
        rng: np.random.Generator,
    ) -> None:
        self.profiles, self.rng, experiment = profiles, rng, profiles.experiment
        self.logit, self.kinds = Logit.of(experiment), profiles.places.kinds
        self.goal, scenarios = (ceiling or math.inf) * (1 - OPTIMALITY_GAP), experiment.scenarios
        prior, self.cases = experiment.worths.prior, cases_of(experiment, 0)
        is_sampled = np.ptp(self.cases.weights) == 0 and self.cases.power > -math.inf
        self.judges = self.cases
        if scenarios is not None and is_sampled and scenarios.finest:
            self.judges, self.cases = (
                cases_of(experiment, min(n, scenarios.finest)) for n in (1, 3)
            )
        self.is_sequence = is_sampled and prior is not None and not prior.is_finite
        self.best, self.rank = profiles.drawn(self.kinds, rng), (-math.inf, -math.inf)

    def is_over(self, clock: Clock) -> bool:
        return clock.expired or (self.rank[0] == 0 and self.rank[1] >= self.goal)

    def anneal(self, clock: Clock) -> None:
        """Cool some chains from random designs."""
        size, count = self.logit.size, len(self.kinds)
        seconds = min(_SECONDS * count * size * (1 + (len(self.cases.weights) > 1)), _MOST_SECONDS)
        seconds = max(clock.remaining, 1e-3) if clock.limited else max(seconds, 0.5)
        counts = range(1, _MOST_CHAINS + 1)
        chains = max((n for n in counts if _SWEEPS * self._cost(n, 64) <= seconds), default=1)
        budget, began = min(seconds, _MOST_SWEEPS * self._cost(chains, 64)), clock.elapsed
        designs = self.profiles.drawn(np.tile(self.kinds, (chains, 1)), self.rng)
        prices, done, spent, stalls = np.full(chains, 0.5), 0.0, 0.0, 0
        while True:
            report_progress("Searching", min(done, 1.0))
            warmth = max(1 - done / (1 - _QUENCH), 0.0)
            points = _MOST_POINTS * (_FEWEST_POINTS / _MOST_POINTS) ** warmth
            points = points if warmth else _CLIMBING_POINTS
            while points > _FEWEST_POINTS and self._cost(len(designs), points) > budget / 30:
                points /= 2
            cases = self._sample(1 << round(math.log2(points)))
            heat = _COLD * (_HOT / _COLD) ** warmth * (warmth > 0)
            before = designs.copy()
            misses, levels = self._sweep(designs, cases, heat, prices, clock)
            prices = np.clip(prices * np.where(misses > 0, 1.15 if warmth else 3, 0.8), 0.02, 1e6)
            spent += self._cost(len(designs), len(cases.weights))
            done = (clock.elapsed - began if clock.limited else spent) / budget
            order = np.lexsort((-levels, misses))
            is_exact = len(cases.weights) == len(self.judges.weights)
            if is_exact or not warmth or clock.expired or self.rank[0] < 0:
                self.judge(designs[order[0]], misses[order[0]])
            if not warmth and misses.min() == 0:  # the climb is for the better chains
                kept = order[: (2 * len(order) + 2) // 3 - (len(order) == 2)]
                designs, prices, before = designs[kept], prices[kept], before[kept]
            stalls = stalls + 1 if not warmth and np.array_equal(before, designs) else 0
            is_found = self.rank[0] == 0 and self.rank[1] > 0
            if self.is_over(clock) or (not warmth and (stalls > 3 or done > 1.5) and is_found):
                return
            if not warmth and done > (1 if is_found else 2):
                return

    def _cost(self, chains: int, points: float) -> float:
        """The nominal seconds of a sweep."""
        places, logit = self.profiles.places, self.logit
        points = len(self.cases.weights) if self.cases.power < -1 else points
        points, rank = min(points, len(self.cases.weights)), logit.made.shape[1] - 1
        moves = self.profiles.move_count
        has_rules = bool(places.rules)
        listing = moves * places.fixed[places.sets[0]].size * (4e-8 + 2e-8 * has_rules)
        each = SetExchange.cost(logit, moves, rank)
        step = 2.5e-4 + 2.5e-4 * has_rules + chains * (listing + points * each)
        return float(1.5e-3 + 2e-3 * len(places.rules) + len(self.kinds) * step)

    def _sample(self, count: int) -> Cases:
        """So many of the scenarios. The worst case needs them all."""
        cases, rng = self.cases, self.rng
        if len(cases.weights) <= count or cases.power < -1:
            return cases
        if self.is_sequence:  # each aligned stretch of Sobol's points is evenly spread
            chosen = np.arange(count) + count * rng.integers(len(cases.weights) // count)
        else:
            steps = (np.arange(count) + rng.random(count)) / count
            chosen = np.searchsorted(np.cumsum(cases.weights)[:-1], steps)
        return Cases(
            cases.coefficients[chosen], np.full(count, 1 / count), np.ones(count), cases.power
        )

    def judge(self, design: FloatArray, miss: float) -> None:
        """Keep it if it is the best so far."""
        logit, (coefficients, weights, references, power) = self.logit, self.judges
        values = logit.values(np.vstack([logit.made, logit.rows(design)]), coefficients)
        if (rank := (-miss, power_mean(values / references, weights, power)[0])) > self.rank:
            self.best, self.rank = design.copy(), rank

    def _sweep(
        self, designs: FloatArray, cases: Cases, heat: float, prices: FloatArray, clock: Clock
    ) -> tuple[FloatArray, FloatArray]:
        """Move each set of each design (C, N, J, d) once. Return their misses and their levels."""
        (chains, count, size, width), rng = designs.shape, self.rng
        sets, kinds = designs.reshape(-1, size, width), np.tile(self.kinds, chains)
        moves = self.profiles.moves(sets, kinds, rng)
        numbers = moves.sets.reshape(chains, count, -1, size)
        rows, offered = self.logit.indexed(moves.profiles, numbers)
        allowed = moves.allowed.reshape(numbers.shape[:3])
        if len(undefined := np.flatnonzero(np.isnan(rows).any(axis=1))):
            allowed &= ~np.isin(numbers, undefined).any(axis=3)
        tally = _SetTally(self.profiles, moves, numbers)
        exchange = SetExchange(self.logit, cases, np.nan_to_num(rows), offered[:, :, 0], heat)
        every, picks = np.arange(chains), np.zeros((chains, count), dtype=np.intp)
        for number in rng.permutation(count):
            gains = exchange.gains(number, offered[:, number])
            typical = np.sort(np.abs(gains), axis=1)[:, gains.shape[1] // 2, None]
            unit = np.clip(typical, 1e-12, 1 / count)
            added = unit * (
                heat * rng.gumbel(size=gains.shape) - prices[:, None] * tally.costs(number)
            )
            added[:, 0] += 1e-10
            picks[:, number] = exchange.move(np.where(allowed[:, number], added, -np.inf))
            tally.move(number, picks[:, number])
            designs[:, number] = moves.profiles[numbers[every, number, picks[:, number]]]
            if clock.expired and self.rank[1] > 0:
                break
        return tally.misses(picks), exchange.levels


class _SetTally:
    """How far each move of each set in each chain would break the rules, as a sweep goes on."""

    def __init__(self, profiles: Profiles, moves: SetMoves, numbers: IndexArray) -> None:
        places, (chains, _, options, size) = profiles.places, numbers.shape
        self._own = 2 * places.misses(moves.profiles, numbers.reshape(-1, size)).reshape(
            numbers.shape[:3]
        )
        sets, parts = numbers.swapaxes(0, 1).reshape(-1, size), []
        if (limits := places.across.limits(moves.profiles)) is not None:
            parts = [
                _by_group(limits.only([n]), n, sets, places.sets) for n in range(len(limits.names))
            ]
        if not profiles.experiment.spec.replicates:
            parts.append(_once_each(profiles, moves.profiles, sets))
        self._usage = None
        if parts:
            usage, low, high, weights = zip(*parts, strict=True)
            joined, width = coo_array(hstack(usage)), sum(map(len, low))
            columns = joined.col + width * (joined.row // options % chains)
            shape = (len(sets), chains * width)
            self._usage = csr_array((joined.data, (joined.row, columns)), shape)
            self._low, self._high, self._weights = (
                np.tile(np.concatenate(own), chains) for own in (low, high, weights)
            )
            self._totals = self._usage[::options].sum(axis=0)

    def costs(self, number: int) -> FloatArray:
        """Take this set out, and price its moves (C, P)."""
        own = self._own[:, number]
        if self._usage is None:
            return own
        self._block = self._usage[number * own.size : (number + 1) * own.size]
        self._add(np.zeros(len(own), dtype=np.intp), -1.0)
        added = added_excess(self._block, self._totals, self._low, self._high, self._weights)
        return np.asarray(own + added.reshape(own.shape))

    def move(self, number: int, picks: IndexArray) -> None:
        if self._usage is not None:
            self._add(picks, 1.0)

    def misses(self, picks: IndexArray) -> FloatArray:
        misses = np.take_along_axis(self._own, picks[..., None], axis=2).sum(axis=(1, 2))
        if self._usage is not None:
            beyond = excess(self._totals.round(10), self._low, self._high) * self._weights
            misses += beyond.reshape(len(picks), -1).sum(axis=1)
        return np.asarray(misses)

    def _add(self, picks: IndexArray, sign: float) -> None:
        signs = np.zeros(self._own[:, 0].shape)
        signs[np.arange(len(picks)), picks] = sign
        amounts = self._block.data * np.repeat(signs.ravel(), np.diff(self._block.indptr))
        np.add.at(self._totals, self._block.indices, amounts)


_Totals = tuple[coo_array, FloatArray, FloatArray, FloatArray]


def _by_group(limits: Limits, rule: int, sets: IndexArray, places: IndexArray) -> _Totals:
    """What moves add to a rule's totals in each of its groups; and their limits and weights."""
    per, width = limits.per[rule], len(limits.low)
    groups = np.zeros_like(places) if per is None else per[places]
    groups, copies = groups.repeat(len(sets) // len(places), axis=0).ravel(), groups.max() + 1
    used = coo_array(limits.usage[sets.ravel()])
    cells = (used.row // sets.shape[1], used.col + width * groups[used.row])
    low, high, units = np.tile([limits.low, limits.high, unit_amounts(limits)], copies)
    return coo_array((used.data, cells), (len(sets), copies * width)), low, high, 1 / units


def _once_each(profiles: Profiles, settings: FloatArray, sets: IndexArray) -> _Totals:
    """The same for the rule that no set is repeated."""
    made = fingerprints(profiles.experiment.made + 0.0)
    keys = np.sort(np.vstack([made, fingerprints(settings)[sets]]))
    used, numbers = np.split(numbered(fingerprints(keys)), [len(made)])
    high = np.ones(max(numbers.max(), used.max(initial=0)) + 1)
    high[used] = 0
    usage = coo_array((np.ones(len(sets)), (np.arange(len(sets)), numbers)), (len(sets), len(high)))
    return usage, np.zeros(len(high)), high, np.ones(len(high))
