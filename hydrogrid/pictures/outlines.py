"""Features on a map: those that are drawn over it, and those that choose its window."""

import os
from numbers import Real
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from hydrogrid.arrays import Array
from hydrogrid.errors import InputError
from hydrogrid.notices import notice
from hydrogrid.raster import placement
from hydrogrid.raster.source import Source
from hydrogrid.store.grid import Box
from hydrogrid.vector.access import LAYER, name_with_layer, vector_library
from hydrogrid.vector.features import Features
from hydrogrid.vector.files.vector_files import NoFeaturesError
from hydrogrid.vector.given_places import gather

_MARGIN = 0.04  # of the longer side, around the features that a map zooms to
_LEAST_SIDE = 64  # cells, so that a single point has surroundings
_POLYGON, _MULTIPOINT = 3, 4  # shapely's numbers for these types


class Outlines(NamedTuple):
    """Features as paths of vertices. A point is a path of one, and a polygon's rings are paths."""

    name: str
    at: Array
    """Each vertex's column and row, as fractions counted from the north-west corner."""
    path: Array
    """The path of each vertex, in ascending order."""
    closed: Array
    """For each path, whether it is a polygon's ring."""
    orders: Array | None
    """Each path's Strahler order, if the features are streams."""


def several_overlays(given: Any) -> list[Any]:
    """Return what `overlay` holds, one for each colour. Bare points or geometries are one."""
    if not isinstance(given, list | tuple):
        return [] if given is None else [given]
    bare = [isinstance(item, Real | tuple) or hasattr(item, "wkb") for item in given]
    return [given] if given and all(bare) else list(given)


def read_outlines(given: Any, raster: Source, point_crs: Any, xy: Any) -> Outlines:
    """Return any points, lines and polygons that a job takes, in the cells of a raster."""
    shapely, grid = vector_library("shapely"), raster.georeference
    found = gather(given, grid, point_crs=point_crs, xy=xy, raster=raster.name, points_only=False)
    if not isinstance(found, Features):
        found = Features(shapely.points(found.xy), {}, found.crs, "")
    if not len(found):
        raise NoFeaturesError("What is given for the map has no features.")
    parts, owners = found.reprojected(grid).geometries, np.arange(len(found))
    while (shapely.get_type_id(parts) >= _MULTIPOINT).any():
        parts, whole = shapely.get_parts(parts, return_index=True)
        owners = owners[whole]
    areal = shapely.get_type_id(parts) == _POLYGON
    rings, polygon = shapely.get_rings(parts, return_index=True)
    coordinates, path = shapely.get_coordinates([*rings, *parts[~areal]], return_index=True)
    owners = np.concatenate([owners[polygon], owners[~areal]])
    # A path goes round the globe as a whole, or one on its far side would streak across the map.
    x, y = coordinates.T
    middles = np.bincount(path, x) / np.maximum(np.bincount(path), 1)
    x = x + (placement.nearest_longitude(middles, grid) - middles)[path]
    orders = found.attributes.get("strahler")
    streams = orders is not None and orders.dtype.kind in "iu" and not areal.any()
    return Outlines(
        _name(given),
        np.column_stack(placement.positions(x, y, grid)[::-1]),
        path,
        np.arange(len(owners)) < len(rings),
        np.ma.filled(orders, 1)[owners] if orders is not None and streams else None,
    )


def window_around(outlines: Outlines, raster: Source, margin: bool) -> Box:
    """Return the cells that hold some features, and with `margin` a few more all round."""
    whole = Box(0, 0, *raster.georeference.shape)
    if not len(outlines.at):
        raise InputError("--zoom has no feature with a place on the map. Check it, and its CRS.")
    if not _touch(outlines.at, whole):
        raise InputError(
            f"--zoom lies outside {raster.name} ({placement.extent(raster.georeference)}). "
            "Check its coordinates, and if they are in another CRS, name that with --point-crs."
        )
    low, high = (end.clip(0, whole.shape[::-1]) for end in _corners(outlines.at))
    if margin:
        more = np.maximum(_MARGIN * (high - low).max(), (_LEAST_SIDE - (high - low)) / 2)
        low, high = low - more, high + more
    (left, top), (right, bottom) = np.floor(low).astype(int), np.ceil(high).astype(int)
    return Box(*map(int, (top, left, max(bottom - top, 1), max(right - left, 1)))).overlap(whole)


def read_overlay(given: Any, raster: Source, window: Box, point_crs: Any, xy: Any) -> Outlines:
    """Return an overlay's paths that come near a window, with a notice if there is none."""
    called = f"The overlay {_name(given)}".rstrip()
    try:
        outlines = read_outlines(given, raster, point_crs, xy)
    except NoFeaturesError:
        notice(f"{called} has no features, so the map is drawn without it.")
        return Outlines("", np.empty((0, 2)), np.empty(0, int), np.empty(0, bool), None)
    starts = np.flatnonzero(np.diff(outlines.path, prepend=-1))
    low, high = (join.reduceat(outlines.at, starts) for join in (np.minimum, np.maximum))
    first = np.array([window.col, window.row])
    near = ((high >= first) & (low <= first + window.shape[::-1])).all(axis=1)
    if not near.any():
        notice(
            f"{called} has no feature on the map. "
            f"Check its CRS: the raster has {placement.extent(raster.georeference)}."
        )
    kept = np.isin(outlines.path, outlines.path[starts[near]])
    return outlines._replace(at=outlines.at[kept] - first, path=outlines.path[kept])


def _corners(at: Array) -> tuple[Array, Array]:
    return at.min(axis=0), at.max(axis=0)


def _touch(at: Array, whole: Box) -> bool:
    """Return whether the rectangle around some vertices reaches into a raster."""
    low, high = _corners(at)
    return bool((high > 0).all() and (low < whole.shape[::-1]).all())


def _name(given: Any) -> str:
    """Return what a legend calls an overlay: its layer or its file's stem. An object has none."""
    if not isinstance(given, str | os.PathLike):
        return ""
    path, _, layer = name_with_layer(given).partition(LAYER)
    return layer or (Path(path).stem if os.path.exists(path) else path)
