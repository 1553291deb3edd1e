"""`mvee` against the Wolfe-Atwood method, and against CVXPY with Clarabel."""

import itertools
from functools import partial

import numpy as np
from harness import print_table, raced, timed

import doeframe


def conic(points):
    """The semi-axes of {x: ‖Ax + b‖ ≤ 1}, from the usual log-det programme."""
    import cvxpy

    size = points.shape[1]
    shape, shift = cvxpy.Variable((size, size), PSD=True), cvxpy.Variable((1, size))
    inside = cvxpy.norm(points @ shape + np.ones((len(points), 1)) @ shift, axis=1) <= 1
    cvxpy.Problem(cvxpy.Maximize(cvxpy.log_det(shape)), [inside]).solve(solver="CLARABEL")
    return 1 / np.linalg.eigvalsh(shape.value)


def wolfe_atwood(points, tol=1e-6):
    """The weights, by Frank-Wolfe steps with away steps: what one would write in NumPy."""
    lifted = np.column_stack([points, np.ones(len(points))])
    size, weights = lifted.shape[1], np.full(len(points), 1 / len(points))
    while True:
        inverse = np.linalg.inv(lifted.T * weights @ lifted)
        excess = np.einsum("ij,ij->i", lifted @ inverse, lifted) - size
        high, low = excess.argmax(), np.where(weights > 0, excess, np.inf).argmin()
        if excess[high] <= tol * size:
            return weights
        row = high if excess[high] > -excess[low] else low
        step = excess[row] / (size * (excess[row] + size - 1))
        step = max(step, -weights[row] / (1 - weights[row]))
        weights *= 1 - step
        weights[row] += step


def small_sets():
    rng = np.random.default_rng(11)
    for shape in [(20, 2), (100, 3), (1000, 10)]:
        times = [
            raced(partial(doeframe.mvee, cloud), partial(wolfe_atwood, cloud), seconds=0.05)
            for cloud in rng.standard_normal((9, *shape))
        ]
        ours, peer = np.median(times, axis=0)
        yield row(shape, "Wolfe-Atwood", ours, peer)


def against_cvxpy():
    points = np.random.default_rng(0).standard_normal((10**4, 5))
    ours, ellipsoid = timed(lambda: doeframe.mvee(points), repeats=7)
    theirs, semi_axes = timed(lambda: conic(points), repeats=2)
    if abs(np.prod(ellipsoid.semi_axes / semi_axes) - 1) > 1e-5:
        raise SystemExit("The volumes from mvee and CVXPY differ.")
    yield row(points.shape, "CVXPY", ours, theirs)


def row(shape, peer, ours, theirs):
    times = f"{1e3 * ours:.2f}", f"{1e3 * theirs:,.2f}", f"{theirs / ours:.1f}"
    return "{:,} × {}".format(*shape), peer, *times


if __name__ == "__main__":
    header = ["Points × dimensions", "Peer", "`mvee`, ms", "Peer, ms", "Times faster"]
    print_table(header, itertools.chain(small_sets(), against_cvxpy()))
