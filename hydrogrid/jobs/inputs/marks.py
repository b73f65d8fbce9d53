"""What users mark on a DEM: true sinks, and the streams and culverts to burn into it."""

import os
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any, ClassVar, NamedTuple

import numpy as np

from hydrogrid.arrays import Array, Arrays
from hydrogrid.engine.budget import Needs
from hydrogrid.engine.run import Input
from hydrogrid.errors import OptionError
from hydrogrid.jobs.inputs.places import Places, marked_cells, open_marks, values_at
from hydrogrid.jobs.inputs.second_rasters import open_beside
from hydrogrid.jobs.job import Job
from hydrogrid.notices import notice
from hydrogrid.raster.source import Source
from hydrogrid.store.layer import DerivedLayer, Layer, StoredLayer
from hydrogrid.store.masks import Mask
from hydrogrid.vector.burning import Shapes, read_shapes
from hydrogrid.vector.given_places import parse_point
from hydrogrid.vector.recognition import holds_features


class Marks(NamedTuple):
    """Features, or a raster whose valid cells other than 0 are marked."""

    given: Shapes | Source
    input: Input


class Reading(NamedTuple):
    """How marks are put on a DEM."""

    dem: Source
    point_crs: Any
    xy: Any
    resample: bool

    def marks(self, given: Any, one: str, several: str) -> Marks:
        """Return what the user gave as marks on the DEM.

        `one` and `several` are what messages call a feature, and the cells of a raster.
        """
        dem = self.dem
        if isinstance(given, Iterator):
            given = list(given)
        if not holds_features(given) and not _are_coordinates(given, dem):
            source = open_beside(dem, given, several, self.resample, keep="marks")
            return Marks(source, source)
        shapes = read_shapes(
            given, dem.georeference, point_crs=self.point_crs, xy=self.xy, role=one, raster=dem.name
        )
        return Marks(shapes, Places.of(given, shapes))


@dataclass(frozen=True)
class Sinks:
    """The cells where water leaves although they are not on the edge, as in karst."""

    marks: Marks

    NEEDS: ClassVar = Needs(task=32, layers=1)
    """A mark takes 8 bytes as read, as a float and as its size, and a few masks. One is stored."""

    @property
    def are_points(self) -> bool:
        return isinstance(self.marks.given, Shapes) and self.marks.given.points is not None

    def mark(self, job: Job, heights: Layer) -> Layer:
        """Return a stored layer that is true at each sink on a valid cell."""
        marks = open_marks(job, self.marks.given, heights)
        if isinstance(marks, Shapes) and (points := marks.points) is not None:
            points.require_valid(~np.isnan(values_at(heights, points)))
        sinks = job.engine.layer("sink cells", bool, False)
        counts = job.engine.map("sinks", partial(_mark, marks, heights, sinks), writes=[sinks])
        usable, lost = sum(counts[cluster][0] for cluster in range(sinks.grid.count))  # type: ignore[misc]
        if lost:
            notice(f"Sinks on invalid cells of {job.source.name} are left out: {lost:,} cells.")
        elif not usable:
            notice(f"No cell of {job.source.name} is marked as a sink. Mark them other than 0.")
        return sinks


def _are_coordinates(given: Any, dem: Source) -> bool:
    """Return whether it is bare points. An array of the DEM's own shape is a raster."""
    if isinstance(given, np.ndarray):
        return given.shape != dem.georeference.shape and given.shape[-1:] == (2,)
    if isinstance(given, list | tuple):
        files = [item for item in given if isinstance(item, str | os.PathLike)]
        return len(files) < max(len(given), 1) or all(map(_is_point, files))
    return isinstance(given, str) and _is_point(given)


def _is_point(text: str | os.PathLike[str]) -> bool:
    try:
        return bool(parse_point(os.fspath(text)))
    except OptionError:
        return False


def _mark(marks: Shapes | Layer, heights: Layer, sinks: StoredLayer, cluster: int) -> Arrays:
    """Store a cluster's sinks, and return how many lie on valid cells and how many do not."""
    cells = marked_cells(marks, sinks.grid, cluster)
    if marked := np.count_nonzero(cells):
        cells &= ~np.isnan(heights.read(cluster))
    sinks.write(cluster, cells)
    usable = np.count_nonzero(cells)
    return (np.array([usable, marked - usable]),)


@dataclass(frozen=True)
class Burning:
    """The cells to lower before filling, and by how many metres."""

    marks: Marks
    metres: float

    NEEDS: ClassVar = Needs(task=32, layers=1 / 8)
    """Marks are read as those of sinks are, and stored as a bit."""

    def lower(self, job: Job, heights: Layer) -> tuple[Layer, Mask]:
        """Return the lowered heights, and which cells those are. Each is lowered only once."""
        depth, marks = (
            self.metres / job.metres_per_number,
            open_marks(job, self.marks.given, heights),
        )
        burned = Mask(job.engine.scratch, "burned cells", heights.grid)
        job.engine.map("burn", partial(_note_burned, marks, burned), writes=[burned.shelf])
        if not burned.total():
            notice(f"No cell of {job.source.name} is marked for burning. Mark them other than 0.")
        compute = partial(_lowered, heights, burned, depth)
        return DerivedLayer(heights.grid, heights.dtype, np.nan, compute), burned


def _note_burned(marks: Shapes | Layer, burned: Mask, cluster: int) -> None:
    burned.write(cluster, marked_cells(marks, burned.grid, cluster, Shapes.chain))


def _lowered(heights: Layer, burned: Mask, depth: float, cluster: int) -> Array:
    cells = heights.read(cluster)
    if burned.count(cluster):
        cells, under = cells.copy(), burned.read(cluster)
        cells[under] = cells[under].astype(np.float64) - depth
    return cells
