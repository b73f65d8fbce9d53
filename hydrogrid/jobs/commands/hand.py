"""`hand`: height above nearest drainage."""

from typing import Any, Unpack

import numpy as np

from hydrogrid.engine.budget import LARGE_CLUSTERS
from hydrogrid.hydrology.products.hand import NEEDS as HAND_NEEDS
from hydrogrid.hydrology.products.hand import height_above_streams
from hydrogrid.jobs.declaring.command import Command, Group
from hydrogrid.jobs.declaring.shared_options import CONDITIONING, TERRAIN
from hydrogrid.jobs.declaring.stream_options import STREAM_RULE
from hydrogrid.jobs.inputs.conditioning import Conditions
from hydrogrid.jobs.inputs.drainage import Drainage, TerrainLike
from hydrogrid.jobs.inputs.drainage_job import DrainageJob
from hydrogrid.jobs.inputs.streams.stream_rule import StreamRule
from hydrogrid.jobs.inputs.thresholds import ThresholdLike
from hydrogrid.jobs.output_names import geotiff_path
from hydrogrid.jobs.result import Raster
from hydrogrid.options import PathLike, RoutingOptions
from hydrogrid.parameters import Output
from hydrogrid.raster.source import Band


@Command(
    title="Height above drainage (HAND)",
    group=Group.TERRAIN,
    input=TERRAIN,
    options=[*STREAM_RULE, *CONDITIONING],
    outputs=[Output("raster", "Height above drainage", "The heights.", style="hand")],
    tags="flood,inundation",
)
def hand(
    terrain: TerrainLike,
    output: PathLike | None = None,
    *,
    threshold: ThresholdLike | None = None,
    streams: Any = None,
    **options: Unpack[RoutingOptions],
) -> Raster:
    """Find each cell's height above its stream, in metres.

    That is its filled height above the first stream cell downstream. Low ground floods first. A
    cell that drains to no stream is nodata.

    Returns
    -------
    Raster
        Metres as float32, with NaN for nodata.

    Examples
    --------
    >>> import hydrogrid, numpy
    >>> hydrogrid.hand(numpy.array([[9, 7, 4, 3]]), threshold=3).read().tolist()
    [[5.0, 3.0, 0.0, 0.0]]
    """
    settings, conditions = Conditions.split(options)
    counts = streams is None
    drainage = Drainage.of(terrain, None, None, settings, conditions, heights=True, counts=counts)
    rule = StreamRule.of(drainage, conditions, threshold, streams)
    with DrainageJob(
        "hand",
        drainage,
        needs=rule.needs + HAND_NEEDS + LARGE_CLUSTERS,
        outputs={"hand": geotiff_path(output)},
        output_cell=4,
        parameters=rule.parameters,
        others=rule.inputs,
    ) as job:
        metres, mask = job.metres_per_number, rule.mark(job)
        heights = height_above_streams(job.engine, job.heights, job.directions, mask, metres)
        band = Band(heights.dtype, np.nan, units="m", description="Height above nearest drainage")
        job.deliver("hand", heights, band)
    return job.raster("hand")
