"""`select` on large and small sets, beside SciPy's pivoted QR and teneva's maxvol."""

import argparse
import time
import tracemalloc
from functools import partial

import numpy as np
import scipy.linalg
from harness import grid, normal_set, print_table, quadratic, raced, timed

import doeframe
from doeframe import select


class RootMeanSquare(doeframe.SpectralCriterion):
    def of_eigenvalues(self, eigenvalues):
        return np.mean(eigenvalues**-2.0, axis=-1) ** -0.5


def pivoted_qr(regressors):
    return scipy.linalg.qr(regressors.T, mode="r", pivoting=True)[1][: regressors.shape[1]]


def seconds(function, repeats=5):
    time.sleep(0.2)  # the last call's BLAS threads spin for a while
    return timed(function, repeats)[0]


def against_qr(regressors):
    ours, peer = seconds(lambda: select(regressors), 7), seconds(lambda: pivoted_qr(regressors), 3)
    name = "gkm, normal {:,} × {}".format(*regressors.shape)
    return name, f"{ours:.3f} s", f"{peer / ours:.1f} times faster than pivoted QR"


def large_sets():
    yield against_qr(normal_set(10**5, 101))
    big = normal_set(10**6, 21)
    yield against_qr(big)
    products = seconds(lambda: [len(big @ vector) for vector in big[:21]])
    for name, options in [
        ("kym", {"method": "kym"}),
        ("rgh", {"method": "rgh"}),
        ("gkm for A", {"criterion": "A"}),
    ]:
        ours = seconds(partial(select, big, rng=0, **options))
        ratio = f"{ours / products:.2f} times m matrix-vector products"
        yield f"{name}, the same set", f"{ours:.3f} s", ratio
    ours = seconds(lambda: select(big, preselect=50, rng=0))
    yield "preselect=50, the same set", f"{1e3 * ours:.1f} ms", ""
    tracemalloc.start()
    select(big)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    share = f"{peak / big.nbytes:.2f} of the matrix"
    yield "gkm's extra memory, the same set", f"{peak / 1e6:.0f} MB", share
    ours = seconds(partial(select, normal_set(10**5, 11), criterion=RootMeanSquare()), 2)
    yield "gkm for a plugin's eigenvalue rule, normal 100,000 × 11", f"{ours:.2f} s", ""


def small_sets():
    """Short calls, alternating with the rival's, on three sets of each shape."""
    tall = [(100, 6), (1000, 11), (10_000, 21), (5000, 4), (2000, 10), (1000, 20), (10_000, 6)]
    middling = [(400, 50), (1000, 100), (2000, 300), (200, 100)]
    for shape in [*tall, *middling, (150, 150), (400, 400), (100, 300), (20, 1000)]:
        sets = [normal_set(*shape, seed) for seed in (11, 12, 13)]
        ours, peer = np.mean([raced(partial(select, f), partial(pivoted_qr, f)) for f in sets], 0)
        times = f"{1e3 * ours:.2f} ms", f"{1e3 * peer:.2f} ms"
        yield "{:,} × {:,}".format(*shape), *times, f"{peer / ours:.2f}"


def peers():
    import teneva

    def maxvol(regressors):
        return teneva.maxvol(regressors, e=1 + 1e-9, k=1000)[0]

    methods = {
        "SciPy's pivoted QR": pivoted_qr,
        "select": lambda f: select(f).indices,
        "whiten=True": lambda f: select(f, whiten=True).indices,
        "teneva's maxvol": maxvol,
        "refine=True": lambda f: select(f, refine=True).indices,
    }
    sets = {
        "normal 10,000 × 21": lambda: normal_set(10_000, 21),
        "normal 10,000 × 51": lambda: normal_set(10_000, 51),
        "cube, m = 13": lambda: grid(2, 13),
        "quadratic on 3⁸": lambda: quadratic(grid(3, 8)),
        "normal 300,000 × 21": lambda: normal_set(300_000, 21),
    }

    def row(name, regressors):
        optimum = doeframe.approximate(regressors, tol=1e-4).value
        yield name
        for method in methods.values():
            if method is maxvol and len(regressors) > 10_000:
                yield f"not run: it builds an n × n matrix ({8e-9 * len(regressors) ** 2:.0f} GB)"
                continue
            time.sleep(0.2)
            spent, indices = timed(partial(method, regressors))
            size = len(indices)
            value = np.exp(2 * np.linalg.slogdet(regressors[indices])[1] / size) / size
            yield f"{value / optimum:.3f} in {spent:.3f} s"

    print_table(["D-efficiency and time", *methods], (row(name, f()) for name, f in sets.items()))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=["large", "small", "peers"])
    only = parser.parse_args().only
    if only in (None, "large"):
        print_table(["Case", "Measured", "Ratio"], large_sets())
    if only in (None, "small"):
        print_table(["Normal set", "select", "Pivoted QR", "Times faster"], small_sets())
    if only in (None, "peers"):
        peers()
