"""Time to a certified approximate design: `python benchmarks/approximate.py [SET...]`."""

import sys

import numpy as np
from harness import grid, normal_set, one_pass, print_table, quadratic, timed

import doeframe

SETS = {
    "normal 10⁶×21": lambda: normal_set(10**6, 21),
    "normal 10⁵×51": lambda: normal_set(10**5, 51),
    "normal 10⁵×101": lambda: normal_set(10**5, 101),
    "quadratic 101³": lambda: quadratic(grid(101, 3)),
    "the corners of a cube in 20 dimensions": lambda: grid(2, 20),
    "quadratic 3⁸": lambda: quadratic(grid(3, 8)),
}


class RootMeanSquare(doeframe.SpectralCriterion):
    name = "rms"

    def of_eigenvalues(self, eigenvalues):
        return np.mean(eigenvalues**-2.0, axis=-1) ** -0.5


def solved(regressors, **options):
    seconds, result = timed(lambda: doeframe.approximate(regressors, **options))
    if result.status != "optimal":
        raise SystemExit(f"Not certified: {result}")
    return seconds, result


def by_set(names):
    for name in names:
        regressors = SETS[name]()
        unit = one_pass(regressors)
        seconds, result = solved(regressors)
        others = [f"{solved(regressors, criterion=c)[0] / seconds:.1f}" for c in "AI"]
        yield name, f"{seconds:.2f}", f"{seconds / unit:.1f}", len(result.indices), *others


def other_cases():
    seconds = solved(normal_set(10**5, 11), criterion=RootMeanSquare())[0]
    yield "A plugin's `SpectralCriterion` on normal 10⁵×11", f"{seconds:.2f} s"
    small, large = (solved(normal_set(rows, 21))[0] for rows in (10**6, 10**7))
    yield "Time on normal 10⁷×21 ÷ time on 10⁶×21", f"{large / small:.1f}"


if __name__ == "__main__":
    wanted = [name for name in SETS if any(part in name for part in sys.argv[1:] or [""])]
    header = ["Candidates", "D, s", "D ÷ one pass", "Points", "A's time ÷ D's", "I's time ÷ D's"]
    print_table(header, by_set(wanted))
    if not sys.argv[1:]:
        print_table(["Approximate design", "Figure"], other_cases())
