"""Candidates and existing runs from tables."""

import json

import numpy as np
import pandas as pd
import pytest

from doeframe.core import InputError, SingularError
from doeframe.experiment import load_experiment

ALLOWED = "ID,code, Temp ,line,cost\n1,k01,10,B,\n2,k02,20,A,3\n3,k03,30,A,4\n4,k04,20,B,5\n"
FACTORS = "factors: {temp: {range: [10, 25]}, line: {categories: [A, B]}}\nmodel: linear\n"


def names(experiment):
    return [factor.name for factor in experiment.factors]


def test_a_formula_picks_its_columns_and_the_rest_follow(load, tmp_path):
    (tmp_path / "allowed.csv").write_text(ALLOWED)
    experiment = load("candidates: allowed.csv\nmodel: temp + line\nconstraints: temp < 30")
    candidates = experiment.candidates()
    assert names(experiment) == ["temp", "line"]
    assert candidates.settings.tolist() == [[10, 1], [20, 0], [20, 1]]
    assert candidates.others["code"].tolist() == ["k01", "k02", "k04"]
    assert "3 of the 4 rows" in candidates.description


def test_a_keyword_takes_every_column_but_labels():
    frame = pd.DataFrame(
        {"id": range(6), "lot": list("uvwxyz"), "x": [1, 2, 3] * 2, "z": [0, 1] * 3}
    )
    experiment = load_experiment({"candidates": frame, "model": "quadratic"})
    assert experiment.terms == ("1", "x", "z", "x:z", "x^2")
    assert list(experiment.candidates().others) == ["id", "lot"]
    assert names(load_experiment({"candidates": frame, "model": "z ~ ."})) == ["x"]


def test_factors_restrict_a_table(load, tmp_path):
    (tmp_path / "allowed.csv").write_text(ALLOWED)
    assert len(load(FACTORS + "candidates: allowed.csv").candidates().settings) == 3
    with pytest.raises(InputError, match=r"No row of .* meets 'line == A' and 'temp < 15'"):
        load(FACTORS + "candidates: allowed.csv\nconstraints: [line == A, temp < 15]").candidates()


def test_a_table_from_millions_of_profiles_builds_no_grid():
    rng = np.random.default_rng(0)
    sizes = dict(enumerate([4] * 9 + [3, 3, 3]))
    frame = pd.DataFrame({f"a{j}": rng.integers(size, size=1932) for j, size in sizes.items()})
    factors = {f"a{j}": {"categories": list(range(size))} for j, size in sizes.items()}
    experiment = load_experiment({"factors": factors, "candidates": frame, "model": "linear"})
    assert np.array_equal(experiment.candidates().settings, frame.to_numpy())


def test_a_large_table_loads_again_from_the_resolved_spec():
    frame = pd.DataFrame(np.random.default_rng(0).random((60_000, 2)), columns=["x", "y"])
    experiment = load_experiment({"candidates": frame, "model": "quadratic"})
    again = load_experiment(experiment.resolved())
    assert again.terms == experiment.terms
    assert np.array_equal(again.candidates().settings, frame.to_numpy())


def test_a_constant_column_is_called_constant():
    experiment = load_experiment(
        {"candidates": {"x1": [-1, 1], "x2": [-1, -1]}, "model": "x1 + x2"}
    )
    with pytest.raises(SingularError, match="x2 is constant"):
        experiment.require_estimable()


def test_rounded_proportions_are_a_blend():
    rows = [{"a": 0.33, "b": 0.33, "c": 0.33}, {"a": 1, "b": 0, "c": 0}, {"a": 1, "b": 1, "c": 1}]
    spec = {"candidates": rows, "mixture": {"components": list("abc")}, "model": "linear"}
    assert len(load_experiment(spec).candidates().settings) == 2


def test_existing_runs_may_be_anywhere_and_outlive_their_file(load, tmp_path):
    (tmp_path / "done.csv").write_text("LINE;temp;lot;y\nb;31,5;007;1,25\nA;12;010;\n")
    experiment = load(FACTORS + "existing: done.csv")
    assert experiment.existing.settings.tolist() == [[31.5, 1], [12, 0]]
    assert experiment.spec.inputs == (tmp_path / "spec.yaml", tmp_path / "done.csv")
    saved = json.dumps(experiment.resolved(), allow_nan=False)
    (tmp_path / "done.csv").unlink()
    for again in (load_experiment(json.loads(saved)), load(saved)):
        assert np.array_equal(again.existing.settings, experiment.existing.settings)
        assert again.existing.table.texts("lot").tolist() == ["007", "010"]


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ("temp,line\n10,A\n12,C\n", "row 3, column 'line': Unknown category 'C'"),
        ("temp,line\n10,A\n12,\n", "row 3, column 'line': the value is missing"),
        ("temp,line\n10,A\n11,A\nhot,B\n", "row 4, column 'temp': 'hot' is not a number"),
        ("tmep,line\n10,A\n", "Did you mean 'tmep'"),
    ],
)
def test_faults_in_a_table_are_placed(load, tmp_path, table, message):
    (tmp_path / "done.csv").write_text(table)
    with pytest.raises(InputError, match=message):
        load(FACTORS + "existing: done.csv")


def test_categories_survive_a_spreadsheet():
    experiment = load_experiment({"factors": {"g": {"categories": ["01", "no"]}}, "model": "g"})
    settings = experiment.encode(pd.DataFrame({"G": ["No", 1, "01"]}))
    assert experiment.decode(settings)["g"].tolist() == ["no", "01", "01"]
