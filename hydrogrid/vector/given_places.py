"""From whatever a user passes for points or features to their coordinates and CRS."""

import math
import os
import re
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from numbers import Real
from typing import TYPE_CHECKING, Any

import numpy as np

from hydrogrid.arrays import Array
from hydrogrid.errors import InputError, OptionError
from hydrogrid.notices import notice
from hydrogrid.raster import placement
from hydrogrid.raster.georeference import Georeference
from hydrogrid.vector.access import vector_library
from hydrogrid.vector.attributes import Attributes
from hydrogrid.vector.features import Features, features_of, read_contents
from hydrogrid.vector.files.feature_objects import GEOJSON, is_feature_object
from hydrogrid.vector.files.vector_files import Contents
from hydrogrid.vector.tables import spreadsheet, table_crs
from hydrogrid.vector.tables.coordinate_names import Pair
from hydrogrid.vector.tables.headers import parse_xy

if TYPE_CHECKING:
    import pyproj

_NUMBER = r"\s*+([+-]?(?:\d++(?:\.\d*+)?|\.\d++)(?:[eE][+-]?\d++)?)\s*+"
_POINT = re.compile(f"{_NUMBER},{_NUMBER}")


@dataclass(frozen=True)
class Coordinates:
    """Points that are not yet placed on a raster."""

    xy: Array
    crs: "pyproj.CRS | None"
    """None if it is the raster's."""
    attributes: Attributes = field(default_factory=dict)
    file: str | None = None
    lines: list[int] | None = None
    counted_in: str = "feature"
    """What `lines` are numbers of: line, row or feature."""
    written: Array | None = None
    """The user's own numbers, where `xy` is converted from them."""
    decimal_mark: str = ""
    """The one that the coordinates of a table of text show, if any."""


def parse_point(text: str) -> tuple[float, float]:
    """Return x and y from text.

    >>> parse_point("-84.2, 36.3")
    (-84.2, 36.3)
    """
    match = _POINT.fullmatch(text.replace("\u2212", "-"))
    if match and math.isfinite(x := float(match[1])) and math.isfinite(y := float(match[2])):
        return x, y
    raise OptionError(
        f"{text[:60]!r} is not a point. Give X,Y with decimal points, such as -84.25,36.3."
    )


def gather(
    given: Any,
    grid: Georeference,
    *,
    point_crs: Any,
    xy: Any,
    raster: str,
    points_only: bool,
    gaps: bool = False,
) -> Coordinates | Features:
    """Return bare coordinates, or features where geometries are given, in their own CRS.

    With `points_only`, each point of a shapely MultiPoint counts on its own. With `gaps`, rows of a
    table may lack their coordinates, which are then NaN.
    """
    crs, columns = placement.parse_point_crs(point_crs, grid, raster), parse_xy(xy)
    given = list(given) if isinstance(given, Iterator) else given
    if _is_file(given) and spreadsheet.is_table(given):
        return _from_sheet(spreadsheet.read_sheet(given, xy, gaps), grid, crs, raster)
    if not _is_file(given) and not _has_features(given, points_only):
        return Coordinates(np.array(_pairs(given)).reshape(-1, 2), crs)
    contents = read_contents(given)
    if contents.geometries is None:
        sheet = spreadsheet.sheet_from_columns(contents.attributes, contents.name, xy, gaps)
        return _from_sheet(sheet, grid, crs, raster)
    if columns and set(columns) <= set(contents.attributes):
        notice(f"{contents.name} has geometries, which are used in place of the columns of --xy.")
    if contents.name == GEOJSON and contents.crs is None and crs is None:
        crs = _crs_of_bare_geojson(contents.geometries, grid)
    return _checked(features_of(contents, crs), grid, raster)


def _is_file(given: Any) -> bool:
    """Text names a file if one exists, or if it has an extension. Else it is meant as X,Y."""
    if not isinstance(given, str):
        return isinstance(given, os.PathLike)
    named = "|layername=" in given or re.search(r"\.[A-Za-z]\w+$", given)
    return not _POINT.fullmatch(given) and (os.path.exists(given) or bool(named))


def _has_features(given: Any, points_only: bool) -> bool:
    """Return whether it needs reading as features. Shapely's points can do as coordinates."""
    if hasattr(given, "iloc"):
        if hasattr(given, "columns") or hasattr(type(given), "crs"):
            return True
        given = list(given)
    elif hasattr(given, "columns"):  # iterating gives its columns, which could pass for points
        raise OptionError(f"Give a {type(given).__name__} of points as a pandas DataFrame.")
    several = np.iterable(given) and not isinstance(given, str) and not is_feature_object(given)
    return any(
        is_feature_object(item) and not (points_only and _is_shapely(item))
        for item in (given if several else [given])
    )


def _is_shapely(item: Any) -> bool:
    return type(item).__module__.startswith("shapely.")


def _pairs(given: Any) -> list[tuple[float, float]]:
    if isinstance(given, np.ndarray):
        given = given.tolist()
    given = getattr(given, "geoms", given)
    if isinstance(given, str | bytes | Mapping) or not isinstance(given, Iterable):
        return [_pair(given)]
    items = list(given)
    return [_pair(items)] if items and isinstance(items[0], Real) else [_pair(p) for p in items]


def _pair(point: Any) -> tuple[float, float]:
    if isinstance(point, str):
        return parse_point(point)
    if len(getattr(point, "geoms", ())) == 1:
        point = point.geoms[0]
    if getattr(point, "geom_type", None) == "Point" and not point.is_empty:
        point = point.x, point.y
    try:
        x, y = point
        if not isinstance(point, set | Mapping | bytes) and math.isfinite(x) and math.isfinite(y):
            return float(x), float(y)
    except (TypeError, ValueError, OverflowError):
        pass
    raise OptionError(f"{point!r:.60} is not a point. Give a pair of finite numbers, (x, y).")


def _crs_of_bare_geojson(geometries: Array, grid: Georeference) -> "pyproj.CRS | None":
    """GeoJSON is in degrees by its standard, but Python objects offer it in any CRS."""
    xy = vector_library("shapely").get_coordinates(geometries)
    projected = grid.horizontal_crs is not None and grid.horizontal_crs.is_projected
    in_degrees = projected and placement.look_like_degrees(*xy.T)
    if not in_degrees or placement.inside(xy, None, grid).any():
        return None
    notice("The GeoJSON names no CRS, and is taken as WGS 84; see --point-crs.")
    return placement.wgs84()


def _checked(features: Features, grid: Georeference, raster: str) -> Features:
    if features.crs is not None and grid.crs is None:
        notice(
            f"{raster} has no CRS, so it is taken to be in {features.crs.name}, like "
            f"{features.name}. If it is not, set its own with --crs."
        )
    return features


def _from_sheet(
    sheet: spreadsheet.Sheet, grid: Georeference, crs: "pyproj.CRS | None", raster: str
) -> Coordinates | Features:
    name, counted_in = sheet.table.name, "line" if sheet.table.delimiter else "row"
    if sheet.pair is None:
        contents = Contents(name, sheet.shapes, sheet.attributes, sheet.srid or None)
        return _checked(features_of(contents, crs, sheet.lines, counted_in), grid, raster)
    groups = table_crs.crs_of_rows(sheet, sheet.pair, grid, crs)
    readings, crs = _converted(sheet, sheet.pair, groups, grid)
    fitting = [at for at, xy in enumerate(readings) if placement.inside(xy, crs, grid).any()]
    if len(fitting) > 1:
        first, second = sheet.readings
        at = tuple(np.argwhere(np.abs(first - second) > 0)[0])
        raise InputError(
            f"{sheet.table.place(sheet.lines[at[0]])} could mean "
            f"{first[at]:.10g} or {second[at]:.10g}. "
            "Save it without thousands separators, and with other than three decimals."
        )
    best = fitting[0] if fitting else 0
    return Coordinates(
        readings[best],
        crs,
        sheet.attributes,
        name,
        sheet.lines,
        counted_in,
        sheet.readings[best],
        sheet.marks[best],
    )


def _converted(
    sheet: spreadsheet.Sheet, pair: Pair, groups: table_crs.Groups, grid: Georeference
) -> tuple[list[Array], "pyproj.CRS | None"]:
    """Return the readings in one CRS and its unit, and that CRS: the raster's if rows differ."""
    readings = [xy.copy() for xy in sheet.readings]
    for crs, rows in groups:
        name = sheet.table.name
        factors = [table_crs.unit_factor(column, crs, grid, name) for column in (pair.x, pair.y)]
        for xy in readings:
            with np.errstate(over="ignore"):
                xy[rows] *= factors
            if len(groups) > 1:
                xy[rows] = np.column_stack(placement.reproject(xy[rows, 0], xy[rows, 1], crs, grid))
    return readings, groups[0][0] if len(groups) == 1 else None
