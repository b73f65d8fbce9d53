"""Height above the nearest drainage (Rennó and others 2008).

Each cell inherits the height of the first stream cell on its way down, and subtracts it from its
own.
"""

from functools import partial

import numpy as np

from hydrogrid.arrays import Array
from hydrogrid.compiled.jit import kernel
from hydrogrid.engine.budget import Needs
from hydrogrid.engine.engine import Engine
from hydrogrid.graph.forests.inheritance import NEEDS as INHERIT_NEEDS
from hydrogrid.graph.forests.inheritance import inherit
from hydrogrid.store.layer import DerivedLayer, Layer

NEEDS = INHERIT_NEEDS.beside(16) + Needs(boundary=160)
"""While it inherits, a task holds each cell's height and result, and the mask of streams. Summaries
are stored for the accumulation as well."""


def height_above_streams(
    engine: Engine, heights: Layer, directions: Layer, streams: Layer, metres: float
) -> Layer:
    """Return each cell's height above its stream in float32 metres, and NaN if it reaches none.

    A difference of 1 in `heights` is so many `metres`. A stream cell that has no height, as in a
    bridged void, is passed over. Ground below its stream, as behind a road with a burned culvert,
    gets 0.
    """
    levels = DerivedLayer(engine.grid, heights.dtype, np.nan, partial(_levels, heights, streams))
    below = inherit(engine, "hand", directions, levels)
    return DerivedLayer(engine.grid, np.float32, np.nan, partial(_above, heights, below, metres))


def _levels(heights: Layer, streams: Layer, cluster: int) -> Array:
    return np.where(streams.read(cluster).view(np.bool_), heights.read(cluster), np.nan)


def _above(heights: Layer, below: Layer, metres: float, cluster: int) -> Array:
    cells = heights.read(cluster)
    above = np.empty(cells.shape, np.float32)
    _subtract(cells.ravel(), below.read(cluster).ravel(), metres, above.ravel())
    return above


@kernel
def _subtract(heights: Array, levels: Array, metres: float, above: Array) -> None:
    for cell in range(above.size):
        rise = (np.float64(heights[cell]) - np.float64(levels[cell])) * metres
        above[cell] = 0.0 if rise < 0 else rise
