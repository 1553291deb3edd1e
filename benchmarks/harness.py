"""What the benchmarks share: the test sets, the timer and the table."""

import functools
import itertools
import platform
import time

import numpy as np
import scipy
from threadpoolctl import threadpool_limits

import doeframe
from doeframe.core import thread_count


def normal_set(rows, columns, seed=0):
    """Normal columns with a Wishart covariance, and a column of ones."""
    rng = np.random.default_rng(seed)
    dimension = columns - 1
    points = rng.standard_normal((rows, dimension)) @ rng.standard_normal((dimension, dimension))
    return np.column_stack([points, np.ones(rows)])


def grid(levels, factors):
    """Every point of an even grid on the cube."""
    axes = np.meshgrid(*[np.linspace(-1, 1, levels)] * factors, indexing="ij")
    return np.column_stack([axis.ravel() for axis in axes])


def interactions(points):
    pairs = [a * b for a, b in itertools.combinations(points.T, 2)]
    return np.column_stack([np.ones(len(points)), points, *pairs])


def quadratic(points):
    return np.column_stack([interactions(points), points**2])


def timed(function, repeats=3):
    """The least time of a few calls, and the last answer."""
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        answer = function()
        times.append(time.perf_counter() - start)
    return min(times), answer


def raced(*functions, seconds=0.15):
    """The least time of each function, in turns of a few calls, with BLAS on one thread."""
    with threadpool_limits(1, "blas"):
        turns, end = [], time.perf_counter() + seconds
        while len(turns) < 2 or time.perf_counter() < end:
            turns.append([timed(function)[0] for function in functions])
    return np.min(turns, axis=0)


def one_pass(regressors):
    """Seconds to compute all n leverages in blocks with NumPy: the least a certificate costs."""
    root = np.linalg.cholesky(np.linalg.inv(regressors.T @ regressors))

    def leverages():
        for start in range(0, len(regressors), 8192):
            block = regressors[start : start + 8192] @ root
            np.einsum("ij,ij->i", block, block)

    return timed(leverages, repeats=5)[0]


@functools.cache
def _print_versions():
    print(
        f"doeframe {doeframe.__version__}, Python {platform.python_version()}, "
        f"NumPy {np.__version__}, SciPy {scipy.__version__}, {thread_count()} threads"
    )


def print_table(header, rows):
    """Print a Markdown table, a row at a time, as docs/benchmarks.md or README.md holds it."""
    _print_versions()
    print()
    for row in itertools.chain([header, ["---"] * len(header)], rows):
        print("| " + " | ".join(map(str, row)) + " |", flush=True)
