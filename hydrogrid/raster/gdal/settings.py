"""GDAL as it is when no other program has configured it.

PostGIS, conda and QGIS leave variables that point at their own PROJ and GDAL data, and people set
options for one task and forget them. Either can change what a file seems to hold. They are
overruled here inside GDAL, so that programs which the user starts still see them.
"""

import os
import sys
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, nullcontext
from functools import cache

import rasterio
import rasterio._env
from rasterio.crs import CRS
from rasterio.env import GDALDataFinder, PROJDataFinder, get_gdal_config, set_proj_data_search_path
from rasterio.errors import CRSError

from hydrogrid.errors import InputError

_DEFAULTS = {
    "DTED_APPLY_PIXEL_IS_POINT": "NO",
    "GDAL_DISABLE_READDIR_ON_OPEN": "YES",  # asks for each file beside it, but lists no folder
    "GDAL_GEOREF_SOURCES": "PAM,INTERNAL,TABFILE,WORLDFILE,XML",
    "GDAL_NETCDF_ASSUME_LONGLAT": "NO",
    "GDAL_NETCDF_CENTERLONG_180": "YES",
    "GDAL_NETCDF_IGNORE_XY_AXIS_NAME_CHECKS": "NO",
    "GDAL_PAM_ENABLED": "YES",
    "GDAL_READDIR_LIMIT_ON_OPEN": "1000",
    "GRIB_NORMALIZE_UNITS": "YES",
    "GTIFF_FORCE_RGBA": "NO",
    "GTIFF_HONOUR_NEGATIVE_SCALEY": "NO",
    "GTIFF_IGNORE_READ_ERRORS": "NO",
    "GTIFF_LINEAR_UNITS": "DEFAULT",
    "GTIFF_POINT_GEO_IGNORE": "NO",
    "GTIFF_REPORT_COMPD_CS": "YES",
    "GTIFF_SRS_SOURCE": "",
    "GTIFF_VIRTUAL_MEM_IO": "NO",
    "GTIFF_DIRECT_IO": "NO",
    "OSR_USE_NON_DEPRECATED": "YES",
}
"""The options that change a cell's value, place or validity, with the values that change none."""

STRICT_READS = {"GDAL_ONE_BIG_READ": "NO", "GDAL_PNG_WHOLE_IMAGE_OPTIM": "NO"}
"""These turn off the short cuts on which GDAL reads what a file lacks as zeros."""

_PROJ_VARIABLES = ("PROJ_DATA", "PROJ_LIB")


@contextmanager
def default_settings(options: Mapping[str, str] | None = None) -> Iterator[None]:
    """Give this thread's GDAL its defaults for a while, but for `options`."""
    use_own_proj_data()
    needed = {name: value for name, value in _DEFAULTS.items() if setting(name) is not None}
    if "GDAL_DATA" in os.environ and (bundled := GDALDataFinder().search_wheel()):
        needed["GDAL_DATA"] = bundled
    needed |= options or {}
    with rasterio.Env(**needed) if needed else nullcontext():
        if "GDAL_DATA" in needed:  # which a new Env has just set from the variable
            rasterio.env.setenv(GDAL_DATA=needed["GDAL_DATA"])
        yield


def setting(name: str) -> str | None:
    """Return the value that the environment or the calling program gives to a GDAL option."""
    value = get_gdal_config(name, normalize=False)
    return None if value is None else str(value)


def use_own_proj_data() -> bool:
    """Point rasterio at a PROJ database that it can read, and return whether there is one.

    pyproj and pyogrio prefer the data that they were installed with. rasterio prefers the folder
    that a variable names.
    """
    named = tuple(os.environ[name] for name in _PROJ_VARIABLES if name in os.environ)
    return not named or _choose_proj_data(named)


def check_proj_data() -> None:
    """Refuse to go on without a PROJ database, for GDAL would then take any unit for a metre."""
    if not use_own_proj_data():
        name = next(name for name in _PROJ_VARIABLES if name in os.environ)
        raise InputError(
            f"No CRS can be looked up, because {name} names {os.environ[name]!r}, which holds no "
            f"proj.db that this GDAL can read. Unset {name}, or point it at the right folder."
        )


@cache
def _choose_proj_data(named: tuple[str, ...]) -> bool:
    """A wheel has its own data. Builds by conda or a Linux distribution may need the variable."""
    if bundled := PROJDataFinder().search_wheel():
        _keep_to(bundled)
        return True
    prefixes = (sys.prefix, os.path.join(sys.prefix, "Library"), "/usr/local", "/usr")
    installed = [os.path.join(prefix, "share", "proj") for prefix in prefixes]
    with rasterio.Env():  # which keeps GDAL from printing
        if _finds_a_crs():
            return True
        for folder in (*(part for value in named for part in value.split(os.pathsep)), *installed):
            if os.path.isfile(os.path.join(folder, "proj.db")):
                _keep_to(folder)
                if _finds_a_crs():
                    return True
    return False


def _keep_to(folder: str) -> None:
    """Make rasterio use the PROJ data in this folder from now on.

    Every `rasterio.Env`, and so every `rasterio.open`, applies the variables anew, through a
    function that is therefore replaced. If that has no effect, the variable itself must change.
    """
    set_proj_data_search_path(folder)
    rasterio._env.set_proj_data_search_path = lambda named: None
    with rasterio.Env():
        pass
    if rasterio._env.get_proj_data_search_paths() != [folder]:
        os.environ["PROJ_DATA"] = folder
        set_proj_data_search_path(folder)


def _finds_a_crs() -> bool:
    try:
        return bool(CRS.from_epsg(2246))
    except CRSError:
        return False
