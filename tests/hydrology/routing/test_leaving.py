import numpy as np
import pytest

from hydrogrid.engine.budget import Needs
from hydrogrid.engine.run import Run
from hydrogrid.hydrology.routing.leaving import leave_at_gaps
from hydrogrid.options import Settings
from hydrogrid.store.grid import Box
from hydrogrid.store.neighbours import COL_STEP, INVALID, LEAVES, ROW_STEP


@pytest.mark.parametrize("k", range(8))
def test_a_lone_direction_leaves_exactly_if_its_receiver_is_missing(k):
    """The other cells leave already, so nothing else makes its cluster be looked at."""
    ground = np.full((19, 18), LEAVES, np.uint8)
    ground[8, 8] = INVALID
    missing = np.pad(ground == INVALID, 1, constant_values=True)
    with Run(ground.shape, Needs(task=8, layers=32), Settings(cluster_size=4)) as run:
        for row, col in [(0, 5), (18, 5), (5, 0), (5, 17), (0, 0), (7, 7), (8, 7), (9, 9)]:
            given, grid = ground.copy(), run.engine.grid
            given[row, col], layer = k, run.engine.layer("given", np.uint8, INVALID)
            for cluster in range(grid.count):
                layer.write(cluster, given[grid.box(cluster).slices])
            found = leave_at_gaps(run.engine, layer).window(Box(0, 0, *grid.shape))
            leaves = missing[row + 1 + ROW_STEP[k], col + 1 + COL_STEP[k]]
            np.testing.assert_array_equal(found, ground if leaves else given)
