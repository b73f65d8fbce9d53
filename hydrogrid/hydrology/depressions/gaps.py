"""Where a DEM ends: its edge, and its invalid cells, noted by a pass that reads it anyway."""

import numpy as np

from hydrogrid.arrays import Array
from hydrogrid.engine.engine import Engine
from hydrogrid.store.boundary import Outline
from hydrogrid.store.masks import Mask


def edge_cells(shape: Outline) -> Array:
    """The cluster's cells on the raster's edge."""
    return Outline(shape.height, shape.width, *(not side for side in shape[2:])).cells


class Gaps(Mask):
    """True at invalid cells."""

    def __init__(self, engine: Engine) -> None:
        super().__init__(engine.scratch, "gaps", engine.grid)

    def note(self, cluster: int, heights: Array) -> None:
        if np.isnan(heights.min()):
            self.write(cluster, np.isnan(heights))
        else:
            self.shelf[cluster] = ()
