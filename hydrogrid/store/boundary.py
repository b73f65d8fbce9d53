"""The one numbering of boundary cells, by which every summary and halo is laid out.

A cluster's boundary is its cells that have a neighbour in another cluster. Sides on the raster's
edge are not part of it, so the cluster that holds the whole raster has none. Boundary cells are
numbered in row-major order. `BoundaryShape.cells` lists them. `number_of` and `cell_of` go from a
cell to its number and back by arithmetic alone, in plain Python that a kernel can inline, so this
module needs no compiler.
"""

from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from hydrogrid.arrays import Array
from hydrogrid.store.grid import Grid

_HALO_PARTS = {-1: slice(1), 0: slice(1, -1), 1: slice(-1, None)}


class BoundaryShape(NamedTuple):
    """A cluster's size, and on which sides it has neighbours: all that its boundary depends on."""

    height: int
    width: int
    north: bool
    south: bool
    west: bool
    east: bool

    @property
    def cells(self) -> Array:
        """The row-major position within the cluster of each boundary cell, ascending."""
        return _cached_cells(self) if self.height + self.width <= 4096 else _cells(self)

    def numbers(self, rows: Array | int, cols: Array | int) -> Array:
        """Return the boundary numbers of cells that lie on the boundary."""
        return np.searchsorted(self.cells, np.asarray(rows) * self.width + cols)

    def facing(self, down: int, across: int) -> Array:
        """Return the boundary numbers of the cells that touch one neighbouring cluster, as they
        lie: a row, a column or a corner. `down` and `across` are -1, 0 or 1, and lead to it."""
        rows, cols = _along(down, self.height), _along(across, self.width)
        return self.numbers(rows[:, None], cols[None, :])


@lru_cache(maxsize=256)
def boundary_shape(grid: Grid, cluster: int) -> BoundaryShape:
    """Return the size of one of a grid's clusters, and on which sides it has neighbours."""
    row, col, height, width = grid.box(cluster)
    return BoundaryShape(
        height, width, row > 0, row + height < grid.rows, col > 0, col + width < grid.cols
    )


def enclosed(height: int, width: int) -> BoundaryShape:
    """Return the boundary shape of a cluster that has neighbours on all four sides."""
    return BoundaryShape(height, width, True, True, True, True)


def number_of(shape: Any, row: int, col: int) -> Any:
    """Return the boundary number of a cell on the boundary of a cluster with this `BoundaryShape`.

    For column 0 of the row after the last, that is how many boundary cells there are.
    """
    height, width, north, south, west, east = shape
    sides = min(west + east, width)  # boundary cells in a row that is not wholly boundary
    whole = (north & (row == 0)) | (south & (row == height - 1))
    wholes = min((north & (row > 0)) + (south & (row == height)), row)
    return wholes * width + (row - wholes) * sides + (col if whole else min(col, max(sides - 1, 0)))


def cell_of(shape: Any, number: int) -> tuple[int, int]:
    """Return the row and column of a boundary number, in a cluster with this `BoundaryShape`."""
    height, width, north, south, west, east = shape
    sides, below_north = min(west + east, width), number - north * width
    if below_north < 0:
        return 0, number
    along_south = below_north - (height - north - south) * sides
    if along_south >= 0:
        return height - 1, along_south
    row, second = north + (below_north >> (sides - 1)), below_north & (sides - 1)
    return row, 0 if west and not second else width - 1


def in_halo(cells: Array, width: int) -> Array:
    """Return where row-major cells of a cluster this wide lie, once its halo is put around it."""
    return cells + 2 * (cells // width) + width + 3


def _cells(shape: BoundaryShape) -> Array:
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
def halo_part(theirs: BoundaryShape, down: int, across: int) -> tuple[tuple[slice, slice], Array]:
    """Return the part of a cluster's halo that one neighbour fills, as slices of the cluster within
    its halo, and the neighbour's boundary numbers for it. `down` and `across` lead to it."""
    return (_HALO_PARTS[down], _HALO_PARTS[across]), theirs.facing(-down, -across)


def _along(step: int, size: int) -> Array:
    """Return the rows, or the columns, that touch the neighbour which this step leads to."""
    return np.arange(size) if step == 0 else np.array([0 if step < 0 else size - 1])
