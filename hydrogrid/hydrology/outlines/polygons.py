"""A layer of labels as polygons, a batch at a time, with their areas on the ground.

Areas need no geometry. A side that bounds a region on the south adds all the cells north of it, and
one that bounds it on the north takes them away again. Rings are linked only if they are asked for.
"""

from collections.abc import Iterator
from functools import cached_property
from typing import Any, cast

import numpy as np

from hydrogrid.arrays import Array
from hydrogrid.engine.budget import MIB, Needs
from hydrogrid.engine.engine import Engine
from hydrogrid.errors import BudgetError
from hydrogrid.graph.components.by_label import run_starts
from hydrogrid.graph.components.labelling import ComponentLabels
from hydrogrid.hydrology.outlines.corners import ON_EDGE, Corners
from hydrogrid.hydrology.outlines.rings import level_sides, link
from hydrogrid.raster.georeference import Georeference
from hydrogrid.raster.lengths import Lengths
from hydrogrid.sizes import format_size
from hydrogrid.store.grid import Grid
from hydrogrid.store.layer import Layer
from hydrogrid.vector.ragged import Ragged

_BATCH_BYTES = 24 * MIB
_LARGEST_BATCH = 2**16
_SMALL_CORNER = 700  # bytes, with its share of a small feature and of the batch being written
_LARGE_CORNER = {".csv": 120, ".geojson": 1150}  # in one large polygon, by format
_LARGE_BINARY_CORNER = 320

NEEDS = Needs(task=120, layers=8, unreserved=108, fixed=_BATCH_BYTES + 16 * MIB)
"""At worst every cell is a polygon, with four corners of 12 bytes. A task holds those twice, and 24
bytes of labels to count them. Labels are stored, and corners twice: by cluster and by label. Real
outlines have a corner for every sixth cell or fewer. The fixed part is one batch, and the
writer."""


class Polygons:
    """The polygons of a range of labels. Each array has a value for each label."""

    labels: Array
    """Ascending."""
    cells: Array
    area: Array
    """In square metres."""
    touches_edge: Array

    def __init__(self, labels: Array, corners: Array, where: Georeference, north: Array) -> None:
        """`north` is the area of a column of cells north of each row."""
        real = corners != ON_EDGE
        self._where = where
        self._sides = sides = level_sides(labels[real], corners[real], where.shape[1])
        starts = run_starts(sides.labels[::2])
        self.labels, counts = sides.labels[2 * starts], np.diff(starts, append=len(sides.tops))
        self.touches_edge = np.isin(self.labels, labels[~real])
        widths = (sides.cols[1::2] - sides.cols[::2]) * np.where(sides.tops, -1, 1)
        rows = sides.rows[::2]
        self.cells = np.add.reduceat(widths * rows, starts)
        depths = north[rows] - np.repeat(north[rows[starts]], counts)
        self.area = np.add.reduceat(widths * depths, starts)

    @cached_property
    def geometries(self) -> Ragged:
        """Multipolygons in the raster's CRS, with shells anticlockwise."""
        sides = self._sides
        corners, *starts = link(sides, mirrored=self._where.north_up.determinant > 0)
        rows, cols = (cast(Any, along[corners]) for along in (sides.rows, sides.cols))
        return Ragged(np.column_stack(self._where.xy(rows, cols)), tuple(starts))


def polygons(
    engine: Engine,
    labels: Layer,
    lengths: Lengths,
    land: Layer | None = None,
    suffix: str = ".gpkg",
) -> Iterator[Polygons]:
    """Yield the polygons of every label but 0, in ascending order.

    `touches_edge` needs `land`: a stored layer that is blank at invalid cells. Each polygon must
    fit in memory while it is written in the format of `suffix`, or a `BudgetError` is raised.
    """
    if not isinstance(labels, ComponentLabels):
        labels = engine.store("labels", labels)
    corners = Corners(engine, labels, land)
    size, north = batch_size(engine, corners.least_batch, suffix), areas_north(lengths, engine.grid)
    for batch in corners.batches(size):
        yield Polygons(batch.labels, batch.corners, lengths.georeference, north)


def batch_size(
    engine: Engine,
    largest: int,
    suffix: str,
    feature: str = "A polygon",
    otherwise: str = "write a .tif",
) -> int:
    """Return how many corners to write at a time, in the format of `suffix`.

    If the `largest` number in one `feature` does not fit, the `BudgetError` suggests `otherwise`.
    """
    room = _BATCH_BYTES + engine.plan.spare
    needed = largest * _LARGE_CORNER.get(suffix.lower(), _LARGE_BINARY_CORNER)
    if (short := needed - room - engine.plan.working) > 0:
        raise BudgetError(
            f"{feature} of about {largest:,} corners does not fit in memory. "
            f"Add {format_size(3 * short + MIB)} to --memory, or {otherwise}."
        )
    return min(room // _SMALL_CORNER, _LARGEST_BATCH)


def areas_north(lengths: Lengths, grid: Grid) -> Array:
    """Return, for each row of points, the square metres of a column of cells north of it.

    Only rows in which `grid` has a cluster count, so differences hold within its clusters.
    """
    north = np.zeros(lengths.georeference.shape[0] + 1)
    for first, count in {grid.box(cluster)[::2] for cluster in range(grid.count)}:
        north[first + 1 : first + count + 1] = lengths.rows(first, count).area
    return np.cumsum(north, out=north)
