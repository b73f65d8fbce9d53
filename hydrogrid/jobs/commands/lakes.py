"""`lakes`: the groups of cells that filling raises, labelled and measured."""

from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any, Unpack

import numpy as np

from hydrogrid.arrays import Array
from hydrogrid.engine.budget import LARGE_CLUSTERS, Needs, storing
from hydrogrid.errors import InputError, OptionError
from hydrogrid.graph.components.component_totals import Totals
from hydrogrid.graph.components.labelling import find_components
from hydrogrid.hydrology.depressions.lakes import (
    CHOOSING_NEEDS,
    TABLE_NEEDS,
    Measures,
    Water,
    large_lakes,
    measure_lakes,
)
from hydrogrid.hydrology.depressions.lakes import NEEDS as LAKE_NEEDS
from hydrogrid.hydrology.outlines.polygons import NEEDS as POLYGON_NEEDS
from hydrogrid.hydrology.outlines.polygons import polygons
from hydrogrid.hydrology.routing.areas import area_quantum
from hydrogrid.hydrology.routing.directions import route
from hydrogrid.jobs.declaring.command import Command, Group
from hydrogrid.jobs.declaring.shared_options import CONDITIONING, DEM, VECTOR_FORMATS, WITHOUT_FILE
from hydrogrid.jobs.flow_folder import Flow, is_flow
from hydrogrid.jobs.inputs.conditioning import Conditioning, Conditions, metres_given
from hydrogrid.jobs.inputs.thresholds import Threshold
from hydrogrid.jobs.job import Job, open_main
from hydrogrid.jobs.output_names import geotiff_path
from hydrogrid.jobs.result import Raster
from hydrogrid.jobs.vector_output import Batch, Vector, wants_vector, write_features
from hydrogrid.notices import notice
from hydrogrid.options import Options, PathLike, Settings
from hydrogrid.parameters import Option, Output
from hydrogrid.raster.opening import RasterLike
from hydrogrid.raster.source import Band, Source
from hydrogrid.raster.validity import working_dtype
from hydrogrid.store.layer import Layer

COLUMNS = {"id": np.int64} | dict.fromkeys(
    ("level", "area_m2", "volume_m3", "max_depth", "spill_x", "spill_y"), np.float64
)

_ROWS_AT_ONCE = 2**15
_ROUNDING = 1e-12  # three steps of 0.7 m must reach 2.1 m, though in floats they fall short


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
        *CONDITIONING,
    ],
    outputs=[
        Output("raster", "Lakes (raster)", "A .tif gets labels.", style="labels"),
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
def lakes(
    dem: RasterLike,
    output: PathLike | None = None,
    *,
    depth: PathLike | bool | None = None,
    min_area: float | str | None = None,
    min_depth: float | None = None,
    sinks: Any = None,
    voids: str = "drain",
    burn: Any = None,
    burn_depth: float | None = None,
    breach: int | None = None,
    sea_level: float | None = None,
    point_crs: Any = None,
    xy: Any = None,
    **options: Unpack[Options],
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
    settings, table = Settings.of(options), wants_vector(output)
    shapes = table and Path(output or "").suffix.lower() != ".csv"
    if table and depth is True:
        raise OptionError("Beside a vector output, the depth needs a file. Give depth a .tif name.")
    least_area = _least_area(min_area)
    least_depth = 0.0 if min_depth is None else metres_given("--min-depth", min_depth)
    source = _open_dem(dem, settings)
    conditions = Conditions(sinks, voids, burn, burn_depth, breach, sea_level, point_crs, xy)
    conditioning = Conditioning.of(source, settings, conditions)
    filtered = bool(least_area or least_depth)
    needs = conditioning.needs(source, _needs(source, table, shapes, filtered), settings, table)
    outputs = {"lakes": output, "depth": None if isinstance(depth, bool) else geotiff_path(depth)}
    parameters = {"min_area": least_area, "min_depth": least_depth or None}
    parameters |= conditioning.parameters
    cell = 4 * (not table) + 4 * bool(depth)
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
        if table or least_area:
            lengths.check(source.name)
        metres = job.metres_per_number if table or depth or least_depth else 0.0
        surface = conditioning.fill(job, keep_original=True)
        water = Water(surface.original, surface.filled)
        cells = water.flooded(engine)
        if filtered:
            labelling, _ = find_components(engine, "all lakes", cells)
            totals = measure_lakes(engine, water, labelling, lengths, None)
            area = least_area.least(area_quantum(lengths)) if least_area else 0
            height = least_depth and least_depth / metres * (1 - _ROUNDING)
            cells = large_lakes(engine, cells, totals, area, height)
        if depth:
            band = Band(np.dtype(np.float32), np.nan, units="m", description="Lake depth")
            job.deliver("depth", water.depths(cells, metres), band)
        labelling, count = find_components(engine, "lakes", cells)
        if not count:
            notice(f"{source.name} has no lake{' that large and deep' if filtered else ''}.")
        labels = labelling.labels(count)
        if table:
            directions = route(engine, surface.filled, lengths, surface.sinks).directions
            surface.report_swallowing(job, directions)
            totals = measure_lakes(engine, water, labelling, lengths, directions)
            batches = _features(job, totals, count, metres, labels if shapes else None)
            return write_features(job, "lakes", "MultiPolygon", COLUMNS, batches)
        job.deliver("lakes", labels, Band(labels.dtype, 0, units="label", description="Lake"))
        surface.report_swallowing(job)
    result = Lakes(job.raster("lakes"), stats=job.stats)
    result.depth = job.raster("depth") if depth else None
    return result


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


def _open_dem(dem: RasterLike, settings: Settings) -> Source:
    """Open the DEM, and refuse what `flow` has filled already."""
    parts = [dem] if isinstance(dem, Flow) or not isinstance(dem, list | tuple) else dem
    if any(is_flow(part) for part in parts):
        raise InputError(
            "What flow writes is already filled, and lakes lie between that and the ground. "
            "Give the DEM itself."
        )
    return open_main(dem, settings)


def _needs(dem: Source, table: bool, shapes: bool, filtered: bool) -> Needs:
    """Return the needs of the steps after filling, for which the DEM itself is stored too."""
    needs = storing(working_dtype(dem.band.dtype)) + LAKE_NEEDS + LARGE_CLUSTERS
    for wanted, step in ((filtered, CHOOSING_NEEDS), (table, TABLE_NEEDS), (shapes, POLYGON_NEEDS)):
        if wanted:
            needs += step
    return needs


def _features(
    job: Job, totals: Totals, count: int, metres: float, labels: Layer | None
) -> Iterator[Batch]:
    """Yield the lakes with `COLUMNS` by ascending id, with polygons if `labels` are given."""
    band, where, quantum = job.source.band, job.georeference, area_quantum(job.lengths)
    for ids, geometries in _batches(job, count, labels):
        lake = Measures(*totals.between(ids[0], ids[-1] + 1))
        rows, cols = np.divmod(lake.spill, where.shape[1])
        level = lake.level * abs(band.scale) + band.offset
        sizes = lake.area * quantum, lake.volume * metres, lake.depth * metres
        values = ids, level, *sizes, *where.xy(rows + 0.5, cols + 0.5)
        yield geometries, dict(zip(COLUMNS, values, strict=True))


def _batches(job: Job, count: int, labels: Layer | None) -> Iterator[tuple[Array, Array | None]]:
    """Yield runs of consecutive ids, each with its polygons, or with None without `labels`."""
    if labels is None:
        for first in range(1, count + 1, _ROWS_AT_ONCE):
            yield np.arange(first, min(first + _ROWS_AT_ONCE, count + 1)), None
    elif count:
        suffix = Path(job.outputs.by_name["lakes"].name).suffix.lower()
        for batch in polygons(job.engine, labels, job.lengths, suffix=suffix):
            yield batch.labels.astype(np.int64), batch.geometries
