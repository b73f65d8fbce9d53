"""`watershed`: the catchments of outlets, each moved onto a stream first."""

from collections.abc import Iterator
from typing import Any, Unpack

import numpy as np

from hydrogrid.engine.budget import LARGE_CLUSTERS
from hydrogrid.errors import OptionError
from hydrogrid.hydrology.outlines.polygons import NEEDS as POLYGON_NEEDS
from hydrogrid.hydrology.outlines.polygons import polygons
from hydrogrid.hydrology.products.snapping import NEEDS as SNAP_NEEDS
from hydrogrid.hydrology.products.watersheds import Watersheds, delineate
from hydrogrid.hydrology.products.watersheds import needs as watershed_needs
from hydrogrid.jobs.commands.basins import COLUMNS, catchment_polygons
from hydrogrid.jobs.declaring.command import Command, Group
from hydrogrid.jobs.declaring.shared_options import (
    CONDITIONING,
    DIRECTIONS,
    TERRAIN,
    VECTOR_FORMATS,
)
from hydrogrid.jobs.inputs.conditioning import Conditions
from hydrogrid.jobs.inputs.drainage import Drainage, TerrainLike
from hydrogrid.jobs.inputs.drainage_job import DrainageJob
from hydrogrid.jobs.inputs.gauges import report_cut_off, snap_outlets
from hydrogrid.jobs.inputs.places import Places, values_at
from hydrogrid.jobs.inputs.thresholds import Threshold, ThresholdLike
from hydrogrid.jobs.result import Raster
from hydrogrid.jobs.vector_output import Batch, Vector, wants_vector, write_features
from hydrogrid.notices import notice
from hydrogrid.options import ConditioningOptions, PathLike, whole_number
from hydrogrid.parameters import Option, Output, Widget
from hydrogrid.raster.opening import RasterLike
from hydrogrid.raster.source import Band
from hydrogrid.store.neighbours import INVALID
from hydrogrid.vector.attributes import Attributes, distinct_names
from hydrogrid.vector.points import Points, read_points


@Command(
    title="Watershed of outlets",
    group=Group.NETWORK,
    input=TERRAIN,
    options=[
        *DIRECTIONS,
        Option("outlet", "points", "Outlet", "The point whose catchment is wanted."),
        Option(
            "outlets",
            "features",
            "or a layer of outlets",
            "Outlets as a table or a vector file.",
            qgis=[Widget(geometry="Point")],
        ),
        Option(
            "snap",
            "integer",
            "Snap to a stream within (cells; 0 for never)",
            "How many cells an outlet may move to reach a stream; 0 for none.",
            metavar="CELLS",
        ),
        Option(
            "snap_threshold",
            "amount",
            "Threshold of those streams",
            "What must drain through that stream: cells, or an area (2km2).",
            advanced=True,
        ),
        *CONDITIONING,
    ],
    outputs=[
        Output("raster", "Watersheds (raster)", "A .tif gets labels.", style="labels"),
        Output(
            "vector",
            "Watersheds",
            f"A {VECTOR_FORMATS} gets polygons with the outlets' attributes and areas.",
            style="areas",
            geometry="Polygon",
            usual=True,
        ),
    ],
    one_of=[("terrain", "direction"), ("outlet", "outlets")],
    tags="catchment,delineate,pour point,gauge,upslope area",
)
def watershed(
    terrain: TerrainLike | None = None,
    output: PathLike | None = None,
    *,
    outlet: Any = None,
    outlets: Any = None,
    snap: int = 5,
    snap_threshold: ThresholdLike = 100,
    point_crs: Any = None,
    xy: Any = None,
    direction: RasterLike | None = None,
    encoding: str | None = None,
    **options: Unpack[ConditioningOptions],
) -> Raster | Vector:
    """Find the catchment of each outlet or gauge.

    Each cell gets the number, from 1, of the first outlet downstream. An outlet beside a stream is
    moved onto it, and a notice says how far.

    Returns
    -------
    Raster or Vector
        The labels, with 0 where no outlet lies downstream, or the file of polygons.

    Examples
    --------
    >>> import hydrogrid, numpy
    >>> slope = numpy.array([[5, 4, 3, 2, 1]])
    >>> hydrogrid.watershed(slope, outlet=[(3.5, 0.5), (1.5, 0.5)], snap=0).read().tolist()
    [[2, 2, 1, 1, 0]]
    """
    settings, conditions = Conditions.split({**options, "point_crs": point_crs, "xy": xy})
    vector = wants_vector(output)
    if (outlet is None) == (outlets is None):
        raise OptionError("Give the outlets either as --outlet X,Y or as --outlets FILE.")
    reach = whole_number("--snap", snap, least=0)
    threshold = Threshold.of(snap_threshold, "--snap-threshold")
    drainage = Drainage.of(terrain, direction, encoding, settings, conditions, counts=reach > 0)
    given, where = outlets if outlet is None else outlet, drainage.source.georeference
    points = read_points(
        given, where, point_crs=point_crs, xy=xy, role="Outlet", raster=drainage.name
    )
    points.require_distinct()
    needs = SNAP_NEEDS + watershed_needs(len(points))
    with DrainageJob(
        "watershed",
        drainage,
        needs=needs + (POLYGON_NEEDS if vector else LARGE_CLUSTERS),
        outputs={"watershed": output},
        output_cell=0 if vector else 4,
        parameters={"snap": reach, "snap_threshold": str(threshold)},
        others=[Places.of(given, points)],
    ) as job:
        points.require_valid(values_at(job.directions, points) != INVALID, "a nodata cell")
        if reach:
            points = snap_outlets(job, points, reach, threshold)
        codes = values_at(job.directions, points)
        found = delineate(job.engine, job.directions, points.rows, points.cols, codes)
        report_cut_off(job, points, found)
        if vector:
            return _write_polygons(job, points, found)
        job.deliver(
            "watershed",
            found.labels,
            Band(found.labels.dtype, 0, units="label", description="Watershed"),
        )
    return job.raster("watershed")


def _write_polygons(job: DrainageJob, outlets: Points, found: Watersheds) -> Vector:
    """Write each catchment with its outlet's attributes and its areas, and return the file."""
    own = [
        b.area / 1e6 for b in polygons(job.engine, found.labels, job.checked_lengths, suffix=".csv")
    ]
    centres: Any = outlets.rows + 0.5, outlets.cols + 0.5
    x, y = job.georeference.xy(*centres)
    added = {"total_area_km2": found.totals(np.concatenate(own))}
    added |= {"outlet_x": np.asarray(x), "outlet_y": np.asarray(y)}
    number, kept = _name_apart(outlets.attributes, [*COLUMNS, *added][1:])
    columns = {number: COLUMNS["id"]} | {name: values.dtype for name, values in kept.items()}
    columns |= {name: COLUMNS.get(name, np.float64) for name in [*COLUMNS, *added][1:]}
    batches = _described(catchment_polygons(job, "watershed", found.labels), number, kept | added)
    return write_features(job, "watershed", "MultiPolygon", columns, batches)


def _name_apart(attributes: Attributes, ours: list[str]) -> tuple[str, Attributes]:
    """Return a name for the outlet's number, and the attributes under names that are not `ours`.

    An `id` of the user's keeps its name, since their other tables join on it.
    """
    taken = any(name.casefold() == "id" for name in attributes)
    *names, number = distinct_names([*ours, *attributes, "outlet" if taken else "id"])[len(ours) :]
    for old, new in zip(attributes, names, strict=True):
        if old != new:
            notice(f"The outlets' attribute {old} is called {new} in the polygons.")
    return number, dict(zip(names, attributes.values(), strict=True))


def _described(batches: Iterator[Batch], number: str, by_outlet: Attributes) -> Iterator[Batch]:
    """Yield the batches with each polygon's label as `number`, and its outlet's columns added."""
    for geometries, values in batches:
        labels = np.asarray(values["id"])
        more = {name: column[labels - 1] for name, column in by_outlet.items()}
        yield geometries, {**values, number: labels, **more}
