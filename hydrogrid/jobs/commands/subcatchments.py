"""`subcatchments`: the land that drains straight to each link of the river network."""

from collections.abc import Iterator
from typing import Any, Unpack

import numpy as np

from hydrogrid.engine.budget import LARGE_CLUSTERS, Needs
from hydrogrid.hydrology.outlines.polygons import NEEDS as POLYGON_NEEDS
from hydrogrid.hydrology.outlines.polygons import polygons
from hydrogrid.hydrology.products.network import LinkCuts, cut_links
from hydrogrid.hydrology.products.rivers.link_table import NEEDS as TABLE_NEEDS
from hydrogrid.hydrology.products.rivers.link_table import LinkTable
from hydrogrid.hydrology.products.rivers.subcatchments import draining_to
from hydrogrid.hydrology.products.rivers.subcatchments import needs as label_needs
from hydrogrid.jobs.declaring.column_options import COLUMN_OPTIONS, LONGEST_PATH
from hydrogrid.jobs.declaring.command import Command, Group
from hydrogrid.jobs.declaring.shared_options import (
    CONDITIONING,
    DIRECTIONS,
    TERRAIN,
    VECTOR_FORMATS,
)
from hydrogrid.jobs.declaring.stream_options import STREAM_RULE, keeping
from hydrogrid.jobs.inputs.columns.columns import Columns, Named
from hydrogrid.jobs.inputs.conditioning import Conditions
from hydrogrid.jobs.inputs.drainage import Drainage, TerrainLike
from hydrogrid.jobs.inputs.drainage_job import DrainageJob
from hydrogrid.jobs.inputs.forms import Forms
from hydrogrid.jobs.inputs.outlets.outlet_options import OUTLET_OPTIONS, TABLE_OPTIONS
from hydrogrid.jobs.inputs.streams.stream_rule import StreamRule
from hydrogrid.jobs.inputs.streams.wanted_network import OutletChoice, WantedNetwork
from hydrogrid.jobs.inputs.thresholds import ThresholdLike
from hydrogrid.jobs.result import Raster
from hydrogrid.jobs.vector_output import Batch, Vector, write_features
from hydrogrid.options import PathLike, RoutingOptions
from hydrogrid.parameters import Output
from hydrogrid.raster.opening import RasterLike
from hydrogrid.raster.source import Band
from hydrogrid.store.layer import Layer

COLUMNS = {
    "id": np.int64,
    "downstream_id": np.int64,
    "strahler": np.int64,
    "area_km2": np.float64,
    "total_area_km2": np.float64,
}
_FEATURE_NEEDS = TABLE_NEEDS + POLYGON_NEEDS + Needs(layers=8)
"""Sub-catchments can be narrow, so disk is reserved for a corner at every other cell."""


@Command(
    title="Sub-catchments",
    group=Group.NETWORK,
    input=TERRAIN,
    options=[
        *DIRECTIONS,
        *STREAM_RULE,
        *keeping(OUTLET_OPTIONS + TABLE_OPTIONS),
        *COLUMN_OPTIONS,
        *CONDITIONING,
    ],
    outputs=[
        Output(
            "raster",
            "Sub-catchments (raster)",
            "A .tif gets the links' ids.",
            style="labels",
            beside="raster",
        ),
        Output(
            "vector",
            "Sub-catchments",
            f"A {VECTOR_FORMATS} gets polygons, each with its areas and the one downstream. A .csv "
            "gets their columns.",
            style="areas",
            geometry="Polygon",
            usual=True,
        ),
        LONGEST_PATH,
    ],
    one_of=[("terrain", "direction")],
    tags="subbasins,sub-basins,subwatersheds,runoff model,reaches,topology",
)
def subcatchments(
    terrain: TerrainLike | None = None,
    output: PathLike | None = None,
    *,
    raster: PathLike | None = None,
    threshold: ThresholdLike | None = None,
    streams: Any = None,
    outlet: Any = None,
    outlets: Any = None,
    snap: int | str = 5,
    snap_threshold: ThresholdLike = 100,
    snap_area: str | None = None,
    id: str | None = None,
    skip_bad: bool = False,
    describe: bool = False,
    summarize: Named | None = None,
    classes: Named | None = None,
    longest_path: PathLike | None = None,
    direction: RasterLike | None = None,
    encoding: str | None = None,
    **options: Unpack[RoutingOptions],
) -> Raster | Vector:
    """Divide the land among the links of the river network.

    Each cell gets the id of the link that holds its first stream cell downstream. A confluence
    belongs to the link below it. With the same options, the ids are those of the stream lines.
    With outlets, only what drains through them is kept.

    Returns
    -------
    Raster or Vector
        The ids, with 0 where no stream lies downstream, or the file of polygons.

    Examples
    --------
    >>> import hydrogrid, numpy
    >>> hydrogrid.subcatchments(numpy.array([[9, 7, 4, 6, 8]]), threshold=2).read().tolist()
    [[1, 1, 2, 3, 3]]
    """
    settings, conditions = Conditions.split(options)
    forms = Forms.of("subcatchments", output, raster)
    vector = forms.vector
    columns = Columns.of(
        describe,
        summarize,
        classes,
        longest_path,
        vector=vector,
        directions_only=direction is not None,
    )
    drainage = Drainage.of(
        terrain, direction, encoding, settings, conditions, heights=columns.describe
    )
    columns = columns.beside(drainage.source, settings.resample, taken=COLUMNS)
    rule = StreamRule.of(drainage, conditions, threshold, streams)
    choice = OutletChoice(outlet, outlets, snap, snap_threshold, snap_area, id, skip_bad)
    wanted = WantedNetwork(rule, choice.read(drainage, conditions))
    needs = wanted.needs + label_needs(drainage.source.georeference.cells) + columns.needs()
    with DrainageJob(
        "subcatchments",
        drainage,
        needs=needs + (_FEATURE_NEEDS if vector else LARGE_CLUSTERS),
        outputs=forms.outputs | columns.outputs,
        output_cell=4 * forms.raster,
        parameters=wanted.parameters | columns.parameters,
        others=[*wanted.inputs, *columns.inputs],
    ) as job:
        table = columns.start(job, "subcatchments")
        directions, network = wanted.find(job)
        cuts = cut_links(job.engine, network)
        labels = draining_to(job.engine, directions, cuts)
        if vector or columns:
            labels = job.engine.store("labels", labels)
            table.measure(labels, directions=directions)
            table.write_paths()
        band = Band(labels.dtype, 0, units="label", description="Sub-catchment")
        forms.deliver(job, labels, band)
        if vector:
            batches, dtypes = _features(job, cuts, labels), COLUMNS | table.dtypes
            batches = table.added_to(batches, "id")
            return write_features(job, "subcatchments", "MultiPolygon", dtypes, batches)
    return job.raster("subcatchments")


def _features(job: DrainageJob, cuts: LinkCuts, labels: Layer) -> Iterator[Batch]:
    """Yield the sub-catchments with `COLUMNS`, and with polygons unless the output is a table.

    Every link has cells of its own, so polygons and links come in step.
    """
    suffix = job.outputs.by_name["subcatchments"].path.suffix.lower()
    table = LinkTable(job.engine, cuts, labels, job.areas)
    for batch in polygons(job.engine, labels, job.checked_lengths, suffix=suffix):
        links = table.take(len(batch.labels))
        areas = batch.area / 1e6, links["square_metres"] / 1e6
        values = batch.labels, links["downstream"], links["strahler"], *areas
        yield (
            None if suffix == ".csv" else batch.geometries,
            dict(zip(COLUMNS, values, strict=True)),
        )
