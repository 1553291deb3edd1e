"""The quality of exact designs, beside pyoptex given the same time. About seven minutes in all.

python benchmarks/exact.py [SECTION...] [--peer PYTHON] [--seeds 3]

PYTHON is an interpreter that has pyoptex; without it its columns are left empty. pyoptex uses one
core: set DOEFRAME_THREADS=1 to give doeframe no more.
"""

import argparse
import itertools
import json
import subprocess
import tracemalloc
from functools import partial
from pathlib import Path

import numpy as np
import scipy.linalg
from harness import grid, interactions, normal_set, print_table, quadratic, timed

import doeframe


def linear(points):
    return np.column_stack([np.ones(len(points)), points])


def categories(*levels):
    points = np.indices(levels).reshape(len(levels), -1)
    contrasts = [scipy.linalg.helmert(count).T * count**0.5 for count in levels]
    return linear(
        np.hstack([table[column] for table, column in zip(contrasts, points, strict=True)])
    )


def scheffe():
    tenths = [point for point in itertools.product(range(11), repeat=5) if sum(point) == 10]
    return interactions(np.array(tenths) / 10)[:, 1:]


MODELS = {"linear": linear, "interactions": interactions, "quadratic": quadratic}
RAISED = str.maketrans("0123456789", "⁰¹²³⁴⁵⁶⁷⁸⁹")

OTHER_SETS = {
    "categories 3·3·4·4·5": lambda: categories(3, 3, 4, 4, 5),
    "Scheffé quadratic, 5 in tenths": scheffe,
    "normal 5000×20": lambda: np.random.RandomState(1).standard_normal((5000, 20)),
}

# The set, the runs and the criterion. Then the best value that AlgDesign 1.2.1.2, OptimalDesign
# 1.0.3, skpr or pyoptex 1.2.1 reached in 5 s on one core, and the value of our own search of 40 s.
PROBLEMS = [
    (("quadratic", 5), 21, "D", 0.458959, 0.458959),
    (("quadratic", 6), 28, "D", 0.459828, 0.462802),
    (("quadratic", 6), 40, "D", 0.509406, 0.510785),
    (("quadratic", 8), 50, "D", 0.477887, 0.516640),
    (("interactions", 7), 29, "D", 0.856265, 0.856265),
    (("interactions", 10), 60, "D", 0.796872, 0.823899),
    (("linear", 14), 15, "D", 0.940598, 0.940598),
    ("categories 3·3·4·4·5", 20, "D", 0.961424, 0.961424),
    (("quadratic", 5), 26, "A", 0.297996, 0.304822),
    (("quadratic", 6), 34, "I", 0.924933, 0.956447),
    ("Scheffé quadratic, 5 in tenths", 20, "I", 1.925400, 1.925400),
    ("normal 5000×20", 20, "D", 1.507272, 1.564172),
]

# The largest determinants of ±1 matrices of orders 5 to 22 (OEIS A003433).
RECORDS = """48 160 576 4096 14336 73728 327680 2985984 14929920 77635584 418037760 4294967296
21474836480 146028888064 894426939392 10240000000000 59392000000000 409600000000000"""


def levels_of(model):
    return [-1, 0, 1] if model == "quadratic" else [-1, 1]


def from_spec(model, factors, runs, seconds=None, groups=None, hard=0, seed=1):
    spec = {
        "factors": {
            f"x{k}": {"levels": levels_of(model), "hard_to_change": k < hard}
            for k in range(factors)
        },
        "model": model,
        "runs": runs,
        "seed": seed,
        "search": {} if seconds is None else {"time_limit": seconds},
    }
    if groups:
        spec |= {
            "whole_plots" if hard else "blocks": [runs // groups] * groups,
            "variance_ratio": 1,
        }
    return doeframe.design(spec)


def peer_value(options, **problem):
    """pyoptex's value on doeframe's scale, and the seconds it took to finish its last start."""
    if options.peer is None:
        return None, None
    command = [options.peer, Path(__file__).with_name("exact_peer.py"), json.dumps(problem)]
    answer = json.loads(subprocess.run(command, capture_output=True, check=True).stdout)
    rows, covariance = MODELS[problem["model"]](np.array(answer["points"])), np.eye(problem["runs"])
    if groups := problem.get("groups"):
        covariance += np.kron(np.eye(groups), np.ones((len(rows) // groups,) * 2))
    eigenvalues = np.linalg.eigvalsh(rows.T @ np.linalg.solve(covariance, rows) / len(rows))
    if problem.get("criterion") == "A":
        return 1 / np.mean(1 / eigenvalues), answer["seconds"]
    return np.exp(np.log(eigenvalues).mean()), answer["seconds"]


def shown(value, pattern="{:.6f}"):
    return "" if value is None else pattern.format(value)


def twelve(options):
    ratios = ["1 s ÷ peer", "5 s ÷ long search", "Default ÷ long search"]
    yield ["Problem", "Runs", "Criterion", "Best peer", "Long search", *ratios, "Default, s"]
    for name, runs, criterion, best_peer, long_search in PROBLEMS:
        if name in OTHER_SETS:
            regressors = OTHER_SETS[name]()
        else:
            model, factors = name
            regressors = MODELS[model](grid(len(levels_of(model)), factors))
            name = f"{model} {len(levels_of(model))}{str(factors).translate(RAISED)}"
            if criterion != "I":
                peer, _ = peer_value(
                    options, model=model, factors=factors, runs=runs, seconds=5, criterion=criterion
                )
                best_peer = max(best_peer, peer or 0)
        solve = partial(doeframe.exact, regressors, runs, criterion=criterion)
        short, long = (
            min(solve(time_limit=limit, rng=seed).value for seed in range(options.seeds))
            for limit in (1, 5)
        )
        seconds, usual = timed(partial(solve, rng=0), repeats=1)
        ratios = short / best_peer, long / long_search, usual.value / long_search
        yield [
            name,
            runs,
            criterion,
            *map(shown, (best_peer, long_search)),
            *(f"{ratio:.4f}" for ratio in ratios),
            f"{seconds:.1f}",
        ]


def records(options):
    from_spec("linear", 20, 21, seconds=0.1)  # loads the kernels
    shares, times = [], []
    for order, record in enumerate(map(int, RECORDS.split()), 5):
        seconds, result = timed(partial(from_spec, "linear", order - 1, order), repeats=1)
        shares.append((order * result.value) ** (order / 2) / record)
        times.append(seconds)
    yield ["Order", "5 to 16, at worst", *range(17, 23)]
    yield ["Determinant ÷ record", *(f"{x:.4f}" for x in [min(shares[:12]), *shares[12:]])]
    yield ["Seconds", *(f"{x:.1f}" for x in [max(times[:12]), *times[12:]])]


def pyoptex(options):
    yield ["Problem", "pyoptex", "Its seconds", "doeframe", "Its limit, s", "Ratio"]
    for name, seconds, arguments in [
        ("quadratic 3¹², 100 runs", 5, ("quadratic", 12, 100)),
        ("linear 2²⁸, 29 runs", 5, ("linear", 28, 29)),
        ("2 hard and 3 easy factors, 8 plots of 4", 1, ("quadratic", 5, 32, 8, 2)),
        ("1 hard and 3 easy factors, 6 plots of 4", 1, ("quadratic", 4, 24, 6, 1)),
        ("4 factors, 4 random blocks of 6", 1, ("quadratic", 4, 24, 4, 0)),
    ]:
        problem = dict(zip(["model", "factors", "runs", "groups", "hard"], arguments, strict=False))
        peer, used = peer_value(options, **problem, seconds=5)
        value = from_spec(**problem, seconds=seconds).value
        ratio = shown(peer and value / peer, "{:.4f}")
        yield [name, shown(peer), shown(used, "{:.1f}"), shown(value), seconds, ratio]


def large(options):
    yield ["Problem", "Seconds", "Bound", "Extra memory ÷ matrix"]
    for name, regressors, runs in [
        ("normal 10⁶×21, 40 runs", normal_set(10**6, 21), 40),
        ("eight 5-level categories as a list, 400 runs", categories(*[5] * 8), 400),
    ]:
        solve = partial(doeframe.exact, regressors, runs, rng=0)
        solve(time_limit=0.1)  # loads the kernels
        seconds, result = timed(solve, repeats=1)
        tracemalloc.start()
        solve(time_limit=3)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        bound = shown(result.efficiency_bound)
        yield [name, f"{seconds:.1f}", bound, f"{peak / regressors.nbytes:.2f}"]
    factors = {f"x{k}": {"categories": list("abcde")} for k in range(8)}
    spec = {"factors": factors, "model": "linear", "runs": 400, "seed": 0}
    seconds, result = timed(partial(doeframe.design, spec), repeats=1)
    yield ["the same from a spec", f"{seconds:.1f}", shown(result.efficiency_bound), ""]


if __name__ == "__main__":
    sections = {f.__name__: f for f in (twelve, pyoptex, records, large)}
    parser = argparse.ArgumentParser(usage=__doc__)
    parser.add_argument("sections", nargs="*", help=f"any of {', '.join(sections)}")
    parser.add_argument("--peer")
    parser.add_argument("--seeds", type=int, default=3)
    options = parser.parse_args()
    for section in options.sections or sections:
        rows = sections[section](options)
        print_table(next(rows), rows)
