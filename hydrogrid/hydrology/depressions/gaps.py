"""Where a DEM ends: its edge, and its invalid cells, noted by a pass that reads it anyway."""

import numpy as np

from hydrogrid.arrays import Array
from hydrogrid.engine.budget import Needs
from hydrogrid.engine.engine import Engine
from hydrogrid.store.boundary import BoundaryShape
from hydrogrid.store.masks import Mask

NEEDS = Needs(task=48, layers=1 / 8, boundary=120)
"""The mask takes a bit a cell. The rest is for `regions`, `mouths` and `swallowing`, which a job
imports only once it has found a gap. At worst every fourth cell is a void, and all others drain
into one. A cell then takes 8 bytes for its void's name, and the rest for its share of the lists of
mouths and of the invalid cells beside them."""


def edge_cells(shape: BoundaryShape) -> Array:
    """Return the row-major numbers within a cluster of its cells on the raster's edge."""
    height, width, north, south, west, east = shape
    return BoundaryShape(height, width, not north, not south, not west, not east).cells


class Gaps(Mask):
    """A mask that is true at a DEM's invalid cells."""

    def __init__(self, engine: Engine) -> None:
        super().__init__(engine.scratch, "gaps", engine.grid)

    def note(self, cluster: int, heights: Array) -> None:
        """Store where a cluster's heights are NaN."""
        if np.isnan(heights.min()):
            self.write(cluster, np.isnan(heights))
        else:
            self.shelf[cluster] = ()
