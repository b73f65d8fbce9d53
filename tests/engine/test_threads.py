import threading
import time

import pytest

from hydrogrid.engine.threads import in_order


@pytest.mark.parametrize("workers", [1, 2, 5])
@pytest.mark.parametrize("batch", [1, 3])
def test_each_item_runs_once_and_results_come_in_order(workers, batch):
    started = []

    def square(item):
        started.append(item)
        time.sleep(item % 3 / 1000)
        return item**2

    for item, result in enumerate(in_order(square, range(60), workers, batch)):
        assert result == item**2
        assert len(started) <= item + (2 * workers + 1) * batch
    assert sorted(started) == list(range(60))


@pytest.mark.parametrize("workers", [2, 4])
def test_the_caller_is_one_of_the_workers(workers):
    together = threading.Barrier(workers, timeout=60)

    def meet(item):
        if item < workers:
            together.wait()
        return threading.get_ident()

    threads = set(in_order(meet, range(20), workers))
    assert len(threads) == workers and threading.get_ident() in threads


def test_the_first_items_error_is_raised_even_if_a_later_one_fails_sooner():
    together = threading.Barrier(2, timeout=60)

    def fail(item):
        together.wait()
        time.sleep(0.05 * (item == 0))
        raise ValueError(item)

    with pytest.raises(ValueError, match="0"):
        list(in_order(fail, range(2), 2))
