"""Fast, exact, out-of-core hydrology for elevation rasters.

Jobs are imported when first used, so that importing the package loads neither numba nor GDAL.
Editors and type checkers find them in the generated `__init__.pyi`.
"""

from importlib import import_module
from typing import Any

from hydrogrid.catalogue import PUBLIC as _PUBLIC
from hydrogrid.catalogue import look_up as _look_up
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
__all__ += _PUBLIC


def __getattr__(name: str) -> Any:
    if name == "graph":
        return import_module("hydrogrid.graph")
    if name not in _PUBLIC:
        raise AttributeError(f"module 'hydrogrid' has no attribute {name!r}")
    import_module("pyproj")  # now, since a call would have to find its 16 MB within the budget
    return _look_up(name)


def __dir__() -> list[str]:
    return sorted([*__all__, "graph"])
