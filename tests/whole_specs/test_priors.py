"""Integration over priors, refusals, and what a user sees."""

import json

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import doeframe
from doeframe.core import ArrayRegressors, InputError, Problem
from doeframe.experiment import load_experiment
from doeframe.scoring.scored_runs import ScoredRuns
from doeframe.solving.relax import relax

SATURATION = {"factors": {"x": {"range": [0, 100]}}, "seed": 1}
LEVELS = {"factors": {"x": {"levels": [0, 1, 3, 10, 100]}}, "runs": 4, "seed": 1}


def saturation(prior):
    return {"mean": "V*x/(K + x)", "parameters": {"V": 1, "K": prior}}


PRIORS = {
    "normal": ([0.3, 0.5], stats.norm(0.3, 0.5)),
    "lognormal": ([-0.5, 0.5], stats.lognorm(0.5, scale=np.exp(-0.5))),
    "uniform": ([-1, 2], stats.uniform(-1, 3)),
}


@pytest.mark.parametrize(
    ("kind", "count", "combine"),
    [
        (kind, count, ("geometric", "harmonic")[(count + shift) % 2])
        for shift, kind in enumerate(PRIORS)
        for count in range(1, 7)
    ],
)
def test_the_value_is_within_half_a_percent_of_the_integral(kind, count, combine):
    numbers, law = PRIORS[kind]
    names = [f"x{j}" for j in range(count)]
    runs = np.random.default_rng(count).choice([-1.0, 0.5, 1.0], (20, count))
    model = {
        "predictor": " + ".join(f"b{name}*{name}" for name in names),
        "family": "binomial",
        "parameters": {f"b{name}": {kind: numbers} for name in names},
    }
    spec = {"candidates": pd.DataFrame(runs, columns=names), "model": model, "combine": combine}
    odds = np.exp(law.ppf(stats.qmc.Sobol(count, rng=5).random(1 << 14)) @ runs.T)
    informations = runs.T * (odds / (1 + odds) ** 2)[:, None] @ runs / len(runs)
    values = np.linalg.det(informations) ** (1 / count)
    mean = stats.gmean(values) if combine == "geometric" else stats.hmean(values)
    scored = ScoredRuns(load_experiment(spec), runs)
    assert scored.value == pytest.approx(mean, rel=5e-3)


def test_the_worst_case_may_lie_inside_an_interval():
    model = {"mean": "exp(-k*x)", "parameters": {"k": {"uniform": [0.2, 5]}}}
    spec = {"factors": {"x": {"range": [0, 6]}}, "model": model, "combine": "worst"}
    x, k = np.array([0.2, 0.2, 5, 5]), np.linspace(0.2, 5, 5000)[:, None]
    efficiencies = np.mean((k * x * np.exp(1 - k * x)) ** 2, axis=1)
    assert efficiencies.min() < efficiencies[[0, -1]].min() / 3
    across = ScoredRuns(load_experiment(spec), x[:, None]).across
    assert across.value == pytest.approx(efficiencies.min(), rel=5e-3)
    assert min(across.efficiencies.values()) == pytest.approx(across.value)


def test_evaluate_shows_what_one_guess_risks():
    local = doeframe.design(SATURATION, model=saturation(1), runs=4)
    evaluation = doeframe.evaluate(SATURATION | {"model": saturation({"uniform": [1, 10]})}, local)
    assert evaluation.scenarios["K = 1"] == pytest.approx(1, abs=1e-3)
    assert "For K = 10, these runs are 35% as efficient" in repr(evaluation)


def test_a_table_of_draws_is_an_input_and_is_saved_with_the_result(cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    table = "chain,V,K,remark\n1,1,2,a\n1,1.5,8,b\n2,1,4,c\n"
    (draws := tmp_path / "draws.csv").write_text(table)
    model = {"mean": "V*x/(K + x)", "parameters": "draws.csv"}
    (tmp_path / "spec.yaml").write_text(json.dumps(LEVELS | {"model": model}))
    cli("design", "spec.yaml", "-o", "draws.csv", "--force")
    assert draws.read_text() == table
    cli("design", "spec.yaml", "-o", "saved.json", "--report", "page.html")
    assert "V = 1.5 and K = 8" in (tmp_path / "page.html").read_text("utf-8")
    draws.unlink()
    saved = doeframe.load("saved.json")
    assert "K: 3 draws, 2 to 8" in repr(saved)
    assert doeframe.evaluate(saved.spec, saved).scenarios == pytest.approx(saved.scenarios)


def test_expand_is_at_the_centre_of_the_prior():
    expansion = doeframe.expand(LEVELS | {"model": saturation({"uniform": [1, 5]})})
    assert expansion.regressors == pytest.approx(
        doeframe.expand(LEVELS | {"model": saturation(3)}).regressors
    )
    assert "K = 3" in " ".join(expansion.notes)


class Idle(doeframe.Refiner):
    name = "idle"

    def refine(self, search, start, *, clock, rng):
        raise AssertionError("it was given a problem that it does not accept")


@pytest.mark.parametrize("refiner", ["fedorov", "kl", Idle()])
def test_an_older_refiner_declines_by_name(refiner):
    name = getattr(refiner, "name", refiner)
    with pytest.raises(InputError, match=f"'{name}' cannot take priors"):
        doeframe.design(LEVELS, model=saturation({"values": [1, 5]}), search={"refiner": refiner})


def test_an_older_solver_declines_by_name():
    part = Problem.prepare(ArrayRegressors(np.eye(2)), doeframe.resolve(doeframe.Criterion, "D"))
    problem = Problem.joined([part, part], np.full(2, 0.5), np.ones(2), 0.0)
    with pytest.raises(InputError, match="'rex' cannot take priors"):
        relax(problem, solver=doeframe.resolve(doeframe.Solver, "rex"))


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        (
            {"model": {"mean": "V*x/(K + x)", "parameters": {"V": {"values": [0, 1, 2]}, "K": 1}}},
            "V = 0",
        ),
        ({"model": saturation({"lognormal": [0, 1]}), "combine": "worst"}, "needs bounded priors"),
        ({"model": saturation({"uniform": [5, 1]})}, "the low end"),
        ({"model": saturation({"normal": [5, 0]})}, "standard deviation"),
        ({"model": saturation({"gamma": [5, 1]})}, "gamma"),
        ({"model": saturation({"values": []})}, "list"),
        ({"model": saturation({"values": [-3, 1, 2]})}, "K = -3"),
        ({"model": saturation({"values": [1, 2]}), "combine": "mean"}, "geometric"),
        ({"model": {"rivals": ["linear", "quadratic"], "weights": [1]}}, "each of the 2 rivals"),
        ({"model": {"rivals": ["linear", "cubic"]}, "runs": 3}, "4"),
        ({"model": {"mean": "V*x", "parameters": {"V": [1, 2]}}}, "values"),
        ({"model": {"mean": "V*x", "parameters": [{"U": 1}]}}, "No column"),
    ],
)
def test_bad_priors_get_clear_errors(changes, words):
    with pytest.raises(InputError, match=words):
        doeframe.design(LEVELS | changes)


@pytest.mark.parametrize("power", [0.0, -1.0])
def test_the_hessian_of_traces_is_that_of_differences(power):
    rng, criterion = np.random.default_rng(0), doeframe.resolve(doeframe.Criterion, "A")
    parts = [Problem.prepare(ArrayRegressors(rng.normal(size=(6, m))), criterion) for m in (2, 3)]
    problem = Problem.joined(parts, np.array([0.3, 0.7]), np.ones(2), power)
    rows, weights, steps = problem.pool.values, np.full(6, 1 / 6), 1e-4 * np.eye(6)

    def level(change):
        return np.log(problem.criterion.value(problem.information(rows, weights + change)))

    bends = [
        [level(a + b) - level(a - b) - level(b - a) + level(-a - b) for a in steps] for b in steps
    ]
    hessian = problem.criterion.hessian(problem.information(rows, weights), rows)
    assert hessian == pytest.approx(np.array(bends) / 4e-8, abs=1e-4)


def test_a_wide_prior_is_valued_on_more_points_than_the_search_saw():
    ranges = {"a": [-3, 3], "b": [4, 10], "c": [5, 11], "d": [-3, 3]}
    parameters = {name: {"uniform": ends} for name, ends in ranges.items()}
    model = {"predictor": "a + b*x + c*y + d*x*y", "family": "binomial", "parameters": parameters}
    factors = {name: {"range": [-1, 1]} for name in "xy"}
    design = doeframe.design({"factors": factors, "model": model, "runs": 5, "seed": 0})
    x, y = design.runs["x"], design.runs["y"]
    rows = np.column_stack([np.ones(5), x, y, x * y])
    draws = np.random.default_rng(0).uniform(*np.transpose([*ranges.values()]), (40_000, 4))
    weights = 0.25 / np.cosh(draws @ rows.T / 2) ** 2
    logarithms = np.linalg.slogdet(np.einsum("kn,ni,nj->kij", weights / 5, rows, rows))[1]
    assert design.value == pytest.approx(np.exp(logarithms.mean() / 4), rel=0.015)
