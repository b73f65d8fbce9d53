"""A raster cut into square clusters, numbered along the Z-order curve.

Clusters on the south and east edge are clipped to the raster, and numbers skip the quadrants that
lie outside it, so a long thin raster pays for no empty ones.
"""

from collections.abc import Iterator
from functools import cached_property, lru_cache
from typing import Any, NamedTuple

import numpy as np

from hydrogrid.arrays import Array

LARGEST_SIDE = 16384
"""Indices inside a cluster, and its length in a store, have 32 bits."""


class Box(NamedTuple):
    """A rectangle of cells."""

    row: int
    col: int
    height: int
    width: int

    @property
    def shape(self) -> tuple[int, int]:
        return self.height, self.width

    @property
    def slices(self) -> tuple[slice, slice]:
        return slice(self.row, self.row + self.height), slice(self.col, self.col + self.width)

    def overlap(self, other: "Box") -> "Box":
        """Return the cells that two boxes share. If there are none, its height or width is 0."""
        row, col = max(self.row, other.row), max(self.col, other.col)
        bottom = min(self.row + self.height, other.row + other.height)
        right = min(self.col + self.width, other.col + other.width)
        return Box(row, col, max(bottom - row, 0), max(right - col, 0))

    def within(self, outer: "Box") -> tuple[slice, slice]:
        """Return the slices at which this box lies in an array that holds `outer`."""
        return Box(self.row - outer.row, self.col - outer.col, *self.shape).slices


def z_code(rows: Array, cols: Array) -> Array:
    """Return positions on the Z-order curve, which are the bits of row and column, interleaved."""
    return _spread_bits(rows) << np.uint64(1) | _spread_bits(cols)


def _spread_bits(values: Array) -> Array:
    bits = values.astype(np.uint64)
    for shift in (16, 8, 4, 2, 1):
        mask = (2**64 - 1) // (2**shift + 1)  # alternating runs of `shift` ones and zeros
        bits = (bits | bits << np.uint64(shift)) & np.uint64(mask)
    return bits


class Grid:
    """`rows` x `cols` cells in clusters of `side` x `side`. A cluster is known by its number."""

    def __init__(self, rows: int, cols: int, side: int) -> None:
        self.rows, self.cols, self.side = int(rows), int(cols), int(side)
        self.down, self.across = -(-self.rows // self.side), -(-self.cols // self.side)
        self.count = self.down * self.across

    def __reduce__(self) -> tuple[Any, ...]:
        return _shared_grid, (self.rows, self.cols, self.side)

    @property
    def shape(self) -> tuple[int, int]:
        return self.rows, self.cols

    @property
    def cells(self) -> int:
        return self.rows * self.cols

    @property
    def cluster_shape(self) -> tuple[int, int]:
        """The shape of the largest cluster."""
        return min(self.side, self.rows), min(self.side, self.cols)

    @property
    def most_boundary_cells(self) -> int:
        """The most boundary cells that a cluster has."""
        height, width = self.cluster_shape
        return 2 * width * (self.down > 1) + 2 * height * (self.across > 1)

    @cached_property
    def positions(self) -> Array:
        """For each cluster, its row-major position among the clusters."""
        codes = z_code(np.arange(self.down)[:, None], np.arange(self.across)[None, :])
        return np.argsort(codes, axis=None)

    @cached_property
    def numbers(self) -> Array:
        """Cluster numbers, laid out as the clusters lie."""
        numbers = np.empty(self.count, np.int64)
        numbers[self.positions] = np.arange(self.count)
        return numbers.reshape(self.down, self.across)

    @cached_property
    def parent(self) -> "Grid":
        """The next level up: each of its clusters is up to four of these."""
        return Grid(self.rows, self.cols, 2 * self.side)

    def position(self, cluster: int) -> tuple[int, int]:
        """Return how many clusters lie north of this one in its column, and west in its row."""
        return divmod(self.positions.item(cluster), self.across)

    def at(self, down: int, across: int) -> int | None:
        """Return the cluster in this position, or None beyond the raster."""
        if 0 <= down < self.down and 0 <= across < self.across:
            return int(self.numbers.item(down, across))
        return None

    def box(self, cluster: int) -> Box:
        down, across = self.position(cluster)
        row, col = down * self.side, across * self.side
        return Box(row, col, min(self.side, self.rows - row), min(self.side, self.cols - col))

    def children(self, parent: int) -> list[int]:
        """Return the clusters that make up a cluster of `self.parent`, in Z-order."""
        down, across = self.parent.position(parent)
        block = self.numbers[2 * down : 2 * down + 2, 2 * across : 2 * across + 2]
        return list(block.ravel().tolist())

    def touching(self, box: Box) -> Iterator[int]:
        """Return the clusters that hold part of a box inside the raster."""
        downs = slice(box.row // self.side, -(-(box.row + box.height) // self.side))
        acrosses = slice(box.col // self.side, -(-(box.col + box.width) // self.side))
        return iter(self.numbers[downs, acrosses].ravel().tolist())


@lru_cache(maxsize=64)
def _shared_grid(rows: int, cols: int, side: int) -> Grid:
    return Grid(rows, cols, side)
