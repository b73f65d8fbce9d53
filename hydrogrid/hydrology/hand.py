"""Height above the nearest drainage (Rennó and others 2008): each cell inherits the height of the
first stream cell on its way down."""

from functools import partial

import numpy as np

from hydrogrid.arrays import Array
from hydrogrid.engine.engine import Engine
from hydrogrid.graph.inheritance import inherit
from hydrogrid.jit import kernel
from hydrogrid.store.layer import DerivedLayer, Layer


def height_above_streams(
    engine: Engine, filled: Layer, directions: Layer, streams: Layer, metres: float
) -> Layer:
    """Float32, with one unit of `filled` as `metres`. A stream cell that has no height, as in a
    bridged void, is passed over."""
    levels = DerivedLayer(engine.grid, filled.dtype, np.nan, partial(_levels, filled, streams))
    below = inherit(engine, "hand", directions, levels)
    return DerivedLayer(engine.grid, np.float32, np.nan, partial(_above, filled, below, metres))


def _levels(filled: Layer, streams: Layer, cluster: int) -> Array:
    return np.where(streams.read(cluster).view(np.bool_), filled.read(cluster), np.nan)


def _above(filled: Layer, below: Layer, metres: float, cluster: int) -> Array:
    heights = filled.read(cluster)
    above = np.empty(heights.shape, np.float32)
    _subtract(heights.ravel(), below.read(cluster).ravel(), metres, above.ravel())
    return above


@kernel
def _subtract(heights: Array, levels: Array, metres: float, above: Array) -> None:
    for cell in range(above.size):
        above[cell] = (np.float64(heights[cell]) - np.float64(levels[cell])) * metres
