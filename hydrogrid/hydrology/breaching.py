"""Breaching: each pit is cut a channel, on the DEM as it was, and the cuts combine by minimum.

A channel has at most N steps, so a block of pits needs only a window that is N cells wider. Blocks
list their cuts, and a cluster applies those of the blocks in reach when it is read.
"""

from functools import partial

import numpy as np

from hydrogrid.arrays import Array, Arrays
from hydrogrid.engine.engine import Engine
from hydrogrid.hydrology.channels import SEARCH_BYTES, cut_channels
from hydrogrid.store.grid import Box, Grid
from hydrogrid.store.layer import DerivedLayer, Layer
from hydrogrid.store.shelf import Shelf

LEAST_BLOCK = 256
"""Smaller clusters share a window."""


def breach(engine: Engine, heights: Layer, sinks: Layer | None, steps: int) -> Layer:
    """`heights` and `sinks` should be stored. Sinks count as outlets."""
    grid = engine.grid
    blocks = Grid(*grid.shape, max(grid.side, LEAST_BLOCK))
    task = partial(_cuts, heights, sinks, blocks, min(steps, grid.cells))
    size = window_bytes(grid.shape, blocks.side, steps, heights.dtype)
    cuts = engine.map("breach", task, blocks.count, task_bytes=size)
    compute = partial(_cut, heights, blocks, cuts, steps)
    return DerivedLayer(grid, heights.dtype, np.nan, compute)


def window_bytes(shape: tuple[int, int], side: int, steps: int, dtype: np.dtype) -> int:
    """The memory that one block takes."""
    height, width = (min(max(side, LEAST_BLOCK) + 2 * steps + 2, size) + 2 for size in shape)
    return height * width * (SEARCH_BYTES + 2 * dtype.itemsize)


def _widened(box: Box, cells: int, grid: Grid) -> Box:
    cells = min(cells, max(grid.shape))
    wide = Box(box.row - cells, box.col - cells, box.height + 2 * cells, box.width + 2 * cells)
    return wide.overlap(Box(0, 0, *grid.shape))


def _cuts(heights: Layer, sinks: Layer | None, blocks: Grid, steps: int, block: int) -> Arrays:
    """The rows, columns and new heights of the cells that the block's pits cut, in row order."""
    box = blocks.box(block)
    window = _widened(box, steps + 1, blocks)  # the last ring shows which cells are outlets
    z = np.pad(heights.window(window), 1, constant_values=np.nan)
    outlets = np.zeros(z.shape, bool) if sinks is None else np.pad(sinks.window(window), 1)
    top, left = window.row - 1, window.col - 1
    cut = cut_channels(z, outlets, Box(box.row - top, box.col - left, *box.shape), steps)
    rows, cols = np.divmod(np.flatnonzero(cut < z), z.shape[1])
    return (rows + top).astype(np.int32), (cols + left).astype(np.int32), cut[rows, cols]


def _cut(heights: Layer, blocks: Grid, cuts: Shelf, steps: int, cluster: int) -> Array:
    box, cells = heights.grid.box(cluster), heights.read(cluster).copy()
    for block in blocks.touching(_widened(box, steps, blocks)):
        rows, cols, levels = cuts[block]
        here = np.arange(*rows.searchsorted(np.array([box.row, box.row + box.height], rows.dtype)))
        here = here[(cols[here] >= box.col) & (cols[here] < box.col + box.width)]
        at = rows[here] - box.row, cols[here] - box.col
        cells[at] = np.minimum(cells[at], levels[here])
    return cells
