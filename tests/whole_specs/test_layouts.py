"""Drawn specs with layouts, groups and rules, judged by an oracle that enumerates.

Set DOEFRAME_SPECS to a range of seeds, such as 1000:4000, for a long run.
"""

import json
import os
import re

import numpy as np
import pytest

import doeframe
from doeframe.core import Criterion, InputError
from whole_specs.drawn_layouts import draw_layout
from whole_specs.layout_oracle import LayoutOracle

SEEDS = range(*map(int, os.environ.get("DOEFRAME_SPECS", "0:12").split(":")))

# Seeds at which long runs have found faults.
TELLING = [110, 8092, 8110, 8120, 8192, 8229, 10042, 10088, 10442, 10529]
TELLING_CONTINUOUS = [40, 10058, 10364]


class Cubes(Criterion):
    """Kiefer's phi for p = 3, as a third party would write it."""

    def value(self, information):
        values = np.linalg.eigvalsh(information)
        return float(np.mean(values**-3.0) ** (-1 / 3)) if values[0] > 1e-12 * values[-1] else 0.0

    def gradient(self, information):
        power = np.linalg.matrix_power(np.linalg.inv(information), 4)
        return self.value(information) ** 4 * power / len(information)


@pytest.mark.parametrize("seed", sorted({*SEEDS, *TELLING}))
def test_a_drawn_layout_gets_the_enumerated_optimum(seed, tmp_path):
    assert judge(draw_layout(seed), tmp_path) != "missed"


@pytest.mark.parametrize("seed", sorted({*SEEDS[1::3], *TELLING_CONTINUOUS}))
def test_a_drawn_layout_on_continuous_factors_gets_a_true_answer(seed, tmp_path):
    assert judge(draw_layout(seed, continuous=True), tmp_path) != "missed"


def judge(case, folder):
    """Whether the answer is a refusal, the optimum, short of it, or only valid."""
    oracle, rng, spec = LayoutOracle(case), np.random.default_rng(case.seed), case.spec()
    is_foreign = case.criterion == "phi" and case.seed % 2
    if is_foreign:
        spec["criterion"] = Cubes()
    best, is_all = oracle.best(rng)
    try:
        design = doeframe.design(spec)
    except InputError as error:
        judge_refusal(case, str(error), best, is_all)
        return "refused"

    points, slack = case.points(design.runs)[design.existing :], 1 + oracle.tolerance
    assert len(points) == (case.runs or len(points)) or (case.at_most and len(points) < case.runs)
    assert not oracle.broken(points, design.weights)
    for name, cells in {} if case.groups else case.labels.items():
        assert list(map(str, design.runs[name][design.existing :])) == list(map(str, cells))
    value = oracle.value(points, design.weights)
    assert design.value == pytest.approx(value, rel=oracle.tolerance)
    total = value * (len(design.runs) if case.runs else 1)
    assert 0 < design.efficiency_bound <= 1
    assert design.efficiency_bound * best <= total * slack

    design.sheet().sample(frac=1, random_state=case.seed).to_csv(folder / "runs.csv", index=False)
    again = doeframe.evaluate(spec, folder / "runs.csv")
    assert (again.run_count, again.violations) == (len(design.runs), {})
    assert again.value == pytest.approx(design.value, rel=1e-6)
    assert again.efficiency_bound * best <= total * slack
    assert again.efficiency_bound == pytest.approx(design.efficiency_bound, rel=0.02)

    if case.runs:
        judge_other_runs(oracle, spec, design, rng)
    if not is_foreign:
        (folder / "design.json").write_text(json.dumps(design.to_dict()))
        loaded = doeframe.load(folder / "design.json")
        assert repr(loaded) == repr(design)
        assert loaded._scored.value == pytest.approx(design.value, rel=1e-6)
        if case.seed % 4 == 0:
            assert doeframe.design(loaded.spec).to_dict()["runs"] == design.to_dict()["runs"]
    if is_all and not case.centre:  # centre points are placed before the search
        return "optimum" if best <= total * slack else "missed"
    return "valid"


def judge_refusal(case, message, best, is_all):
    if case.centre and re.search("centre point|center_points", message):
        return
    assert best < 1e-6, f"a sound problem is refused: {message}"
    if best >= 0:
        assert "No design exists" not in message
    elif is_all and "was found" in message:
        assert "may exist" in message


def judge_other_runs(oracle, spec, design, rng):
    """With one run changed, `evaluate` gives the formula's value and names the broken rules."""
    case, runs = oracle.case, design.runs.iloc[design.existing :].reset_index(drop=True)
    points = case.points(runs)
    points[rng.integers(len(points))] = rng.choice(case.options)
    if case.groups and case.existing is not None and len(points) == len(case.existing):
        return
    shown = points
    if case.at_most and case.existing is not None:  # new runs alone might pass for the existing
        runs, shown = design.runs, np.vstack([case.points(design.runs)[: design.existing], points])
    changed = runs.assign(**case.frame(shown)).sample(frac=1, random_state=case.seed)
    judged = doeframe.evaluate(spec, changed)
    assert judged.value == pytest.approx(oracle.value(points), rel=oracle.tolerance, abs=1e-7)
    texts, broken = set(map(case.text, case.rules)), oracle.broken(points)
    assert texts & set(judged.violations) == texts & set(broken)
    assert broken or not judged.violations
