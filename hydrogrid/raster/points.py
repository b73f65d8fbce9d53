"""Points as users give them, and the cells that they lie in."""

import math
import os
import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from numbers import Real
from pathlib import Path
from typing import Any

import numpy as np
import pyproj

from hydrogrid.arrays import Array
from hydrogrid.errors import InputError, OptionError
from hydrogrid.notices import notice
from hydrogrid.raster import placement, spreadsheet
from hydrogrid.raster.attributes import Attributes
from hydrogrid.raster.georeference import Georeference
from hydrogrid.raster.recognition import holds_features as holds_features
from hydrogrid.raster.vectors import Features, load_features, vector_library

_NUMBER = r"\s*([+-]?(?:\d+(?:\.\d*)?|\.\d+)(?:[eE][+-]?\d+)?)\s*"
_POINT = re.compile(f"{_NUMBER},{_NUMBER}")


@dataclass(frozen=True)
class Points:
    """Points on a raster, in the order given. The one at index i has the number i + 1."""

    rows: Array
    cols: Array
    xy: Array
    """One (x, y) row for each point, in the raster's CRS."""
    attributes: Attributes
    given: "_Given"

    def __len__(self) -> int:
        return len(self.rows)

    @property
    def cells(self) -> list[tuple[int, int]]:
        return list(zip(self.rows.tolist(), self.cols.tolist(), strict=True))

    def label(self, index: int) -> str:
        """How a message names a point: `Outlet 8.3, 47.1 (line 4 of gauges.csv)`."""
        return self.given.label(index)

    def require_valid(self, valid: Iterable[bool], what: str = "an invalid cell") -> None:
        """Refuse the first point whose entry in `valid` is false."""
        for index, ((row, col), fine) in enumerate(zip(self.cells, valid, strict=True)):
            if not fine:
                raise InputError(
                    f"{self.label(index)} lies on {what} of {self.given.raster} "
                    f"(row {row}, column {col}). Move it to a cell that has a value."
                )

    def require_distinct(self) -> None:
        """Refuse two points on one cell."""
        first: dict[tuple[int, int], int] = {}
        for index, cell in enumerate(self.cells):
            if first.setdefault(cell, index) != index:
                raise InputError(
                    f"{self.label(index)} lies on the same cell as {self.label(first[cell])}. "
                    "Move or remove one of them."
                )


@dataclass(frozen=True)
class _Given:
    """Points in the user's own terms."""

    xy: Array
    crs: pyproj.CRS | None
    role: str
    raster: str
    attributes: Attributes = field(default_factory=dict)
    file: str | None = None
    lines: list[int] | None = None

    def label(self, index: int) -> str:
        x, y = self.xy[index]
        place = f"line {self.lines[index]}" if self.lines else f"feature {index + 1}"
        return f"{self.role} {x:.10g}, {y:.10g}" + (
            f" ({place} of {self.file})" if self.file else ""
        )


def parse_point(text: str) -> tuple[float, float]:
    """X and Y from text.

    >>> parse_point("-84.2, 36.3")
    (-84.2, 36.3)
    """
    match = _POINT.fullmatch(text.replace("\u2212", "-"))
    if match and math.isfinite(x := float(match[1])) and math.isfinite(y := float(match[2])):
        return x, y
    raise OptionError(
        f"{text[:60]!r} is not a point. Give X,Y with decimal points, such as -84.25,36.3."
    )


def read_points(
    given: Any,
    grid: Georeference,
    *,
    point_crs: Any = None,
    xy: Any = None,
    role: str = "Point",
    raster: str = "the raster",
) -> Points:
    """Find points on a raster. One that lies outside it is an error.

    `given` is "X,Y", a pair, a shapely point, a sequence of those, or a CSV or vector file.
    Coordinates are in the CRS of their file, else `point_crs`, else the raster's; columns called
    lon and lat are in degrees. `xy` names a table's columns of coordinates, as "COL,COL" or a pair.
    `role` and `raster` name the points and the raster in messages.
    """
    crs = placement.parse_point_crs(point_crs, grid, raster)
    if is_vector_file(given):
        return locate_features(load_features(given, crs), grid, role=role, raster=raster)
    if _is_file(given):
        return _locate(_from_sheet(Path(given), grid, crs, role, raster, xy), grid)
    pairs = _pairs(given)
    if not pairs:
        raise OptionError(f"No {role.lower()} is given. Give at least one, as X,Y.")
    return _locate(_Given(np.array(pairs), crs, role, raster), grid)


def locate_features(features: Features, grid: Georeference, *, role: str, raster: str) -> Points:
    """Find features on a raster, each of which must be one point."""
    shapely = vector_library("shapely")
    for index in np.flatnonzero(shapely.get_num_coordinates(features.geometries) != 1)[:1]:
        shape = features.geometries[index]
        fault = "has no geometry" if shape is None or shape.is_empty else f"is a {shape.geom_type}"
        raise InputError(
            f"Feature {index + 1} of {features.name} {fault}. "
            f"Each {role.lower()} must be a single point."
        )
    xy = shapely.get_coordinates(features.geometries)
    return _locate(_Given(xy, features.crs, role, raster, features.attributes, features.name), grid)


def is_vector_file(given: Any) -> bool:
    return _is_file(given) and Path(given).suffix.lower() not in spreadsheet.SUFFIXES


def _is_file(given: Any) -> bool:
    """Text names a file if one exists, or if it has an extension. Else it is meant as X,Y."""
    if not isinstance(given, str):
        return isinstance(given, os.PathLike)
    named = re.search(r"\.[A-Za-z]\w+(\|layername=.*)?$", given)
    return not _POINT.fullmatch(given) and (os.path.exists(given) or bool(named))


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
    if getattr(point, "geom_type", None) == "Point" and not point.is_empty:
        point = point.x, point.y
    try:
        x, y = point
        if not isinstance(point, set | Mapping | bytes) and math.isfinite(x) and math.isfinite(y):
            return float(x), float(y)
    except (TypeError, ValueError, OverflowError):
        pass
    raise OptionError(f"{point!r:.60} is not a point. Give a pair of finite numbers, (x, y).")


def _from_sheet(
    path: Path, grid: Georeference, crs: pyproj.CRS | None, role: str, raster: str, names: Any
) -> _Given:
    sheet = spreadsheet.read_sheet(path, _names(names))
    projected = grid.horizontal_crs is not None and grid.horizontal_crs.is_projected
    if crs is None and sheet.in_degrees and projected:
        crs = pyproj.CRS("EPSG:4326")
        notice(f"The longitudes and latitudes in {path} are taken as WGS 84; see --point-crs.")
    given = _Given(sheet.readings[0], crs, role, raster, sheet.attributes, str(path), sheet.lines)
    if len(sheet.readings) == 1:
        return given
    first, second = sheet.readings
    fitting = [xy for xy in sheet.readings if _inside(xy, crs, grid).any()]
    if len(fitting) > 1:
        at = tuple(np.argwhere(first != second)[0])
        raise InputError(
            f"Line {sheet.lines[at[0]]} of {path} could mean "
            f"{first[at]:.10g} or {second[at]:.10g}. "
            "Save it without thousands separators, and with other than three decimals."
        )
    return replace(given, xy=fitting[0]) if fitting else given


def _names(xy: Any) -> Any:
    return tuple(xy.split(",")) if isinstance(xy, str) else xy


def _on_raster(xy: Array, crs: pyproj.CRS | None, grid: Georeference) -> tuple[Array, Array]:
    """Coordinates in the raster's CRS, and their (row, col), which may lie outside it."""
    x, y = placement.reproject(xy[:, 0], xy[:, 1], crs, grid)
    x = placement.nearest_longitude(x, grid)
    inward = map(placement.pull_in, placement.positions(x, y, grid), grid.shape)
    return np.column_stack([x, y]), np.floor(np.column_stack(list(inward))).astype(np.int64)


def _within(cells: Array, grid: Georeference) -> Array:
    return np.asarray(((cells >= 0) & (cells < grid.shape)).all(axis=1))


def _inside(xy: Array, crs: pyproj.CRS | None, grid: Georeference) -> Array:
    return _within(_on_raster(xy, crs, grid)[1], grid)


def _locate(given: _Given, grid: Georeference) -> Points:
    xy, cells = _on_raster(given.xy, given.crs, grid)
    for index in np.flatnonzero(~_within(cells, grid))[:1]:
        moved = given.crs is not None and not np.array_equal(xy[index], given.xy[index])
        there = ", at {:.10g}, {:.10g}," if moved and np.isfinite(xy[index]).all() else ""
        raise InputError(
            f"{given.label(index)}{there.format(*xy[index])} lies outside {given.raster} "
            f"({placement.extent(grid)}). {_advice(given.xy[[index]], given.crs, grid)}"
        )
    return Points(cells[:, 0].copy(), cells[:, 1].copy(), xy, given.attributes, given)


def _advice(xy: Array, crs: pyproj.CRS | None, grid: Georeference) -> str:
    if _inside(xy[:, ::-1], crs, grid).all():
        return "Are x and y swapped?"
    if crs is not None:
        return f"Check that it is in {crs.name}."
    if grid.horizontal_crs is None:
        return "Give it in the raster's coordinates."
    if grid.horizontal_crs.is_projected:
        for order, pair in (("", xy), (", with the longitude first", xy[:, ::-1])):
            if _inside(pair, pyproj.CRS("EPSG:4326"), grid).all():
                return f"If it is in degrees, add --point-crs EPSG:4326{order}."
    return f"If it is not in {grid.horizontal_crs.name}, name its CRS with --point-crs."
