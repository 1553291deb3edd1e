"""Designs under priors and rival models, scored by NumPy on points that the search never saw."""

import shutil
import subprocess
import sys
import time
import tracemalloc

import numpy as np
import pandas as pd
from harness import print_table
from scipy.optimize import minimize_scalar
from scipy.special import expit
from scipy.stats import qmc

import doeframe

DOSES = [0, 10, 25, 50, 100, 150]
RIVALS = [
    "linear",
    {"mean": "a + b*dose/(c + dose)", "parameters": {"a": 0, "b": 1, "c": 25}},
    {"mean": "a + b*exp(dose/c)", "parameters": {"a": 0, "b": 1, "c": 85}},
    "log(dose + 1)",
    {
        "mean": "a + b/(1 + exp((c - dose)/d))",
        "parameters": {"a": 0, "b": 1, "c": 50, "d": 10.8811},
    },
]
DOSE_FINDING = """
library(DoseFinding)
models <- Mods(linear = NULL, emax = 25, exponential = 85, linlog = NULL, logistic = c(50, 10.8811),
               doses = c(0, 10, 25, 50, 100, 150), addArgs = list(off = 1))
cat(optDesign(models, rep(1/5, 5), designCrit = "Dopt", optimizer = "nlminb")$design)
"""


def designed(spec):
    """The design, and its time as a cell."""
    began = time.perf_counter()
    design = doeframe.design(spec, seed=1)
    return design, f"{time.perf_counter() - began:.1f}"


def row(name, figure, reference, design, seconds):
    return name, figure, reference, f"{design.efficiency_bound:.4f}", seconds


def logistic(predictor, ends, factors, reach):
    parameters = {name: {"uniform": own} for name, own in ends.items()}
    return {
        "factors": {name: {"range": [-reach, reach]} for name in factors},
        "model": {"predictor": predictor, "family": "binomial", "parameters": parameters},
    }


def fresh(ends):
    low, high = np.transpose(list(ends.values()))
    return qmc.scale(qmc.Sobol(len(low), rng=2024).random(1 << 17), low, high)


def mean_log_determinant(gradients, predictors, weights):
    """E log det Σ wᵢ pᵢ(1 − pᵢ) gᵢgᵢ′, over draws on the first axis."""
    rows = gradients * np.sqrt(weights * expit(predictors) * expit(-predictors))[..., None]
    return 2 * np.log(np.abs(np.linalg.qr(rows, mode="r").diagonal(0, 1, 2))).sum(axis=1).mean()


def one_factor(ends, reach, reference):
    design, seconds = designed(logistic("b*(x - a)", ends, "x", reach) | {"runs": "approximate"})
    (a, b), x = fresh(ends).T[:, :, None], design.runs["x"].to_numpy()
    gradients = np.stack(np.broadcast_arrays(-b, x - a), axis=2)
    psi = mean_log_determinant(gradients, b * (x - a), design.weights)
    return row(
        f"Logit, a in {ends['a']}, b in {ends['b']}", f"{psi:.5f}", reference, design, seconds
    )


def maximin():
    model = {"mean": "a + b*log(x + c)", "parameters": {"a": 1, "b": 1, "c": {"uniform": [1, 15]}}}
    spec = {"factors": {"x": {"range": [0, 150]}}, "model": model, "combine": "worst"}
    design, seconds = designed(spec | {"runs": "approximate"})

    def volume(x, weights, c):
        rows = np.column_stack([np.ones(len(x)), np.log(x + c), 1 / (x + c)])
        return np.cbrt(np.linalg.det(rows.T * weights @ rows))

    def efficiency(c):  # the best design for one c has both ends and one point between them
        best = minimize_scalar(lambda x: -volume(np.array([0, x, 150]), 1 / 3, c), bounds=(0, 150))
        return volume(design.runs["x"].to_numpy(), design.weights, c) / -best.fun

    least = min(map(efficiency, np.linspace(1, 15, 701)))
    return row("Log-linear, `worst`", f"{least:.5f}", "0.91287 (ICAOD)", design, seconds)


def four_factors(runs, reference):
    ends = {f"b{j}": [low, low + 6] for j, low in enumerate([-3, 4, 5, -6, -2.5])}
    spec = logistic("b0 + b1*p + b2*q + b3*r + b4*s", ends, "pqrs", 1)
    design, seconds = designed(spec | {"runs": runs})
    rows = np.column_stack([np.ones(runs), design.runs[list("pqrs")]])
    psi = mean_log_determinant(rows, fresh(ends) @ rows.T, 1)
    return row(f"Four-factor logit, {runs} runs", f"{psi:.4f}", reference, design, seconds)


def rivals():
    spec = {"factors": {"dose": {"levels": DOSES}}, "model": {"rivals": RIVALS}}
    design, seconds = designed(spec | {"runs": "approximate"})
    weights = design.runs.set_index("dose")["weight"].reindex(DOSES, fill_value=0).to_numpy()
    figure = "skipped: R's DoseFinding is not installed"
    if shutil.which("Rscript"):
        answer = subprocess.run(["Rscript", "-e", DOSE_FINDING], capture_output=True, check=False)
        if answer.returncode == 0:
            gap = np.abs(np.array(answer.stdout.split(), dtype=float) - weights).max()
            figure = f"{gap:.1e}"
    return row(
        "Five rivals: largest difference from DoseFinding's weights", figure, "", design, seconds
    )


def growth():
    rng = np.random.default_rng(0)
    for count in (100, 300, 1000):
        draws = {"a": rng.normal(0, 0.5, count), "b": rng.lognormal(0.5, 0.3, count)}
        spec = logistic("b*(x - a)", {}, "x", 3)
        spec["model"]["parameters"] = pd.DataFrame(draws)
        specs = [spec | {"runs": runs} for runs in ("approximate", 12)]
        times = [designed(own)[1] for own in specs]
        tracemalloc.start()
        for own in specs:
            designed(own)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        yield f"{count:,}", *times, f"{peak / 1e6:.0f} MB"


def answers():
    yield one_factor({"a": [-3, 3], "b": [0.1, 2]}, 3, "-3.93057 (ICAOD)")
    yield one_factor({"a": [-1, 1], "b": [6, 8]}, 1, "-4.57835 (an earlier search of our own)")
    yield maximin()
    yield rivals()
    yield four_factors(16, "-2.9975 (acebayes)")
    yield four_factors(48, "2.6848 (acebayes)")


if __name__ == "__main__":
    # Give `answers` or `growth` for one table alone. The first design loads the kernels.
    designed(logistic("b*(x - a)", {"a": [-2, 2], "b": [2, 4]}, "x", 3) | {"runs": 5})
    if "growth" not in sys.argv:
        print_table(["Problem", "Figure", "Reference", "Bound", "Seconds"], answers())
    if "answers" not in sys.argv:
        print_table(["Draws", "Approximate, s", "12 runs, s", "Peak memory"], growth())
