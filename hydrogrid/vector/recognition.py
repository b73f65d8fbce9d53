"""Whether an argument that may be either is features or a raster.

The extension decides where it can. Otherwise the file is opened, first as a raster, so that the
vector libraries are imported only for what is likely to need them.
"""

import os
import warnings
from pathlib import Path
from typing import Any

import numpy as np
import rasterio

from hydrogrid.errors import OptionError
from hydrogrid.raster.formats.ascii_grid import is_ascii_grid
from hydrogrid.raster.formats.store_file import is_store
from hydrogrid.vector.access import LAYER, gdal_path
from hydrogrid.vector.files import vector_layers
from hydrogrid.vector.files.feature_objects import is_feature_object
from hydrogrid.vector.tables import spreadsheet

_RASTERS = (".tif", ".tiff", ".hgt", ".img", ".asc", ".bil", ".flt", ".dem", ".nc", ".adf", ".sdat")
_DATABASES = (".gpkg", ".sqlite", ".gdb")
"""These hold features, raster tiles, or both."""


def holds_features(given: Any) -> bool:
    """Return whether it is geometries, a vector file or a table of points, and not a raster.

    Bare coordinates are neither, and give False. So does a file that nothing can open, unless its
    extension is one of features.
    """
    if isinstance(given, str | os.PathLike):
        path, layer, _ = os.fspath(given).partition(LAYER)
        return bool(layer) or _file_holds_features(path)
    if isinstance(given, np.ndarray):
        return given.dtype == object and any(map(is_feature_object, given.flat))
    return any(map(is_feature_object, given if isinstance(given, list | tuple) else [given]))


def _file_holds_features(path: str) -> bool:
    suffix = Path(path).suffix.lower()
    if suffix in _DATABASES and os.path.exists(path):
        return _has_layers(path) or not _opens_as_raster(path)
    if suffix in (*vector_layers.SUFFIXES, *spreadsheet.SUFFIXES):
        return not is_ascii_grid(path)  # ArcGIS calls those .txt
    if suffix in _RASTERS or not os.path.exists(path) or is_store(path) or is_ascii_grid(path):
        return False
    if _opens_as_raster(path):
        return False
    if (inside := vector_layers.members(path)) is not None:
        if any(name.lower().endswith(_RASTERS) for name in inside):
            return False
        if vector_layers.datasets_among(inside):
            return True
    return spreadsheet.is_table(path) or _has_layers(path)


def _opens_as_raster(path: str) -> bool:
    try:
        with warnings.catch_warnings(), rasterio.Env():
            warnings.simplefilter("ignore")  # about a missing georeference
            with rasterio.open(Path(path).absolute()) as dataset:
                return bool(dataset.count or dataset.subdatasets)
    except (OSError, ValueError, rasterio.errors.RasterioError):
        return False


def _has_layers(path: str) -> bool:
    try:
        with gdal_path(path) as opened:
            return any(layer.spatial for layer in vector_layers.list_layers(opened))
    except (OptionError, RuntimeError, UnicodeError):
        return False
