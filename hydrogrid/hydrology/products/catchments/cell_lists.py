"""A list of cells, such as outlets, in which those of any cluster are found at once."""

import numpy as np

from hydrogrid.arrays import Array
from hydrogrid.store.grid import Box, Grid
from hydrogrid.store.part import positions_of


class CellList:
    """Cells of a raster, in any order, and perhaps some twice."""

    def __init__(self, grid: Grid, rows: Array, cols: Array) -> None:
        self._grid, self._rows, self._cols = grid, rows, cols
        positions = positions_of(grid, rows, cols)
        self._order = np.argsort(positions, kind="stable")
        self._positions = positions[self._order]

    @property
    def positions(self) -> list[int]:
        """The row-major positions of the clusters that hold any."""
        return list(np.unique(self._positions).tolist())

    def inside(self, box: Box) -> tuple[Array, tuple[Array, Array]]:
        """Return which lie in the box of a cluster, and their rows and columns within it."""
        position = positions_of(self._grid, np.array(box.row), np.array(box.col))
        start, stop = self._positions.searchsorted([position, position + 1])
        here = self._order[start:stop]
        return here, (self._rows[here] - box.row, self._cols[here] - box.col)

    def numbers(self, box: Box) -> Array:
        """Return the box of a cluster with each one's number, from 1, and 0 elsewhere."""
        (here, places), numbers = self.inside(box), np.zeros(box.shape, np.uint32)
        numbers[places] = here + 1
        return numbers

    def mask(self, box: Box) -> Array:
        """Return the box of a cluster, true at the cells."""
        mask = np.zeros(box.shape, bool)
        mask[self.inside(box)[1]] = True
        return mask
