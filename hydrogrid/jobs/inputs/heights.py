"""A DEM as the algorithms see it.

Filling and routing only compare heights and their differences, so they work on the stored numbers.
That is exact, and a scaled integer DEM gives the same result as its float twin.
"""

from dataclasses import replace
from functools import partial

import numpy as np

from hydrogrid.arrays import Array
from hydrogrid.engine.ingest import stored_number
from hydrogrid.errors import InputError
from hydrogrid.jobs.doubts import check_header_of_heights
from hydrogrid.jobs.flow_folder import Flow, is_flow
from hydrogrid.jobs.job import Job, open_main
from hydrogrid.options import Settings
from hydrogrid.raster.opening import RasterLike
from hydrogrid.raster.source import Band, Source
from hydrogrid.raster.validity import self_contained
from hydrogrid.store.layer import DerivedLayer, Layer


def open_unfilled(dem: RasterLike, settings: Settings, reason: str) -> Source:
    """Open a DEM, and refuse what `flow` has filled already, for a reason that follows "and"."""
    parts = [dem] if isinstance(dem, Flow) or not isinstance(dem, list | tuple) else dem
    if any(is_flow(part) for part in parts):
        raise InputError(f"What flow writes is already filled, and {reason}. Give the DEM itself.")
    return open_main(dem, settings)


def read_heights(job: Job, source: Source | None = None) -> Layer:
    """Return a raster, by default the job's main input, as stored numbers that grow with height."""
    dem = source or job.source
    if not (dem.band.scale > 0 or dem.band.scale < 0):
        raise InputError(f"{dem.name} has a scale of {dem.band.scale}. Repair it.")
    check_header_of_heights(dem, job.settings)
    return _upright(job.floats(source), dem.band)


def stored_height(job: Job, metres: float) -> float:
    """Return the number that `read_heights` gives a cell at that height."""
    band = job.source.band
    number = stored_number(band, metres / job.metres_per_height if metres else 0.0)
    return number if band.scale > 0 else -number


def deliver_heights(job: Job, name: str, heights: Layer, dem: Band, floating: bool) -> None:
    """Deliver an output in the DEM's scale and nodata, and in its dtype unless `floating`."""
    band = replace(self_contained(replace(dem, dtype=heights.dtype) if floating else dem), tags={})
    heights = _upright(heights, band)
    if floating:
        heights = DerivedLayer(heights.grid, band.dtype, np.nan, partial(_valid, heights, band))
    job.deliver(name, heights, band)


def _valid(filled: Layer, band: Band, cluster: int) -> Array:
    """Return a cluster's heights. A burned one that equals nodata gets the next number below."""
    cells = filled.read(cluster)
    return np.where(cells == band.fill_value, np.nextafter(band.fill_value, -np.inf), cells)


def _upright(layer: Layer, band: Band) -> Layer:
    if band.scale > 0:
        return layer
    return DerivedLayer(layer.grid, layer.dtype, layer.blank, partial(_negated, layer))


def _negated(layer: Layer, cluster: int) -> Array:
    return -layer.read(cluster)
