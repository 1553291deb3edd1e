"""Nonlinear means and generalized linear models."""

import numpy as np
import pytest
from scipy import special

import doeframe
from doeframe.core import InputError
from doeframe.experiment import load_experiment

LINE = {"predictor": "b0 + b1*x", "parameters": {"b0": 0, "b1": 1}}


def experiment(model, low, high):
    return load_experiment({"factors": {"x": {"range": [low, high]}}, "model": model})


@pytest.mark.parametrize(
    ("model", "interval", "known"),
    [
        (LINE | {"family": "binomial"}, (-1000, 1000), [-1.5434, 1.5434]),
        (LINE | {"family": "poisson", "parameters": {"b0": 0, "b1": -0.5}}, (0, 10), [0, 4]),
        (
            {"mean": "e0 + em*x/(ed50 + x)", "parameters": {"e0": 0, "em": 1, "ed50": 25}},
            (0, 150),
            [0, 18.75, 150],
        ),
        ({"mean": "V*x/(K + x)", "parameters": {"V": 1, "K": 15}}, (0, 200), [13.043, 200]),
        (
            {
                "mean": "c*(exp(-b*x) - exp(-a*x))",
                "parameters": {"a": 4.29, "b": 0.0589, "c": 21.8},
            },
            (0, 30),
            [0.229, 1.39, 18.40],
        ),
    ],
)
def test_the_candidates_come_close_to_known_optima(model, interval, known):
    nonlinear = experiment(model, *interval)
    best = np.linalg.det(nonlinear.regressors(np.c_[known]) / len(known) ** 0.5) ** 2
    listed = doeframe.approximate(nonlinear.regressors(nonlinear.candidates().settings), rng=0)
    assert 0.9995 < listed.value / best ** (1 / len(known)) < 1.00001


@pytest.mark.parametrize(
    ("family", "link", "mean", "variance"),
    [
        ("binomial", "logit", special.expit, lambda mu: mu * (1 - mu)),
        ("binomial", "probit", special.ndtr, lambda mu: mu * (1 - mu)),
        ("binomial", "cloglog", lambda eta: -np.expm1(-np.exp(eta)), lambda mu: mu * (1 - mu)),
        ("poisson", "log", np.exp, np.positive),
        ("poisson", "identity", np.positive, np.positive),
        ("poisson", "sqrt", np.square, np.positive),
        ("gamma", "inverse", np.reciprocal, np.square),
        ("gamma", "log", np.exp, np.square),
        ("gamma", "identity", np.positive, np.square),
    ],
)
def test_weights_follow_from_the_link_and_the_variance(family, link, mean, variance):
    x = np.array([0.1, 0.7, 2.0])
    weights = np.abs(mean(x + 1e-6) - mean(x - 1e-6)) / 2e-6 / np.sqrt(variance(mean(x)))
    glm = experiment(LINE | {"family": family, "link": link}, 0.1, 2)
    assert glm.regressors(x[:, None]) == pytest.approx(np.c_[weights, weights * x], rel=1e-6)
    assert glm.model.known_variance == (family != "gamma")


@pytest.mark.parametrize(
    ("link", "at", "log_weight"),
    [("logit", 800, -800), ("cloglog", -800, -800), ("probit", 40, -800 + np.log(15.9676))],
)
def test_the_tails_keep_their_digits(link, at, log_weight):
    glm = experiment(LINE | {"family": "binomial", "link": link}, -1e6, 1e6)
    assert 2 * np.log(glm.regressors(np.array([[at]]))[0, 0]) == pytest.approx(log_weight, abs=1e-3)
    assert not glm.regressors(np.array([[-1e6], [1e6]])).any()


@pytest.mark.parametrize("mean", ["e0 + em*x^h/(ed^h + x^h)", "e0 + em/(1 + (ed/x)^h)"])
@pytest.mark.parametrize("hill", [0.3, 1, 4])
def test_a_hill_model_has_its_limit_at_dose_0(mean, hill):
    model = {"mean": mean, "parameters": {"e0": 0, "em": 1, "ed": 25, "h": hill}}
    assert experiment(model, 0, 100).regressors(np.zeros((1, 1))).tolist() == [[1, 0, 0, 0]]


@pytest.mark.parametrize(
    ("model", "message"),
    [
        ({"mean": "a*x", "parameters": {"a": 1, "b": 2}}, "does not depend on the parameter b"),
        ({"mean": "a*x + b", "parameters": {"a": 1}}, "Unknown name 'b'"),
        ({"mean": "a*x", "parameters": {"a": "big"}}, "parameter a needs a number"),
        ({"mean": "x", "parameters": {"x": 1}}, "both a factor and a parameter"),
        ({"mean": "a*x"}, "parameters"),
        ({"mean": "a*b*x", "parameters": {"a": 1, "b": 2}}, "redundant.*b is a multiple of a"),
        ({"mean": "a*exp(b*x)", "parameters": {"a": 0, "b": 2}}, "At these values"),
        (LINE | {"family": "binomal"}, "Did you mean 'binomial'"),
        (LINE | {"family": "poisson", "link": "logit"}, "Unknown poisson link"),
        (LINE | {"family": "gamma"}, "term b0 is undefined or infinite at x = "),
    ],
)
def test_refusals(model, message):
    with pytest.raises(InputError, match=message):
        experiment(model, -1, 1).require_estimable()


TWO = {
    "responses": {
        "conversion": {"mean": "1 - exp(-k*x)", "sd": 0.02},
        "impurity": {"mean": "q*k*x", "sd": "s*(1 + x)"},
    },
    "parameters": {"k": 0.3, "q": 0.05, "s": 0.1},
}


def test_each_response_gives_its_gradient_over_its_sd():
    x, own = np.array([1.0, 4.0]), experiment(TWO, 0, 9)
    expected = [x * np.exp(-0.3 * x) / 0.02, 0 * x, 0.5 * x / (1 + x), 3 * x / (1 + x)]
    assert own.regressors(x[:, None]) == pytest.approx(np.column_stack(expected))
    assert (own.terms, own.model.responses) == (("k", "q"), ("conversion", "impurity"))


def test_a_proportional_error_is_a_constant_error_in_the_logarithm():
    mean, values = "V*x/(K + x)", {"V": 2, "K": 15}
    models = [{"mean": mean, "sd": mean}, {"mean": f"log({mean})"}]
    specs = [
        {"factors": {"x": {"range": [1, 99]}}, "model": own | {"parameters": values}, "runs": 4}
        for own in models
    ]
    first, second = (doeframe.design(spec, seed=0) for spec in specs)
    assert first.value == pytest.approx(second.value)
    assert sorted(first.runs["x"]) == [1, 1, 99, 99]


@pytest.mark.parametrize("s", [0.1, {"uniform": [0.1, 0.2]}])
def test_an_sd_must_be_positive_where_runs_can_be(s):
    model = TWO | {"parameters": TWO["parameters"] | {"s": s}}
    spec = {"factors": {"x": {"range": [-1, 9]}}, "model": model, "runs": 2}
    with pytest.raises(InputError, match="The sd of impurity must be above 0, but is 0 at x = -1"):
        doeframe.design(spec)
    assert doeframe.design(spec | {"constraints": ["x >= 0"]}).efficiency_bound > 0.9


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"responses": ["k*x"]}, "`responses` that each have their own"),
        ({"responses": {"y": {"sd": 1}}}, "needs a name and a `mean`"),
        ({"responses": {"y": {"mean": "k*x", "std": 1}}}, "Did you mean 'sd'"),
        ({"responses": {"y": "k*x", "z": "s*x"}}, "does not depend on the parameter q"),
        ({"responses": {"y": {"mean": "x", "sd": "k*q*s"}}}, "no parameter to estimate"),
    ],
)
def test_faulty_responses(change, words):
    with pytest.raises(InputError, match=words):
        experiment(TWO | change, 0, 9)
