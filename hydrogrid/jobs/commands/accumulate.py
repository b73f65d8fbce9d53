"""`accumulate`."""

from typing import Unpack

from hydrogrid.engine.budget import Needs
from hydrogrid.hydrology.routing import accumulation
from hydrogrid.jobs.flow_folder import is_flow
from hydrogrid.jobs.inputs.directions import Encoding, locating_loops, read_directions
from hydrogrid.jobs.inputs.drainage import Drainage, DrainageJob, TerrainLike
from hydrogrid.jobs.inputs.methods import Method
from hydrogrid.jobs.inputs.needs import flow_needs
from hydrogrid.jobs.inputs.weighting import Weighting
from hydrogrid.jobs.job import Job, open_main
from hydrogrid.jobs.output_names import geotiff_path
from hydrogrid.jobs.result import Raster
from hydrogrid.options import D8_ENCODINGS, Options, PathLike, Settings, choice
from hydrogrid.raster.encodings import ANGLES
from hydrogrid.raster.opening import RasterLike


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
    """For each cell, how much drains through it, itself included.

    `direction` is a raster of directions, or a folder or result of `flow`, whose method is then
    used again. `encoding` names the direction codes of a raster that hydrogrid has not tagged: esri
    by default, and "dinf" for D-infinity angles. `weights` is a raster to sum in place of cells,
    and `weights_band` one of its bands. `units` of "m2" or "km2" multiply each cell by its area.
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
        _angle_needs() if shared else Needs(task=56, layers=1, boundary=120),
        settings,
        outputs,
        weighting.cell_bytes(shared),
        {"encoding": codes.name} | weighting.parameters,
        [weighting.weights],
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
        method.needs(flow_needs(drainage.source)),
        outputs,
        weighting.cell_bytes(shared=True),
        method.parameters | weighting.parameters,
        [weighting.weights],
    ) as job:
        (surface, routed), amounts = job.routing, weighting.amounts(job)
        directions = method.directions(job, surface, routed)
        totals = method.accumulate(job, surface, routed, directions, amounts.own)
        weighting.deliver(job, totals, amounts, routed.directions)
    return job.raster("accumulation")


def _angle_needs() -> Needs:
    from hydrogrid.graph.acyclic.reachability import RIM_BYTES, SIDES

    return Needs(task=260, layers=8, rim=RIM_BYTES, sides=SIDES)
