"""Making water leave at cells that have no receiver.

Directions from elsewhere may point off the raster, or at an invalid cell. They get LEAVES, so that
no later step has to look.
"""

from functools import partial

import numpy as np

from hydrogrid.arrays import Array
from hydrogrid.compiled.jit import kernel
from hydrogrid.engine.budget import Needs
from hydrogrid.engine.engine import Engine
from hydrogrid.store.boundary import boundary_shape
from hydrogrid.store.grid import Grid
from hydrogrid.store.layer import DerivedLayer, Layer
from hydrogrid.store.neighbours import COL_STEP, INVALID, LEAVES, ROW_STEP, E, N, S, W

NEEDS = Needs(task=3, layers=1)
"""A direction takes a byte as read, with the halo, and mended. The mended ones are stored."""


def leave_at_gaps(engine: Engine, directions: Layer) -> Layer:
    """Return the same directions, stored, with LEAVES for those that have no valid receiver."""
    mended = DerivedLayer(engine.grid, np.uint8, INVALID, partial(_mended, directions))
    return engine.store("outlets", mended)


def equal_to(layer: Layer, value: int) -> Layer:
    """Return a uint8 layer with 1 where `layer` has this value, such as LEAVES, and 0 elsewhere."""
    return DerivedLayer(layer.grid, np.uint8, 0, partial(_equal, layer, value))


def _equal(layer: Layer, value: int, cluster: int) -> Array:
    return np.equal(layer.read(cluster), value).view(np.uint8)


def _mended(directions: Layer, cluster: int) -> Array:
    """Return a cluster's directions. Where all is well they are shared, and take no new memory."""
    cells = directions.read(cluster)
    if directions.is_far_from_blanks(cluster, cells) and not _point_off(
        directions.grid, cluster, cells
    ):
        return cells
    mended = cells.copy()
    leave_before(directions.within_halo(cluster, cells), INVALID, mended)
    return mended


def _point_off(grid: Grid, cluster: int, cells: Array) -> bool:
    """Return whether any of a cluster's directions points off the raster."""
    _, _, north, south, west, east = boundary_shape(grid, cluster)
    sides = (
        (north, cells[0], N),
        (south, cells[-1], S),
        (west, cells[:, 0], W),
        (east, cells[:, -1], E),
    )
    return any(
        ((codes < LEAVES) & ((codes + (9 - outward)) % 8 <= 2)).any()
        for has_neighbour, codes, outward in sides
        if not has_neighbour
    )


@kernel
def leave_before(padded: Array, least: int, directions: Array) -> None:
    """Set LEAVES at each cell whose receiver has at least this value in `padded`, with a halo."""
    for row in range(directions.shape[0]):
        for col in range(directions.shape[1]):
            k = directions[row, col]
            if k < LEAVES and padded[row + 1 + ROW_STEP[k], col + 1 + COL_STEP[k]] >= least:
                directions[row, col] = LEAVES
