"""Some of a raster's clusters, as a grid of their own.

A step that runs on a part does what it does on the whole grid, and the other clusters are to it as
cells beyond the raster are: their halo is blank. Cells keep their rows and columns. Nothing here
takes time or memory for the clusters that are left out.
"""

from collections.abc import Iterable, Iterator
from functools import cached_property, lru_cache
from typing import Any

import numpy as np

from hydrogrid.arrays import Array
from hydrogrid.store.grid import Box, Grid, z_code

ABSENT = -1
"""In place of a cluster's number: the part does not have it."""


class Part(Grid):
    """The clusters of `grid` at some row-major `positions`, numbered from 0 in Z-order."""

    def __init__(self, grid: Grid, positions: Iterable[int]) -> None:
        super().__init__(grid.rows, grid.cols, grid.side)
        distinct = np.array(sorted(set(positions)), np.int64)
        self.positions = distinct[np.argsort(z_code(*np.divmod(distinct, self.across)))]
        self.count = len(distinct)
        self._numbers = {at: number for number, at in enumerate(self.positions.tolist())}

    def __reduce__(self) -> tuple[Any, ...]:
        return _shared_part, (self.rows, self.cols, self.side, self.positions.tobytes())

    @cached_property
    def numbers(self) -> Array:
        """Cluster numbers or ABSENT, laid out as the whole raster's clusters lie."""
        numbers = np.full(self.down * self.across, ABSENT)
        numbers[self.positions] = np.arange(self.count)
        return numbers.reshape(self.down, self.across)

    @cached_property
    def parent(self) -> Grid:
        """One cluster that holds the whole raster: all of a part's clusters merge at once."""
        return Grid(self.rows, self.cols, max(self.shape))

    def children(self, parent: int) -> list[int]:
        return list(range(self.count))

    def at(self, down: int, across: int) -> int | None:
        inside = 0 <= across < self.across
        return self._numbers.get(down * self.across + across) if inside else None

    def touching(self, box: Box) -> Iterator[int]:
        return (self._numbers[at] for at in positions_under(self, box) if at in self._numbers)


def positions_of(grid: Grid, rows: Array, cols: Array) -> Array:
    """Return the row-major position among the clusters of the one that holds each cell."""
    return np.asarray(rows // grid.side * grid.across + cols // grid.side)


def positions_under(grid: Grid, box: Box) -> list[int]:
    """Return the positions of the clusters that hold part of a box, which may reach outside."""
    (row, col, height, width), side = box.overlap(Box(0, 0, *grid.shape)), grid.side
    if not (height and width):
        return []
    acrosses = range(col // side, -(-(col + width) // side))
    downs = range(row // side, -(-(row + height) // side))
    return [down * grid.across + across for down in downs for across in acrosses]


@lru_cache(maxsize=8)
def _shared_part(rows: int, cols: int, side: int, positions: bytes) -> Part:
    return Part(Grid(rows, cols, side), np.frombuffer(positions, np.int64).tolist())
