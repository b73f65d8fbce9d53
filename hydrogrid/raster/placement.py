"""From the coordinates that a user has to positions on a raster."""

from typing import TYPE_CHECKING, Any

import numpy as np

from hydrogrid.arrays import Array
from hydrogrid.errors import InputError, OptionError
from hydrogrid.raster.georeference import Georeference

if TYPE_CHECKING:
    import pyproj

GRAIN = 2.0**-20
"""Positions are rounded to this part of a cell, so that one meant to lie on a cell's edge does."""

FAR = 2.0**40
"""Positions stop this many cells out, where they still convert to integers."""


def parse_point_crs(given: Any, grid: Georeference, raster: str) -> "pyproj.CRS | None":
    """Return the CRS that a user names for coordinates, if any."""
    if given is None:
        return None
    import pyproj

    try:
        crs = pyproj.CRS.from_user_input(given)
    except pyproj.exceptions.CRSError:
        raise OptionError(f"--point-crs {given} is not a CRS. Give one like EPSG:4326.") from None
    if grid.crs is None:
        raise OptionError(f"--point-crs needs a CRS for {raster}, which has none. --crs sets one.")
    return crs


def wgs84() -> "pyproj.CRS":
    """Return the CRS that longitudes and latitudes are taken to be in, if nothing names another."""
    import pyproj

    return pyproj.CRS("EPSG:4326")


def same_crs(one: "pyproj.CRS", other: "pyproj.CRS") -> bool:
    """Return whether they agree, apart from the order of their axes: here x always comes first."""
    return one.equals(other, ignore_axis_order=True)


def look_like_degrees(x: Array, y: Array) -> bool:
    return not ((np.abs(x) > 360) | (np.abs(y) > 90)).any()


def transformer(crs: "pyproj.CRS | None", grid: Georeference) -> "pyproj.Transformer | None":
    """Return what converts coordinates, x first, to the raster's CRS, or None if they are in it."""
    import pyproj

    target = grid.horizontal_crs
    if crs is None or target is None or same_crs(crs, target):
        return None
    try:
        return pyproj.Transformer.from_crs(crs, target, always_xy=True)
    except pyproj.exceptions.ProjError:
        raise InputError(
            f"Coordinates in {crs.name} cannot be converted to {target.name}."
        ) from None


def reproject(
    x: Array, y: Array, crs: "pyproj.CRS | None", grid: Georeference
) -> tuple[Array, Array]:
    """Return coordinates in the raster's CRS, x first.

    They are infinite beyond that CRS's reach.
    """
    if crs is None or (converter := transformer(crs, grid)) is None:
        return x, y
    x, y = converter.transform(x, y)
    if full_turn(grid) and not crs.is_geographic:
        x = nearest_longitude(x, grid)  # else a line across the antimeridian would circle the globe
    return x, y


def full_turn(grid: Georeference) -> float:
    """Return what x grows by once round the globe: 360 in degrees, and 0 if the raster is
    projected."""
    crs = None if grid.is_plainly_in_metres else grid.horizontal_crs
    if crs is None or not crs.is_geographic:
        return 0.0
    return round(2 * np.pi / crs.axis_info[0].unit_conversion_factor, 6)


def nearest_longitude(x: Array, grid: Georeference) -> Array:
    """Return longitudes from -180 to 180 or from 0 to 360, counted as the raster counts them."""
    turn, (west, _, east, _) = full_turn(grid), grid.bounds
    beyond = np.where((x < west) | (x > east), x - (west + east) / 2, 0)
    return x - turn * (beyond > turn / 2) + turn * (beyond < -turn / 2)


def exact_positions(x: Array, y: Array, grid: Georeference) -> Array:
    """Return fractional rows, and columns, from the north-west corner."""
    a, b, west, d, e, north = grid.north_up[:6]
    with np.errstate(invalid="ignore", over="ignore"):
        x, y, area = x - west, y - north, a * e - b * d
        return np.array([a * y - d * x, e * x - b * y]) / area


def positions(x: Array, y: Array, grid: Georeference) -> tuple[Array, Array]:
    """Return the `exact_positions`, finite and rounded to the grain."""
    exact = exact_positions(x, y, grid)
    rows, cols = np.round(np.clip(np.nan_to_num(exact, nan=FAR), -FAR, FAR) / GRAIN) * GRAIN
    return rows, cols


def pull_in(position: Array, size: int) -> Array:
    """Return positions with those on the raster's south or east edge moved just inside it.

    A cell holds only its north and west edges, so they would otherwise lie in none.
    """
    return np.where(position == size, size - GRAIN, position)


def on_raster(xy: Array, crs: "pyproj.CRS | None", grid: Georeference) -> tuple[Array, Array]:
    """Return coordinates in the raster's CRS, and their (row, col), which may lie outside it."""
    x, y = reproject(xy[:, 0], xy[:, 1], crs, grid)
    x = nearest_longitude(x, grid)
    inward = map(pull_in, positions(x, y, grid), grid.shape)
    return np.column_stack([x, y]), np.floor(np.column_stack(list(inward))).astype(np.int64)


def within(cells: Array, grid: Georeference) -> Array:
    """Return for each (row, col) whether the raster has that cell."""
    return np.asarray(((cells >= 0) & (cells < grid.shape)).all(axis=1))


def inside(xy: Array, crs: "pyproj.CRS | None", grid: Georeference) -> Array:
    """Return for each (x, y) in `crs` whether it lies on the raster."""
    return within(on_raster(xy, crs, grid)[1], grid)


def extent(grid: Georeference) -> str:
    west, south, east, north = grid.bounds
    return f"x {west:.10g} to {east:.10g}, y {south:.10g} to {north:.10g}"
