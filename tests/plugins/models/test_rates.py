"""Differential equations, against closed forms, matrix exponentials and tight integrations."""

import pickle
from concurrent.futures import ThreadPoolExecutor
from itertools import pairwise

import numpy as np
import pandas as pd
import pytest
from scipy.integrate import solve_ivp
from scipy.linalg import expm

import doeframe
from doeframe.core import Factor, InputError, SingularError
from doeframe.core.runtime import clock
from doeframe.experiment import load_experiment, table_model
from doeframe_plugins.models import sensitivities, trajectories

CHAIN = {
    "rates": {"A": "-a*A", "B": "a*A - b*B"},
    "initial": {"A": 1},
    "time": "t",
    "mean": "c*B",
    "parameters": {"a": 4.29, "b": 0.0589, "c": 21.8},
}
CLOSED = {"mean": "c*a/(a - b)*(exp(-b*t) - exp(-a*t))", "parameters": CHAIN["parameters"]}
FACTORS = [Factor("t", 0, 30), Factor("x", 1, 3)]
SETTINGS = np.random.default_rng(0).uniform([0, 1], [30, 3], (60, 2))


def one_state(rate, initial=0, mean="A", **parameters):
    rest = {"initial": {"A": initial}, "time": "t", "mean": mean, "parameters": parameters}
    return {"rates": {"A": rate}, **rest}


def spec(model, **keys):
    factors = {"t": {"range": [0, 30]}} | keys.pop("factors", {})
    return {"factors": factors, "model": model, "seed": 0, **keys}


def assert_close(found, expected, share=1e-8):
    assert (np.abs(found - expected) <= share * np.abs(expected).max(axis=0)).all()


def differences(function, values, step=1e-5):
    values = np.array(list(values), dtype=float)
    moves = np.diag(step * values)
    return np.column_stack(
        [(function(*values + move) - function(*values - move)) / (2 * move.sum()) for move in moves]
    )


@pytest.fixture
def solves(monkeypatch):
    """The number of settings in each accurate integration."""
    sizes, solve = [], sensitivities.System.solve

    def counting(self, settings, kept, rtol, atol):
        sizes.extend([len(settings)] * (rtol == trajectories._RTOL))
        return solve(self, settings, kept, rtol, atol)

    trajectories._cache.clear()
    monkeypatch.setattr(sensitivities.System, "solve", counting)
    return sizes


def test_the_chain_has_the_closed_forms_design_from_one_integration(solves):
    design = doeframe.design(spec(CHAIN, runs=3))
    assert sorted(design.runs["t"]) == pytest.approx([0.229, 1.39, 18.40], rel=3e-3)
    assert design.value == pytest.approx(doeframe.evaluate(spec(CLOSED), design.runs).value)
    assert solves == [1]


INFUSED = "(1 - exp(-k*min(t, {0})))*exp(-k*max(t - {0}, 0))/k"


@pytest.mark.parametrize(
    ("model", "closed"),
    [
        (CHAIN, CLOSED["mean"]),
        (one_state("-k*x*A", "d*x", k=0.2, d=1e-12), "d*x*exp(-k*x*t)"),
        (one_state("-k*A", "d", k=1e-9, d=1e15), "d*exp(-k*t)"),
        (one_state("r*A*(1 - A/K)", 1, r=0.9, K=1e9), "K/(1 + (K - 1)*exp(-r*t))"),
        (one_state("-k*A", "d", "log(A)", k=1, d=3), "log(d) - k*t"),
        (one_state("-k*x*A^n", 1, k=0.3, n=2), "(1 + (n - 1)*k*x*t)^(1/(1 - n))"),
        (one_state("-k*sqrt(A)", "d", k=0.2, d=4), "max(sqrt(d) - k*t/2, 0)^2"),
        (one_state("k*t^n", k=1, n=0.5), "k*t^(n + 1)/(n + 1)"),
        (one_state("k", 0, "A^h/(9^h + A^h)", k=1, h=1.5), "(k*t)^h/(9^h + (k*t)^h)"),
        (one_state("r*(t < x) - k*A", r=5, k=0.2), "r*" + INFUSED.format("x")),
        (one_state("r*(t < 9/r) - k*A", r=5, k=0.2), "r*" + INFUSED.format("9/r")),
        (one_state("-k*A*(t > lag*x)", 1, k=0.2, lag=2), "exp(-k*max(t - lag*x, 0))"),
        (one_state("-k*A*(t >= lag)", 1, k=0.2, lag=0), "exp(-k*(t - lag))"),
        (one_state("r*(t < 2) + s*(t > g)", r=1, s=3, g=2), "r*min(t, 2) + s*max(t - g, 0)"),
        (one_state("(t < a) + t*(t > b)", a=2, b=2), "min(t, a) + (max(t, b)^2 - b^2)/2"),
        (one_state("k*(exp(-t) < 0.5*k)", k=0.5), "k*max(t + log(0.5*k), 0)"),
        (one_state("k*max(t - g, 0)^n", k=1, g=3, n=2), "k*max(t - g, 1e-99)^(n + 1)/(n + 1)"),
        (one_state("k*max(0, 1 - abs(t - 17)/0.001)", k=1), "0.001*k*(t > 17)"),
        (one_state("k*exp(-((t - 17)/0.001)^2)", k=1), "0.001*sqrt(pi)*k*(t > 17)"),
        (one_state("k*(sin(pi*t/9) > 0)", k=1), "k*(min(t, 9) + max(min(t, 27) - 18, 0))"),
    ],
    ids=lambda own: own["rates"]["A"] if isinstance(own, dict) else "",
)
def test_sensitivities_are_the_closed_forms(model, closed):
    exact = table_model({"mean": closed, "parameters": model["parameters"]}, FACTORS)
    assert_close(table_model(model, FACTORS)(SETTINGS), exact(SETTINGS), 2e-8)


def test_no_repeated_infusion_is_stepped_over():
    def concentration(cl, q, v1, v2, period):
        rates = np.array([[-(cl + q) / v1, q / v2, 1000], [q / v1, -q / v2, 0], [0, 0, 0]])
        state = np.array([0, 0, 1.0])
        for start in period * np.arange(5):
            state = expm(0.1 * rates) @ state
            state = expm((min(start + period, 139) - start - 0.1) * rates * [1, 1, 0]) @ state
        return state[:1] / v1

    values = {"CL": 0.2, "Q": 0.5, "V1": 3, "V2": 2.5, "period": 28}
    dosing = "1000*(t - period*floor(t/period) < 0.1)"
    model = {
        "rates": {"A": f"{dosing} - (CL + Q)*A/V1 + Q*P/V2", "P": "Q*A/V1 - Q*P/V2"},
        "time": "t",
        "mean": "one*A/V1",
        "parameters": values | {"one": 1},
    }
    rows = table_model(model, [Factor("t", 0, 140)])(np.array([[139.0], [140.0]]))
    assert rows[1, -1] == pytest.approx(9.74, abs=0.005)
    assert_close(rows[:1, :-1], differences(concentration, values.values()), 1e-6)


def test_a_stiff_system():
    times = np.geomspace(1e-3, 100, 6)

    def robertson(k1, k2, k3):
        def rates(_, y):
            first, second = k1 * y[0] - k3 * y[1] * y[2], k2 * y[1] ** 2
            return [-first, first - second, second]

        return solve_ivp(rates, (0, 100), [1, 0, 0], "LSODA", times, rtol=1e-12, atol=1e-18).y[1]

    values = {"k1": 0.04, "k2": 3e7, "k3": 1e4}
    rates = {"A": "k3*B*C - k1*A", "B": "k1*A - k3*B*C - k2*B^2", "C": "k2*B^2"}
    model = table_model(
        CHAIN | {"rates": rates, "mean": "B", "parameters": values}, [Factor("t", 0, 100)]
    )
    assert_close(model(times[:, None]), differences(robertson, values.values(), 1e-4), 1e-5)


def test_a_list_of_times_with_two_responses():
    responses = {"first": {"mean": "A", "sd": "0.1*A"}, "second": {"mean": "c*B", "sd": 2}}
    model = CHAIN | {"time": [0.5, 4], "mean": None, "responses": responses, "initial": {"A": "x"}}
    own = {"factors": {"x": {"range": [1, 3]}}, "model": model, "runs": 1}
    rows = doeframe.expand(own, pd.DataFrame({"x": [2.0]})).regressors[0]
    assert_close(rows[::2], np.array([[-5.0, 0, 0], [-40, 0, 0]]), 1e-7)
    assert_close(rows[1::2], table_model(CLOSED, FACTORS[:1])(np.array([[0.5], [4]])))
    sheet = doeframe.design(own).sheet()
    assert list(sheet)[-4:] == ["first_at_0.5", "second_at_0.5", "first_at_4", "second_at_4"]
    assert sheet["x"].tolist() == [3]


def test_answers_do_not_depend_on_earlier_calls_threads_or_the_cache(monkeypatch, solves):
    model = table_model(one_state("-k*x*A", 1, k=0.2), FACTORS)
    parts = np.array_split(SETTINGS, 6)
    first = [model(part) for part in parts]
    monkeypatch.setattr(trajectories, "_CACHED_ELEMENTS", 1)
    trajectories._cache.clear()
    with ThreadPoolExecutor(3) as pool:
        again = list(pool.map(pickle.loads(pickle.dumps(model)), parts[::-1]))[::-1]
    assert np.array_equal(first, again)
    assert (len(trajectories._cache), solves) == (1, [10] * 12)


def test_a_batch_that_is_too_large_is_split(monkeypatch, solves):
    model = table_model(one_state("-k*x*A", 1, k=0.2), FACTORS)
    monkeypatch.setattr(sensitivities, "_MOST_ELEMENTS", 5000)
    t, x = SETTINGS.T
    assert_close(model(SETTINGS)[:, 0], -x * t * np.exp(-0.2 * x * t))
    assert len(solves) > 2


def test_runs_beyond_the_range_are_integrated_too():
    runs = pd.DataFrame({"t": [0.2, 2, 100]})
    values = [doeframe.evaluate(spec(model), runs).value for model in (CHAIN, CLOSED)]
    assert values[0] == pytest.approx(values[1])
    with pytest.raises(InputError, match="before 0 at t = -1"):
        doeframe.evaluate(spec(CHAIN), pd.DataFrame({"t": [-1, 2, 9]}))


def test_a_table_of_draws_is_one_system(tmp_path, solves):
    draws = np.random.default_rng(0).lognormal(0, 0.3, (40, 3)) * [4, 0.06, 20]
    pd.DataFrame(draws, columns=list("abc")).assign(chain=1).to_csv(tmp_path / "d.csv", index=False)
    given = {"parameters": str(tmp_path / "d.csv")}
    design = doeframe.design(spec(CHAIN | given, runs=3))
    assert design.value == pytest.approx(doeframe.design(spec(CLOSED | given, runs=3)).value, 1e-4)
    assert solves.count(40) == 1
    assert len(solves) < 30


def test_a_rule_keeps_the_times_apart():
    designs = [doeframe.design(spec(m, runs=6, rules=["gap(t) >= 0.5"])) for m in (CHAIN, CLOSED)]
    assert all(b - a >= 0.5 - 1e-9 for a, b in pairwise(sorted(designs[0].runs["t"])))
    assert designs[0].value == pytest.approx(designs[1].value, rel=1e-3)


def test_factors_are_found_in_a_table_of_candidates():
    table = {"hour": [0.5, 1, 8, 20], "dose": [1, 2, 2, 1], "A": list("wxyz")}
    model = CHAIN | {"time": "hour", "initial": {"A": "dose"}}
    factors = load_experiment({"candidates": table, "model": model}).factors
    assert {factor.name for factor in factors} == {"hour", "dose"}


@pytest.mark.parametrize(
    ("model", "words"),
    [
        (one_state("-a*b*A", 1, a=1, b=0.2), "b is a multiple of a"),
        (one_state("-v*A/(K + A)", "d", "A/V", v=1, K=2, d=9, V=3), "V is a combination of v, K"),
        (CHAIN | {"rates": {"A": "-a*A - b*A", "B": "a*A - b*B"}, "mean": "c*(A + B)"}, "a is alw"),
        (one_state("-a*A", 1, a=1, b=2), "b is always zero"),
    ],
)
def test_parameters_that_cannot_be_separated_are_named(model, words):
    with pytest.raises(SingularError, match=words):
        load_experiment(spec(model))


def test_candidates_that_differ_only_by_noise_are_deficient():
    factors = {"t": {"levels": [1, 5]}, "x": {"range": [1, 3]}}
    with pytest.raises(SingularError, match="t is only ever 1 or 5"):
        doeframe.design(spec(CHAIN | {"initial": {"A": "x"}}, factors=factors, runs=4))


@pytest.mark.parametrize(
    ("model", "words"),
    [
        (one_state("-k*(A > 0.5)", 1, k=1), "cannot be located. They depend on a state"),
        (one_state("k*(sin(t) + cos(3*t) > 1.9)", k=1), "cannot be located. Compare the time"),
        (one_state("k*(t == 3)", k=1), "An instant delivers nothing"),
        (one_state("k*(t*1e9 - floor(t*1e9) < 0.5)", k=1), "more than 2,000 times"),
        (one_state("k*A^2", "x - 1", k=0.02), r"at x = (3|2\.\d+), k = 0.02: near time (2\d|30)"),
        (one_state("k*log(2 - t)", k=1), "at k = 1: near time 2, a rate is undefined"),
        (one_state("log(0*x) - asin(A) - k*A", k=1), "a rate is undefined"),
        (one_state("-k*A", "log(x - 1)", k=1), "at x = 1, k = 1: near time 0, an initial value"),
        (one_state("-k*A", "t", k=1), "only parameters and the other factors"),
        (one_state("-k*A", 1, "k*t", k=1), "No response uses a state"),
        (one_state("-k*A", 1, "log(A)", k=9), "fallen too far .* at t = "),
        (CHAIN | {"sd": "0.1*B"}, "The sd must be above 0, but is 0 at t = 0"),
        (CHAIN | {"time": "hour"}, "Under `time`.*hour"),
        (CHAIN | {"time": None}, "`time` must name the factor"),
        (CHAIN | {"time": [1, -2]}, "`time` must name the factor"),
        (CHAIN | {"time": [1, 2]}, "t is both the clock"),
        (CHAIN | {"initial": {"C": 1}}, "Under `initial`.*'C'"),
        (CHAIN | {"rates": ["-a*A"]}, "an expression for each state"),
        (CHAIN | {"rates": {"A": "-a*A", "x": "A"}}, "x is both a state and a factor"),
        (CHAIN | {"mean": None}, "Give either a `mean`"),
    ],
    ids=lambda own: own if isinstance(own, str) else "",
)
def test_refusals(model, words):
    with pytest.raises(InputError, match=words):
        doeframe.design(spec(model, factors={"x": {"range": [1, 3]}}, runs=4))


def test_endless_work_is_given_up(monkeypatch):
    swinging = CHAIN | {"rates": {"A": "1e6*a*B", "B": "-1e6*b*A"}}
    monkeypatch.setattr(clock, "_LEAST_WAIT", 0.0)
    monkeypatch.setattr(sensitivities, "_MOST_STEPS", 10**9)
    with pytest.raises(InputError, match=r"The time ran out.* integrated at a = 4.29, b = 0.0589"):
        doeframe.design(spec(swinging, runs=3), time_limit=0.3)
    monkeypatch.setattr(sensitivities, "_MOST_STEPS", 500)
    with pytest.raises(
        InputError, match=r"at a = 4.29, b = 0.0589: .* swing too fast for 5.. steps"
    ):
        doeframe.design(spec(swinging, runs=3))


def test_the_largest_variance_is_found_on_a_narrow_peak():
    rate = "a*(0.001 + exp(-((x - 1.2)/0.02)^2)) + b*(0.001*x + exp(-((x - 2.77)/0.02)^2))"
    runs = pd.DataFrame({"x": [1.21, 2.786]})
    closed = {"mean": rate, "parameters": {"a": 1, "b": 1}}
    found, expected = (
        doeframe.evaluate({"factors": {"x": {"range": [1, 3]}}, "model": model}, runs).max_variance
        for model in (one_state(rate, a=1, b=1) | {"time": [1]}, closed)
    )
    assert found == pytest.approx(expected, rel=1e-4)
