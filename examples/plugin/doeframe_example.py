"""A criterion, a model, an initializer, a refiner and an adapter for doeframe."""

import numpy as np

import doeframe
from doeframe.core import InputError, Refinement


class RootMeanSquare(doeframe.SpectralCriterion):
    """The reciprocal root mean square of the variances along the principal axes."""

    name = "rms"

    def of_eigenvalues(self, eigenvalues):  # positive, shape (..., k) -> (...)
        return np.mean(eigenvalues**-2.0, axis=-1) ** -0.5


class Fourier(doeframe.RegressionModel):
    """A constant and `order` harmonics of the first factor, whose range is one period."""

    name = "fourier"

    def __init__(self, order=1):
        if not isinstance(order, int) or not 1 <= order <= 100:
            raise InputError(f"order must be a whole number from 1 to 100, not {order!r}.")
        self.harmonics = range(1, order + 1)

    def terms(self, factors):
        return ["1", *(f"{wave} {k}" for wave in ("sin", "cos") for k in self.harmonics)]

    def regressors(self, factors, settings):
        angles = np.pi * np.outer(factors[0].coded(settings[:, 0]), self.harmonics)
        return np.column_stack([np.ones(len(settings)), np.sin(angles), np.cos(angles)])


class Farthest(doeframe.Initializer):
    """From a random row on, the row that is farthest from all those chosen."""

    name = "farthest"

    def choose(self, regressors, size, *, criterion, rng):
        rows = regressors.take(np.arange(len(regressors)))  # for data that fits in memory
        chosen, distances = [rng.integers(len(rows))], np.full(len(rows), np.inf)
        while len(chosen) < size:
            distances = np.minimum(distances, np.linalg.norm(rows - rows[chosen[-1]], axis=1))
            distances[chosen[-1]] = -1.0
            chosen.append(distances.argmax())
        return np.array(chosen)


class RandomSwaps(doeframe.Refiner):
    """Tries random swaps of one run, and keeps those that help."""

    name = "random-swaps"

    def __init__(self, tries=1000):
        self.tries = tries

    def check(self, search):
        if search.grouping is not None and search.grouping.strata is not None:
            raise InputError("random-swaps cannot keep hard-to-change factors fixed; use tabu.")

    def refine(self, search, start, *, clock, rng):
        design, value, tried = start, search.value(start), 0
        while not clock.expired and (clock.limited or tried < self.tries):
            tried += 1
            candidate = rng.integers(len(search.problem.regressors))
            if search.problem.replicates or candidate not in design:
                trial = design.copy()
                trial[rng.integers(len(trial))] = candidate
                if (trial_value := search.value(trial)) >= value:
                    design, value = trial, trial_value
        return Refinement(design)


class Centroid(doeframe.EllipsoidAdapter):
    """The least ellipsoid about the points' mean or, for very many points, a sample's."""

    name = "centroid"

    def origin(self, sample):
        return sample.mean(axis=0)

    def regressors(self, coordinates):
        return coordinates

    def ellipsoid(self, coordinates, weights):
        dimension = coordinates.shape[1]
        return np.zeros(dimension), dimension * (coordinates.T * weights) @ coordinates


@doeframe.hookimpl
def doeframe_criteria():
    return [RootMeanSquare]


@doeframe.hookimpl
def doeframe_models():
    return [Fourier]


@doeframe.hookimpl
def doeframe_initializers():
    return [Farthest]


@doeframe.hookimpl
def doeframe_refiners():
    return [RandomSwaps]


@doeframe.hookimpl
def doeframe_adapters():
    return [Centroid]
