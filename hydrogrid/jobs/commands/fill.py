"""`fill`: the lowest surface over a DEM from which all water can leave."""

from typing import Any, Unpack

from hydrogrid.engine.budget import LARGE_CLUSTERS
from hydrogrid.jobs.declaring.command import Command, Group
from hydrogrid.jobs.declaring.shared_options import CONDITIONING, DEM
from hydrogrid.jobs.flow_folder import FILLED
from hydrogrid.jobs.inputs.conditioning import Conditioning, Conditions
from hydrogrid.jobs.job import Job, open_main
from hydrogrid.jobs.output_names import geotiff_path
from hydrogrid.jobs.result import Raster
from hydrogrid.options import PathLike, RoutingOptions
from hydrogrid.parameters import Output
from hydrogrid.raster.opening import RasterLike


@Command(
    title="Fill depressions",
    group=Group.ROUTING,
    input=DEM,
    options=CONDITIONING,
    outputs=[Output("raster", "Filled elevation", "The filled surface.", style="elevation")],
    tags="sinks,pits,breach,burn",
)
def fill(  # type: ignore[misc]  # it names some of the keywords of RoutingOptions
    dem: RasterLike,
    output: PathLike | None = None,
    *,
    sinks: Any = None,
    voids: str = "drain",
    burn: Any = None,
    burn_depth: float | None = None,
    breach: int | None = None,
    point_crs: Any = None,
    **options: Unpack[RoutingOptions],
) -> Raster:
    """Raise each cell to the level at which water can leave it.

    Lakes become exactly flat, and no other height changes.

    Returns
    -------
    Raster
        The filled surface, in the DEM's own data type unless lines are burned.

    Examples
    --------
    >>> import hydrogrid, numpy
    >>> hydrogrid.fill(numpy.array([[5, 5, 5], [5, 1, 4], [5, 5, 5]])).read()[1].tolist()
    [5, 4, 4]
    """
    named = Conditions(sinks, voids, burn, burn_depth, breach, point_crs=point_crs)
    settings, conditions = Conditions.split(named._asdict() | options)
    source = open_main(dem, settings)
    conditioning = Conditioning.of(source, settings, conditions)
    outputs = {"filled": geotiff_path(output)}
    needs = conditioning.needs(source, LARGE_CLUSTERS, settings, routed=False)
    with Job(
        "fill",
        source,
        needs=needs,
        settings=settings,
        outputs=outputs,
        output_cell=conditioning.filled_dtype(source).itemsize,
        parameters=conditioning.parameters,
        others=conditioning.inputs,
    ) as job:
        surface = conditioning.fill(job)
        conditioning.deliver(job, "filled", surface.without_voids(), FILLED)
        surface.report_swallowing(job)
    return job.raster("filled")
