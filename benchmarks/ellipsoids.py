"""`mvee` in a loop, and against CVXPY with Clarabel: `python benchmarks/ellipsoids.py`."""

import cvxpy
import numpy as np
from harness import print_table, timed

import doeframe


def conic(points):
    """The semi-axes of {x: ‖Ax + b‖ ≤ 1}, from the usual log-det programme."""
    size = points.shape[1]
    shape, shift = cvxpy.Variable((size, size), PSD=True), cvxpy.Variable((1, size))
    inside = cvxpy.norm(points @ shape + np.ones((len(points), 1)) @ shift, axis=1) <= 1
    cvxpy.Problem(cvxpy.Maximize(cvxpy.log_det(shape)), [inside]).solve(solver="CLARABEL")
    return 1 / np.linalg.eigvalsh(shape.value)


def figures():
    rng = np.random.default_rng(0)
    clouds = rng.standard_normal((200, 100, 3))
    seconds = timed(lambda: [doeframe.mvee(cloud) for cloud in clouds])[0] / len(clouds)
    yield "100 points in 3 dimensions, mean of 200 sets", f"{1000 * seconds:.1f} ms", "under 5 ms"
    points = rng.standard_normal((10**4, 5))
    ours, ellipsoid = timed(lambda: doeframe.mvee(points), repeats=7)
    theirs, semi_axes = timed(lambda: conic(points), repeats=2)
    times = f"{theirs:.1f} s ÷ {1000 * ours:.1f} ms = {theirs / ours:.0f}"
    yield "10⁴ points in 5 dimensions: CVXPY ÷ doeframe", times, "at least 200"
    difference = abs(np.prod(ellipsoid.semi_axes / semi_axes) - 1)
    yield "Relative difference of their volumes", f"{difference:.0e}", "agreement"


if __name__ == "__main__":
    print_table(["Measure", "Figure", "Target"], figures())
