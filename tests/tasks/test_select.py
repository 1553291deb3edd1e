import tracemalloc
import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

import doeframe
from doeframe import DoeframeError, DoeframeWarning, select
from doeframe.core import ArrayRegressors
from heuristics import METHODS, RootMeanSquare, Stream, d_value
from sets import grid, normal_set, quadratic

may_be_singular = pytest.mark.filterwarnings("ignore::doeframe.DoeframeWarning")


def test_the_value_is_that_of_the_mean_information():
    regressors = normal_set(100, 4)
    for size in (4, 9):
        result = select(regressors, size)
        assert result.value == pytest.approx(d_value(regressors[result.indices]) / size)
        rows = regressors[(result := select(regressors, size, criterion="I")).indices]
        variances = np.linalg.solve(rows.T @ rows / size, regressors.T @ regressors / 100)
        assert result.value == pytest.approx(4 / np.trace(variances))
    assert (select(regressors, 3).value, select(regressors, 3).rank) == (0, 3)


@pytest.mark.parametrize("method", METHODS)
@given(
    regressors=arrays(
        float, st.tuples(st.integers(1, 9), st.integers(1, 4)), elements=st.integers(-2, 2)
    ),
    share=st.floats(0, 1),
    criterion=st.sampled_from(["D", "A", "E"]),
    whiten=st.booleans(),
    refine=st.booleans(),
)
def test_any_size_gives_distinct_rows_and_a_singular_subset_says_so(
    method, regressors, share, **options
):
    size = max(1, round(share * len(regressors)))
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", DoeframeWarning)
        result = select(regressors, size, method=method, rng=0, **options)
    assert len(set(result.indices.tolist())) == size
    assert result.rank == np.linalg.matrix_rank(regressors[result.indices])
    assert bool(caught) == (result.rank < min(size, regressors.shape[1]))
    if options["refine"] or method in ("gkm", "kym", "backward"):
        assert result.rank == min(size, np.linalg.matrix_rank(regressors))


@pytest.mark.parametrize("method", ["gkm", "rgh"])
def test_below_m_it_stops_early_and_above_m_it_repeats_on_the_rest(method):
    regressors = normal_set(3000, 5)
    rest, expected = np.arange(3000), []
    for _ in range(3):
        expected += rest[select(regressors[rest], method=method).indices].tolist()
        rest = np.setdiff1d(rest, expected)
    for size in (2, 13):
        assert select(regressors, size, method=method).indices.tolist() == expected[:size]


def test_when_the_rank_runs_out_the_warning_names_the_columns():
    frame = pd.DataFrame({"a": [1, 2, 1, 2, 1], "b": [1, 1, 1, 1, 1], "c": [2, 4, 2, 4, 2]})
    with pytest.warns(DoeframeWarning, match="rank ran out.*c is a multiple of a") as caught:
        result = select(frame, 4)
    assert (len(set(result.indices)), result.rank, result.value) == (4, 2, 0)
    assert caught[0].filename == __file__


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"criterion": "A"},
        {"criterion": "I"},
        {"criterion": RootMeanSquare},
        {"method": "kym"},
        {"method": "backward"},
        {"method": {"name": "gkm", "alpha": 0.01}},
        {"method": "rgh", "whiten": True},
        {"method": "random", "refine": True},
    ],
)
def test_columns_in_wild_units_give_a_sound_subset(options):
    rng = np.random.default_rng(0)
    for regressors in (quadratic(grid(3, 3)), grid(2, 6), normal_set(200, 7)):
        m = regressors.shape[1]
        for scales in (rng.permutation(np.logspace(-6, 6, m)), rng.choice([1e-6, 1e6], m)):
            result = select(regressors * scales, rng=rng, **options)
            assert result.rank == np.linalg.matrix_rank(regressors[result.indices]) == m
            if "criterion" not in options:
                expected = d_value(regressors[result.indices]) * np.prod(scales ** (2 / m)) / m
                assert result.value == pytest.approx(expected)


def test_whitened_choices_do_not_depend_on_the_basis():
    regressors = normal_set(2000, 6)
    mixed = regressors @ np.random.default_rng(1).standard_normal((6, 6)) * np.logspace(-6, 6, 6)
    expected = select(np.linalg.qr(regressors)[0]).indices
    assert np.array_equal(select(mixed, whiten=True).indices, expected)


@may_be_singular
@pytest.mark.parametrize("method", ["gkm", "kym", "random"])
@pytest.mark.parametrize("options", [{}, {"refine": True}, {"preselect": 2}, {"size": 4}])
def test_more_starts_are_never_worse(method, options):
    cube = grid(2, 7)
    subsets = [select(cube, method=method, starts=k, rng=5, **options) for k in (1, 2, 4, 12)]
    volumes = [round(np.linalg.det(cube[s.indices] @ cube[s.indices].T)) for s in subsets]
    assert volumes == sorted(volumes)


def test_ctrl_c_keeps_the_best_start_so_far():
    class Impatient(doeframe.Initializer):
        answers = iter([[0], [2], [1]])

        def choose(self, regressors, size, *, criterion, rng):
            for answer in self.answers:
                return answer
            raise KeyboardInterrupt

    with pytest.warns(DoeframeWarning, match="best of 3 starts"):
        assert select([1, 2, 3, 4], method=Impatient(), starts=9).indices.tolist() == [2]


def test_restarts_break_ties_at_random():
    cube = grid(2, 12)
    assert select(cube).value < 0.9
    assert select(cube, starts=6, rng=0).value == pytest.approx(1)


@pytest.mark.parametrize("whiten", [False, True])
def test_preselect_reads_only_its_rows(whiten):
    stream = Stream(normal_set(5000, 4), 100)
    result = select(stream, preselect=10, whiten=whiten, rng=0)
    assert (stream.fetched, result.passes, result.rank) == (40, 0, 4)


def test_preselect_names_a_bad_row_that_it_reads_and_misses_others():
    regressors = normal_set(5000, 4)
    chosen = select(regressors, preselect=10, rng=0).indices
    regressors[0, 0] = np.nan
    assert np.array_equal(select(regressors, preselect=10, rng=0).indices, chosen)
    regressors[chosen[0], 2] = np.inf
    with pytest.raises(DoeframeError, match=f"row {chosen[0]}, column 2"):
        select(regressors, preselect=10, rng=0)


def test_preselect_recovers_from_a_singular_draw():
    regressors = np.column_stack([normal_set(5000, 3), np.arange(5000) == 1234])
    result = select(regressors, preselect=5, rng=0)
    assert (result.rank, 1234 in result.indices) == (4, True)


@may_be_singular
@pytest.mark.parametrize(
    "options",
    [
        *({"method": method} for method in METHODS if method != "backward"),
        {"method": {"name": "gkm", "alpha": 1, "random_first": 2}},
        {"criterion": "A", "size": 25},
        {"criterion": RootMeanSquare, "size": 4},
        {"method": "rgh", "criterion": "A"},
        {"whiten": True, "starts": 2},
    ],
)
def test_streams_give_the_same_rows_whatever_the_block_size(options):
    for regressors in (normal_set(30_000, 9), quadratic(grid(31, 3))):
        expected = select(regressors, rng=1, **options).indices
        for source in (Stream(regressors, 7001), ArrayRegressors(regressors, block_rows=4000)):
            assert np.array_equal(select(source, rng=1, **options).indices, expected)


def test_a_stream_is_read_a_few_times_and_by_index_only_for_a_sample():
    stream = Stream(normal_set(60_000, 21), 9000)
    assert select(stream).passes <= 5
    assert stream.fetched <= 2000


def test_extra_memory_is_under_a_quarter_of_the_matrix():
    regressors = normal_set(400_000, 21)
    select(regressors[:100])
    tracemalloc.start()
    select(regressors)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < regressors.nbytes / 4


def test_every_kind_of_array_works_and_is_left_alone():
    whole = np.random.default_rng(0).integers(-99, 99, (50, 4))
    frozen = whole.astype(float)
    frozen.setflags(write=False)
    expected = select(frozen, refine=True).indices
    for data in (
        whole,
        whole.tolist(),
        whole.astype("f4"),
        np.asfortranarray(frozen),
        pd.DataFrame(whole),
    ):
        assert np.array_equal(select(data, refine=True).indices, expected)
    assert select([1, -3, 2]).indices.tolist() == [1]
    assert select(frozen.T).rank == 4


@pytest.mark.parametrize(
    ("regressors", "options", "message"),
    [
        (np.eye(3), {"size": 4}, "there are only 3"),
        (np.eye(3), {"size": 0}, "size must be"),
        (np.eye(3), {"starts": 0}, "starts must be"),
        (np.eye(3), {"preselect": 0.5}, "preselect must be"),
        (np.eye(3), {"method": "gmk"}, "Did you mean 'gkm'"),
        (np.empty((0, 3)), {}, "empty"),
        ([[1, 2], [3, np.nan], [4, 5]], {}, "row 1, column 1 is NaN"),
        (
            [[1, 2], [3, 4], [np.inf, 5]],
            {"size": 1, "method": "random", "rng": 1},
            "row 2, column 0",
        ),
        (1e200 * np.eye(3), {}, "Rescale"),
        (1e200 * np.eye(3), {"method": "kym"}, "Rescale"),
        (1e-200 * np.eye(3), {}, "Rescale"),
    ],
)
def test_bad_input_is_refused(regressors, options, message):
    with pytest.raises(DoeframeError, match=message):
        select(regressors, **options)


@pytest.mark.parametrize("answer", [[0, 0], [0], [0, 7], None])
def test_a_broken_initializer_is_named(answer):
    class Broken(doeframe.Initializer):
        def choose(self, regressors, size, *, criterion, rng):
            return answer

    with pytest.raises(DoeframeError, match="'Broken' is broken"):
        select(np.eye(2), method=Broken())


@pytest.mark.parametrize("method", METHODS)
def test_every_method_starts_the_other_tasks(method):
    regressors = quadratic(grid(3, 2))
    design = doeframe.exact(regressors, 7, initializer=method, refiner="fedorov", rng=0)
    assert design.efficiency_bound > 0.9
    weights = doeframe.approximate(regressors, initializer=method, rng=0)
    assert weights.value == pytest.approx(0.4745938, rel=1e-5)


@may_be_singular
@pytest.mark.parametrize("method", ["gkm", "rgh", "backward"])
@pytest.mark.parametrize(
    "criterion",
    ["G", {"name": "phi", "p": 3}, {"name": "Ds", "terms": [1, 2]}, {"name": "c", "terms": [1]}],
)
def test_every_kind_of_criterion_can_be_aimed_at_and_refined(method, criterion):
    regressors, options = quadratic(grid(4, 2)), {"method": method, "criterion": criterion}
    refined = select(regressors, 7, refine=True, **options)
    assert refined.value >= select(regressors, 7, **options).value * (1 - 1e-9)
    assert refined.value > 0
