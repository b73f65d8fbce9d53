"""Fast, exact, out-of-core hydrology for elevation rasters.

Jobs are imported when first used, so that importing the package loads neither numba nor GDAL.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from hydrogrid.errors import (
    BudgetError,
    CycleError,
    DamagedError,
    DiskFullError,
    FetchError,
    HydrogridError,
    InputError,
    OptionError,
    OutputError,
    SchedulerError,
)
from hydrogrid.version import __version__

if TYPE_CHECKING:
    from hydrogrid.jobs.commands.accumulate import accumulate as accumulate
    from hydrogrid.jobs.commands.basins import basins as basins
    from hydrogrid.jobs.commands.cost import Cost as Cost
    from hydrogrid.jobs.commands.cost import cost_distance as cost_distance
    from hydrogrid.jobs.commands.export import export as export
    from hydrogrid.jobs.commands.export import tile as tile
    from hydrogrid.jobs.commands.flow import Flow as Flow
    from hydrogrid.jobs.commands.flow import fill as fill
    from hydrogrid.jobs.commands.flow import flow as flow
    from hydrogrid.jobs.commands.hand import hand as hand
    from hydrogrid.jobs.commands.index import upstream_index as upstream_index
    from hydrogrid.jobs.commands.info import info as info
    from hydrogrid.jobs.commands.lakes import Lakes as Lakes
    from hydrogrid.jobs.commands.lakes import lakes as lakes
    from hydrogrid.jobs.commands.length import flow_length as flow_length
    from hydrogrid.jobs.commands.plot import plot as plot
    from hydrogrid.jobs.commands.slope import slope as slope
    from hydrogrid.jobs.commands.streams import streams as streams
    from hydrogrid.jobs.commands.twi import twi as twi
    from hydrogrid.jobs.commands.watershed import watershed as watershed
    from hydrogrid.jobs.result import Raster as Raster
    from hydrogrid.jobs.vector_output import Vector as Vector

_JOBS = {
    "Cost": "commands.cost",
    "Flow": "commands.flow",
    "Lakes": "commands.lakes",
    "Raster": "result",
    "Vector": "vector_output",
    "accumulate": "commands.accumulate",
    "basins": "commands.basins",
    "cost_distance": "commands.cost",
    "export": "commands.export",
    "fill": "commands.flow",
    "flow": "commands.flow",
    "flow_length": "commands.length",
    "hand": "commands.hand",
    "info": "commands.info",
    "lakes": "commands.lakes",
    "plot": "commands.plot",
    "slope": "commands.slope",
    "streams": "commands.streams",
    "tile": "commands.export",
    "twi": "commands.twi",
    "upstream_index": "commands.index",
    "watershed": "commands.watershed",
}

__all__ = [
    "BudgetError",
    "CycleError",
    "DamagedError",
    "DiskFullError",
    "FetchError",
    "HydrogridError",
    "InputError",
    "OptionError",
    "OutputError",
    "SchedulerError",
    "__version__",
]
__all__ += _JOBS


def __getattr__(name: str) -> Any:
    if name == "graph":
        return import_module("hydrogrid.graph")
    if name not in _JOBS:
        raise AttributeError(f"module 'hydrogrid' has no attribute {name!r}")
    return getattr(import_module(f"hydrogrid.jobs.{_JOBS[name]}"), name)


def __dir__() -> list[str]:
    return sorted([*__all__, "graph"])
