"""A raster as an xarray DataArray that reads cells only when they are asked for.

It is laid out as rioxarray lays out a file, so `.rio` works on it where that is installed.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray
from xarray.backends import BackendArray, BackendEntrypoint
from xarray.core import indexing

from hydrogrid.arrays import Array
from hydrogrid.raster.formats.xarray_source import TAG_PREFIX
from hydrogrid.raster.gdal.declarations import downward_tag
from hydrogrid.raster.georeference import UNPLACED, Georeference
from hydrogrid.raster.source import Source, holds
from hydrogrid.raster.validity import Validity, untaggable, working_dtype
from hydrogrid.store.grid import Box


def data_array(bands: Sequence[Source], masked: bool) -> xarray.DataArray:
    """Return a lazy DataArray of the stored numbers, with a dimension for bands if it has several.

    With `masked`, it has the values that they stand for, and NaN where invalid.

    A band whose invalid cells no single number marks is always given as if `masked`.
    """
    source, band = bands[0], bands[0].band
    masked = masked or band.masked or untaggable(band)
    lazy = [_LazyCells(each, masked) for each in bands]
    cells = indexing.LazilyIndexedArray(_LazyBands(lazy) if bands[1:] else lazy[0])
    array = xarray.open_dataarray(cells, engine=_Backend)  # type: ignore[arg-type]
    array = array.assign_coords(_coordinates(source.georeference))
    array.name = "_".join(band.description.lower().split()).replace("/", "_") or None
    attrs: dict[str, Any] = {"long_name": band.description, "units": band.units}
    if bands[1:]:
        array = array.assign_coords(band=np.arange(1, len(bands) + 1))
        array.name = None
        attrs["long_name"] = tuple(each.band.description for each in bands)
    attrs |= {key: value for key, value in band.tags.items() if key.startswith(TAG_PREFIX)}
    attrs |= downward_tag(band.tags)
    array.attrs = {key: value for key, value in attrs.items() if value}
    if masked:
        array.encoding["_FillValue"] = np.nan
    else:
        if band.nodata is not None and holds(band.dtype, band.nodata):
            array.attrs["_FillValue"] = band.fill_value
        if (band.scale, band.offset) != (1, 0):
            array.attrs |= {"scale_factor": band.scale, "add_offset": band.offset}
    if "spatial_ref" in array.coords:
        array.encoding["grid_mapping"] = "spatial_ref"
    return array


def _coordinates(where: Georeference) -> dict[str, Any]:
    t, crs = where.transform, where.horizontal_crs
    if t == UNPLACED and crs is None:
        return {}
    mapping: dict[str, Any] = {"GeoTransform": " ".join(repr(float(n)) for n in t.to_gdal())}
    if where.crs is not None:
        mapping |= dict.fromkeys(("crs_wkt", "spatial_ref"), where.crs.to_wkt())
    coordinates: dict[str, Any] = {"spatial_ref": ((), 0, mapping)}
    if not where.rotated:
        attrs = {axis.get("axis"): axis for axis in crs.cs_to_cf()} if crs else {}
        rows, cols = (np.arange(count) + 0.5 for count in where.shape)
        coordinates["y"] = "y", t.f + t.e * rows, attrs.get("Y", {})
        coordinates["x"] = "x", t.c + t.a * cols, attrs.get("X", {})
    return coordinates


class _Backend(BackendEntrypoint):
    """Opening through a backend is what makes an array cache its cells, and accept changes."""

    def open_dataset(self, filename_or_obj: Any, *, drop_variables: Any = None) -> xarray.Dataset:
        dimensions = ("band", "y", "x")[-len(filename_or_obj.shape) :]
        return xarray.Dataset({"cells": xarray.Variable(dimensions, filename_or_obj)})


class _LazyBands(BackendArray):
    def __init__(self, bands: list["_LazyCells"]) -> None:
        self._bands, self.dtype = bands, bands[0].dtype
        self.shape = len(bands), *bands[0].shape

    def __getitem__(self, key: Any) -> Any:
        support = indexing.IndexingSupport.BASIC
        return indexing.explicit_indexing_adapter(key, self.shape, support, self._read)

    def _read(self, key: tuple[Any, Any, Any]) -> Array:
        if not isinstance(chosen := self._bands[key[0]], list):
            return chosen.read(key[1:])
        values = np.empty(np.broadcast_to(0, self.shape)[key].shape, self.dtype)
        for at, band in enumerate(chosen):
            values[at] = band.read(key[1:])
        return values


class _LazyCells(BackendArray):
    def __init__(self, source: Source, masked: bool) -> None:
        self._source, self._masked, band = source, masked, source.band
        self.shape, self.dtype = source.georeference.shape, band.dtype
        if masked:
            scaled = (band.scale, band.offset) != (1, 0)
            self.dtype = np.dtype(np.float64) if scaled else working_dtype(band.dtype)

    def __getitem__(self, key: Any) -> Any:
        support = indexing.IndexingSupport.BASIC
        return indexing.explicit_indexing_adapter(key, self.shape, support, self.read)

    def read(self, key: tuple[Any, Any]) -> Array:
        """Return the cells under a key of whole numbers and of slices that step forward."""
        rows, cols = (
            range(length)[at if isinstance(at, slice) else slice(at, at + 1 or None)]
            for at, length in zip(key, self.shape, strict=True)
        )
        values = np.empty((len(rows), len(cols)), self.dtype)
        if values.size:
            width = cols[-1] + 1 - cols[0]
            at_once = max(2**24 // (width * rows.step), 1)  # a coarse slice may span a huge box
            for first in range(0, len(rows), at_once):
                some = rows[first : first + at_once]
                box = Box(some[0], cols[0], some[-1] + 1 - some[0], width)
                values[first : first + at_once] = self._box(box)[:: rows.step, :: cols.step]
        return np.asarray(values[tuple(slice(None) if isinstance(k, slice) else 0 for k in key)])

    def _box(self, box: Box) -> Array:
        source, band = self._source, self._source.band
        try:
            cells = source.read(box)
        finally:
            source.close()
        if not self._masked:
            return cells.values
        floats = Validity(band, source.name).floats(cells).astype(self.dtype, copy=False)
        return floats if (band.scale, band.offset) == (1, 0) else floats * band.scale + band.offset
