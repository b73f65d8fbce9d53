"""Slope by Horn's method (1981), and the wetness index of Beven and Kirkby (1979) built on it."""

from functools import partial
from typing import Any, NamedTuple

import numpy as np

from hydrogrid.arrays import Array
from hydrogrid.compiled.jit import inline, kernel
from hydrogrid.engine.budget import Needs
from hydrogrid.raster.lengths import Lengths
from hydrogrid.store.layer import DerivedLayer, Layer

LEAST_TANGENT = 0.001
"""Keeps the wetness of a lake finite."""

NEEDS = Needs(task=48)
"""A cell takes 16 bytes for its height, as read and with the halo, and 8 for its tangent. For
wetness it takes 8 more for the ratio and 16 for what drains through it, though not all at once."""


class Rises(NamedTuple):
    """How far each neighbour lies above a cell. NaN where either is missing."""

    nw: float
    n: float
    ne: float
    w: float
    e: float
    sw: float
    s: float
    se: float


def tangents(heights: Layer, lengths: Lengths, metres: float) -> Layer:
    """Return each cell's slope as rise over run.

    A difference of 1 in `heights` is so many `metres`. Their halos are read, so they should be
    stored.
    """
    compute = partial(_tangents, heights, lengths, metres)
    return DerivedLayer(heights.grid, np.float64, np.nan, compute)


def degrees(tangents: Layer) -> Layer:
    """Return slopes as float32 degrees."""
    return DerivedLayer(tangents.grid, np.float32, np.nan, partial(_degrees, tangents))


def wetness(tangents: Layer, lengths: Lengths, drained: Layer, square_metres: float) -> Layer:
    """Return ln(area / sqrt(dx dy) / tangent), where 1 in `drained` is so many `square_metres`."""
    compute = partial(_wetness, tangents, lengths, drained, square_metres)
    return DerivedLayer(tangents.grid, np.float32, np.nan, compute)


def _tangents(heights: Layer, lengths: Lengths, metres: float, cluster: int) -> Array:
    box = heights.grid.box(cluster)
    spacing, found = lengths.rows(box.row, box.height), np.empty(box.shape)
    _horn(heights.padded(cluster), metres / (8 * spacing.dx), metres / (8 * spacing.dy), found)
    return found


def _degrees(tangents: Layer, cluster: int) -> Array:
    angles = np.arctan(tangents.read(cluster))
    angles *= 180 / np.pi
    return angles.astype(np.float32)


def _wetness(
    tangents: Layer, lengths: Lengths, drained: Layer, square_metres: float, cluster: int
) -> Array:
    box = tangents.grid.box(cluster)
    spacing = lengths.rows(box.row, box.height)
    ratios = drained.read(cluster) * (square_metres / np.sqrt(spacing.dx * spacing.dy))[:, None]
    ratios /= np.maximum(tangents.read(cluster), LEAST_TANGENT)
    return np.asarray(np.log(ratios, out=ratios), np.float32)


@kernel
def _horn(z: Array, per_east: Array, per_south: Array, tangents: Array) -> None:
    """Set `tangents` from heights with a halo, and each row's factors from weighted sums to
    slopes."""
    for row in range(tangents.shape[0]):
        north, here, south, out = z[row], z[row + 1], z[row + 2], tangents[row]
        factors = per_east[row], per_south[row]
        for col in range(out.size):
            out[col] = _tangent(_rises(north, here, south, col), factors)
        for col in range(out.size):  # apart, so that the loop above has no branches
            if np.isnan(out[col]) and not np.isnan(here[col + 1]):
                out[col] = _tangent(_extended(_rises(north, here, south, col)), factors)


@inline
def _rises(north: Array, here: Array, south: Array, col: int) -> Rises:
    own = np.float64(here[col + 1])
    return Rises(
        north[col] - own,
        north[col + 1] - own,
        north[col + 2] - own,
        here[col] - own,
        here[col + 2] - own,
        south[col] - own,
        south[col + 1] - own,
        south[col + 2] - own,
    )


@inline
def _tangent(z: Rises, factors: tuple[float, float]) -> Any:
    """Return the slope from the differences of opposite sides, in which the middle counts twice."""
    eastward = ((z.ne + 2 * z.e + z.se) - (z.nw + 2 * z.w + z.sw)) * factors[0]
    southward = ((z.sw + 2 * z.s + z.se) - (z.nw + 2 * z.n + z.ne)) * factors[1]
    return np.sqrt(eastward**2 + southward**2)


@inline
def _extended(z: Rises) -> Rises:
    """Return the rises with the ground continued over missing neighbours, as a plane would go on.

    Where the opposite neighbour is missing too, a side is level and a corner is its two sides.
    """
    n, s = _or_mirrored(z.n, z.s, 0.0), _or_mirrored(z.s, z.n, 0.0)
    w, e = _or_mirrored(z.w, z.e, 0.0), _or_mirrored(z.e, z.w, 0.0)
    nw, se = _or_mirrored(z.nw, z.se, n + w), _or_mirrored(z.se, z.nw, s + e)
    ne, sw = _or_mirrored(z.ne, z.sw, n + e), _or_mirrored(z.sw, z.ne, s + w)
    return Rises(nw, n, ne, w, e, sw, s, se)


@inline
def _or_mirrored(rise: float, opposite: float, otherwise: float) -> float:
    if not np.isnan(rise):
        return rise
    return otherwise if np.isnan(opposite) else -opposite
