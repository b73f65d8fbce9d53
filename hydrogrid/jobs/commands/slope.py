"""`slope`."""

from typing import Unpack

import numpy as np

from hydrogrid.engine.budget import Needs
from hydrogrid.hydrology.products.slopes import degrees, tangents
from hydrogrid.jobs.inputs.drainage import Drainage, TerrainLike
from hydrogrid.jobs.inputs.heights import read_heights
from hydrogrid.jobs.job import Job
from hydrogrid.jobs.output_names import geotiff_path
from hydrogrid.jobs.result import Raster
from hydrogrid.options import Options, PathLike, Settings
from hydrogrid.raster.source import Band
from hydrogrid.raster.validity import working_dtype


def slope(dem: TerrainLike, output: PathLike | None = None, **options: Unpack[Options]) -> Raster:
    """Horn's slope in degrees. At the rim and at voids the ground is continued as a plane.

    A DEM is taken as it is. Of a folder or result of `flow`, it is the slope of the filled surface,
    with real ground under a burn.

    >>> import numpy
    >>> float(slope(numpy.array([[0, 1, 2]] * 3)).read()[1, 1])
    45.0
    """
    drainage = Drainage.of(dem, None, None, Settings.of(options), heights=True, counts=False)
    source, settings = drainage.source, drainage.settings
    needs = Needs(task=48, layers=working_dtype(source.band.dtype).itemsize)
    with Job("slope", source, needs, settings, {"slope": geotiff_path(output)}, 4) as job:
        job.lengths.check(source.name)
        metres, heights = job.metres_per_number, job.engine.store("read", read_heights(job))
        angles = degrees(tangents(heights, job.lengths, metres))
        job.deliver(
            "slope", angles, Band(angles.dtype, np.nan, units="degree", description="Slope")
        )
    return job.raster("slope")
