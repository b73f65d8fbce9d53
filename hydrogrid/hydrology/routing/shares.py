"""How a cell shares its water: between the two neighbours beside an angle, or among all lower ones.

Both ways give the same `Shares`, and so does D8, so that one accumulator serves every method.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from hydrogrid.arrays import Array
from hydrogrid.compiled.branchless import select
from hydrogrid.compiled.jit import kernel, unsigned
from hydrogrid.hydrology.routing.series import power
from hydrogrid.raster.lengths import Lengths, Spacing
from hydrogrid.store.grid import Grid
from hydrogrid.store.layer import Layer
from hydrogrid.store.neighbours import COL_STEP, INVALID, LEAVES, ROW_STEP

SNAP = 1e-5
"""Radians from a neighbour's bearing within which all goes to it. Else rounding makes loops."""
_EDGE_BITS = np.array([1 << k if k < LEAVES else 0 for k in range(256)], np.uint8)


class Shares(NamedTuple):
    """Where the cells of a cluster, and of its halo, send their water."""

    invalid: Array
    outbound: Array
    """For each cell, bit k is set if it gives to its neighbour in direction k."""
    firsts: Array
    """For each cell in row-major order, where its shares start."""
    shares: Array
    """The fraction of a cell's water that takes each of its edges, in the order of the bits."""


def _spacing(grid: Grid, lengths: Lengths, cluster: int) -> Spacing:
    """Return the cell sides in each row of a cluster and of its halo."""
    box = grid.box(cluster)
    rows = np.clip(np.arange(box.row - 1, box.row + box.height + 1), 0, grid.rows - 1)
    spacing = lengths.rows(int(rows[0]), int(rows[-1] - rows[0]) + 1)
    return Spacing(*(values[rows - rows[0]] for values in spacing))


def by_direction(directions: Layer, cluster: int) -> Shares:
    """Return the shares of D8: the one receiver gets all."""
    d8 = directions.padded(cluster)
    firsts = np.arange(d8.size, dtype=np.int32)
    return Shares(d8 == INVALID, _EDGE_BITS.take(d8), firsts, np.ones(d8.size))


def by_angle(angles: Layer, directions: Layer | None, lengths: Lengths, cluster: int) -> Shares:
    """Return the shares of D-infinity: the nearer an angle is to a neighbour, the more that gets.

    Rows so near a pole that float32 cannot tell their bearings apart follow the D8 `directions`, if
    there are any.
    """
    padded, spacing = angles.padded(cluster), _spacing(angles.grid, lengths, cluster)
    outbound, shares = np.empty(padded.shape, np.uint8), np.empty((*padded.shape, 2))
    _split_angles(padded, spacing.dx, spacing.dy, outbound, shares)
    blurred = np.minimum(spacing.dx / spacing.dy, spacing.dy / spacing.dx) < 4 * SNAP
    if directions is not None and blurred.any():
        outbound[blurred] = _EDGE_BITS[directions.padded(cluster)[blurred]]
        shares[blurred] = 1
    firsts = np.arange(0, shares.size, 2, dtype=np.int32)
    return Shares(np.isnan(padded), outbound, firsts, shares.ravel())


def by_slope(
    filled: Callable[[int], Array],
    directions: Layer,
    lengths: Lengths,
    exponent: float,
    cluster: int,
) -> Shares:
    """Return the shares of MFD (Freeman 1991). A cell with no lower neighbour follows `directions`.

    `filled` gives a cluster's heights within a margin of two cells.
    """
    d8, spacing = directions.padded(cluster), _spacing(directions.grid, lengths, cluster)
    outbound, firsts = np.empty_like(d8), np.empty(d8.shape, np.int32)
    shares = _split_slopes(filled(cluster), d8, spacing, exponent, outbound, firsts)
    return Shares(d8 == INVALID, outbound, firsts.ravel(), shares)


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
            pairs[2 * col], pairs[2 * col + 1] = share, 1 - share


@kernel
def _split_slopes(
    z: Array,
    directions: Array,
    spacing: Spacing,
    exponent: float,
    outbound: Array,
    firsts: Array,
) -> Array:
    """Set `outbound` and `firsts`, and return the shares.

    Row by row, it finds slopes as fractions of the cell's steepest, raises them to the power, and
    divides by their sum. Of two neighbours only one gives to the other, so there is room for four
    edges a cell.
    """
    (height, width), (dx, dy, diagonal, _) = directions.shape, spacing
    shares, end = np.empty(4 * (height + 2) * (width + 2)), 0
    slopes, steepest = np.empty((8, width)), np.empty(width)
    for row in range(height):
        own, d8, bits, first = z[row + 1, 1:], directions[row], outbound[row], firsts[row]
        steepest[:] = 0
        for k in range(8):
            length = select(k & 1, diagonal[row], select(k & 2, dy[row], dx[row]))
            other, slope = z[row + 1 + ROW_STEP[k], 1 + COL_STEP[k] :], slopes[k]
            for col in range(width):
                drop = (np.float64(own[col]) - np.float64(other[col])) * (1 / length)
                slope[col] = select((drop > 0) & (d8[col] < LEAVES), drop, 0.0)
                steepest[col] = max(steepest[col], slope[col])
        start = end
        for col in range(width):
            first[col], mask, scale = end, 0, 1 / steepest[col]
            for k in range(8):
                shares[unsigned(end)] = slopes[k, col] * scale
                end += slopes[k, col] > 0
                mask |= (slopes[k, col] > 0) << k
            flat = (mask == 0) & (d8[col] < LEAVES)
            shares[unsigned(end)] = 1
            bits[col], end = select(flat, 1 << d8[col], mask), end + flat
        weights = shares[start:end]
        for i in range(weights.size):
            weights[i] = power(min(weights[i], 1.0), exponent)
        for col in range(width):
            stop, total = (first[col + 1] if col + 1 < width else end), 0.0
            for i in range(first[col], stop):
                total += shares[unsigned(i)]
            for i in range(first[col], stop):
                shares[unsigned(i)] *= 1 / total
    return shares
