"""`twi`."""

from typing import Unpack

import numpy as np

from hydrogrid.engine.budget import Needs
from hydrogrid.hydrology.slopes import tangents, wetness
from hydrogrid.jobs.drainage import Drainage, DrainageJob, TerrainLike
from hydrogrid.jobs.job import geotiff_path
from hydrogrid.jobs.result import Raster
from hydrogrid.options import Options, PathLike, Settings
from hydrogrid.raster.source import Band


def twi(terrain: TerrainLike, output: PathLike | None = None, **options: Unpack[Options]) -> Raster:
    """The topographic wetness index, ln(area / sqrt(dx dy) / tan slope), on the filled surface.

    `terrain` is a DEM, which is routed by D8, or a folder or result of `flow`, whose method gives
    the drained area. The tangent is at least 0.001.

    >>> import numpy
    >>> numpy.exp(twi(numpy.array([[4, 2, 0]])).read()).round().tolist()
    [[2.0, 2.0, 6.0]]
    """
    drainage = Drainage.of(terrain, None, None, Settings.of(options), heights=True)
    needs, outputs = Needs(task=72, layers=0, boundary=200), {"twi": geotiff_path(output)}
    with DrainageJob("twi", drainage, needs, outputs, 4, {"method": drainage.method}) as job:
        slopes = tangents(job.filled, job.ground, job.metres_per_number)
        index = wetness(slopes, job.ground, *job.areas)
        band = Band(index.dtype, np.nan, units="ln(m)", description="Topographic wetness index")
        job.deliver("twi", index, band)
    return job.raster("twi")
