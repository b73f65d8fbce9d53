"""How a cell shares its water: between the two neighbours beside an angle, or among all lower ones.

Both ways give the same `Shares`, and so does D8, so that one accumulator serves every method.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from hydrogrid.arrays import Array
from hydrogrid.compiled.branchless import select
from hydrogrid.compiled.jit import kernel
from hydrogrid.hydrology.routing.slope_shares import split_slopes
from hydrogrid.raster.lengths import Lengths, Spacing
from hydrogrid.store.grid import Grid
from hydrogrid.store.layer import Layer
from hydrogrid.store.neighbours import INVALID, LEAVES, offsets

SNAP = 1e-5
"""Radians from a neighbour's bearing within which all goes to it. Else rounding makes loops."""
_EDGE_BITS = np.array([1 << k if k < LEAVES else 0 for k in range(256)], np.uint8)
_DIRECTIONS = np.arange(8, dtype=np.int32)


class Shares(NamedTuple):
    """Where the cells of a cluster, and of its halo, send their water."""

    invalid: Array
    outbound: Array
    """For each cell, bit k is set if it gives to its neighbour in direction k."""
    shares: Array
    """The fraction of its giver's water that takes each edge, in equally many places a cell."""
    offsets: Array
    """For each direction, from a cell's first place to the share on the edge that enters there."""


def _spacing(grid: Grid, lengths: Lengths, cluster: int) -> Spacing:
    """Return the cell sides in each row of a cluster and of its halo."""
    box = grid.box(cluster)
    rows = np.clip(np.arange(box.row - 1, box.row + box.height + 1), 0, grid.rows - 1)
    spacing = lengths.rows(int(rows[0]), int(rows[-1] - rows[0]) + 1)
    return Spacing(*(values[rows - rows[0]] for values in spacing))


def by_direction(directions: Layer, cluster: int) -> Shares:
    """Return the shares of D8: the one receiver gets all."""
    d8 = directions.padded(cluster)
    return Shares(d8 == INVALID, _EDGE_BITS.take(d8), np.ones(d8.size), offsets(d8.shape[1]))


def by_angle(angles: Layer, directions: Layer | None, lengths: Lengths, cluster: int) -> Shares:
    """Return the shares of D-infinity: the nearer an angle is to a neighbour, the more that gets.

    A cell has one place for the share to a side, and one for that to a corner. Rows so near a pole
    that float32 cannot tell their bearings apart follow the D8 `directions`, if there are any.
    """
    padded, spacing = angles.padded(cluster), _spacing(angles.grid, lengths, cluster)
    outbound, shares = np.empty(padded.shape, np.uint8), np.empty((*padded.shape, 2))
    _split_angles(padded, spacing.dx, spacing.dy, outbound, shares)
    blurred = np.minimum(spacing.dx / spacing.dy, spacing.dy / spacing.dx) < 4 * SNAP
    if directions is not None and blurred.any():
        outbound[blurred] = _EDGE_BITS[directions.padded(cluster)[blurred]]
        shares[blurred] = 1
    entering = 2 * offsets(padded.shape[1]) + (_DIRECTIONS & 1)
    return Shares(np.isnan(padded), outbound, shares.ravel(), entering)


def by_slope(
    filled: Callable[[int], Array],
    directions: Layer,
    lengths: Lengths,
    exponent: float,
    cluster: int,
) -> Shares:
    """Return the shares of MFD (Freeman 1991). A cell with no lower neighbour follows `directions`.

    `filled` gives a cluster's heights within a margin of two cells. Of two neighbours only one
    gives to the other, so a cell has four places: for the edges to or from its W, NW, N and NE.
    """
    d8, spacing = directions.padded(cluster), _spacing(directions.grid, lengths, cluster)
    outbound, shares = split_slopes(filled(cluster), d8, spacing, exponent)
    entering = 4 * offsets(d8.shape[1]) * (_DIRECTIONS < 4) + (_DIRECTIONS & 3)
    return Shares(d8 == INVALID, outbound, shares.ravel(), entering)


@kernel
def _split_angles(angles: Array, dx: Array, dy: Array, outbound: Array, shares: Array) -> None:
    """Set each cell's `outbound` bits and its two `shares`. A negative angle or NaN has no edge."""
    height, width = angles.shape
    for row in range(height):
        corner, half = math.atan2(dy[row], dx[row]), math.pi / 2
        line, bits, pairs = angles[row], outbound[row], shares[row].reshape(-1)
        for col in range(width):
            angle = np.float64(line[col])
            quarter = np.int32(angle >= half) + (angle >= 2 * half) + (angle >= 3 * half)
            within, turn = angle - quarter * half, select(quarter & 1, half - corner, corner)
            past = within >= turn
            behind = select(past, within - turn, within)
            ahead = select(past, half - within, turn - within)
            k = (8 - 2 * quarter - past) & 7  # the neighbour behind; the one ahead is k - 1
            single = min(behind, ahead) <= SNAP
            first, second = 1 << k, 1 << ((k - 1) & 7)
            both = select(single, select(behind <= ahead, first, second), first | second)
            bits[col] = select(angle >= 0, both, 0)
            share = select(single, 1.0, select(k == 0, ahead, behind) / (behind + ahead))
            rest, to_side = select(single, 1.0, 1 - share), (k == 0) | (k & 1 == 1)
            pairs[2 * col] = select(to_side, share, rest)
            pairs[2 * col + 1] = select(to_side, rest, share)
