"""Candidate sets that many tests use."""

import itertools

import numpy as np


def grid(levels, factors):
    return np.array(list(itertools.product(np.linspace(-1, 1, levels), repeat=factors)))


def quadratic(points):
    pairs = [a * b for a, b in itertools.combinations(points.T, 2)]
    return np.column_stack([np.ones(len(points)), points, *pairs, points**2])


def normal_set(rows, columns, seed=0):
    rng = np.random.default_rng(seed)
    dimension = columns - 1
    points = rng.standard_normal((rows, dimension)) @ rng.standard_normal((dimension, dimension))
    return np.column_stack([points, np.ones(rows)])
