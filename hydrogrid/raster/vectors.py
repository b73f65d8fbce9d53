"""Features from vector files, brought into a raster's CRS."""

import os
import warnings
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pyproj

from hydrogrid.arrays import Array
from hydrogrid.errors import InputError, OptionError
from hydrogrid.notices import notice
from hydrogrid.raster import placement
from hydrogrid.raster.attributes import Attributes
from hydrogrid.raster.georeference import Georeference
from hydrogrid.raster.vector_access import LAYER, gdal_path, vector_library
from hydrogrid.raster.vector_layers import choose_layer, list_layers

__all__ = ["LAYER", "Features", "gdal_path", "load_features", "read_features", "vector_library"]


@dataclass(frozen=True)
class Features:
    """In the file's order. The one at index i has the number i + 1."""

    geometries: Array
    """Shapely geometries; None where a feature has none."""
    attributes: Attributes
    crs: pyproj.CRS | None
    """None if the coordinates are taken to be the raster's."""
    name: str

    def __len__(self) -> int:
        return len(self.geometries)

    def reprojected(self, grid: Georeference) -> "Features":
        """In the raster's CRS. A feature that reaches beyond its domain loses its geometry."""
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
    """A vector file, or shapely geometries, in the raster's CRS.

    Coordinates are in the CRS of their file, else `point_crs`, else the raster's.
    """
    return load_features(given, placement.parse_point_crs(point_crs, grid, raster)).reprojected(
        grid
    )


def load_features(given: Any, crs: pyproj.CRS | None) -> Features:
    """Features in their own CRS, which is `crs` unless their file names one."""
    if isinstance(given, str | os.PathLike):
        return _from_file(os.fspath(given), crs)
    geometries = np.array(given, object, ndmin=1)
    if geometries.ndim > 1 or not vector_library("shapely").is_geometry(geometries).all():
        raise OptionError(f"{given!r:.60} is neither a vector file nor shapely geometries.")
    return Features(geometries, {}, crs, "the geometries")


def _from_file(name: str, crs: pyproj.CRS | None) -> Features:
    path, _, layer = name.partition(LAYER)
    if not os.path.exists(path):
        raise InputError(f"{path} does not exist. Check its name and folder.")
    pyogrio, shapely = vector_library("pyogrio"), vector_library("shapely")
    try:
        with warnings.catch_warnings(), gdal_path(path) as opened:
            warnings.simplefilter("ignore")  # about dropped M values
            chosen = choose_layer([at for at in list_layers(opened) if at.spatial], layer, path)
            about, _, shapes, columns = pyogrio.raw.read(
                chosen.dataset, layer=chosen.name, force_2d=True, datetime_as_string=True
            )
            geometries = shapely.from_wkb(shapes)
    except (RuntimeError, UnicodeError, shapely.errors.ShapelyError) as error:
        cause = str(error).partition(";")[0].strip().rstrip(".")
        raise InputError(f"Cannot read {path} as a vector file: {cause}.") from None
    if not len(geometries):
        raise InputError(f"{name} has no features.")
    if about["crs"]:
        stated = pyproj.CRS(about["crs"])
        # GeoJSON that names no CRS counts as WGS 84, whatever its coordinates are.
        if stated.is_geographic and not placement.look_like_degrees(
            *shapely.get_coordinates(geometries).T
        ):
            taken = crs.name if crs else "the raster's CRS"
            notice(f"The coordinates in {name} are not degrees. They are taken to be in {taken}.")
        else:
            crs = stated
    values = map(_column, columns, about["dtypes"])
    return Features(geometries, dict(zip(about["fields"], values, strict=True)), crs, name)


def _column(values: Array, declared: str) -> Array:
    """Whole numbers with gaps, which pyogrio reads as floats, become masked; the rest is text."""
    if values.dtype.kind == "f" and str(declared).startswith(("int", "bool")):
        return np.ma.array(np.nan_to_num(values).astype(declared), mask=np.isnan(values))
    if values.dtype.kind in "biuf":
        return values
    return np.array([None if value is None else str(value) for value in values], object)
