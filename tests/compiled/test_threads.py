import gc
import threading
import time
import weakref

import pytest

from lrf_pymc.compiled.threads import helped, in_parallel, sharing


@pytest.mark.parametrize("cores", [1, 2, 3])
def test_nested_maps_keep_their_order_and_their_count_of_cores(cores):
    busy, counts = set(), []

    def inner(pair):
        busy.add(pair)
        counts.append(len(busy))
        time.sleep(0.002)
        busy.remove(pair)
        return pair

    def outer(size):
        return in_parallel(inner, [(size, i) for i in range(size)], 8)

    sizes = [1, 9, 0, 4]
    assert in_parallel(outer, sizes, cores) == [[(n, i) for i in range(n)] for n in sizes]
    assert max(counts) <= cores


def test_an_idle_core_helps_and_is_then_idle_again():
    both = threading.Barrier(2, timeout=30)
    with sharing(2):
        for _ in range(3):
            assert sorted(helped(lambda _: both.wait(), range(2))) == [0, 1]


def test_with_no_cores_to_share_all_runs_here():
    assert set(helped(lambda _: threading.get_ident(), range(5))) == {threading.get_ident()}


@pytest.mark.parametrize("error", [ValueError, KeyboardInterrupt])
def test_an_error_is_raised_and_cancels_the_rest(error):
    started = []

    def job(item):
        started.append(item)
        if item == 1:
            raise error
        time.sleep(0.01)

    with pytest.raises(error):
        in_parallel(job, range(500), 2)
    assert len(started) < 500


def test_results_are_freed_without_a_search_for_cycles():
    gc.disable()
    try:
        gone = [weakref.ref(x) for x in in_parallel(lambda _: threading.Event(), range(4), 2)]
        assert [each() for each in gone] == [None] * 4
    finally:
        gc.enable()
