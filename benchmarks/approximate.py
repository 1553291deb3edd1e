"""Time to a certified approximate design: `python benchmarks/approximate.py [SET...]`."""

import sys

import numpy as np
from harness import grid, normal_set, one_pass, print_table, quadratic, timed

import doeframe

# For each set: how to make it, and the target for D.
SETS = {
    "normal 10⁶×21": (lambda: normal_set(10**6, 21), "6 passes"),
    "normal 10⁵×51": (lambda: normal_set(10**5, 51), "15 passes"),
    "normal 10⁵×101": (lambda: normal_set(10**5, 101), "35 passes"),
    "quadratic on 101³": (lambda: quadratic(grid(101, 3)), "15 passes"),
    "{-1,1}²⁰": (lambda: grid(2, 20), "35 passes"),
    "quadratic on 3⁸": (lambda: quadratic(grid(3, 8)), "5 s"),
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
        make, target = SETS[name]
        regressors = make()
        unit = one_pass(regressors)
        seconds, result = solved(regressors)
        others = [f"{solved(regressors, criterion=c)[0] / seconds:.1f}" for c in "AI"]
        passes = f"{seconds / unit:.1f}"
        yield (
            name,
            f"{unit:.3f} s",
            f"{seconds:.2f} s",
            passes,
            target,
            len(result.indices),
            *others,
        )


def other_targets():
    seconds = solved(normal_set(10**5, 11), criterion=RootMeanSquare())[0]
    yield "Ten-line criterion, normal 10⁵×11", f"{seconds:.2f} s", "5 s"
    small, large = (solved(normal_set(rows, 21))[0] for rows in (10**6, 10**7))
    yield "Time for normal 10⁷×21 over 10⁶×21", f"{large / small:.1f}", "12"


if __name__ == "__main__":
    wanted = [name for name in SETS if any(part in name for part in sys.argv[1:] or [""])]
    header = ["Set", "One pass", "D", "In passes", "Target", "Support", "A ÷ D", "I ÷ D"]
    print_table(header, by_set(wanted))
    if not sys.argv[1:]:
        print_table(["Measure", "Figure", "Target"], other_targets())
