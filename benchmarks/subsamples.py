"""Subsamples in memory: time, in passes, and certified efficiency. big_data.py has the streams."""

import numpy as np
from harness import normal_set, one_pass, print_table, timed

import doeframe


def measure():
    normal = normal_set(1_000_000, 21)
    unit = one_pass(normal)
    heavy = np.random.default_rng(0).standard_t(2, (1_000_000, 20))
    for name, data, size, options in [
        ("normal", normal, 1000, {}),
        ("normal", normal, 1000, {"criterion": "A"}),
        ("normal", normal, 1000, {"criterion": "I"}),
        ("normal", normal, 1000, {"method": "iboss"}),
        ("normal", normal, 1000, {"method": "random"}),
        ("normal", normal, 100, {}),
        ("normal", normal, 10_000, {}),
        ("Student's t₂", heavy, 1000, {}),
        ("Student's t₂", heavy, 1000, {"method": "iboss"}),
    ]:

        def call(data=data, size=size, options=options):
            return doeframe.subsample(data, size, rng=0, **options)

        seconds, result = timed(call, repeats=2)
        figures = f"{result.efficiency_bound:.5f}", f"{seconds / unit:.1f}", result.passes
        yield name, f"{size:,}", result.criterion, options.get("method", "default"), *figures


if __name__ == "__main__":
    header = ["10⁶×21", "Size", "Criterion", "Method", "Bound", "Time ÷ one pass", "Passes"]
    print_table(header, measure())
