"""Boundary numbers.

A cluster's boundary is its cells that have a neighbour in another cluster. Sides on the raster's
edge are not part of it, so the cluster that holds the whole raster has none. Boundary cells are
numbered in row-major order.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from hydrogrid.arrays import Array
from hydrogrid.store.grid import Grid


class Outline(NamedTuple):
    """A cluster's size, and on which sides it has neighbours: all that its boundary depends on."""

    height: int
    width: int
    north: bool
    south: bool
    west: bool
    east: bool

    @property
    def cells(self) -> Array:
        """The row-major index within the cluster of each boundary cell, ascending."""
        return _cached_cells(self) if self.height + self.width <= 4096 else _cells(self)

    def numbers(self, rows: Array | int, cols: Array | int) -> Array:
        """The boundary numbers of cells that lie on the boundary."""
        return np.searchsorted(self.cells, np.asarray(rows) * self.width + cols)


@lru_cache(maxsize=256)
def outline(grid: Grid, cluster: int) -> Outline:
    row, col, height, width = grid.box(cluster)
    return Outline(
        height, width, row > 0, row + height < grid.rows, col > 0, col + width < grid.cols
    )


def _cells(shape: Outline) -> Array:
    height, width = shape.height, shape.width
    sides = [np.empty(0, np.int64)]
    for present, row in ((shape.north, 0), (shape.south, height - 1)):
        if present:
            sides.append(np.arange(width) + row * width)
    for present, col in ((shape.west, 0), (shape.east, width - 1)):
        if present:
            sides.append(np.arange(height) * width + col)
    cells = np.sort(np.concatenate(sides))
    return cells[np.diff(cells, prepend=-1) > 0]


_cached_cells = lru_cache(maxsize=128)(_cells)


@lru_cache(maxsize=512)
def halo_part(
    mine: tuple[int, int], theirs: Outline, down: int, across: int
) -> tuple[tuple[slice, slice], Array]:
    """Where a neighbouring cluster meets mine: that part of my cells within their halo, and the
    neighbour's boundary numbers for it. `down` and `across` are -1, 0 or 1."""
    rows, their_rows = _facing(down, mine[0], theirs.height)
    cols, their_cols = _facing(across, mine[1], theirs.width)
    return (rows, cols), theirs.numbers(their_rows[:, None], their_cols[None, :])


def _facing(step: int, mine: int, theirs: int) -> tuple[slice, Array]:
    if step == 0:
        return slice(1, -1), np.arange(mine)
    return (slice(1), np.array([theirs - 1])) if step < 0 else (slice(-1, None), np.array([0]))
