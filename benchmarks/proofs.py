"""How long proofs take: small problems, then larger ones. `--small` stops after the former."""

import sys

import numpy as np
from harness import grid, interactions, normal_set, print_table, quadratic, timed

import doeframe

REACH_LIMIT = 10


def prove(regressors, runs, time_limit, **options):
    def call():
        return doeframe.exact(regressors, runs, prove=True, time_limit=time_limit, rng=0, **options)

    return timed(call, repeats=1)


def small():
    normal = np.random.default_rng(0).standard_normal((100_000, 5))
    for name, regressors, sizes in [
        ("quadratic 3², the slowest of 6 to 20 runs", quadratic(grid(3, 2)), range(6, 21)),
        ("quadratic 3³, 14 runs", quadratic(grid(3, 3)), [14]),
        ("10⁵ standard normal rows of 5 terms, 35 runs", normal, [35]),
        ("normal 10⁵×5, 35 runs", normal_set(100_000, 5), [35]),
    ]:
        cells = []
        for criterion in "DAI":
            timings = [prove(regressors, runs, None, criterion=criterion) for runs in sizes]
            is_proved = all(result.status == "optimal" for _, result in timings)
            cells.append(f"{max(seconds for seconds, _ in timings):.2f}" if is_proved else "none")
        yield name, *cells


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
    print_table(["Seconds to a proof", "D", "A", "I"], small())
    if "--small" not in sys.argv:
        header = [
            "Problem",
            "Runs",
            "Criterion",
            "Usual bound",
            "With `prove`",
            "Status",
            "Seconds",
        ]
        print_table(header, reach())
