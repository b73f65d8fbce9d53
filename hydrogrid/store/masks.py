"""Layers of true and false that cost next to nothing where a cluster is all one or the other."""

import numpy as np

from hydrogrid.arrays import Array
from hydrogrid.store.grid import Grid
from hydrogrid.store.layer import Layer
from hydrogrid.store.shelf import Scratch


class Mask(Layer):
    """Takes one bit a cell, and only in clusters that have both kinds of cell.

    A cluster that was never written is all false.
    """

    def __init__(self, scratch: Scratch, name: str, grid: Grid) -> None:
        super().__init__(grid, bool, False)
        self.shelf = scratch.shelf(name)
        """A step that writes the mask names this in its `writes`."""

    def write(self, cluster: int, cells: Array) -> None:
        count = np.array(np.count_nonzero(cells))
        self.shelf[cluster] = (count, np.packbits(cells)) if 0 < count < cells.size else (count,)

    def count(self, cluster: int) -> int:
        """Return how many of a cluster's cells are true."""
        entry = self.shelf.get(cluster)
        return int(entry[0]) if entry else 0

    def total(self) -> int:
        """Return how many of all cells are true."""
        return sum(map(self.count, range(self.grid.count)))

    def read(self, cluster: int) -> Array:
        entry, box = self.shelf.get(cluster) or (0,), self.grid.box(cluster)
        if len(entry) < 2:
            return np.full(box.shape, bool(entry[0]))
        return np.unpackbits(entry[1], count=box.height * box.width).view(bool).reshape(box.shape)
