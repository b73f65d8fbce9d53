from functools import partial

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from scipy import ndimage

from hydrogrid.engine.run import Run
from hydrogrid.graph.components.labelling import NEEDS, label_components
from hydrogrid.graph.skeleton.numbering import number_cells
from hydrogrid.options import Settings
from hydrogrid.store.grid import Box
from hydrogrid.store.layer import DerivedLayer

SHAPES = [(45, 70), (1, 50), (37, 1), (3, 3)]


def _cut(grid, array, cluster):
    return array[grid.box(cluster).slices].copy()


def apply(function, mask, side):
    with Run(mask.shape, NEEDS, Settings(cluster_size=side)) as run:
        grid = run.engine.grid
        layer = DerivedLayer(grid, bool, False, partial(_cut, grid, mask))
        result, count = function(run.engine, "test", layer)
        return result.window(Box(0, 0, *mask.shape)), count


@pytest.mark.parametrize("side", [4, 16, 64])
@pytest.mark.parametrize("shape", SHAPES)
def test_marked_cells_are_numbered_in_row_major_order(shape, side):
    mask = np.random.default_rng(side).random(shape) < 0.3
    numbers, count = apply(number_cells, mask, side)
    assert count == mask.sum()
    assert_array_equal(numbers, np.cumsum(mask).reshape(shape) * mask)


@pytest.mark.parametrize("side", [4, 16, 64])
@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("share", [0, 0.2, 0.42, 1])
def test_regions_of_a_mask_are_labelled_as_by_scipy(shape, side, share):
    mask = np.random.default_rng(side).random(shape) < share
    expected, expected_count = ndimage.label(mask, np.ones((3, 3)))
    labels, count = apply(label_components, mask, side)
    assert count == expected_count
    assert_array_equal(labels, expected)
