import pytest

from doeframe.core import threaded_map


@pytest.fixture(autouse=True)
def two_threads(monkeypatch):
    monkeypatch.setenv("DOEFRAME_THREADS", "2")


def test_nested_maps_finish_in_order():
    sums = threaded_map(lambda count: sum(threaded_map(abs, range(count))), range(9))
    assert list(sums) == [count * (count - 1) // 2 for count in range(9)]


def test_a_failure_stops_the_rest():
    seen = []

    def work(item):
        seen.append(item)
        return 1 / item

    with pytest.raises(ZeroDivisionError):
        list(threaded_map(work, range(1000)))
    assert len(seen) <= 5
