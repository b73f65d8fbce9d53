"""`length`: metres along flow paths, upstream or downstream."""

from typing import Unpack

import numpy as np

from hydrogrid.errors import OptionError
from hydrogrid.hydrology.products.flow_lengths import NEEDS, downstream_lengths, upstream_lengths
from hydrogrid.jobs.declaring.command import Command, Group
from hydrogrid.jobs.declaring.shared_options import CONDITIONING, DIRECTIONS, TERRAIN
from hydrogrid.jobs.inputs.conditioning import Conditions
from hydrogrid.jobs.inputs.drainage import Drainage, TerrainLike
from hydrogrid.jobs.inputs.drainage_job import DrainageJob
from hydrogrid.jobs.output_names import geotiff_path
from hydrogrid.jobs.result import Raster
from hydrogrid.options import PathLike, RoutingOptions
from hydrogrid.parameters import Option, Output, Widget
from hydrogrid.raster.opening import RasterLike
from hydrogrid.raster.source import Band

_EITHER_WAY = Widget(
    "TOWARD",
    "flags",
    help="",
    choices={
        "--upstream": "Upstream, to the farthest ridge",
        "--downstream": "Downstream, to where water leaves",
    },
)


@Command(
    title="Flow length",
    group=Group.ROUTING,
    input=TERRAIN,
    options=[
        *DIRECTIONS,
        Option(
            "upstream",
            "switch",
            "Measure",
            "Measure the longest path to each cell, which is 0 at a ridge.",
            qgis=[_EITHER_WAY],
        ),
        Option(
            "downstream",
            "switch",
            "Measure",
            "Measure from each cell to where its water leaves.",
            qgis=[],
        ),
        *CONDITIONING,
    ],
    outputs=[Output("raster", "Flow length", "The lengths.", style="length")],
    one_of=[("terrain", "direction")],
    tags="distance,longest flow path",
)
def flow_length(
    terrain: TerrainLike | None = None,
    output: PathLike | None = None,
    *,
    upstream: bool = False,
    downstream: bool = False,
    direction: RasterLike | None = None,
    encoding: str | None = None,
    **options: Unpack[RoutingOptions],
) -> Raster:
    """Measure flow paths in metres, either upstream or downstream.

    Returns
    -------
    Raster
        Metres as float64, with NaN for nodata.

    Examples
    --------
    >>> import hydrogrid, numpy
    >>> hydrogrid.flow_length(numpy.array([[9, 7, 4, 6]]), upstream=True).read().tolist()
    [[0.0, 1.0, 2.0, 0.0]]
    """
    settings, conditions = Conditions.split(options)
    if bool(upstream) == bool(downstream):
        raise OptionError(
            "Give one of --upstream (the longest path to each cell) and --downstream (the path "
            "from it to where water leaves)."
        )
    way, measure = (
        ("upstream", upstream_lengths) if upstream else ("downstream", downstream_lengths)
    )
    drainage = Drainage.of(terrain, direction, encoding, settings, conditions, counts=False)
    outputs = {"length": geotiff_path(output)}
    with DrainageJob(
        "length", drainage, needs=NEEDS, outputs=outputs, output_cell=8, parameters={way: True}
    ) as job:
        metres = measure(job.engine, job.directions, job.checked_lengths)
        band = Band(metres.dtype, np.nan, units="m", description=f"Flow length {way}")
        job.deliver("length", metres, band)
    return job.raster("length")
