"""`slope`: the steepness of the ground."""

from dataclasses import replace
from typing import Unpack

import numpy as np

from hydrogrid.engine.budget import storing
from hydrogrid.hydrology.products.slopes import NEEDS as SLOPE_NEEDS
from hydrogrid.hydrology.products.slopes import degrees, tangents
from hydrogrid.jobs.declaring.command import Command, Group
from hydrogrid.jobs.declaring.shared_options import DEM
from hydrogrid.jobs.inputs.drainage import Drainage, TerrainLike
from hydrogrid.jobs.inputs.heights import read_heights
from hydrogrid.jobs.job import Job
from hydrogrid.jobs.output_names import geotiff_path
from hydrogrid.jobs.result import Raster
from hydrogrid.options import Options, PathLike, Settings
from hydrogrid.parameters import Output
from hydrogrid.raster.source import Band
from hydrogrid.raster.validity import working_dtype


@Command(
    title="Slope",
    group=Group.TERRAIN,
    input=replace(
        DEM, help=f"{DEM.help} A folder that `flow` wrote stands for its filled surface."
    ),
    outputs=[Output("raster", "Slope", "The slopes.", style="slope")],
    tags="gradient,steepness",
)
def slope(dem: TerrainLike, output: PathLike | None = None, **options: Unpack[Options]) -> Raster:
    """Compute slope in degrees, by Horn's method.

    Cell sizes are taken on the ground, so a DEM in degrees or feet needs no scale factor. At the
    rim and at voids the ground is continued as a plane. A DEM is not filled first, and a flow
    folder gives real ground under a burn.

    Returns
    -------
    Raster
        Degrees as float32, with NaN for nodata.

    Examples
    --------
    >>> import hydrogrid, numpy
    >>> float(hydrogrid.slope(numpy.array([[0, 1, 2]] * 3)).read()[1, 1])
    45.0
    """
    drainage = Drainage.of(dem, None, None, Settings.of(options), heights=True, counts=False)
    source, settings = drainage.source, drainage.settings
    needs = storing(working_dtype(source.band.dtype)) + SLOPE_NEEDS
    with Job(
        "slope",
        source,
        needs=needs,
        settings=settings,
        outputs={"slope": geotiff_path(output)},
        output_cell=4,
    ) as job:
        job.lengths.check(source.name)
        metres, heights = job.metres_per_number, job.engine.store("read", read_heights(job))
        angles = degrees(tangents(heights, job.lengths, metres))
        job.deliver(
            "slope", angles, Band(angles.dtype, np.nan, units="degree", description="Slope")
        )
    return job.raster("slope")
