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
    from hydrogrid.jobs.accumulation import accumulate as accumulate
    from hydrogrid.jobs.basins import basins as basins
    from hydrogrid.jobs.copying import export as export
    from hydrogrid.jobs.copying import tile as tile
    from hydrogrid.jobs.cost import Cost as Cost
    from hydrogrid.jobs.cost import cost_distance as cost_distance
    from hydrogrid.jobs.description import info as info
    from hydrogrid.jobs.flow_length import flow_length as flow_length
    from hydrogrid.jobs.hand import hand as hand
    from hydrogrid.jobs.lakes import Lakes as Lakes
    from hydrogrid.jobs.lakes import lakes as lakes
    from hydrogrid.jobs.plotting import plot as plot
    from hydrogrid.jobs.result import Raster as Raster
    from hydrogrid.jobs.routing import Flow as Flow
    from hydrogrid.jobs.routing import fill as fill
    from hydrogrid.jobs.routing import flow as flow
    from hydrogrid.jobs.slope import slope as slope
    from hydrogrid.jobs.streams import streams as streams
    from hydrogrid.jobs.upstream_index import upstream_index as upstream_index
    from hydrogrid.jobs.vector_output import Vector as Vector
    from hydrogrid.jobs.watershed import watershed as watershed
    from hydrogrid.jobs.wetness import twi as twi

_JOBS = {
    "Cost": "cost",
    "Flow": "routing",
    "Lakes": "lakes",
    "Raster": "result",
    "Vector": "vector_output",
    "accumulate": "accumulation",
    "basins": "basins",
    "cost_distance": "cost",
    "export": "copying",
    "fill": "routing",
    "flow": "routing",
    "flow_length": "flow_length",
    "hand": "hand",
    "info": "description",
    "lakes": "lakes",
    "plot": "plotting",
    "slope": "slope",
    "streams": "streams",
    "tile": "copying",
    "twi": "wetness",
    "upstream_index": "upstream_index",
    "watershed": "watershed",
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
