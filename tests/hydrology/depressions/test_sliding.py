import numpy as np
import pytest

from hydrogrid.hydrology.depressions.sliding import slide_to_pits, true_cells
from hydrogrid.store.neighbours import COL_STEP, LEAVES, ROW_STEP


@pytest.mark.parametrize("shape", [(1, 1), (1, 70), (70, 1), (2, 3), (37, 83)])
def test_each_cell_ends_where_a_walk_does(shape):
    rng = np.random.default_rng(shape)
    z = np.pad(rng.random(shape), 1, constant_values=np.inf)
    ways, ends = np.full(shape, LEAVES, np.uint8), np.arange(np.prod(shape)).reshape(shape)
    for row, col in sorted(np.ndindex(shape), key=z[1:-1, 1:-1].__getitem__):
        lower = np.flatnonzero(z[row + 1 + ROW_STEP, col + 1 + COL_STEP] < z[row + 1, col + 1])
        if len(lower):
            ways[row, col] = k = rng.choice(lower)
            ends[row, col] = ends[row + ROW_STEP[k], col + COL_STEP[k]]
    slopes = slide_to_pits(ways)
    np.testing.assert_array_equal(slopes.pits, np.flatnonzero(ways == LEAVES))
    np.testing.assert_array_equal(slopes.pits[slopes.pit_of(slice(None))], ends.ravel())


@pytest.mark.parametrize("share", [0, 0.1, 1])
@pytest.mark.parametrize("size", [0, 63, 64, 1000])
def test_true_cells_are_those_that_numpy_finds(size, share):
    mask = np.random.default_rng(size).random(size) < share
    np.testing.assert_array_equal(true_cells(mask), np.flatnonzero(mask))
