"""Specs whose runs have rank 2 or 3, drawn at random and judged by enumeration."""

import json
import os
from itertools import combinations, combinations_with_replacement

import numpy as np
import pandas as pd
import pytest

import doeframe
from doeframe.core import InputError
from doeframe.registry import lookup
from doeframe.registry.discovery import Component
from doeframe.report.page import render
from doeframe.testing import ConformanceError, check_model

SEEDS = range(*map(int, os.environ.get("DOEFRAME_SPECS", "0:14").split(":")))


def waves(x, key, rank, size, pace):
    frequencies, phases = np.random.default_rng(key).uniform(0.3, 3, (2, rank, size))
    return np.sin(pace * frequencies * np.asarray(x, dtype=float)[:, None, None] + phases)


class Waves(doeframe.RegressionModel):
    name = "waves"

    def __init__(self, key=0, rank=2, size=5, parameters=None):
        self.shape, self.parameters = (key, rank, size), parameters or {"pace": 1}

    def terms(self, factors):
        return [f"b{column}" for column in range(self.shape[2])]

    def regressors(self, factors, settings):
        return waves(settings[:, 0], *self.shape, self.parameters["pace"])


class ContinuationRatio(doeframe.RegressionModel):
    name = "continuation"

    def terms(self, factors):
        return ["a0", "a1", "a2", "b0", "b1"]

    def regressors(self, factors, settings):
        powers = np.vander(settings[:, 0], 3, increasing=True)
        first = 1 / (1 + np.exp(-powers @ [-1.935, -0.02642, 0.0003174]))
        second = 1 / (1 + np.exp(-powers @ [-9.159, 0.06386, 0]))
        rows = np.zeros((len(settings), 2, 5))
        rows[:, 0, :3] = powers * np.sqrt(first * (1 - first))[:, None]
        rows[:, 1, 3:] = powers[:, :2] * np.sqrt((1 - first) * second * (1 - second))[:, None]
        return rows


DOSES = {"factors": {"x": {"range": [80, 200]}}, "model": {"name": "continuation"}, "seed": 0}


@pytest.fixture(autouse=True)
def _third_party(monkeypatch):
    own, named = {"waves": Waves, "continuation": ContinuationRatio}, lookup.named

    def with_ours(interface, name):
        return [Component("", name, own[name], "tests")] if name in own else named(interface, name)

    monkeypatch.setattr(lookup, "named", with_ours)


def value_of(x, shape, paces, criterion):
    logs = []
    for pace in paces:
        rows = waves(x, *shape, pace).reshape(-1, shape[2])
        spectrum = np.linalg.eigvalsh(rows.T @ rows / len(x))
        if spectrum[0] < 1e-11 * spectrum[-1]:
            return 0.0
        means = {"D": np.exp(np.log(spectrum).mean()), "A": 1 / np.mean(1 / spectrum)}
        logs.append(np.log(means.get(criterion, spectrum[0])))
    return np.exp(np.mean(logs))


@pytest.mark.parametrize("seed", SEEDS)
def test_a_drawn_spec_of_rank_2_or_3_gets_the_enumerated_optimum(seed):
    rng = np.random.default_rng(seed)
    shape = key, rank, size = seed, int(rng.integers(2, 4)), int(rng.integers(3, 7))
    levels, criterion = np.sort(rng.choice(40, 7, replace=False)) / 10, "DAE"[rng.integers(3)]
    runs, replicates = -(-size // rank) + int(rng.integers(3)), bool(rng.integers(2))
    paces = [0.8, 1.0, 1.3] if rng.random() < 0.4 else [1.0]
    made = [4.5] * int(rng.integers(2))
    parameters = {"pace": {"values": paces} if paces[1:] else 1}
    spec = {
        "factors": {"x": {"levels": levels.tolist()}},
        "model": {
            "name": "waves",
            "key": key,
            "rank": rank,
            "size": size,
            "parameters": parameters,
        },
        "criterion": criterion,
        "runs": runs,
        "replicates": replicates,
        "seed": seed,
    }
    if made:
        spec["existing"] = {"x": made}
    budget = np.inf
    if rng.random() < 0.4:
        budget = round(levels[2 : 2 + runs].sum() + sum(made) + 0.05, 2)
        spec["rules"] = [f"sum(x) <= {budget}"]
    designs = (combinations_with_replacement if replicates else combinations)(levels, runs)
    allowed = ([*made, *own] for own in designs if sum(own) + sum(made) <= budget)
    best = max(value_of(x, shape, paces, criterion) for x in allowed)

    design = doeframe.design(spec)
    value = value_of(design.runs["x"], shape, paces, criterion)
    assert design.runs["x"].sum() <= budget
    assert design.value == pytest.approx(value, rel=1e-6)
    assert value == pytest.approx(best, rel=1e-6)
    assert 0 < design.efficiency_bound <= 1

    poor = next(x for own in combinations(levels, runs) if sum(x := [*made, *own]) <= budget)
    judged = doeframe.evaluate(spec, pd.DataFrame({"x": poor}))
    assert judged.value == pytest.approx(value_of(poor, shape, paces, criterion), 1e-4, 1e-9)
    assert judged.efficiency_bound * best <= judged.value * (1 + 1e-6)
    again = doeframe.evaluate(spec, design.sheet())
    assert again.value == pytest.approx(design.value, rel=1e-6)
    assert again.degrees_of_freedom[0] == len(design.runs) * rank - size

    loaded = doeframe.Design.from_dict(json.loads(json.dumps(design.to_dict(), allow_nan=False)))
    assert repr(loaded) == repr(design)


def test_the_continuation_ratio_design_from_a_spec():
    design = doeframe.design(DOSES, runs="approximate")
    assert design.runs["x"].to_numpy() == pytest.approx([80, 122.78, 157.37], abs=0.1)
    assert design.weights == pytest.approx([0.3163, 0.3422, 0.3415], abs=1e-3)
    assert design.value**5 == pytest.approx(1.504032e6, rel=1e-5)
    assert design.status == "optimal"


def test_three_runs_carry_five_parameters():
    design = doeframe.design(DOSES, runs=3)
    assert design.efficiency_bound > 0.999
    assert "The sensitivity function" in render(design)
    assert "Chose 7 runs: 3 for the terms" in doeframe.design(DOSES).notes[0]
    with pytest.raises(InputError, match="ask for 3 or more"):
        doeframe.design(DOSES, runs=2)


@pytest.mark.parametrize("criterion", ["I", "G"])
def test_prediction_is_of_each_vector_alike(criterion):
    spec = {"factors": {"x": {"range": [0, 2]}}, "model": {"name": "waves"}, "seed": 0}
    design = doeframe.design(spec, criterion=criterion, runs=4)
    rows = waves(design.runs["x"], 0, 2, 5, 1).reshape(-1, 5)
    region = waves(np.linspace(0, 2, 20_001), 0, 2, 5, 1).reshape(-1, 5)
    variances = np.sum(region @ np.linalg.inv(rows.T @ rows) * region, axis=1)
    judged = doeframe.evaluate(spec, design, criterion=criterion)
    assert judged.average_variance == pytest.approx(variances.mean(), rel=1e-3)
    assert judged.max_variance == pytest.approx(variances.max(), rel=1e-5)
    assert judged.value == pytest.approx(design.value)


def test_rivals_may_differ_in_rank():
    spec = {"factors": {"x": {"levels": [0, 0.5, 1, 1.5, 2]}}, "runs": 4, "seed": 0}
    design = doeframe.design(spec, model={"rivals": ["linear", {"name": "waves"}]})

    def value(x):
        return np.sqrt(np.std(x) * value_of(x, (0, 2, 5), [1], "D"))

    best = max(map(value, combinations_with_replacement([0, 0.5, 1, 1.5, 2], 4)))
    assert design.value == pytest.approx(best)


def test_expand_gives_three_axes_that_exact_takes(tmp_path):
    expansion = doeframe.expand(DOSES, factors={"x": {"range": [80, 200], "step": 10}})
    assert expansion.regressors.shape == (13, 2, 5)
    assert expansion.to_frame().shape == (26, 5)
    assert "Regressors, 13 × 2 × 5" in repr(expansion)
    assert doeframe.exact(expansion, 3).value == doeframe.exact(expansion.regressors, 3).value
    (path := tmp_path / "saved.json").write_text(json.dumps(expansion.to_dict()))
    assert np.array_equal(doeframe.load(path).regressors, expansion.regressors)
    with pytest.raises(InputError):
        doeframe.select(expansion)


@pytest.mark.parametrize(
    "more",
    [
        {"blocks": [3, 3]},
        {"layout": {"day": 2, "slot": 3}, "groups": [{"by": "day"}]},
        {"possible": "linear"},
        {"prove": True},
    ],
)
def test_what_cannot_be_combined_is_refused_by_name(more):
    with pytest.raises(InputError, match=f"cannot be combined with `{[*more][-1]}`"):
        doeframe.design(DOSES, **more)


def test_the_conformance_kit_checks_such_models():
    class Ragged(Waves):
        def regressors(self, factors, settings):
            return waves(settings[:, 0], 0, 2 + (len(settings) > 2), 5, 1)

    check_model(ContinuationRatio(), factors=DOSES["factors"])
    with pytest.raises(ConformanceError):
        check_model(Ragged())
