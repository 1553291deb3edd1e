"""Each method against a plain statement of its rule."""

import numpy as np
import pytest
import scipy.linalg

from doeframe import DoeframeError, select
from heuristics import PlainHarmonic, RootMeanSquare, greedy, nonzero_eigenvalues
from sets import grid, normal_set, quadratic

FUNCTIONS = {
    "D": lambda eigenvalues: np.exp(np.log(eigenvalues).mean()),
    "A": lambda eigenvalues: 1 / np.mean(1 / eigenvalues),
    "E": np.min,
    RootMeanSquare: RootMeanSquare().of_eigenvalues,
}


def worth(criterion):
    return lambda rows: FUNCTIONS[criterion](nonzero_eigenvalues(rows))


@pytest.mark.parametrize(
    "regressors",
    [
        lambda: normal_set(30, 30),
        lambda: normal_set(60_000, 12),
        lambda: normal_set(85_000, 96),  # wide enough for the ledger to project, twice
        lambda: normal_set(30_000, 13) * np.logspace(-6, 6, 13),
        lambda: np.random.default_rng(0).standard_cauchy((40_000, 9)),
        lambda: (
            np.vander(np.random.default_rng(0).uniform(0, 1, 400), 9) * np.arange(1, 401)[:, None]
        ),
    ],
)
def test_gkm_gives_the_pivots_of_qr(regressors):
    regressors = regressors()
    pivots = scipy.linalg.qr(regressors.T, mode="r", pivoting=True)[1][: regressors.shape[1]]
    assert np.array_equal(select(regressors).indices, pivots)


@pytest.mark.parametrize("regressors", [grid(2, 13), quadratic(grid(21, 3))])
@pytest.mark.parametrize("criterion", ["D", "A"])
def test_the_working_set_gives_the_first_of_all_tied_rows(regressors, criterion):
    chosen = select(regressors, criterion=criterion).indices
    for step, index in enumerate(chosen):
        parts = regressors @ np.linalg.pinv(regressors[chosen[:step]])
        scores = np.sum((regressors - parts @ regressors[chosen[:step]]) ** 2, axis=1)
        if criterion == "A":
            scores /= 1 + np.sum(parts**2, axis=1)
        assert index == np.argmax(scores > scores.max() * (1 - 1e-10))


@pytest.mark.parametrize("criterion", ["E", RootMeanSquare])
def test_gkm_follows_any_function_of_the_nonzero_eigenvalues(criterion):
    for seed in range(3):
        regressors = normal_set(90, 6, seed)
        expected = greedy(regressors, 6, worth(criterion))
        assert select(regressors, criterion=criterion).indices.tolist() == expected


def test_gkm_does_not_prune_for_a_criterion_that_is_not_concave():
    class Largest(RootMeanSquare):
        concave = False

        def of_eigenvalues(self, eigenvalues):
            return eigenvalues[..., -1]

    regressors = normal_set(60, 4)
    expected = greedy(regressors, 4, lambda rows: nonzero_eigenvalues(rows)[-1])
    assert select(regressors, criterion=Largest()).indices.tolist() == expected


def test_gkm_for_i_is_that_for_a_on_whitened_rows():
    regressors = normal_set(500, 6)
    expected = select(np.linalg.qr(regressors)[0], criterion="A").indices
    assert np.array_equal(select(regressors, criterion="I").indices, expected)


@pytest.mark.parametrize(
    ("criterion", "same"), [("A", "A"), (PlainHarmonic, "A"), (RootMeanSquare, RootMeanSquare)]
)
def test_rgh_follows_any_criterion(criterion, same):
    regressors = normal_set(70, 5)
    expected = greedy(
        regressors, 5, lambda rows: FUNCTIONS[same](np.linalg.eigvalsh(rows.T @ rows) + 0.1)
    )
    result = select(regressors, method={"name": "rgh", "delta": 0.1}, criterion=criterion)
    assert result.indices.tolist() == expected


def test_rgh_lets_d_decide_while_e_is_indifferent():
    regressors = quadratic(grid(3, 3))
    for_e, for_d = (select(regressors, method="rgh", criterion=c).indices for c in "ED")
    assert np.array_equal(for_e[:-1], for_d[:-1])


@pytest.mark.parametrize(
    ("method", "power"),
    [
        ("random", 0),
        ("leverage", 2),
        ({"name": "gkm", "alpha": 0.5}, 1),
        ({"name": "gkm", "alpha": 2}, 4),
    ],
)
def test_rows_are_drawn_with_the_stated_probabilities(method, power):
    lengths, rng = np.array([1.0, 1.5, 2.0]), np.random.default_rng(0)
    draws = [select(lengths, method=method, rng=rng).indices[0] for _ in range(800)]
    weights = lengths**power
    assert np.bincount(draws) / 800 == pytest.approx(weights / weights.sum(), abs=0.05)


def test_random_ties_reach_every_tied_row_and_no_other():
    regressors, method = grid(3, 2), {"name": "gkm", "ties": "random"}
    firsts = {select(regressors, method=method, rng=seed).indices[0] for seed in range(40)}
    assert firsts == {0, 2, 6, 8}


def test_kym_takes_the_extreme_row_along_a_direction_outside_the_span():
    regressors, rng = normal_set(500, 6), np.random.default_rng(4)
    chosen = []
    for _ in range(6):
        outside = np.eye(6) - np.linalg.pinv(regressors[chosen]) @ regressors[chosen]
        chosen.append(np.abs(regressors @ outside @ rng.standard_normal(6)).argmax())
    assert select(regressors, method="kym", rng=4).indices.tolist() == chosen


def test_the_original_kym_takes_both_extremes_outside_the_span_of_the_differences():
    points, rng = np.random.default_rng(0).normal(5, 1, (500, 4)), np.random.default_rng(4)
    chosen = []
    for _ in range(4):
        differences = points[chosen[::2]] - points[chosen[1::2]]
        outside = np.eye(4) - np.linalg.pinv(differences) @ differences
        heights = points @ outside @ rng.standard_normal(4)
        heights[chosen] = np.nan
        chosen += [np.nanargmax(heights), np.nanargmin(heights)]
    assert select(points, 8, method="kym-original", rng=4).indices.tolist() == chosen
    assert select(points, 5, method="kym-original", rng=4).indices.tolist() == chosen[:5]


@pytest.mark.parametrize(
    ("size", "shares"), [(12, [2] * 6), (15, [3, 3, 3, 2, 2, 2]), (3, [1, 1, 1, 0, 0, 0])]
)
def test_iboss_takes_the_ends_of_each_column_that_varies(size, shares):
    regressors = np.roll(normal_set(400, 4), 1, axis=1)  # the constant comes first
    chosen = []
    for end, share in enumerate(shares):
        order = np.argsort(regressors[:, 1 + end // 2] * (-1) ** end)
        chosen += [row for row in order if row not in chosen][:share]
    assert select(regressors, size, method="iboss").indices.tolist() == chosen


@pytest.mark.parametrize("criterion", ["D", "A"])
@pytest.mark.parametrize("size", [4, 9])
def test_backward_drops_the_row_that_is_missed_least(criterion, size):
    regressors, kept = normal_set(45, 4), list(range(45))
    while len(kept) > size:
        rest = [worth(criterion)(np.delete(regressors[kept], k, axis=0)) for k in range(len(kept))]
        del kept[np.argmax(rest)]
    assert select(regressors, size, method="backward", criterion=criterion).indices.tolist() == kept


def test_backward_goes_on_by_volume_below_m():
    regressors = normal_set(45, 4)
    four = select(regressors, method="backward").indices
    best = max((np.delete(four, k) for k in range(4)), key=lambda s: worth("D")(regressors[s]))
    assert np.array_equal(select(regressors, 3, method="backward").indices, best)


def test_backward_states_its_limit_which_preselect_avoids():
    regressors = normal_set(10_001, 3)
    with pytest.raises(DoeframeError, match="at most 10,000 rows"):
        select(regressors, method="backward")
    assert select(regressors, method="backward", preselect=20, rng=0).rank == 3


@pytest.mark.parametrize("size", [1, 3, 5, 11])
@pytest.mark.parametrize("criterion", [*FUNCTIONS, PlainHarmonic])
def test_after_refining_no_swap_helps(criterion, size):
    regressors = normal_set(60, 5)
    judge = worth(("A" if size >= 5 else "D") if criterion is PlainHarmonic else criterion)
    options = {"method": "random", "criterion": criterion, "rng": 0}
    chosen = select(regressors, size, refine=True, **options).indices
    reached = judge(regressors[chosen])
    assert reached >= judge(regressors[select(regressors, size, **options).indices])
    for position in range(size):
        for row in np.setdiff1d(np.arange(60), chosen):
            swapped = np.append(np.delete(chosen, position), row)
            assert judge(regressors[swapped]) <= reached * (1 + 1e-8)


def test_a_refined_saturated_subset_is_dominant_among_many_rows():
    regressors = normal_set(50_000, 12)
    chosen = select(regressors, preselect=3, refine=True, rng=0).indices
    assert np.abs(regressors @ np.linalg.inv(regressors[chosen])).max() <= 1 + 1e-9


def test_refining_lifts_a_start_that_lacks_several_directions():
    regressors = np.vstack([np.tile([1.0, 0, 0, 0], (9, 1)), np.eye(4)[1:]])
    assert select(regressors, method={"name": "maxvol", "start": [0, 1, 2, 3]}).rank == 4


@pytest.mark.parametrize(
    ("method", "message"),
    [
        ({"name": "gkm", "alpha": 0}, "alpha must be a number above 0"),
        ({"name": "gkm", "alpha": "2"}, "alpha must be a number above 0"),
        ({"name": "gkm", "random_first": -1}, "random_first must be"),
        ({"name": "gkm", "ties": "last"}, "'first' or 'random'"),
        ({"name": "rgh", "delta": float("nan")}, "delta must be a number above 0"),
        ({"name": "maxvol", "start": [0, 0, 1]}, "3 different row numbers"),
        ({"name": "maxvol", "start": [0, 1, 99]}, "3 different row numbers"),
    ],
)
def test_bad_options_are_refused(method, message):
    with pytest.raises(DoeframeError, match=message):
        select(normal_set(9, 3), method=method)
