"""A layer reduced to the pixels of a picture, cluster by cluster.

A pixel stands for a square of `factor` cells a side. Each cluster reduces its own share of the
pixels that it touches, so neither the factor nor the raster has to suit the cluster size.
"""

from functools import partial
from typing import NamedTuple

import numpy as np

from hydrogrid.arrays import Array
from hydrogrid.compiled.jit import kernel
from hydrogrid.engine.budget import Needs
from hydrogrid.engine.engine import Engine
from hydrogrid.raster import encodings
from hydrogrid.raster.formats.overviews import Reduction
from hydrogrid.store.grid import Box
from hydrogrid.store.layer import DerivedLayer, Layer
from hydrogrid.store.neighbours import COL_STEP, LEAVES, ROW_STEP

_STEP_BITS = 15  # the last four bits of a float64
_STAYS = 4  # of the steps 0 to 8, which count through 3 x 3 pixels row by row

NEEDS = Needs(task=96)
"""At worst a pixel is one cell. That takes up to 48 bytes as it is read from two rasters, scaled
and decoded, and 16 for its sum and count, three times over, since finished shares wait their
turn."""


class Rivers(NamedTuple):
    """The largest river in each pixel."""

    accumulation: Array
    down: Array
    """With `across`: the step, of -1, 0 or 1, to the pixel that its water goes to."""
    across: Array


class _Share(NamedTuple):
    """What one cluster gives to the pixels that it touches."""

    pixels: Box
    values: Array
    """The sum of its valid cells in each pixel for a mean, and otherwise the greatest."""
    counts: Array
    """For a mean, how many cells each sum has."""


def pixel_shape(shape: tuple[int, int], factor: int) -> tuple[int, int]:
    """Return the rows and columns of pixels that cover a raster of this shape."""
    return -(-shape[0] // factor), -(-shape[1] // factor)


def overview(engine: Engine, phase: str, layer: Layer, factor: int, how: Reduction) -> Array:
    """Return each pixel's value in float64, north up, and NaN where it has no valid cell to
    show."""
    shape = pixel_shape(layer.grid.shape, factor)
    values = np.zeros(shape) if how == "mean" else np.full(shape, np.nan)
    counts = np.zeros(shape) if how == "mean" else None
    for pixels, part, count in engine.each(phase, partial(_share, layer, factor, how)):
        if counts is None:
            np.fmax(values[pixels.slices], part, out=values[pixels.slices])
        else:
            values[pixels.slices] += part
            counts[pixels.slices] += count
    with np.errstate(invalid="ignore"):
        return values if counts is None else values / counts


def _share(layer: Layer, factor: int, how: Reduction, cluster: int) -> _Share:
    box, cells = layer.grid.box(cluster), layer.read(cluster)
    rows, cols = (np.arange(span.start, span.stop) for span in box.slices)
    top, left = box.row // factor, box.col // factor
    pixels = Box(top, left, int(rows[-1]) // factor + 1 - top, int(cols[-1]) // factor + 1 - left)
    if how == "middle":
        down, across = map(partial(_in_middle, factor), (rows, cols), layer.grid.shape)
        rows, cols, cells = rows[down], cols[across], np.ascontiguousarray(cells[down][:, across])
    values = np.full(pixels.shape, 0.0 if how == "mean" else np.nan)
    counts = np.zeros(pixels.shape if how == "mean" else (0, 0))
    if how == "mean":
        _add_up(cells, rows // factor - top, cols // factor - left, values, counts)
    else:
        _keep_greatest(cells, rows // factor - top, cols // factor - left, values)
    return _Share(pixels, values, counts)


def _in_middle(factor: int, places: Array, length: int) -> Array:
    """Return which rows, or columns, are the middle ones of their pixels."""
    return np.asarray(places == np.minimum(places // factor * factor + factor // 2, length - 1))


@kernel
def _add_up(cells: Array, rows: Array, cols: Array, sums: Array, counts: Array) -> None:
    for row in range(rows.size):
        for col in range(cols.size):
            if not np.isnan(cells[row, col]):
                sums[rows[row], cols[col]] += cells[row, col]
                counts[rows[row], cols[col]] += 1


@kernel
def _keep_greatest(cells: Array, rows: Array, cols: Array, greatest: Array) -> None:
    for row in range(rows.size):
        for col in range(cols.size):
            value = cells[row, col]
            if not (np.isnan(value) or value <= greatest[rows[row], cols[col]]):
                greatest[rows[row], cols[col]] = value


def river_overview(
    engine: Engine, accumulation: Layer, direction: Layer, encoding: str, factor: int
) -> Rivers:
    """Return the greatest accumulation in each pixel, and the step that its water takes.

    The step rides in the last bits of the accumulation, so that one maximum finds both.
    """
    compute = partial(_with_steps, accumulation, direction, encoding, factor)
    layer = DerivedLayer(engine.grid, np.float64, np.nan, compute)
    greatest = overview(engine, "reduce rivers", layer, factor, "max")
    bits = greatest.view(np.int64)
    steps = (bits & _STEP_BITS).astype(np.int8)
    bits &= ~_STEP_BITS
    return Rivers(greatest, steps // 3 - 1, steps % 3 - 1)


def _with_steps(
    accumulation: Layer, direction: Layer, encoding: str, factor: int, cluster: int
) -> Array:
    """Return a cluster's accumulation, with each cell's step between pixels in its last bits."""
    box, codes = accumulation.grid.box(cluster), direction.read(cluster)
    if encoding == "dinf":
        nearest = -np.rint(codes / (np.pi / 4)) % 8
        directions = np.where(codes >= 0, nearest, LEAVES).astype(np.uint8)
    else:
        directions = encodings.decode(codes, encoding)
    amounts = accumulation.read(cluster).astype(np.float64)
    rows, cols = (np.arange(span.start - 1, span.stop + 1) // factor for span in box.slices)
    _mark_steps(amounts.view(np.int64), directions, rows, cols)
    return amounts


@kernel
def _mark_steps(bits: Array, directions: Array, rows: Array, cols: Array) -> None:
    """Write each cell's step into the last bits of its accumulation.

    `rows` and `cols` give the pixel of each cell, starting with the cell before the cluster's
    first.
    """
    for row in range(bits.shape[0]):
        for col in range(bits.shape[1]):
            k, step = directions[row, col], _STAYS
            if k < LEAVES:
                step += 3 * (rows[row + 1 + ROW_STEP[k]] - rows[row + 1])
                step += cols[col + 1 + COL_STEP[k]] - cols[col + 1]
            bits[row, col] = bits[row, col] & ~_STEP_BITS | step
