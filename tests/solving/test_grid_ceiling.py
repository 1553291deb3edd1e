"""The ceilings of unlisted grids, held against enumeration and against known optima."""

import itertools

import numpy as np
import pandas as pd
import pytest

import doeframe
from doeframe.core import ArrayRegressors, Clock, Problem, gram
from doeframe.experiment import load_experiment
from doeframe.experiment.candidates import unlisted
from doeframe.planning.brief import Brief
from doeframe.planning.choose_space import choose_space
from doeframe.solving.grid_ceiling import priced, termwise
from doeframe.solving.grid_ceiling.largest import LargestSensitivity
from doeframe.solving.grid_ceiling.monomials import Centred, Monomials
from doeframe.solving.relax import relax
from doeframe.tasks.blas import single_blas_thread


class Root(doeframe.Criterion):
    """A third party's: concave, with no form that doeframe knows."""

    def value(self, information):
        return np.sqrt(np.maximum(np.linalg.eigvalsh(information), 0)).mean() ** 2

    def gradient(self, information):
        values, vectors = np.linalg.eigh(information)
        return np.sqrt(values).mean() * vectors / np.sqrt(values) @ vectors.T / len(values)


CRITERIA = ["D", "A", "I", "E", "G", {"name": "phi", "p": 2}, {"name": "Ds", "terms": [1]}, Root()]
MODELS = [
    "quadratic",
    "(a + b + c + g)^2",
    "a * b * c + g + a^2",
    "a + b:g + c^2 + log(3 + a * b) + sin(a + c)",
    {"mean": "p + q * b + r * c * exp(s * a * b)", "parameters": {"p": 1, "q": 1, "r": 2, "s": 1}},
]
CONSTRAINTS = [[], ["a + b <= 1"], ["g != A or c <= 0", "a - b >= -1.5"]]


@pytest.fixture(autouse=True)
def never_priced(monkeypatch):
    monkeypatch.setattr(priced, "_PRICED_WORK", 0)
    monkeypatch.setattr(priced, "_PRICED_WORK_PER_SECOND", 0)
    with single_blas_thread():
        yield


def space_of(spec):
    experiment = load_experiment({"search": {"refiner": "coordinate"}} | spec)
    return choose_space(Brief.of(experiment), Clock())


def ceiling_of(space, clock=None):
    return space.ceiling(
        space.grid.settings(space.grid.sample(1, np.random.default_rng(0))), clock or Clock()
    ).value


def cube(count, model, **keys):
    factors = {f"x{j}": {"range": [-1, 1]} for j in range(count)}
    return {"factors": factors, "model": model, "runs": 300} | keys


def random_tables(rng):
    """Terms in up to three of five axes, with parts that repeat, vanish and are far from 1."""
    tables = []
    for levels in rng.integers(1, 5, 5):
        parts = rng.integers(-2, 3, (levels, 3)) * 10.0 ** rng.integers(-2, 3, 3)
        chosen = np.where(rng.random(9) < 0.35, rng.integers(3, size=9), 3)
        tables.append(np.column_stack([parts, np.ones(levels)])[:, chosen])
    return tables


@pytest.mark.parametrize("seed", range(30))
def test_no_point_is_more_sensitive_than_the_bound(seed):
    rng = np.random.default_rng(seed)
    tables = random_tables(rng)
    rows = np.array([np.prod(parts, axis=0) for parts in itertools.product(*tables)])
    dual = gram(rng.standard_normal((rng.integers(1, 12), 9)))
    largest = np.sum(rows @ dual * rows, axis=1).max()
    assert largest <= LargestSensitivity(Centred(Monomials(tables)))(dual, Clock())


def test_diffusion_finds_the_maximum_on_a_chain():
    rng, levels = np.random.default_rng(0), np.linspace(-1, 1, 4)
    tables = [np.where(np.arange(5) == axis, levels[:, None], 1.0) for axis in range(4)]
    dual = 3 * np.eye(5) + np.diag(rng.uniform(-1, 1, 4), 1)
    dual += dual.T
    rows = np.array([np.prod(parts, axis=0) for parts in itertools.product(*tables)])
    bound = LargestSensitivity(Centred(Monomials(tables)))(dual, Clock())
    assert bound == pytest.approx(np.sum(rows @ dual * rows, axis=1).max(), rel=1e-3)


@pytest.mark.parametrize("seed", range(24))
def test_the_ceiling_is_above_the_optimum_of_the_listed_grid(seed):
    rng = np.random.default_rng(seed)
    levels = {
        name: [-1, *np.sort(rng.choice([-0.5, 0, 0.25], rng.integers(1, 3), False)), 1]
        for name in "abc"
    }
    factors = {name: {"levels": list(map(float, some))} for name, some in levels.items()}
    spec = {
        "factors": factors | {"g": {"categories": list("ABC")}},
        "model": MODELS[seed % len(MODELS)],
        "criterion": CRITERIA[seed % len(CRITERIA)],
        "constraints": CONSTRAINTS[seed % len(CONSTRAINTS)],
        "runs": 30,
    }
    if rng.random() < 0.5:  # some of them outside the region
        count = rng.integers(1, 40)
        made = {name: rng.choice(some, count) for name, some in levels.items()}
        spec["existing"] = pd.DataFrame(made | {"g": rng.choice(list("ABC"), count)})
    space = space_of(spec)
    grid, aim = space.grid, space.question.aim
    points = np.indices(grid.levels).reshape(len(grid.levels), -1).T
    rows = ArrayRegressors(grid.regressors(points[grid.feasible(points)]), grid.terms)
    listed = Problem.prepare(
        rows, aim.criterion, region=aim.region.listed(), runs=30, existing=space.question.existing
    )
    best = relax(listed, tol=1e-3)
    information = listed.information(best.support.values, best.weights)
    optimum = aim.criterion.bind(aim.region).in_basis(listed.basis).value(information)
    assert optimum <= ceiling_of(space) < 3 * optimum

    tables = grid.tables(space.question.experiment.model)
    for bound in (termwise.term_bound, termwise._diagonal_bound):
        found = bound(tables, space.problem, Clock(1e-9))
        dual = space.problem.basis @ found.dual @ space.problem.basis.T
        everything = rows.take(np.arange(len(rows)))
        assert np.sum(everything @ dual * everything, axis=1).max() <= found.largest
        assert optimum <= found.ceiling(space.problem)


@pytest.mark.parametrize("seed", range(10))
def test_the_ceiling_of_groups_is_above_the_best_design_found_on_the_list(seed):
    factors = {name: {"levels": [-1, 0, 1]} for name in "abc"}
    spec = {
        "factors": factors,
        "model": ["interactions", "quadratic", "a + b + c - 1"][seed % 3],
        "criterion": CRITERIA[seed % 4],
        "blocks": [4, 4, 6],
    }
    spec |= {} if seed % 5 == 0 else {"variance_ratio": seed / 4}
    if seed > 5:
        made = np.random.default_rng(seed).choice([-1, 1], (4, 3))
        spec["existing"] = pd.DataFrame(made, columns=list(factors))
    best = doeframe.design(spec, seed=0, search={"refiner": {"name": "fedorov", "starts": 3}})
    space = space_of(spec)
    assert best.value <= space._ceiling(Clock()) < 2 * best.value


def test_random_blocks_lower_the_ceiling_of_a_huge_grid_to_that_of_orthogonal_blocks():
    spec = cube(16, "interactions", runs=256, blocks=[32] * 8, variance_ratio=1)
    assert space_of(spec)._ceiling(Clock()) == pytest.approx(33 ** (-1 / 137), rel=1e-6)


@pytest.mark.parametrize(
    ("count", "model", "optimum"),
    [(11, "quadratic", 0.609260), (15, "quadratic", 0.658092), (16, "interactions", 1)],
)
def test_symmetric_problems_get_their_known_optima(count, model, optimum):
    assert ceiling_of(space_of(cube(count, model))) == pytest.approx(optimum, rel=2e-6)


@pytest.mark.parametrize(
    ("family", "link"),
    [("binomial", link) for link in ("logit", "probit", "cloglog")]
    + [("poisson", link) for link in ("log", "identity", "sqrt")]
    + [("gamma", link) for link in ("inverse", "identity")],
)
@pytest.mark.parametrize("level", [0.5, 3])
def test_the_envelope_of_a_glm_covers_every_point(family, link, level, monkeypatch):
    monkeypatch.setattr(unlisted, "_MOST_TIED_ENTRIES", 200)
    level += 3 * (family != "binomial")
    model = {
        "predictor": "p + q * x0 - r * x1^2 + s * x0 * x2",
        "parameters": {"p": level, "q": 1, "r": 0.5, "s": -1},
        "family": family,
        "link": link,
    }
    spec = cube(3, model, runs=8)
    space = space_of(spec)
    checked = space.question.experiment.model
    settings = np.random.default_rng(0).uniform(-1, 1, (2000, 3))
    ratios = checked.checked_envelope()(settings) / checked(settings)
    assert ratios == pytest.approx(np.tile(ratios[:, :1], 4))
    assert 1 <= ratios.min() < 2
    rows = space.grid.regressors(np.indices(space.grid.levels).reshape(3, -1).T)
    assert doeframe.approximate(rows).value <= ceiling_of(space)


def test_e_and_g_get_their_known_optima():
    assert 0.2 <= ceiling_of(space_of(cube(6, "quadratic", criterion="E"))) < 0.201
    assert ceiling_of(space_of(cube(6, "quadratic", criterion="G"))) == pytest.approx(1)


def test_runs_outside_the_region_raise_the_ceiling():
    spec = cube(18, "x0 * x1 + .", runs=32)
    runs = pd.DataFrame(
        3 * np.random.default_rng(0).choice([-1, 1], (32, 18)), columns=list(spec["factors"])
    )
    scored = doeframe.evaluate(spec, runs)
    assert scored.value > 1
    assert 0 < scored.efficiency_bound <= 1


def test_a_ceiling_is_found_with_no_time_at_all():
    assert 0.658092 < ceiling_of(space_of(cube(15, "quadratic")), Clock(1e-9)) < 4
