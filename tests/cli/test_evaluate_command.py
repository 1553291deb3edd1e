import json
from pathlib import Path

import pytest


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("spec.yaml").write_text("factors: {dose: {range: [0, 10]}}\nmodel: linear\nruns: 4\n")
    Path("ends.csv").write_text("dose\n0\n0\n10\n10\n")
    Path("even.csv").write_text("Pattern;Dose ;Y\n-;0;\n0;5,0;\n+;10;\n")


def test_summary_and_page(cli):
    code, out, _ = cli("evaluate", "spec.yaml", "even.csv", "--report", "page.html")
    assert code == 0
    assert "at least 81.64% as efficient" in out
    assert "at least 81.64% as efficient" in Path("page.html").read_text(encoding="utf-8")


def test_several_side_by_side(cli):
    assert "ends.csv is best" in cli("evaluate", "spec.yaml", "even.csv", "ends.csv").out


def test_json(cli):
    options = "--json", "--criterion", "A", "--alpha", 0.1, "--effect-size", 3
    printed = json.loads(cli("evaluate", "spec.yaml", "even.csv", *options).out)
    (design,) = printed["designs"]
    assert printed["format"] == 1
    assert (design["name"], design["alpha"], design["effect_size"]) == ("even.csv", 0.1, 3)
    assert (design["value"], design["efficiency_bound"]) == pytest.approx((0.8, 0.8))
    assert design["vif"] == [None, pytest.approx(1)]


def test_a_saved_design_is_checked_again_from_its_file_alone(cli):
    cli("design", "spec.yaml", "--runs", 5, "-o", "saved.json")
    Path("spec.yaml").unlink()
    saved = json.loads(Path("saved.json").read_text())
    Path("saved.json").write_text(json.dumps(saved | {"value": 9, "efficiency_bound": 1}))
    (again,) = json.loads(cli("evaluate", "saved.json", "--json").out)["designs"]
    for field in ("value", "efficiency_bound"):
        assert again[field] == pytest.approx(saved[field])


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ([], "Name a table of runs"),
        (["absent.csv"], "absent.csv"),
        (["ends.csv", "--report", "ends.csv"], "ends.csv"),
    ],
)
def test_bad_input(cli, arguments, message):
    code, out, err = cli("evaluate", "spec.yaml", *arguments)
    assert (code, out) == (2, "")
    assert message in err
