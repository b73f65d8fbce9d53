"""What users mark on a DEM: true sinks, and the streams and culverts to burn into it."""

import os
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from hydrogrid.arrays import Array, Arrays
from hydrogrid.engine.ingest import scaled
from hydrogrid.engine.run import Input
from hydrogrid.errors import OptionError
from hydrogrid.jobs.cost_inputs import Places, names_features, values_at
from hydrogrid.jobs.job import Job, open_beside
from hydrogrid.notices import notice
from hydrogrid.raster.burning import Shapes, read_shapes
from hydrogrid.raster.points import parse_point
from hydrogrid.raster.source import Source
from hydrogrid.store.layer import DerivedLayer, Layer, StoredLayer


@dataclass(frozen=True)
class Sinks:
    marks: Shapes | Source
    input: Input

    @classmethod
    def of(cls, dem: Source, given: Any, point_crs: Any, resample: bool) -> "Sinks":
        if not names_features(given) and not _are_coordinates(given, dem):
            source = open_beside(dem, given, "sinks", resample, keep="marks")
            return cls(source, source)
        where = dem.georeference
        shapes = read_shapes(given, where, point_crs=point_crs, role="Sink", raster=dem.name)
        return cls(shapes, Places.of(given, shapes))

    def mark(self, job: Job, heights: Layer) -> Layer:
        """True at each sink."""
        if isinstance(self.marks, Shapes) and (points := self.marks.points) is not None:
            points.require_valid(~np.isnan(values_at(heights, points)))
        marks = self.marks if isinstance(self.marks, Shapes) else scaled(job.floats(self.marks))
        sinks = job.engine.layer("sink cells", bool, False)
        counts = job.engine.map("sinks", partial(_mark, marks, heights, sinks), writes=[sinks])
        usable, lost = sum(counts[cluster][0] for cluster in range(sinks.grid.count))  # type: ignore[misc]
        if lost:
            notice(f"Sinks on invalid cells of {job.source.name} are left out: {lost:,} cells.")
        elif not usable:
            notice(f"No cell of {job.source.name} is marked as a sink. Mark them other than 0.")
        return sinks


def _are_coordinates(given: Any, dem: Source) -> bool:
    """An array of the DEM's own shape is a raster."""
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
    """Returns how many sinks lie on valid cells, and how many do not."""
    if isinstance(marks, Shapes):
        cells = marks.burn(sinks.grid.box(cluster)) > 0
    else:
        cells = np.abs(marks.read(cluster)) > 0
    if marked := np.count_nonzero(cells):
        cells &= ~np.isnan(heights.read(cluster))
    sinks.write(cluster, cells)
    usable = np.count_nonzero(cells)
    return (np.array([usable, marked - usable]),)


@dataclass(frozen=True)
class Burning:
    lines: Shapes
    metres: float
    input: Input

    @classmethod
    def of(cls, dem: Source, given: Any, metres: float, point_crs: Any) -> "Burning":
        where = dem.georeference
        lines = read_shapes(given, where, point_crs=point_crs, role="Culvert", raster=dem.name)
        return cls(lines, metres, Places.of(given, lines))

    def lower(self, heights: Layer, metres_per_number: float) -> Layer:
        """A cell under several lines is lowered once."""
        compute = partial(_lowered, heights, self.lines, self.metres / metres_per_number)
        return DerivedLayer(heights.grid, heights.dtype, np.nan, compute)


def _lowered(heights: Layer, lines: Shapes, depth: float, cluster: int) -> Array:
    cells, under = heights.read(cluster).copy(), lines.chain(heights.grid.box(cluster))
    cells[under] = cells[under].astype(np.float64) - depth
    return cells
