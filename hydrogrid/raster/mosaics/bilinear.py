"""Bilinear interpolation that leaves invalid cells out.

A value depends only on its position and the four cells around it, so it is the same to the bit
whichever box it is asked for in.
"""

from collections.abc import Callable

import numpy as np

from hydrogrid.arrays import Array
from hydrogrid.store.grid import Box


def interpolate(
    read: Callable[[Box], Array], shape: tuple[int, int], rows: Array, cols: Array
) -> Array:
    """Return a raster's values at positions that are counted in cells from its north-west corner.

    `read` gives a box as float64, NaN where invalid, and must allow one cell beyond each edge. The
    result is NaN where the nearest cell is, so that voids keep their size. Elsewhere the valid ones
    of the four cells share all the weight.
    """
    if not rows.size:
        return np.empty(0)
    (top, down, nearest_row), (left, across, nearest_col) = (
        _between_centres(positions, size)
        for positions, size in zip((rows, cols), shape, strict=True)
    )
    row, col = int(top.min()), int(left.min())
    cells = read(Box(row, col, int(top.max()) + 2 - row, int(left.max()) + 2 - col))
    nearest = cells[nearest_row - row, nearest_col - col]
    rise, weights = np.zeros(rows.shape), np.zeros(rows.shape)
    for below, of_row in enumerate((1 - down, down)):
        for beside, of_col in enumerate((1 - across, across)):
            # Differences from the nearest cell keep a level lake exactly level.
            difference = cells[top + (below - row), left + (beside - col)] - nearest
            valid, weight = ~np.isnan(difference), of_row * of_col
            rise += np.where(valid, weight * difference, 0)
            weights += np.where(valid, weight, 0)
    return nearest + rise / np.maximum(weights, 1e-300)


def _between_centres(positions: Array, size: int) -> tuple[Array, Array, Array]:
    """Return the cell before each position, the share of the way to the next, and the nearest."""
    offsets = np.clip(positions - 0.5, -1 + 1e-6, size - 1e-6)
    before = np.floor(offsets)
    nearest = np.clip(np.floor(positions), 0, size - 1)
    return before.astype(np.int64), offsets - before, nearest.astype(np.int64)
