import numpy as np
import pytest

from hydrogrid.engine.budget import Needs
from hydrogrid.engine.run import Run
from hydrogrid.errors import CycleError
from hydrogrid.graph.forests.subtree_sums import subtree_sums
from hydrogrid.options import Settings
from hydrogrid.store.grid import Box
from hydrogrid.store.layer import DerivedLayer
from hydrogrid.store.neighbours import COL_STEP, INVALID, LEAVES, ROW_STEP, E, S, W


def counted(directions, side, dtype=np.uint32):
    with Run(directions.shape, Needs(task=64), Settings(cluster_size=side)) as run:
        grid = run.engine.grid
        layer = DerivedLayer(
            grid, np.uint8, INVALID, lambda at: directions[grid.box(at).slices].copy()
        )
        return subtree_sums(run.engine, "test", layer, None, dtype).window(Box(0, 0, *grid.shape))


@pytest.mark.parametrize("shape", [(70, 150), (1, 300), (300, 1), (300, 2)])
def test_counts_on_either_side_of_a_byte_are_exact(shape):
    """Each cell points at any lower neighbour, on a slope that gathers hundreds of cells."""
    rng, expected = np.random.default_rng(5), np.ones(shape, np.uint32)
    heights = np.indices(shape).sum(0) * 0.6 + rng.random(shape) * (min(shape) > 2)
    padded, directions = np.pad(heights, 1, constant_values=np.inf), np.full(shape, LEAVES, "u1")
    for cell in np.argsort(-heights, None):
        row, col = divmod(cell, shape[1])
        lower = np.flatnonzero(padded[row + 1 + ROW_STEP, col + 1 + COL_STEP] < heights[row, col])
        if len(lower):
            directions[row, col] = k = rng.choice(lower)
            expected[row + ROW_STEP[k], col + COL_STEP[k]] += expected[row, col]
    assert expected.max() > 256
    for side in (8, 64, 512):
        np.testing.assert_array_equal(counted(directions, side), expected, strict=True)
    np.testing.assert_array_equal(counted(directions, 64, np.float64), expected)


def test_the_cell_that_is_named_lies_on_the_loop_and_not_among_the_settled():
    directions = np.full((12, 12), S, np.uint8)
    directions[5, 4:6] = E, W
    with pytest.raises(CycleError) as caught:
        counted(directions, 16)
    assert caught.value.cell in [(5, 4), (5, 5)]
