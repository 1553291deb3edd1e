"""Choice experiments as their users meet them. whole_specs/ checks drawn ones by enumeration."""

import pickle

import numpy as np
import pandas as pd
import pytest

import doeframe
from doeframe.core import InputError
from doeframe.report.page import render
from doeframe.scoring.choices import mixture
from whole_specs.drawn_choices import effects, information

FACTORS = {
    "brand": {"categories": ["a", "b", "c"]},
    "size": {"categories": ["S", "L"]},
    "price": {"levels": [1, 2, 3]},
}
WORTHS = {"brand": [-1, 0, 1], "price": -0.5}


def spec(model=(), worths=(), **keys):
    own = {"utility": "linear", "alternatives": 3, "parameters": WORTHS | dict(worths)}
    whole = {"factors": FACTORS, "model": own | dict(model), "runs": 6, "seed": 1} | keys
    return {key: value for key, value in whole.items() if value is not None}


def three_levels(attributes, alternatives, sets, scale):
    names = [f"a{number}" for number in range(attributes)]
    worths = dict.fromkeys(names, (-scale, 0, scale))
    return {
        "factors": {name: {"categories": ["p", "q", "r"]} for name in names},
        "model": {"utility": "linear", "alternatives": alternatives, "parameters": worths},
        "runs": sets,
        "seed": 0,
    }


def total_information(runs, coefficients=(-1, 0, 0, -0.5)):
    brands, sizes = runs["brand"].map("abc".index), runs["size"].map("SL".index)
    rows = np.column_stack([effects(brands, 3), effects(sizes, 2), runs["price"]])
    return sum(information(own, np.array(coefficients)) for own in rows.reshape(-1, 3, 4))


@pytest.fixture(scope="module")
def plain():
    return doeframe.design(spec())


@pytest.mark.parametrize(
    ("problem", "error", "least"),
    [
        ((3, 3, 9, 0), 0.1925, 0.1925),
        ((3, 3, 9, 1), 0.2784, 0.2765),
        ((4, 2, 15, 0), 0.1552, 0.1540),
        ((4, 2, 15, 1), 0.2230, 0.2215),
    ],
)
def test_huber_and_zwerinas_problems(problem, error, least):
    design = doeframe.design(three_levels(*problem))
    found = 1 / (problem[2] * design.value)
    assert found <= 1.003 * error
    assert found * design.efficiency_bound == pytest.approx(least, abs=1e-4)
    assert f"The D-error is {found:.4g}" in str(design)


def test_the_variances_are_those_of_the_logit(plain):
    total, judged = total_information(plain.runs), doeframe.evaluate(spec(), plain.sheet())
    assert judged.variance == pytest.approx(np.linalg.inv(total).diagonal())
    assert judged.value == pytest.approx(np.linalg.det(total / 6) ** 0.25)
    assert "D-error" in str(judged)
    assert str(pickle.loads(pickle.dumps(judged))) == str(judged)


def test_the_sheet_has_a_row_for_each_alternative(plain):
    sheet = plain.sheet()
    assert list(sheet) == ["run", "set", "alternative", *FACTORS, "response"]
    assert sheet["set"].astype(int).tolist() == np.repeat(np.arange(1, 7), 3).tolist()
    assert sheet["alternative"].astype(int).tolist() == [1, 2, 3] * 6
    assert not sheet.duplicated(["set", *FACTORS]).any()
    assert doeframe.design(spec()).runs.equals(plain.runs)


def test_only_differences_of_part_worths_matter(plain):
    for brand in ([4, 5, 6], {"a": -1, "c": 1}):
        shifted = doeframe.evaluate(spec(worths={"brand": brand}), plain)
        assert shifted.value == pytest.approx(plain.value)


def test_another_tools_table_is_read(plain):
    theirs = plain.runs.rename(columns={"set": "obsID", "alternative": "altID"})
    assert doeframe.evaluate(spec(), theirs.sample(frac=1, random_state=0)).value == pytest.approx(
        plain.value
    )
    bare = doeframe.evaluate(spec(), plain.runs[[*FACTORS]])
    assert bare.value == pytest.approx(plain.value)
    assert "taken 3 at a time" in " ".join(bare.notes)
    with pytest.raises(InputError, match="this set has 2 alternatives"):
        doeframe.evaluate(spec(), plain.runs.iloc[1:])


def test_a_table_may_have_a_row_for_each_set(plain, tmp_path):
    wide = doeframe.expand(spec(), plain).settings
    assert doeframe.evaluate(spec(), wide).value == pytest.approx(plain.value)
    wide.columns = [f"alt{name[-1]}.{name[:-2]}" for name in wide]
    wide.rename_axis("Choice situation").to_csv(tmp_path / "wide.csv")
    assert doeframe.evaluate(spec(), tmp_path / "wide.csv").value == pytest.approx(plain.value)
    assert len(doeframe.design(spec(runs=1, existing=str(tmp_path / "wide.csv"))).runs) == 21


def test_a_repeated_alternative_is_a_violation(plain):
    runs = plain.runs.copy()
    runs.loc[runs.index[1], [*FACTORS]] = runs.loc[runs.index[0], [*FACTORS]]
    assert "no set repeats an alternative" in doeframe.evaluate(spec(), runs).violations


def test_versions_are_balanced_and_cost_nothing():
    own = three_levels(3, 2, 12, 0)
    design = doeframe.design(own, blocks=[6, 6])
    assert design.value == pytest.approx(doeframe.design(own).value)
    for name in own["factors"]:
        assert (pd.crosstab(design.runs["block"], design.runs[name]) == 4).all(axis=None)


def test_a_rule_may_hold_in_each_version():
    design = doeframe.design(spec(blocks=[3, 3], rules=["each(price) == 3 per block"]))
    assert (pd.crosstab(design.runs["block"], design.runs["price"]) == 3).all(axis=None)


def test_sets_are_added_to_a_filled_in_sheet(plain):
    more = doeframe.design(spec(runs=2, existing=plain.sheet().assign(response=0)))
    assert more.runs["set"].astype(int).tolist() == np.repeat(np.arange(1, 9), 3).tolist()
    assert more.runs[[*FACTORS]][:18].equals(plain.runs[[*FACTORS]])
    assert more.value == pytest.approx(np.linalg.det(total_information(more.runs) / 8) ** 0.25)


def test_a_table_of_draws_may_name_its_columns_as_r_does(plain):
    draws = [{"brand.a": -1, "brand.c": 1, "price": price} for price in (-0.5, -0.2)]
    values = [
        np.linalg.det(total_information(plain.runs, (-1, 0, 0, price)) / 6) ** 0.25
        for price in (-0.5, -0.2)
    ]
    judged = doeframe.evaluate(spec({"parameters": draws}), plain)
    assert judged.value == pytest.approx(np.sqrt(np.prod(values)))


def test_a_continuous_price_gets_the_known_spacing():
    """With two alternatives and one slope, the best difference in utility is 2.399."""
    model = {"utility": "price", "alternatives": 2, "parameters": {"price": -1}}
    design = doeframe.design({"factors": {"price": {"range": [0, 10]}}, "model": model, "runs": 1})
    assert np.ptp(design.runs["price"]) == pytest.approx(2.4, abs=0.011)
    assert design.efficiency_bound > 0.9999


def test_approximate_weights_are_those_of_the_expanded_sets():
    design, sets = doeframe.design(spec(runs="approximate")), doeframe.expand(spec())
    assert sets.regressors.shape == (816, 2, 4)
    assert design.value == pytest.approx(doeframe.approximate(sets).value, rel=1e-5)
    assert design.weights[::3].sum() == pytest.approx(1)
    assert doeframe.evaluate(design.spec, design.sheet()).value == pytest.approx(design.value, 1e-4)


def test_sets_that_are_not_listed_are_annealed_and_bounded(monkeypatch):
    own = three_levels(3, 3, 9, 1) | {"constraints": ['not (a0 == "p" and a1 == "p")']}
    listed = doeframe.design(own)
    monkeypatch.setattr(mixture, "_MOST_SETS", 0)
    design = doeframe.design(own)
    assert design.value > 0.985 * listed.value
    assert 0.5 < design.efficiency_bound <= design.value / listed.value
    assert not ((design.runs["a0"] == "p") & (design.runs["a1"] == "p")).any()


def test_the_report_and_the_sizes_give_the_d_error(plain, tmp_path, cli):
    assert "The D-error is" in render(plain)
    cli("init", "choice", "-o", tmp_path / "choice.yaml")
    text = (tmp_path / "choice.yaml").read_text().replace("\nblocks:", "\n#")
    (tmp_path / "choice.yaml").write_text(text.replace("{normal: [-0.1, 0.03]}", "-0.1"))
    assert "D-error" in cli("design", tmp_path / "choice.yaml", "--runs", "3..4").out


@pytest.mark.parametrize(
    ("own", "words"),
    [
        (spec(runs=1), "1 set of 3 cannot estimate 4 terms; ask for 2"),
        (spec(runs=100_000), "may have 2,000 sets"),
        (spec(runs={"at_most": 9}), "cannot be combined with `at_most`"),
        (spec(whole_plots=[3, 3]), "cannot be combined with `whole_plots`"),
        (spec(search={"prove": True}), "cannot be combined with `prove`"),
        (spec({"alternatives": 19}), "18 allowed profiles cannot make a set of 19"),
        (spec({"alternatives": 1}), "model.alternatives"),
        (spec({"utility": "brand + price + I(2*price)"}), "is a multiple of price"),
        (spec(worths={"brand": [1, 2]}), "Give 3 part-worths"),
        (spec(worths={"colour": 1}), "Unknown term of the utility: 'colour'"),
        (spec(worths={"price": -50}), "choices are all but certain"),
        (spec(worths={"price": {"normal": [0, 1]}}, combine="worst"), "needs bounded priors"),
        (spec(rules=["each(size) == 1 per set"]), "that keeps to 'each"),
        (spec(rules=["sum(price) <= 5"]), "exists that keeps to 'sum"),
        (spec(rules=["gap(price) >= 1"]), "holds only `per set`"),
        (spec(constraints=['brand == "a"']), "brand is never b or c"),
        (spec(factors=FACTORS | {"Set": {"levels": [1, 2]}}), "needs the name 'Set'"),
        (spec() | {"model": {"rivals": [spec()["model"], "linear"]}}, "with `rivals`"),
    ],
    ids=lambda own: own if isinstance(own, str) else "",
)
def test_refusals(own, words):
    with pytest.raises(InputError, match=words):
        doeframe.design(own)


@pytest.mark.parametrize(
    "keys",
    [
        {"criterion": "A"},
        {"criterion": "E"},
        {"replicates": False, "rules": ["each(brand) == 1 per set"]},
    ],
    ids=str,
)
def test_annealing_comes_near_the_search_of_the_list(keys, monkeypatch):
    listed = doeframe.design(spec(**keys))
    monkeypatch.setattr(mixture, "_MOST_SETS", 0)
    design = doeframe.design(spec(**keys))
    assert design.value > (0.94 if keys.get("criterion") == "E" else 0.96) * listed.value
    assert design.efficiency_bound <= design.value / listed.value
    assert not doeframe.evaluate(spec(**keys), design).violations


def test_the_number_of_sets_is_chosen_and_stated():
    design = doeframe.design(spec(runs=None))
    assert len(design.runs) == 18
    assert "Chose 6 sets" in str(design)


def test_profiles_from_a_table_keep_their_other_columns():
    table = pd.DataFrame({"id": list("pqrst"), "brand": list("ababa"), "price": [1, 2, 3, 3, 2]})
    model = {"utility": "brand + price", "alternatives": 2}
    runs = doeframe.design({"candidates": table, "model": model, "runs": 3, "seed": 0}).runs
    assert len(runs.merge(table, on=list(table))) == 6


def test_a_loaded_design_has_its_report(plain):
    assert "6 choice sets" in render(doeframe.Design.from_dict(plain.to_dict()))


def test_a_limit_that_has_passed_still_gives_a_design():
    assert doeframe.design(three_levels(5, 3, 16, 1), time_limit=1e-3).efficiency_bound > 0


def test_new_versions_are_numbered_after_the_existing_ones():
    first = doeframe.design(spec(blocks=[3, 3]))
    more = doeframe.design(spec(runs=None, blocks=[2], existing=first.sheet()))
    assert more.runs["block"].tolist() == [1] * 9 + [2] * 9 + [3] * 6
    assert more.runs["set"].tolist() == np.repeat(np.arange(1, 9), 3).tolist()
    assert str(more).startswith("Design of 2 new choice sets in 1 block after 6 existing")
