"""From whatever a user passes for a raster to a `Source`."""

import copy
import os
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import rasterio
from affine import Affine
from rasterio.crs import CRS
from rasterio.errors import CRSError
from rasterio.io import DatasetReader, DatasetReaderBase

from hydrogrid.errors import InputError, OptionError
from hydrogrid.raster.array_source import ArraySource
from hydrogrid.raster.ascii_grid import AsciiGridSource, is_ascii_grid
from hydrogrid.raster.file_source import DatasetSource, FileSource
from hydrogrid.raster.http_source import HttpSource, is_url
from hydrogrid.raster.mosaic import MosaicSource
from hydrogrid.raster.source import Band, Source
from hydrogrid.raster.store_file import StoreSource, is_store
from hydrogrid.raster.xarray_source import XarraySource, is_xarray

RasterLike = Any
"""A path, an open rasterio dataset, a numpy or masked array, an xarray DataArray, or a
`hydrogrid.Raster`. A list of them is a mosaic."""

LONGEST_SIDE = 2**31 - 1
MOST_CELLS = 2**48


def open_source(
    raster: RasterLike,
    band: int | None = None,
    transform: Any = None,
    crs: Any = None,
    nodata: float | None = None,
    resample: bool = False,
    z_unit: str | None = None,
) -> Source:
    """Return one band of a raster, or of the mosaic of a list of rasters.

    `transform` and `crs` replace the raster's own. `nodata` is invalid besides its own. `resample`
    and `z_unit` say how to join tiles that differ in their grids or in their units.
    """
    if isinstance(raster, list | tuple) and raster:
        source = _mosaic(raster, band, crs, nodata)
    else:
        source = _open(raster, band)
    rows, cols = source.georeference.shape
    if max(rows, cols) > LONGEST_SIDE or rows * cols > MOST_CELLS:
        raise InputError(
            f"{source.name} claims {rows:,} rows and {cols:,} columns, beyond the limit of "
            f"{MOST_CELLS:.1e} cells. Its header is probably damaged."
        )
    if transform is not None:
        source.georeference = replace(source.georeference, transform=_affine(transform))
    if crs is not None:
        source.georeference = replace(source.georeference, crs=_crs(crs))
    if nodata is not None:
        source.band = _with_nodata(source, nodata)
    if source.identity and any(given is not None for given in (transform, crs, nodata)):
        where = source.georeference
        source.identity += ascii((where.transform[:6], str(where.crs), nodata))
    return source


def _with_nodata(source: Source, nodata: float) -> Band:
    band = source.band
    if isinstance(source, ArraySource) and band.nodata is None:
        return replace(band, nodata=nodata)
    if nodata != nodata or nodata in (band.nodata, band.extra_nodata):
        return band
    if band.extra_nodata is None:
        return replace(band, extra_nodata=nodata)
    if band.nodata is None:
        return replace(band, nodata=band.extra_nodata, extra_nodata=nodata)
    raise OptionError(
        f"{source.name} already has two nodata values, {band.nodata:g} and "
        f"{band.extra_nodata:g}, and cannot take {nodata:g} too. Mask those cells instead."
    )


def _mosaic(rasters: Sequence[RasterLike], band: int | None, crs: Any, nodata: Any) -> Source:
    tiles = []
    for raster in rasters:
        tiles.append(open_source(raster, band, crs=crs, nodata=nodata))
        tiles[-1].close()
    return tiles[0] if len(tiles) == 1 else MosaicSource(tiles)


def _open(raster: RasterLike, band: int | None) -> Source:
    if isinstance(source := getattr(raster, "source", raster), Source):
        return copy.copy(source)
    if isinstance(raster, str | os.PathLike):
        return _open_path(os.fspath(raster), band)
    if isinstance(raster, DatasetReaderBase):
        plain = type(raster) is DatasetReader and not raster.options
        if plain and os.path.exists(raster.name):
            return _open_path(raster.name, band)
        return DatasetSource(raster, band)
    if is_xarray(raster):
        return XarraySource(raster, band)
    if isinstance(raster, np.ndarray):
        return ArraySource(raster, band)
    raise InputError(
        f"A raster is a path, a rasterio dataset, a numpy array, an xarray DataArray or an earlier "
        f"result, not {type(raster).__name__}."
    )


def _open_path(path: str, band: int | None) -> Source:
    if is_url(path):
        return HttpSource(path, band)
    for recognises, source in ((is_store, StoreSource), (is_ascii_grid, AsciiGridSource)):
        if recognises(path):
            if band not in (None, 1):
                raise OptionError(f"{path} has one band, and no band {band}.")
            return source(path)
    return FileSource(path, band)


def _affine(transform: Any) -> Affine:
    if isinstance(transform, Affine):
        return transform
    raise OptionError(
        "transform must be an Affine, such as rasterio.transform.from_origin(west, north, dx, dy)."
    )


def _crs(crs: Any) -> CRS:
    try:
        with rasterio.Env():  # which keeps GDAL from printing
            return CRS.from_user_input(crs)
    except (CRSError, ValueError) as error:
        raise OptionError(f"{crs!r} is not a CRS. Give one such as EPSG:32633.") from error
