"""Slope by Horn's method (1981), and the wetness index of Beven and Kirkby (1979) built on it."""

from functools import partial
from typing import Any

import numpy as np

from hydrogrid.arrays import Array
from hydrogrid.jit import inline, kernel
from hydrogrid.raster.lengths import Lengths
from hydrogrid.store.layer import DerivedLayer, Layer

LEAST_TANGENT = 0.001
"""Keeps the wetness of a lake finite."""


def tangents(heights: Layer, lengths: Lengths, metres: float) -> Layer:
    """Rise over run, where a difference of 1 in `heights` is so many `metres`. Reads halos."""
    compute = partial(_tangents, heights, lengths, metres)
    return DerivedLayer(heights.grid, np.float64, np.nan, compute)


def degrees(tangents: Layer) -> Layer:
    return DerivedLayer(tangents.grid, np.float32, np.nan, partial(_degrees, tangents))


def wetness(tangents: Layer, lengths: Lengths, drained: Layer, square_metres: float) -> Layer:
    """ln(area / sqrt(dx dy) / tangent), where 1 in `drained` is so many `square_metres`."""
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


@inline
def _above(height: Any, centre: Any) -> Any:
    """A missing neighbour is as high as the centre."""
    return np.float64(height) - centre if height == height else 0.0


@kernel
def _horn(z: Array, per_east: Array, per_south: Array, tangents: Array) -> None:
    for row in range(tangents.shape[0]):
        north, here, south, out = z[row], z[row + 1], z[row + 2], tangents[row]
        east_factor, south_factor = per_east[row], per_south[row]
        for col in range(tangents.shape[1]):
            own = np.float64(here[col + 1])
            nw, ne = _above(north[col], own), _above(north[col + 2], own)
            sw, se = _above(south[col], own), _above(south[col + 2], own)
            n, s = _above(north[col + 1], own), _above(south[col + 1], own)
            w, e = _above(here[col], own), _above(here[col + 2], own)
            eastward = ((ne + 2 * e + se) - (nw + 2 * w + sw)) * east_factor
            southward = ((sw + 2 * s + se) - (nw + 2 * n + ne)) * south_factor
            out[col] = np.sqrt(eastward**2 + southward**2) if own == own else np.nan
