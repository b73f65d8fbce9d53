"""A DEM as the algorithms see it.

Filling and routing only compare heights and their differences, so they work on the stored numbers.
That is exact, and a scaled integer DEM gives the same result as its float twin.
"""

from dataclasses import replace
from functools import partial

import numpy as np

from hydrogrid.arrays import Array
from hydrogrid.errors import InputError
from hydrogrid.jobs.job import Job
from hydrogrid.raster.height_units import metres_per_height
from hydrogrid.raster.source import Band
from hydrogrid.raster.validity import self_contained
from hydrogrid.store.layer import DerivedLayer, Layer


def read_heights(job: Job) -> Layer:
    """The job's main input, as stored numbers that grow with height."""
    if not (job.source.band.scale > 0 or job.source.band.scale < 0):
        raise InputError(f"{job.source.name} has a scale of {job.source.band.scale}. Repair it.")
    return _upright(job.floats(), job.source.band)


def metres_per_number(job: Job) -> float:
    """What turns a difference in stored numbers into metres."""
    return abs(job.source.band.scale) * metres_per_height(job.source, job.settings.z_unit)


def deliver_filled(job: Job, filled: Layer, floating: bool = False) -> None:
    """As the output "filled", in the DEM's scale and nodata, and its dtype unless `floating`."""
    band = replace(job.source.band, dtype=filled.dtype) if floating else job.source.band
    band = replace(self_contained(band), description="Filled elevation", tags={})
    filled = _upright(filled, band)
    if floating:
        filled = DerivedLayer(filled.grid, band.dtype, np.nan, partial(_valid, filled, band))
    job.deliver("filled", filled, band)


def _valid(filled: Layer, band: Band, cluster: int) -> Array:
    """A burnt cell may come to equal the nodata value. It gets the next number below."""
    cells = filled.read(cluster)
    return np.where(cells == band.fill_value, np.nextafter(band.fill_value, -np.inf), cells)


def _upright(layer: Layer, band: Band) -> Layer:
    if band.scale > 0:
        return layer
    return DerivedLayer(layer.grid, layer.dtype, layer.blank, partial(_negated, layer))


def _negated(layer: Layer, cluster: int) -> Array:
    return -layer.read(cluster)
