"""`watershed`."""

from collections.abc import Iterator
from typing import Any, Unpack

import numpy as np

from hydrogrid.engine.budget import Needs
from hydrogrid.errors import OptionError
from hydrogrid.hydrology.outlines.polygons import polygons, with_polygons
from hydrogrid.hydrology.products.watersheds import Watersheds, delineate
from hydrogrid.jobs.commands.basins import COLUMNS, catchment_polygons
from hydrogrid.jobs.inputs.conditioning import Conditions
from hydrogrid.jobs.inputs.cost_inputs import Places, values_at
from hydrogrid.jobs.inputs.drainage import Drainage, DrainageJob, TerrainLike
from hydrogrid.jobs.inputs.gauges import report_cut_off, snap_outlets
from hydrogrid.jobs.inputs.thresholds import Threshold, ThresholdLike
from hydrogrid.jobs.result import Raster
from hydrogrid.jobs.vector_output import Batch, Vector, wants_vector, write_features
from hydrogrid.notices import notice
from hydrogrid.options import ConditioningOptions, PathLike, whole_number
from hydrogrid.raster.opening import RasterLike
from hydrogrid.raster.source import Band
from hydrogrid.store.neighbours import INVALID
from hydrogrid.vector.attributes import Attributes, distinct_names
from hydrogrid.vector.points import Points, read_points

_OUTLET_BYTES = 800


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
    """Give each cell the number, from 1, of the first outlet downstream.

    `terrain` is a DEM, or a folder or result of `flow`; else give `direction`. Give `outlet`, one
    or more (x, y), or `outlets`, a CSV or vector file. One that is not on a stream of
    `snap_threshold` moves to the nearest cell that is, within `snap` cells. An `output` with a
    vector format's extension gets polygons, with the outlets' attributes. `xy` names a table's
    columns of coordinates, as "COL,COL". A DEM takes the conditioning keywords of `fill`.

    >>> import numpy
    >>> slope = numpy.array([[5, 4, 3, 2, 1]])
    >>> watershed(slope, outlet=[(3.5, 0.5), (1.5, 0.5)], snap=0).read().tolist()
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
    fixed = _OUTLET_BYTES * len(points)
    needs = Needs(task=56, layers=4, boundary=160, fixed=fixed, roomy=0 if vector else 1024)
    with DrainageJob(
        "watershed",
        drainage,
        with_polygons(needs) if vector else needs,
        {"watershed": output},
        0 if vector else 4,
        {"snap": reach, "snap_threshold": str(threshold)},
        [Places.of(given, points)],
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
    """The name for the outlet's number, and the attributes under names that are not `ours`.

    An `id` of the user's keeps its name, since their other tables join on it.
    """
    taken = any(name.casefold() == "id" for name in attributes)
    *names, number = distinct_names([*ours, *attributes, "outlet" if taken else "id"])[len(ours) :]
    for old, new in zip(attributes, names, strict=True):
        if old != new:
            notice(f"The outlets' attribute {old} is called {new} in the polygons.")
    return number, dict(zip(names, attributes.values(), strict=True))


def _described(batches: Iterator[Batch], number: str, by_outlet: Attributes) -> Iterator[Batch]:
    for geometries, values in batches:
        labels = np.asarray(values["id"])
        more = {name: column[labels - 1] for name, column in by_outlet.items()}
        yield geometries, {**values, number: labels, **more}
