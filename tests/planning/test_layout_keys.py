"""Layouts, groups and rules as a user meets them: files, errors, chance and known answers."""

import itertools
import re
from collections import Counter

import numpy as np
import pandas as pd
import pytest

import doeframe
from doeframe.core import InputError
from doeframe.experiment import load_experiment
from doeframe.experiment.layout.labels import spec_arrangement
from doeframe.planning.layouts.order import random_order

SMALL = {
    "factors": {"x": {"levels": [0, 5, 10]}, "t": {"categories": ["A", "B", "01"]}},
    "model": "linear",
    "seed": 1,
}
TEXT = "factors: {x: {range: [0, 10]}, t: {categories: [A, B]}}\nmodel: linear\nseed: 1\n"
PLOTS = {"layout": {"block": 2, "plot": 3}}


def two_levels(names):
    return {name: {"levels": [-1, 1]} for name in names}


def varieties(count):
    return {"t": {"categories": [f"v{number}" for number in range(count)]}}


@pytest.fixture
def written(tmp_path):
    def write(text, table=""):
        (tmp_path / "units.csv").write_text(table)
        (tmp_path / "spec.yaml").write_text(TEXT + text)
        return tmp_path / "spec.yaml"

    return write


def test_a_sheet_keeps_the_rows_the_labels_and_the_fixed_cells(written, cli, tmp_path):
    table = "run,response,day,x,t\n11,,01,,\n12,,01,5,A\n,,,,\n14,,=1+1,,B\n15,,2,12,\n"
    spec = written("layout: units.csv", table)
    assert cli("design", spec, "-o", tmp_path / "runs.csv").code == 0
    sheet = pd.read_csv(tmp_path / "runs.csv", dtype=str)
    assert list(sheet) == ["run", "day", "x", "t", "response"]
    assert list(sheet["run"]) == ["11", "12", "14", "15"]
    assert list(sheet["day"]) == ["01", "01", "'=1+1", "2"]
    assert (sheet["x"][1], sheet["t"][1], sheet["t"][2], sheet["x"][3]) == ("5", "A", "B", "12")
    assert doeframe.evaluate(spec, tmp_path / "runs.csv").violations == {}
    assert "it is an input" in cli("design", spec, "-o", tmp_path / "units.csv", "--force").err
    assert (tmp_path / "units.csv").read_text() == table


@pytest.mark.parametrize(
    "table",
    ["x,t\n,\n1,\n,\n5,B\n,\n\n", 'x\r\n""\r\n1\r\n\r\n5\r\n""\r\n', "x;t\n;\n1;\n;\n5;B\n;"],
)
def test_without_labels_a_blank_row_is_a_run(written, table):
    fixed = load_experiment(written("layout: units.csv", table)).spec.layout.fixed
    np.testing.assert_array_equal(fixed[:, 0], [np.nan, 1, np.nan, 5, np.nan])


def test_a_workbook_with_blank_rows_must_number_them(tmp_path):
    pd.DataFrame({"x": [0, None, 5, 5]}).to_excel(tmp_path / "units.xlsx", index=False)
    with pytest.raises(InputError, match="Number them in a column `run`"):
        load_experiment(SMALL, layout=str(tmp_path / "units.xlsx"))


def test_a_comma_after_per_does_not_end_the_rule(written):
    text = "layout: {a: 2, b: 3}\nrules: [each(t) <= 1 per a, b, sum(max(x, 1)) <= 40]"
    assert [rule.per for rule in load_experiment(written(text)).spec.rules] == [("a", "b"), ()]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("rules:\n  -sum(x) <= 3", "not an item of a list"),
        ("rules:\n  - sum(x) <= 30\n    count(x > 3) <= 2", "would be joined"),
        ("rules: [sum(x) <= 30,5]", "one number or two"),
        ("rules: [each(x) == 1]", "x is continuous"),
        ("rules: [x <= 3]", "goes under `constraints`"),
        ("constraints: [sum(x) <= 3]", "goes under `rules`"),
        ("rules: [sum(x) != 3]", "Compare sums or counts"),
        ("rules: [gap(t) >= 1]", "no distances"),
        ("rules: [each(t) == 1 per day]", "there is none"),
        ("rules: [gap(x) >= 0.001]\nruns: 2000", "may have 1,000 runs"),
        ("layout: {day: 6}\nrules: [each(t) == 1 per days]", "Did you mean 'day'"),
        ("layout: {day: 6}\nruns: 9", "The layout has 6 runs, but runs is 9"),
        ("layout: {day: 6}\nruns: {at_most: 9}", "cannot be combined with layout"),
        ("layout: {day: 6}\nblocks: [3, 3]", "not both"),
        ("layout: {day: 6}\ngroups: [{by: day, holds: z}]", "Unknown factor 'z'"),
        ("layout: {day: [1, null]}\ngroups: [{by: day}]", "Every run needs its group"),
        ("layout: {a: 1000, b: 1000}", "100,000 runs"),
        ("layout: {a: 100, b: 100}\ngroups: [{by: a}, {by: b}]", "may have 5,000 runs"),
    ],
)
def test_a_mistake_is_named_with_its_line(written, text, message):
    with pytest.raises(InputError, match=f"(?s)line [4-6].*{re.escape(message)}"):
        load_experiment(written(text))


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        (
            {"rules": ["sum(x) >= 50", "each(t) >= 1", "count(x > 5) <= 2"]},
            "exists that keeps to 'sum(x) >= 50' and 'count(x > 5) <= 2' together",
        ),
        ({"rules": ["gap(x) >= 5"]}, "exists that keeps to 'gap(x) >= 5'. Loosen"),
        (
            {
                "factors": SMALL["factors"] | {"x": {"range": [0, 10]}},
                "rules": ["each(t) == 2 per block"],
            },
            "exists that keeps to 'each(t) == 2 per block'",
        ),
        ({"rules": ["each(x) <= 2"], "center_points": 3}, "centre points fixed in rows"),
    ],
)
def test_rules_that_conflict_are_named(keys, message):
    with pytest.raises(InputError, match=re.escape(message)):
        doeframe.design(SMALL | PLOTS | keys)


def orders(keys):
    """Those that chance gives to the rows of a layout, with how often."""
    experiment, rng = load_experiment(SMALL | keys), np.random.default_rng(0)
    places = spec_arrangement(experiment, 1)
    settings = np.zeros(places.fixed.shape)
    return Counter(tuple(random_order(places, settings, rng).tolist()) for _ in range(240))


SQUARE, PAIRS = {"a": 2, "b": 2}, {(0, 1, 2, 3), (1, 0, 2, 3), (0, 1, 3, 2), (1, 0, 3, 2)}


@pytest.mark.parametrize(
    ("keys", "wanted"),
    [
        ({"layout": {"a": 3}}, set(itertools.permutations(range(3)))),
        ({"layout": {"x": [None, 5, None]}}, {(0, 1, 2), (2, 1, 0)}),
        ({"layout": {"x": [0, 0, 5, 5]}}, PAIRS),
        ({"layout": {"a": [1, 2, 1]}, "groups": [{"by": "a"}]}, {(0, 1, 2), (2, 1, 0)}),
        ({"layout": SQUARE, "groups": [{"by": "a"}]}, PAIRS | {own[::-1] for own in PAIRS}),
        (
            {"layout": SQUARE, "rules": ["sum(x) <= 5 per a"]},
            PAIRS | {own[::-1] for own in PAIRS},
        ),
        (
            {"layout": SQUARE, "groups": [{"by": "a"}, {"by": "b"}]},
            {(0, 1, 2, 3), (1, 0, 3, 2), (2, 3, 0, 1), (3, 2, 1, 0)},
        ),
        (
            {
                "layout": SQUARE,
                "groups": [{"by": "a"}],
                "existing": {"x": [0], "t": ["A"], "a": [1]},
            },
            PAIRS,
        ),
    ],
)
def test_chance_decides_among_all_that_is_interchangeable_and_nothing_else(keys, wanted):
    found = orders(keys)
    assert set(found) == wanted
    assert min(found.values()) > 0.5 * 240 / len(wanted)


@pytest.mark.parametrize(
    ("groups", "wanted"),
    [
        (  # split-split plot: (r − 1)(a − 1), a(r − 1)(b − 1) and ab(r − 1)(c − 1)
            [(["r", "i"], "a"), (["r", "i", "j"], "b")],
            {"a": 2, "b": 4, "a:b": 4, "c": 8, "a:c": 8, "b:c": 8, "a:b:c": 8},
        ),
        (  # strip-split plot: (r − 1)(a − 1), (r − 1)(b − 1) and (r − 1)(a − 1)(b − 1)
            [(["r", "i"], "a"), (["r", "j"], "b"), (["r", "i", "j"], [])],
            {"a": 2, "b": 2, "a:b": 2, "c": 8, "a:c": 8, "b:c": 8, "a:b:c": 8},
        ),
    ],
)
def test_each_term_is_tested_in_its_stratum(groups, wanted):
    runs = pd.DataFrame(itertools.product([1, 2, 3], *[[1, 2]] * 3), columns=[*"rijk"])
    runs[[*"abc"]] = 2 * runs[[*"ijk"]] - 3
    random = [{"by": by, "variance_ratio": 1, "holds": holds} for by, holds in groups]
    spec = {"factors": two_levels("abc"), "model": "a*b*c", "groups": [{"by": "r"}, *random]}
    judged = doeframe.evaluate(spec | {"layout": {"r": 3, "i": 2, "j": 2, "k": 2}}, runs)
    assert dict(zip(judged.terms, judged.degrees_of_freedom, strict=True)) == wanted


def test_harvilles_units_pair_off():
    units = [0.46, 0.54, 0.58, 0.60, 0.73, 0.77, 0.82, 0.84, 0.89, 0.95]
    spec = {"factors": varieties(5) | {"u": {"range": [0.4, 1]}}, "model": "t + u + u^2"}
    runs = doeframe.design(spec, layout={"u": units}, seed=1).runs
    assert list(runs["u"]) == units
    assert list(runs["t"][:5]) == list(runs["t"][5:])


def test_blocks_of_two_make_one_cycle():
    design = doeframe.design(
        {"factors": varieties(8), "model": "linear", "criterion": "A", "seed": 1},
        layout={"replicate": 2, "block": 4, "plot": 2},
        groups=[{"by": ["replicate", "block"]}],
        rules=["each(t) == 1 per replicate"],
    )
    assert design.value == pytest.approx(1 / 3)


def test_fixed_rows_and_columns_make_a_latin_square():
    design = doeframe.design(
        {"factors": varieties(4), "model": "linear", "seed": 1},
        layout={"row": 4, "column": 4},
        groups=[{"by": "row"}, {"by": "column"}],
    )
    assert (design.value, design.status) == (pytest.approx(1), "optimal")
    assert all(design.runs.groupby(side)["t"].nunique().min() == 4 for side in ("row", "column"))


def test_quotas_give_the_published_sample():
    available = {(0, "a"): 50, (0, "b"): 40, (0, "c"): 10, (1, "a"): 200, (1, "b"): 150}
    model = {
        "predictor": 'b0 + b1*sex + b2*(age == "b") + b3*(age == "c")',
        "parameters": {"b0": 0, "b1": 3, "b2": 3, "b3": 3},
        "family": "binomial",
    }
    design = doeframe.design(
        {"factors": {"sex": {"levels": [0, 1]}, "age": {"categories": [*"abc"]}}, "model": model},
        runs=200,
        rules=[f'count(sex == {s} and age == "{a}") <= {n}' for (s, a), n in available.items()],
        seed=1,
    )
    assert list(design.runs.groupby(["sex", "age"]).size()) == [50, 40, 10, 100]
    assert (200 * design.value) ** 4 == pytest.approx(46.1012, abs=1e-4)


def test_centre_points_spread_over_rows_and_columns_and_along_a_trend():
    spec = {"factors": {"x": {"levels": [0, 5, 10]}, "day": {"range": [1, 9]}}, "model": "linear"}
    layout = {"row": [*"AAABBBCCC"], "column": [1, 2, 3] * 3, "day": list(range(1, 10))}
    groups = [{"by": side, "variance_ratio": 1} for side in ("row", "column")]
    design = doeframe.design(spec, layout=layout, groups=groups, center_points=3, seed=1)
    centre = design.runs[design.runs["x"] == 5]
    assert (len(centre), centre["row"].nunique(), centre["column"].nunique()) == (3, 3, 3)
    assert doeframe.evaluate(design.spec, design).violations == {}


def test_centre_points_beside_a_rule_cost_the_bound_nothing():
    spec = {"factors": {"x": {"levels": [0, 5, 10]}}, "model": "linear", "runs": 8, "seed": 1}
    design = doeframe.design(spec, rules=["sum(x) <= 30"], center_points=2)
    assert sorted(design.runs["x"]) == [0, 0, 0, 0, 5, 5, 10, 10]
    assert doeframe.evaluate(design.spec, design).efficiency_bound > 0.9999
    assert design.status == "optimal"


def test_a_table_of_candidates_need_not_list_a_covariate():
    spec = SMALL | {"candidates": {"t": ["A", "B", "01"], "lot": ["p", "q", "r"]}}
    design = doeframe.design(spec, layout={"x": [1, 1, 1, 12, 12, 12]})
    assert design.status == "optimal"
    pairs = set(zip(design.runs["t"], design.runs["lot"], strict=True))
    assert pairs == {("A", "p"), ("B", "q"), ("01", "r")}
    assert doeframe.evaluate(design.spec, design).violations == {}
    with pytest.raises(InputError, match=re.escape("each(t) <= 1")):
        doeframe.design(design.spec, replicates=False)


def test_existing_runs_without_labels_get_a_note():
    spec = SMALL | PLOTS | {"groups": [{"by": "block"}], "existing": {"x": [0], "t": ["A"]}}
    assert "have no column 'block'" in " ".join(load_experiment(spec).notes)


def test_a_budget_gets_a_design_under_any_time_limit():
    spec = SMALL | {"runs": {"at_most": 30}, "rules": ["sum(5 + x) <= 100"]}
    factors = SMALL["factors"] | {"x": {"range": [0, 10]}}
    design = doeframe.design(spec, factors=factors, time_limit=1e-6)
    assert design.value > 0
    assert (5 + design.runs["x"]).sum() <= 100


def test_a_fixed_cell_far_beyond_its_range_is_refused():
    with pytest.raises(InputError, match="too far outside the range"):
        load_experiment(SMALL | {"layout": {"x": [1e140, None, None, None, None, None]}})


def test_users_are_told_how_existing_runs_meet_rules_and_groups():
    spec = {
        "factors": {"x": {"levels": [0, 1, 2]}},
        "model": "linear",
        "layout": {"day": 2, "slot": 2},
        "groups": [{"by": "day"}],
        "existing": {"day": [1, 1], "x": [0, 2]},
    }
    notes = " ".join(doeframe.design(spec, rules=["sum(x) <= 6"], seed=0).notes)
    assert "New runs join 1 day of the existing runs" in notes
    assert "The existing runs count in every rule" in notes
    with pytest.raises(InputError, match=r"sum\(x\) <= 1.*The existing runs count"):
        doeframe.design(spec, rules=["sum(x) <= 1"])
