"""Moves that change several runs at once: random starts, kicks, and trades between groups."""

import numpy as np

from doeframe.core import FloatArray, IndexArray
from doeframe_plugins.exact.candidates import packed
from doeframe_plugins.exact.objective import exchange_scores
from doeframe_plugins.exact.walker import TUNE, Walker

# Trades between groups are made until none raises the score by this much.
_LEAST_GAIN = 1 + 1e-7

# Moves of whole plots that are scored at a time.
_PLOT_MOVES = TUNE.get("pm", 48)


def is_permitted(walker: Walker, design: IndexArray) -> bool:
    return walker.objective.problem.replicates or len(np.unique(packed(design))) == len(design)


def random_design(walker: Walker, start: IndexArray, rng: np.random.Generator) -> IndexArray:
    """A random permitted design. Where one is hard to come by, it keeps some of `start`."""
    candidates, labels = walker.candidates, walker.objective.labels
    if not walker.objective.has_plots:
        design = candidates.draw(len(start), rng)
        return design if is_permitted(walker, design) else start
    design = start
    moved = candidates.moved(start, candidates.draw(labels[-1] + 1, rng)[labels], rng)
    for plot in range(labels[-1] + 1):
        trial = np.where(labels[:, None] == plot, moved, design)
        design = trial if is_permitted(walker, trial) else design
    return design


def kicked(
    walker: Walker, design: IndexArray, rng: np.random.Generator
) -> tuple[IndexArray, float]:
    """A design near this one that single exchanges would seldom reach, and its nominal cost."""
    objective, cost = walker.objective, 1e-4
    if not objective.has_plots:
        trial = _shuffled(walker, design, rng)
    elif rng.random() < TUNE.get("swap", 0.25):
        trial = _plots_swapped(walker, design, rng)
    else:
        trial, cost = _plots_moved(walker, design, rng)
    return trial if is_permitted(walker, trial) else design, cost


def _shuffled(walker: Walker, design: IndexArray, rng: np.random.Generator) -> IndexArray:
    """A few runs in each other's groups, or replaced at random."""
    count = min(len(design), rng.integers(2, 4 + min(len(design), 100) // 5))
    runs = rng.choice(len(design), count, replace=False)
    trial = design.copy()
    if walker.objective.labels[-1] > 0 and rng.random() < 0.5:
        trial[runs] = design[np.roll(runs, 1)]
    else:
        trial[runs] = walker.candidates.draw(count, rng)
    return trial


def _plots_swapped(walker: Walker, design: IndexArray, rng: np.random.Generator) -> IndexArray:
    """Two whole plots with each other's hard-to-change settings."""
    labels = walker.objective.labels
    first, second = rng.integers(len(design), size=2)
    runs = np.flatnonzero((labels == labels[first]) | (labels == labels[second]))
    like = design[np.where(labels[runs] == labels[first], second, first)]
    trial = design.copy()
    trial[runs] = walker.candidates.moved(design[runs], like, rng)
    return trial


def _plots_moved(
    walker: Walker, design: IndexArray, rng: np.random.Generator
) -> tuple[IndexArray, float]:
    """Of many random moves of one whole plot: a gain, while there are any; else a small loss."""
    objective, candidates, design = walker.objective, walker.candidates, design.copy()
    rows = candidates.rows(design)
    part = objective.part(rows, rng)
    sizes = np.bincount(objective.labels)
    firsts = np.cumsum(sizes) - sizes
    plots = np.unique(objective.labels[part.runs])
    part = (
        objective.part_of(rows, np.flatnonzero(np.isin(objective.labels, plots)))
        if len(part.runs) < len(design)
        else part
    )
    count = min(_PLOT_MOVES, max(1, 20_000 // sizes.max() ** 2))
    for turn in range(len(plots)):
        groups = rng.integers(len(plots), size=count)
        chosen = plots[groups]
        ranks = np.arange(sizes[chosen].max())
        runs = firsts[chosen, None] + ranks % sizes[chosen, None]
        like = np.repeat(candidates.elsewhere(design[runs[:, 0]], rng), len(ranks), axis=0)
        moved = candidates.moved(design[runs.ravel()], like, rng)
        new = candidates.rows(moved).reshape(count, len(ranks), -1)
        changed = np.concatenate([new, rows[runs]], axis=1)
        changed = part.extend(changed.reshape(-1, part.terms), np.repeat(groups, 2 * len(ranks)))
        changed = changed.reshape(count, 2 * len(ranks), -1)
        changed *= np.tile(ranks < sizes[chosen, None], 2)[:, :, None]
        scores = _scores_of_changes(
            part.forms(part.extend(rows[part.runs]), objective.factor), changed
        )
        scores[
            np.all(moved.reshape(count, -1) == design[runs].reshape(count, -1), axis=1)
        ] = -np.inf
        order = np.argsort(-scores.astype(np.float32), kind="stable")
        gains = scores[order[0]] > _LEAST_GAIN
        if gains or turn == 0:
            pick = order[0 if gains else int(count ** rng.random() * TUNE.get("pk", 0.7))]
            design[runs[pick]] = moved.reshape(count, len(ranks), -1)[pick]
            rows[runs[pick]] = new[pick]
        if not gains:
            break
    return design, (turn + 1) * (5e-4 + 1e-9 * changed.size * len(part.fixed))


def _scores_of_changes(forms: FloatArray, changed: FloatArray) -> FloatArray:
    """As `exchange_scores`, for changes (·, 2k, p) that add k rows and remove k, by Woodbury."""
    half = changed.shape[1] // 2
    inner = (changed @ forms[:, None]) @ changed.swapaxes(1, 2)
    kernel = inner[0] + np.diag(np.repeat([1.0, -1.0], half))
    ratios: FloatArray = np.linalg.det(kernel) * (-1) ** half
    if len(forms) == 1:
        return ratios
    sound = ratios > 1e-6
    scores = np.full(len(ratios), -1e30)
    scores[sound] = 1 + np.linalg.solve(kernel[sound], inner[1, sound]).trace(0, 1, 2)
    return scores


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
    return design, trades * (3e-4 + 3e-8 * len(keys) ** 2)


def _of_differences(products: FloatArray) -> FloatArray:
    """From xᵢ′Ayⱼ for all i and j, (xᵢ − xⱼ)′A(yᵢ − yⱼ)."""
    own = products.diagonal(0, 1, 2)
    return own[:, :, None] + own[:, None] - products - products.swapaxes(1, 2)
