"""`length`: metres along flow paths, upstream, downstream or to a stream."""

from dataclasses import replace
from typing import Any, Unpack

import numpy as np

from hydrogrid.errors import OptionError
from hydrogrid.hydrology.products import flow_lengths
from hydrogrid.jobs.declaring.command import Command, Group
from hydrogrid.jobs.declaring.shared_options import (
    CONDITIONING,
    DIRECTIONS,
    TERRAIN,
    THRESHOLD,
    WEIGHTING,
)
from hydrogrid.jobs.declaring.stream_options import STREAMS
from hydrogrid.jobs.inputs.conditioning import Conditions
from hydrogrid.jobs.inputs.drainage import Drainage, TerrainLike
from hydrogrid.jobs.inputs.drainage_job import DrainageJob
from hydrogrid.jobs.inputs.streams.step_weights import StepWeights
from hydrogrid.jobs.inputs.streams.stream_rule import StreamRule
from hydrogrid.jobs.inputs.thresholds import ThresholdLike
from hydrogrid.jobs.output_names import geotiff_path
from hydrogrid.jobs.result import Raster
from hydrogrid.options import PathLike, RoutingOptions
from hydrogrid.parameters import Option, Output, Widget
from hydrogrid.raster.opening import RasterLike
from hydrogrid.raster.source import Band

_WAYS = Widget(
    "TOWARD",
    "flags",
    help="",
    choices={
        "--upstream": "Upstream, to the farthest ridge",
        "--downstream": "Downstream, to where water leaves",
        "--to-stream": "Downstream, to the first stream",
    },
)
_WEIGHTS = Option(
    "weights",
    "raster",
    "Weights, such as seconds a metre",
    "Multiply each step's length by this raster's value in the cell where it starts: seconds a "
    "metre give travel time. An invalid value counts 0, and a negative one is an error.",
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
            qgis=[_WAYS],
        ),
        Option(
            "downstream",
            "switch",
            "Measure",
            "Measure from each cell to where its water leaves.",
            qgis=[],
        ),
        Option(
            "to_stream",
            "switch",
            "Measure",
            "Measure from each cell to the first stream cell downstream, given `threshold` or "
            "`streams`. A cell that reaches none is nodata.",
            qgis=[],
        ),
        replace(THRESHOLD, qgis=[Widget()]),
        STREAMS,
        _WEIGHTS,
        *(option for option in WEIGHTING if option.keyword == "weights_band"),
        *CONDITIONING,
    ],
    outputs=[Output("raster", "Flow length", "The lengths.", style="length")],
    one_of=[("terrain", "direction")],
    tags="distance,longest flow path,distance to stream,travel time,time of concentration",
)
def flow_length(
    terrain: TerrainLike | None = None,
    output: PathLike | None = None,
    *,
    upstream: bool = False,
    downstream: bool = False,
    to_stream: bool = False,
    threshold: ThresholdLike | None = None,
    streams: Any = None,
    weights: RasterLike | None = None,
    weights_band: int | None = None,
    direction: RasterLike | None = None,
    encoding: str | None = None,
    **options: Unpack[RoutingOptions],
) -> Raster:
    """Measure flow paths in metres: upstream, downstream, or to a stream.

    With `weights` in seconds a metre, the result is travel time.

    Returns
    -------
    Raster
        Metres, or metres times weights, as float64, with NaN for nodata.

    Examples
    --------
    >>> import hydrogrid, numpy
    >>> hydrogrid.flow_length(numpy.array([[9, 7, 4, 6]]), upstream=True).read().tolist()
    [[0.0, 1.0, 2.0, 0.0]]
    """
    settings, conditions = Conditions.split(options)
    ways = {"upstream": upstream, "downstream": downstream, "to_stream": to_stream}
    if sum(map(bool, ways.values())) != 1:
        raise OptionError(
            "Give one of --upstream (the longest path to each cell), --downstream (the path from "
            "it to where water leaves) and --to-stream (the path to the first stream cell)."
        )
    if not to_stream and (threshold is not None or streams is not None):
        raise OptionError(
            "--threshold and --streams say where --to-stream ends. Give that in place of "
            f"--{'up' if upstream else 'down'}stream, or leave them out."
        )
    way, counts = next(way for way in ways if ways[way]), threshold is not None
    drainage = Drainage.of(terrain, direction, encoding, settings, conditions, counts=counts)
    rule = StreamRule.of(drainage, conditions, threshold, streams) if to_stream else None
    factors = StepWeights.of(drainage.source, weights, weights_band, settings.resample)
    needs = flow_lengths.WEIGHTED_NEEDS + factors.NEEDS if factors else flow_lengths.NEEDS
    parameters = {way: True, "weighted": bool(factors) or None, "weights_band": weights_band}
    with DrainageJob(
        "length",
        drainage,
        needs=needs + rule.needs if rule else needs,
        outputs={"length": geotiff_path(output)},
        output_cell=8,
        parameters=parameters | (rule.parameters if rule else {}),
        others=[factors.source if factors else None, *(rule.inputs if rule else ())],
    ) as job:
        per_metre = factors.read(job) if factors else None
        steps = flow_lengths.step_lengths(job.directions, job.checked_lengths, per_metre)
        if upstream:
            sums = flow_lengths.upstream_lengths(job.engine, job.directions, steps)
        else:
            ends = rule.mark(job) if rule else None
            sums = flow_lengths.downstream_lengths(job.engine, job.directions, steps, ends)
        description = f"{'Weighted flow' if factors else 'Flow'} length {way.replace('_', ' ')}"
        units = factors.units if factors else "m"
        job.deliver("length", sums, Band(sums.dtype, np.nan, units=units, description=description))
    return job.raster("length")
