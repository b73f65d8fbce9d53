"""What `flow` leaves behind: a folder of rasters, or the same rasters as a `Flow`."""

import json
import os
from pathlib import Path
from typing import Any, NamedTuple

from hydrogrid.catalogue import look_up
from hydrogrid.engine.publishing.outputs import RUN_TAG
from hydrogrid.errors import InputError
from hydrogrid.jobs.result import Raster
from hydrogrid.options import PathLike, Settings
from hydrogrid.raster.opening import open_source
from hydrogrid.raster.source import Source

FILLED = "Filled elevation"
"""The description of the filled surface's band."""
UNBURNED = "unburned"
"""The fourth raster of a run with `--burn`: the filled surface with real ground under the lines."""


class Filled(Raster):
    """The filled surface that water was routed over."""

    unburned: Raster | None = None
    """After burning, the same with each burned cell at no less than its original height."""


class Flow(NamedTuple):
    """What `flow` returns: three rasters, which other jobs take in place of a flow folder.

    Attributes
    ----------
    filled : Raster
        The filled surface. After burning, its `unburned` has real ground under the lines.
    direction : Raster
        D8 codes, or D-infinity angles.
    accumulation : Raster
        What drains through each cell.
    """

    filled: Raster
    direction: Raster
    accumulation: Raster

    @property
    def stats(self) -> dict[str, Any]:
        """The time, memory and I/O of the run."""
        return self.accumulation.stats

    def plot(self, output: PathLike | None = None, **options: Any) -> Any:
        """Draw the relief with its rivers and lakes. The rest is as in `Raster.plot`."""
        return look_up("plot")(self, output, **options)


def is_flow(terrain: Any) -> bool:
    """Return whether it is a result of `flow`, or a folder that holds one."""
    if not isinstance(terrain, str | os.PathLike):
        return isinstance(terrain, Flow)
    return any(os.path.isfile(os.path.join(terrain, f"{name}.tif")) for name in Flow._fields)


def flow_name(flow: Any) -> str:
    """Return what a message calls a flow folder or result."""
    return "the flow result" if isinstance(flow, Flow) else os.fspath(flow)


def find_part(flow: Any, name: str) -> Raster | Path | None:
    """Return the raster of that name in a flow folder or result, if it has one."""
    if isinstance(flow, Flow):
        return getattr(flow.filled if name == UNBURNED else flow, name, None)
    path = Path(flow, f"{name}.tif")
    return path if path.exists() else None


def open_part(flow: Any, name: str, settings: Settings, beside: Source | None = None) -> Source:
    """Open a raster that must be there, and on the grid of `beside`.

    `band` and `nodata` described the DEM, so they do not apply to what was made of it.
    """
    if (raster := find_part(flow, name)) is None:
        raise InputError(
            f"{flow_name(flow)} has no {name}.tif. Run hydrogrid flow again, or give the DEM."
        )
    source = open_source(raster, transform=settings.transform, crs=settings.crs)
    if beside and not beside.georeference.same_grid(source.georeference):
        raise InputError(
            f"{source.name} has {source.georeference}, but {beside.name} has "
            f"{beside.georeference}. Run hydrogrid flow again, or give the DEM."
        )
    return source


def parameters_of(source: Source) -> dict[str, Any]:
    """Return the parameters of the run that wrote a raster. Another program's raster has none."""
    try:
        parameters = json.loads(source.band.tags.get("HYDROGRID_PARAMETERS", "{}"))
    except ValueError:
        return {}
    return parameters if isinstance(parameters, dict) else {}


def from_one_run(part: Source, direction: Source) -> bool:
    """Return whether the `flow` run that made these directions also made the other raster."""
    tags = part.band.tags
    return (
        tags.get("HYDROGRID_COMMAND") == "flow"
        and tags.get(RUN_TAG) == direction.band.tags.get(RUN_TAG)
        and parameters_of(part) == parameters_of(direction)
        and part.georeference.same_grid(direction.georeference)
    )


def unweighted_along(accumulation: Source, direction: Source) -> bool:
    """Return whether one run made both without weights, and the directions are unedited."""
    return (
        from_one_run(accumulation, direction)
        and not parameters_of(accumulation).get("weighted")
        and _modified(accumulation) >= _modified(direction)
    )


def _modified(source: Source) -> float:
    """Return when the raster's own file last changed.

    Files beside it do not count: a GIS adds one of statistics just by showing it.
    """
    return os.path.getmtime(source.name) if source.paths and os.path.exists(source.name) else 0
