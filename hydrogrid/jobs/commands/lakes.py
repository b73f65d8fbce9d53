"""`lakes`: the groups of cells that filling raises, labelled and measured."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple, Unpack

import numpy as np

from hydrogrid.arrays import Array
from hydrogrid.engine.budget import LARGE_CLUSTERS, Needs, storing
from hydrogrid.errors import OptionError
from hydrogrid.graph.components.component_totals import Totals
from hydrogrid.graph.components.labelling import find_components
from hydrogrid.hydrology.depressions.lakes import (
    CHOOSING_NEEDS,
    ROUNDING,
    TABLE_NEEDS,
    Measures,
    Water,
    large_lakes,
    measure_lakes,
)
from hydrogrid.hydrology.depressions.lakes import NEEDS as LAKE_NEEDS
from hydrogrid.hydrology.outlines.polygons import NEEDS as POLYGON_NEEDS
from hydrogrid.hydrology.outlines.polygons import Polygons, polygons
from hydrogrid.hydrology.routing.areas import area_quantum
from hydrogrid.hydrology.routing.directions import route
from hydrogrid.jobs.declaring.command import Command, Group
from hydrogrid.jobs.declaring.shared_options import CONDITIONING, DEM, VECTOR_FORMATS, WITHOUT_FILE
from hydrogrid.jobs.inputs.conditioning import Conditioning, Conditions, metres_given
from hydrogrid.jobs.inputs.forms import Forms
from hydrogrid.jobs.inputs.heights import open_unfilled
from hydrogrid.jobs.inputs.thresholds import Threshold
from hydrogrid.jobs.job import Job
from hydrogrid.jobs.output_names import geotiff_path
from hydrogrid.jobs.result import Raster
from hydrogrid.jobs.vector_output import Batch, Vector, write_features
from hydrogrid.notices import notice
from hydrogrid.options import PathLike, RoutingOptions, Settings
from hydrogrid.parameters import Option, Output
from hydrogrid.raster.opening import RasterLike
from hydrogrid.raster.source import Band, Source
from hydrogrid.raster.validity import working_dtype
from hydrogrid.store.layer import Layer
from hydrogrid.vector.ragged import Ragged

if TYPE_CHECKING:
    from hydrogrid.hydrology.depressions.nesting.listing import NestedLakes

COLUMNS = {"id": np.int64} | dict.fromkeys(
    ("level", "area_m2", "volume_m3", "max_depth", "spill_x", "spill_y"), np.float64
)

_ROWS_AT_ONCE = 2**15


class _Least(NamedTuple):
    """The least area of a lake, and its least depth in metres."""

    area: Threshold | None
    depth: float

    def in_numbers(self, job: Job) -> tuple[int, float]:
        """Return them in steps of area, and in the stored numbers of the DEM."""
        area = self.area.least(area_quantum(job.lengths)) if self.area else 0
        return area, self.depth and self.depth / job.metres_per_number * (1 - ROUNDING)


class Lakes(Raster):
    """What `lakes` returns: a `Raster` of labels, which also has the depths.

    Attributes
    ----------
    depth : Raster or None
        The depth of the water in metres, if it was asked for.
    """

    depth: Raster | None = None


@Command(
    title="Lakes and depressions",
    group=Group.TERRAIN,
    input=DEM,
    options=[
        Option(
            "min_area",
            "amount",
            "Least area (m², or such as 2ha)",
            "Leave out smaller lakes: square metres, or an area such as 5ha or 2km2.",
            metavar="AREA",
        ),
        Option(
            "min_depth",
            "number",
            "Least depth (m)",
            "Leave out lakes shallower than this many metres.",
            metavar="D",
        ),
        Option(
            "nested",
            "switch",
            "List the depressions within lakes too",
            "List every depression within a lake too, with its parent_id. Not for a raster.",
        ),
        *CONDITIONING,
    ],
    outputs=[
        Output("raster", "Lakes (raster)", "A .tif gets labels.", style="labels", beside="raster"),
        Output(
            "vector",
            "Lakes",
            f"A {VECTOR_FORMATS} gets polygons, and a .csv their table alone.",
            style="lakes",
            geometry="Polygon",
            usual=True,
        ),
        Output(
            "raster",
            "Lake depth",
            "The depth of the water, in metres.",
            style="depth",
            keyword="depth",
            in_python=WITHOUT_FILE,
        ),
    ],
    tags="sinks,ponds,storage,volume",
)
def lakes(  # type: ignore[misc]  # it names some of the keywords of RoutingOptions
    dem: RasterLike,
    output: PathLike | None = None,
    *,
    depth: PathLike | bool | None = None,
    raster: PathLike | None = None,
    min_area: float | str | None = None,
    min_depth: float | None = None,
    nested: bool = False,
    sinks: Any = None,
    voids: str = "drain",
    burn: Any = None,
    burn_depth: float | None = None,
    breach: int | None = None,
    point_crs: Any = None,
    **options: Unpack[RoutingOptions],
) -> Lakes | Vector:
    """Find and measure the lakes that filling makes.

    A lake is a group of cells where the filled surface lies above the DEM. Lakes are numbered by
    their first cell. Polygons give each one's level, area, volume, greatest depth and spill point.

    Returns
    -------
    Lakes or Vector
        The labels, with 0 on dry land, and their `depth`; or the file of polygons.

    Examples
    --------
    >>> import hydrogrid, numpy
    >>> dem = numpy.array([[5, 5, 5, 5, 5], [5, 1, 5, 2, 4], [5, 5, 5, 5, 5]])
    >>> found = hydrogrid.lakes(dem, depth=True)
    >>> found.read()[1].tolist(), float(found.depth.read()[1, 1])
    ([0, 1, 0, 2, 0], 4.0)
    """
    named = Conditions(sinks, voids, burn, burn_depth, breach, point_crs=point_crs)
    settings, conditions = Conditions.split(named._asdict() | options)
    forms = Forms.of("lakes", output, raster)
    table = forms.vector
    shapes = table and Path(output or "").suffix.lower() != ".csv"
    if table and depth is True:
        raise OptionError("Beside a vector output, the depth needs a file. Give depth a .tif name.")
    least = _Least(
        _least_area(min_area), metres_given("--min-depth", 0 if min_depth is None else min_depth)
    )
    source = open_unfilled(dem, settings, "lakes lie between that and the ground")
    conditioning = Conditioning.of(source, settings, conditions)
    parameters = {"min_area": least.area, "min_depth": least.depth or None}
    parameters |= {"nested": bool(nested) or None, **conditioning.parameters}
    if nested:
        if output is None or forms.raster or depth:
            raise OptionError(
                f"Nested lakes overlap, so they make no raster. End -o in {VECTOR_FORMATS}, or "
                "for a table in .csv. Ask for --depth and --raster without --nested."
            )
        return _nested_lakes(source, output, least, conditioning, settings, parameters)
    filtered = any(least)
    needs = conditioning.needs(source, _needs(source, table, shapes, filtered), settings, table)
    outputs = forms.outputs | {"depth": None if isinstance(depth, bool) else geotiff_path(depth)}
    cell = 4 * forms.raster + 4 * bool(depth)
    with Job(
        "lakes",
        source,
        needs=needs,
        settings=settings,
        outputs=outputs,
        output_cell=cell,
        parameters=parameters,
        others=conditioning.inputs,
    ) as job:
        engine, lengths = job.engine, job.lengths
        if table or least.area:
            lengths.check(source.name)
        metres = job.metres_per_number if table or depth or least.depth else 0.0
        surface = conditioning.fill(job, keep_original=True)
        water = Water(surface.original, surface.filled)
        cells = water.flooded(engine)
        if filtered:
            labelling, _ = find_components(engine, "all lakes", cells)
            totals = measure_lakes(engine, water, labelling, lengths, None)
            cells = large_lakes(engine, cells, totals, *least.in_numbers(job))
        if depth:
            band = Band(np.dtype(np.float32), np.nan, units="m", description="Lake depth")
            job.deliver("depth", water.depths(cells, metres), band)
        labelling, count = find_components(engine, "lakes", cells)
        _tell_if_none(job, count, least)
        labels = labelling.labels(count)
        forms.deliver(job, labels, Band(labels.dtype, 0, units="label", description="Lake"))
        if table:
            directions = route(engine, surface.filled, lengths, surface.sinks).directions
            surface.report_swallowing(job, directions)
            totals = measure_lakes(engine, water, labelling, lengths, directions)
            batches = _features(job, totals, count, labels)
            return write_features(job, "lakes", "MultiPolygon", COLUMNS, batches)
        surface.report_swallowing(job)
    result = Lakes(job.raster("lakes"), stats=job.stats)
    result.depth = job.raster("depth") if depth else None
    return result


def _nested_lakes(
    dem: Source,
    output: PathLike,
    least: _Least,
    conditioning: Conditioning,
    settings: Settings,
    parameters: dict[str, Any],
) -> Vector:
    """Write every depression that holds more than those within it."""
    from hydrogrid.hydrology.depressions.nesting import listing
    from hydrogrid.hydrology.depressions.nesting.ends import Terrain
    from hydrogrid.jobs.inputs.depressions.tree_room import TreeRoom

    room, suffix = (
        TreeRoom(dem, listing.pit_bytes(working_dtype(dem.band.dtype))),
        Path(output).suffix,
    )
    needs = listing.NEEDS + room.needs + conditioning.unfilled_needs(dem)
    needs += Needs(fixed=TABLE_NEEDS.fixed) if suffix.lower() == ".csv" else POLYGON_NEEDS
    with Job(
        "lakes",
        dem,
        needs=conditioning.needs(dem, needs, settings, routed=False),
        settings=settings,
        outputs={"lakes": output},
        output_cell=0,
        parameters=parameters,
        others=conditioning.inputs,
    ) as job:
        job.lengths.check(dem.name)
        ground = conditioning.unfilled(job)
        terrain = Terrain(ground.heights, ground.original, ground.sinks, job.lengths)
        found = listing.NestedLakes(
            job.engine, terrain, *least.in_numbers(job), partial(room.admit, job)
        )
        _tell_if_none(job, found.count, least)
        conditioning.report_voids(job, ground)
        columns = COLUMNS | {"parent_id": np.int64}
        return write_features(job, "lakes", "MultiPolygon", columns, _nested_features(job, found))


def _tell_if_none(job: Job, count: int, least: _Least) -> None:
    if not count:
        notice(f"{job.source.name} has no lake{' that large and deep' if any(least) else ''}.")


def _least_area(given: float | str | None) -> Threshold | None:
    """Return `min_area` as an area, or None for no limit. A plain number is square metres."""
    if given is None:
        return None
    try:
        number = float(given)
    except (TypeError, ValueError):
        number = None
    if number == 0:
        return None
    with suppress(OptionError):
        area = Threshold.of(given if number is None else f"{number!r}m2")
        if area.is_area:
            return area
    raise OptionError(
        f"--min-area must be square metres such as 900, or an area such as 5ha or 2km2, "
        f"not {given!r}."
    )


def _needs(dem: Source, table: bool, shapes: bool, filtered: bool) -> Needs:
    """Return the needs of the steps after filling, for which the DEM itself is stored too."""
    needs = storing(working_dtype(dem.band.dtype)) + LAKE_NEEDS + LARGE_CLUSTERS
    for wanted, step in ((filtered, CHOOSING_NEEDS), (table, TABLE_NEEDS), (shapes, POLYGON_NEEDS)):
        if wanted:
            needs += step
    return needs


def _features(job: Job, totals: Totals, count: int, labels: Layer) -> Iterator[Batch]:
    """Yield the lakes with `COLUMNS` by ascending id."""
    outlines = partial(polygons, job.engine, labels, job.lengths, None)
    for ids, geometries in _batches(job, count, outlines):
        yield geometries, _columns(job, ids, Measures(*totals.between(ids[0], ids[-1] + 1)))


def _nested_features(job: Job, found: "NestedLakes") -> Iterator[Batch]:
    """Yield the lakes with `COLUMNS` and their parents, by ascending id."""
    from hydrogrid.hydrology.outlines.nested_polygons import nested_polygons

    def outlines(suffix: str) -> Iterator[Polygons]:
        return nested_polygons(job.engine, found.innermost(), found.parents, job.lengths, suffix)

    for ids, geometries in _batches(job, found.count, outlines):
        columns = _columns(job, ids, found.measures(ids))
        yield geometries, columns | {"parent_id": found.parents[ids].astype(np.int64)}


def _columns(job: Job, ids: Array, lakes: Measures) -> dict[str, Array]:
    band, where, metres = job.source.band, job.georeference, job.metres_per_number
    rows, cols = np.divmod(lakes.spill, where.shape[1])
    level = lakes.level * abs(band.scale) + band.offset
    sizes = lakes.area * area_quantum(job.lengths), lakes.volume * metres, lakes.depth * metres
    return dict(zip(COLUMNS, (ids, level, *sizes, *where.xy(rows + 0.5, cols + 0.5)), strict=True))


def _batches(
    job: Job, count: int, outlines: Callable[[str], Iterator[Polygons]]
) -> Iterator[tuple[Array, Ragged | None]]:
    """Yield runs of consecutive ids, each with its polygons, or with None for a table.

    `outlines` gives the polygons for a file with some suffix.
    """
    suffix = job.outputs.by_name["lakes"].path.suffix.lower()
    if suffix == ".csv":
        for first in range(1, count + 1, _ROWS_AT_ONCE):
            yield np.arange(first, min(first + _ROWS_AT_ONCE, count + 1)), None
    elif count:
        for batch in outlines(suffix):
            yield batch.labels.astype(np.int64), batch.geometries
