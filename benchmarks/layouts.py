"""Layouts, groups and rules against reference values, at the default effort. NumPy scores them."""

import time

import numpy as np
from harness import interactions, print_table, quadratic

import doeframe


def categories(count):
    return {"categories": [f"c{number}" for number in range(1, count + 1)]}


def indicators(runs, *columns):
    labels = runs.groupby(list(columns)).ngroup().to_numpy()
    return np.eye(labels.max() + 1)[labels]


def log_determinant(rows, *random):
    covariance = np.eye(len(rows)) + sum(groups @ groups.T for groups in random)
    return np.linalg.slogdet(rows.T @ np.linalg.solve(covariance, rows))[1]


def efficiency_factor(runs, *groupings):
    """The harmonic mean of the canonical efficiency factors of the varieties."""
    varieties = indicators(runs, "variety")
    groups = np.hstack([indicators(runs, *by) for by in groupings])
    left = varieties - groups @ np.linalg.lstsq(groups, varieties)[0]
    factors = np.linalg.eigvalsh(left.T @ left)[1:] * varieties.shape[1] / len(runs)
    return len(factors) / np.sum(1 / factors)


def trial(varieties, replicates, size):
    spec = {
        "factors": {"variety": categories(varieties)},
        "model": "linear",
        "criterion": "A",
        "layout": {"replicate": replicates, "block": varieties // size, "plot": size},
        "groups": [{"by": ["replicate", "block"]}],
        "rules": ["each(variety) == 1 per replicate"],
    }
    return spec, lambda design: efficiency_factor(design.runs, ["replicate", "block"])


def resolvable_bound(varieties, replicates, size):
    contrasts = (varieties - 1) * (replicates - 1)
    return contrasts / (contrasts + replicates * (varieties // size - 1))


def latin_square(order):
    spec = {
        "factors": {"variety": categories(order)},
        "model": "linear",
        "layout": {"row": order, "column": order},
        "groups": [{"by": "row"}, {"by": "column"}],
    }
    return spec, lambda design: efficiency_factor(design.runs, ["row"], ["column"])


def split_split_plot():
    spec = {
        "factors": {name: {"levels": [-1, 1]} for name in "abcdef"},
        "model": "interactions",
        "layout": {"plot": 8, "subplot": 2, "unit": 2},
        "groups": [
            {"by": "plot", "variance_ratio": 1, "holds": ["a", "b"]},
            {"by": ["plot", "subplot"], "variance_ratio": 1, "holds": ["c"]},
        ],
    }

    def score(design):
        runs = design.runs
        groups = indicators(runs, "plot"), indicators(runs, "plot", "subplot")
        return np.exp(log_determinant(interactions(runs[[*"abcdef"]].to_numpy()), *groups))

    return spec, score


def plate():
    spec = {
        "factors": {name: {"levels": [-1, 0, 1]} for name in "ab"},
        "model": "quadratic",
        "layout": {"row": 8, "column": 12},
        "groups": [
            {"by": "row", "variance_ratio": 1, "holds": ["a"]},
            {"by": "column", "variance_ratio": 1, "holds": ["b"]},
        ],
    }

    def score(design):
        runs = design.runs
        groups = indicators(runs, "row"), indicators(runs, "column")
        return np.exp(log_determinant(quadratic(runs[["a", "b"]].to_numpy()), *groups) / 6) / 96

    return spec, score


def covariate():
    sizes = [0.46, 0.54, 0.58, 0.60, 0.73, 0.77, 0.82, 0.84, 0.89, 0.95]
    spec = {
        "factors": {"t": categories(5), "u": {"range": [0.4, 1]}},
        "model": "t + u + u^2",
        "layout": {"u": sizes},
    }
    return spec, lambda design: np.sum(np.equal(*design.runs["t"].to_numpy().reshape(2, 5)))


def profiles():
    spec = {
        "factors": {"a": categories(3), "b": categories(3), "c": categories(2)},
        "model": "linear",
        "blocks": [8] * 4,
        "rules": ["each(.) <= 1 per block"],
    }
    return spec, lambda design: len(design.runs.drop_duplicates())


def subjects():
    ages = np.random.default_rng(3).integers(20, 70, (2, 30)).tolist()
    spec = {
        "factors": {"arm": categories(3), "age": {"range": [20, 70]}},
        "model": "linear",
        "existing": {"arm": ["c1", "c2", "c3"] * 10, "age": ages[0]},
        "layout": {"subject": list(range(31, 61)), "age": ages[1]},
    }
    return spec, lambda design: np.sum(design.runs["age"][30:] == ages[1])


def totals():
    spec = {
        "factors": {"u": {"range": [1, 10]}, "v": {"range": [5, 30]}, "w": {"range": [-1, 1]}},
        "model": "linear",
        "runs": 8,
        "rules": ["sum(u) == 30", "sum(v) <= 60"],
    }
    return spec, lambda design: design.value


def quotas():
    available = {(0, 1): 50, (0, 2): 40, (0, 3): 10, (1, 1): 200, (1, 2): 150, (1, 3): 50}
    spec = {
        "factors": {"sex": {"levels": [0, 1]}, "age": {"levels": [1, 2, 3]}},
        "model": {
            "predictor": "b0 + b1*sex + b2*(age == 2) + b3*(age == 3)",
            "parameters": {"b0": 0, "b1": 3, "b2": 3, "b3": 3},
            "family": "binomial",
        },
        "runs": 200,
        "rules": [f"count(sex == {s} and age == {a}) <= {n}" for (s, a), n in available.items()],
    }
    return spec, lambda design: (200 * design.value) ** 4


def budget():
    spec = {
        "factors": {name: {"range": [0, 10], "step": 1} for name in ("x1", "x2")},
        "model": "quadratic",
        "replicates": False,
        "runs": {"at_most": 100},
        "rules": ["sum(5 + x1 + 2*x2) <= 1000"],
    }
    return spec, lambda design: len(design.runs) * design.value


def margin():
    spec = {
        "factors": {name: {"range": [-1, 1], "step": 0.1} for name in ("x1", "x2")},
        "model": "quadratic",
        "runs": "approximate",
        "rules": ["each(x1) == 1/21"],
    }
    return spec, lambda design: design.value


def samples():
    spec = {
        "factors": {"time": {"range": [0, 120]}},
        "model": {
            "mean": "100/V * ka/(ka - ke) * (exp(-ke*time) - exp(-ka*time))",
            "parameters": {"V": 8, "ka": 1, "ke": 0.02},
        },
        "runs": 8,
        "rules": ["gap(time) >= 0.5"],
    }
    return spec, lambda design: np.diff(design.runs["time"]).min()


# † marks a reference from an earlier search of our own, and ‡ an upper bound.
PROBLEMS = [
    ("Split-split plot, 32 runs", "det X′V⁻¹X †", 4.801323e26, split_split_plot()),
    ("8 × 12 plate, a factor held each way", "value †", 0.057947, plate()),
    ("Five treatments on ten given units", "pairs as in the optimum", 5, covariate()),
    ("30 subjects added to three arms", "placed once each", 30, subjects()),
    ("4 blocks of 8, no profile twice in one", "distinct rows", 32, profiles()),
    ("Latin square of order 4", "efficiency factor", 1, latin_square(4)),
    ("Latin square of order 8", "efficiency factor", 1, latin_square(8)),
    ("8 varieties, 2 replicates, blocks of 2", "efficiency factor", 1 / 3, trial(8, 2, 2)),
    ("25 varieties, 3 replicates, blocks of 5", "efficiency factor", 0.8, trial(25, 3, 5)),
    ("Totals on two continuous factors", "value †", 0.642, totals()),
    ("Logistic model under quotas", "det X′WX", 46.1012, quotas()),
    ("Budget of 1,000, no repeats", "N · value †", 19.7143, budget()),
    ("Approximate, with a given margin", "value †", 0.34226, margin()),
    ("Eight samples, 0.5 h apart", "least gap", 0.5, samples()),
]
PROBLEMS += [
    (
        f"{v} varieties, 3 replicates, blocks of 10",
        "efficiency factor ‡",
        resolvable_bound(v, 3, 10),
        trial(v, 3, 10),
    )
    for v in (200, 500)
]


def rows(problems):
    for name, figure, known, (spec, score) in problems:
        began = time.perf_counter()
        design = doeframe.design(spec, seed=7)
        seconds = time.perf_counter() - began
        reached, bound = f"{score(design) / known:.5f}", f"{design.efficiency_bound:.4f}"
        yield [name, figure, f"{known:.7g}", reached, bound, f"{seconds:.1f}"]


if __name__ == "__main__":
    doeframe.design(covariate()[0], time_limit=0.2)  # compile the kernel
    head = ["Problem", "Figure", "Reference", "Found ÷ reference", "Bound", "Seconds"]
    print_table(head, rows(PROBLEMS))
