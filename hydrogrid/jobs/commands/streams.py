"""`streams`: the river network, as Strahler orders on cells or as lines."""

from collections.abc import Iterator
from typing import Any, Unpack

import numpy as np

from hydrogrid.engine.budget import LARGE_CLUSTERS, Needs
from hydrogrid.graph.forests.strahler import strahler_orders
from hydrogrid.hydrology.outlines.lines import lines_through
from hydrogrid.hydrology.products.links import NEEDS as LINK_NEEDS
from hydrogrid.hydrology.products.links import links
from hydrogrid.hydrology.products.network import NEEDS as ORDER_NEEDS
from hydrogrid.hydrology.products.rivers.link_order import LinkOrder
from hydrogrid.jobs.declaring.command import Command, Group
from hydrogrid.jobs.declaring.shared_options import (
    CONDITIONING,
    DIRECTIONS,
    TERRAIN,
    VECTOR_FORMATS,
)
from hydrogrid.jobs.declaring.stream_options import STREAM_RULE, keeping
from hydrogrid.jobs.flow_folder import find_part, is_flow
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
from hydrogrid.notices import notice
from hydrogrid.options import PathLike, RoutingOptions
from hydrogrid.parameters import Output
from hydrogrid.raster.opening import RasterLike
from hydrogrid.raster.source import Band

COLUMNS = {
    "id": np.int64,
    "downstream_id": np.int64,
    "strahler": np.int64,
    "shreve": np.int64,
    "length_m": np.float64,
    "area_km2": np.float64,
}
HEIGHT_COLUMNS = {"drop_m": np.float64, "slope": np.float64}
"""What links have besides, if the input has heights."""


@Command(
    title="Streams",
    group=Group.NETWORK,
    input=TERRAIN,
    options=[*DIRECTIONS, *STREAM_RULE, *keeping(OUTLET_OPTIONS + TABLE_OPTIONS), *CONDITIONING],
    outputs=[
        Output(
            "raster",
            "Streams (raster)",
            "A .tif gets Strahler order.",
            style="order",
            beside="raster",
        ),
        Output(
            "vector",
            "Streams",
            f"A {VECTOR_FORMATS} gets a line for each link between confluences.",
            style="streams",
            geometry="Line",
            usual=True,
        ),
    ],
    one_of=[("terrain", "direction")],
    tags="rivers,channel network,strahler,shreve",
)
def streams(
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
    direction: RasterLike | None = None,
    encoding: str | None = None,
    **options: Unpack[RoutingOptions],
) -> Raster | Vector:
    """Extract the river network.

    Lines run downstream, and carry Strahler and Shreve order, length, drained area and the link
    below. Where the input has heights, they also carry their drop and slope. With outlets, only
    the streams that drain through them are kept.

    Returns
    -------
    Raster or Vector
        Strahler order on stream cells and 0 elsewhere, or the file of lines.

    Examples
    --------
    >>> import hydrogrid, numpy
    >>> hydrogrid.streams(numpy.array([[9, 7, 4, 6, 8]]), threshold=2).read().tolist()
    [[0, 1, 2, 1, 0]]
    """
    settings, conditions = Conditions.split(options)
    forms = Forms.of("streams", output, raster)
    vector = forms.vector
    heights = vector and direction is None and _has_heights(terrain)
    drainage = Drainage.of(terrain, direction, encoding, settings, conditions, heights=heights)
    rule = StreamRule.of(drainage, conditions, threshold, streams)
    choice = OutletChoice(outlet, outlets, snap, snap_threshold, snap_area, id, skip_bad)
    wanted = WantedNetwork(rule, choice.read(drainage, conditions))
    needs = wanted.needs + (ORDER_NEEDS if forms.raster else Needs())
    needs += LARGE_CLUSTERS + (LINK_NEEDS if vector else Needs())
    with DrainageJob(
        "streams",
        drainage,
        needs=needs,
        outputs=forms.outputs,
        output_cell=int(forms.raster),
        parameters=wanted.parameters,
        others=wanted.inputs,
    ) as job:
        network = wanted.find(job).streams
        if forms.raster:
            orders = strahler_orders(job.engine, "Strahler order", network)
            band = Band(orders.dtype, 0, units="order", description="Strahler order")
            forms.deliver(job, orders, band)
        if vector:
            columns = COLUMNS | HEIGHT_COLUMNS if heights else COLUMNS
            order = LinkOrder(job.engine, network, job.unstored_heights if heights else None)
            batches = _features(job, order, heights)
            return write_features(job, "streams", "LineString", columns, batches)
    return job.raster("streams")


def _has_heights(terrain: TerrainLike) -> bool:
    """Return whether the input is a DEM, or a flow folder that still has its filled surface."""
    parts = terrain if isinstance(terrain, list | tuple) and not is_flow(terrain) else [terrain]
    return terrain is not None and all(
        find_part(part, "filled") is not None for part in filter(is_flow, parts)
    )


def _features(job: DrainageJob, order: LinkOrder, heights: bool) -> Iterator[Batch]:
    """Yield the links with their columns, and with their lines unless the output is a table.

    A link of length 0 has no drop, and its slope is given as 0.
    """
    table = job.outputs.by_name["streams"].path.suffix.lower() == ".csv"
    unknown = 0
    for batch in links(job.engine, order, job.areas, job.checked_lengths):
        values = dict(zip(COLUMNS, (*batch[:5], batch.square_metres / 1e6), strict=True))
        if heights:
            drops = batch.drops * job.metres_per_number
            values |= {"drop_m": drops, "slope": drops / np.where(batch.metres, batch.metres, 1)}
            unknown += int(np.isnan(drops).sum())
        cells = batch.rows, batch.cols, batch.vertices
        yield None if table else lines_through(job.georeference, *cells), values
    if unknown:
        notice(f"Links that start or end in a bridged void have no drop_m or slope: {unknown:,}.")
