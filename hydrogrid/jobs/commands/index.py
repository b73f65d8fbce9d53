"""`index`: the cells numbered in the order of a walk around the drainage forest."""

from typing import Unpack

from hydrogrid.engine.budget import LARGE_CLUSTERS
from hydrogrid.graph.forests.preorder import first_visits, needs_for
from hydrogrid.graph.skeleton.numbering import number_dtype
from hydrogrid.jobs.declaring.command import Command, Group
from hydrogrid.jobs.declaring.shared_options import CONDITIONING, DIRECTIONS, TERRAIN
from hydrogrid.jobs.inputs.conditioning import Conditions
from hydrogrid.jobs.inputs.drainage import Drainage, TerrainLike
from hydrogrid.jobs.inputs.drainage_job import DrainageJob
from hydrogrid.jobs.output_names import geotiff_path
from hydrogrid.jobs.result import Raster
from hydrogrid.options import PathLike, RoutingOptions
from hydrogrid.parameters import Output
from hydrogrid.raster.opening import RasterLike
from hydrogrid.raster.source import Band


@Command(
    title="Upstream index",
    group=Group.NETWORK,
    input=TERRAIN,
    options=[*DIRECTIONS, *CONDITIONING],
    outputs=[Output("raster", "Upstream index", "The cells' numbers.", style="index")],
    one_of=[("terrain", "direction")],
    tags="euler tour,catchment",
)
def upstream_index(
    terrain: TerrainLike | None = None,
    output: PathLike | None = None,
    *,
    direction: RasterLike | None = None,
    encoding: str | None = None,
    **options: Unpack[RoutingOptions],
) -> Raster:
    """Number the cells so that every catchment is one range.

    Cell b drains through a exactly if `index[a] <= index[b] < index[a] + accumulation[a]`.

    Returns
    -------
    Raster
        Whole numbers from 1, with 0 for nodata.

    Examples
    --------
    >>> import hydrogrid, numpy
    >>> hydrogrid.upstream_index(numpy.array([[9, 7, 4, 6]])).read().tolist()
    [[4, 3, 1, 2]]
    """
    settings, conditions = Conditions.split(options)
    drainage = Drainage.of(terrain, direction, encoding, settings, conditions)
    number = number_dtype(drainage.source.georeference.cells).itemsize
    needs = needs_for(drainage.source.georeference.cells) + LARGE_CLUSTERS
    with DrainageJob(
        "index", drainage, needs=needs, outputs={"index": geotiff_path(output)}, output_cell=number
    ) as job:
        numbers = first_visits(job.engine, "index", job.directions, job.counts)
        job.deliver(
            "index", numbers, Band(numbers.dtype, 0, units="number", description="Upstream index")
        )
    return job.raster("index")
