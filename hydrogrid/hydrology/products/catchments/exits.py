"""The cells at which water leaves outlets that cover many cells.

Whatever drains to a reservoir or a reach passes one of its exits before it meets another outlet.
So such an outlet is the same as a list of points, and needs no algorithm of its own.
"""

from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from hydrogrid.arrays import Array
from hydrogrid.engine.budget import Needs
from hydrogrid.hydrology.surroundings import neighbours_toward
from hydrogrid.store.grid import Box
from hydrogrid.store.layer import Layer
from hydrogrid.store.neighbours import INVALID
from hydrogrid.vector.burning import Shapes

NEEDS = Needs(task=96, fixed=8 * 2**20)
"""A cell takes 16 bytes for its number, as read and with the halo, and a few masks. If it is an
exit, it takes 24 in each of three results. The fixed part is for burning shapes."""


class Exits(NamedTuple):
    """Cells, each with the number of an outlet whose water leaves there."""

    numbers: Array
    rows: Array
    cols: Array


def joined(parts: Sequence[Exits]) -> Exits:
    """Return several lists of exits as one."""
    none = Exits(*np.empty((3, 0), np.int64))
    return Exits(*map(np.concatenate, zip(none, *parts, strict=True)))


class ShapesApart:
    """Lines and polygons, each with the box around it, so that only those near a box are burned."""

    def __init__(self, shapes: Shapes) -> None:
        self.together = shapes
        self.each = list(shapes.apart())
        self._boxes = np.array([box for _, _, box in self.each])

    def near(self, box: Box) -> list[tuple[Shapes, Box]]:
        """Return each shape that may touch a box, with the part of the box that it may touch."""
        row, col, height, width = self._boxes.T
        near = (row < box.row + box.height) & (row + height > box.row)
        near &= (col < box.col + box.width) & (col + width > box.col)
        chosen = map(self.each.__getitem__, np.flatnonzero(near).tolist())
        return [(shape, around.overlap(box)) for _, shape, around in chosen]

    def mask(self, box: Box) -> Array:
        """Return a box that is true under any shape."""
        return self.together.burn(box) > 0 if self.near(box) else np.zeros(box.shape, bool)


def exits_of_shapes(shapes: ShapesApart, overlap: bool, directions: Layer, cluster: int) -> Exits:
    """Return the exits in a cluster. Unless shapes may `overlap`, the first has a shared cell."""
    box = directions.grid.box(cluster)
    if not (near := shapes.near(box)):
        return joined([])
    find = partial(_exits_of_shape, directions.read(cluster), box)
    return joined([find(*each) for each in (near if overlap else [(shapes.together, box)])])


def exits_of_raster(numbers: Layer, directions: Layer, cluster: int) -> Exits:
    """Return the exits in a cluster, from a stored layer of outlets' numbers."""
    return _exits(numbers.padded(cluster), directions.read(cluster), numbers.grid.box(cluster))


def _exits_of_shape(codes: Array, whole: Box, shape: Shapes, box: Box) -> Exits:
    padded = shape.burn(Box(box.row - 1, box.col - 1, box.height + 2, box.width + 2))
    return _exits(padded, codes[box.within(whole)], box)


def _exits(padded: Array, codes: Array, box: Box) -> Exits:
    """Return the valid cells of a box that have a number which their receiver has not."""
    own = padded[1:-1, 1:-1]
    leaving = (own > 0) & (codes != INVALID)
    for k in range(8) if leaving.any() else ():
        leaving &= (codes != k) | (neighbours_toward(padded, k) != own)
    rows, cols = np.nonzero(leaving)
    return Exits(own[rows, cols].astype(np.int64), rows + box.row, cols + box.col)
