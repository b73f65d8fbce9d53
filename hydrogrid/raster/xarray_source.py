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
from itertools import accumulate, product
from typing import Any, NamedTuple

import numpy as np
import pyproj
from affine import Affine
from rasterio.crs import CRS

from hydrogrid.arrays import Array
from hydrogrid.errors import InputError, OptionError
from hydrogrid.raster.array_source import ArraySource, band_dtype
from hydrogrid.raster.georeference import UNPLACED, Georeference
from hydrogrid.raster.source import Band, Cells
from hydrogrid.store.grid import Box

TAG_PREFIX = "HYDROGRID_"
_LONGITUDE = {"lon", "long", "longitude", "degrees_east", "degree_east"}
_LATITUDE = {"lat", "latitude", "degrees_north", "degree_north"}
_ACROSS = _LONGITUDE | {"x", "easting", "projection_x_coordinate"}
_DOWN = _LATITUDE | {"y", "northing", "projection_y_coordinate"}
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
        mapping = _grid_mapping(array)
        self.georeference = Georeference(
            (array.sizes[y], array.sizes[x]),
            _transform(array, y, x, mapping),
            _crs(array, y, x, mapping),
        )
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
        return Cells(values.astype(self.band.dtype, copy=False))

    def close(self) -> None:
        if self._chunks is not None:
            self._chunks.forget()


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
    """The start and length of each chunk that a slice touches."""
    first, last = bisect_right(edges, wanted.start) - 1, bisect_right(edges, wanted.stop - 1)
    return [(edges[at], edges[at + 1] - edges[at]) for at in range(first, last)]


def _only_raster(dataset: Any) -> Any:
    bounds = {coordinate.attrs.get("bounds") for coordinate in dataset.coords.values()}
    names = [name for name, array in dataset.items() if array.ndim >= 2 and name not in bounds]
    if len(names) != 1:
        raise InputError(
            f"The Dataset holds {len(names)} rasters ({', '.join(map(str, names)) or 'none'}). "
            "Give one variable of it, as dataset[name]."
        )
    scalars = [name for name, array in dataset.items() if array.ndim == 0]  # the grid mapping
    return dataset.set_coords(scalars)[names[0]]


def _words(array: Any, dimension: Hashable) -> set[str]:
    """What a dimension is called, and what its coordinate says about itself."""
    attrs = array[dimension].attrs
    words = [dimension, *(attrs.get(key) for key in ("axis", "standard_name", "units"))]
    return {str(word).lower() for word in words}


def _map_dimensions(array: Any) -> tuple[Hashable, Hashable]:
    """The dimensions of y and x: by name, else the last two."""
    if array.ndim < 2 or array.size == 0:
        raise InputError(
            f"A raster needs rows and columns, but the DataArray has shape {array.shape}."
        )
    x = next((name for name in array.dims if _words(array, name) & _ACROSS), None)
    y = next((name for name in array.dims if name != x and _words(array, name) & _DOWN), None)
    others = [name for name in array.dims if name not in (y, x)]
    x = others.pop() if x is None else x
    return others.pop() if y is None else y, x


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
    """Attributes that xarray has applied already are in `encoding`, and must not apply again."""
    attrs, dtype = array.attrs, band_dtype(array.dtype)
    keys = ("_FillValue", "missing_value", "nodata", "nodatavals")
    nodata = [value for key in keys if (value := _number(attrs.get(key))) is not None]
    scale, name = _number(attrs.get("scale_factor")), attrs.get("long_name")
    return Band(
        dtype,
        nodata[0] if nodata else None,
        scale=1.0 if scale is None else scale,
        offset=_number(attrs.get("add_offset")) or 0.0,
        units=units if isinstance(units := attrs.get("units"), str) else "",
        description=name if isinstance(name, str) else "",
        tags={key: str(value) for key, value in attrs.items() if str(key).startswith(TAG_PREFIX)},
        extra_nodata=next((v for v in nodata[1:] if v != nodata[0] and not math.isnan(v)), None),
    )


def _number(attribute: Any) -> Any:
    values = np.ravel(attribute)
    return values[0].item() if values.size and values.dtype.kind in "iuf" else None


def _grid_mapping(array: Any) -> Mapping[str, Any]:
    named = array.encoding.get("grid_mapping") or array.attrs.get("grid_mapping")
    for name in (named, "spatial_ref", "crs"):
        if name in array.coords:
            return dict(array.coords[name].attrs)
    return {}


def _crs(array: Any, y: Hashable, x: Hashable, mapping: Mapping[str, Any]) -> CRS | None:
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
    placed = x in array.coords and y in array.coords
    if placed and _words(array, x) & _LONGITUDE and _words(array, y) & _LATITUDE:
        return CRS.from_epsg(4326)
    return None


class _Axis(NamedTuple):
    edge: float
    step: float


def _transform(array: Any, y: Hashable, x: Hashable, mapping: Mapping[str, Any]) -> Affine:
    """Coordinates decide, since a recorded transform goes stale when the array is sliced."""
    recorded = _recorded_transform(array, mapping)
    if not all(name in array.coords and array[name].dtype.kind in "iuf" for name in (y, x)):
        return recorded or UNPLACED
    if recorded and (recorded.b or recorded.d):
        return recorded
    across = _axis(array[x], recorded and _Axis(recorded.c, recorded.a))
    down = _axis(array[y], recorded and _Axis(recorded.f, recorded.e))
    if math.isnan(across.step) or math.isnan(down.step):  # one row or column: square cells
        side = next((abs(axis.step) for axis in (across, down) if not math.isnan(axis.step)), 1.0)
        across = _axis(array[x], _Axis(0.0, side) if math.isnan(across.step) else across)
        down = _axis(array[y], _Axis(0.0, -side) if math.isnan(down.step) else down)
    return Affine(across.step, 0, across.edge, 0, down.step, down.edge)


def _recorded_transform(array: Any, mapping: Mapping[str, Any]) -> Affine | None:
    try:
        if "GeoTransform" in mapping:
            numbers = mapping["GeoTransform"]
            numbers = numbers.split() if isinstance(numbers, str) else numbers
            return Affine.from_gdal(*map(float, numbers))
        return Affine(*map(float, tuple(array.attrs["transform"])[:6]))
    except (KeyError, TypeError, ValueError):
        return None


def _axis(coordinate: Any, recorded: _Axis | None) -> _Axis:
    """The recorded edge and step where the centres bear them out, for they are not rounded."""
    centres, places = coordinate.values.astype(np.float64), np.arange(coordinate.size)
    rounding = 2 * float(np.spacing(np.abs(coordinate.values).max()))
    rounding = rounding if coordinate.dtype.kind == "f" else 0.0

    def fits(axis: _Axis, share: float) -> bool:
        error = np.abs(axis.edge + (places + 0.5) * axis.step - centres).max()
        return bool(axis.step and error <= share * abs(axis.step) + rounding)

    if recorded:
        steps = recorded.step, -recorded.step
        for axis in (recorded, *(_Axis(float(centres[0]) - step / 2, step) for step in steps)):
            if fits(axis, 1e-6):
                return axis
    if len(centres) == 1:
        return _Axis(math.nan, math.nan)
    step = float(centres[-1] - centres[0]) / (len(centres) - 1)
    if not fits(axis := _Axis(float(centres[0]) - step / 2, step), 0.02):
        raise InputError(
            f"The DataArray's coordinate {coordinate.name!r} is not evenly spaced. "
            "Sort it, or interpolate the array to a regular grid."
        )
    return axis
