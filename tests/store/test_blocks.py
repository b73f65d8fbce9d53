import numpy as np
import pytest
import xarray

from hydrogrid.graph import GridGraph, shortest_paths
from hydrogrid.store.blocks import BLOCK, blocks_under
from hydrogrid.store.disk import DiskFile
from hydrogrid.store.grid import Box


def test_a_file_is_charged_for_every_block_that_an_access_touches(tmp_path):
    file = DiskFile(tmp_path / "file")
    file.write(0, [bytes(BLOCK), bytes(2 * BLOCK)])
    assert file.traffic.blocks == 3
    for _ in range(2):  # nothing is cached
        file.read(BLOCK - 1, 2)
    file.write(5, [b"x"])
    file.read(3 * BLOCK, 10)  # beyond the end
    assert file.traffic.blocks == 3 + 2 * 2 + 1


@pytest.mark.parametrize("strides", [(8000, 8), (300, 1), (4, 4800), (9000, 3), (2**20, 8192)])
def test_a_box_of_an_array_is_charged_for_the_blocks_that_its_cells_lie_in(strides):
    for numbers in np.random.default_rng(0).integers(1, 60, (50, 4)):
        box = Box(*numbers.tolist())
        rows, cols = np.mgrid[box.slices]
        blocks = np.unique((rows * strides[0] + cols * strides[1]) // BLOCK)
        assert blocks_under(box, strides, 1) == len(blocks)


def test_a_run_in_memory_is_charged_for_its_input_alone():
    bits = np.zeros((16, 2 * BLOCK), np.uint8)
    stats = shortest_paths(GridGraph.from_edges(bits, 16), (0, 0)).stats
    assert (stats["block_size"], stats["block_transfers"]) == (BLOCK, 16)  # one cluster's rows


def test_an_input_of_unknown_layout_is_charged_its_share():
    bits = xarray.DataArray(np.zeros((128, 512), np.uint8), dims=("y", "x"))
    found = shortest_paths(GridGraph.from_edges(bits, 128), (0, 0))
    assert found.stats["block_transfers"] == 128 * 128 // BLOCK
