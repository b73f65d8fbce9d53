"""Rasters that GDAL reads."""

import os
import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import numpy as np
import rasterio
from rasterio.crs import CRS
from rasterio.enums import ColorInterp, MaskFlags
from rasterio.errors import NotGeoreferencedWarning, RasterioError
from rasterio.windows import Window

from hydrogrid.errors import InputError, OptionError
from hydrogrid.raster.completeness import check_complete
from hydrogrid.raster.georeference import UNPLACED, Georeference
from hydrogrid.raster.source import Band, Cells, Source
from hydrogrid.store.grid import Box

_COLOURS = {ColorInterp.red, ColorInterp.green, ColorInterp.blue}


class FileSource(Source):
    """A band of a file. Each reading thread borrows a dataset of its own."""

    def __init__(self, path: str, band: int | None = None) -> None:
        self.name, self._path, self._index = path, path, band or 1
        self._idle: list[Any] = []
        if os.path.exists(path):
            self._path = os.path.abspath(path)
        with self._dataset() as dataset:
            self._describe(dataset, band)

    def __getstate__(self) -> dict[str, Any]:
        """A copy opens datasets of its own."""
        return self.__dict__ | {"_idle": []}

    def read(self, box: Box) -> Cells:
        window = Window(box.col, box.row, box.width, box.height)
        with self._dataset() as dataset:
            try:
                values = dataset.read(self._index, window=window)
                if not self.band.masked:
                    return Cells(values)
                return Cells(values, dataset.read_masks(self._index, window=window) == 0)
            except RasterioError as error:
                raise self._unread(box, error) from error

    @property
    def open_files(self) -> int:
        return len(self._idle)

    def close(self) -> None:
        with suppress(IndexError):  # another thread may take the last one
            while True:
                self._idle.pop().close()

    @contextmanager
    def _dataset(self) -> Iterator[Any]:
        try:
            dataset = self._idle.pop()
        except IndexError:
            dataset = self._open()
        try:
            yield dataset
        finally:
            self._idle.append(dataset)

    def _open(self) -> Any:
        try:
            return open_dataset(self._path)
        except RasterioError as error:
            raise self._unopened(error) from error
        except UnicodeError:
            raise InputError(f"GDAL cannot open {self.name!a}. Rename it in UTF-8.") from None

    def _unopened(self, error: RasterioError) -> InputError:
        if not os.path.exists(self._path) and ":" not in self.name[2:]:
            return InputError(f"{self.name} does not exist. Check the path.")
        return InputError(
            f"{self.name} is not a raster that GDAL can read, or it is truncated "
            f"({root_cause(error)})."
        )

    def _unread(self, box: Box, error: RasterioError) -> InputError:
        return InputError(
            f"{self.name} cannot be read near row {box.row}: it is truncated or damaged "
            f"({root_cause(error)}). Get a fresh copy."
        )

    def _describe(self, dataset: Any, band: int | None) -> None:
        if dataset.count == 0:
            choices = ", ".join(dataset.subdatasets) or "none"
            raise InputError(f"{self.name} holds several variables. Give one of: {choices}")
        if not 1 <= self._index <= dataset.count:
            raise OptionError(f"{self.name} has bands 1 to {dataset.count}, and no band {band}.")
        if band is None and set(dataset.colorinterp) >= _COLOURS:
            raise InputError(
                f"{self.name} is a colour image, not a grid of values. "
                "To use one of its bands all the same, give --band."
            )
        at = self._index - 1
        if dataset.dtypes[at].startswith("complex"):
            raise InputError(f"{self.name} holds complex numbers. Convert it to real ones first.")
        check_complete(dataset, self.name)
        self.georeference = Georeference(dataset.shape, dataset.transform, _crs(dataset))
        self.band = Band(
            np.dtype(dataset.dtypes[at]),
            dataset.nodatavals[at],
            _needs_mask(dataset, at),
            dataset.scales[at],
            dataset.offsets[at],
            dataset.units[at] or "",
            dataset.descriptions[at] or "",
            dataset.tags(),
        )
        self.bands = max(dataset.count - dataset.colorinterp.count(ColorInterp.alpha), 1)
        self.block = dataset.block_shapes[at]
        self.striped = self.block[1] >= dataset.width or dataset.driver == "VRT"
        self.paths = tuple(path for path in {self._path, *dataset.files} if os.path.isfile(path))
        self.size = sum(map(os.path.getsize, self.paths))
        self.size = self.size or self.georeference.cells * self.band.dtype.itemsize
        if self.paths:
            self.identity = f"{self._path} {self._index} {file_identity(*sorted(self.paths))}"


class DatasetSource(FileSource):
    """A dataset that the user has open, and that may have no file: one thread reads at a time."""

    def __init__(self, dataset: Any, band: int | None = None) -> None:
        if dataset.closed:
            raise InputError(f"The dataset {dataset.name} is closed. Pass its path instead.")
        self._borrowed, self._lock = dataset, threading.Lock()
        super().__init__(dataset.name, band)
        self.identity = None

    @contextmanager
    def _dataset(self) -> Iterator[Any]:
        with self._lock:
            yield self._borrowed


def _crs(dataset: Any) -> CRS | None:
    """NetCDF files often name no CRS, and only say that their axes are in degrees."""
    if not dataset.crs and dataset.driver == "netCDF" and dataset.transform != UNPLACED:
        units = {value for key, value in dataset.tags().items() if key.endswith("#units")}
        if units >= {"degrees_east", "degrees_north"}:
            return CRS.from_epsg(4326)
    return dataset.crs or None


def _needs_mask(dataset: Any, at: int) -> bool:
    """GDAL's mask also knows the 64-bit nodata values that rasterio rounds or drops."""
    flags, nodata = set(dataset.mask_flag_enums[at]), dataset.nodatavals[at]
    if MaskFlags.nodata in flags and dataset.dtypes[at] in ("int64", "uint64"):
        return nodata is None or abs(nodata) >= 2**53
    return not flags & {MaskFlags.all_valid, MaskFlags.nodata}


def open_dataset(path: str | Path, mode: str = "r", **profile: Any) -> Any:
    """`rasterio.open`, without its warning about plain images: hydrogrid gives its own notice."""
    with _opening, warnings.catch_warnings(), np.errstate(over="ignore"):
        warnings.simplefilter("ignore", NotGeoreferencedWarning)
        return rasterio.open(path, mode, **profile)


_opening = threading.RLock()  # catch_warnings changes state that threads share


def file_identity(*paths: str | Path) -> str:
    """Changes when any of the files does."""
    stats = [(os.path.abspath(path), os.stat(path)) for path in paths]
    return repr([(path, stat.st_size, stat.st_mtime_ns) for path, stat in stats])


def root_cause(error: BaseException) -> str:
    """GDAL's own words, on one line."""
    while error.__cause__ is not None:
        error = error.__cause__
    return " ".join(str(error).split()).rstrip(".")
