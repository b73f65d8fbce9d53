"""`flood`: the ground that water covers, at one level or at a stage above the streams."""

from dataclasses import replace
from functools import partial
from typing import Any, Unpack

import numpy as np

from hydrogrid.arrays import Array
from hydrogrid.engine.budget import LARGE_CLUSTERS, Needs
from hydrogrid.errors import InputError, OptionError
from hydrogrid.jobs.declaring.command import Command, Group
from hydrogrid.jobs.declaring.shared_options import CONDITIONING, TERRAIN, THRESHOLD, VECTOR_FORMATS
from hydrogrid.jobs.declaring.stream_options import STREAMS
from hydrogrid.jobs.flow_folder import flow_name, is_flow
from hydrogrid.jobs.inputs.conditioning import Conditions
from hydrogrid.jobs.inputs.drainage import Drainage, TerrainLike
from hydrogrid.jobs.inputs.drainage_job import DrainageJob
from hydrogrid.jobs.inputs.forms import Forms
from hydrogrid.jobs.inputs.option_values import as_list
from hydrogrid.jobs.inputs.streams.stream_rule import StreamRule
from hydrogrid.jobs.inputs.thresholds import ThresholdLike
from hydrogrid.jobs.inputs.water.levels import LevelFlood
from hydrogrid.jobs.inputs.water.stages import Stage
from hydrogrid.jobs.inputs.water.wet_output import DEPTH_BAND, WET_COLUMNS, wet_batches, wet_needs
from hydrogrid.jobs.job import Job
from hydrogrid.jobs.result import Raster
from hydrogrid.jobs.vector_output import Vector, write_features
from hydrogrid.options import PathLike, RoutingOptions, Settings
from hydrogrid.parameters import Option, Output, Widget
from hydrogrid.store.layer import DerivedLayer, Layer


@Command(
    title="Flood from the sea, a point or the rivers",
    group=Group.TERRAIN,
    input=TERRAIN,
    options=[
        Option(
            "level",
            "number",
            "Water level (m)",
            "Flood the ground lower than this many metres that is joined to a source, or else to "
            "the sea: the raster's edge and its nodata. It needs the DEM, not a flow folder.",
            metavar="L",
        ),
        Option("source", "points", "Source", "With `level`, a point from which the water spreads."),
        Option(
            "sources",
            "features",
            "or a layer of sources",
            "With `level`, sources as a raster, a vector file or a table.",
            qgis=[Widget(), Widget("SOURCE_RASTER", "raster", "or sources as a raster", help="")],
        ),
        Option(
            "stage",
            "number or table",
            "or stage above the streams (m)",
            "Flood the ground that is less than this many metres above its stream: a number, or a "
            "table of id and stage for each link.",
            metavar="H",
        ),
        replace(
            THRESHOLD, qgis=[Widget(default="500", unless=("LEVEL", "STREAMS", "STREAM_RASTER"))]
        ),
        STREAMS,
        *CONDITIONING,
    ],
    outputs=[
        Output(
            "raster",
            "Water depth",
            "A .tif gets the depth in metres.",
            style="water",
            usual=True,
            beside="raster",
        ),
        Output(
            "vector",
            "Wet areas",
            f"A {VECTOR_FORMATS} gets a polygon for each wet area, and a .csv their table alone.",
            style="wet areas",
            geometry="Polygon",
        ),
    ],
    one_of=[("level", "stage")],
    tags="inundation,sea level rise,storm surge,reservoir,dam,hand,bathtub",
)
def flood(
    terrain: TerrainLike,
    output: PathLike | None = None,
    *,
    raster: PathLike | None = None,
    level: float | None = None,
    source: Any = None,
    sources: Any = None,
    stage: Any = None,
    threshold: ThresholdLike | None = None,
    streams: Any = None,
    **options: Unpack[RoutingOptions],
) -> Raster | Vector:
    """Map what the sea, a reservoir or the rivers flood, and how deep.

    With `level`, water stands at one height and covers all lower ground that it can reach. With
    `stage`, it stands so high above each stream. The water is still: there is no time or current.

    Returns
    -------
    Raster or Vector
        Metres as float32, with 0 where it is dry and NaN for nodata; or the file of wet areas.

    Examples
    --------
    >>> import hydrogrid, numpy
    >>> dem = numpy.array([[5, 5, 5, 5, 5], [0, 1, 4, 1, 5], [5, 5, 5, 5, 5]])
    >>> hydrogrid.flood(dem, level=3).read()[1].tolist()
    [3.0, 2.0, 0.0, 0.0, 0.0]
    >>> hydrogrid.flood(numpy.array([[9, 7, 4, 3]]), stage=4, threshold=3).read().tolist()
    [[0.0, 1.0, 4.0, 4.0]]
    """
    settings, conditions = Conditions.split(options)
    forms = Forms.of("flood", output, raster)
    if (level is None) == (stage is None):
        raise OptionError(
            "Give either --level, the height of the sea or a lake, or --stage, the height of the "
            f"water above the streams{'' if level is None else ', but not both'}."
        )
    if stage is None:
        _refuse("--level", "--stage", threshold=threshold, streams=streams)
        dem = _unfilled(terrain, settings, conditions)
        water = LevelFlood.of(dem.source, settings, conditions, level, source, sources)
        return _at_level(dem, water, forms)
    _refuse("--stage", "--level", source=source, sources=sources)
    stages, counts = Stage.of(stage), streams is None
    drainage = Drainage.of(terrain, None, None, settings, conditions, heights=True, counts=counts)
    rule = StreamRule.of(drainage, conditions, threshold, streams)
    return _at_stage(drainage, rule, stages, forms)


def _at_level(dem: Drainage, water: LevelFlood, forms: Forms) -> Raster | Vector:
    conditioning = dem.conditioning
    with Job(
        "flood",
        dem.source,
        needs=water.needs(dem.source, conditioning, dem.settings, _output_needs(forms)),
        settings=dem.settings,
        outputs=forms.outputs,
        output_cell=4 * forms.raster,
        parameters=water.parameters | conditioning.parameters,
        others=[*water.inputs, *conditioning.inputs],
    ) as job:
        if forms.vector:
            job.lengths.check(dem.name)
        areas = _write(job, forms, water.depths(job, conditioning))
    return areas or job.raster("flood")


def _at_stage(drainage: Drainage, rule: StreamRule, stage: Stage, forms: Forms) -> Raster | Vector:
    cells = drainage.source.georeference.cells
    with DrainageJob(
        "flood",
        drainage,
        needs=rule.needs + stage.needs(cells) + _output_needs(forms),
        outputs=forms.outputs,
        output_cell=4 * forms.raster,
        parameters=stage.parameters | rule.parameters,
        others=[*stage.inputs, *rule.inputs],
    ) as job:
        if forms.vector:
            job.lengths.check(drainage.name)
        areas = _write(job, forms, stage.depths(job, rule))
    return areas or job.raster("flood")


def _output_needs(forms: Forms) -> Needs:
    output = forms.outputs["flood"]
    return wet_needs(output) if output and forms.vector else LARGE_CLUSTERS


def _write(job: Job, forms: Forms, depths: Layer) -> Vector | None:
    """Write the forms that are wanted, and return the wet areas if they are one."""
    narrow = DerivedLayer(depths.grid, np.float32, np.nan, partial(_as_float32, depths))
    forms.deliver(job, narrow, DEPTH_BAND)
    if not forms.vector:
        return None
    batches = wet_batches(job, "flood", depths)
    return write_features(job, "flood", "MultiPolygon", WET_COLUMNS, batches)


def _refuse(chosen: str, other: str, **given: Any) -> None:
    """Refuse the options that belong to the `other` kind of flood."""
    for keyword, value in given.items():
        if value is not None:
            raise OptionError(f"--{keyword} goes with {other}, not with {chosen}. Leave it out.")


def _unfilled(terrain: TerrainLike, settings: Settings, conditions: Conditions) -> Drainage:
    """Open the DEM and its conditioning, and refuse what `flow` has filled already."""
    for flow in filter(is_flow, [terrain] if is_flow(terrain) else as_list(terrain)):
        raise InputError(
            f"--level floods the ground as it is, and in {flow_name(flow)} every hollow is filled. "
            "Give the DEM itself."
        )
    return Drainage.of(terrain, None, None, settings, conditions, heights=True)


def _as_float32(depths: Layer, cluster: int) -> Array:
    return depths.read(cluster).astype(np.float32)
