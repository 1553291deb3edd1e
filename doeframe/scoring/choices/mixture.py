"""The best approximate design on choice sets, by column generation.

The usual solver weights a pool of sets. Its dual then prices every set if they are few, which
gives a ceiling; otherwise climbs find the sets that the pool lacks.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array, eye_array

from doeframe.core import (
    ArrayRegressors,
    Clock,
    FloatArray,
    IndexArray,
    Limits,
    Problem,
    SingularError,
    highest,
)
from doeframe.core.permitted import charges
from doeframe.experiment.choices.places import summed
from doeframe.experiment.choices.profiles import ListedSets, Profiles, SetMoves, fingerprints
from doeframe.experiment.layout.rules import Rule
from doeframe.scoring.choices.logit import Cases, Logit, sensitivities, set_vectors
from doeframe.solving.limited.first_weights import first_weights
from doeframe.solving.relax import relax

# Sets are listed up to the first number, and times the scenarios up to the second. Up to the third,
# that is cheap enough to price them in every round.
_MOST_SETS, _MOST_PRICES, _CHEAP = 3_000_000, 40_000_000, 3_000_000

# A time limit below so many seconds has a list that is shorter in proportion.
_SECONDS = 12.0

# Elements of the regressors of a list that the solver is given whole.
_WHOLE_LIST = 300_000

# A rule with more totals than this has no price.
_MOST_TOTALS = 500

# Rounds of column generation; and the share by which a bound may fall further short of 1.
_ROUNDS, _SLACK = 30, 0.15

# Climbs begin at so many sets, and take at most so many steps.
_STARTS, _STEPS = 32, 12


class Pool(NamedTuple):
    """Sets (n, J, d), and the kind of each."""

    sets: FloatArray
    kinds: IndexArray

    @classmethod
    def of(cls, listed: ListedSets, numbers: IndexArray) -> "Pool":
        return cls(listed.profiles[listed.sets[numbers]], listed.kinds[numbers])

    def take(self, numbers: IndexArray) -> "Pool":
        return Pool(self.sets[numbers], self.kinds[numbers])

    def joined(self, *others: "Pool") -> "Pool":
        """Without repeats, in whatever order their alternatives stand."""
        pool = Pool(*map(np.concatenate, zip(self, *others, strict=True)))
        keys = fingerprints(np.column_stack([_key(pool.sets), pool.kinds]))
        return pool.take(np.sort(np.unique(keys, return_index=True)[1]))

    def without(self, sets: FloatArray) -> "Pool":
        return self.take(np.flatnonzero(~np.isin(_key(self.sets), _key(sets))))


def _key(sets: FloatArray) -> IndexArray:
    return fingerprints(np.sort(fingerprints(sets + 0.0)))


class Weighted(NamedTuple):
    """An approximate design. If the sets are listed: a ceiling, and the sensitivity of each."""

    support: Pool
    weights: FloatArray
    value: float
    ceiling: float | None
    sensitivities: FloatArray | None


def has_price(rule: Rule, profiles: Profiles) -> bool:
    """Whether a mixture of sets keeps to this rule. A ceiling that ignores one is still true."""
    counts = (len(profiles.levels[position]) for position in rule.factors)
    return rule.kind == "total" or math.prod(counts) <= _MOST_TOTALS


def _listed_sets(profiles: Profiles, cases: Cases) -> ListedSets | None:
    """All the sets, if they are few enough to price in these scenarios, within any time limit."""
    share = min(1.0, max(profiles.experiment.cache.get("seconds", math.inf) / _SECONDS, 0.01))
    return profiles.listed(share * min(_MOST_SETS, _MOST_PRICES // len(cases.weights)))


class SetMixture:
    """For so many new sets after the `made` ones; or with `runs` None, for weights alone."""

    def __init__(self, profiles: Profiles, cases: Cases, runs: int | None) -> None:
        self.profiles, self.cases, self.runs = profiles, cases, runs
        self.logit = Logit.of(profiles.experiment)
        self.listed = _listed_sets(profiles, cases)
        across = profiles.places.across
        self._across = replace(
            across, rules=tuple(r for r in across.rules if has_price(r, profiles))
        )
        self._rng = np.random.default_rng(0)

    def solve(
        self,
        own: Pool | None,
        clock: Clock,
        *,
        tol: float,
        rounds: int = _ROUNDS,
        reached: float | None = None,
    ) -> Weighted:
        """Weights within `tol` of the best, unless the rounds or the time run out.

        The `own` sets of a design that keeps to the rules are covered by the ceiling. The further
        the value that it `reached` lies below the ceiling, the less closely that is found.
        """
        listed, size, ceilings, every = self.listed, self.logit.size, [], None
        pool = first = self._first_pool() if own is None else own.joined(self._first_pool())
        is_cheap = listed is not None and len(listed.sets) * len(self.cases.weights) <= _CHEAP
        for left in reversed(range(rounds)):
            problem = self.problem(pool)
            best = relax(problem, tol=tol / 4, clock=clock, is_complete=self._is_whole)
            tol = tol if reached is None else max(tol, _SLACK * (1 - reached / best.value))
            support = pool.take(best.support.indices)
            if (proof := best.certificate) is None:  # the criterion is not concave
                break
            prices = _Prices(self, problem.basis @ proof.dual @ problem.basis.mT, proof.prices)
            scores, found, count = proof.sensitivities[:1], [], 8 * size + 40
            if not (is_cheap and listed and listed.complete):
                found.append(prices.climbed(support, self._rng, clock))
                scores = np.append(scores, prices.of_pool(found[0]))
            gap = 1 - best.value / problem.ceiling(proof.dual, scores)
            is_last = left == 0 or clock.expired
            if listed is not None and (is_cheap or is_last or gap <= tol):
                every = prices.of(listed.profiles, listed.sets, listed.kinds)
                found.append(Pool.of(listed, highest(every, count)))
                ceilings.append(problem.ceiling(proof.dual, np.append(scores, every)))
                gap = 1 - best.value / ceilings[-1]
            if is_last or gap <= tol:
                break
            pool = support.joined(first, *found, pool.take(proof.rows.indices[: 4 * count]))
        return Weighted(support, best.weights, best.value, min(ceilings, default=None), every)

    def most_sensitive(self, count: int, clock: Clock, tol: float) -> Pool:
        """So many of the listed sets, and those of the best mixture."""
        assert self.listed is not None
        best = self.solve(None, clock, tol=tol)
        scores = self._rng.random(len(self.listed.sets))  # which breaks ties
        if best.sensitivities is not None:
            scores = best.sensitivities + 1e-9 * best.value * scores
        return best.support.joined(self._first_pool(), Pool.of(self.listed, highest(scores, count)))

    def require_agreement(self) -> None:
        """Refuse rules that no mixture of the sets keeps to, if they are few enough to tell."""
        if self._is_whole:
            first_weights(self.problem(self._first_pool()), is_complete=True)

    def limits(self, profiles: FloatArray, sets: IndexArray, kinds: IndexArray) -> Limits | None:
        """The rules on all the sets together, and how many there are of each kind."""
        parts = []
        if (limits := self._across.limits(profiles)) is not None:
            usage = summed(limits, sets) / (1 if self.runs else sets.shape[1])
            parts.append(replace(limits.overall(), usage=csr_array(usage)))
        if len(counts := np.bincount(self.profiles.places.kinds).astype(float)) > 1:
            usage, rules = eye_array(len(counts), format="csr")[kinds], np.zeros(len(counts), int)
            parts.append(Limits(usage, counts, counts, rules, ("the fixed cells",), (None,)))
        return Limits.joined(parts) if parts else None

    @property
    def _is_whole(self) -> bool:
        if self.listed is None or not self.listed.complete:
            return False
        return self.listed.sets.size * self.cases.coefficients.size <= _WHOLE_LIST

    def _first_pool(self) -> Pool:
        """Random sets that span the terms, unless all the sets are few enough."""
        listed, profiles = self.listed, self.profiles
        count = 4 * self.logit.size + (300 if self._across.rules and not self.runs else 20)
        if listed is not None:
            order = self._rng.permutation(len(listed.sets))[: None if self._is_whole else count]
            return Pool.of(listed, order)
        kinds = self._rng.integers(len(profiles.fixed), size=count)
        sets, stuck = profiles.drawn(kinds, self._rng), np.arange(count)
        for _ in range(4 * _STEPS):  # each set moves to keep to its own rules
            moves = profiles.moves(sets[stuck], kinds[stuck], self._rng)
            misses = _misses(profiles, moves)
            steps = np.argmin(misses + 1e-9 * self._rng.random(misses.shape), axis=1)
            sets[stuck] = moves.profiles[moves.sets[np.arange(len(stuck)), steps]]
            if not len(stuck := stuck[misses.min(axis=1) > 0]):
                break
        return Pool(sets, kinds).take(np.delete(np.arange(count), stuck))

    def problem(self, pool: Pool) -> Problem:
        """That with these sets for candidates."""
        logit, (coefficients, weights, references, power), parts = self.logit, self.cases, []
        rows = logit.rows(pool.sets)
        made = logit.made if self.runs else logit.made[:0]
        limits = self.limits(*_apart(pool))
        for own in coefficients:
            vectors, before = (
                set_vectors(r, own[None]).reshape(-1, len(own)) for r in (rows, made)
            )
            part = Problem.prepare(
                ArrayRegressors(vectors, logit.experiment.terms),
                logit.criterion,
                runs=self.runs,
                existing=before,
                limits=limits,
            )
            if part.size < logit.size:
                raise SingularError("The choice sets cannot estimate every term of the utility.")
            parts.append(part)
        return Problem.joined(parts, weights, references, power, rows.shape[1] - 1)


class _Prices(NamedTuple):
    """The reduced sensitivities of sets under a dual, which is in the basis of the `Logit`."""

    mixture: SetMixture
    dual: FloatArray
    prices: FloatArray | None

    def of(self, profiles: FloatArray, sets: IndexArray, kinds: IndexArray) -> FloatArray:
        mixture = self.mixture
        rows, offered = mixture.logit.indexed(profiles, sets)
        scores = sensitivities(rows, offered, mixture.cases.coefficients, self.dual)
        if self.prices is not None and (limits := mixture.limits(profiles, sets, kinds)):
            scores -= charges(limits, self.prices, mixture.runs or 1)
        return np.where(np.isnan(scores), -np.inf, scores)

    def of_pool(self, pool: Pool) -> FloatArray:
        return self.of(*_apart(pool))

    def climbed(self, support: Pool, rng: np.random.Generator, clock: Clock) -> Pool:
        """The sets on the way up from some of these, by the best move at each step."""
        profiles = self.mixture.profiles
        now = support.take(rng.integers(len(support.sets), size=_STARTS))
        now.sets[::2] = profiles.drawn(now.kinds[::2], rng)
        visited = []
        for _ in range(_STEPS):
            moves = profiles.moves(*now, rng)
            kinds, misses = now.kinds.repeat(profiles.move_count), _misses(profiles, moves)
            scores = self.of(moves.profiles, moves.sets.reshape(len(kinds), -1), kinds)
            is_least = misses == misses.min(axis=1, keepdims=True)
            steps = np.where(is_least, scores.reshape(misses.shape), -np.inf).argmax(axis=1)
            now = Pool(moves.profiles[moves.sets[np.arange(len(steps)), steps]], now.kinds)
            visited.append(now.take(np.flatnonzero(misses.min(axis=1) == 0)))
            if not len((now := now.take(np.flatnonzero(steps))).sets) or clock.expired:
                break
        return support.take(np.arange(1)).joined(*visited)


def _apart(pool: Pool) -> tuple[FloatArray, IndexArray, IndexArray]:
    """The profiles, the sets as numbers of those, and the kinds."""
    profiles = pool.sets.reshape(-1, pool.sets.shape[2])
    return profiles, np.arange(len(profiles)).reshape(pool.sets.shape[:2]), pool.kinds


def _misses(profiles: Profiles, moves: SetMoves) -> FloatArray:
    misses = profiles.places.misses(moves.profiles, moves.sets.reshape(-1, moves.sets.shape[2]))
    return np.where(moves.allowed, misses.reshape(moves.allowed.shape), np.inf)
