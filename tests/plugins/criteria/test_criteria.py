import numpy as np
import pytest

import doeframe
from doeframe.core import ArrayRegressors, Criterion, Region, gram
from doeframe.registry import resolve
from sets import normal_set

ROWS = normal_set(30, 4)
M = gram(ROWS[:9]) / 9
INVERSE = np.linalg.inv(M)
L = np.diag([1.0, 2.0, 0.0, 3.0])
C = np.array([1.0, -1.0, 0.0, 2.0])

DEFINITIONS = [
    ("D", np.linalg.det(M) ** 0.25),
    ("A", 4 / np.trace(INVERSE)),
    ("I", 4 / np.trace(gram(ROWS) / 30 @ INVERSE)),
    ("E", np.linalg.eigvalsh(M)[0]),
    ("G", 4 / np.sum(ROWS @ INVERSE * ROWS, axis=1).max()),
    ({"name": "phi", "p": 2}, (np.trace(INVERSE @ INVERSE) / 4) ** -0.5),
    ({"name": "phi", "p": 1e-12}, np.linalg.det(M) ** 0.25),
    ({"name": "c", "vector": C}, 1 / (C @ INVERSE @ C)),
    ({"name": "c", "terms": {"a": 1, "b": -1, 3: 2}}, 1 / (C @ INVERSE @ C)),
    ({"name": "c", "terms": ["b"]}, 1 / INVERSE[1, 1]),
    ({"name": "L", "matrix": L}, 4 / np.trace(L @ INVERSE)),
    ({"name": "Ds", "terms": ["a", "b"]}, np.linalg.det(INVERSE[:2, :2]) ** -0.5),
    ({"name": "Ds", "terms": [0, 1, 2, 3]}, np.linalg.det(M) ** 0.25),
]


def bound(request):
    return resolve(Criterion, request).bind(Region(ArrayRegressors(ROWS, list("abcd"))))


@pytest.mark.parametrize(("request_", "expected"), DEFINITIONS)
def test_value_follows_the_definition_in_any_basis(request_, expected):
    basis = np.random.default_rng(0).normal(size=(4, 4))
    moved = bound(request_).in_basis(basis)
    assert bound(request_).value(M) == pytest.approx(expected, rel=1e-9)
    assert moved.value(basis.T @ M @ basis) == pytest.approx(expected, rel=1e-8)
    stack = np.array([basis.T @ M @ basis, np.zeros((4, 4))])
    assert moved.values(stack) == pytest.approx([expected, 0], rel=1e-7)


@pytest.mark.parametrize("request_", [request for request, _ in DEFINITIONS])
def test_derivatives_match_differences(request_):
    criterion, rows, step = bound(request_).in_basis(np.eye(4)), ROWS[10:15], 1e-7

    def slopes(information):
        return np.sum(rows @ criterion.gradient(information) * rows, 1) / criterion.value(
            information
        )

    def differences(function):
        changes = [step * np.outer(row, row) for row in rows]
        return np.array([function(M + d) - function(M - d) for d in changes]) / (2 * step)

    logs = differences(lambda information: np.log(criterion.value(information)))
    assert slopes(M) == pytest.approx(logs, rel=1e-4, abs=1e-6)
    hessian = criterion.hessian(M, rows)
    if hessian is not None:
        assert hessian == pytest.approx(differences(slopes), abs=1e-4 * np.abs(hessian).max())


def test_singular_designs_score_by_what_they_can_estimate():
    singular = np.diag([1.0, 2.0, 0.0, 0.0])
    assert bound({"name": "c", "terms": "b"}).value(singular) == pytest.approx(2)
    assert bound({"name": "Ds", "terms": ["a", "b"]}).value(singular) == pytest.approx(2**0.5)
    for request in ["D", "A", "I", "E", "G", {"name": "c", "terms": "c"}]:
        assert bound(request).value(singular) == 0


def test_many_columns_do_not_overflow():
    assert resolve(Criterion, "D").value(1e8 * np.eye(101)) == pytest.approx(1e8)
    assert resolve(Criterion, {"name": "phi", "p": 500}).value(1e-8 * np.eye(3)) == pytest.approx(
        1e-8
    )


def test_numerical_gradient_at_a_kink_still_bounds_the_value():
    class Least(doeframe.SpectralCriterion):
        def of_eigenvalues(self, eigenvalues):
            return eigenvalues.min(axis=-1)

    for offset in np.linspace(0, 3e-5, 31):
        slopes = Least().eigenvalue_gradient(np.array([1.0, 1.0 + offset, 1.0 + offset, 2.0]))
        assert slopes.sum() >= 1 - 1e-9  # the value of the identity matrix


@pytest.mark.parametrize(
    ("request_", "message"),
    [
        ("c", "either `terms` or `vector`"),
        ({"name": "c", "terms": ["a", "b"]}, "coefficients"),
        ({"name": "c", "vector": [1, 2]}, "4 coefficients"),
        ({"name": "c", "vector": [0, 0, 0, 0]}, "not all 0"),
        ({"name": "c", "terms": "aa"}, "Did you mean 'a'"),
        ({"name": "Ds", "terms": [7]}, "no column 7"),
        ("Ds", "terms of interest"),
        ({"name": "L", "matrix": np.eye(3)}, "3×3"),
        ({"name": "L", "matrix": np.diag([1, -1, 1, 1])}, "semidefinite"),
        ({"name": "phi", "p": -2}, "above -1"),
        ({"name": "phi", "q": 2}, "Unknown option 'q'"),
        ("Z", "Unknown criterion"),
    ],
)
def test_bad_options_are_explained(request_, message):
    with pytest.raises(doeframe.DoeframeError, match=message):
        bound(request_)
