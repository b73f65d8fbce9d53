"""Features from vector files and Python objects, brought into a raster's CRS."""

import os
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from hydrogrid.arrays import Array
from hydrogrid.errors import InputError
from hydrogrid.notices import notice
from hydrogrid.raster import placement
from hydrogrid.raster.georeference import Georeference
from hydrogrid.vector.access import vector_library
from hydrogrid.vector.attributes import Attributes
from hydrogrid.vector.files.feature_objects import read_object
from hydrogrid.vector.files.vector_files import Contents, read_vector_file

if TYPE_CHECKING:
    import pyproj


@dataclass(frozen=True)
class Features:
    """In the file's order. The one at index i has the number i + 1."""

    geometries: Array
    """Shapely geometries; None where a feature has none."""
    attributes: Attributes
    crs: "pyproj.CRS | None"
    """None if the coordinates are taken to be the raster's."""
    name: str
    lines: list[int] | None = None
    """Where each stands in its table."""
    counted_in: str = "feature"
    """What `lines` are numbers of: line or row."""

    def __len__(self) -> int:
        return len(self.geometries)

    def reprojected(self, grid: Georeference) -> "Features":
        """Return them in the raster's CRS.

        One that reaches beyond its domain loses its geometry.
        """
        shapely = vector_library("shapely")
        xy, owner = shapely.get_coordinates(self.geometries, return_index=True)
        xy = np.column_stack(placement.reproject(xy[:, 0], xy[:, 1], self.crs, grid))
        lost = np.unique(owner[~np.isfinite(xy).all(axis=1)])
        geometries = self.geometries.copy()
        geometries[lost] = None
        geometries = shapely.set_coordinates(geometries, xy[~np.isin(owner, lost)])
        return replace(self, geometries=geometries, crs=grid.horizontal_crs)


def read_features(
    given: Any, grid: Georeference, *, point_crs: Any = None, raster: str = "the raster"
) -> Features:
    """Return the features of a vector file or of shapely geometries, in the raster's CRS.

    Coordinates are in the CRS of their file, else `point_crs`, else the raster's.
    """
    return load_features(given, placement.parse_point_crs(point_crs, grid, raster)).reprojected(
        grid
    )


def load_features(given: Any, crs: "pyproj.CRS | None") -> Features:
    """Return features in their own CRS, which is `crs` unless their file names one."""
    return features_of(read_contents(given), crs)


def read_contents(given: Any) -> Contents:
    """Return what a vector file or a Python object holds."""
    return read_vector_file(given) if isinstance(given, str | os.PathLike) else read_object(given)


def features_of(
    contents: Contents,
    point_crs: "pyproj.CRS | None",
    lines: list[int] | None = None,
    counted_in: str = "feature",
) -> Features:
    """Return the contents as features, in the CRS that they state, or else in `point_crs`."""
    name, geometries = contents.name, contents.geometries
    if geometries is None:
        raise InputError(f"{name} has no geometries. Give a file of points, lines or polygons.")
    crs = _stated_crs(contents, point_crs)
    return Features(geometries, contents.attributes, crs, name, lines, counted_in)


def _stated_crs(contents: Contents, point_crs: "pyproj.CRS | None") -> "pyproj.CRS | None":
    if contents.crs is None:
        return point_crs
    import pyproj

    try:
        stated = pyproj.CRS.from_user_input(contents.crs)
    except pyproj.exceptions.CRSError:
        raise InputError(
            f"The CRS of {contents.name}, {str(contents.crs)[:60]!r}, is not known. Correct it."
        ) from None
    # A GeoPackage has two stand-ins for a missing CRS, one of them in degrees.
    if stated.name.startswith("Undefined") and (point_crs or not stated.is_geographic):
        return point_crs
    xy = vector_library("shapely").get_coordinates(contents.geometries)
    # GeoJSON that names no CRS counts as WGS 84, whatever its coordinates are.
    if stated.is_geographic and not placement.look_like_degrees(*xy.T):
        taken = point_crs.name if point_crs else "the raster's CRS"
        notice(
            f"The coordinates in {contents.name} are not degrees. They are taken to be in {taken}."
        )
        return point_crs
    if point_crs and not placement.same_crs(stated, point_crs):
        notice(
            f"{contents.name} has its own CRS, {stated.name}, which is used in place of "
            f"--point-crs {point_crs.name}."
        )
    return stated
