import json
import pickle

import numpy as np
import pandas as pd
import pytest
import scipy.stats

import doeframe
from sets import grid

UNIT = {"range": [-1, 1]}
CORNERS = grid(2, 3)


def cube(model, names="abc", **keys):
    return {"factors": dict.fromkeys(names, UNIT), "model": model, "seed": 1, **keys}


def frame(points, **columns):
    points = np.reshape(points, (len(points), -1))
    return pd.DataFrame(points, columns=list("abcd")[: points.shape[1]]).assign(**columns)


def by_term(result, field):
    return dict(zip(result.terms, getattr(result, field), strict=True))


def t_power(shift, freedom, alpha=0.05):
    critical = scipy.stats.t.isf(alpha / 2, freedom)
    return scipy.stats.nct.sf(critical, freedom, shift) + scipy.stats.nct.sf(
        critical, freedom, -shift
    )


@pytest.fixture(scope="module")
def box_behnken():
    points = grid(3, 3)
    return frame(np.vstack([points[np.abs(points).sum(axis=1) == 2], np.zeros((3, 3))]))


def test_box_behnken_figures(box_behnken):
    result = doeframe.evaluate(cube("quadratic"), box_behnken)
    conventional = result.d_efficiency, result.a_efficiency, result.g_efficiency
    assert conventional == pytest.approx((36.6429, 29.3578, 47.7612), abs=1e-4)
    assert (result.average_variance, result.max_variance) == pytest.approx(
        (0.384722, 1.395833), abs=1e-6
    )
    assert result.efficiency_bound == pytest.approx(0.7723, abs=5e-5)
    terms = result.to_frame()
    assert list(terms.loc["a"]) == pytest.approx([1 / 8, 1, t_power(8**0.5, 5)])
    assert list(terms.loc["a^2"]) == pytest.approx([13 / 48, 91 / 90, t_power((48 / 13) ** 0.5, 5)])
    assert result.least_power == pytest.approx(terms.loc["a^2", "power"])
    assert not result.violations
    assert not result.confounded


def test_power_follows_its_assumptions(box_behnken):
    result = doeframe.evaluate(cube("quadratic"), box_behnken, effect_size=3, alpha=0.01)
    assert by_term(result, "power")["b"] == pytest.approx(t_power(1.5 * 8**0.5, 5, 0.01))
    assert "1% level finds an effect of 3" in repr(result)
    assert doeframe.evaluate(cube("linear"), box_behnken, effect_size=1e9).least_power == 1


def test_vif_is_that_of_regression():
    points = np.random.default_rng(0).uniform(-0.2, 1, (9, 3))
    result = doeframe.evaluate(cube("linear"), frame(points))
    assert result.vif[1:] == pytest.approx(np.linalg.inv(np.corrcoef(points.T)).diagonal())
    assert np.isnan(result.vif[0])


def test_units_change_no_power():
    runs, model = frame([0, 0, 0.4, 1, 1]), {"terms": ["1", "a"]}
    coded = doeframe.evaluate({"factors": {"a": {"range": [0, 1]}}, "model": "linear"}, runs)
    real = doeframe.evaluate(
        {"factors": {"a": {"range": [5, 1005]}}, "model": model}, 5 + 1000 * runs
    )
    assert real.power[1] == pytest.approx(coded.power[1])


def test_power_of_a_logistic_model_is_at_its_parameters():
    model = {"predictor": "b0 + b1*a", "parameters": {"b0": 0, "b1": 0.8}, "family": "binomial"}
    result = doeframe.evaluate(cube(model, "a"), frame([-1, 1] * 20))
    chance = 1 / (1 + np.exp(-0.8))
    shift = 0.8 * np.sqrt(40 * chance * (1 - chance))
    expected = scipy.stats.norm.cdf([shift - 1.959964, -shift - 1.959964]).sum()
    assert result.power == pytest.approx([0.05, expected], abs=1e-6)


def test_power_of_a_factor_with_categories():
    spec = {"factors": {"a": {"categories": ["x", "y", "z"]}}, "model": "linear"}
    result = doeframe.evaluate(spec, frame(list("xxxyyyyzzzzzz")))
    shift = 4 / (1 / 3 + 1 / 4)
    expected = scipy.stats.ncf.sf(scipy.stats.f.isf(0.05, 2, 10), 2, 10, shift)
    assert result.category_power == {"a": pytest.approx(expected)}


def test_aliasing_of_a_half_fraction():
    result = doeframe.evaluate(cube("linear"), frame(CORNERS[CORNERS.prod(axis=1) < 0]))
    aliases = pd.DataFrame(result.aliasing, result.terms, result.omitted_terms)
    assert aliases.loc["a"][lambda row: row != 0].to_dict() == {"b:c": -1}
    assert aliases.loc["1", "a^2"] == 1
    assert np.isnan(result.power).all()
    for words in ("-b:c", "pass in full for a, b or c", "no term can be tested"):
        assert words in repr(result)


def test_singular_runs_are_reported():
    result = doeframe.evaluate(cube("quadratic"), frame(np.vstack([CORNERS, np.zeros((3, 3))])))
    assert (result.value, result.efficiency_bound, result.d_efficiency, result.rank) == (0, 0, 0, 8)
    assert result.confounded == {"b^2": ("a^2",), "c^2": ("a^2",)}
    assert by_term(result, "variance")["a:b"] == pytest.approx(1 / 8)
    assert by_term(result, "variance")["a^2"] == result.max_variance == np.inf
    assert by_term(result, "power")["a"] == pytest.approx(t_power(8**0.5, 3))
    assert "b^2 is confounded with a^2" in repr(result)
    assert json.loads(json.dumps(result.to_dict(), allow_nan=False))["max_variance"] is None


def test_too_few_runs_are_counted():
    assert "add 9 or more" in repr(doeframe.evaluate(cube("quadratic"), frame([[1, 0, 1]])))


def test_a_rounded_zero_estimates_nothing():
    result = doeframe.evaluate(cube({"terms": ["1", "sin(pi*a)"]}, "a"), frame([-1, 0, 1, 1]))
    assert result.value == 0
    assert list(result.confounded.values()) == [()]


def test_runs_too_close_to_tell_apart_are_singular():
    result = doeframe.evaluate(cube("linear", "a"), frame([0.5, 0.5 + 1e-9]))
    assert (result.value, result.confounded) == (0, {"a": ("1",)})


def test_singular_runs_can_be_optimal_for_one_term():
    criterion = {"name": "c", "terms": ["a"]}
    result = doeframe.evaluate(cube("quadratic", "a"), frame([-1, 1]), criterion=criterion)
    assert result.efficiency_bound == pytest.approx(1, abs=1e-6)
    assert result.confounded == {"a^2": ("1",)}


def test_broken_rules_name_the_tables_own_runs():
    spec = cube("linear", "ab", constraints=["a + b <= 1"], replicates=False)
    runs = frame([[-1, -1], [1, 1], [-1, 1.5], [1, -1], [1, -1]], Run=[5, 4, 3, 2, 1])
    result = doeframe.evaluate(spec, runs)
    assert sorted(result.violations.values()) == [(1,), (3,), (4,)]
    assert "Run 4 breaks the rule: a + b <= 1" in repr(result)


def test_runs_outside_the_region_are_not_called_optimal():
    result = doeframe.evaluate(cube("linear", "a"), frame([-2, 2]))
    assert result.value == pytest.approx(2)
    assert result.efficiency_bound <= 1
    assert "optimal" not in repr(result)


def test_the_bound_covers_settings_between_the_candidates():
    spec = cube("a + a^2 + a^3", "a")
    best = doeframe.evaluate(spec, frame([-1, -(0.2**0.5), 0.2**0.5, 1]))
    even = doeframe.evaluate(spec, frame([-1, -0.5, 0.5, 1]))
    assert best.efficiency_bound == pytest.approx(1, abs=1e-5)
    assert even.efficiency_bound == pytest.approx(even.value / best.value, abs=1e-5)


def test_runs_that_a_table_of_candidates_lacks():
    spec = {"candidates": frame([0, 1, 3]), "model": "linear"}
    assert list(doeframe.evaluate(spec, frame([0, 2, 3])).violations.values())[-1] == (2,)


def test_fixed_blocks_take_their_degrees_of_freedom():
    runs = frame(CORNERS, Block=np.where(CORNERS.prod(axis=1) > 0, "Mon", "Tue"))
    result = doeframe.evaluate(cube("linear", blocks=[4, 4]), runs)
    assert (result.value, result.efficiency_bound) == pytest.approx((1, 1), abs=1e-5)
    assert result.power == pytest.approx([t_power(8**0.5, 3)] * 3)


def test_blocks_in_the_tables_order_can_confound_a_term():
    result = doeframe.evaluate(cube("linear", blocks=[4, 4]), frame(CORNERS))
    assert result.confounded == {"a": ("the blocks",)}
    assert "taken in order" in result.notes[0]


def test_whole_plot_terms_are_tested_between_the_plots():
    factors = {"a": UNIT | {"hard_to_change": True}, "b": UNIT}
    spec = {"factors": factors, "model": "a*b", "whole_plots": [4] * 4, "variance_ratio": 2}
    runs = frame([[a, b] for a in (-1, 1) * 2 for b in (-1, 1) * 2])
    runs["Whole Plots"] = np.repeat(range(4), 4)
    result = doeframe.evaluate(spec, runs.sample(frac=1, random_state=0))
    assert by_term(result, "degrees_of_freedom") == {"1": 2, "a": 2, "b": 10, "a:b": 10}
    assert result.variance == pytest.approx(np.array([9, 9, 1, 1]) / 16)
    assert result.power[1:3] == pytest.approx([t_power(4 / 3, 2), t_power(4, 10)])
    runs.loc[1, "a"] = 1
    assert list(doeframe.evaluate(spec, runs).violations.values()) == [(2,)]


@pytest.mark.parametrize("column", ["block", "Rep.."])
def test_a_column_that_might_have_counted_is_mentioned(column):
    result = doeframe.evaluate(cube("linear"), frame(CORNERS, **{column: [1, 2] * 4}))
    assert f"{column!r} is not counted" in result.notes[0]


def test_weights():
    shares = np.array([0.09619, 0.08016, 0.14579])[np.abs(grid(3, 2)).sum(axis=1).astype(int)]
    result = doeframe.evaluate(cube("quadratic", "ab"), frame(grid(3, 2), weight=shares))
    assert result.value == pytest.approx(0.4745938, abs=1e-6)
    assert result.g_efficiency == pytest.approx(100, abs=0.01)
    assert np.isnan(result.power).all()


@pytest.mark.parametrize("weight", [[71.5, 80, 64], [None] * 3, ["light", "heavy", "light"]])
def test_a_response_called_weight_weights_nothing(weight):
    result = doeframe.evaluate(cube("linear", "a"), frame([-1, 0, 1], weight=weight))
    assert result.value == pytest.approx((2 / 3) ** 0.5)


def test_existing_runs_count_once_wherever_they_stand():
    spec = cube("quadratic", "a", existing=frame([3, 0.3]), runs=3)
    tables = [frame([3, 0.3, -1, 0, 1]), frame([-1, 0.3, 0, 3, 1]), frame([-1, 0, 1])]
    first, *others = doeframe.evaluate(spec, tables)
    for other in others:
        assert (other.value, other.efficiency_bound) == pytest.approx(
            (first.value, first.efficiency_bound)
        )
        assert (other.run_count, other.violations) == (5, {})
    assert "as an addition" in others[1].notes[0]
    assert "existing runs do not keep to" in first.notes[0]


def test_coded_settings(box_behnken):
    spec = {"factors": {name: {"range": [0.1, 70]} for name in "abc"}, "model": "quadratic"}
    assert "--coded" in doeframe.evaluate(spec, box_behnken).notes[0]
    result = doeframe.evaluate(spec, box_behnken, coded=True)
    assert result.d_efficiency == pytest.approx(36.6429, abs=1e-4)
    assert not result.violations


HARD = {"a": UNIT | {"hard_to_change": True}, "b": UNIT}


@pytest.mark.parametrize(
    "keys",
    [
        {"runs": 7, "criterion": "I", "constraints": ["a + b <= 1"]},
        {"runs": "approximate", "criterion": "A"},
        {"blocks": [4, 5]},
        {"blocks": [4, 4], "variance_ratio": 3, "existing": frame([[0, 0.5], [1, 1]])},
        {"factors": HARD, "whole_plots": [3] * 4},
        {
            "mixture": {"components": ["a", "b", "c"]},
            "factors": {"a": {"range": [0.1, 1]}},
            "runs": 7,
        },
    ],
)
def test_design_and_evaluate_agree(keys):
    spec = cube("quadratic", "ab") | keys
    design = doeframe.design(spec)
    for result in doeframe.evaluate(spec, [design, design.sheet()]):
        assert result.value == pytest.approx(design.value, rel=1e-9)
        assert result.efficiency_bound == pytest.approx(design.efficiency_bound, rel=1e-5)
        assert not result.violations


def test_rows_and_columns_are_one_table():
    columns = {"a": [-1, 0, 1]}
    rows = [{"a": setting} for setting in columns["a"]]
    for runs in (columns, rows):
        assert doeframe.evaluate(cube("linear", "a"), runs).run_count == 3


def test_comparison_ranks_within_the_spec():
    tables = {"wide": frame([-2, 2]), "ends": frame([-1, 1]), "even": frame([-1, 0, 1])}
    result = doeframe.evaluate(cube("linear", "a"), tables)
    assert [design.name for design in result] == list(tables)
    assert "ends is best within the spec. wide is better" in repr(result)
    tables = {"wide": tables["wide"], "singular": frame([1, 1])}
    assert "wide is best, but outside" in repr(doeframe.evaluate(cube("linear", "a"), tables))
    assert repr(pickle.loads(pickle.dumps(result))) == repr(result)


@pytest.mark.parametrize(
    ("keys", "runs", "options", "message"),
    [
        ({}, pd.DataFrame({"x": [1]}), {}, "column 'a'"),
        ({}, frame([1, np.nan]), {}, "row 1.*missing"),
        ({}, pd.DataFrame({"a": []}), {}, "no rows"),
        ({}, frame([1, 1e150]), {}, "row 1.*too far outside"),
        ({}, frame([-2]), {"model": "log(a + 2)"}, "In the data frame: .*undefined"),
        ({}, frame([1]), {"alpha": 5}, "alpha must be below 1"),
        ({}, frame([1]), {"effect_size": 0}, "effect_size"),
        ({}, frame([1, -1], weight=[1.5, -0.5]), {}, "row 1.*weights must be"),
        ({"blocks": [2, 2]}, frame([1, -1, 0]), {}, "Add a column 'block'"),
        ({"blocks": [2, 2]}, frame([1, -1], block=[1, None]), {}, "needs its group"),
        ({"blocks": [2, 2]}, frame([1, -1], weight=0.5), {}, "has weights"),
    ],
)
def test_bad_input(keys, runs, options, message):
    with pytest.raises(doeframe.DoeframeError, match=message):
        doeframe.evaluate(cube("linear", "a", **keys), runs, **options)
