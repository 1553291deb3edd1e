"""Saved results."""

import json
from pathlib import Path

import numpy as np
import pytest

import doeframe
from doeframe.core import InputError

FORMAT_1 = Path(__file__).parents[1] / "fixtures" / "format-1"
POINTS = np.random.default_rng(0).standard_normal((30, 3))


def saved(fields, folder):
    path = folder / "result.json"
    path.write_text(json.dumps(fields, allow_nan=False), encoding="utf-8")
    return path


@pytest.mark.parametrize(
    "more", [{"runs": "approximate"}, {"existing": "made.csv", "blocks": [3, 3]}]
)
def test_a_design_loads_whole_without_its_files(tmp_path, monkeypatch, more):
    monkeypatch.chdir(tmp_path)
    Path("made.csv").write_text("x,kind,response\n0.4,01,3.5\n2,no,\n")
    Path("allowed.csv").write_text("id,x,kind\na,0,01\nb,1,01\nc,2,01\nd,0,no\ne,2,no\n")
    factors = {"x": {"range": [0, 2]}, "kind": {"categories": ["01", "no"]}}
    result = doeframe.design(
        {"factors": factors, "candidates": "allowed.csv", "model": "linear"} | more
    )
    path = saved(result.to_dict(), tmp_path)
    for table in tmp_path.glob("*.csv"):
        table.unlink()
    again = doeframe.load(path)
    assert again.to_dict() == result.to_dict()
    assert repr(again) == repr(result)
    judged = doeframe.evaluate(again.spec, again.runs)
    assert judged.efficiency_bound == pytest.approx(again.efficiency_bound)
    assert doeframe.design(path).to_dict()["runs"] == result.to_dict()["runs"]


@pytest.mark.parametrize(
    "make",
    [
        lambda: doeframe.select(POINTS),
        lambda: doeframe.exact(POINTS, 5),
        lambda: doeframe.approximate(POINTS),
        lambda: doeframe.mvee(POINTS),
        lambda: doeframe.mvee(POINTS[:1]),
    ],
)
def test_other_results_load(tmp_path, make):
    result = make()
    again = doeframe.load(saved(result.to_dict(), tmp_path))
    assert (type(again), repr(again), again.to_dict()) == (
        type(result),
        repr(result),
        result.to_dict(),
    )
    if isinstance(again, doeframe.Ellipsoid):
        assert np.array_equal(again.contains(POINTS), result.contains(POINTS))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"format": 2}, "format 2.*Upgrade"),
        ({"format": None}, "not a saved result"),
        ({"runs": [{}]}, "lacks the key 'temperature'"),
        ({"value": "high"}, "damaged"),
        ({"groups": [1, 2]}, "damaged"),
    ],
)
def test_a_damaged_file_is_refused(tmp_path, change, message):
    fields = json.loads((FORMAT_1 / "result.json").read_text(encoding="utf-8"))
    with pytest.raises(InputError, match=message):
        doeframe.load(saved(fields | change, tmp_path))


def test_a_table_is_no_saved_result():
    with pytest.raises(InputError, match="not JSON"):
        doeframe.load(FORMAT_1 / "runs.csv")
