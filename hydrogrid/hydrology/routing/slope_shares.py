"""MFD: a cell shares its water among its lower neighbours, by slope to a power (Freeman 1991).

Of two neighbours only one gives to the other. So each cell looks after four edges, to its W, NW, N
and NE, whichever way they lead. That makes four powers a cell, in loops over a row that have no
branches. Slopes are taken as fractions of the giver's steepest, so that no power overflows.
"""

from typing import Any, NamedTuple

import numpy as np

from hydrogrid.arrays import Array
from hydrogrid.compiled.branchless import select
from hydrogrid.compiled.jit import inline, kernel
from hydrogrid.hydrology.routing.series import log_two, two_to
from hydrogrid.raster.lengths import Spacing
from hydrogrid.store.neighbours import COL_STEP, LEAVES, NE, NW, ROW_STEP, SE, SW, E, N, S, W

_LEAST_FRACTION = 1e-300


class _Rows(NamedTuple):
    """What is known of a cluster within a margin of two cells. The outermost give nothing."""

    heights: Array
    outbound: Array
    per_metre: Array
    """For each row and direction, 1 over the length of a step."""
    scales: Array
    """For the last two rows, even and odd, 1 over each cell's steepest slope."""


def split_slopes(
    heights: Array, directions: Array, spacing: Spacing, exponent: float
) -> tuple[Array, Array]:
    """Return the edge bits and the four shares of each cell of `directions`.

    `heights` has one more cell all round. A cell with no lower neighbour follows its direction.
    """
    per_metre = np.zeros((len(heights), 8))
    per_metre[1:-1] = 1 / np.column_stack(
        2 * [spacing.dx, spacing.diagonal, spacing.dy, spacing.diagonal]
    )
    outbound, scales = np.zeros(heights.shape, np.uint8), np.zeros((2, heights.shape[1]))
    shares = np.empty((len(directions), 4 * directions.shape[1]))
    _split(_Rows(heights, outbound, per_metre, scales), directions, exponent, shares)
    return outbound[1:-1, 1:-1].copy(), shares


@kernel
def _split(rows: _Rows, directions: Array, exponent: float, shares: Array) -> None:
    """Set `rows.outbound` and `shares`. A row's sums are complete once the next row is weighed."""
    (height, width), bits = rows.heights.shape, rows.outbound
    weights, per_sum = np.zeros((2, 4, width)), np.zeros((2, width))
    for row in range(1, height):
        this, last = row & 1, ~row & 1
        if row < height - 1:
            _find_edges(rows, row, directions[row - 1])
        for k in range(W, NE + 1):
            _weigh(rows, row, k, exponent, weights[this, k - W])
        if row > 1:
            _invert_sums(bits[row - 1], weights[last], weights[this], per_sum[last])
            _divide(bits[row - 1], weights[last], per_sum[last], per_sum[this], shares[row - 2])


@inline
def _descent(best: tuple[float, int], drop: float, per_metre: float, k: int) -> tuple[float, int]:
    """Return the steepest slope and the edge bits so far, with one more neighbour."""
    slope = drop * per_metre
    return select(slope > best[0], slope, best[0]), best[1] | select(slope > 0, 1 << k, 0)


@kernel
def _find_edges(rows: _Rows, row: int, d8: Array) -> None:
    """Set a row's edge bits and its scales."""
    north, here, south = rows.heights[row - 1], rows.heights[row], rows.heights[row + 1]
    east, corner, up = rows.per_metre[row, E], rows.per_metre[row, NE], rows.per_metre[row, N]
    bits, scales = rows.outbound[row], rows.scales[row & 1]
    for col in range(d8.size):
        own = np.float64(here[col + 1])
        best = _descent((0.0, 0), own - here[col + 2], east, E)
        best = _descent(best, own - south[col + 2], corner, SE)
        best = _descent(best, own - south[col + 1], up, S)
        best = _descent(best, own - south[col], corner, SW)
        best = _descent(best, own - here[col], east, W)
        best = _descent(best, own - north[col], corner, NW)
        best = _descent(best, own - north[col + 1], up, N)
        steepest, lower = _descent(best, own - north[col + 2], corner, NE)
        bits[col + 1] = select(d8[col] < LEAVES, select(lower, lower, 1 << (d8[col] & 7)), 0)
        scales[col + 1] = 1 / steepest


@kernel
def _weigh(rows: _Rows, row: int, k: int, exponent: float, weights: Array) -> None:
    """Set for a row's edges in direction k the fraction of the giver's steepest, to the power.

    Across a flat that is 0 over 0, and counts as 1. Three short loops run faster than one long one.
    """
    beside, start, theirs = row + ROW_STEP[k], max(-COL_STEP[k], 0), max(COL_STEP[k], 0)
    own, other = rows.heights[row, start:], rows.heights[beside, theirs:]
    scale, other_scale = rows.scales[row & 1, start:], rows.scales[beside & 1, theirs:]
    down, up = rows.per_metre[row, k], -rows.per_metre[beside, k]
    line = weights[start : weights.size - theirs]
    for col in range(line.size):
        drop = np.float64(own[col]) - np.float64(other[col])
        fraction = select(drop > 0, drop * down * scale[col], drop * up * other_scale[col])
        line[col] = max(select((fraction < 1) & (drop != 0), fraction, 1.0), _LEAST_FRACTION)
    for col in range(line.size):
        line[col] = exponent * log_two(line[col])
    for col in range(line.size):
        line[col] = two_to(line[col])


@inline
def _if_edge(bits: Any, k: int, value: float, otherwise: float) -> float:
    return select(bits & 1 << k, value, otherwise)


@kernel
def _invert_sums(outbound: Array, weights: Array, below: Array, per_sum: Array) -> None:
    """Set for each cell of a row 1 over the sum of its weights, some of which lie in the next."""
    west, north_west, north, north_east = weights[0], weights[1], weights[2], weights[3]
    south_east, south, south_west = below[1], below[2], below[3]
    for col in range(outbound.size - 2):
        bits = outbound[col + 1]
        total = _if_edge(bits, E, west[col + 2], 0.0) + _if_edge(bits, SE, south_east[col + 2], 0.0)
        total += _if_edge(bits, S, south[col + 1], 0.0)
        total += _if_edge(bits, SW, south_west[col], 0.0)
        total += _if_edge(bits, W, west[col + 1], 0.0)
        total += _if_edge(bits, NW, north_west[col + 1], 0.0)
        total += _if_edge(bits, N, north[col + 1], 0.0)
        total += _if_edge(bits, NE, north_east[col + 1], 0.0)
        per_sum[col + 1] = 1 / total


@kernel
def _divide(outbound: Array, weights: Array, per_sum: Array, above: Array, shares: Array) -> None:
    """Set a row's shares: each weight over the sum of its giver. Where no edge is, any will do."""
    west, north_west, north, north_east = weights[0], weights[1], weights[2], weights[3]
    for col in range(outbound.size - 2):
        bits, own = outbound[col + 1], per_sum[col + 1]
        shares[4 * col] = west[col + 1] * _if_edge(bits, W, own, per_sum[col])
        shares[4 * col + 1] = north_west[col + 1] * _if_edge(bits, NW, own, above[col])
        shares[4 * col + 2] = north[col + 1] * _if_edge(bits, N, own, above[col + 1])
        shares[4 * col + 3] = north_east[col + 1] * _if_edge(bits, NE, own, above[col + 2])
