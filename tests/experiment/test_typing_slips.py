"""Specs as people type them: a slip gives the clean result, a note, or an error that names it."""

import json
import re

import numpy as np
import pytest
import yaml

import doeframe
from doeframe.core import InputError
from doeframe.experiment import load_experiment
from doeframe.report.page import render

SQUARE = "factors:\n  a: {range: [0, 1]}\n  b: {range: [0, 1]}\nmodel: linear\n"
GRID = np.array([(a, b) for a in np.linspace(0, 1, 11) for b in np.linspace(0, 1, 11)])


def factor(description):
    return f"model: linear\nfactors:\n  x: {description}\n"


@pytest.mark.parametrize(
    ("constraints", "message"),
    [
        ("\n  -a + b <= 1", "read as a minus sign"),
        ("\n  -a <= 1\n  - b <= 1", "read as a minus sign"),
        ("\n  – a + b <= 1", "read as a minus sign"),
        (" |\n  - a + b <= 1", "read as a minus sign"),
        ("\n-a + b <= 1", "line 6: This is not an item of a list"),
        ("\n  - a <= 1\n  -b <= 1\nruns: 4", "line 7: This is not an item of a list"),
        ("\n  - a + b <= 1.5\n   - a >= 0.2", "'- a >= 0.2' would be joined.*indentation"),
        ("\n  - a + b <= 1.5\n\n      -a >= 0.2", "would be joined"),
        ("\n  - a <= 1 and b <= 1\n    - a + b\n      >= 0.2", "would be joined"),
        ("\n  a + b <= 1.5\n  a >= 0.2", "would be joined"),
        (" a + b <= 1.5\n  - a >= 0.2", "would be joined"),
        (" [a + b <= 1.5\n  -a >= -0.2]", "would be joined"),
        ("\n  - ! (a > 0.5 and b > 0.5)", "line 6.*write `not`"),
        ("\n  - !(a > 0.5)", "write `not`"),
        ("\n  - !a > 0.5", "write `not`"),
        (" [! a > 0.5]", "write `not`"),
        (" ! a > 0.5", "write `not`"),
        (" [a <= 0,5]", "decimal point"),
        (" [a <= 0,5*b]", "decimal point"),
        ("\n  - a <= 0,5", "decimal point"),
        ("\n  - max(a, 0,5) <= 1", "one number or two"),
        ("\n  - a => 0.5", "write >="),
        ("\n  - if a > 0.5 then b < 0.5", r"not \(A\) or B"),
        ("\n  - a <= 50%", "Leave the unit out"),
        ("\n  - a <= 0.5, b <= 0.5", "Join conditions with `and`"),
    ],
)
def test_a_slip_in_the_constraints_is_named(load, constraints, message):
    with pytest.raises(InputError, match=message):
        load(f"{SQUARE}constraints:{constraints}\n")


@pytest.mark.parametrize(
    ("constraints", "clean"),
    [
        (" -a + b <= 0.5", "b - a <= 0.5"),
        ("\n  '-a + b <= 0.5'", "b - a <= 0.5"),
        ("\n  - -a + b <= 0.5", "b - a <= 0.5"),
        ("\n  - b\n    - a <= 0.5", "b - a <= 0.5"),
        ("\n  - b <= 1.5\n    - a", "a + b <= 1.5"),
        ("\n  - a < 0.5\n    or b < 0.5", "a < 0.5 or b < 0.5"),
        ("\n  - a < 0.5 or\n    -b > -0.5", "a < 0.5 or b < 0.5"),
        ("\n  - >-\n    a < 0.5 or\n    b < 0.5", "a < 0.5 or b < 0.5"),
        ("\n  - a < 1 and b\n    - a <= 0.5", "a < 1 and b - a <= 0.5"),
        ("\n  - 0.5 <= a\n    + b <= 1", "0.5 <= a + b <= 1"),
        (" [a<=1,2*b<=1]", "b <= 0.5"),
        ("\n  - a > 0.1 AND b < 0.9 Or a = 0", "a > 0.1 and b < 0.9 or a == 0"),
        ("\n  - NOT (a > 0.5) AND b NOT IN [0,1]", "a <= 0.5 and b != 0 and b != 1"),
        ("\n  - a =< 0.5 and b <> 1", "a <= 0.5 and b != 1"),
        ("\n  - “a + b <= 1”", "a + b <= 1"),
        ("\n  - !!str a + b <= 1", "a + b <= 1"),
        ("\n  - '!(a > 0.5)'", "a <= 0.5"),
    ],
)
def test_sound_constraints_keep_their_meaning(load, constraints, clean):
    allowed = load(f"{SQUARE}constraints:{constraints}\n").feasible(GRID)
    assert np.array_equal(allowed, load(SQUARE, constraints=[clean]).feasible(GRID))


def test_long_constraints_load_as_a_yaml_library_folds_them(load):
    constraints = [" - ".join(["a" + "*1" * n, *["0.001*b"] * 20]) + " <= 0.5" for n in range(6)]
    read = load(SQUARE + yaml.dump({"constraints": constraints})).constraints
    assert [constraint.text for constraint in read] == constraints


def test_a_factor_may_be_named_like_a_keyword():
    factors = {name: {"range": [0, 1]} for name in ("In", "OR", "NOT")}
    spec = {"factors": factors, "model": "linear", "constraints": "not In > OR OR NOT > 0.5"}
    points = np.array([[0, 1, 0], [1, 0, 1], [1, 0, 0.0]])
    assert load_experiment(spec).feasible(points).tolist() == [True, True, False]


def test_a_formula_may_break_before_a_minus_sign(load):
    assert load(SQUARE.replace("linear", "\n  -1 + a*b\n  - a:b")).terms == ("a", "b")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (factor("{categories: [1,4-dioxane, THF]}"), "1,4-dioxane could be one item or two"),
        (factor("{categories: [0,5 M, 1 M]}"), "0,5 M could be one item or two"),
        (factor("\n    categories:\n    - A\n     - B"), "'- B' would be joined to 'A'"),
        (factor("\n    categories:\n      -A\n      -B"), "not an item of a list"),
        (factor("{range: [0, 20], step: 2,5}"), "2,5 ends the value.*decimal point"),
        (factor("\n    range: [0, 20]\n    step: 2,5"), "decimal point"),
        (factor("{range: [0, 1e151]}"), r"below 1e\+150.*too large"),
        (factor("{range: [150-200]}"), "commas between numbers"),
        (factor("{levels: [1 2 3]}"), "commas between numbers"),
        (factor("{range: [150 °C, 200 °C]}"), "Leave the unit out"),
        (SQUARE + "runs: 1,000", "thousands mark"),
        (SQUARE.replace("linear", "\n  terms:\n  - a\n   - b"), "would be joined"),
        (SQUARE.replace("linear", "{terms: [1, a^0,5, b]}"), "one number or two"),
        (SQUARE.replace("linear", "{mean: k*a, parameters: {k: 0,5}}"), "decimal point"),
        (SQUARE.replace("b:", "A:") + "constraints: [c < 1]", "Choose from a or A"),
    ],
)
def test_other_slips_are_named(load, text, message):
    with pytest.raises(InputError, match=message):
        load(text)


@pytest.mark.parametrize(
    ("typed", "categories", "note"),
    [
        ("[“A”, “B”]", ("A", "B"), "curly quotes"),
        ("[„1,4-dioxane“, ‘a, b’]", ("1,4-dioxane", "a, b"), "curly quotes"),
        ("[N,N-DMF, THF]", ("N", "N-DMF", "THF"), "N,N-DMF separates two categories"),
        ("[1,4-dioxane,THF]", ("1", "4-dioxane", "THF"), "1,4-dioxane separates"),
        ("[A; B, C]", ("A; B", "C"), "'A; B' is read as one category"),
        ("[A B]", ("A B",), "'A B' is read as one category"),
        ("[A,B,C]", ("A", "B", "C"), None),
        ("[1,2,3]", ("1", "2", "3"), None),
        ("['1,4-dioxane', '“B”', d’Or, Co, CO]", ("1,4-dioxane", "“B”", "d’Or", "Co", "CO"), None),
    ],
)
def test_categories_that_may_be_misread_get_a_note(load, typed, categories, note):
    experiment = load(f"{SQUARE.replace('model: linear', f'  g: {{categories: {typed}}}')}model: a")
    assert experiment.factors[2].categories == categories
    assert [note in text for text in experiment.notes] == ([True] if note else [])


@pytest.mark.parametrize(
    ("first", "second", "is_noted"),
    [
        ("Water", "water", True),
        ("n hexane", "n-hexane", True),
        ("Lot 1", "lot1", True),
        ("ether", "éther", True),
        ("A+", "A-", False),
        ("1-2 h", "12 h", False),
    ],
)
def test_a_tables_lookalike_categories_get_a_note(first, second, is_noted):
    spec = {"candidates": {"x": [1, 2, 3, 1], "g": [first, second] * 2}, "model": "linear"}
    result = doeframe.design(spec, runs="approximate")
    for notes in (result.notes, doeframe.evaluate(spec, result).notes):
        assert any(f"{first!r} and {second!r} count as" in note for note in notes) == is_noted


def test_results_show_the_constraints_as_they_were_read(tmp_path):
    path = tmp_path / "spec.yaml"
    path.write_text(SQUARE + "constraints:\n  - b\n    - a <= 0.5\nruns: approximate")
    result = doeframe.design(path)
    judged = doeframe.evaluate(path, result)
    for shown in (result, judged, doeframe.evaluate(path, [result, result.runs])):
        assert "Constraints\n  b - a <= 0.5\n" in repr(shown)
        assert '"constraints": ["b - a <= 0.5"]' in json.dumps(shown.to_dict())
    assert "b - a &lt;= 0.5" in result._repr_html_()
    assert "b - a &lt;= 0.5" in render(judged)


def test_the_page_lists_a_mixtures_total_among_the_constraints():
    spec = {"mixture": {"components": ["a", "b"], "total": 7}, "model": "linear", "runs": 2}
    assert re.search(r"<h3>Constraints</h3>\s*<ul>\s*<li>[^<]*7", render(doeframe.design(spec)))
