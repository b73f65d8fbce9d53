"""`rain`: where water stands after a storm, once depressions have filled, spilled and merged."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, Unpack

import numpy as np

from hydrogrid.engine.budget import Needs
from hydrogrid.errors import OptionError
from hydrogrid.hydrology.depressions.nesting import storms as storm_steps
from hydrogrid.hydrology.depressions.nesting.ends import Terrain
from hydrogrid.hydrology.depressions.nesting.storms import Flooding, depths, rain_on
from hydrogrid.hydrology.depressions.nesting.tree import pit_bytes
from hydrogrid.jobs.declaring.command import Command, Group
from hydrogrid.jobs.declaring.shared_options import CONDITIONING, DEM, VECTOR_FORMATS
from hydrogrid.jobs.inputs.conditioning import Conditioning, Conditions
from hydrogrid.jobs.inputs.depressions.rainfall import Storm, storms_given
from hydrogrid.jobs.inputs.depressions.tree_room import TreeRoom
from hydrogrid.jobs.inputs.heights import open_unfilled
from hydrogrid.jobs.inputs.option_values import as_list
from hydrogrid.jobs.inputs.second_rasters import report_cover
from hydrogrid.jobs.inputs.water.wet_output import DEPTH_BAND, wet_batches, wet_needs
from hydrogrid.jobs.job import Job
from hydrogrid.jobs.output_names import geotiff_path
from hydrogrid.jobs.result import Raster
from hydrogrid.jobs.vector_output import Batch, Vector, wants_vector, write_features
from hydrogrid.notices import notice
from hydrogrid.options import PathLike, RoutingOptions
from hydrogrid.parameters import Option, Output
from hydrogrid.raster.opening import RasterLike
from hydrogrid.raster.validity import working_dtype
from hydrogrid.store.layer import Layer

COLUMNS = (
    {"id": np.int64}
    | dict.fromkeys(("mm", "level", "area_m2", "volume_m3", "max_depth"), np.float64)
    | {"band": np.int64}
)


class Rain(Raster):
    """What `rain` returns: a `Raster` of depths, with a band for each storm.

    Attributes
    ----------
    ponds : Vector or None
        The file of wet areas, if it was asked for.
    stats : dict
        Also has `fallen_m3`, `stored_m3` and `left_m3`, each a list by band.
    """

    ponds: Vector | None = None


def _balance(result: Rain) -> Iterator[str]:
    """Yield a line for each storm on where its water went."""
    columns = (result.stats[name] for name in ("storms", "fallen_m3", "stored_m3", "left_m3"))
    for storm, *volumes in zip(*columns, strict=True):
        fallen, stored, left = (f"{m3:,.0f}" if m3 >= 100 else f"{m3:.3g}" for m3 in volumes)
        share = f" ({volumes[1] / volumes[0]:.1%})" if volumes[0] else ""
        yield f"After {storm}: {fallen} m3 fell, {stored} m3 stand in ponds{share}, {left} m3 left."


@Command(
    title="Ponds after rain",
    group=Group.TERRAIN,
    input=DEM,
    options=[
        Option(
            "mm",
            "numbers or rasters",
            "Rain (mm)",
            "The millimetres of a storm, as a number or a raster. Each storm gets a band.",
            metavar="MM",
        ),
        *CONDITIONING,
    ],
    outputs=[
        Output("raster", "Water depth", "The depth of the water, in metres.", style="water"),
        Output(
            "vector",
            "Ponds",
            f"A {VECTOR_FORMATS} gets a polygon for each wet area and storm, and a .csv a row.",
            style="wet areas",
            keyword="ponds",
            geometry="Polygon",
        ),
    ],
    summary=_balance,
    tags="storm,cloudburst,pluvial flood,bluespots,fill spill merge,depressions",
)
def rain(
    dem: RasterLike,
    output: PathLike | None = None,
    *,
    mm: Any,
    ponds: PathLike | None = None,
    **options: Unpack[RoutingOptions],
) -> Rain:
    """Find where water stands after a storm.

    Rain runs into depressions. One that is full spills into the next, or merges with it. None of it
    soaks in or enters a sewer, and the depth of running water is left out.

    Returns
    -------
    Rain
        Depths in metres as float32, with 0 where it is dry and NaN for nodata.

    Examples
    --------
    >>> import hydrogrid, numpy
    >>> dem = numpy.array([[9, 9, 9], [9, 1, 9], [9, 9, 9]])
    >>> after = hydrogrid.rain(dem, mm=[250, 5000])
    >>> after.read()[:, 1, 1].tolist(), after.stats["left_m3"]
    ([2.25, 8.0], [0.0, 37.0])
    """
    settings, conditions = Conditions.split(options)
    if ponds is not None and not wants_vector(ponds):
        raise OptionError(
            f"--ponds writes polygons, so end {ponds} in {VECTOR_FORMATS}, or for a table in .csv."
        )
    _refuse_numbers_as_tiles(dem)
    source = open_unfilled(dem, settings, "rain stands in what that removes")
    storms = storms_given(source, mm, settings.resample)
    conditioning = Conditioning.of(source, settings, conditions)
    room = TreeRoom(source, pit_bytes(working_dtype(source.band.dtype)))
    needs = storm_steps.needs(len(storms)) + room.needs + conditioning.unfilled_needs(source)
    needs += _pond_needs(ponds, len(storms))
    with Job(
        "rain",
        source,
        needs=conditioning.needs(source, needs, settings, routed=False),
        settings=settings,
        outputs={"depth": geotiff_path(output), "ponds": ponds},
        output_cell=4 * len(storms),
        parameters={"mm": [storm.millimetres for storm in storms], **conditioning.parameters},
        others=[*(storm.raster for storm in storms), *conditioning.inputs],
    ) as job:
        job.lengths.check(source.name)
        lengths, metres = job.lengths, job.metres_per_number
        rainfalls, rasters = zip(*(storm.read(job) for storm in storms), strict=True)
        ground = conditioning.unfilled(job)
        for raster in filter(None, rasters):
            report_cover(job, raster, ground.original, "No rain falls on the others.")
        if conditioning.keeping:
            notice("A pit that is kept is a sink, so its water leaves, and it holds no pond.")
        terrain = Terrain(ground.heights, ground.original, ground.sinks, lengths)
        floodings = rain_on(job.engine, terrain, rainfalls, metres, partial(room.admit, job))
        _deliver(job, storms, floodings, terrain.bed)
        features = _ponds(job, storms, floodings, terrain.bed)
        found = write_features(job, "ponds", "MultiPolygon", COLUMNS, features) if ponds else None
        conditioning.report_voids(job, ground)
    result = Rain(job.raster("depth"), stats=job.stats)
    result.ponds = found
    return result


def _refuse_numbers_as_tiles(dem: RasterLike) -> None:
    """Explain `--mm 30 100`, in which the command line takes 100 for another tile of the DEM."""
    for tile in as_list(dem):
        if isinstance(tile, str) and tile.replace(".", "", 1).isdigit() and not Path(tile).exists():
            raise OptionError(f"{tile} is no file. If it is another storm, write --mm {tile}.")


def _pond_needs(ponds: PathLike | None, storms: int) -> Needs:
    """Return the needs of writing the ponds. Only what is stored adds up over the storms."""
    if ponds is None:
        return Needs()
    once = wet_needs(ponds).beside(24)  # a cell's end, level and depth
    return replace(once, layers=once.layers * storms, unreserved=once.unreserved * storms)


def _deliver(job: Job, storms: Sequence[Storm], floodings: Sequence[Flooding], bed: Layer) -> None:
    """Deliver the depths, and put the water balance in the stats."""
    bands = [
        (
            depths(bed, flooding.levels, job.metres_per_number, np.float32),
            replace(DEPTH_BAND, description=f"{DEPTH_BAND.description} after {storm.description}"),
        )
        for storm, flooding in zip(storms, floodings, strict=True)
    ]
    job.deliver_bands("depth", bands)
    job.add_stats(
        storms=[storm.description for storm in storms],
        fallen_m3=[flooding.fallen for flooding in floodings],
        stored_m3=[flooding.stored for flooding in floodings],
        left_m3=[flooding.left for flooding in floodings],
    )


def _ponds(
    job: Job, storms: Sequence[Storm], floodings: Sequence[Flooding], bed: Layer
) -> Iterator[Batch]:
    """Yield the wet areas of one storm after another, with `COLUMNS`.

    For a raster of rain, `mm` is its mean.
    """
    dem, last_id = job.source.band, 0
    for band, (storm, flooding) in enumerate(zip(storms, floodings, strict=True), 1):
        water = depths(bed, flooding.levels, job.metres_per_number, np.float64)
        mm = flooding.millimetres if storm.millimetres is None else storm.millimetres
        for geometries, columns in wet_batches(job, "ponds", water, flooding.levels, last_id):
            count, last_id = len(columns["id"]), int(columns["id"][-1])
            columns["level"] = columns["level"] * abs(dem.scale) + dem.offset
            yield geometries, columns | {"mm": np.full(count, mm), "band": np.full(count, band)}
