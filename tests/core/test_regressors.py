import operator

import numpy as np
import pytest

from doeframe.core import ArrayRegressors, Clock, Span, gram
from doeframe.core.span import describe_dependencies
from sets import grid, normal_set


@pytest.mark.parametrize("block_rows", [1, 7, 1000])
def test_blocks_change_no_answer_even_among_ties(block_rows):
    points = grid(3, 4)
    source = ArrayRegressors(points, block_rows=block_rows)
    rows, scores = source.largest(np.eye(4), 20)
    expected = np.argsort(-(points**2).sum(axis=1), kind="stable")[:20]
    assert list(rows.indices) == list(expected)
    assert np.array_equal(rows.values, points[expected])
    assert list(scores) == [4] * 16 + [3] * 4
    starts = source.map_reduce(lambda block, start: [start], operator.add)
    assert (starts, source.passes) == (list(range(0, 81, block_rows)), 2)


def test_views_share_their_source():
    points, basis = normal_set(50, 3), np.arange(9.0).reshape(3, 3) + np.eye(3)
    source = ArrayRegressors(points, block_rows=8)
    view = source.mapped(np.square, "abc").transformed(basis)
    expected = points**2 @ basis
    assert view.map_reduce(lambda block, _: gram(block), np.add) == pytest.approx(gram(expected))
    assert view.largest(np.eye(3), 1)[0].indices == [(expected**2).sum(axis=1).argmax()]
    assert view.take([4, 4, 0]) == pytest.approx(expected[[4, 4, 0]])
    assert view.passes == source.passes == 2


def test_rank_ignores_units_and_names_what_is_confounded():
    a, b = normal_set(40, 3)[:, :2].T
    rows = np.column_stack([a * 1e-150, b * 1e150, a + b, 0 * a, 3 * b])
    assert Span.of(rows).rank == 2
    assert describe_dependencies(rows, "abcde") == (
        "c is a combination of a and b; d is always zero; e is a multiple of b"
    )


def test_a_clock_stops_for_pauses_and_expires_on_control_c(monkeypatch):
    now = [0.0]
    monkeypatch.setattr("time.perf_counter", lambda: now[0])
    clock = Clock(10)
    now[0] = 2
    stage = clock.share(0.5)
    with stage.paused():
        now[0] = 100
    assert (clock.remaining, stage.remaining) == (8, 4)
    with stage.interruptible():
        raise KeyboardInterrupt
    assert clock.expired
