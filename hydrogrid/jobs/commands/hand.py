"""`hand`."""

from typing import Unpack

import numpy as np

from hydrogrid.engine.budget import Needs
from hydrogrid.hydrology.products.hand import height_above_streams
from hydrogrid.jobs.inputs.conditioning import Conditions
from hydrogrid.jobs.inputs.drainage import Drainage, DrainageJob, TerrainLike
from hydrogrid.jobs.inputs.thresholds import Threshold, ThresholdLike
from hydrogrid.jobs.output_names import geotiff_path
from hydrogrid.jobs.result import Raster
from hydrogrid.options import PathLike, RoutingOptions
from hydrogrid.raster.source import Band


def hand(
    terrain: TerrainLike,
    output: PathLike | None = None,
    *,
    threshold: ThresholdLike,
    **options: Unpack[RoutingOptions],
) -> Raster:
    """Each cell's filled height above the first stream cell downstream, in metres.

    `terrain` is a DEM, or a folder or result of `flow`. `threshold` is what must drain through a
    stream: a count of cells, or an area such as "2km2". Cells that reach no stream are NaN.
    A DEM takes the conditioning keywords of `fill`.

    >>> import numpy
    >>> hand(numpy.array([[9, 7, 4, 3]]), threshold=3).read().tolist()
    [[5.0, 3.0, 0.0, 0.0]]
    """
    settings, conditions = Conditions.split(options)
    least = Threshold.of(threshold)
    drainage = Drainage.of(terrain, None, None, settings, conditions, heights=True)
    with DrainageJob(
        "hand",
        drainage,
        Needs(task=64, layers=0, boundary=160, roomy=1024),
        {"hand": geotiff_path(output)},
        4,
        {"threshold": str(least)},
    ) as job:
        metres, streams = job.metres_per_number, job.streams(least)
        heights = height_above_streams(job.engine, job.heights, job.directions, streams, metres)
        band = Band(heights.dtype, np.nan, units="m", description="Height above nearest drainage")
        job.deliver("hand", heights, band)
    return job.raster("hand")
