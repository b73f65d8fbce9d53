"""Where a DEM ends: its edge, and its invalid cells, noted by a pass that reads it anyway."""

import numpy as np

from hydrogrid.arrays import Array
from hydrogrid.engine.engine import Engine
from hydrogrid.store.boundary import Outline
from hydrogrid.store.masks import Mask


def edge_cells(shape: Outline) -> Array:
    """Return the row-major numbers within a cluster of its cells on the raster's edge."""
    height, width, north, south, west, east = shape
    return Outline(height, width, not north, not south, not west, not east).cells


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
