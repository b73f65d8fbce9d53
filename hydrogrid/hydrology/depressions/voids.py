"""Enclosed voids: the regions of invalid cells that do not touch the raster's edge.

They are either bridged, which makes them very low ground, or swallow the water that reaches them.
"""

from functools import partial
from typing import Any

import numpy as np

from hydrogrid.arrays import Array
from hydrogrid.engine.engine import Engine
from hydrogrid.hydrology.depressions.gaps import Gaps
from hydrogrid.hydrology.depressions.regions import OPEN, Regions
from hydrogrid.store.layer import DerivedLayer, Layer
from hydrogrid.store.masks import Mask
from hydrogrid.store.neighbours import INVALID


def very_low(dtype: np.dtype) -> Any:
    """Return the height that a bridged void gets. It is the same in float32 and float64."""
    return dtype.type(np.finfo(np.float32).min)


def enclosed_voids(engine: Engine, gaps: Mask) -> Regions | None:
    """Return the regions of invalid cells, if any of them is enclosed."""
    regions = Regions(engine, "voids", gaps)
    return None if regions.first_enclosed is None else regions


def voids_in_directions(engine: Engine, directions: Layer) -> Regions | None:
    """Return the `enclosed_voids` among the cells that have no direction."""
    gaps = Gaps(engine)
    engine.map("gaps in directions", partial(_note_invalid, directions, gaps), writes=[gaps.shelf])
    return enclosed_voids(engine, gaps) if gaps.total() else None


def bridged(heights: Layer, voids: Regions) -> Layer:
    """Return the heights with very low ground in every enclosed void."""
    return DerivedLayer(heights.grid, heights.dtype, np.nan, partial(_bridged, heights, voids))


def _note_invalid(directions: Layer, gaps: Gaps, cluster: int) -> None:
    gaps.write(cluster, directions.read(cluster) == INVALID)


def _bridged(heights: Layer, voids: Regions, cluster: int) -> Array:
    cells = heights.read(cluster)
    if not voids.encloses(cluster):
        return cells
    return np.where(voids.read(cluster) != OPEN, very_low(cells.dtype), cells)
