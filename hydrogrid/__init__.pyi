# Written by `python -m generate`. Do not edit.

from hydrogrid import graph as graph
from hydrogrid.errors import BudgetError as BudgetError
from hydrogrid.errors import CycleError as CycleError
from hydrogrid.errors import DamagedError as DamagedError
from hydrogrid.errors import DiskFullError as DiskFullError
from hydrogrid.errors import FetchError as FetchError
from hydrogrid.errors import HydrogridError as HydrogridError
from hydrogrid.errors import InputError as InputError
from hydrogrid.errors import OptionError as OptionError
from hydrogrid.errors import OutputError as OutputError
from hydrogrid.errors import SchedulerError as SchedulerError
from hydrogrid.jobs.commands.accumulate import accumulate as accumulate
from hydrogrid.jobs.commands.basins import basins as basins
from hydrogrid.jobs.commands.cost import Cost as Cost
from hydrogrid.jobs.commands.cost import cost_distance as cost_distance
from hydrogrid.jobs.commands.export import export as export
from hydrogrid.jobs.commands.fill import fill as fill
from hydrogrid.jobs.commands.flood import flood as flood
from hydrogrid.jobs.commands.flow import flow as flow
from hydrogrid.jobs.commands.hand import hand as hand
from hydrogrid.jobs.commands.index import upstream_index as upstream_index
from hydrogrid.jobs.commands.info import info as info
from hydrogrid.jobs.commands.lakes import Lakes as Lakes
from hydrogrid.jobs.commands.lakes import lakes as lakes
from hydrogrid.jobs.commands.length import flow_length as flow_length
from hydrogrid.jobs.commands.plot import plot as plot
from hydrogrid.jobs.commands.rain import Rain as Rain
from hydrogrid.jobs.commands.rain import rain as rain
from hydrogrid.jobs.commands.slope import slope as slope
from hydrogrid.jobs.commands.streams import streams as streams
from hydrogrid.jobs.commands.subcatchments import subcatchments as subcatchments
from hydrogrid.jobs.commands.tile import tile as tile
from hydrogrid.jobs.commands.trace import trace as trace
from hydrogrid.jobs.commands.twi import twi as twi
from hydrogrid.jobs.commands.upstream import upstream as upstream
from hydrogrid.jobs.commands.watershed import watershed as watershed
from hydrogrid.jobs.flow_folder import Flow as Flow
from hydrogrid.jobs.result import Raster as Raster
from hydrogrid.jobs.vector_output import Vector as Vector
from hydrogrid.version import __version__ as __version__

__all__ = [
    "BudgetError",
    "Cost",
    "CycleError",
    "DamagedError",
    "DiskFullError",
    "FetchError",
    "Flow",
    "HydrogridError",
    "InputError",
    "Lakes",
    "OptionError",
    "OutputError",
    "Rain",
    "Raster",
    "SchedulerError",
    "Vector",
    "__version__",
    "accumulate",
    "basins",
    "cost_distance",
    "export",
    "fill",
    "flood",
    "flow",
    "flow_length",
    "hand",
    "info",
    "lakes",
    "plot",
    "rain",
    "slope",
    "streams",
    "subcatchments",
    "tile",
    "trace",
    "twi",
    "upstream",
    "upstream_index",
    "watershed",
]
