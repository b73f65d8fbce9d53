"""Where a DEM ends: its edge, and its invalid cells, noted by a pass that reads it anyway."""

import numpy as np

from hydrogrid.arrays import Array
from hydrogrid.engine.engine import Engine
from hydrogrid.store.boundary import Outline
from hydrogrid.store.layer import Layer


def edge_cells(shape: Outline) -> Array:
    """The cluster's cells on the raster's edge."""
    return Outline(shape.height, shape.width, *(not side for side in shape[2:])).cells


class Gaps(Layer):
    """True at invalid cells. Takes one bit a cell, and only in clusters that have both kinds."""

    def __init__(self, engine: Engine) -> None:
        super().__init__(engine.grid, bool, False)
        self.shelf = engine.scratch.shelf("gaps")
        """Name it in `writes`."""

    def note(self, cluster: int, heights: Array) -> None:
        if not np.isnan(heights.min()):
            self.shelf[cluster] = ()
            return
        invalid = np.isnan(heights)
        count = np.array(np.count_nonzero(invalid))
        self.shelf[cluster] = (count,) if count == invalid.size else (count, np.packbits(invalid))

    def count(self, cluster: int) -> int:
        entry = self.shelf[cluster]
        return int(entry[0]) if entry else 0

    def any(self) -> bool:
        return any(map(self.count, range(self.grid.count)))

    def read(self, cluster: int) -> Array:
        entry, box = self.shelf[cluster], self.grid.box(cluster)
        if len(entry) < 2:
            return np.full(box.shape, bool(entry))
        return np.unpackbits(entry[1], count=box.height * box.width).view(bool).reshape(box.shape)
