"""D8: each cell points down its steepest descent.

Only three lengths occur in a row, so a cell needs only its lowest neighbour along the row, across
it, and diagonally. Those three slopes decide as divided out in float64, which makes the result the
same for every dtype that holds the same heights. Division is slow, so they are first estimated by
multiplying in the heights' own dtype, and divided only where the estimates are too close to call.
"""

from typing import Any

import numpy as np

from hydrogrid.arrays import Array
from hydrogrid.compiled.jit import inline, kernel
from hydrogrid.hydrology.routing.flat_steps import FLAT
from hydrogrid.hydrology.surroundings import copy_row
from hydrogrid.raster.lengths import Spacing
from hydrogrid.store.neighbours import INVALID, LEAVES, NE, NW, SE, SW, E, N, S, W

_CLOSE_CALL = 255
_ROUNDING = np.float32(1e-6)  # an estimate has three roundings of 6e-8
_TINY, _HUGE = np.float32(1e-20), np.float32(1e20)  # slopes between these are estimated well

_Three = tuple[Any, Any, Any]  # along the row, across it, and diagonally


def steepest(heights: Array, halo: Array, spacing: Spacing) -> Array:
    """Return each cell's descent, from a cluster's heights and their `Layer.halo`.

    A descent is a uint16: a direction, LEAVES, INVALID, or FLAT plus a bit for each equally high
    neighbour.
    """
    descents = np.empty(heights.shape, np.uint16)
    _steepest(heights, halo, spacing.dx, spacing.dy, spacing.diagonal, descents)
    return descents


@inline
def _lower(best: Any, toward: Any, height: Any, k: int) -> tuple[Any, Any]:
    """Return the height and direction of the lower of two neighbours: the earlier, if they tie."""
    return (height if height < best else best), (np.int32(k) if height < best else toward)


@inline
def _lowest(north: Array, here: Array, south: Array, col: int) -> tuple[_Three, _Three]:
    """Return the heights and directions of the lowest neighbours of each of the three kinds.

    Where none is lower than the cell, they are its own height and LEAVES.
    """
    own, none = here[col + 1], np.int32(LEAVES)
    along, k_along = _lower(own, none, here[col + 2], E)
    along, k_along = _lower(along, k_along, here[col], W)
    across, k_across = _lower(own, none, north[col + 1], N)
    across, k_across = _lower(across, k_across, south[col + 1], S)
    corner, k_corner = _lower(own, none, north[col + 2], NE)
    corner, k_corner = _lower(corner, k_corner, north[col], NW)
    corner, k_corner = _lower(corner, k_corner, south[col], SW)
    corner, k_corner = _lower(corner, k_corner, south[col + 2], SE)
    return (along, across, corner), (k_along, k_across, k_corner)


@inline
def _choose(slopes: _Three, directions: _Three) -> Any:
    """Return the direction of the steepest of three slopes. Ties go by `TIE_ORDER`."""
    (along, across, corner), (k_along, k_across, k_corner) = slopes, directions
    wins_tie = (k_along == LEAVES) | ((k_along == W) & (k_across == N))
    turn = (across > along) | ((across == along) & wins_tie)
    k, slope = (k_across if turn else k_along), (across if turn else along)
    return k_corner if (corner > slope) | (k == LEAVES) else k


@inline
def _close_call(own: Any, lows: _Three, slopes: _Three, square: bool) -> Any:
    """Return whether rounding in the estimated slopes could have chosen the wrong direction."""
    (along, across, corner), straight = lows, max(slopes[0], slopes[1])
    margin = straight * _ROUNDING + _TINY
    tied = (along == across) & (square | (along == own))
    first = tied | (abs(slopes[0] - slopes[1]) > margin)
    second = (corner == own) | (abs(slopes[2] - straight) > margin)
    return not first & second & (straight < _HUGE)


@kernel
def _steepest(
    z: Array, halo: Array, dx: Array, dy: Array, diagonal: Array, descents: Array
) -> None:
    height, width = descents.shape
    real, lines = z.dtype.type, np.empty((3, width + 2), z.dtype)
    for last in range(height + 2):
        north, here, south = lines[(last + 1) % 3], lines[(last + 2) % 3], lines[last % 3]
        copy_row(z, halo, last, south)
        if last < 2:
            continue
        row = (last - 2) % height  # as in `flat_steps.classify`
        out = descents[row]
        lengths, close_calls = (dx[row], dy[row], diagonal[row]), False
        per = real(1 / lengths[0]), real(1 / lengths[1]), real(1 / lengths[2])
        for col in range(width):
            nw, n, ne = north[col], north[col + 1], north[col + 2]
            w, own, e = here[col], here[col + 1], here[col + 2]
            sw, s, se = south[col], south[col + 1], south[col + 2]
            lows, ks = _lowest(north, here, south, col)
            slopes = (own - lows[0]) * per[0], (own - lows[1]) * per[1], (own - lows[2]) * per[2]
            k = _choose(slopes, ks)
            close = _close_call(own, lows, slopes, lengths[0] == lengths[1]) & (k != LEAVES)
            close_calls |= close

            level = (e == own) << E | (se == own) << SE | (s == own) << S | (sw == own) << SW
            level |= (w == own) << W | (nw == own) << NW | (n == own) << N | (ne == own) << NE
            inland = ((e == e) & (se == se)) & ((s == s) & (sw == sw))
            inland &= ((w == w) & (nw == nw)) & ((n == n) & (ne == ne))
            k = np.int32(FLAT | level) if inland & (k == LEAVES) else k
            k = np.int32(_CLOSE_CALL) if close else k
            out[col] = k if own == own else np.int32(INVALID)
        for col in range(width * close_calls):
            if out[col] == _CLOSE_CALL:
                own, (lows, ks) = np.float64(here[col + 1]), _lowest(north, here, south, col)
                along, across = (own - lows[0]) / lengths[0], (own - lows[1]) / lengths[1]
                out[col] = _choose((along, across, (own - lows[2]) / lengths[2]), ks)
