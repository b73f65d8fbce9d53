"""Reading a source in pieces, so that memory does not grow with what is asked for."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from hydrogrid.arrays import Array
from hydrogrid.raster.source import Source
from hydrogrid.raster.validity import Validity
from hydrogrid.store.grid import Box

PIECE_SIDE = 512


def pieces(box: Box, striped: bool) -> Iterator[Box]:
    """Yield the parts of a box: squares that lie as tiles do, or for a `striped` source as many
    whole rows as have the cells of one square."""
    if striped:
        height = max(PIECE_SIDE**2 // box.width, 1)
        for row in range(box.row, box.row + box.height, height):
            yield Box(row, box.col, height, box.width).overlap(box)
        return
    for row in range(box.row - box.row % PIECE_SIDE, box.row + box.height, PIECE_SIDE):
        for col in range(box.col - box.col % PIECE_SIDE, box.col + box.width, PIECE_SIDE):
            yield Box(row, col, PIECE_SIDE, PIECE_SIDE).overlap(box)


def is_scaled(source: Source) -> bool:
    return (source.band.scale, source.band.offset) != (1, 0)


def values_in(source: Source, box: Box) -> Array:
    """Return a new array of what the cells in a box stand for, with NaN for invalid ones.

    The box is counted from the north-west.
    """
    band = source.band
    floats = Validity(band, source.name).floats(source.read_north_up(box))
    return floats.astype(np.float64) * band.scale + band.offset if is_scaled(source) else floats


def values_at(source: Source, rows: Array, cols: Array) -> Array:
    """Return the values of some cells as float64. Those that lie close together share a read."""
    found = np.empty(len(rows))
    squares = rows // PIECE_SIDE * source.georeference.shape[1] + cols // PIECE_SIDE
    order = np.argsort(squares, kind="stable")
    for some in np.split(order, np.flatnonzero(np.diff(squares[order])) + 1):
        top, left = int(rows[some].min()), int(cols[some].min())
        down, across = rows[some] - top, cols[some] - left
        box = Box(top, left, int(down.max()) + 1, int(across.max()) + 1)
        found[some] = values_in(source, box)[down, across]
    return found


class Totals(NamedTuple):
    """What is known of some valid values. Without any, the extremes are NaN."""

    least: float = math.nan
    greatest: float = math.nan
    total: float = 0.0
    cells: int = 0

    def joined(self, other: "Totals") -> "Totals":
        least, greatest = np.fmin(self.least, other.least), np.fmax(self.greatest, other.greatest)
        total, cells = self.total + other.total, self.cells + other.cells
        return Totals(float(least), float(greatest), total, cells)


def totals(source: Source) -> Totals:
    """Return the totals of all valid values, from one pass over the source."""
    where, found = source.georeference, Totals()
    for box in pieces(Box(0, 0, *where.shape), source.striped):
        values = values_in(source, where.flip_box(box))
        if (valid := values[~np.isnan(values)]).size:
            total = float(valid.sum(dtype=np.float64))
            found = found.joined(Totals(valid.min(), valid.max(), total, valid.size))
    return found
