"""`flow` and `fill`."""

import os
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple, Unpack

from hydrogrid.engine.budget import Needs
from hydrogrid.errors import OutputError
from hydrogrid.hydrology.directions import Descents
from hydrogrid.hydrology.flats import Flats
from hydrogrid.jobs.accumulation import Weighting
from hydrogrid.jobs.conditioning import Conditioning
from hydrogrid.jobs.job import Job, geotiff_path, open_main
from hydrogrid.jobs.methods import Method
from hydrogrid.jobs.result import Raster
from hydrogrid.options import Options, PathLike, Settings
from hydrogrid.raster.opening import RasterLike
from hydrogrid.raster.source import Source
from hydrogrid.raster.validity import working_dtype


class Flow(NamedTuple):
    """What `flow` computes."""

    filled: Raster
    direction: Raster
    accumulation: Raster

    @property
    def stats(self) -> dict[str, Any]:
        return self.accumulation.stats

    def plot(self, output: PathLike | None = None, **options: Any) -> Any:
        """Draw the relief with its rivers and lakes. See `hydrogrid.plot`."""
        from hydrogrid.jobs.plotting import plot

        return plot(self, output, **options)


def flow(
    dem: RasterLike,
    output: PathLike | None = None,
    *,
    method: str = "d8",
    exponent: float = 1.1,
    weights: RasterLike | None = None,
    units: str = "cells",
    encoding: str = "esri",
    sinks: Any = None,
    voids: str = "drain",
    burn: Any = None,
    burn_depth: float | None = None,
    breach: int | None = None,
    point_crs: Any = None,
    **options: Unpack[Options],
) -> Flow:
    """Fill a DEM's lakes, route water over it, and accumulate.

    With `output`, writes filled.tif, direction.tif and accumulation.tif in that folder. `method`
    is "d8", "dinf" or "mfd", which shares water by slope to the power `exponent`. `weights` is a
    raster to sum in place of cells; `units` of "m2" or "km2" multiply each cell by its area;
    `encoding` names the D8 direction codes. The other keywords are as in `fill`.

    >>> import numpy
    >>> numpy.asarray(flow(numpy.array([[3, 2, 1]])).accumulation).tolist()
    [[1, 2, 3]]
    """
    settings = Settings.of(options)
    routing = Method.of(method, exponent, encoding)
    source = open_main(dem, settings)
    conditioning = Conditioning.of(
        source, settings, sinks, voids, burn, burn_depth, breach, point_crs
    )
    weighting = Weighting.of(source, weights, units, settings.resample)
    if output is not None and os.path.exists(output) and not os.path.isdir(output):
        raise OutputError(f"{output} is a file, but flow writes a folder. Give another name.")
    outputs = {
        name: None if output is None else Path(output, f"{name}.tif") for name in Flow._fields
    }
    cell = conditioning.filled_dtype(source).itemsize + routing.cell_bytes(weighting)
    needs = conditioning.needs(source, routing.needs(flow_needs(source)), settings)
    parameters = routing.parameters | weighting.parameters | conditioning.parameters
    others = [weighting.weights, *conditioning.inputs]
    with Job("flow", source, needs, settings, outputs, cell, parameters, others) as job:
        job.lengths.check(source.name)
        surface = conditioning.fill(job)
        descents = Descents(job.engine, surface.filled, job.lengths, surface.sinks)
        conditioning.deliver(job, surface._replace(filled=descents.on_the_way()))
        stored = descents.finish()
        if routing.name == "d8":
            job.engine.retire(surface.filled)
        routing.deliver(job, surface.filled, Flats(job.engine, stored), weighting)
    return Flow(*map(job.raster, Flow._fields))


def fill(
    dem: RasterLike,
    output: PathLike | None = None,
    *,
    sinks: Any = None,
    voids: str = "drain",
    burn: Any = None,
    burn_depth: float | None = None,
    breach: int | None = None,
    point_crs: Any = None,
    **options: Unpack[Options],
) -> Raster:
    """Raise every cell to the level at which water can leave it. Lakes become exactly flat.

    `sinks` are points, features or a raster where water leaves. With `voids="bridge"` water crosses
    enclosed voids. `burn` is lines to lower the DEM under by `burn_depth` metres. `breach` cuts
    each pit a channel of at most that many steps. Coordinates are in `point_crs`, if it is given.

    >>> import numpy
    >>> fill(numpy.array([[5, 5, 5], [5, 1, 4], [5, 5, 5]])).read()[1].tolist()
    [5, 4, 4]
    """
    settings = Settings.of(options)
    source = open_main(dem, settings)
    conditioning = Conditioning.of(
        source, settings, sinks, voids, burn, burn_depth, breach, point_crs
    )
    outputs = {"filled": geotiff_path(output)}
    needs = conditioning.needs(source, fill_needs(source), settings)
    cell, parameters = conditioning.filled_dtype(source).itemsize, conditioning.parameters
    with Job(
        "fill", source, needs, settings, outputs, cell, parameters, conditioning.inputs
    ) as job:
        conditioning.deliver(job, conditioning.fill(job))
    return job.raster("filled")


def fill_needs(dem: Source) -> Needs:
    height = working_dtype(dem.band.dtype).itemsize
    return Needs(task=40 + 6 * height, layers=height, boundary=200, roomy=1024)


def flow_needs(dem: Source) -> Needs:
    needs = fill_needs(dem)
    return replace(needs, layers=needs.layers + 3.25, boundary=400, cluster=400)
