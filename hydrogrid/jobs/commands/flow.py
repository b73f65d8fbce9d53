"""`flow`: the filled surface, the directions on it and their accumulation, in one run."""

import os
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path
from typing import Any, Unpack

from hydrogrid.engine.budget import LARGE_CLUSTERS
from hydrogrid.errors import InputError, OutputError
from hydrogrid.hydrology.routing.directions import Descents
from hydrogrid.hydrology.routing.flats import Flats
from hydrogrid.jobs.declaring.command import Command, Given, Group, written
from hydrogrid.jobs.declaring.loss_options import LOSSES
from hydrogrid.jobs.declaring.shared_options import CONDITIONING, DEM, METHOD, WEIGHTING
from hydrogrid.jobs.flow_folder import FILLED, UNBURNED, Filled, Flow
from hydrogrid.jobs.inputs.conditioning import Conditioning, Conditions
from hydrogrid.jobs.inputs.methods import Method
from hydrogrid.jobs.inputs.weighting import Weighting
from hydrogrid.jobs.job import Job, open_main
from hydrogrid.jobs.result import Raster
from hydrogrid.options import ENCODING_LABELS, PathLike, RoutingOptions
from hydrogrid.parameters import Option, Output
from hydrogrid.raster.opening import RasterLike
from hydrogrid.raster.wildcards import expanded


def _default_folder(given: Given) -> str:
    """Return a folder in the current one, named after the first DEM."""
    dem = expanded(given["dem"])[0]
    path = Path(dem.partition("?")[0] if "://" in dem else dem).absolute()
    packed = path.suffix.lower() in (".zip", ".gz")  # N42E001.hgt.zip gives N42E001_flow
    return f"{Path(path.stem).stem if packed else path.stem}_flow"


def _report(result: Any, given: Given) -> Iterable[str]:
    """Return the closing lines, which name the files and not their folder."""
    names = [*Flow._fields, UNBURNED] if result.filled.unburned else Flow._fields
    return written([Path(given["output"], f"{name}.tif") for name in names], result.stats)


@Command(
    title="Flow (fill, direction, accumulation)",
    group=Group.ROUTING,
    first=True,
    input=DEM,
    options=[
        METHOD,
        *WEIGHTING,
        *LOSSES,
        Option(
            "exponent",
            "number",
            "Slope exponent of MFD",
            "MFD shares water by slope to this power.",
            metavar="P",
            advanced=True,
        ),
        Option(
            "encoding",
            "choice",
            "Direction codes",
            "The codes in which D8 directions are written.",
            choices=ENCODING_LABELS,
            advanced=True,
        ),
        *CONDITIONING,
    ],
    outputs=[
        Output(
            "raster",
            "Filled elevation",
            "The surface that water was routed over.",
            style="elevation",
            inside="filled.tif",
        ),
        Output(
            "raster",
            "Flow direction",
            "D8 codes, or with D-infinity angles in radians.",
            style="direction",
            inside="direction.tif",
        ),
        Output(
            "raster",
            "Flow accumulation",
            "What drains through each cell, itself included.",
            style="accumulation",
            inside="accumulation.tif",
        ),
        Output(
            "folder",
            "Flow folder",
            "The flow folder, which other commands take in place of the DEM. With `burn` it also "
            "gets unburned.tif, the real ground.",
            otherwise="./<DEM>_flow",
        ),
    ],
    tags="d8,dinf,mfd,contributing area,drainage,loss,retention",
    default_output=_default_folder,
    report=_report,
)
def flow(  # type: ignore[misc]  # it names some of the keywords of RoutingOptions
    dem: RasterLike,
    output: PathLike | None = None,
    *,
    method: str = "d8",
    exponent: float = 1.1,
    weights: RasterLike | None = None,
    weights_band: int | None = None,
    units: str = "cells",
    loss: RasterLike | float | None = None,
    retention: RasterLike | float | None = None,
    encoding: str = "esri",
    sinks: Any = None,
    voids: str = "drain",
    burn: Any = None,
    burn_depth: float | None = None,
    breach: int | None = None,
    point_crs: Any = None,
    **options: Unpack[RoutingOptions],
) -> Flow:
    """Fill a DEM's lakes, route water over it, and accumulate.

    Water crosses a lake down its middle, and leaves at the raster's edge or at nodata. The DEM may
    be larger than memory, and in degrees, metres or feet. Keep the flow folder, with its
    filled.tif, direction.tif and accumulation.tif, to let other commands reuse this work.

    Returns
    -------
    Flow
        The rasters `filled`, `direction` and `accumulation`.

    Examples
    --------
    >>> import hydrogrid, numpy
    >>> hydrogrid.flow(numpy.array([[3, 2, 1]])).accumulation.read().tolist()
    [[1, 2, 3]]
    """
    settings, conditions = Conditions.split(options)
    conditions = conditions._replace(
        sinks=sinks,
        voids=voids,
        burn=burn,
        burn_depth=burn_depth,
        breach=breach,
        point_crs=point_crs,
    )
    routing = Method.of(method, exponent, encoding)
    source = open_main(dem, settings)
    conditioning = Conditioning.of(source, settings, conditions)
    weighting = Weighting.of(source, weights, weights_band, units, settings.resample)
    weighting = weighting.less(source, loss, retention, settings.resample)
    if output is not None and os.path.exists(output) and not os.path.isdir(output):
        raise OutputError(f"{output} is a file, but flow writes a folder. Give another name.")
    names = [*Flow._fields, UNBURNED] if conditioning.burning else Flow._fields
    outputs = {name: None if output is None else Path(output, f"{name}.tif") for name in names}
    cell = conditioning.filled_dtype(source).itemsize * (1 + (UNBURNED in names))
    cell += routing.cell_bytes(weighting)
    summing = routing.needs(losing=weighting.losses is not None) + weighting.needs
    needs = conditioning.needs(source, summing + LARGE_CLUSTERS, settings)
    parameters = routing.parameters | weighting.parameters | conditioning.parameters
    others = [*weighting.inputs, *conditioning.inputs]
    with Job(
        "flow",
        source,
        needs=needs,
        settings=settings,
        outputs=outputs,
        output_cell=cell,
        parameters=parameters,
        others=others,
    ) as job:
        job.lengths.check(source.name)
        amounts = weighting.amounts(job)
        surface = conditioning.fill(job, once=routing.name == "d8" and UNBURNED not in names)
        descents = Descents(job.engine, surface.filled, job.lengths, surface.sinks)
        filled = surface._replace(filled=descents.on_the_way()).without_voids()
        conditioning.deliver(job, "filled", filled, FILLED)
        if UNBURNED in names:
            conditioning.deliver(job, UNBURNED, surface.unburned(), f"{FILLED} without the burn")
        stored = descents.finish()
        if routing.name == "d8":
            job.engine.retire(surface.filled)
        routed = Flats(job.engine, stored)
        routing.deliver(job, surface, routed, weighting, amounts)
    result = Filled(job.raster("filled"), stats=job.stats)
    if UNBURNED in names:
        result.unburned = job.raster(UNBURNED)
    elif output is not None:
        _remove_earlier_unburned(Path(output, f"{UNBURNED}.tif"), job)
    return Flow(result, job.raster("direction"), job.raster("accumulation"))


def _remove_earlier_unburned(path: Path, job: Job) -> None:
    """Remove the unburned.tif of the run that this one replaced. A user's own file stays."""
    with suppress(OSError, InputError):
        is_input = any(path.samefile(other) for item in job.inputs for other in item.paths)
        if not is_input and path.exists():
            source = Raster(path).source
            if source.band.tags.get("HYDROGRID_COMMAND") == "flow":
                path.unlink()
