"""`flow` and `fill`."""

import os
from contextlib import suppress
from pathlib import Path
from typing import Any, Unpack

from hydrogrid.errors import InputError, OutputError
from hydrogrid.hydrology.routing.directions import Descents
from hydrogrid.hydrology.routing.flats import Flats
from hydrogrid.jobs.flow_folder import UNBURNED, Filled, Flow
from hydrogrid.jobs.inputs.conditioning import Conditioning, Conditions
from hydrogrid.jobs.inputs.methods import Method
from hydrogrid.jobs.inputs.needs import fill_needs, flow_needs
from hydrogrid.jobs.inputs.weighting import Weighting
from hydrogrid.jobs.job import Job, open_main
from hydrogrid.jobs.output_names import geotiff_path
from hydrogrid.jobs.result import Raster
from hydrogrid.options import Options, PathLike, Settings
from hydrogrid.raster.opening import RasterLike

_FILLED = "Filled elevation"


def flow(
    dem: RasterLike,
    output: PathLike | None = None,
    *,
    method: str = "d8",
    exponent: float = 1.1,
    weights: RasterLike | None = None,
    weights_band: int | None = None,
    units: str = "cells",
    encoding: str = "esri",
    sinks: Any = None,
    voids: str = "drain",
    burn: Any = None,
    burn_depth: float | None = None,
    breach: int | None = None,
    sea_level: float | None = None,
    point_crs: Any = None,
    xy: Any = None,
    **options: Unpack[Options],
) -> Flow:
    """Fill a DEM's lakes, route water over it, and accumulate.

    With `output`, writes filled.tif, direction.tif and accumulation.tif in that folder, and with
    `burn` also unburned.tif. `method` is "d8", "dinf" or "mfd", which shares water by slope to the
    power `exponent`. `weights` is a raster to sum in place of cells, and `weights_band` one of its
    bands; `units` of "m2" or "km2" multiply each cell by its area; `encoding` names the D8
    direction codes. The other keywords are as in `fill`.

    >>> import numpy
    >>> numpy.asarray(flow(numpy.array([[3, 2, 1]])).accumulation).tolist()
    [[1, 2, 3]]
    """
    settings = Settings.of(options)
    routing = Method.of(method, exponent, encoding)
    source = open_main(dem, settings)
    conditions = Conditions(sinks, voids, burn, burn_depth, breach, sea_level, point_crs, xy)
    conditioning = Conditioning.of(source, settings, conditions)
    weighting = Weighting.of(source, weights, weights_band, units, settings.resample)
    if output is not None and os.path.exists(output) and not os.path.isdir(output):
        raise OutputError(f"{output} is a file, but flow writes a folder. Give another name.")
    names = [*Flow._fields, UNBURNED] if conditioning.burning else Flow._fields
    outputs = {name: None if output is None else Path(output, f"{name}.tif") for name in names}
    cell = conditioning.filled_dtype(source).itemsize * (1 + (UNBURNED in names))
    cell += routing.cell_bytes(weighting)
    needs = conditioning.needs(source, routing.needs(flow_needs(source)), settings)
    parameters = routing.parameters | weighting.parameters | conditioning.parameters
    others = [weighting.weights, *conditioning.inputs]
    with Job("flow", source, needs, settings, outputs, cell, parameters, others) as job:
        job.lengths.check(source.name)
        surface = conditioning.fill(job)
        descents = Descents(job.engine, surface.filled, job.lengths, surface.sinks)
        filled = surface._replace(filled=descents.on_the_way()).without_voids()
        conditioning.deliver(job, "filled", filled, _FILLED)
        if UNBURNED in names:
            conditioning.deliver(job, UNBURNED, surface.unburned(), f"{_FILLED} without the burn")
        stored = descents.finish()
        if routing.name == "d8":
            job.engine.retire(surface.filled)
        routed = Flats(job.engine, stored)
        totals = routing.deliver(job, surface.filled, routed, weighting)
        areas = weighting.as_areas(job, totals) if routing.name == "d8" else None
        surface.report_swallowing(job, routed.directions, areas)
    result = Filled(job.raster("filled"), stats=job.stats)
    if UNBURNED in names:
        result.unburned = job.raster(UNBURNED)
    elif output is not None:
        _remove_earlier_unburned(Path(output, f"{UNBURNED}.tif"), job)
    return Flow(result, job.raster("direction"), job.raster("accumulation"))


def _remove_earlier_unburned(path: Path, job: Job) -> None:
    """It belongs to the run that this one has replaced. A user's own file of that name stays."""
    with suppress(OSError, InputError):
        is_input = any(path.samefile(other) for item in job.inputs for other in item.paths)
        if not is_input and path.exists():
            source = Raster(path).source
            if source.band.tags.get("HYDROGRID_COMMAND") == "flow":
                path.unlink()


def fill(
    dem: RasterLike,
    output: PathLike | None = None,
    *,
    sinks: Any = None,
    voids: str = "drain",
    burn: Any = None,
    burn_depth: float | None = None,
    breach: int | None = None,
    sea_level: float | None = None,
    point_crs: Any = None,
    xy: Any = None,
    **options: Unpack[Options],
) -> Raster:
    """Raise every cell to the level at which water can leave it. Lakes become exactly flat.

    `sea_level` first makes the sea invalid: the ground at or below that many metres which reaches
    an outlet. `sinks` are points, features or a raster where water leaves. With `voids="bridge"`
    water crosses enclosed voids. `burn` is lines, or a raster of cells, to lower by `burn_depth`
    metres. `breach` cuts each pit a channel of at most that many steps. Coordinates are in
    `point_crs`, if it is given, and in a table's columns `xy`, as "COL,COL".

    >>> import numpy
    >>> fill(numpy.array([[5, 5, 5], [5, 1, 4], [5, 5, 5]])).read()[1].tolist()
    [5, 4, 4]
    """
    settings = Settings.of(options)
    source = open_main(dem, settings)
    conditions = Conditions(sinks, voids, burn, burn_depth, breach, sea_level, point_crs, xy)
    conditioning = Conditioning.of(source, settings, conditions)
    outputs = {"filled": geotiff_path(output)}
    needs = conditioning.needs(source, fill_needs(source), settings)
    cell, parameters = conditioning.filled_dtype(source).itemsize, conditioning.parameters
    with Job(
        "fill", source, needs, settings, outputs, cell, parameters, conditioning.inputs
    ) as job:
        surface = conditioning.fill(job)
        conditioning.deliver(job, "filled", surface.without_voids(), _FILLED)
        surface.report_swallowing(job)
    return job.raster("filled")
