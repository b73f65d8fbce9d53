"""`twi`: the topographic wetness index."""

from typing import Unpack

import numpy as np

from hydrogrid.hydrology.products.slopes import NEEDS as SLOPE_NEEDS
from hydrogrid.hydrology.products.slopes import tangents, wetness
from hydrogrid.hydrology.routing.accumulation import contributions
from hydrogrid.jobs.declaring.command import Command, Group
from hydrogrid.jobs.declaring.shared_options import CONDITIONING, TERRAIN
from hydrogrid.jobs.inputs.conditioning import Conditions
from hydrogrid.jobs.inputs.drainage import Drainage, TerrainLike
from hydrogrid.jobs.inputs.drainage_job import DrainageJob
from hydrogrid.jobs.inputs.methods import Method
from hydrogrid.jobs.output_names import geotiff_path
from hydrogrid.jobs.result import Raster
from hydrogrid.options import PathLike, RoutingOptions
from hydrogrid.parameters import Output
from hydrogrid.raster.lengths import Lengths
from hydrogrid.raster.source import Band
from hydrogrid.store.layer import Layer


@Command(
    title="Topographic wetness index (TWI)",
    group=Group.TERRAIN,
    input=TERRAIN,
    options=CONDITIONING,
    outputs=[Output("raster", "Wetness index", "The wetness index.", style="wetness")],
    tags="compound topographic index,cti,soil moisture",
)
def twi(
    terrain: TerrainLike, output: PathLike | None = None, **options: Unpack[RoutingOptions]
) -> Raster:
    """Compute the topographic wetness index.

    It is ln(area / sqrt(dx dy) / tan slope) on the filled surface, with a tangent of at least
    0.001. A flow folder made with MFD or D-infinity gives smoother hillsides than a DEM, which is
    routed by D8.

    Returns
    -------
    Raster
        The index as float32, with NaN for nodata.

    Examples
    --------
    >>> import hydrogrid, numpy
    >>> numpy.exp(hydrogrid.twi(numpy.array([[1.0, 0.5, 0.0]])).read()).round().tolist()
    [[2.0, 4.0, 6.0]]
    """
    settings, conditions = Conditions.split(options)
    drainage = Drainage.of(terrain, None, None, settings, conditions, heights=True)
    method = Method.of(drainage.method, drainage.routed.get("exponent", 1.1))
    unit, needs = _stored_unit(drainage), SLOPE_NEEDS
    if unit is None and method.name != "d8":
        needs += drainage.routing_needs() + method.needs()
    outputs = {"twi": geotiff_path(output)}
    with DrainageJob(
        "twi",
        drainage,
        needs=needs,
        outputs=outputs,
        output_cell=4,
        parameters={"method": method.name},
    ) as job:
        # Either may be refused, which the user should hear before the DEM is filled.
        lengths, metres = job.checked_lengths, job.metres_per_number
        slopes = tangents(job.heights, lengths, metres)
        drained = _drained(job, method) if unit is None else (job.stored_accumulation, unit)
        index = wetness(slopes, lengths, *drained)
        band = Band(index.dtype, np.nan, units="ln(m)", description="Topographic wetness index")
        job.deliver("twi", index, band)
    return job.raster("twi")


def _stored_unit(drainage: Drainage) -> float | None:
    """Return the square metres in one unit of the folder's accumulation, if it gives areas."""
    if drainage.accumulation is None:
        return None
    if (units := drainage.routed.get("units")) == "cells":
        lengths = Lengths(drainage.source.georeference)
        return None if lengths.on_ellipsoid else float(lengths.rows(0, 1).area[0])
    moved = drainage.settings.crs is not None or drainage.settings.transform is not None
    return None if moved else {"m2": 1.0, "km2": 1e6}.get(str(units))


def _drained(job: DrainageJob, method: Method) -> tuple[Layer, float]:
    """Return what drains through each cell, and the square metres in one unit of that."""
    if method.name == "d8":
        return job.areas
    own = contributions(job.engine.grid, job.checked_lengths, None, "m2")
    return method.accumulate(job, *job.routing, method.directions(job, *job.routing), own), 1.0
