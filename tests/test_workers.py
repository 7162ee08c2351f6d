import threading

import numpy as np
import pytest

from labrador.workers import by_rows, each, sharing, together


def test_items_run_side_by_side_and_keep_their_order():
    barrier = threading.Barrier(3, timeout=60)  # It opens only for three threads at once.
    with sharing(3):
        assert each(lambda x: (barrier.wait(), x)[1], [(x,) for x in range(9)]) == [*range(9)]


def test_an_item_does_its_own_items_itself():
    def threads():
        return {threading.get_ident(), *each(threading.get_ident, [()] * 4)}

    with sharing(2):
        assert [*map(len, each(threads, [()] * 6))] == [1] * 6
    assert len(threads()) == 1


@pytest.mark.parametrize("on_the_callers_thread", [False, True])
def test_an_error_on_any_thread_reaches_the_caller(on_the_callers_thread):
    barrier, caller = threading.Barrier(2, timeout=60), threading.get_ident()

    def work():
        barrier.wait()
        if (threading.get_ident() == caller) == on_the_callers_thread:
            raise KeyError

    with sharing(2), pytest.raises(KeyError):
        each(work, [(), ()])


def test_random_numbers_do_not_depend_on_the_cores():
    drawn = []
    for cores in (1, 3):
        with sharing(cores):
            drawn.append(together(np.random.default_rng(0), *[lambda rng: rng.random()] * 5))
    assert drawn[0] == drawn[1]
    assert len(set(drawn[0])) == 5


@pytest.mark.parametrize("count", [0, 1, 10])
def test_rows_come_back_whole(count):
    with sharing(2):
        np.testing.assert_array_equal(by_rows(np.negative, 3, np.arange(count)), -np.arange(count))
