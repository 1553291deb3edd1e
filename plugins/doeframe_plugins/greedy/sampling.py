"""Random subsets. They may be singular."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from doeframe.core import Criterion, FloatArray, IndexArray, squared_norms, whitening_basis
from doeframe_plugins.greedy.ranking import Remaining, draw_seed, gumbel
from doeframe_plugins.greedy.scheme import Greedy


class Uniform(Greedy):
    """Uniformly random rows."""

    name = "random"

    def steps(
        self, remaining: Remaining, wanted: int, criterion: Criterion, rng: np.random.Generator
    ) -> Iterator[IndexArray]:
        yield remaining.at(rng.choice(len(remaining), wanted, replace=False))


class Leverage(Greedy):
    """Random rows, each drawn from the rest in proportion to its leverage f′(F′F)⁻f."""

    name = "leverage"

    def steps(
        self, remaining: Remaining, wanted: int, criterion: Criterion, rng: np.random.Generator
    ) -> Iterator[IndexArray]:
        score = partial(_noisy_leverages, whitening_basis(remaining.regressors), draw_seed(rng))
        rows, keys = remaining.best(score, wanted)
        yield rows.indices[np.argsort(-keys, kind="stable")]


def _noisy_leverages(basis: FloatArray, seed: int, block: FloatArray, start: int) -> FloatArray:
    return np.log(squared_norms(block, basis)) + gumbel(start, len(block), seed)
