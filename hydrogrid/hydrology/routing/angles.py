"""D-infinity: each cell's steepest descent over its eight triangular facets (Tarboton 1997).

A facet joins the cell, a neighbour beside it and one at a corner. Facets are compared by their
slopes squared, and carry their direction as a step east and north. So a cell costs one arctangent,
for the winner, and the loop over a row has no branches.
"""

import math
from functools import partial

import numpy as np

from hydrogrid.arrays import Array
from hydrogrid.compiled.branchless import select
from hydrogrid.compiled.jit import inline, kernel
from hydrogrid.engine.budget import Needs
from hydrogrid.engine.engine import Engine
from hydrogrid.hydrology.routing.series import bearing
from hydrogrid.raster.lengths import Lengths
from hydrogrid.store.layer import DerivedLayer, Layer
from hydrogrid.store.neighbours import INVALID, LEAVES, NE, NW, SE, SW, E, N, S, W

LEAVING = -1.0
"""The angle of a cell where water leaves."""
_STEEPER = 1 + 1e-13  # facets that tie but for rounding go to the first

Descent = tuple[float, float, float]
"""A slope squared, and how far its direction leads east and north."""

NEEDS = Needs(task=24, layers=4)
"""A cell takes 16 bytes for its height, as read and with the halo, and 5 for its direction and its
angle. The angle is stored."""


def facet_angles(engine: Engine, filled: Layer, directions: Layer, lengths: Lengths) -> Layer:
    """Return the stored direction of each cell, in float32 radians anticlockwise from east.

    Where no facet descends, it is the bearing of the cell's D8 direction.
    """
    compute = partial(_angles, filled, directions, lengths)
    return engine.store("angles", DerivedLayer(engine.grid, np.float32, np.nan, compute))


def _angles(filled: Layer, directions: Layer, lengths: Lengths, cluster: int) -> Array:
    box = filled.grid.box(cluster)
    spacing, angles = lengths.rows(box.row, box.height), np.empty(box.shape, np.float32)
    _steepest_facets(
        filled.padded(cluster), directions.read(cluster), spacing.dx, spacing.dy, angles
    )
    return angles


@inline
def _facet(
    own: float, side: float, corner: float, out: float, along: float
) -> tuple[float, float, float]:
    """Return a facet's steepest descent: its slope squared, and how far it leads toward the side
    neighbour and then on toward the corner. These lie `out` and a further `along` metres away.

    The slope is 0 if a height is invalid, and negative if the facet rises.
    """
    first, second = (own - side) * (1 / out), (side - corner) * (1 / along)
    diagonal = (own - corner) * (1 / math.sqrt(out * out + along * along))
    inside = (second > 0) & (second * out < first * along)
    edge = select(second <= 0, first, diagonal)
    squared = select(inside, first * first + second * second, edge * abs(edge))
    aside = select(inside, second, select(second <= 0, 0.0, along))
    return select(second == second, squared, 0.0), select(inside, first, out), aside


@inline
def _steeper(best: Descent, squared: float, east: float, north: float) -> Descent:
    """Return the steeper of two descents, and the earlier if they tie."""
    wins = squared > best[0] * _STEEPER
    return select(wins, squared, best[0]), select(wins, east, best[1]), select(wins, north, best[2])


@inline
def _by_row(best: Descent, facet: Descent, east: int, north: int) -> Descent:
    """Return the steeper of `best` and a facet whose side neighbour is in the cell's row.

    `east` and `north` are 1 or -1, and say on which sides the facet's corner lies.
    """
    return _steeper(best, facet[0], east * facet[1], north * facet[2])


@inline
def _by_col(best: Descent, facet: Descent, east: int, north: int) -> Descent:
    """Return the same for a facet whose side neighbour is in the cell's column."""
    return _steeper(best, facet[0], east * facet[2], north * facet[1])


@inline
def _among(k: int, first: int, second: int, third: int) -> float:
    """Return 1 if direction k is one of three, else 0."""
    return select((k == first) | (k == second) | (k == third), 1.0, 0.0)


@inline
def _three(line: Array, col: int) -> tuple[float, float, float]:
    return np.float64(line[col]), np.float64(line[col + 1]), np.float64(line[col + 2])


@kernel
def _steepest_facets(z: Array, directions: Array, dxs: Array, dys: Array, angles: Array) -> None:
    """Set `angles` from the heights `z`, which have a halo, and each row's cell sides in metres."""
    height, width = angles.shape
    easts, norths = np.empty(width), np.empty(width)
    for row in range(height):
        north, here, south, dx, dy = z[row], z[row + 1], z[row + 2], dxs[row], dys[row]
        d8, out = directions[row], angles[row]
        for col in range(width):
            nw, n, ne = _three(north, col)
            w, own, e = _three(here, col)
            sw, s, se = _three(south, col)
            k = d8[col]
            east = _among(k, NE, E, SE) - _among(k, NW, W, SW)
            best = 0.0, dx * east, dy * (_among(k, NW, N, NE) - _among(k, SW, S, SE))
            best = _by_row(best, _facet(own, e, ne, dx, dy), 1, 1)
            best = _by_col(best, _facet(own, n, ne, dy, dx), 1, 1)
            best = _by_col(best, _facet(own, n, nw, dy, dx), -1, 1)
            best = _by_row(best, _facet(own, w, nw, dx, dy), -1, 1)
            best = _by_row(best, _facet(own, w, sw, dx, dy), -1, -1)
            best = _by_col(best, _facet(own, s, sw, dy, dx), -1, -1)
            best = _by_col(best, _facet(own, s, se, dy, dx), 1, -1)
            best = _by_row(best, _facet(own, e, se, dx, dy), 1, -1)
            easts[col], norths[col] = best[1], best[2]
        for col in range(width):
            angle = np.float32(bearing(easts[col], norths[col]))
            angle = select(angle >= 2 * math.pi, np.float32(0), angle)
            angle = select(d8[col] == LEAVES, np.float32(LEAVING), angle)
            out[col] = select(d8[col] == INVALID, np.float32(np.nan), angle)
