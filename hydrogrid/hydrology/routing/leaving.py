"""Directions from elsewhere may point off the raster, or at an invalid cell. Water leaves there."""

from functools import partial

import numpy as np

from hydrogrid.arrays import Array
from hydrogrid.compiled.jit import kernel
from hydrogrid.engine.engine import Engine
from hydrogrid.store.layer import DerivedLayer, Layer
from hydrogrid.store.neighbours import COL_STEP, INVALID, LEAVES, ROW_STEP


def leave_at_gaps(engine: Engine, directions: Layer) -> Layer:
    """The same directions, with LEAVES for those that have no valid receiver."""
    mended = DerivedLayer(engine.grid, np.uint8, INVALID, partial(_mended, directions))
    return engine.store("outlets", mended)


def equal_to(layer: Layer, value: int) -> Layer:
    """uint8: 1 where the layer has this value, such as LEAVES."""
    return DerivedLayer(layer.grid, np.uint8, 0, partial(_equal, layer, value))


def _equal(layer: Layer, value: int, cluster: int) -> Array:
    return np.equal(layer.read(cluster), value).view(np.uint8)


def _mended(directions: Layer, cluster: int) -> Array:
    padded = directions.padded(cluster)
    mended = padded[1:-1, 1:-1].copy()
    if padded.max() == INVALID:
        _leave(padded, mended)
    return mended


@kernel
def _leave(padded: Array, directions: Array) -> None:
    for row in range(directions.shape[0]):
        for col in range(directions.shape[1]):
            k = directions[row, col]
            if k < LEAVES and padded[row + 1 + ROW_STEP[k], col + 1 + COL_STEP[k]] == INVALID:
                directions[row, col] = LEAVES
