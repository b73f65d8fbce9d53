"""`streams`: the river network, as Strahler orders on cells or as lines."""

from collections.abc import Iterator
from typing import Unpack

import numpy as np

from hydrogrid.engine.budget import LARGE_CLUSTERS
from hydrogrid.graph.forests.strahler import strahler_orders
from hydrogrid.hydrology.products.links import LinkBatch, links
from hydrogrid.hydrology.products.links import needs as link_needs
from hydrogrid.hydrology.products.network import NEEDS as ORDER_NEEDS
from hydrogrid.hydrology.products.network import stream_directions
from hydrogrid.jobs.declaring.command import Command, Group
from hydrogrid.jobs.declaring.shared_options import (
    CONDITIONING,
    DIRECTIONS,
    TERRAIN,
    THRESHOLD,
    VECTOR_FORMATS,
)
from hydrogrid.jobs.inputs.conditioning import Conditions
from hydrogrid.jobs.inputs.drainage import Drainage, TerrainLike
from hydrogrid.jobs.inputs.drainage_job import STREAM_NEEDS, DrainageJob
from hydrogrid.jobs.inputs.thresholds import Threshold, ThresholdLike
from hydrogrid.jobs.result import Raster
from hydrogrid.jobs.vector_output import Batch, Vector, wants_vector, write_features
from hydrogrid.options import PathLike, RoutingOptions
from hydrogrid.parameters import Output
from hydrogrid.raster.georeference import Georeference
from hydrogrid.raster.opening import RasterLike
from hydrogrid.raster.source import Band
from hydrogrid.store.layer import Layer
from hydrogrid.vector.access import vector_library

COLUMNS = {
    "id": np.int64,
    "downstream_id": np.int64,
    "strahler": np.int64,
    "shreve": np.int64,
    "length_m": np.float64,
    "area_km2": np.float64,
}
_HAIR = 1e-13  # of a coordinate: the least step that survives being written as decimal text


@Command(
    title="Streams",
    group=Group.NETWORK,
    input=TERRAIN,
    options=[*DIRECTIONS, THRESHOLD, *CONDITIONING],
    outputs=[
        Output("raster", "Streams (raster)", "A .tif gets Strahler order.", style="order"),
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
    threshold: ThresholdLike,
    direction: RasterLike | None = None,
    encoding: str | None = None,
    **options: Unpack[RoutingOptions],
) -> Raster | Vector:
    """Extract the river network.

    Lines run downstream, and carry Strahler and Shreve order, length, drained area and the link
    below.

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
    least, vector = Threshold.of(threshold), wants_vector(output)
    drainage = Drainage.of(terrain, direction, encoding, settings, conditions)
    cells = drainage.source.georeference.cells
    needs = STREAM_NEEDS + (link_needs(cells) if vector else ORDER_NEEDS + LARGE_CLUSTERS)
    outputs, parameters = {"streams": output}, {"threshold": str(least)}
    with DrainageJob(
        "streams",
        drainage,
        needs=needs,
        outputs=outputs,
        output_cell=int(not vector),
        parameters=parameters,
    ) as job:
        network = stream_directions(job.directions, job.streams(least))
        if vector:
            return write_features(job, "streams", "LineString", COLUMNS, _features(job, network))
        orders = strahler_orders(job.engine, "Strahler order", network)
        job.deliver(
            "streams", orders, Band(orders.dtype, 0, units="order", description="Strahler order")
        )
    return job.raster("streams")


def _features(job: DrainageJob, network: Layer) -> Iterator[Batch]:
    """Yield the links with `COLUMNS`, and with their lines unless the output is a table."""
    table = job.outputs.by_name["streams"].path.suffix.lower() == ".csv"
    for batch in links(job.engine, network, job.areas, job.checked_lengths):
        values = *batch[:5], batch.square_metres / 1e6
        lines = None if table else _lines(batch, job.georeference)
        yield lines, dict(zip(COLUMNS, values, strict=True))


def _lines(batch: LinkBatch, where: Georeference) -> object:
    """Return a line through the centres of each link's cells.

    A link that is only the cell where water leaves gets a second vertex a hair away, because a line
    whose vertices coincide is not valid.
    """
    points = np.column_stack(where.xy(batch.rows + 0.5, batch.cols + 0.5))
    lone = np.cumsum(batch.vertices)[batch.vertices == 1]
    seconds = points[lone - 1]
    seconds += np.maximum(np.abs(seconds), 1) * _HAIR
    owners = np.repeat(np.arange(len(batch.ids)), np.maximum(batch.vertices, 2))
    return vector_library("shapely").linestrings(
        np.insert(points, lone, seconds, 0), indices=owners
    )
