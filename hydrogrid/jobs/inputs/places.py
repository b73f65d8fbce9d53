"""Points, shapes and rasters of marks as any job reads them: outlets, sources, sinks and lines."""

import hashlib
import os
import pickle
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from hydrogrid.arrays import Array
from hydrogrid.engine.ingest import scaled
from hydrogrid.hydrology.products.catchments.cell_lists import CellList
from hydrogrid.jobs.inputs.second_rasters import report_cover
from hydrogrid.jobs.job import Job
from hydrogrid.raster.resampling import ResampledSource
from hydrogrid.raster.source import Source
from hydrogrid.store.grid import Box, Grid
from hydrogrid.store.layer import Layer
from hydrogrid.vector.access import LAYER, name_with_layer
from hydrogrid.vector.burning import Shapes
from hydrogrid.vector.points import Points


@dataclass
class Places:
    """Points or shapes as an input of a run, so that they count toward its fingerprint."""

    size: int
    identity: str | None
    paths: tuple[str, ...]

    @classmethod
    def of(cls, given: Any, read: object) -> "Places":
        """Return the input that was `given`, by all that was `read` of it."""
        name = name_with_layer(given) if isinstance(given, str | os.PathLike) else ""
        digest = hashlib.sha256(pickle.dumps(read)).hexdigest()
        return cls(0, digest, (name,) if os.path.isfile(name.partition(LAYER)[0]) else ())


def _touched(shapes: Shapes, box: Box) -> Array:
    return shapes.burn(box) > 0


def marked_cells(
    marks: Shapes | Layer,
    grid: Grid,
    cluster: int,
    under: Callable[[Shapes, Box], Array] = _touched,
) -> Array:
    """Return a new mask of a cluster's marked cells: a raster's valid non-zero ones, or those
    `under` shapes, which by default are all that they touch."""
    if isinstance(marks, Shapes):
        return under(marks, grid.box(cluster))
    return np.greater(np.abs(marks.read(cluster)), 0)


def values_at(layer: Layer, points: Points) -> Array:
    """Return a layer's value at each point. Each cluster is read once."""
    return values_of_cells(layer, points.rows, points.cols)


def values_of_cells(layer: Layer, rows: Array, cols: Array) -> Array:
    """Return a layer's value at each of some cells. Each cluster is read once."""
    grid, values = layer.grid, np.empty(len(rows), layer.dtype)
    listed = CellList(grid, rows, cols)
    for position in listed.positions:
        cluster = grid.at(*divmod(position, grid.across))
        assert cluster is not None
        here, places = listed.inside(grid.box(cluster))
        values[here] = layer.read(cluster)[places]
    return values


def open_marks(job: Job, given: Shapes | Source, ground: Layer) -> Shapes | Layer:
    """Return marks that a task can read, and tell if a resampled raster misses some `ground`."""
    if isinstance(given, Shapes):
        return given
    stored = job.floats(given)
    if isinstance(given, ResampledSource):
        report_cover(job, stored, ground, "None of the others is marked.")
    return scaled(stored)
