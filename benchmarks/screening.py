"""Screening designs at the default effort, against reference values. Two minutes for each seed.

python benchmarks/screening.py [SECTION...] [--seeds 2] [--first 11]
"""

import argparse
import itertools
from functools import partial

import numpy as np
from harness import print_table, timed

import doeframe

# For so many runs and factors, the least (A₃, A₄) of a regular two-level fraction.
FRACTIONS = {
    8: {4: (0, 1), 5: (2, 1), 6: (4, 3)},
    16: {5: (0, 0), 6: (0, 3), 7: (0, 7), 8: (0, 14), 9: (4, 14), 10: (8, 18), 12: (16, 39)},
    32: {6: (0, 0), 7: (0, 1), 8: (0, 3), 9: (0, 6), 10: (0, 10), 12: (0, 38)},
}


def two(count):
    return {f"x{j}": {"levels": [-1, 1]} for j in range(count)}


def continuous(count):
    return {f"x{j}": {"range": [-1, 1]} for j in range(count)}


def categories(*counts):
    return {f"c{j}": {"categories": list("abcdefghi"[:count])} for j, count in enumerate(counts)}


def designs(options, factors, model="linear", **keys):
    """The longest time over the seeds, and each seed's design."""
    spec = {"factors": factors, "model": model, **keys}
    seeds = range(options.first, options.first + options.seeds)
    found = [timed(partial(doeframe.design, spec, seed=seed), repeats=1) for seed in seeds]
    return max(seconds for seconds, _ in found), [design for _, design in found]


def points_of(design):
    return design.runs.filter(regex=r"^x\d").to_numpy(float)


def products(points, order):
    sets = itertools.combinations(range(points.shape[1]), order)
    return np.column_stack([points[:, list(factors)].prod(axis=1) for factors in sets])


def words(design, length):
    return round(float(np.sum(products(points_of(design), length).mean(axis=0) ** 2)), 6)


def is_definitive(design):
    """Whether the main effects are orthogonal to each other and to every second-order term."""
    points = points_of(design)
    crossed = points.T @ np.hstack([np.ones((len(points), 1)), products(points, 2), points**2])
    return not crossed.any() and not np.triu(points.T @ points, 1).any()


def fractions(options):
    yield ["Runs", "Factors", "Least (A₃, A₄) reached", "Most seconds"]
    for runs, table in FRACTIONS.items():
        found = {count: designs(options, two(count), runs=runs) for count in table}
        hits = [
            (words(design, 3), words(design, 4)) == table[count] and design.value > 1 - 1e-9
            for count, (_, results) in found.items()
            for design in results
        ]
        most = max(seconds for seconds, _ in found.values())
        yield [runs, ", ".join(map(str, table)), f"{sum(hits)} of {len(hits)}", f"{most:.1f}"]


def arrays(options):
    sizes = [runs for runs in range(4, 101, 4) if runs != 92]
    problems = {
        "N − 1 two-level factors, N = 4, 8, …, 100 but 92": [(two(n - 1), n) for n in sizes],
        "N / 2 factors, the same N": [(two(n // 2), n) for n in sizes],
        "12 in 32, 30 in 40, 40 in 48": [(two(12), 32), (two(30), 40), (two(40), 48)],
        "7⁴ in 49": [(categories(*[7] * 4), 49)],
        "5⁸ in 50": [(categories(*[5] * 8), 50)],
        "2¹¹3¹² in 36": [(categories(*[2] * 11, *[3] * 12), 36)],
        "2¹3²⁵ in 54, 4⁵2¹⁶ in 32, 9¹⁰ in 81": [
            (categories(2, *[3] * 25), 54),
            (categories(*[4] * 5, *[2] * 16), 32),
            (categories(*[9] * 10), 81),
        ],
    }
    yield ["Main effects", "Least value", "Most seconds"]
    for name, cases in problems.items():
        found = [designs(options, factors, runs=runs) for factors, runs in cases]
        least = min(design.value for _, results in found for design in results)
        yield [name, f"{least:.6f}", f"{max(seconds for seconds, _ in found):.1f}"]


def definitive(options):
    yield ["Factors", "Runs", "Main effects free", "Least value", "Given up", "Most seconds"]
    for count in range(4, 13):
        runs = 2 * count + 1 + 2 * (count % 2)
        seconds, found = designs(
            options, continuous(count), "pure-quadratic", runs=runs, alias_tradeoff=0.25
        )
        free, least = sum(map(is_definitive, found)), min(design.value for design in found)
        price = found[0].notes[0].split()[0].lower()
        yield [count, runs, f"{free} of {len(found)}", f"{least:.6f}", price, f"{seconds:.1f}"]


def others(options):
    def logarithm(design):
        return f"{len(design.terms) * np.log(design.value * len(design.runs)):.6f}"

    def with_words(design):
        return f"{design.value:.6f}, {words(design, 3):g}"

    interactions = {"model": "interactions", "precision": 16}
    problems = [
        (
            "6 factors, 13 runs, `pure-quadratic`: D, main effects free",
            "0.392704, True",
            lambda design: f"{design.value:.6f}, {is_definitive(design)}",
            {"factors": continuous(6), "model": "pure-quadratic", "runs": 13},
        ),
        (
            "2⁶, 12 runs, 10% given up: D, A₃",
            "0.917829, 0",
            with_words,
            {"factors": two(6), "runs": 12, "alias_tradeoff": 0.1},
        ),
        (
            "2⁷, 20 runs, interactions possible at 16: log det",
            "94.568564 †",
            logarithm,
            {"factors": two(7), "runs": 20, "possible": interactions},
        ),
        (
            "2¹⁶, 10 runs, all possible: log det",
            "28.4792",
            logarithm,
            {"factors": two(16), "model": 1, "runs": 10, "possible": "linear"},
        ),
        ("2¹⁰, 24 runs: D, A₃", "1, 0", with_words, {"factors": two(10), "runs": 24}),
        ("2¹³, 4 blocks of 8: D, A₃", "1, 0", with_words, {"factors": two(13), "blocks": [8] * 4}),
        (
            "2⁷, 16 runs, not all high: D, A₃",
            "1, 0",
            with_words,
            {"factors": two(7), "runs": 16, "constraints": ["+".join(two(7)) + " < 7"]},
        ),
    ]
    yield ["Problem", "Reference", "Found", "Least bound", "Most seconds"]
    for name, known, figure, spec in problems:
        seconds, found = designs(options, **spec)
        bound = min(design.efficiency_bound for design in found)
        yield [name, known, " or ".join({*map(figure, found)}), f"{bound:.3f}", f"{seconds:.1f}"]


if __name__ == "__main__":
    sections = {f.__name__: f for f in (fractions, arrays, definitive, others)}
    parser = argparse.ArgumentParser(usage=__doc__)
    parser.add_argument("sections", nargs="*", help=f"any of {', '.join(sections)}")
    parser.add_argument("--seeds", type=int, default=2)
    parser.add_argument("--first", type=int, default=11)
    options = parser.parse_args()
    for count, criterion in itertools.product((4, 16), "DA"):  # loads the kernels
        designs(
            options, two(count), runs=count + 2, criterion=criterion, search={"time_limit": 0.1}
        )
    for section in options.sections or sections:
        rows = sections[section](options)
        print_table(next(rows), rows)
