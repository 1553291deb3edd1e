"""How long proofs take: the three aims, then larger problems. `--aims` stops after the aims."""

import sys

import numpy as np
from harness import grid, interactions, normal_set, print_table, quadratic, timed

import doeframe

REACH_LIMIT = 10


def prove(regressors, runs, time_limit, **options):
    def call():
        return doeframe.exact(regressors, runs, prove=True, time_limit=time_limit, rng=0, **options)

    return timed(call, repeats=1)


def aims():
    normal = np.random.default_rng(0).standard_normal((100_000, 5))
    for name, regressors, sizes, target in [
        ("quadratic 3², the slowest of N = 6 to 20", quadratic(grid(3, 2)), range(6, 21), 1),
        ("quadratic 3³, N = 14", quadratic(grid(3, 3)), [14], 60),
        ("10⁵ standard normal rows, m = 5, N = 35", normal, [35], 20),
        ("normal 10⁵×5 with an intercept, N = 35", normal_set(100_000, 5), [35], 20),
    ]:
        for criterion in "DAI":
            timings = [prove(regressors, runs, None, criterion=criterion) for runs in sizes]
            seconds = max(seconds for seconds, _ in timings)
            statuses = ", ".join(sorted({result.status for _, result in timings}))
            yield name, criterion, statuses, f"{seconds:.2f}", target


def reach():
    normal = np.random.default_rng(0).standard_normal
    for name, regressors, runs, options in [
        ("quadratic 5³", quadratic(grid(5, 3)), 14, {"criterion": "I"}),
        ("quadratic 21²", quadratic(grid(21, 2)), 8, {}),
        ("quadratic 3⁴", quadratic(grid(3, 4)), 17, {}),
        ("quadratic 3⁴", quadratic(grid(3, 4)), 24, {}),
        ("interactions 2⁵", interactions(grid(2, 5)), 21, {}),
        ("linear 2⁸", interactions(grid(2, 8))[:, :9], 10, {}),
        ("normal 10⁴×10", normal((10_000, 10)), 25, {}),
        ("normal 150×15, no replicates", normal((150, 15)), 35, {"replicates": False}),
        ("quadratic 3⁵", quadratic(grid(3, 5)), 26, {}),
    ]:
        before = doeframe.exact(regressors, runs, rng=0, **options).efficiency_bound
        seconds, result = prove(regressors, runs, REACH_LIMIT, **options)
        bounds = f"{before:.4f}", f"{result.efficiency_bound:.4f}"
        yield name, runs, result.criterion, *bounds, result.status, f"{seconds:.2f}"


if __name__ == "__main__":
    for warm_up in "DA":
        prove(quadratic(grid(3, 2)), 7, None, criterion=warm_up)
    print_table(["Problem", "Criterion", "Status", "Seconds", "Target"], aims())
    if "--aims" not in sys.argv:
        header = ["Problem", "N", "Criterion", "Bound without proof", "With", "Status", "Seconds"]
        print_table(header, reach())
