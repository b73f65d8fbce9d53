"""The unit of a DEM's heights, and the direction in which they count."""

import math

from hydrogrid.errors import InputError
from hydrogrid.notices import notice
from hydrogrid.options import Z_UNITS
from hydrogrid.raster.gdal.declarations import downward_tag
from hydrogrid.raster.georeference import Georeference
from hydrogrid.raster.source import Source
from hydrogrid.raster.unit_names import metres_in, names_a_unit


def metres_per_height(source: Source, z_unit: str | None) -> float:
    """Return the metres in one unit of height, with a notice if that is in doubt.

    The unit is `z_unit`, else the band's, else that of the vertical CRS, else a horizontal unit of
    feet, else the metre.
    """
    if z_unit is not None:
        return Z_UNITS[z_unit]
    text, where = source.band.units, source.georeference
    of_band, of_crs = metres_in(text), vertical_unit(where)
    metres = of_band or of_crs or assumed_unit(where)
    if of_band is None and names_a_unit(text):
        notice(
            f"{source.name} gives its heights in {text!r}, which is not understood, so they are "
            f"taken to be in {unit_name(metres)}. If that is wrong, give --z-unit."
        )
    elif of_band and of_crs and not same_unit(of_band, of_crs):
        notice(
            f"Heights in {source.name} are taken to be in {unit_name(of_band)}, as its band says, "
            f"although its CRS says {unit_name(of_crs)}. If that is wrong, give --z-unit."
        )
    elif not (of_band or of_crs) and metres != 1:
        notice(f"Heights in {source.name} are taken to be feet, like its CRS. See --z-unit.")
    return metres


def vertical_unit(where: Georeference) -> float | None:
    """Return the metres in the unit of the CRS's vertical axis, if it has one."""
    import pyproj

    for axis in pyproj.CRS(where.crs).axis_info if where.crs else ():
        if axis.direction in ("up", "down"):
            if not 0 < axis.unit_conversion_factor < math.inf:
                raise InputError(
                    "The vertical unit of the raster's CRS has no size. Give --z-unit."
                )
            return float(axis.unit_conversion_factor)
    return None


def assumed_unit(where: Georeference) -> float:
    """Return the metres in heights that have no unit: a foot if the CRS is in feet, else 1."""
    if (crs := where.horizontal_crs) and crs.is_projected:
        factor = float(crs.axis_info[0].unit_conversion_factor)
        if math.isclose(factor, Z_UNITS["ft"], rel_tol=1e-4):
            return factor
    return 1.0


def same_unit(first: float, second: float) -> bool:
    """Return whether two units, in metres, are as close as the various feet are."""
    return math.isclose(first, second, rel_tol=1e-4)


def unit_name(metres: float) -> str:
    """Return the name that --z-unit has for a unit, or else its length."""
    names = (name for name, size in Z_UNITS.items() if math.isclose(size, metres, rel_tol=1e-9))
    return next(names, f"{metres:.12g} m")


def holds_depths(source: Source) -> bool:
    """Return whether the band or its CRS declares that values grow downward."""
    bag = getattr(source, "driver", "") == "BAG"  # always heights, though GDAL's CRS says depths
    crs = None if bag else source.georeference.crs
    return bool(downward_tag(source.band.tags)) or bool(crs and ",down]" in crs.wkt.lower())
