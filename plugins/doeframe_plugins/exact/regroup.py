"""Moves that change several runs at once: random starts, kicks, and trades between groups."""

import numpy as np

from doeframe.core import FloatArray, IndexArray
from doeframe_plugins.exact.objective import exchange_scores
from doeframe_plugins.exact.walker import Walker

# Trades between groups are made until none raises the score by this much.
_LEAST_GAIN = 1 + 1e-7


def is_permitted(walker: Walker, design: IndexArray) -> bool:
    return walker.objective.problem.replicates or len(np.unique(design, axis=0)) == len(design)


def random_design(walker: Walker, start: IndexArray, rng: np.random.Generator) -> IndexArray:
    """A random permitted design. Where one is hard to come by, it keeps some of `start`."""
    candidates, labels = walker.candidates, walker.objective.labels
    if candidates.strata(start[:1]) is None:
        design = candidates.draw(len(start), rng)
        return design if is_permitted(walker, design) else start
    design = start
    for plot, like in enumerate(candidates.draw(labels[-1] + 1, rng)):
        trial = design.copy()
        trial[labels == plot] = candidates.moved(design[labels == plot], like, rng, wholly=True)
        design = trial if is_permitted(walker, trial) else design
    return design


def kicked(
    walker: Walker, design: IndexArray, rng: np.random.Generator
) -> tuple[IndexArray, float]:
    """A design near this one that single exchanges would seldom reach, and its nominal cost."""
    if walker.candidates.strata(design[:1]) is None:
        return _shuffled(walker, design, rng), 5e-5
    # The best of several random moves is more often a gain; a single one goes further afield.
    trials = [_plots_moved(walker, design, rng) for _ in range(rng.choice([1, 1, 3, 8]))]
    trials = [trial for trial in trials if not np.array_equal(trial, design)] or [design]
    best = trials[0] if len(trials) == 1 else max(trials, key=lambda d: np.float32(walker.value(d)))
    return best, 1e-4 * len(trials)


def _shuffled(walker: Walker, design: IndexArray, rng: np.random.Generator) -> IndexArray:
    """A few runs in each other's groups or, without groups, replaced at random."""
    count = min(len(design), rng.integers(2, 4 + min(len(design), 100) // 5))
    runs = rng.choice(len(design), count, replace=False)
    trial = design.copy()
    if walker.objective.labels[-1] > 0 and rng.random() < 0.5:
        trial[runs] = design[np.roll(runs, 1)]
    else:
        trial[runs] = walker.candidates.draw(count, rng)
    return trial if is_permitted(walker, trial) else design


def _plots_moved(walker: Walker, design: IndexArray, rng: np.random.Generator) -> IndexArray:
    """One whole plot with new hard-to-change settings, or two that have traded theirs."""
    candidates, labels = walker.candidates, walker.objective.labels
    first, second = (labels == plot for plot in rng.integers(labels[-1] + 1, size=2))
    trial = design.copy()
    if rng.random() < 0.25:
        trial[first] = candidates.moved(design[first], design[second][0], rng, wholly=True)
        trial[second] = candidates.moved(design[second], design[first][0], rng, wholly=True)
    else:
        like = candidates.draw(1, rng)[0]
        trial[first] = candidates.moved(design[first], like, rng, wholly=rng.random() < 0.2)
    return trial if is_permitted(walker, trial) else design


def traded(
    walker: Walker, design: IndexArray, rng: np.random.Generator
) -> tuple[IndexArray, float]:
    """The design after the best trades of two runs between their groups, and their nominal cost.

    With δ the difference of two runs' regressors and e that of their groups' columns, a trade adds
    δe′ + eδ′ to X′X: the exchange of the row (δ − e)/√2 for (δ + e)/√2.
    """
    objective, design = walker.objective, design.copy()
    regressors = walker.candidates.rows(design)
    part = objective.part(regressors, rng)
    if len(part.fixed) <= part.terms + 1:
        return design, 0.0
    keys, regressors = design[part.runs], regressors[part.runs]
    possible = part.groups[:, None] < part.groups
    if (strata := walker.candidates.strata(keys)) is not None:
        possible &= strata[:, None] == strata
    m, trades = part.terms, 0
    while possible.any() and trades < min(len(keys), 2e6 / len(keys) ** 2):
        trades += 1
        forms = part.forms(part.extend(regressors), objective.factor)
        mixed = regressors @ forms[:, :m, m + part.groups]
        within = _of_differences(regressors @ forms[:, :m, :m] @ regressors.T)
        between = _of_differences(forms[:, m + part.groups][:, :, m + part.groups])
        middle, shift = (within + between) / 2, -_of_differences(mixed)
        scores = exchange_scores(middle - shift, middle + shift, (within - between) / 2)
        pair = list(divmod(int(np.argmax(np.float32(np.where(possible, scores, 0)))), len(keys)))
        if not (possible[*pair] and scores[*pair] > _LEAST_GAIN):
            break
        keys[pair], regressors[pair] = keys[pair[::-1]], regressors[pair[::-1]]
    design[part.runs] = keys
    return design, trades * (1.5e-4 + 3e-8 * len(keys) ** 2)


def _of_differences(products: FloatArray) -> FloatArray:
    """From xᵢ′Ayⱼ for all i and j, (xᵢ − xⱼ)′A(yᵢ − yⱼ)."""
    own = products.diagonal(0, 1, 2)
    return own[:, :, None] + own[:, None] - products - products.swapaxes(1, 2)
