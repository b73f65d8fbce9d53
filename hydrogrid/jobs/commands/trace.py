"""`trace`: the line that water takes from each source, or its profile."""

from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any, Unpack

import numpy as np

from hydrogrid.arrays import Array
from hydrogrid.engine.budget import MIB, Needs
from hydrogrid.errors import OptionError
from hydrogrid.hydrology.outlines.lines import lines_through
from hydrogrid.hydrology.outlines.polygons import NEEDS as POLYGON_NEEDS
from hydrogrid.hydrology.outlines.polygons import batch_size
from hydrogrid.hydrology.products.catchments import search, traces
from hydrogrid.hydrology.products.catchments.cell_lists import CellList
from hydrogrid.hydrology.products.catchments.search import Search
from hydrogrid.hydrology.products.catchments.traces import Traces
from hydrogrid.hydrology.products.catchments.watersheds import BYTES_PER_OUTLET
from hydrogrid.jobs.declaring.command import Command, Group
from hydrogrid.jobs.declaring.shared_options import CONDITIONING, DIRECTIONS, TERRAIN
from hydrogrid.jobs.inputs.conditioning import Conditions
from hydrogrid.jobs.inputs.drainage import Drainage, TerrainLike
from hydrogrid.jobs.inputs.outlets.local_job import LocalJob
from hydrogrid.jobs.inputs.outlets.rows import has_other_ids, named_apart
from hydrogrid.jobs.inputs.places import Places
from hydrogrid.jobs.output_names import required_path
from hydrogrid.jobs.vector_output import Batch, Vector, write_features
from hydrogrid.notices import notice
from hydrogrid.options import ConditioningOptions, PathLike
from hydrogrid.parameters import Option, Output, Widget
from hydrogrid.raster.opening import RasterLike
from hydrogrid.vector.attributes import Attributes
from hydrogrid.vector.points import Points, read_points
from hydrogrid.vector.writing.vector_writer import check_vector_output

_PROFILE = {"id": np.int64} | dict.fromkeys(["distance_m", "x", "y", "z", "area_km2"], np.float64)
_ROWS_AT_ONCE = 2**14
_PROFILE_BYTES = 12 * MIB  # for twice that many rows, as arrays and as Python's own numbers


@Command(
    title="Trace downstream",
    group=Group.NETWORK,
    input=TERRAIN,
    options=[
        *DIRECTIONS,
        Option("source", "points", "Source", "The point from which water is followed."),
        Option(
            "sources",
            "features",
            "or a layer of sources",
            "Sources as a table or a vector file of points.",
            qgis=[Widget(geometry="Point")],
        ),
        *CONDITIONING,
    ],
    outputs=[
        Output(
            "vector",
            "Flow paths",
            "A .gpkg, .geojson, .shp or .fgb gets a line for each source, with its attributes and "
            "length. A .csv gets the profile: a row for each cell on the way.",
            style="flow paths",
            geometry="Line",
        )
    ],
    one_of=[("terrain", "direction"), ("source", "sources")],
    tags="flow path,raindrop,spill,long profile,downstream",
)
def trace(
    terrain: TerrainLike | None = None,
    output: PathLike | None = None,
    *,
    source: Any = None,
    sources: Any = None,
    point_crs: Any = None,
    xy: Any = None,
    direction: RasterLike | None = None,
    encoding: str | None = None,
    **options: Unpack[ConditioningOptions],
) -> Vector:
    """Follow water downstream from each point, until it leaves.

    The line runs through the centres of the cells, by D8, from the one in which the point lies.
    From a flow folder, only the part of the raster that the lines need is read.

    Returns
    -------
    Vector
        The file of lines, or the table of their profiles.

    Examples
    --------
    >>> import hydrogrid, numpy
    >>> table = hydrogrid.trace(numpy.array([[9, 7, 4]]), "profile.csv", source=(1.5, 0.5))
    >>> print(open(table).read().strip())
    id,distance_m,x,y,z,area_km2
    1,0.0,1.5,0.5,7.0,2e-06
    1,1.0,2.5,0.5,4.0,3e-06
    """
    settings, conditions = Conditions.split({**options, "point_crs": point_crs, "xy": xy})
    check_vector_output(output := required_path(output or ""))
    if (source is None) == (sources is None):
        raise OptionError("Give the sources either as --source X,Y or as --sources FILE.")
    profile = Path(output).suffix.lower() == ".csv"
    heights = profile and direction is None
    drainage = Drainage.of(
        terrain, direction, encoding, settings, conditions, heights=heights, counts=profile
    )
    given, where = sources if source is None else source, drainage.source.georeference
    points = read_points(
        given, where, point_crs=point_crs, xy=xy, role="Source", raster=drainage.name
    )
    writing = _PROFILE_BYTES if profile else POLYGON_NEEDS.fixed
    with LocalJob(
        "trace",
        drainage,
        everywhere=False,
        needs=search.NEEDS + traces.NEEDS + Needs(fixed=writing + BYTES_PER_OUTLET * len(points)),
        outputs={"trace": output},
        output_cell=0,
        others=[Places.of(given, points)],
    ) as job:
        listed = CellList(job.engine.grid, points.rows, points.cols)
        job.look_at(listed.positions)
        points.require_valid(job.valid_at(points.rows, points.cols), "a nodata cell")
        grow = partial(Search.add_paths, with_basins=profile and not job.has_areas)
        job.narrow(listed.mask, listed.positions, grow)
        paths = partial(Traces, job.engine, job.directions, job.checked_lengths, listed)
        if not profile:
            key, attributes = named_apart(points.attributes, ["length_m"], "source", "lines")
            columns = {key: points.numbers, **attributes}
            dtypes = {name: of.dtype for name, of in columns.items()} | {"length_m": np.float64}
            lines = _lines(job, paths(), points, columns)
            return write_features(job, "trace", "LineString", dtypes, lines)
        if has_other_ids(points.attributes):
            notice("In the profile, id numbers the sources from 1, and is not their own id.")
        if not heights:
            notice("--direction has no heights, so the column z is empty. Give the DEM for them.")
        found = paths([job.areas.sums, job.heights] if heights else [job.areas.sums])
        return write_features(job, "trace", "LineString", _PROFILE, _profiles(job, found, points))


def _lines(job: LocalJob, found: Traces, points: Points, columns: Attributes) -> Iterator[Batch]:
    """Yield the sources' lines with their `columns` and lengths, as many at a time as fit."""
    suffix = job.outputs.by_name["trace"].path.suffix
    fitting = partial(batch_size, job.engine, feature="A line", otherwise="write a .csv")
    parts, counts, lengths, held = [], [], [], 0
    for number, cell in enumerate(points.cells, 1):
        count = 0
        for stretch in found.path(*cell):
            size = fitting(count := count + len(stretch.rows), suffix)
            parts.append(np.array([stretch.rows, stretch.cols]))
        counts.append(count)
        lengths.append(stretch.along[-1])
        if (held := held + count) >= size or number == len(points):
            rows, cols = np.hstack(parts)
            values = {name: of[number - len(counts) : number] for name, of in columns.items()}
            lines = lines_through(job.georeference, rows, cols, np.array(counts))
            yield lines, {**values, "length_m": lengths}
            parts, counts, lengths, held = [], [], [], 0


def _profiles(job: LocalJob, found: Traces, points: Points) -> Iterator[Batch]:
    """Yield the rows of `_PROFILE` for each source in turn, some thousands at a time."""
    parts, held = [], 0
    for number, cell in enumerate(points.cells, 1):
        for rows, cols, along, (sums, *heights) in found.path(*cell):
            x, y = job.georeference.xy(rows + 0.5, cols + 0.5)
            z = _metres(job, heights[0]) if heights else np.full(len(rows), np.nan)
            table = np.array(
                [np.full(len(rows), number), along, x, y, z, sums * job.areas.quantum / 1e6]
            )
            for first in range(0, len(rows), _ROWS_AT_ONCE):
                parts.append(table[:, first : first + _ROWS_AT_ONCE])
                if (held := held + parts[-1].shape[1] + 4) >= _ROWS_AT_ONCE:
                    yield None, dict(zip(_PROFILE, np.hstack(parts), strict=True))
                    parts, held = [], 0
    if parts:
        yield None, dict(zip(_PROFILE, np.hstack(parts), strict=True))


def _metres(job: LocalJob, heights: Array) -> Array:
    """Return the job's `heights`, which are stored numbers, in metres."""
    zero = job.source.band.offset * job.metres_per_height
    return np.asarray(heights.astype(np.float64) * job.metres_per_number + zero)
