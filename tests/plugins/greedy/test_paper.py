"""The statements of Harman and Rosa, "On greedy heuristics for computing D-efficient saturated
subsets". Those that fail as printed are at the end, each with its counterexample."""

import itertools
import math
import warnings
from fractions import Fraction

import numpy as np
import pytest
from scipy.stats import ortho_group

from doeframe import DoeframeWarning, mvee, select
from heuristics import best_d_value, d_value, greedy, nonzero_eigenvalues
from sets import grid, normal_set

RGH_TRAP = np.array([[1, 0, 0], [0, 1, 0], [1, 1, 0], [0, 0, 1e-5]])


def small_sets(count):
    """Normal, heavy-tailed, badly scaled and tied sets of full rank."""
    rng = np.random.default_rng(1)
    for number in range(count):
        shape = 11, rng.integers(2, 6)
        yield [
            rng.standard_normal(shape),
            rng.standard_cauchy(shape),
            rng.standard_normal(shape) * 10.0 ** rng.integers(-3, 4, shape[1]),
            np.vstack([rng.integers(-1, 2, shape), np.eye(shape[1])]),
        ][number % 4]


@pytest.mark.parametrize(
    ("size", "chance"), [(3, "3/7"), (4, "223/455"), (5, "3285/6293"), (6, "175795/334707")]
)
def test_chance_that_random_corners_are_singular(size, chance):
    # Signs do not matter, and by symmetry the first row may be any one corner.
    first, *others = grid(2, size)[: 2 ** (size - 1)]
    subsets = np.array(others)[list(itertools.combinations(range(len(others)), size - 1))]
    stack = np.insert(subsets, 0, first, axis=1)
    sound = int(np.sum(np.abs(np.linalg.det(stack)) > 0.5))
    assert 1 - Fraction(sound * 2 ** (size - 1), math.comb(2**size - 1, size - 1)) == Fraction(
        chance
    )


@pytest.mark.parametrize("method", ["random", "leverage"])
def test_sampling_corners_is_singular_that_often_and_warns_each_time(method):
    cube, rng = grid(2, 3), np.random.default_rng(0)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        singular = sum(select(cube, method=method, rng=rng).rank < 3 for _ in range(600))
    assert singular / 600 == pytest.approx(3 / 7, abs=0.06)
    assert len(caught) == singular


def test_rgh_can_be_singular_where_gkm_and_kym_are_not():
    with pytest.warns(DoeframeWarning, match="rank 2, though other rows would do better"):
        trapped = select(RGH_TRAP, method="rgh")
    assert (trapped.indices.tolist(), trapped.rank, trapped.value) == ([2, 0, 1], 2, 0)
    assert select(RGH_TRAP).rank == select(RGH_TRAP, method="kym", rng=0).rank == 3


@pytest.mark.parametrize("method", ["gkm", "rgh"])
def test_the_cube_of_order_16_gives_a_hadamard_matrix(method):
    cube = grid(2, 16)
    rows = cube[select(cube, method=method).indices]
    assert np.array_equal(rows @ rows.T, 16 * np.eye(16))


def _eigenvalue_form(rows):
    return np.prod(np.linalg.eigvalsh(rows.T @ rows)[-len(rows) :])


def _determinant_form(rows):
    return np.linalg.det(rows @ rows.T)


def _projection_form(rows):
    return rows[-1] @ (np.eye(rows.shape[1]) - np.linalg.pinv(rows[:-1]) @ rows[:-1]) @ rows[-1]


@pytest.mark.parametrize("form", [_eigenvalue_form, _determinant_form, _projection_form])
def test_the_three_forms_of_gkm_agree(form):
    for regressors in (normal_set(60, 6), normal_set(40, 4, seed=1), grid(2, 5)):
        assert select(regressors).indices.tolist() == greedy(regressors, regressors.shape[1], form)


def test_the_value_of_gkm_is_the_product_of_its_residuals():
    regressors = normal_set(200, 6)
    result = select(regressors)
    residuals = [_projection_form(regressors[result.indices[: j + 1]]) for j in range(6)]
    assert 6 * result.value == pytest.approx(np.prod(residuals) ** (1 / 6))


@pytest.mark.parametrize("delta", [1e-4, 1.0, 30.0])
def test_the_three_forms_of_rgh_agree(delta):
    def determinant(rows):
        return np.linalg.det(rows.T @ rows + delta * np.eye(5))

    def variance(rows):
        return rows[-1] @ np.linalg.solve(rows[:-1].T @ rows[:-1] + delta * np.eye(5), rows[-1])

    def lemma(rows):
        old, new = rows[:-1], rows[-1]
        inner = old @ old.T + delta * np.eye(len(old))
        return new @ (new - old.T @ np.linalg.solve(inner, old @ new))

    regressors = normal_set(80, 5)
    chosen = select(regressors, method={"name": "rgh", "delta": delta}).indices.tolist()
    assert all(chosen == greedy(regressors, 5, form) for form in (determinant, variance, lemma))


def test_gkm_is_the_limit_of_rgh():
    regressors = normal_set(300, 8)
    agree = [
        np.array_equal(
            select(regressors, method={"name": "rgh", "delta": delta}).indices,
            select(regressors).indices,
        )
        for delta in (1e2, 1e-4, 1e-8, 1e-16)
    ]
    assert agree == [False, True, True, True]


def test_among_ties_each_step_of_rgh_is_one_of_gkm():
    cube = grid(2, 7)
    chosen = select(cube, method="rgh").indices
    for step in range(7):
        residuals = [_projection_form(np.vstack([cube[chosen[:step]], row])) for row in cube]
        assert residuals[chosen[step]] == pytest.approx(max(residuals))


def test_efficiency_guarantees_against_brute_force():
    for seed, regressors in enumerate(small_sets(120)):
        m, best = regressors.shape[1], best_d_value(regressors)
        kym_bound = math.pi / (4 * m * math.gamma(1 + m / 2) ** (2 / m))
        assert kym_bound >= math.pi / (2 * m**2)
        assert 1 / m <= m * select(regressors).value / best <= 1 + 1e-6
        assert m * select(regressors, method="kym", rng=seed).value / best >= kym_bound


def test_the_a_formula_agrees_with_the_eigenvalues():
    def formula(rows):
        inverse = np.linalg.pinv(rows[:-1].T @ rows[:-1], rcond=1e-10)
        return _projection_form(rows) / (1 + rows[-1] @ inverse @ rows[-1])

    for seed in range(3):
        regressors = normal_set(70, 6, seed)
        by_eigenvalues = greedy(regressors, 6, lambda x: 1 / np.sum(1 / nonzero_eigenvalues(x)))
        assert select(regressors, criterion="A").indices.tolist() == by_eigenvalues
        assert greedy(regressors, 6, formula) == by_eigenvalues


@pytest.mark.parametrize("method", ["gkm", "rgh", {"name": "gkm", "alpha": 1}])
def test_rotation_changes_nothing(method):
    regressors = normal_set(300, 7)
    turned = regressors @ ortho_group.rvs(7, random_state=0)
    assert np.array_equal(*(select(f, method=method, rng=3).indices for f in (regressors, turned)))


def test_rotation_does_not_change_the_distribution_of_kym():
    regressors, rng = normal_set(6, 3), np.random.default_rng(0)
    turned = regressors @ ortho_group.rvs(3, random_state=0)
    shares = [
        np.bincount([select(f, 2, method="kym", rng=rng).indices[1] for _ in range(500)], None, 6)
        for f in (regressors, turned)
    ]
    assert shares[0] / 500 == pytest.approx(shares[1] / 500, abs=0.08)


@pytest.mark.parametrize(("method", "invariant"), [("gkm", True), ("kym", True), ("rgh", False)])
def test_dilation_changes_only_rgh(method, invariant):
    regressors = normal_set(300, 7)
    chosen = [tuple(select(c * regressors, method=method, rng=3).indices) for c in (1e-3, 1, 7e5)]
    assert (len(set(chosen)) == 1) == invariant


def test_alpha_is_never_singular_but_random_first_can_be():
    cube, rng = grid(2, 4), np.random.default_rng(0)
    for alpha in (1e-3, 1, 50):
        method = {"name": "gkm", "alpha": alpha}
        assert all(select(cube, method=method, rng=rng).rank == 4 for _ in range(40))
    method = {"name": "gkm", "random_first": 3}
    with pytest.warns(DoeframeWarning, match="singular"):
        ranks = {select(cube, method=method, rng=rng).rank for _ in range(40)}
    assert ranks == {3, 4}


def test_preselected_rows_are_singular_at_most_p_to_the_k_of_the_time():
    cube, rng = grid(2, 4), np.random.default_rng(0)
    p = np.mean(np.abs(np.linalg.det(cube[list(itertools.product(range(16), repeat=4))])) < 0.5)
    for k in (1, 2):
        draws = np.argsort(rng.random((4000, 16)), axis=1)[:, : 4 * k]
        assert np.mean(np.linalg.matrix_rank(cube[draws]) < 4) <= p**k
    assert p > 0.75**4  # the paper's (3/4 + O(1))^m is a limit for large m, with o(1)


def test_counterexample_to_the_loewner_step_in_the_proof_for_gkm():
    """The box's N(S_B) need not dominate N(S). Its determinant does, which saves the theorem."""
    regressors = np.array([[1, 0], [0.7, 0.7], [0.7, 0.6]])
    assert select(regressors).indices.tolist() == [0, 1]
    box, subset = np.diag([1, 0.7**2]), regressors[1:].T @ regressors[1:] / 2
    assert np.linalg.eigvalsh(box - subset)[0] < -0.1
    assert np.linalg.det(box) >= np.linalg.det(subset)


def test_counterexample_to_the_volume_formula_in_the_proof_for_kym():
    """vol(MVEE) = η·det M(S*)^½ holds only as ≥, which is the direction that the proof needs."""
    angles = np.radians([0, 120, 240])
    regressors = np.column_stack([np.cos(angles), np.sin(angles)])
    assert mvee(regressors, centered=True).volume == pytest.approx(math.pi, rel=1e-5)
    assert best_d_value(regressors) == pytest.approx(math.sqrt(3) / 2)


def test_counterexample_to_the_appendix_which_lets_rgh_repeat_a_row():
    regressors = np.array([[1, 0], [0, 1e-5]])
    inverse = np.linalg.inv(np.outer(regressors[0], regressors[0]) + 1e-4 * np.eye(2))
    assert np.argmax([row @ inverse @ row for row in regressors]) == 0
    assert select(regressors, method="rgh").indices.tolist() == [0, 1]


def test_counterexample_to_restarts_of_rgh_being_pointless():
    cube = grid(2, 12)
    assert select(cube, method="rgh").value < 0.95
    assert d_value(cube[select(cube, method="rgh", starts=10, rng=0).indices]) == pytest.approx(12)
