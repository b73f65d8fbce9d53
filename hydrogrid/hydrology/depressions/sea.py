"""The sea: cells at or below a level that are joined, through such cells, to an outlet.

Low cells and invalid cells are taken as one mask. The sea is then the regions of that mask which
touch the raster's edge or hold an invalid cell, and land below the level is the enclosed ones.
"""

from functools import partial

import numpy as np

from hydrogrid.arrays import Array
from hydrogrid.engine.budget import Needs
from hydrogrid.engine.engine import Engine
from hydrogrid.hydrology.depressions.gaps import NEEDS as GAP_NEEDS
from hydrogrid.hydrology.depressions.gaps import Gaps
from hydrogrid.hydrology.depressions.regions import OPEN, Regions
from hydrogrid.store.layer import DerivedLayer, Layer
from hydrogrid.store.masks import Mask

NEEDS = Needs(layers=1 / 8) + GAP_NEEDS
"""Low cells and invalid cells are stored as a bit each. Their regions are found as those of voids
are."""


def without_sea(engine: Engine, heights: Layer, level: float) -> Layer:
    """Return the heights with NaN for the sea. `level` is in their unit. Reads them once now."""
    low, gaps = Mask(engine.scratch, "low cells", engine.grid), Gaps(engine)
    task = partial(_note_low, heights, level, low, gaps)
    engine.map("low ground", task, writes=[low.shelf, gaps.shelf])
    regions = Regions(engine, "sea", low, openings=gaps)
    return DerivedLayer(engine.grid, heights.dtype, np.nan, partial(_land, heights, regions))


def _note_low(heights: Layer, level: float, low: Mask, gaps: Gaps, cluster: int) -> None:
    cells = heights.read(cluster)
    gaps.note(cluster, cells)
    low.write(cluster, ~(cells > level))


def _land(heights: Layer, regions: Regions, cluster: int) -> Array:
    cells = heights.read(cluster)
    if not regions.mask.count(cluster):
        return cells
    sea = regions.mask.read(cluster)
    if regions.encloses(cluster):
        sea &= regions.read(cluster) == OPEN
    return np.where(sea, np.nan, cells)
