"""Layouts and rules where the candidates are too many to list."""

import numpy as np
import pytest

import doeframe
from doeframe.core import InputError

FACTORS = {f"x{number}": {"levels": [-1, 0, 1]} for number in range(14)}


def designed(**keys):
    spec = {"factors": FACTORS, "model": "linear", "seed": 0} | keys
    design = doeframe.design(spec, time_limit=None if keys.get("runs") == "approximate" else 3)
    judged = doeframe.evaluate(spec, design.sheet())
    assert not judged.violations
    assert judged.value == pytest.approx(design.value, rel=1e-4)
    return design


def information(design):
    rows = np.column_stack([np.ones(len(design.runs)), design.runs[[*FACTORS]]])
    return rows.T @ rows / len(rows)


def test_rules_and_constraints_hold():
    rules = ["count(x0 == 1) <= 5", "sum(x1 + x2) == 0"]
    design = designed(runs=24, rules=rules, constraints=["x3 + x4 <= 1"])
    runs = design.runs
    assert (runs["x0"] == 1).sum() <= 5
    assert (runs["x1"] + runs["x2"]).sum() == 0
    assert (runs["x3"] + runs["x4"]).max() <= 1
    assert design.value == pytest.approx(np.linalg.det(information(design)) ** (1 / 15))


def test_groups_hold_their_factor_and_cells_stay():
    layout = {"day": [day for day in range(6) for _ in range(4)], "x1": [0, 1] + [None] * 22}
    groups = [{"by": "day", "variance_ratio": 1, "holds": ["x0"]}]
    runs = designed(layout=layout, groups=groups, replicates=False).runs
    assert (runs.groupby("day")["x0"].nunique() == 1).all()
    assert runs["x1"][:2].tolist() == [0, 1]
    assert not runs.duplicated([*FACTORS]).any()


def test_a_criterion_without_formulas_does_no_worse_than_the_determinants_design():
    spec = {"factors": FACTORS, "model": "linear", "runs": 20, "rules": ["each(x0) >= 6"]}
    least = [
        np.linalg.eigvalsh(information(doeframe.design(spec, criterion=name, seed=0)))[0]
        for name in "ED"
    ]
    assert least[0] >= 0.95 * least[1]


def test_weights_under_a_rule_reach_the_corners():
    """With x0's mean at −1/2, its variance is at most 3/4; the other factors can be orthogonal."""
    design = designed(runs="approximate", rules=["sum(x0) <= -0.5"])
    assert design.value == pytest.approx(0.75 ** (1 / 15), rel=1e-4)


@pytest.mark.parametrize("seed", range(6))
def test_scarce_candidates_are_packed_into_whole_plots(seed):
    """Strata of 4 and 3 candidates hold plots of 3, 2 and 2 in one way only."""
    factors = {"oven": {"levels": [0, 1], "hard_to_change": True}, "x": {"levels": [1, 2, 3, 4]}}
    spec = {"factors": factors, "constraints": ["oven + x <= 4"], "model": "linear", "seed": seed}
    runs = doeframe.design(spec, whole_plots=[3, 2, 2], replicates=False).runs
    assert runs["oven"].tolist() == [1, 1, 1, 0, 0, 0, 0]
    with pytest.raises(InputError, match="there are not enough for all the plots"):
        doeframe.design(spec, whole_plots=[5, 1, 1], replicates=False)
