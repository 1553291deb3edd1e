"""Differential equations: a chain against its closed form, infusions, and larger designs."""

import numpy as np
import pandas as pd
from harness import print_table, timed
from scipy.linalg import expm

import doeframe

GUESS = {"a": 4.29, "b": 0.0589, "c": 21.8}
CHAINS = {
    "closed form": {"mean": "c*a/(a - b)*(exp(-b*t) - exp(-a*t))", "parameters": GUESS},
    "rates": {
        "rates": {"A": "-a*A", "B": "a*A - b*B"},
        "initial": {"A": 1},
        "time": "t",
        "mean": "c*B",
        "parameters": GUESS,
    },
}

FIRST, SECOND = (f"k{n}*exp(-E{n}*(1000/T - 2.5))" for n in (1, 2))
REACTOR = {
    "factors": {"T": {"range": [300, 700]}, "A0": {"range": [1, 5]}},
    "model": {
        "rates": {"A": f"-{FIRST}*A", "B": f"{FIRST}*A - {SECOND}*B"},
        "initial": {"A": "A0"},
        "time": [0.25, 0.5, 1],
        "responses": {"CA": "A", "CB": "B", "CC": "A0 - A - B"},
        "parameters": {"k1": 8, "k2": 2, "E1": 1, "E2": 2},
    },
    "runs": 3,
}


def chain(model, **parameters):
    own = model | {"parameters": GUESS | parameters}
    return {"factors": {"t": {"range": [0, 30]}}, "model": own, "runs": 3}


def lognormal(guesses):
    return {name: {"lognormal": [float(np.log(own)), 0.3]} for name, own in guesses.items()}


def designs():
    uncertain = REACTOR["model"]["parameters"] | lognormal({"k1": 8, "k2": 2})
    specs = {f"Two-step chain, {name}": chain(model) for name, model in CHAINS.items()}
    specs["The same rates, three priors"] = chain(CHAINS["rates"], **lognormal(GUESS))
    specs["Reactor"] = REACTOR
    specs["Reactor, two priors"] = REACTOR | {"model": REACTOR["model"] | {"parameters": uncertain}}
    doeframe.design(chain(CHAINS["closed form"], b={"values": [1, 2]}))  # which loads the kernels
    for name, spec in specs.items():
        seconds, design = timed(lambda spec=spec: doeframe.design(spec, seed=0), repeats=1)
        first = ", ".join(f"{setting:g}" for setting in sorted(design.runs.iloc[:, 0]))
        bound = f"{design.efficiency_bound:.4f}"
        yield name, first, f"{design.value:.6g}", bound, f"{seconds:.1f}"


def infusion():
    """The regressor of a parameter that multiplies the mean is the mean itself."""
    model = {
        "rates": {
            "A": "1000*(t - 28*floor(t/28) < 0.1) - (CL + Q)*A/3 + Q*P/V2",
            "P": "Q*A/3 - Q*P/V2",
        },
        "time": "t",
        "mean": "one*A/3",
        "parameters": {"CL": 0.2, "Q": 0.5, "V2": 2.5, "one": 1},
    }
    spec = {"factors": {"t": {"range": [0, 140]}}, "model": model}
    found = doeframe.expand(spec, pd.DataFrame({"t": [140.0]})).regressors[0, -1]
    flows = np.array([[-0.7 / 3, 0.5 / 2.5, 1000], [0.5 / 3, -0.5 / 2.5, 0], [0, 0, 0]])
    cycle = expm(27.9 * flows * [1, 1, 0]) @ expm(0.1 * flows)
    yield f"{found:.8f}", f"{np.linalg.matrix_power(cycle, 5)[0, 2] / 3:.8f}"


if __name__ == "__main__":
    print_table(["Problem", "Times or temperatures", "D-value", "Bound", "Seconds"], designs())
    print_table(["Concentration on day 140", "By matrix exponentials"], infusion())
