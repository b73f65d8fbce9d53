"""What NetCDF files and xarray arrays say by the CF conventions: their axes and their valid values.

Both list the centres of their cells along named dimensions, which may come in any order.
"""

import math
import re
from collections.abc import Hashable, Mapping
from typing import Any, NamedTuple, TypeVar

import numpy as np
from rasterio.crs import CRS

from hydrogrid.arrays import Array
from hydrogrid.errors import InputError
from hydrogrid.raster.georeference import UNPLACED, Georeference
from hydrogrid.raster.source import Band, Cells, holds
from hydrogrid.raster.unit_names import metres_in

Name = TypeVar("Name", bound=Hashable)

LONGITUDE = {"lon", "lons", "long", "longitude", "longitudes"}
LONGITUDE |= {f"{unit}{way}" for unit in ("degree", "degrees") for way in ("_east", "_e", "e")}
LATITUDE = {"lat", "lats", "latitude", "latitudes"}
LATITUDE |= {f"{unit}{way}" for unit in ("degree", "degrees") for way in ("_north", "_n", "n")}
_ACROSS = LONGITUDE | {"x", "xc", "nx", "east", "easting", "eastings", "rlon", "west_east"}
_ACROSS |= {"projection_x_coordinate", "grid_longitude"}
_DOWN = LATITUDE | {"y", "yc", "ny", "north", "northing", "northings", "rlat", "south_north"}
_DOWN |= {"projection_y_coordinate", "grid_latitude"}
_NOT_ON_THE_MAP = {"time", "t", "band", "level", "lev", "month", "year", "z"}


def words_of(dimension: Hashable, attributes: Mapping[Any, Any]) -> set[str]:
    """Return what a dimension is called, and what its coordinate says about itself."""
    keys = ("axis", "standard_name", "long_name", "units")
    words = {str(word).lower() for word in (dimension, *(attributes.get(key) for key in keys))}
    return words | set(
        re.findall(r"^([xy])[_ ]?(?:coord|dim|axis|utm|km|m$)", str(dimension).lower())
    )


def is_map_axis(words: set[str]) -> bool:
    """Return whether these words describe an x or a y."""
    return bool(words & (_ACROSS | _DOWN))


def map_dimensions(words: Mapping[Name, set[str]], sizes: Mapping[Name, int]) -> tuple[Name, Name]:
    """Return the dimensions of y and x: by their words, else the last two that may be a map's."""
    x = next((name for name in words if words[name] & _ACROSS), None)
    y = next((name for name in words if name != x and words[name] & _DOWN), None)
    others = [name for name in words if name not in (y, x)]
    if len(words) > 2:
        order = sorted(
            others, key=lambda name: (not words[name] & _NOT_ON_THE_MAP, sizes[name] > 1)
        )
        chosen = order[len(order) - (x is None) - (y is None) :]
        others = [name for name in others if name in chosen]
    x = others.pop() if x is None else x
    return others.pop() if y is None else y, x


class Axis(NamedTuple):
    """Where the first cell along an axis starts, and how far each one reaches."""

    edge: float
    step: float


def even_axis(values: Array, recorded: Axis | None, called: str, longitudes: bool) -> Axis:
    """Return the axis that has these centres. That of a single centre is NaN, unless recorded.

    The recorded edge and step are preferred where the centres bear them out, for they are not
    rounded.
    """
    centres, places = values.astype(np.float64), np.arange(values.size)
    if longitudes and values.size > 2:
        centres = np.unwrap(centres, period=360)
    rounding = 2 * float(np.spacing(np.abs(values).max())) if values.dtype.kind == "f" else 0.0

    def fits(axis: Axis, slack: float) -> bool:
        error = np.abs(axis.edge + (places + 0.5) * axis.step - centres).max()
        return bool(axis.step and error <= slack + rounding)

    if recorded:
        steps = recorded.step, -recorded.step
        for axis in (recorded, *(Axis(float(centres[0]) - step / 2, step) for step in steps)):
            if fits(axis, 1e-6 * abs(axis.step)):
                return axis
    if len(centres) == 1:
        return Axis(math.nan, math.nan)
    step = float(centres[-1] - centres[0]) / (len(centres) - 1)
    decimals = (
        10.0**-n for n in range(3, 7) if (abs(centres.round(n) - centres) <= rounding).all()
    )
    last_decimal = next(decimals, 0.0)
    slack = max(0.02 * abs(step), last_decimal if last_decimal < abs(step) / 5 else 0.0)
    if not fits(axis := Axis(float(centres[0]) - step / 2, step), slack):
        raise InputError(
            f"{called} is not evenly spaced. Sort it, or interpolate the raster to a regular grid."
        )
    return axis


def even_axes(
    centres: tuple[Array, Array],
    recorded: tuple[Axis, Axis] | None,
    called: tuple[str, str],
    longitudes: bool,
) -> tuple[Axis, Axis]:
    """Return the axes of y and x, from pairs in that order. One row or column has square cells."""
    down = even_axis(centres[0], recorded[0] if recorded else None, called[0], False)
    across = even_axis(centres[1], recorded[1] if recorded else None, called[1], longitudes)
    side = next((abs(axis.step) for axis in (across, down) if not math.isnan(axis.step)), 1.0)
    if math.isnan(down.step):
        down = Axis(float(centres[0][0]) + side / 2, -side)
    if math.isnan(across.step):
        across = Axis(float(centres[1][0]) - side / 2, side)
    return down, across


def in_units_of(crs: CRS | None, axis: Axis, unit: Any) -> Axis:
    """Return an axis that is given in `unit` in the unit of the CRS, or in metres without one."""
    horizontal = Georeference((1, 1), UNPLACED, crs).horizontal_crs
    if (horizontal and horizontal.is_geographic) or not isinstance(unit, str):
        return axis
    wanted = horizontal.axis_info[0].unit_conversion_factor if horizontal else 1.0
    factor = (metres_in(unit) or wanted) / wanted
    if math.isclose(factor, 1, rel_tol=1e-4):  # "feet" stands for any of them
        return axis
    return Axis(axis.edge * factor, axis.step * factor)


class ValidValues(NamedTuple):
    """The stored numbers that a variable's attributes rule out, besides its nodata values."""

    missing: tuple[float, ...] = ()
    lowest: float = -math.inf
    highest: float = math.inf

    @classmethod
    def of(cls, attributes: Mapping[Any, Any], band: Band) -> "ValidValues":
        """Read `missing_value`, `valid_range`, `valid_min` and `valid_max`.

        Limits are stored numbers, unless they are floats and the band holds packed integers.
        """
        missing = numbers(attributes.get("missing_value"), band.dtype)
        known = [
            band.dtype.type(value)
            for value in (band.nodata, band.extra_nodata)
            if value is not None and holds(band.dtype, value)
        ]
        missing = [
            v
            for v in missing
            if v == v and holds(band.dtype, v) and band.dtype.type(v) not in known
        ]
        limits = numbers(attributes.get("valid_range"), band.dtype)
        if len(limits) != 2:
            limits = [
                *(numbers(attributes.get("valid_min"), band.dtype)[:1] or [-math.inf]),
                *(numbers(attributes.get("valid_max"), band.dtype)[:1] or [math.inf]),
            ]
        real = any(isinstance(limit, float) and math.isfinite(limit) for limit in limits)
        if real and band.dtype.kind in "iu" and band.scale and (band.scale, band.offset) != (1, 0):
            low, high = sorted((limit - band.offset) / band.scale for limit in limits)
            limits = [low - 0.5, high + 0.5]
        return cls(tuple(missing), *limits) if limits[0] <= limits[1] else cls(tuple(missing))

    def needs_mask(self, band: Band) -> bool:
        """Return whether cells may be ruled out that the band has no value to mark with."""
        marked = band.dtype.kind == "f" or (
            band.nodata is not None and holds(band.dtype, band.nodata)
        )
        return self != ValidValues() and not marked

    def applied(self, values: Array, band: Band) -> Cells:
        """Return the cells, with those that are ruled out set to nodata or masked."""
        if self == ValidValues():
            return Cells(values)
        with np.errstate(over="ignore"):
            invalid = (values < self.lowest) | (values > self.highest)
        invalid |= np.isin(values, np.array(self.missing, values.dtype))
        if self.needs_mask(band):
            return Cells(values, invalid)
        return Cells(np.where(invalid, band.fill_value, values))


def numbers(attribute: Any, dtype: np.dtype[Any]) -> list[Any]:
    """Return an attribute's numbers. For unsigned cells, NetCDF-3 can only write them signed."""
    values = np.ravel(attribute)
    if values.dtype.kind == "i" and dtype.kind == "u":
        span = 2 ** (8 * dtype.itemsize)
        return [value + span if -span // 2 <= value < 0 else value for value in values.tolist()]
    return values.tolist() if values.dtype.kind in "iuf" else []
