import itertools

import numpy as np
import pytest

import doeframe
from doeframe import testing
from doeframe.core import GridRefiner, InputError, Refinement, Solution
from doeframe.registry import components, resolve
from heuristics import PlainHarmonic, RootMeanSquare

OPTIONS = {
    "c": {"vector": [1, 0, -2, 0]},
    "L": {"matrix": np.diag([1, 2, 0, 3])},
    "Ds": {"terms": [1, 3]},
    "phi": {"p": 2.5},
    "formula": {"formula": "x*kind + log(y) + y^2"},
    "terms": {"terms": [1, "x", "sin(x*y)"]},
    "nonlinear": {"mean": "a*x/(b + x)", "parameters": {"a": 1, "b": 2}},
    "responses": {"responses": {"u": "a*x", "v": "b^y"}, "parameters": {"a": 1, "b": 2}},
    "rates": {"rates": {"A": "y - a*A"}, "time": "x", "mean": "A", "parameters": {"a": 1}},
    "glm": {"predictor": "a + b*x", "parameters": {"a": 0, "b": 1}, "family": "poisson"},
    "compound": {"of": ["D", "A"], "weights": [1, 3]},
}
FACTORS = {
    "x": {"range": [1, 3]},
    "y": {"levels": [1, 2, 4, 8]},
    "kind": {"categories": list("abc")},
}
# State outside the `rng` that a component is handed, so that no two calls give the same answer.
CALLS = itertools.count()


@pytest.mark.parametrize(
    "component", [c for c in components() if c.package == "doeframe"], ids=lambda c: c.name
)
def test_every_built_in_passes(component):
    extra = {"factors": FACTORS} if component.kind == "model" else {}
    request = {"name": component.name, **OPTIONS.get(component.name, {})}
    assert getattr(testing, f"check_{component.kind}")(request, **extra) is None


@pytest.mark.parametrize("size", [1, 2, 7])
@pytest.mark.parametrize("criterion", [RootMeanSquare, PlainHarmonic, "E", "G"])
def test_sound_criteria_pass_at_any_size(criterion, size):
    assert testing.check_criterion(criterion, size=size) is None


@pytest.mark.parametrize("options", [{"alpha": 2}, {"random_first": 2}, {"ties": "random"}])
def test_the_random_variants_of_gkm_pass(options):
    assert testing.check_initializer({"name": "gkm", **options}) is None


def variant(base, **members):
    return type("Broken", (base,), {"name": "broken", **members})()


def fails(check, component, message):
    with pytest.raises(testing.ConformanceError, match=f"'broken' fails its check.*{message}"):
        check(component)


@pytest.mark.parametrize(
    "function",
    [
        lambda _, e: e.min(axis=-1),
        lambda _, e: e.sum(axis=-1),
        lambda _, e: e[..., :2].sum(axis=-1),
        lambda _, e: np.mean(e**-12.0, axis=-1) ** (-1 / 12),
        lambda _, e: np.sqrt(e.min(axis=-1) * e.mean(axis=-1)),
    ],
)
def test_kinks_and_steep_powers_raise_no_false_alarm(function):
    assert testing.check_criterion(variant(RootMeanSquare, of_eigenvalues=function)) is None


def _halving(self, information):
    information /= 2
    return PlainHarmonic.value(self, 2 * information)


def _zero_at_a_kink(self, information):
    kinked = np.array_equal(information, np.eye(len(information)))
    return PlainHarmonic.gradient(self, information) * (not kinked)


@pytest.mark.parametrize(
    ("base", "members", "message"),
    [
        (RootMeanSquare, {"of_eigenvalues": lambda _, e: e.prod(axis=-1)}, "not homogeneous"),
        (RootMeanSquare, {"of_eigenvalues": lambda _, e: e.min()}, "last axis"),
        (RootMeanSquare, {"of_eigenvalues": lambda _, e: e[..., -1]}, "not concave"),
        (RootMeanSquare, {"of_eigenvalues": lambda _, e: -e[..., 0]}, "above 0"),
        (RootMeanSquare, {"eigenvalue_gradient": lambda _, e: e}, "gradient disagrees"),
        (PlainHarmonic, {"value": lambda _, m: np.linalg.det(m)}, "not homogeneous"),
        (PlainHarmonic, {"value": _halving}, "alters"),
        (PlainHarmonic, {"value": lambda _, m: 1 / 0}, "ZeroDivisionError"),
        (PlainHarmonic, {"gradient": lambda _, m: np.linalg.inv(m)}, "gradient disagrees"),
        (PlainHarmonic, {"gradient": lambda _, m: np.triu(m)}, "not symmetric"),
        (PlainHarmonic, {"gradient": lambda _, m: m[0]}, "shape"),
        (PlainHarmonic, {"gradient": _zero_at_a_kink}, "supergradient"),
        (PlainHarmonic, {"is_determinant": True}, "no determinant"),
        (PlainHarmonic, {"trace_factor": lambda _, m: np.tri(m)}, "trace_factor"),
        (PlainHarmonic, {"values": lambda _, stack: np.ones(len(stack))}, "`values` disagrees"),
        (PlainHarmonic, {"in_basis": lambda self, basis: self}, "in_basis"),
        (PlainHarmonic, {"hessian": lambda _, m, rows: -rows @ rows.T}, "hessian"),
    ],
)
def test_broken_criteria_fail(base, members, message):
    fails(testing.check_criterion, variant(base, **members), message)


def test_a_criterion_may_own_up_to_not_being_concave():
    largest = variant(
        RootMeanSquare, concave=False, of_eigenvalues=lambda _, e: np.mean(e**2, axis=-1) ** 0.5
    )
    assert testing.check_criterion(largest) is None


def _zeroing(regressors, size):
    regressors.map_reduce(lambda block, _: block.fill(0), lambda *_: None)
    return np.arange(size)


def _unpicklable(regressors, size):
    regressors.map_reduce(lambda _, start: start, max)
    return np.arange(size)


def _by_block(regressors, size):
    return (np.arange(size) + regressors.map_reduce(lambda _, start: start, max)) % len(regressors)


@pytest.mark.parametrize(
    ("answer", "message"),
    [
        (lambda regressors, size: np.zeros(size, dtype=int), "repeats a row"),
        (lambda regressors, size: np.arange(min(size, regressors.shape[1])), "must be 9 whole"),
        (lambda regressors, size: np.arange(size) / 1, "whole numbers"),
        (lambda regressors, size: np.arange(size) + 1, "out of range"),
        (lambda regressors, size: (np.arange(size) + next(CALLS)) % 30, "two answers"),
        (_zeroing, "alters"),
        (_by_block, "size of blocks"),
        (_unpicklable, "cannot be pickled"),
        (lambda regressors, size: np.arange(size) - (not regressors.in_memory), "on a stream"),
    ],
)
def test_broken_initializers_fail(answer, message):
    def choose(self, regressors, size, *, criterion, rng):
        return answer(regressors, size)

    fails(testing.check_initializer, variant(doeframe.Initializer, choose=choose), message)


def _decline(*arguments):
    raise InputError("not for me")


def _jittered(start, right):
    noise = np.random.default_rng(next(CALLS)).random(len(right.weights))
    return Solution(right.indices, right.weights * (1 + 1e-9 * noise))


@pytest.mark.parametrize(
    ("answer", "message"),
    [
        (lambda start, right: Solution(start, np.full(4, 0.25)), "certifies 0"),
        (lambda start, right: Solution(start, np.ones(4)), "with sum 1"),
        (lambda start, right: Solution(start, np.full(4, 0.25), np.eye(4) / 99), "is false"),
        (_jittered, "two answers"),
        (_decline, "not for me"),
    ],
)
def test_broken_solvers_fail(answer, message):
    def solve(self, problem, start, **options):
        return answer(
            start, resolve(doeframe.Solver, "working-set").solve(problem, start, **options)
        )

    fails(testing.check_solver, variant(doeframe.Solver, solve=solve), message)


def _greedy_repeat(search, start):
    designs = [start, *(np.array([a, a, b]) for a in range(7) for b in range(7))]
    return Refinement(max(designs, key=search.value))


@pytest.mark.parametrize(
    ("answer", "message"),
    [
        (lambda search, start: start, "must return a doeframe.core.Refinement"),
        (lambda search, start: Refinement(start[1:]), "must be 3 whole"),
        (lambda search, start: Refinement(np.arange(3)), "worse than the start"),
        (lambda search, start: Refinement(start, search.value(start)), "ceiling for D is below"),
        (_greedy_repeat, "repeats a row without replicates"),
    ],
)
def test_broken_refiners_fail(answer, message):
    def refine(self, search, start, *, clock, rng):
        return answer(search, start)

    fails(testing.check_refiner, variant(doeframe.Refiner, refine=refine), message)


def on_grid(answer, **members):
    return variant(
        GridRefiner,
        refine=lambda _, search, start, **options: Refinement(start),
        refine_grid=lambda _, search, start, **options: answer(start),
        **members,
    )


@pytest.mark.parametrize(
    ("answer", "message"),
    [
        (lambda start: start[1:], "level numbers"),
        (lambda start: start - 1, "off the grid"),
        (lambda start: np.vstack([start[:3], [2, 2]]), "breaks its constraint"),
        (lambda start: start * 0, "worse than the start"),
    ],
)
def test_broken_grid_refiners_fail(answer, message):
    fails(testing.check_refiner, on_grid(answer), message)


@pytest.mark.parametrize("prefers_grid", [False, True])
def test_a_small_grid_is_listed_unless_the_refiner_prefers_it(prefers_grid):
    starts = []
    refiner = on_grid(lambda start: starts.append(start) or start, prefers_grid=prefers_grid)
    factors = {name: {"levels": [0, 1, 2]} for name in "ab"}
    doeframe.design({"factors": factors, "model": "linear", "runs": 5}, refiner=refiner, seed=1)
    assert {start.shape for start in starts} == ({(5, 2)} if prefers_grid else set())


def _shifting(settings):
    settings -= 1
    return np.hstack([settings, settings**2])


@pytest.mark.parametrize(
    ("terms", "columns", "message"),
    [
        ("ab", lambda x: x, "shape"),
        ("aa", lambda x: np.hstack([x, x**2]), "same name"),
        ("ab", lambda x: np.hstack([x, 2 * x]), "combinations"),
        ("ab", lambda x: np.hstack([x, np.where(x > 2, np.nan, 1)]), "NaN"),
        ("ab", lambda x: np.hstack([x, x - x.mean()]), "other rows"),
        ("ab", _shifting, "alters"),
    ],
)
def test_broken_models_fail(terms, columns, message):
    members = {"terms": lambda *_: list(terms), "regressors": lambda _, factors, x: columns(x)}
    fails(testing.check_model, variant(doeframe.RegressionModel, **members), message)


def _scaled(factor):
    def ellipsoid(self, coordinates, weights):
        center, shape = resolve(doeframe.EllipsoidAdapter, "mvee").ellipsoid(coordinates, weights)
        return center, factor(weights) * shape

    return {"ellipsoid": ellipsoid}


@pytest.mark.parametrize(
    ("members", "message"),
    [
        ({"origin": lambda _, sample: 0.0}, "origin has the shape"),
        ({"regressors": lambda _, x: x - x.mean(axis=0)}, "other rows"),
        (_scaled(lambda weights: 0.9), "does not just hold"),
        (_scaled(lambda weights: 1.1), "does not just hold"),
        (_scaled(lambda weights: 99 if len(weights) == 40 else 1), "false certificate"),
    ],
)
def test_broken_adapters_fail(members, message):
    sound = type(resolve(doeframe.EllipsoidAdapter, "mvee"))
    fails(testing.check_adapter, variant(sound, **members), message)
