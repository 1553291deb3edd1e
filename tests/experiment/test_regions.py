"""Means and maxima over a spec's region."""

import math

import numpy as np
import pytest

from doeframe.experiment import load_experiment

SQUARE = {"x": {"range": [-1, 1]}, "y": {"range": [-1, 1]}}


def moments(**spec):
    factor = load_experiment(spec).region().moment_factor()
    return factor @ factor.T


def test_a_box_is_exact_and_levels_span_their_interval():
    factors = {"x": {"levels": [2, 3, 10]}, "y": {"range": [0, 1], "step": 1}}
    found = moments(factors=factors | {"g": {"categories": list("ABC")}}, model="x^2 + x:y + g")
    expected = np.diag([1, 1 / 5, 1 / 9, 1, 1])
    expected[0, 1] = expected[1, 0] = 1 / 3
    assert found == pytest.approx(expected, abs=1e-14)


def test_the_mean_variance_of_a_known_design():
    experiment = load_experiment({"factors": SQUARE, "model": "x + y + x^2 + y^2"})
    runs = np.array([[0, 0], [0, 0], [1, 0], [-1, 0], [0, 1], [0, -1], [1, 1], [-1, -1.0]])
    rows, factor = experiment.regressors(runs), experiment.region().moment_factor()
    assert np.trace(factor.T @ np.linalg.solve(rows.T @ rows, factor)) == pytest.approx(0.4638889)


def test_a_simplex_has_dirichlet_moments():
    names = list("abcdef")
    spec = {"mixture": {"components": names, "total": 50}, "model": "special-cubic"}
    powers = np.array([[n in term for n in names] for term in load_experiment(spec).terms], int)
    expected = [
        [
            math.prod(map(math.factorial, p + q)) * 120 / math.factorial(5 + sum(p + q))
            for p in powers
        ]
        for q in powers
    ]
    assert moments(**spec) == pytest.approx(np.array(expected), rel=1e-10)


def test_a_polytope_is_exact():
    """The square less a corner triangle with area 1/2 and centroid (2/3, 2/3)."""
    found = moments(factors=SQUARE, model="linear", constraints="x + y < 1")
    assert found[0, 1] == pytest.approx(-(1 / 2) * (2 / 3) / 3.5, abs=1e-14)
    assert found[1, 1] == pytest.approx((4 / 3 - 1 / 4) / 3.5, abs=1e-14)


def test_a_disc_by_quasi_monte_carlo():
    found = moments(factors=SQUARE, model="x + x^2", constraints="x^2 + y^2 <= 1")
    assert found == pytest.approx(np.array([[8, 0, 2], [0, 2, 0], [2, 0, 1]]) / 8, abs=3e-4)


def test_categories_weigh_as_their_part_of_the_region():
    factors = {"x": {"range": [0, 1]}, "g": {"categories": ["A", "B"]}}
    found = moments(factors=factors, model=[1, "g == B"], constraints="g == A or x <= 0.25")
    assert found[0, 1] == pytest.approx(0.2, abs=1e-4)


def test_a_curve_is_integrated_where_it_lives():
    found = moments(factors={"x": {"range": [0, 1e4]}}, model=["exp(-x)"])
    assert found[0, 0] == pytest.approx(0.5e-4, rel=1e-8)


def test_an_ill_conditioned_model_keeps_its_digits():
    """The mean of f′L⁻¹f is the number of terms, in any basis."""
    spec = {"factors": {"x": {"range": [1000, 1010]}}, "model": [1, "x", "x^2", "x^3"]}
    experiment = load_experiment(spec)
    nodes, weights = np.polynomial.legendre.leggauss(8)
    rows = experiment.regressors(1005 + 5 * nodes[:, None])
    whitened = np.linalg.solve(experiment.region().moment_factor(), rows.T)
    assert (whitened**2).sum(axis=0) @ weights / 2 == pytest.approx(4, rel=1e-5)


def test_a_region_without_volume_is_its_points():
    spec = {"mixture": {"components": list("abc")}, "constraints": "nonzero(a, b, c) <= 1"}
    assert moments(**spec, model="linear") == pytest.approx(np.eye(3) / 3)


def test_a_sliver_is_sampled_uniformly():
    factors = {name: {"range": [0, 1]} for name in "wxyz"}
    rule = "w + x + y + z <= 0.0001 + 0*sin(w) and w + x + y + z <= 0.0001"
    experiment = load_experiment({"factors": factors, "model": "linear", "constraints": rule})
    sample = experiment.sample_region(4000)
    assert experiment.feasible(sample).all()
    assert sample.mean(axis=0) == pytest.approx([0.0001 / 5] * 4, rel=0.05)


def test_a_band_too_thin_for_rejection_is_walked():
    rule = "0 <= x - y <= 0.00001"
    experiment = load_experiment({"factors": SQUARE, "model": "x", "constraints": rule})
    sample = experiment.sample_region(4000)
    assert experiment.feasible(sample).all()
    assert np.mean(sample[:, 0] ** 2) == pytest.approx(1 / 3, abs=0.02)


@pytest.mark.parametrize(
    ("term", "constraint", "peak", "tolerance"),
    [
        ("5 - (x - 0.123)^2 - (y + x/3)^2", [], 5, 1e-10),
        ("5 - (x - 1.123)^2/2 - (y - 1)^2/2", ["x + y <= 0.7"], 5 - 1.423**2 / 4, 1e-9),
        ("9 + 3*x + 4*y", ["x^2 + y^2 <= 1"], 14, 1e-5),
    ],
)
def test_the_maximum_is_found_between_the_points(term, constraint, peak, tolerance):
    region = load_experiment({"factors": SQUARE, "model": [term]}, constraints=constraint).region()
    largest, regressors = region.maximum(np.eye(1))
    assert math.sqrt(largest) == pytest.approx(peak, rel=tolerance)
    assert regressors[0] ** 2 == pytest.approx(largest)


def test_the_region_of_a_table_is_its_rows():
    spec = {"candidates": {"x": [0, 1, 5]}, "model": [1, "x"]}
    assert moments(**spec) == pytest.approx(np.array([[1, 2], [2, 26 / 3]]))
    assert load_experiment(spec).region().maximum(np.eye(2))[0] == 26
