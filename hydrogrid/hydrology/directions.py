"""D8: each cell points down its steepest descent.

Only three lengths occur in a row, so a cell needs only its lowest neighbour along the row, across
it, and diagonally. Those three slopes are divided out in float64, which makes the result the same
for every dtype that holds the same heights.
"""

from functools import partial
from typing import Any

import numpy as np

from hydrogrid.arrays import Array
from hydrogrid.engine.engine import Engine
from hydrogrid.hydrology.flat_steps import FLAT
from hydrogrid.hydrology.flats import Flats
from hydrogrid.jit import inline, kernel
from hydrogrid.raster.lengths import Lengths
from hydrogrid.store.layer import DerivedLayer, Layer
from hydrogrid.store.neighbours import INVALID, LEAVES, NE, NW, SE, SW, E, N, S, W


def route(engine: Engine, filled: Layer, lengths: Lengths, sinks: Layer | None = None) -> Flats:
    """Directions on a filled surface, in the result's `directions`. Water leaves at `sinks`."""
    compute = partial(_descents, filled, lengths, sinks)
    descents = DerivedLayer(engine.grid, np.uint16, INVALID, compute)
    return Flats(engine, engine.store("directions", descents))


def _descents(filled: Layer, lengths: Lengths, sinks: Layer | None, cluster: int) -> Array:
    box = filled.grid.box(cluster)
    spacing, descents = lengths.rows(box.row, box.height), np.empty(box.shape, np.uint16)
    _steepest(filled.padded(cluster), spacing.dx, spacing.dy, spacing.diagonal, descents)
    if sinks is not None:
        descents[(sinks.read(cluster) != 0) & (descents != INVALID)] = LEAVES
    return descents


@inline
def _lower(best: Any, toward: Any, height: Any, k: int) -> tuple[Any, Any]:
    """Keep the lower of two neighbours: the earlier if they tie, or the later is invalid."""
    return (height if height < best else best), (np.int32(k) if height < best else toward)


@kernel
def _steepest(z: Array, dx: Array, dy: Array, diagonal: Array, descents: Array) -> None:
    """A direction, LEAVES, INVALID, or FLAT with the mask of equally high neighbours."""
    height, width = descents.shape
    none = np.int32(LEAVES)
    for row in range(height):
        north, here, south, out = z[row], z[row + 1], z[row + 2], descents[row]
        along_length, across_length, corner_length = dx[row], dy[row], diagonal[row]
        for col in range(width):
            nw, n, ne = north[col], north[col + 1], north[col + 2]
            w, own, e = here[col], here[col + 1], here[col + 2]
            sw, s, se = south[col], south[col + 1], south[col + 2]
            along, k_along = _lower(own, none, e, E)
            along, k_along = _lower(along, k_along, w, W)
            across, k_across = _lower(own, none, n, N)
            across, k_across = _lower(across, k_across, s, S)
            corner, k_corner = _lower(own, none, ne, NE)
            corner, k_corner = _lower(corner, k_corner, nw, NW)
            corner, k_corner = _lower(corner, k_corner, sw, SW)
            corner, k_corner = _lower(corner, k_corner, se, SE)

            slope_along = (np.float64(own) - np.float64(along)) / along_length
            slope_across = (np.float64(own) - np.float64(across)) / across_length
            slope_corner = (np.float64(own) - np.float64(corner)) / corner_length
            wins_tie = (k_along == none) | ((k_along == W) & (k_across == N))
            turn = (slope_across > slope_along) | ((slope_across == slope_along) & wins_tie)
            k, slope = (k_across if turn else k_along), (slope_across if turn else slope_along)
            k = k_corner if (slope_corner > slope) | (k == none) else k

            level = (e == own) << E | (se == own) << SE | (s == own) << S | (sw == own) << SW
            level |= (w == own) << W | (nw == own) << NW | (n == own) << N | (ne == own) << NE
            inland = (e >= own) & (se >= own) & (s >= own) & (sw >= own)
            inland &= (w >= own) & (nw >= own) & (n >= own) & (ne >= own)
            k = np.int32(FLAT | level) if inland else k
            out[col] = k if own == own else np.int32(INVALID)
