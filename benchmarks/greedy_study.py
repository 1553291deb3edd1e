"""Redraw the four figures of Harman and Rosa's study of greedy heuristics into docs/images."""

import argparse
import time
import warnings
from pathlib import Path

import numpy as np
from harness import grid, normal_set, print_table
from matplotlib.figure import Figure

import doeframe
from doeframe.core import ArrayRegressors

IMAGES = Path(__file__).parents[1] / "docs" / "images"

# The paper's label: the arguments of select, a colour and a marker.
METHODS = {
    "GKM": ({}, "#0072B2", "o"),
    "GKMf": ({"preselect": 50}, "#56B4E9", "o"),
    "RGH": ({"method": "rgh"}, "#000000", "+"),
    "KYM": ({"method": "kym"}, "#D55E00", "^"),
    "KYMf": ({"method": "kym", "preselect": 50}, "#E69F00", "^"),
    "RND": ({"method": "random"}, "#999999", "s"),
    "RNDl": ({"method": "leverage"}, "#CC79A7", "s"),
}

# The rows of the two tables, which the figures fill.
MEDIANS, PROFILES = [], []
PROFILE_SECONDS = 0.7


class Trial:
    """A set, and the value of its approximate optimum, which efficiencies are relative to."""

    def __init__(self, array, optimum=None):
        self.regressors = ArrayRegressors(array)
        self.optimum = optimum or doeframe.approximate(self.regressors).value
        doeframe.select(self.regressors, method="random")  # the check for NaN is not timed

    def run(self, label, rng):
        start = time.perf_counter()
        subset = doeframe.select(self.regressors, rng=rng, **METHODS[label][0])
        return time.perf_counter() - start, subset.value / self.optimum


def time_against_efficiency(panels, rng):
    """`panels` maps a title to its trials. Each method runs once on each trial."""
    figure = Figure(figsize=(9, 6.4), layout="constrained")
    grid_of_axes = figure.subplots(2, 2, sharex=True, sharey=True)
    for axes, (title, trials) in zip(grid_of_axes.flat, panels.items(), strict=True):
        runs = np.array([[trial.run(label, rng) for label in METHODS] for trial in trials])
        for (label, (_, colour, marker)), own in zip(
            METHODS.items(), runs.swapaxes(0, 1), strict=True
        ):
            axes.scatter(*own.T, s=30, color=colour, marker=marker, alpha=0.75, label=label)
        axes.set_title(title)
        medians = np.median(runs, axis=0)
        MEDIANS.append([title, *(f"{e:.2f} in {1e3 * t:.1f} ms" for t, e in medians)])
    return finished(figure, "D-efficiency")


def profiles(title, trial, rng, seconds=PROFILE_SECONDS, repeats=3):
    """The best efficiency so far, as each method is run again and again."""
    figure = Figure(figsize=(8, 4.6), layout="constrained")
    axes = figure.subplots()
    row = [title]
    for label, (_, colour, marker) in METHODS.items():
        firsts, lasts = [], []
        for repeat in range(repeats):
            runs = [trial.run(label, rng)]
            while sum(spent for spent, _ in runs) < seconds:
                runs.append(trial.run(label, rng))
            times, best = (
                np.cumsum(np.array(runs)[:, 0]),
                np.maximum.accumulate(np.array(runs)[:, 1]),
            )
            style = {"color": colour, "marker": marker, "markevery": [0], "alpha": 0.8}
            style["linestyle"] = ":" if label == "RGH" else "-"  # it often lies on GKM
            axes.step(times, best, where="post", label=None if repeat else label, **style)
            firsts.append(best[0])
            lasts.append(best[-1])
        row.append(f"{np.median(firsts):.2f} → {np.median(lasts):.2f}")
    axes.set_title(title)
    PROFILES.append(row)
    return finished(figure, "Best D-efficiency so far")


def finished(figure, quantity):
    for axes in figure.axes:
        axes.set(xscale="log", ylim=(-0.04, 1.04), xlabel="Seconds", ylabel=quantity)
        axes.grid(alpha=0.25)
        axes.label_outer()
    figure.legend(*figure.axes[0].get_legend_handles_labels(), loc="outside right center")
    return figure


def normal_times(rng):
    def trials(n, m):
        return (Trial(normal_set(n, m, seed)) for seed in range(10))

    shapes = [(10_000, 6), (10_000, 21), (500_000, 6), (500_000, 21)]
    return time_against_efficiency({f"normal {n:,} × {m}": trials(n, m) for n, m in shapes}, rng)


def cube_times(rng):
    # Equal weights on a cube's corners are optimal, with M = I.
    panels = {f"cube, m = {m}": [Trial(grid(2, m), 1.0)] * 10 for m in (10, 12, 16, 19)}
    return time_against_efficiency(panels, rng)


FIGURES = {
    "normal-times": normal_times,
    "cube-times": cube_times,
    "normal-profiles": lambda rng: profiles(
        "normal 100,000 × 21", Trial(normal_set(10**5, 21)), rng
    ),
    "cube-profiles": lambda rng: profiles("cube, m = 16", Trial(grid(2, 16), 1.0), rng),
}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=FIGURES, default=FIGURES)
    warnings.simplefilter("ignore", doeframe.DoeframeWarning)  # singular subsets are drawn at 0
    IMAGES.mkdir(exist_ok=True)
    for name in parser.parse_args().only:
        FIGURES[name](np.random.default_rng(0)).savefig(IMAGES / f"greedy-{name}.png", dpi=110)
    print_table(["Median efficiency and time", *METHODS], MEDIANS)
    print_table([f"One run → best in {PROFILE_SECONDS} s", *METHODS], PROFILES)
