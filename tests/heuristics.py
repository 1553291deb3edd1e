"""Plain, slow statements of the greedy rules, for the fast ones to be held against."""

import itertools
import pickle
from functools import reduce

import numpy as np

import doeframe

METHODS = ["gkm", "kym", "kym-original", "rgh", "random", "leverage", "iboss", "backward", "maxvol"]


class RootMeanSquare(doeframe.SpectralCriterion):
    name = "rms"

    def of_eigenvalues(self, eigenvalues):
        return np.mean(eigenvalues**-2.0, axis=-1) ** -0.5


class PlainHarmonic(doeframe.Criterion):
    """A, with no fast path declared."""

    def value(self, information):
        eigenvalues = np.linalg.eigvalsh(information)
        return 1 / np.mean(1 / eigenvalues) if eigenvalues[0] > 1e-12 * eigenvalues[-1] else 0.0

    def gradient(self, information):
        inverse = np.linalg.inv(information)
        return len(inverse) * inverse @ inverse / np.trace(inverse) ** 2


class Stream(doeframe.Regressors):
    """Rows that come a block at a time, to functions that must survive pickling."""

    def __init__(self, array, block_rows):
        super().__init__(array.shape)
        self.array, self.block_rows, self.fetched = array, block_rows, 0

    def _take(self, indices):
        self.fetched += len(indices)
        return self.array[indices]

    def _map_reduce(self, function, combine):
        function, combine = pickle.loads(pickle.dumps((function, combine)))
        starts = range(0, len(self), self.block_rows)
        return reduce(combine, (function(self.array[s : s + starts.step], s) for s in starts))


def greedy(regressors, size, worth):
    """Add the row that maximises worth(rows so far and it); ties go to the first."""
    chosen = []
    for _ in range(size):
        scores = np.array(
            [
                -np.inf if row in chosen else worth(regressors[[*chosen, row]])
                for row in range(len(regressors))
            ]
        )
        chosen.append(int(np.argmax(scores >= scores.max() - 1e-11 * abs(scores.max()))))
    return chosen


def nonzero_eigenvalues(rows):
    return np.linalg.svd(rows, compute_uv=False)[::-1] ** 2


def d_value(rows):
    return abs(np.linalg.det(rows.T @ rows)) ** (1 / rows.shape[1])


def best_d_value(regressors):
    subsets = list(itertools.combinations(range(len(regressors)), regressors.shape[1]))
    return np.abs(np.linalg.det(regressors[subsets])).max() ** (2 / regressors.shape[1])
