"""The example plugin, really installed, and each of its components used by name."""

import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import doeframe
from doeframe import testing
from sets import grid, normal_set, quadratic

EXAMPLE = Path(__file__).parents[2] / "examples" / "plugin"
SAME_AS_RMS = {"name": "phi", "p": 2}


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    folder = tmp_path_factory.mktemp("plugin")
    source = shutil.copytree(EXAMPLE, folder / "source")
    flags = ["--quiet", "--no-index", "--no-deps", "--no-build-isolation", "--target"]
    subprocess.run(
        [sys.executable, "-m", "pip", "install", *flags, folder / "site", source], check=True
    )
    return folder / "site"


@pytest.fixture(autouse=True)
def installed(site, add_site):
    add_site(site)


def test_a_new_process_discovers_it(site):
    environment = os.environ | {"PYTHONPATH": str(site)}
    command = [sys.executable, "-m", "doeframe", "plugins", "--json"]
    listing = subprocess.run(command, env=environment, capture_output=True, check=True)
    found = json.loads(listing.stdout)["components"]
    names = {row["name"] for row in found if row["package"] == "doeframe-example"}
    assert names == {"rms", "fourier", "farthest", "random-swaps", "centroid"}


def test_it_passes_the_checks():
    testing.check_criterion("rms")
    testing.check_model({"name": "fourier", "order": 3})
    testing.check_initializer("farthest")
    testing.check_refiner("random-swaps")
    testing.check_adapter("centroid")


def test_select():
    regressors = normal_set(300, 5)
    ours, built_in = (doeframe.select(regressors, criterion=c) for c in ("rms", SAME_AS_RMS))
    assert np.array_equal(ours.indices, built_in.indices)
    assert ours.value == pytest.approx(built_in.value)
    clusters = np.repeat([1.0, 5.0, 9.0], 4)
    spread = doeframe.select(clusters, 3, method="farthest", rng=0).indices
    assert sorted(clusters[spread]) == [1, 5, 9]


def test_approximate():
    regressors = quadratic(grid(3, 2))
    ours = doeframe.approximate(regressors, criterion="rms", initializer="farthest", rng=0)
    assert ours.status == "optimal"
    assert ours.value == pytest.approx(
        doeframe.approximate(regressors, criterion=SAME_AS_RMS).value
    )


def test_exact():
    options = {"criterion": "rms", "initializer": "farthest", "refiner": "random-swaps"}
    design = doeframe.exact(np.vander(np.linspace(-1, 1, 5), 2), 4, rng=0, **options)
    assert (design.indices.tolist(), design.status) == ([0, 0, 4, 4], "optimal")


def test_mvee():
    circle = doeframe.mvee([[3, 5], [7, 5], [5, 3], [5, 7], [5, 5]], adapter="centroid")
    assert circle.semi_axes == pytest.approx([2, 2], rel=1e-5)
    assert doeframe.mvee([0, 1, 8], adapter="centroid").center == pytest.approx([3])


def test_a_spec():
    design = doeframe.design(EXAMPLE / "daily_cycle.yaml")
    assert list(design.terms) == ["1", "sin 1", "sin 2", "cos 1", "cos 2"]
    # Even spacing is optimal, with M = diag(1, ½, ½, ½, ½).
    assert design.value / design.efficiency_bound == pytest.approx((17 / 5) ** -0.5, rel=1e-4)
    assert design.efficiency_bound > 0.97


def test_the_command_line(cli, tmp_path):
    table, points = tmp_path / "points.csv", normal_set(40, 4)[:, :3]
    np.savetxt(table, points, delimiter=",", header="a,b,c", comments="")
    options = {"method": "farthest", "criterion": "rms"}
    flags = ["--method", "farthest", "--criterion", "rms", "--seed", 0, "--json"]
    chosen = json.loads(cli("select", table, *flags).out)
    assert chosen["value"] == pytest.approx(doeframe.select(points, rng=0, **options).value)
    ellipsoid = json.loads(cli("mvee", table, "--adapter", "centroid", "--json").out)
    assert ellipsoid["center"] == pytest.approx(points.mean(axis=0))
    design = json.loads(cli("design", EXAMPLE / "daily_cycle.yaml", "--json").out)
    assert (design["criterion"], len(design["runs"])) == ("rms", 10)
