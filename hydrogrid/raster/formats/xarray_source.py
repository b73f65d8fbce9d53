"""An xarray DataArray as a raster.

Its place comes from its coordinates and CF attributes, which are also what rioxarray writes, so
rioxarray itself is never needed. Cells are fetched box by box: a lazy array stays lazy.
"""

import math
import sys
import threading
from bisect import bisect_right
from collections import OrderedDict
from collections.abc import Hashable, Mapping
from dataclasses import replace
from itertools import accumulate, product
from typing import Any

import numpy as np
from affine import Affine
from rasterio.crs import CRS

from hydrogrid.arrays import Array
from hydrogrid.errors import InputError, OptionError
from hydrogrid.raster.formats import cf_conventions as cf
from hydrogrid.raster.formats.array_source import ArraySource, band_dtype
from hydrogrid.raster.gdal.declarations import describes_cells, downward_tag, unit_in_tags
from hydrogrid.raster.georeference import UNPLACED, Georeference
from hydrogrid.raster.source import Band, Cells
from hydrogrid.store.grid import Box

TAG_PREFIX = "HYDROGRID_"
_LARGE_CHUNK = 2**19  # cells: a Dask chunk beyond this serves several clusters


def is_xarray(raster: Any) -> bool:
    xarray = sys.modules.get("xarray")
    return xarray is not None and isinstance(raster, xarray.DataArray | xarray.Dataset)


class XarraySource(ArraySource):
    """A DataArray, or a Dataset that holds one raster."""

    def __init__(self, array: Any, band: int | None = None) -> None:
        array = _only_raster(array) if hasattr(array, "data_vars") else array
        self.name = "the DataArray" if array.name is None else f"the DataArray {array.name}"
        y, x = _map_dimensions(array)
        self.bands = array.size // (array.sizes[y] * array.sizes[x])
        array = _one_band(array, y, x, band)
        self._variable, self._dimensions = array.variable, (y, x)
        self.band = _band(array)
        self._valid = cf.ValidValues.of(_limits(array), self.band)
        self.band = replace(self.band, masked=self._valid.needs_mask(self.band))
        self._place(array, y, x)
        self.size = array.nbytes
        self._chunks: _Chunks | None = None
        if array.chunks:
            sizes = array.chunksizes[y], array.chunksizes[x]
            self.block = max(sizes[0]), max(sizes[1])
            if math.prod(self.block) > _LARGE_CHUNK:
                self._chunks = _Chunks(self._variable, (y, x))
        else:
            stored = array.encoding.get("preferred_chunks") or {}
            self.striped = stored.get(x, 0) >= array.sizes[x]
        self.striped |= self.block[1] >= array.sizes[x]

    def read(self, box: Box) -> Cells:
        if self._chunks is None:
            values = _fetch(self._variable, self._dimensions, box)
        else:
            values = self._chunks.read(box)
        return self._valid.applied(values.astype(self.band.dtype, copy=False), self.band)

    def blocks(self, box: Box) -> None:
        """A DataArray may be computed or lie in any file, so its layout is not known."""

    def close(self) -> None:
        if self._chunks is not None:
            self._chunks.forget()

    def _place(self, array: Any, y: Hashable, x: Hashable) -> None:
        """Coordinates decide, since a recorded transform goes stale when the array is sliced."""
        mapping, along = _grid_mapping(array), (_coordinate(array, y), _coordinate(array, x))
        crs, transform = _crs(array, along, mapping), _recorded_transform(array, mapping)
        if along[0] is None or along[1] is None:
            if transform is None and any(values.ndim == 2 for values in array.coords.values()):
                self.placed_by = "arrays of coordinates"
        elif not (transform and (transform.b or transform.d)):
            t = transform
            recorded = (cf.Axis(t.f, t.e), cf.Axis(t.c, t.a)) if t else None
            rows, cols = (f"The DataArray's coordinate {values.name!r}" for values in along)
            centres, longitudes = (
                (along[0].values, along[1].values),
                _words(along[1]) & cf.LONGITUDE,
            )
            down, across = cf.even_axes(centres, recorded, (rows, cols), bool(longitudes))
            if recorded is None or crs is None or abs(across.step) != abs(recorded[1].step):
                step = across.step
                down = cf.in_units_of(crs, down, along[0].attrs.get("units"))
                across = cf.in_units_of(crs, across, along[1].attrs.get("units"))
                self.converted_to_metres = crs is None and across.step != step
            transform = Affine(across.step, 0, across.edge, 0, down.step, down.edge)
        shape = array.sizes[y], array.sizes[x]
        self.georeference = Georeference(shape, transform or UNPLACED, crs)


def _fetch(variable: Any, dimensions: tuple[Hashable, Hashable], box: Box) -> Array:
    values = np.asarray(variable.isel(dict(zip(dimensions, box.slices, strict=True))).values)
    return values if variable.dims == dimensions else values.T


class _Chunks:
    """Dask computes a whole chunk for any part of it, so the last two are kept."""

    def __init__(self, variable: Any, dimensions: tuple[Hashable, Hashable]) -> None:
        self._variable, self._dimensions = variable, dimensions
        self._edges = [[0, *accumulate(variable.chunksizes[name])] for name in dimensions]
        self._kept: OrderedDict[Box, Array] = OrderedDict()
        self._lock = threading.Lock()

    def __reduce__(self) -> tuple[Any, ...]:
        return _Chunks, (self._variable, self._dimensions)

    def read(self, box: Box) -> Array:
        values = np.empty(box.shape, self._variable.dtype)
        spans = map(_spans, self._edges, box.slices)
        chunks = [Box(row, col, height, width) for (row, height), (col, width) in product(*spans)]
        with self._lock:
            for chunk in sorted(chunks, key=lambda chunk: chunk not in self._kept):
                if chunk not in self._kept:
                    if len(self._kept) == 2:
                        self._kept.popitem(last=False)
                    self._kept[chunk] = _fetch(self._variable, self._dimensions, chunk)
                self._kept.move_to_end(chunk)
                part = chunk.overlap(box)
                values[part.within(box)] = self._kept[chunk][part.within(chunk)]
        return values

    def forget(self) -> None:
        with self._lock:
            self._kept.clear()


def _spans(edges: list[int], wanted: slice) -> list[tuple[int, int]]:
    """Return the start and length of each chunk that a slice touches."""
    first, last = bisect_right(edges, wanted.start) - 1, bisect_right(edges, wanted.stop - 1)
    return [(edges[at], edges[at + 1] - edges[at]) for at in range(first, last)]


def _only_raster(dataset: Any) -> Any:
    bounds = {coordinate.attrs.get("bounds") for coordinate in dataset.coords.values()}
    names = [name for name, array in dataset.items() if array.ndim >= 2 and name not in bounds]
    describing = [name for name in names if describes_cells(str(name))]
    names = [name for name in names if name not in describing] or names
    if len(names) != 1:
        raise InputError(
            f"The Dataset holds {len(names)} rasters ({', '.join(map(str, names)) or 'none'}). "
            "Give one variable of it, as dataset[name]."
        )
    # The grid mapping and the axes may be plain variables.
    return dataset.set_coords([name for name in dataset if name != names[0]])[names[0]]


def _words(coordinate: Any) -> set[str]:
    return cf.words_of(coordinate.name, coordinate.attrs)


def _coordinate(array: Any, dimension: Hashable) -> Any:
    """Return the centres along a dimension: the coordinate of its name, else one that is x or y."""
    along = {
        name: values
        for name, values in array.coords.items()
        if values.dims == (dimension,) and values.dtype.kind in "iuf"
    }
    mapped = (values for values in along.values() if cf.is_map_axis(_words(values)))
    return along[dimension] if dimension in along else next(mapped, None)


def _map_dimensions(array: Any) -> tuple[Hashable, Hashable]:
    """Return the dimensions of y and x."""
    if array.ndim < 2 or array.size == 0:
        raise InputError(
            f"A raster needs rows and columns, but the DataArray has shape {array.shape}."
        )
    words = {name: cf.words_of(name, {}) for name in array.dims}
    for name in array.dims:
        if (coordinate := _coordinate(array, name)) is not None:
            words[name] |= _words(coordinate)
    return cf.map_dimensions(words, array.sizes)


def _one_band(array: Any, y: Hashable, x: Hashable, band: int | None) -> Any:
    others = [name for name in array.dims if name not in (y, x)]
    long = [name for name in others if array.sizes[name] > 1]
    if len(long) > (band is not None):
        raise InputError(
            f"The DataArray has {array.sizes[long[0]]} rasters along {long[0]!r}. "
            f"Choose one, as with .isel({long[0]}=0)."
        )
    bands = array.sizes[long[0]] if long else 1
    if band is not None and not 1 <= band <= bands:
        raise OptionError(f"The DataArray has bands 1 to {bands}, and no band {band}.")
    return array.isel({name: (band or 1) - 1 if name in long else 0 for name in others})


def _band(array: Any) -> Band:
    """Return the band that an array's attributes describe.

    Those that xarray has applied already are in `encoding`, and must not apply again.
    """
    attrs, dtype = array.attrs, band_dtype(array.dtype)
    if dtype.kind == "i" and str(attrs.get("_Unsigned")).lower() == "true":
        dtype = np.dtype(f"u{dtype.itemsize}")
    keys = ("_FillValue", "missing_value", "nodata", "nodatavals")
    nodata = [value for key in keys for value in cf.numbers(attrs.get(key), dtype)[:1]]
    tags = {key: str(value) for key, value in attrs.items() if str(key).startswith(TAG_PREFIX)}
    scale, name = _number(attrs.get("scale_factor")), attrs.get("long_name")
    return Band(
        dtype,
        nodata[0] if nodata else None,
        scale=1.0 if scale is None else scale,
        offset=_number(attrs.get("add_offset")) or 0.0,
        units=unit_in_tags(attrs),
        description=name if isinstance(name, str) else "",
        tags=tags | downward_tag(attrs),
        extra_nodata=next((v for v in nodata[1:] if v != nodata[0] and not math.isnan(v)), None),
    )


def _limits(array: Any) -> dict[Any, Any]:
    """Return the attributes that rule values out, unpacked as xarray has unpacked the cells."""
    attrs, encoding = dict(array.attrs), array.encoding
    scale, offset = _number(encoding.get("scale_factor")), _number(encoding.get("add_offset"))
    stored = np.dtype(encoding.get("dtype", array.dtype))
    if str(encoding.get("_Unsigned")).lower() == "true":
        stored = np.dtype(f"u{stored.itemsize}")
    if stored == array.dtype and scale is None and offset is None:
        return attrs
    packed = Band(stored, scale=1.0 if scale is None else scale, offset=offset or 0.0)
    _, lowest, highest = cf.ValidValues.of(attrs, packed)
    if stored.kind in "iu":  # half a step out, so that rounding cannot rule out a limit itself
        lowest, highest = np.ceil(lowest) - 0.5, np.floor(highest) + 0.5
    limits = sorted(limit * packed.scale + packed.offset for limit in (lowest, highest))
    return attrs | {"valid_range": limits}


def _number(attribute: Any) -> Any:
    values = np.ravel(attribute)
    return values[0].item() if values.size and values.dtype.kind in "iuf" else None


def _grid_mapping(array: Any) -> Mapping[str, Any]:
    named = array.encoding.get("grid_mapping") or array.attrs.get("grid_mapping")
    for name in (named, "spatial_ref", "crs"):
        if name in array.coords:
            return dict(array.coords[name].attrs)
    return {}


def _crs(array: Any, along: tuple[Any, Any], mapping: Mapping[str, Any]) -> CRS | None:
    """Return the declared CRS, else WGS 84 if the coordinates of y and x are in degrees."""
    import pyproj

    given = mapping.get("crs_wkt") or mapping.get("spatial_ref") or array.attrs.get("crs")
    try:
        if given:
            return CRS.from_user_input(given)
        if "grid_mapping_name" in mapping:
            return CRS.from_wkt(pyproj.CRS.from_cf(dict(mapping)).to_wkt())
    except (ValueError, KeyError, pyproj.exceptions.CRSError) as error:
        raise InputError(
            f"The DataArray's CRS cannot be understood ({error}). Drop it, and give crs=."
        ) from error
    y, x = along
    if y is not None and x is not None and _words(x) & cf.LONGITUDE and _words(y) & cf.LATITUDE:
        return CRS.from_epsg(4326)
    return None


def _recorded_transform(array: Any, mapping: Mapping[str, Any]) -> Affine | None:
    try:
        if "GeoTransform" in mapping:
            numbers = mapping["GeoTransform"]
            numbers = numbers.split() if isinstance(numbers, str) else numbers
            return Affine.from_gdal(*map(float, numbers))
        return Affine(*map(float, tuple(array.attrs["transform"])[:6]))
    except (KeyError, TypeError, ValueError):
        return None
