"""The files of format 1 open whole, and still have their values. See fixtures/README.md."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import yaml

import doeframe
from doeframe.experiment.from_spec import KEYS

FORMAT_1 = Path(__file__).with_name("fixtures") / "format-1"
MATRICES = FORMAT_1 / "matrices"
FOLDERS = sorted(spec.parent for spec in FORMAT_1.rglob("spec.yaml"))


def each(name, paths):
    return pytest.mark.parametrize(name, paths, ids=lambda path: str(path.relative_to(FORMAT_1)))


@each("path", sorted(FORMAT_1.rglob("*.json")))
def test_a_saved_result_opens_whole(path):
    saved, result = json.loads(path.read_text(encoding="utf-8")), doeframe.load(path)
    again = result.to_dict()
    assert {key: again[key] for key in saved} == saved
    assert str(result)


@each("folder", FOLDERS)
def test_a_design_has_its_saved_value(folder):
    result, (sheet,) = doeframe.load(folder / "result.json"), folder.glob("runs.*")
    for spec, runs in [(folder / "spec.yaml", sheet), (result.spec, result.runs)]:
        judged = doeframe.evaluate(spec, runs)
        assert judged.value == pytest.approx(result.value)
        assert not judged.violations
        if not result.spec.get("search", {}).get("prove"):  # evaluate repeats no proof
            assert judged.efficiency_bound >= result.efficiency_bound - 1e-4


@each("folder", FOLDERS)
def test_a_saved_design_gives_its_run_sheet(folder):
    (path,), sheet = folder.glob("runs.*"), doeframe.load(folder / "result.json").sheet()
    read = pd.read_excel if path.suffix == ".xlsx" else pd.read_csv
    stored = read(path, dtype=str, keep_default_na=False)
    assert list(stored) == list(sheet)
    for name, cells in stored.items():
        if pd.api.types.is_numeric_dtype(sheet[name]):
            assert np.allclose(pd.to_numeric(cells), sheet[name], equal_nan=True), name
        else:
            assert list(cells) == ["" if pd.isna(cell) else str(cell) for cell in sheet[name]], name


@each("path", sorted(FORMAT_1.rglob("expansion.json")))
def test_a_spec_has_its_saved_regressors(path):
    saved = doeframe.load(path)
    again = doeframe.expand(path.with_name("spec.yaml"), saved)
    assert again.terms == saved.terms
    assert again.regressors == pytest.approx(saved.regressors)


@each("path", sorted(MATRICES.glob("*.json")))
def test_a_result_on_a_matrix_has_its_saved_value(path):
    result, points = doeframe.load(path), MATRICES / "points.csv"
    if isinstance(result, doeframe.Ellipsoid):
        assert result.contains(pd.read_csv(points)).all()
        assert result.volume == pytest.approx(doeframe.mvee(points).volume, rel=1e-5)
        return
    weights, criterion = getattr(result, "weights", None), result.criterion
    bound = doeframe.efficiency_bound(points, result.indices, weights=weights, criterion=criterion)
    best = doeframe.approximate(points, criterion=criterion).value
    assert bound * best == pytest.approx(result.value, rel=1e-5)


def test_every_key_of_a_spec_has_a_fixture():
    specs = [yaml.safe_load((folder / "spec.yaml").read_bytes()) for folder in FOLDERS]
    assert set(KEYS) <= set().union(*specs)
