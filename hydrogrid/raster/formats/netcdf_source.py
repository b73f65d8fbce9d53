"""A NetCDF variable, placed by its own axes.

GDAL takes the last two dimensions for rows and columns whatever they are, and places a raster only
if its axes have the attributes that it expects. So it is asked for the cells in their stored order,
and their order and place are worked out here.
"""

import copy
import math
import os
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from affine import Affine
from rasterio.crs import CRS
from rasterio.errors import RasterioError

from hydrogrid.arrays import Array
from hydrogrid.errors import InputError
from hydrogrid.notices import notice
from hydrogrid.raster.formats import cf_conventions as cf
from hydrogrid.raster.formats.file_source import FileSource, check_band
from hydrogrid.raster.gdal.datasets import container, open_dataset, root_cause
from hydrogrid.raster.gdal.library import describe_arrays
from hydrogrid.raster.georeference import UNPLACED, Georeference
from hydrogrid.raster.source import Cells, Source
from hydrogrid.store.grid import Box

_LIMITS = ("valid_range", "valid_min", "valid_max")


class _Dimension(NamedTuple):
    name: str
    size: int
    attributes: dict[str, Any]
    coordinate: str | None
    """The full name of the variable that lists its centres."""

    @property
    def words(self) -> set[str]:
        return cf.words_of(self.name, self.attributes)


def netcdf_source(file: FileSource, band: int | None) -> Source:
    """Return the variable that `file` has opened, as its dimensions and attributes describe it."""
    path = container(file.gdal_name)
    arrays = _arrays(describe_arrays(path) or {})
    wanted = file.band_tags.get("NETCDF_VARNAME")
    names = [name for name in arrays if name.rpartition("/")[2] == wanted]
    named = "/" + file.gdal_name.rpartition(":")[2].lstrip("/")
    variable = named if named in names else next(iter(names), None)
    if variable and len(arrays[variable].get("dimensions", ())) >= 2:
        return NetcdfSource(file, band, variable, arrays)
    if variable:
        raise InputError(
            f"{file.name} holds a list of values, not a raster of rows and columns. Grid it first."
        )
    if not arrays:
        notice(
            f"The axes of {file.name} cannot be examined, so its last two are taken for y and x. "
            "If they are not, open it with xarray."
        )
    check_band(file.name, band, file.bands)
    return file


class NetcdfSource(Source):
    """One time step of a variable, with its rows from the north."""

    def __init__(
        self, file: FileSource, band: int | None, variable: str, arrays: dict[str, Any]
    ) -> None:
        self._file, self._path = file, container(file.gdal_name)
        self.name, self.size, self.paths = file.name, file.size, file.paths
        self.identity = file.identity and f"{file.identity} {band or 1}"
        if "/vsimem/" in self._path or not all(map(os.path.isabs, self.paths)):
            self.keeps = file  # no other process could open it
        dimensions = _dimensions(variable, arrays)
        self._sizes = [dimension.size for dimension in dimensions]
        words = dict(enumerate(dimension.words for dimension in dimensions))
        self._y, self._x = cf.map_dimensions(words, dict(enumerate(self._sizes)))
        self._choose_band(band, dimensions)
        self._place(dimensions[self._y], dimensions[self._x])
        self._valid = cf.ValidValues.of(self._attributes(variable), file.band)
        self.band = replace(file.band, masked=file.band.masked or self._valid.needs_mask(file.band))
        self._choose_blocks()

    def __copy__(self) -> "NetcdfSource":
        """A copy opens datasets of its own."""
        twin = object.__new__(NetcdfSource)
        twin.__dict__ = self.__dict__ | {"_file": copy.copy(self._file)}
        return twin

    def read(self, box: Box) -> Cells:
        row = self._sizes[self._y] - box.row - box.height if self._flipped else box.row
        spans = {at: range(step, step + 1) for at, step in self._steps.items()}
        spans |= {
            self._y: range(row, row + box.height),
            self._x: range(box.col, box.col + box.width),
        }
        *leading, rows, cols = (spans[at] for at in range(len(self._sizes)))
        numbers = np.ravel_multi_index(np.ix_(*leading), self._sizes[:-2]) if leading else 0
        stored = self._file.read_bands(
            (np.ravel(numbers) + 1).tolist(), Box(rows.start, cols.start, len(rows), len(cols))
        )
        values, masked = (None if part is None else self._turned(part, box) for part in stored)
        assert values is not None
        values, ruled_out = self._valid.applied(values, self.band)
        if masked is None or ruled_out is None:
            return Cells(values, ruled_out if masked is None else masked)
        return Cells(values, masked | ruled_out)

    @property
    def open_files(self) -> int:
        return self._file.open_files

    def close(self) -> None:
        self._file.close()

    def _turned(self, stored: Array, box: Box) -> Array:
        """Return a box's cells, which come in the file's order, as rows from the north."""
        cells = (
            stored.reshape(box.shape) if self._y < self._x else stored.reshape(box.shape[::-1]).T
        )
        return np.ascontiguousarray(cells[::-1] if self._flipped else cells)

    def _choose_band(self, band: int | None, dimensions: list[_Dimension]) -> None:
        """Bands count through all the dimensions but y and x, the last one fastest."""
        others = {at: size for at, size in enumerate(self._sizes) if at not in (self._y, self._x)}
        self.bands = math.prod(others.values())
        check_band(self.name, band, self.bands)
        steps = np.unravel_index((band or 1) - 1, tuple(others.values()))
        self._steps = dict(zip(others, map(int, steps), strict=True))
        last = [self._steps.get(at, size - 1) for at, size in enumerate(self._sizes[:-2])]
        needed = int(np.ravel_multi_index(last, self._sizes[:-2])) + 1 if last else 1
        if self._file.georeference.shape != tuple(self._sizes[-2:]) or self._file.bands < needed:
            names = ", ".join(dimension.name for dimension in dimensions)
            raise InputError(
                f"GDAL cannot read {self.name} with its dimensions in the order {names}. "
                "Put y and x last, as with ncpdq, or open it with xarray."
            )

    def _choose_blocks(self) -> None:
        """A file whose rows are the map's columns is read box by box, as strips would span it."""
        last, file = len(self._sizes) - 1, self._file
        if (self._y, self._x) == (last - 1, last):
            self.block, self.striped = file.block, file.striped
        elif (self._x, self._y) == (last - 1, last):
            self.block = file.block[1], file.block[0]

    def _place(self, y: _Dimension, x: _Dimension) -> None:
        """Set the georeference, and whether the stored rows must be turned over to fit it."""
        theirs, recorded = self._file.georeference, self._recorded_transform()
        ordinary = (self._y + 2, self._x + 1) == (len(self._sizes),) * 2
        rows, cols, crs = self._centres(y), self._centres(x), theirs.crs
        if rows is None or cols is None:
            transform = recorded or (theirs.transform if ordinary else UNPLACED)
            self._flipped = transform == UNPLACED  # as GDAL has it: y grows northward
            self.placed_by = self._file.placed_by if self._flipped else ""
        else:
            degrees = bool(x.words & cf.LONGITUDE and y.words & cf.LATITUDE)
            if crs is None and degrees and np.abs(rows).max() <= 90:
                crs = CRS.from_epsg(4326)
            self._flipped = bool(rows[-1] > rows[0])
            transform = self._transform(y, x, (rows[::-1] if self._flipped else rows, cols), crs)
            if recorded and (recorded.b or recorded.d):  # which no pair of axes can express
                transform, self._flipped = recorded, bool((rows[-1] - rows[0]) * recorded.e < 0)
            elif ordinary and (_agree(transform, theirs) or _in_radians(x, theirs)):
                transform = theirs.transform
        self.georeference = Georeference((y.size, x.size), transform, crs)
        self._file.reopen_with({"GDAL_NETCDF_BOTTOMUP": "NO"}, {"HONOUR_VALID_RANGE": "NO"})

    def _transform(
        self, y: _Dimension, x: _Dimension, centres: tuple[Array, Array], crs: CRS | None
    ) -> Affine:
        """Return the transform that has these centres of rows and columns, in the CRS's unit."""
        t = self._recorded_transform()
        recorded = (cf.Axis(t.f, t.e), cf.Axis(t.c, t.a)) if t else None
        called = f"The axis {y.name!r} of {self.name}", f"The axis {x.name!r} of {self.name}"
        down, across = cf.even_axes(centres, recorded, called, bool(x.words & cf.LONGITUDE))
        if recorded is None or across.step != recorded[1].step:
            step = across.step
            down = cf.in_units_of(crs, down, y.attributes.get("units"))
            across = cf.in_units_of(crs, across, x.attributes.get("units"))
            self.converted_to_metres = crs is None and across.step != step
        return Affine(across.step, 0, across.edge, 0, down.step, down.edge)

    def _recorded_transform(self) -> Affine | None:
        """Return the transform that GDAL and rioxarray write beside the CRS."""
        for key, text in self._file.band.tags.items():
            if key.endswith("#GeoTransform") and len(given := _parsed(text)) == 6:
                return Affine.from_gdal(*given)
        return None

    def _centres(self, dimension: _Dimension) -> Array | None:
        if dimension.coordinate is None:
            return None
        try:
            with open_dataset(
                f'NETCDF:"{self._path}":{dimension.coordinate}', HONOUR_VALID_RANGE="NO"
            ) as axis:
                values, scale, offset = axis.read(1).ravel(), axis.scales[0], axis.offsets[0]
        except RasterioError as error:
            raise InputError(
                f"The axis {dimension.name!r} of {self.name} cannot be read ({root_cause(error)}). "
                "Move the file to a path without quotation marks, or open it with xarray."
            ) from error
        return values if (scale, offset) == (1, 0) else values * float(scale) + offset

    def _attributes(self, variable: str) -> dict[str, Any]:
        """Return the attributes that rule values out. Only the detailed listing has their types."""
        tags = self._file.band_tags
        found: dict[str, Any] = {"missing_value": _parsed(tags.get("missing_value", ""))}
        if tags.keys() & _LIMITS:
            about = describe_arrays(self._path, "-array", variable, "-detailed", "-limit", "1")
            for key in tags.keys() & _LIMITS:
                kind = str((about or {}).get("attributes", {}).get(key, {}).get("datatype"))
                limits = _parsed(tags[key])
                found[key] = np.array(limits, float) if kind.startswith("Float") else limits
        return found


def _parsed(text: str) -> list[Any]:
    """Return the numbers in a tag such as "{0,9000}", or none if it holds anything else."""
    words = text.strip("{}").replace(",", " ").split()
    try:
        return [int(word) if word.lstrip("-").isdecimal() else float(word) for word in words]
    except ValueError:
        return []


def _in_radians(x: _Dimension, theirs: Georeference) -> bool:
    """Return whether the axes are a satellite's angles of view, which GDAL turns into metres."""
    return theirs.transform != UNPLACED and "rad" in str(x.attributes.get("units"))


def _agree(ours: Affine, theirs: Georeference) -> bool:
    """Return whether GDAL has the same grid, give or take rounding and a turn of the globe."""
    t, (rows, cols) = theirs.transform, theirs.shape
    turn = 360 * round((ours.c - t.c) / 360) if theirs.crs and theirs.crs.is_geographic else 0
    across = abs(ours.c - t.c - turn) + cols * abs(ours.a - t.a)
    down = abs(ours.f - t.f) + rows * abs(ours.e - t.e)
    return t != UNPLACED and across < 0.2 * abs(ours.a) and down < 0.2 * abs(ours.e)


def _arrays(group: dict[str, Any], prefix: str = "") -> dict[str, Any]:
    """Return the description of each variable in a group and its subgroups, by its full name."""
    arrays = {f"{prefix}/{name}": about for name, about in group.get("arrays", {}).items()}
    for name, subgroup in group.get("groups", {}).items():
        arrays |= _arrays(subgroup, f"{prefix}/{name}")
    return arrays


def _dimensions(variable: str, arrays: dict[str, Any]) -> list[_Dimension]:
    """Return a variable's dimensions, each with the coordinate that has its name or is x or y."""
    lists = {name: _dimension_names(about) for name, about in arrays.items()}
    numeric = [name for name in arrays if arrays[name].get("datatype") != "String"]
    dimensions = []
    for name, size in zip(lists[variable], arrays[variable]["dimension_size"], strict=True):
        along = {
            other: _own_attributes(arrays[other]) for other in numeric if lists[other] == [name]
        }
        mapped = (
            other
            for other in along
            if cf.is_map_axis(cf.words_of(other.rpartition("/")[2], along[other]))
        )
        coordinate = name if name in along else next(mapped, None)
        short = (coordinate or name).rpartition("/")[2]
        dimensions.append(_Dimension(short, size, along.get(coordinate or "", {}), coordinate))
    return dimensions


def _dimension_names(about: dict[str, Any]) -> list[str]:
    listed = about.get("dimensions", ())
    return [name if isinstance(name, str) else name["full_name"] for name in listed]


def _own_attributes(about: dict[str, Any]) -> dict[str, Any]:
    return {"units": about.get("unit"), **about.get("attributes", {})}
