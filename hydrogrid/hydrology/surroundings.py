"""What lies around cells: each one's neighbour in a direction, and a margin around a box."""

from hydrogrid.arrays import Array
from hydrogrid.store.grid import Box, Grid
from hydrogrid.store.neighbours import COL_STEP, ROW_STEP


def neighbours_toward(padded: Array, k: int) -> Array:
    """Return each cell's neighbour in direction k, as a view of a cluster within its halo."""
    row, col = 1 + ROW_STEP[k], 1 + COL_STEP[k]
    return padded[row : row + padded.shape[0] - 2, col : col + padded.shape[1] - 2]


def with_margin(box: Box, cells: int, grid: Grid) -> Box:
    """Return a box with so many more cells on every side, as far as the raster goes."""
    wide = Box(box.row - cells, box.col - cells, box.height + 2 * cells, box.width + 2 * cells)
    return wide.overlap(Box(0, 0, *grid.shape))
