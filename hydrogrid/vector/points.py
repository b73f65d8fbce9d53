"""Points as users give them, and the cells that they lie in."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from hydrogrid.arrays import Array
from hydrogrid.errors import InputError, OptionError
from hydrogrid.raster import placement
from hydrogrid.raster.georeference import Georeference
from hydrogrid.vector.access import vector_library
from hydrogrid.vector.attributes import Attributes
from hydrogrid.vector.features import Features
from hydrogrid.vector.given_places import Coordinates, gather

if TYPE_CHECKING:
    import pyproj


@dataclass(frozen=True)
class Points:
    """Points on a raster, in the order given."""

    rows: Array
    cols: Array
    xy: Array
    """One (x, y) row for each point, in the raster's CRS."""
    attributes: Attributes
    given: "_Given"
    numbers: Array
    """From 1. They have gaps only where `only` has left some out."""

    def __len__(self) -> int:
        return len(self.rows)

    @property
    def cells(self) -> list[tuple[int, int]]:
        return list(zip(self.rows.tolist(), self.cols.tolist(), strict=True))

    def label(self, index: int) -> str:
        """Return how a message names a point: `Outlet 8.3, 47.1 (line 4 of gauges.csv)`."""
        return self.given.label(int(self.numbers[index]) - 1)

    def only(self, chosen: Array) -> "Points":
        """Return the points at which a mask is true. They keep their numbers."""
        arrays = {name: getattr(self, name)[chosen] for name in ("rows", "cols", "xy", "numbers")}
        attributes = {name: column[chosen] for name, column in self.attributes.items()}
        return replace(self, attributes=attributes, **arrays)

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

    coordinates: Coordinates
    role: str
    raster: str
    names: Array | None = None

    def label(self, index: int) -> str:
        given = self.coordinates
        x, y = (given.xy if given.written is None else given.written)[index]
        number = given.lines[index] if given.lines else index + 1
        place = f" ({given.counted_in} {number} of {given.file})" if given.file else ""
        name = name_among(self.names, index) or ("" if np.isnan(x) else f"{x:.10g}, {y:.10g}")
        return f"{self.role} {name or index + 1}{place}"


def name_among(names: Array | None, index: int) -> str:
    """Return an entry of a column of names as one line of text, which is empty if it is missing."""
    name = None if names is None else names[index]
    if name is None or name is np.ma.masked or name != name:
        return ""
    return f"{name:.15g}" if isinstance(name, float) else " ".join(str(name).split())[:80]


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

    `given` is "X,Y", a pair, a shapely point or a sequence of those; a table or a vector file; or a
    data frame or anything with `__geo_interface__`. Coordinates are in the CRS that comes with
    them, else `point_crs`, else the raster's; columns called lon and lat are in degrees. `xy` names
    a table's columns of coordinates, as "COL,COL" or a pair. `role` and `raster` name the points
    and the raster in messages.
    """
    found = gather(given, grid, point_crs=point_crs, xy=xy, raster=raster, points_only=True)
    return locate(found, grid, role=role, raster=raster)


def locate(
    found: Coordinates | Features,
    grid: Georeference,
    *,
    role: str,
    raster: str,
    names: Array | None = None,
    anywhere: bool = False,
    otherwise: str = "",
) -> Points:
    """Find coordinates on a raster, or features, each of which must be one point.

    Messages call them by their `names`, if given. With `anywhere`, some may lie outside the raster,
    which is also where a feature without a geometry is put. Without it, `otherwise` is more advice
    for the error, if only some do. The error is about one that has coordinates, if any has.
    """
    coordinates = _single_points(found, role, anywhere) if isinstance(found, Features) else found
    if not len(coordinates.xy):
        raise OptionError(f"No {role.lower()} is given. Give at least one, as X,Y.")
    given = _Given(coordinates, role, raster, names)
    xy, cells = placement.on_raster(coordinates.xy, coordinates.crs, grid)
    inside = placement.within(cells, grid)
    outside = np.flatnonzero(~inside)
    outside = outside[np.argsort(np.isnan(coordinates.xy[outside, 0]), kind="stable")]
    for index in () if anywhere and inside.any() else outside[:1]:
        written = (coordinates.xy if coordinates.written is None else coordinates.written)[index]
        converted = coordinates.crs is not None or not np.array_equal(
            written, coordinates.xy[index]
        )
        moved = converted and not np.array_equal(xy[index], written)
        there = ", at {:.10g}, {:.10g}," if moved and np.isfinite(xy[index]).all() else ""
        advice = _advice(coordinates.xy[[index]], coordinates.crs, grid)
        raise InputError(
            f"{given.label(index)}{there.format(*xy[index])} lies outside {raster} "
            f"({placement.extent(grid)}). {advice}{otherwise if inside.any() else ''}"
        )
    rows, cols = cells.T.copy()
    return Points(rows, cols, xy, coordinates.attributes, given, np.arange(1, len(xy) + 1))


def _single_points(features: Features, role: str, may_be_empty: bool) -> Coordinates:
    shapely = vector_library("shapely")
    vertices = shapely.get_num_coordinates(features.geometries)
    for index in np.flatnonzero(vertices > 1 if may_be_empty else vertices != 1)[:1]:
        shape, number = features.geometries[index], index + 1
        fault = "has no geometry"
        if shape is not None and not shape.is_empty:
            x, y = shapely.get_coordinates(shape)[0]
            fault = f"is a {shape.geom_type}, which starts at {x:.10g}, {y:.10g}"
        raise InputError(
            f"{features.counted_in.title()} {features.lines[index] if features.lines else number} "
            f"of {features.name} {fault}. Each {role.lower()} must be a single point."
        )
    xy = np.full((len(features), 2), np.nan)
    xy[vertices == 1] = shapely.get_coordinates(features.geometries)
    return Coordinates(
        xy,
        features.crs,
        features.attributes,
        features.name,
        features.lines,
        features.counted_in,
    )


def _advice(xy: Array, crs: "pyproj.CRS | None", grid: Georeference) -> str:
    """Return what would most likely bring this one point onto the raster."""
    if placement.inside(xy[:, ::-1], crs, grid).all():
        return "Are x and y swapped?"
    if (where := crs or grid.horizontal_crs) and where.is_geographic and (xy > 0).any():
        for signs in ((-1, 1), (1, -1), (-1, -1)):
            if (
                placement.inside(xy * signs, crs, grid).all()
                and (xy[0][np.less(signs, 0)] > 0).all()
            ):
                return "Is a minus sign missing? West and south are negative."
    if grid.horizontal_crs is None:
        fix = ", or set the raster's CRS with --crs" if crs else ""
        return f"Give it in the raster's coordinates{fix}."
    if crs is not None:
        return f"Check that it is in {crs.name}."
    if grid.horizontal_crs.is_projected:
        for order, pair in (("", xy), (", with the longitude first", xy[:, ::-1])):
            if placement.inside(pair, placement.wgs84(), grid).all():
                return f"If it is in degrees, add --point-crs EPSG:4326{order}."
    return f"If it is not in {grid.horizontal_crs.name}, name its CRS with --point-crs."
