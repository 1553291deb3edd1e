"""Fuzz the spec and expression parsers: nothing but a DoeframeError may come out, and quickly.

    python tools/fuzz_spec.py [--seconds 60] [--seed 0]

It runs under a cap on memory, prints one spec for each distinct fault, and exits with 1 if it
found any. It needs a Unix.
"""

import argparse
import json
import random
import resource
import signal
import sys
import tempfile
import time
import traceback
import warnings
from collections import Counter
from pathlib import Path

import numpy as np

from doeframe import DoeframeError, DoeframeWarning
from doeframe.core import Clock
from doeframe.experiment import load_experiment
from doeframe.experiment.scenarios.members import Stacked
from doeframe.experiment.scenarios.words import model_in_words
from doeframe.planning.brief import Brief
from doeframe.planning.choose_space import choose_space
from doeframe.planning.stages import design_for
from doeframe.scoring.scored_runs import ScoredRuns

MOST_BYTES = 3 << 30
MOST_SECONDS = 10  # of processor time, for one spec

TEMPLATES = Path(__file__).parent.parent / "doeframe" / "templates"
FACTORS = [
    *("{range: [0, 1]}", "{range: [-1, 1]}", "{range: [1, 100]}", "{range: [1e-9, 1e9]}"),
    *("{range: [0, 1], step: 0.1}", "{range: [0, 1], step: 0.001}", "{range: [1e6, 1000001]}"),
    *("{levels: [0, 0.5, 1]}", "{levels: [2]}", "{levels: [-1e100, 1e100]}"),
]
NUMBERS = ["0", "1", "1", "2", "2", "3", "0.5", ".1", "9", "64", "1e-300", "1e300", "pi"]
FUNCTIONS = "exp log sqrt abs sin tan asin cosh tanh erf floor sign I log10 min max nonzero poly"
SCRAPS = [
    *"[]{}(),:-#&*!|>'\"`%@~?\\\t\n\r\0 \x85\u2028²é−–“”‘’;",
    *("! ", "\n   - ", "\n  -", ",5", " AND ", "NOT ", "“a”", " |\n    "),
    *(
        "&x ",
        "*x ",
        "<<: ",
        "!!float ",
        "---\n",
        "? ",
        '"\\ud800"',
        "null",
        "true",
        ".inf",
        "1e999",
    ),
    *(" per ", " per row", "each(.)", "\nlayout: {x: 2}", "\ngroups: []", "\nrules: gap(.) > 1"),
    *("[]", "{}", "-1", "9" * 400, "approximate", "\nblocks: [3, 3]", "\nreplicates: no"),
    *("\ncandidates: {x: [1, 2]}", "\nexisting: []", "\nsearch: {prove: 1}", ", step: 1e-4"),
]


def expression(rng, names, depth, signs="+ - * / ^"):
    if depth == 0 or rng.random() < 0.15:
        return rng.choice(names if rng.random() < 0.7 else NUMBERS)
    left, right = (expression(rng, names, depth - 1, signs) for _ in range(2))
    sign, function = rng.choice(signs.split()), rng.choice(FUNCTIONS.split())
    joined = f"{left} {sign} {right}"
    pair = f"{function}({left}, {right})" if function in "min max nonzero poly" else joined
    return rng.choice([joined, joined, f"({joined})", f"{function}({left})", pair, f"-{left}"])


def condition(rng, depth):
    if depth and rng.random() < 0.4:
        left, right = condition(rng, depth - 1), condition(rng, depth - 1)
        return rng.choice([f"({left} and {right})", f"({left} or {right})", f"not ({left})"])
    left = expression(rng, ["a", "b", "c"], rng.randrange(3), "+ + - *")
    sign = rng.choice(["<=", "<=", ">=", "<", ">", "==", "!="])
    comparison = f"{left} {sign} {rng.choice(NUMBERS)}"
    others = ["g == A", "g in [A, B]", f"nonzero(a, b, c) {sign} 2", f"{left} not in [0, 1]"]
    return comparison if rng.random() < 0.7 else rng.choice(others)


def rule(rng, per):
    names = ", ".join(rng.sample(["a", "b", "c", "g", "."], rng.randrange(1, 3)))
    total = f"sum({expression(rng, ['a', 'b', 'c', '(g == A)'], rng.randrange(3))})"
    count = f"count({condition(rng, 1)})"
    measures = [total, count, f"each({names})", f"gap({names})"]
    left = rng.choice([*measures, *measures, expression(rng, measures, 2)])
    text = f"{left} {rng.choice(['<=', '>=', '==', '<', '>'])} {rng.choice(NUMBERS)}"
    return rng.choice([text, text, f"0 <= {text}"]) + rng.choice(["", "", *per])


def arrangement(rng):
    """The lines of a layout, its groups and rules; or of rules alone."""
    if rng.random() < 0.3:
        runs = rng.choice(["12", "approximate", "{at_most: 20}"])
        return [f"runs: {runs}", f"rules: {[rule(rng, []) for _ in range(rng.randrange(1, 3))]}"]
    cells = ", ".join(rng.choice(["null", "null", "0", "1", "1e300"]) for _ in range(12))
    columns = f"{{r: {[1, 2, 'x'] * 4}, s: {[1, 2] * 6}, a: [{cells}]}}"
    options = ["", ", variance_ratio: 0", ", variance_ratio: 1e8", ", variance_ratio: 1, holds: a"]
    groups = [f"{{by: {by}{rng.choice(options)}}}" for by in ("r", "s", "[r, s]")]
    return [
        f"layout: {rng.choice(['{r: 3, s: 4}', '{r: 2, s: 3, c: 2}', columns])}",
        f"groups: [{', '.join(rng.sample(groups, rng.randrange(3)))}]",
        f"rules: {[rule(rng, [' per r', ' per r, s']) for _ in range(rng.randrange(3))]}",
    ]


def parameters(rng):
    """Values of p and q: guesses, priors or a table of draws, which may be ill formed."""
    some = ", ".join(rng.choices([*NUMBERS, "-1", "[1]", "null"], k=rng.choice([0, 1, 2, 2, 2, 3])))
    prior = f"{{{rng.choice(['normal', 'lognormal', 'uniform', 'values', 'beta'])}: [{some}]}}"
    rows = (f"{{p: {rng.choice(NUMBERS)}, q: 1, weight: {rng.choice('012x')}}}" for _ in range(3))
    guess = f"{{p: {rng.choice(NUMBERS[:-1])}, q: 2}}"
    return rng.choice([guess, guess, *[f"{{p: {prior}, q: 2}}"] * 2, f"[{', '.join(rows)}]"])


def worths(rng):
    """Part-worths, which may be ill formed."""
    items = [*NUMBERS[:-1], "{normal: [0, 1]}", "{values: [0, 2]}", "{A: 1}", "[1]", "null"]
    some = ", ".join(rng.choices(items, k=rng.choice([2, 3, 3, 3])))
    return f"{{{rng.choice('ggga')}: [{some}], b: {rng.choice(items)}}}"


def generated(rng):
    """A spec that is well formed, with expressions that may be anything."""
    depth, names = rng.randrange(1, 6), ["a", "b", "c", "(g == A)"]
    mean = expression(rng, [*names, "p", "p", "q"], depth)
    nonlinear = f"'p*a + {mean} + q', parameters: {parameters(rng)}"
    models = [
        rng.choice(["linear", "quadratic", "cubic"]),
        rng.choice(["linear", "interactions", "special-cubic"]),
        repr(expression(rng, [*names, "g", "g[1]", "."], depth, "+ + + - * : / ^")),
        f"{{terms: {[expression(rng, names, depth) for _ in range(rng.randrange(1, 4))]}}}",
        f"{{mean: {nonlinear}}}",
        f"{{predictor: {nonlinear}, family: {rng.choice(['binomial', 'poisson', 'gamma'])}}}",
    ]
    rate = expression(rng, [*names, "t", "(t < 1)", "y", "y", "p", "q"], depth)
    stated = f"parameters: {parameters(rng)}"
    utility = f"utility: {rng.choice(models[:3])}, alternatives: {rng.choice(NUMBERS[:6])}"
    models += [
        f"{{responses: {{u: {{mean: p*b, sd: '{mean}'}}, v: 'q + {mean}'}}, {stated}}}",
        f"{{rates: {{y: 'q*a - p*y + {rate}'}}, time: [1, 2], mean: y, {stated}}}",
        f"{{{utility}, parameters: {worths(rng)}}}",
    ]
    models.append(f"{{rivals: [{', '.join(rng.sample(models, 2))}]}}")
    lines = ["factors:", *(f"  {name}: {rng.choice(FACTORS)}" for name in "abc")]
    lines += ["  g: {categories: [A, B, C]}", f"model: {rng.choice(models)}"]
    if constraints := [condition(rng, 2) for _ in range(rng.randrange(3))]:
        lines.append(f"constraints: {constraints}")
    if rng.random() < 0.5:
        lines += arrangement(rng)
    extras = ["mixture: {components: [a, b, c]}", "blocks: [9, 9]", "replicates: false"]
    extras.append(f"combine: {rng.choice(['geometric', 'harmonic', 'worst', '[worst]'])}")
    return "\n".join(lines + [extra for extra in extras if rng.random() < 0.15])


def mutated(rng, text):
    for _ in range(rng.randrange(1, 4)):
        start = rng.randrange(len(text) + 1)
        end = start + rng.choice([0, 0, 1, 1, 3, 10])
        text = text[:start] + rng.choice(["", text[start:end] * 2, *SCRAPS]) + text[end:]
    return text


def exercise(path, thoroughly):
    experiment = load_experiment(path)
    again = load_experiment(json.loads(json.dumps(experiment.resolved(), allow_nan=False)))
    assert again.terms == experiment.terms
    if experiment.formula:
        assert load_experiment(path, model=experiment.formula).terms == experiment.terms
    model_in_words(experiment.resolved())
    if thoroughly and experiment.has_choices:
        assert str(design_for(experiment, Clock(0.3)))
    elif thoroughly and experiment.is_stacked:
        runs = experiment.sample_region(12)
        if not experiment.spec.strata and experiment.resolved().get("combine") != "worst":
            assert ScoredRuns(experiment, runs).bounded_value >= 0
        Stacked.of(experiment, 0).regressors(runs)
    elif thoroughly:
        assert experiment.feasible(experiment.spanning_settings()).all()
        experiment.require_estimable()
        experiment.grid()
        if (brief := Brief.of(experiment)).has_layout:
            choose_space(brief, Clock(2))
        experiment.omitted()
        root = experiment.region().moment_factor()
        experiment.region().maximum(np.diag(1 / (1 + np.abs(root).max(axis=1, initial=0))))


def too_slow(*_):
    raise TimeoutError


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--seconds", type=float, default=60)
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()
    resource.setrlimit(resource.RLIMIT_AS, (MOST_BYTES, MOST_BYTES))
    signal.signal(signal.SIGVTALRM, too_slow)
    warnings.simplefilter("error")
    warnings.simplefilter("ignore", DoeframeWarning)
    rng = random.Random(options.seed)
    templates = [
        "\n".join(line for line in path.read_text().splitlines() if line and line[0] != "#")
        for path in sorted(TEMPLATES.glob("*.yaml"))
    ]
    outcomes, faults = Counter(), set()
    end = time.monotonic() + options.seconds
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "spec.yaml")
        for table in TEMPLATES.glob("*.csv"):
            Path(folder, table.name).write_bytes(table.read_bytes())
        while time.monotonic() < end:
            text = generated(rng) if rng.random() < 0.5 else mutated(rng, rng.choice(templates))
            text = mutated(rng, text) if rng.random() < 0.2 else text
            path.write_text(text, encoding="utf-8")
            signal.setitimer(signal.ITIMER_VIRTUAL, MOST_SECONDS)
            try:
                exercise(path, thoroughly=rng.random() < 0.4)
                outcomes["accepted"] += 1
            except DoeframeError:
                outcomes["refused"] += 1
            except Exception as error:  # noqa: BLE001
                outcomes["faults"] += 1
                frames = traceback.extract_tb(error.__traceback__)
                ours = [frame for frame in frames if "site-packages" not in frame.filename]
                ours = [frame for frame in ours if frame.name != "too_slow"]
                place = f"{type(error).__name__} at {ours[-1].filename}:{ours[-1].lineno}"
                if place not in faults:
                    faults.add(place)
                    print(f"{place}: {str(error)[:200]}\n{text!r}\n", flush=True)
            finally:
                signal.setitimer(signal.ITIMER_VIRTUAL, 0)
    print(", ".join(f"{count:,} {outcome}" for outcome, count in outcomes.most_common()))
    return bool(faults)


if __name__ == "__main__":
    sys.exit(main())
