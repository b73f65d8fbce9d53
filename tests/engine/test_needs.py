"""Adding up needs, and the meter that holds steps to them."""

import numba
import numpy as np
import pytest

from hydrogrid.engine.budget import Needs
from hydrogrid.engine.run import Run
from hydrogrid.options import Settings
from tests.allocation import measure


def test_what_is_given_back_counts_once_and_what_is_kept_adds_up():
    first = Needs(task=40, layers=4, boundary=100, cluster=8, fixed=10, block=7, rim=1, roomy=1024)
    second = Needs(task=24, layers=1, boundary=200, cluster=2, fixed=5, block=3, rim=2)
    both = Needs(task=40, layers=5, boundary=200, cluster=10, fixed=15, block=7, rim=2, roomy=1024)
    assert first + second == second + first == both
    assert first + Needs() == first
    assert Needs(unreserved=3) + Needs(unreserved=4) == Needs(unreserved=7)
    assert (first + second.beside(20)).task == 44


def test_a_step_with_its_own_cluster_sizes_has_the_say():
    choosy = Needs(sides=(256, 1024, 2048))
    assert Needs(roomy=1024) + choosy == choosy
    assert (choosy + Needs(sides=(2048, 256, 32))).sides == (256, 2048)
    with pytest.raises(ValueError, match="No cluster size"):
        choosy + Needs(sides=(32,))


@numba.njit
def ones_in_numba(count):
    return np.ones(count).sum()


@pytest.mark.parametrize("allocate", [np.ones, ones_in_numba], ids=["numpy", "numba"])
def test_the_meter_sees_arrays_and_layers(allocate):
    def job(needs):
        with Run((512, 512), needs, Settings(cluster_size=256)) as run:
            layer = run.engine.layer("bytes", np.uint8, 0)

            def task(cluster):
                allocate(256 * 256)
                layer.write(cluster, np.ones((256, 256), np.uint8))

            run.engine.map("work", task, writes=[layer])

    usage = measure(lambda: job(Needs(task=8, layers=1.1)))
    assert not usage.overruns(), usage
    assert 7 < usage.most("task") < 8
    overruns = measure(lambda: job(Needs(task=7, layers=0.9))).overruns()
    assert [line.split()[0] for line in overruns] == ["work", "layers:"]
