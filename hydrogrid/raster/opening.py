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
from hydrogrid.notices import notice
from hydrogrid.raster.formats.array_source import ArraySource
from hydrogrid.raster.formats.ascii_grid import AsciiGridSource, is_ascii_grid
from hydrogrid.raster.formats.file_source import DatasetSource, FileSource
from hydrogrid.raster.formats.http_source import HttpSource, is_url
from hydrogrid.raster.formats.store_file import StoreSource, is_store
from hydrogrid.raster.formats.xarray_source import XarraySource, is_xarray
from hydrogrid.raster.gdal.settings import check_proj_data
from hydrogrid.raster.height_units import holds_depths
from hydrogrid.raster.lengths import Lengths
from hydrogrid.raster.source import Band, Source
from hydrogrid.raster.wildcards import expanded

RasterLike = Any
"""A path, an open rasterio dataset, a numpy or masked array, an xarray DataArray, or a
`hydrogrid.Raster`. A list of them is a mosaic, and so are the files that a path with `*` or `?`
matches."""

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
    check_proj_data()
    raster = expanded(raster)
    if isinstance(raster, list | tuple) and raster:
        source = _mosaic(raster, band, crs, nodata, resample, z_unit)
    else:
        source = _open(raster, band)
    _amend(source, transform, crs, nodata)
    if not isinstance(getattr(raster, "source", raster), Source):  # else it has been said
        _say_what_is_ignored(source)
    return source


def _amend(source: Source, transform: Any, crs: Any, nodata: float | None) -> None:
    """Check a source's size, and apply what the user says about it."""
    rows, cols = source.georeference.shape
    if max(rows, cols) > LONGEST_SIDE or rows * cols > MOST_CELLS:
        raise InputError(
            f"{source.name} claims {rows:,} rows and {cols:,} columns, beyond the limit of "
            f"{MOST_CELLS:.1e} cells. Its header is probably damaged."
        )
    if transform is not None:
        source.georeference = replace(source.georeference, transform=_affine(transform))
        source.placed_by, source.converted_to_metres = "", False
    if crs is not None:
        source.georeference = replace(source.georeference, crs=_crs(crs))
        if source.converted_to_metres and not source.georeference.crs.is_geographic:  # type: ignore[union-attr]
            where, source.converted_to_metres = source.georeference, False
            scale = 1 / Lengths(where).metres_per_unit
            source.georeference = replace(
                where, transform=Affine(*(scale * n for n in where.transform[:6]))
            )
    if nodata is not None:
        source.band = _with_nodata(source, nodata)
    if source.identity and any(given is not None for given in (transform, crs, nodata)):
        where = source.georeference
        source.identity += ascii((where.transform[:6], str(where.crs), nodata))


def _say_what_is_ignored(source: Source) -> None:
    if source.placed_by:
        notice(
            f"{source.name} is placed only by {source.placed_by}, which hydrogrid does not use, so "
            "its cells have no true size or place. Warp it to a grid first, as with gdalwarp."
        )
    if holds_depths(source) and "HYDROGRID_COMMAND" not in source.band.tags:
        notice(
            f"{source.name} declares depths, which grow downward, but hydrogrid takes larger "
            "values for higher ground. To use it as a DEM, multiply it by -1 first."
        )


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


def _mosaic(
    rasters: Sequence[RasterLike],
    band: int | None,
    crs: Any,
    nodata: float | None,
    resample: bool,
    z_unit: str | None,
) -> Source:
    tiles = []
    for raster in rasters:
        if isinstance(raster, list | tuple) and raster:
            tiles.append(_mosaic(raster, band, crs, nodata, resample, z_unit))
        else:
            tiles.append(_open(raster, band))
        _amend(tiles[-1], None, crs, nodata)
        tiles[-1].close()
    if len(tiles) == 1:
        return tiles[0]
    from hydrogrid.raster.mosaics.mosaic import MosaicSource

    return MosaicSource(tiles, resample, z_unit)


def _open(raster: RasterLike, band: int | None) -> Source:
    if isinstance(source := getattr(raster, "source", raster), Source):
        several = band is not None and getattr(raster, "count", 1) > 1
        return copy.copy(raster.band(band).source if several else source)
    if isinstance(raster, str | os.PathLike):
        return _open_path(os.fspath(raster), band)
    if isinstance(raster, DatasetReaderBase):
        plain = type(raster) is DatasetReader and not raster.options
        if plain and raster.driver == "netCDF" and not raster.closed:
            source = _open_path(raster.name, band)
            source.keeps = source.keeps and raster
            return source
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
        return _by_its_axes(HttpSource(path, band), band)
    for recognises, source in ((is_store, StoreSource), (is_ascii_grid, AsciiGridSource)):
        if recognises(path):
            if band not in (None, 1):
                raise OptionError(f"{path} has one band, and no band {band}.")
            return source(path)
    return _by_its_axes(FileSource(path, band), band)


def _by_its_axes(file: FileSource, band: int | None) -> Source:
    """Return a NetCDF file as its axes place it, and any other as it is."""
    garbled = os.name == "nt" and not file.gdal_name.isascii()
    named_netcdf = any(path.lower().endswith((".nc", ".nc4")) for path in file.paths)
    if garbled and named_netcdf and file.driver.startswith("HDF5"):  # a driver that knows no axes
        file.close()
        raise InputError(
            f"On Windows, GDAL cannot read {file.name} as NetCDF, because its path has letters "
            "outside ASCII. Rename or move it."
        )
    if file.driver != "netCDF":
        return file
    from hydrogrid.raster.formats.netcdf_source import netcdf_source

    return netcdf_source(file, band)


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
