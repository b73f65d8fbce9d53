"""`accumulate`: flow accumulation along directions that are given."""

from typing import Unpack

from hydrogrid.engine.budget import LARGE_CLUSTERS, Needs, storing
from hydrogrid.jobs.declaring.command import Command, Group
from hydrogrid.jobs.declaring.loss_options import LOSSES
from hydrogrid.jobs.declaring.shared_options import ANY_RASTER, GIVEN_ENCODING, WEIGHTING
from hydrogrid.jobs.flow_folder import is_flow
from hydrogrid.jobs.inputs.directions import NEEDS as READ_NEEDS
from hydrogrid.jobs.inputs.directions import Encoding, locating_loops, read_directions
from hydrogrid.jobs.inputs.drainage import Drainage, TerrainLike
from hydrogrid.jobs.inputs.drainage_job import DrainageJob
from hydrogrid.jobs.inputs.methods import Method, accumulate_along, d8_needs
from hydrogrid.jobs.inputs.weighting import Weighting
from hydrogrid.jobs.job import Job, open_main
from hydrogrid.jobs.output_names import geotiff_path
from hydrogrid.jobs.result import Raster
from hydrogrid.options import D8_ENCODINGS, Options, PathLike, Settings, choice
from hydrogrid.parameters import Option, Output
from hydrogrid.raster.encodings import ANGLES
from hydrogrid.raster.opening import RasterLike
from hydrogrid.raster.source import Source
from hydrogrid.raster.validity import working_dtype


@Command(
    title="Accumulate along directions",
    group=Group.ROUTING,
    input=Option(
        "direction",
        "raster",
        "Flow directions",
        "Directions from any tool, or a folder that `flow` wrote, whose method is used again.",
        metavar="DIRECTION",
        in_python=ANY_RASTER,
    ),
    options=[GIVEN_ENCODING, *WEIGHTING, *LOSSES],
    outputs=[Output("raster", "Flow accumulation", "The accumulation.", style="accumulation")],
    tags="flow accumulation,contributing area,loss,retention,decay,infiltration",
)
def accumulate(
    direction: TerrainLike,
    output: PathLike | None = None,
    *,
    encoding: str | None = None,
    weights: RasterLike | None = None,
    weights_band: int | None = None,
    units: str = "cells",
    loss: RasterLike | float | None = None,
    retention: RasterLike | float | None = None,
    **options: Unpack[Options],
) -> Raster:
    """Add up what drains through each cell, along given directions.

    A cell counts toward its own sum. The directions are D8 codes or D-infinity angles. With
    `loss` or `retention`, a cell has and passes on max(0, its sum * (1 - loss) - retention).

    Returns
    -------
    Raster
        Whole numbers if cells are counted along D8 directions without losses, and else floats.

    Examples
    --------
    >>> import hydrogrid, numpy
    >>> east_east_out = numpy.array([[1, 1, 0]], numpy.uint8)
    >>> hydrogrid.accumulate(east_east_out, encoding="esri").read().tolist()
    [[1, 2, 3]]
    >>> hydrogrid.accumulate(east_east_out, encoding="esri", loss=0.5).read().tolist()
    [[0.5, 0.75, 0.875]]
    """
    settings, outputs = Settings.of(options), {"accumulation": geotiff_path(output)}
    given = encoding and choice("encoding", encoding, (*D8_ENCODINGS, ANGLES))
    if is_flow(direction):
        drainage = Drainage.of(direction, None, given, settings, counts=False, by_method=True)
        assert drainage.direction and drainage.encoding
        source, settings, codes = drainage.direction, drainage.settings, drainage.encoding
    else:
        source, drainage = open_main(direction, settings, codes=True), None
        codes = Encoding.of(source, given)
    weighting = Weighting.of(source, weights, weights_band, units, settings.resample)
    weighting = weighting.less(source, loss, retention, settings.resample)
    if drainage and drainage.method != "d8":
        return _by_method(drainage, weighting, outputs)
    shared = codes.name == ANGLES
    needs = _angle_needs(source) if shared else READ_NEEDS + d8_needs(weighting.losses is not None)
    if not (shared or weighting.weighted or weighting.losses) and units == "cells":
        needs += LARGE_CLUSTERS
    with Job(
        "accumulate",
        source,
        needs=needs + weighting.needs,
        settings=settings,
        outputs=outputs,
        output_cell=weighting.cell_bytes(shared),
        parameters={"encoding": codes.name} | weighting.parameters,
        others=weighting.inputs,
    ) as job:
        if units != "cells" or shared:
            job.lengths.check(source.name)
        own, losses, _ = amounts = weighting.amounts(job)
        directions = read_directions(job, source, codes)
        with locating_loops(source):
            if shared:
                from hydrogrid.hydrology.routing.dispersal import accumulate_dinf

                totals = accumulate_dinf(job.engine, directions, job.lengths, own, losses=losses)
            else:
                totals = accumulate_along(job, directions, own, losses)
        weighting.deliver(job, totals, amounts, directions)
    return job.raster("accumulation")


def _by_method(
    drainage: Drainage, weighting: Weighting, outputs: dict[str, PathLike | None]
) -> Raster:
    """Accumulate over a flow folder's filled surface by D-infinity or MFD, as `flow` did."""
    method = Method.of(drainage.method, drainage.routed.get("exponent", 1.1))
    with DrainageJob(
        "accumulate",
        drainage,
        needs=drainage.routing_needs() + method.needs() + weighting.needs,
        outputs=outputs,
        output_cell=weighting.cell_bytes(shared=True),
        parameters=method.parameters | weighting.parameters,
        others=weighting.inputs,
    ) as job:
        amounts, (surface, routed) = weighting.amounts(job), job.routing
        directions = method.directions(job, surface, routed)
        totals = method.accumulate(job, surface, routed, directions, amounts.own, amounts.losses)
        weighting.deliver(job, totals, amounts, routed.directions)
    return job.raster("accumulation")


def _angle_needs(angles: Source) -> Needs:
    """Return the needs of accumulating along D-infinity angles."""
    from hydrogrid.hydrology.routing.dispersal import ANGLE_NEEDS

    return storing(working_dtype(angles.band.dtype)) + ANGLE_NEEDS
