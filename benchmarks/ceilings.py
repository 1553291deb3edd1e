"""Ceilings for groups, and on grids that are too large to list. About three minutes.

The optima of the quadratics come from the two moments that their symmetry leaves free.
"""

import argparse
from functools import partial

import numpy as np
import pandas as pd
import scipy.optimize
from harness import print_table, timed

import doeframe
from doeframe.core import Clock
from doeframe.experiment import load_experiment
from doeframe.planning.brief import Brief
from doeframe.planning.choose_space import choose_space
from doeframe.tasks.blas import single_blas_thread

CATEGORIES = {"g": {"categories": list("ABC")}, "h": {"categories": list("ABCD")}}


def cube(count, model="quadratic", more=None, **keys):
    factors = {f"x{j}": {"range": [-1, 1]} for j in range(count)} | (more or {})
    return {"factors": factors, "model": model, "runs": 600} | keys


def quadratic_optimum(count):
    """The largest D-value, over u = E xᵢ² and v = E xᵢ²xⱼ²."""

    def loss(moments):
        u, v = moments
        eigenvalues = np.array([u, v, u - v, u + (count - 1) * v - count * u * u])
        times = np.array([count, count * (count - 1) / 2, count - 1, 1])
        return -times @ np.log(eigenvalues) / (times.sum() + 1) if eigenvalues.min() > 0 else np.inf

    options = {"xatol": 1e-10, "fatol": 1e-14}
    best = scipy.optimize.minimize(loss, [0.8, 0.7], method="Nelder-Mead", options=options)
    return np.exp(-best.fun)


@single_blas_thread()
def ceiling(spec, limit=None):
    """The seconds that the ceiling takes, and its value."""
    space = choose_space(Brief.of(load_experiment(spec)), Clock())
    return timed(lambda: space._ceiling(Clock(limit)), repeats=1)


def known_optima():
    problems = [("quadratic", count, quadratic_optimum(count)) for count in (11, 12, 15, 20, 30)]
    for model, count, optimum in [*problems, ("interactions", 16, 1), ("interactions", 25, 1)]:
        seconds, value = ceiling(cube(count, model))
        hurried_seconds, hurried = ceiling(cube(count, model), 1.0)
        yield (
            f"{model}, {count} factors",
            f"{optimum:.6f}",
            f"{value / optimum:.6f}",
            f"{seconds:.2f}",
            f"{hurried / optimum:.4f} in {hurried_seconds:.2f} s",
        )


def without_symmetry():
    rng, names = np.random.default_rng(3), [f"x{j}" for j in range(13)]
    constraints = ["x0 + x1 <= 0.5", "x2 + x3 + x4 <= 1", "g != A or x5 <= 0"]
    made = pd.DataFrame(rng.choice([-1, 0, 1], (60, 13)), columns=names)
    problems = {
        "quadratic, 15 continuous and 2 categorical factors, 3 constraints": cube(
            15, more=CATEGORIES, constraints=constraints, runs=330
        ),
        "quadratic, 13 factors whose sum is at most 2": cube(
            13, constraints=[" + ".join(names) + " <= 2"], runs=160
        ),
        "quadratic, 13 factors, 60 random runs made": cube(13, existing=made, runs=120),
        "cubic, 7 factors": cube(7, "cubic", runs=180),
    }
    for name, spec in problems.items():
        designs = (doeframe.design(spec, criterion=c, seed=1, time_limit=10) for c in "DI")
        yield name, spec["runs"], *(f"{design.efficiency_bound:.4f}" for design in designs)


def split_plot(hard, easy, plots, size, model, criterion):
    factors = {f"x{j}": {"range": [-1, 1], "hard_to_change": j < hard} for j in range(hard + easy)}
    return {
        "factors": factors,
        "model": model,
        "whole_plots": [size] * plots,
        "criterion": criterion,
    }


def treatments(count, **keys):
    return {
        "factors": {"t": {"categories": [f"t{j}" for j in range(count)]}},
        "model": "linear",
    } | keys


def resolvable(count, size):
    layout = {"replicate": 3, "block": count // size, "plot": size}
    groups, rules = [{"by": ["replicate", "block"]}], ["each(t) == 1 per replicate"]
    return treatments(count, layout=layout, groups=groups, rules=rules, criterion="A")


def in_groups():
    plots = [
        (1, 3, 4, 4, "linear", "D"),
        (1, 1, 4, 5, "quadratic", "D"),
        (1, 3, 6, 4, "quadratic", "D"),
        (2, 3, 8, 4, "quadratic", "D"),
        (2, 2, 10, 5, "quadratic", "I"),
        (1, 4, 21, 2, "quadratic", "I"),
        (3, 3, 12, 4, "quadratic", "I"),
    ]
    words = "{} hard and {} easy factors, {} plots of {}, {}, {}"
    square = {"layout": {"row": 5, "column": 5}, "groups": [{"by": "row"}, {"by": "column"}]}
    problems = [
        *((words.format(*key), split_plot(*key)) for key in plots),
        ("7 treatments in 7 blocks of 3", treatments(7, blocks=[3] * 7)),
        ("13 treatments in 13 blocks of 4", treatments(13, blocks=[4] * 13)),
        ("5 treatments in 5 rows and 5 columns", treatments(5, **square)),
        ("25 treatments, 3 replicates, blocks of 5, A", resolvable(25, 5)),
        ("100 treatments, 3 replicates, blocks of 5, A", resolvable(100, 5)),
    ]
    doeframe.design(problems[1][1], seed=1)  # to load the code
    for name, spec in problems:
        seconds, design = timed(partial(doeframe.design, spec, seed=1), repeats=1)
        judging, _ = timed(partial(doeframe.evaluate, spec, design.runs), repeats=1)
        bound = "optimal" if design.status == "optimal" else f"{design.efficiency_bound:.3f}"
        yield name, bound, f"{seconds:.2f}", f"{judging:.2f}"


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=["groups", "known", "others"])
    only = parser.parse_args().only
    if only in (None, "groups"):
        print_table(["Problem", "Bound", "`design`, s", "`evaluate`, s"], in_groups())
    if only in (None, "known"):
        header = ["Model", "D-optimum", "Ceiling ÷ optimum", "Seconds", "Given 1 s"]
        print_table(header, known_optima())
    if only in (None, "others"):
        print_table(["Problem", "Runs", "Bound for D", "Bound for I"], without_symmetry())
