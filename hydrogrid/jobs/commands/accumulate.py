"""`accumulate`: flow accumulation along directions that are given."""

from typing import Unpack

from hydrogrid.engine.budget import Needs, storing
from hydrogrid.hydrology.routing import accumulation
from hydrogrid.jobs.declaring.command import Command, Group
from hydrogrid.jobs.declaring.shared_options import ANY_RASTER, GIVEN_ENCODING, WEIGHTING
from hydrogrid.jobs.flow_folder import is_flow
from hydrogrid.jobs.inputs.directions import NEEDS as READ_NEEDS
from hydrogrid.jobs.inputs.directions import Encoding, locating_loops, read_directions
from hydrogrid.jobs.inputs.drainage import Drainage, TerrainLike
from hydrogrid.jobs.inputs.drainage_job import DrainageJob
from hydrogrid.jobs.inputs.methods import Method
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
    options=[GIVEN_ENCODING, *WEIGHTING],
    outputs=[Output("raster", "Flow accumulation", "The accumulation.", style="accumulation")],
    tags="flow accumulation,contributing area",
)
def accumulate(
    direction: TerrainLike,
    output: PathLike | None = None,
    *,
    encoding: str | None = None,
    weights: RasterLike | None = None,
    weights_band: int | None = None,
    units: str = "cells",
    **options: Unpack[Options],
) -> Raster:
    """Add up what drains through each cell, along given directions.

    A cell counts toward its own sum. The directions are D8 codes or D-infinity angles.

    Returns
    -------
    Raster
        Whole numbers if cells are counted along D8 directions, and floats otherwise.

    Examples
    --------
    >>> import hydrogrid, numpy
    >>> east_east_out = numpy.array([[1, 1, 0]], numpy.uint8)
    >>> hydrogrid.accumulate(east_east_out, encoding="esri").read().tolist()
    [[1, 2, 3]]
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
    if drainage and drainage.method != "d8":
        return _by_method(drainage, weighting, outputs)
    shared = codes.name == ANGLES
    with Job(
        "accumulate",
        source,
        needs=_angle_needs(source) if shared else READ_NEEDS + accumulation.NEEDS,
        settings=settings,
        outputs=outputs,
        output_cell=weighting.cell_bytes(shared),
        parameters={"encoding": codes.name} | weighting.parameters,
        others=[weighting.weights],
    ) as job:
        if units != "cells" or shared:
            job.lengths.check(source.name)
        directions, amounts = read_directions(job, source, codes), weighting.amounts(job)
        with locating_loops(source):
            if shared:
                from hydrogrid.hydrology.routing.dispersal import accumulate_dinf

                totals = accumulate_dinf(job.engine, directions, job.lengths, amounts.own)
            else:
                totals = accumulation.accumulate(job.engine, directions, amounts.own)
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
        needs=drainage.routing_needs() + method.needs(),
        outputs=outputs,
        output_cell=weighting.cell_bytes(shared=True),
        parameters=method.parameters | weighting.parameters,
        others=[weighting.weights],
    ) as job:
        (surface, routed), amounts = job.routing, weighting.amounts(job)
        directions = method.directions(job, surface, routed)
        totals = method.accumulate(job, surface, routed, directions, amounts.own)
        weighting.deliver(job, totals, amounts, routed.directions)
    return job.raster("accumulation")


def _angle_needs(angles: Source) -> Needs:
    """Return the needs of accumulating along D-infinity angles."""
    from hydrogrid.hydrology.routing.dispersal import ANGLE_NEEDS

    return storing(working_dtype(angles.band.dtype)) + ANGLE_NEEDS
