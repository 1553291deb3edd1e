"""`doeframe select` and `doeframe mvee`."""

import json

import numpy as np
import pytest

import doeframe
from doeframe.tables import read_table

SQUARE = """Corners

id;x;y, in $m$
p1;1;1
p2;;7
p3;0;0

p4;0;2
p5;2;0
=p6;2,0;2
"""


@pytest.fixture
def square(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "square.csv").write_text(SQUARE)
    return "square.csv"


def test_mvee_speaks_of_the_users_own_rows(cli, square):
    summary = cli("mvee", square, "--drop-missing")
    assert "Left out 1 row with missing values" in summary.out
    assert "as numbered in the file: 6, 8, 9 and 10" in summary.out
    assert "Columns of text are left out: 'id'" in summary.err
    fields = json.loads(cli("mvee", square, "--drop-missing", "--json").out)
    assert (fields["format"], fields["support"], fields["dropped"]) == (1, [2, 3, 4, 5], 1)
    assert fields["columns"] == ["x", "y, in $m$"]
    assert fields["volume"] == pytest.approx(2 * np.pi, rel=1e-6)


def test_mvee_saves_its_result_and_a_picture(cli, square, tmp_path):
    arguments = ["--centered", "--tol", "1e-8", "--drop-missing", "--json"]
    printed = json.loads(cli("mvee", square, *arguments, "-o", "e.json", "--plot", "e.svg").out)
    assert json.loads((tmp_path / "e.json").read_text()) == printed
    assert printed["center"] == [0, 0]
    assert "y, in $m$" in (tmp_path / "e.svg").read_text()


def test_select_saves_every_column_of_its_rows(cli, square):
    fields = json.loads(cli("select", square, "--drop-missing", "-o", "out.xlsx", "--json").out)
    assert fields["indices"] == [5, 3]
    assert read_table("out.xlsx").frame.to_numpy().tolist() == [["=p6", "2", "2"], ["p4", "0", "2"]]


@pytest.mark.parametrize(
    "columns", [["x3,X1"], ["x3", "x1"], ["x3", "--columns", "x1"], ["x3,", "x1"]]
)
def test_select_passes_its_options_on(cli, tmp_path, columns):
    points = np.random.default_rng(0).standard_normal((200, 3))
    np.save(tmp_path / "p.npy", points)
    options = ["--size", 5, "--method", "kym", "--criterion", "A", "--starts", 2, "--seed", 3]
    outcome = cli("select", tmp_path / "p.npy", "--columns", *columns, *options, "--json")
    expected = doeframe.select(points[:, [2, 0]], 5, method="kym", criterion="A", starts=2, rng=3)
    assert json.loads(outcome.out)["indices"] == list(expected.indices)


@pytest.mark.parametrize("command", ["select", "mvee"])
@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ([], "square.csv, row 5, column 'x': the value is missing"),
        (["--columns", "id"], "row 4, column 'id': 'p1' is not a number"),
        (["--columns", "xx"], "Did you mean 'x'?"),
        (["--columns", "x,X"], "asked for twice"),
        (["--columns", ""], "names no column"),
        (["other.csv"], "Give one table"),
        (["-o", "square.csv", "--force"], "it is an input"),
        (["-o", "out.doc"], "must end in"),
    ],
)
def test_bad_input_exits_with_one_message(cli, square, command, arguments, message):
    outcome = cli(command, square, *arguments)
    assert (outcome.code, outcome.out) == (2, "")
    assert message in outcome.err
