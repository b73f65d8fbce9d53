import psutil
import pytest

from hydrogrid.engine import machine


def test_the_figures_are_those_of_psutil():
    assert machine.boot_time() == pytest.approx(psutil.boot_time(), abs=2)
    assert machine.resident_memory() == pytest.approx(psutil.Process().memory_info().rss, rel=0.1)
    assert 2**24 < machine.available_memory() <= psutil.virtual_memory().total
