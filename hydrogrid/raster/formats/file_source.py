"""Rasters that GDAL reads."""

import os
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import numpy as np
from rasterio.crs import CRS
from rasterio.enums import ColorInterp, MaskFlags
from rasterio.errors import CRSError, RasterioError
from rasterio.windows import Window

from hydrogrid.errors import InputError, OptionError
from hydrogrid.raster.gdal.completeness import check_complete
from hydrogrid.raster.gdal.datasets import (
    container,
    file_on_disk,
    is_remote,
    open_with,
    resolved,
    root_cause,
)
from hydrogrid.raster.gdal.declarations import (
    declared_scaling,
    declared_unit,
    describes_cells,
    downward_tag,
)
from hydrogrid.raster.gdal.settings import STRICT_READS, default_settings
from hydrogrid.raster.gdal.vrt_gaps import boxes_around_gaps, uncovered
from hydrogrid.raster.georeference import UNPLACED, Georeference
from hydrogrid.raster.source import Band, Cells, Source
from hydrogrid.store.grid import Box

_COLOURS = (
    {ColorInterp.red, ColorInterp.green, ColorInterp.blue},
    {ColorInterp.cyan, ColorInterp.magenta, ColorInterp.yellow},
)

_fetched_afresh: set[bytes] = set()
"""The visits for which this process has dropped what GDAL had downloaded before."""


class FileSource(Source):
    """A band of a file. Each reading thread borrows a dataset of its own."""

    shares_cells = False
    driver: str
    band_tags: dict[str, str]

    def __init__(self, path: str, band: int | None = None) -> None:
        self.name, self.gdal_name, self._index = path, resolved(path), band or 1
        self._idle: list[Any] = []
        self._settings: dict[str, str] = dict(STRICT_READS)
        self._opening: tuple[dict[str, str], dict[str, str]] = {}, {}
        self._visit = os.urandom(16) if is_remote(path) else None
        try:
            self._choose_variable()
            with self._dataset() as dataset:
                self._describe(dataset, band)
        except BaseException:
            self.close()
            raise

    def __getstate__(self) -> dict[str, Any]:
        """A copy opens datasets of its own."""
        return self.__dict__ | {"_idle": []}

    def read(self, box: Box) -> Cells:
        return self.read_bands(self._index, box)

    def read_bands(self, bands: int | list[int], box: Box) -> Cells:
        """Return a box of one band, or of a list of bands that are like this source's own."""
        window, masked = Window(box.col, box.row, box.width, box.height), None
        with self._dataset() as dataset:
            try:
                values = dataset.read(bands, window=window)
                if self._has_mask:
                    masked = dataset.read_masks(bands, window=window) == 0
                if self._alpha:
                    clear = ~(dataset.read(self._alpha, window=window) > 0)
                    masked = clear if masked is None else masked | clear
            except RasterioError as error:
                raise self._unread(box, error) from error
        if self._around_gaps is not None:
            gaps = uncovered(self._around_gaps, box)
            masked = gaps if masked is None else masked | gaps
        return Cells(values, masked)

    @property
    def open_files(self) -> int:
        return len(self._idle)

    def close(self) -> None:
        with suppress(IndexError):  # another thread may take the last one
            while True:
                self._idle.pop().close()

    def reopen_with(self, settings: dict[str, str], open_options: dict[str, str]) -> None:
        """Have GDAL open the file with these settings and open options for all later reads."""
        self.close()
        self._opening = settings, open_options

    @contextmanager
    def _dataset(self) -> Iterator[Any]:
        if self._visit and self._visit not in _fetched_afresh:
            self._fetch_afresh(self._visit)
        with default_settings(self._settings):
            try:
                dataset = self._idle.pop()
            except IndexError:
                dataset = self._open()
            try:
                yield dataset
            finally:
                self._idle.append(dataset)

    def _fetch_afresh(self, visit: bytes) -> None:
        """Make GDAL forget its downloads, which it would keep unchecked while the process lives."""
        from hydrogrid.raster.gdal.library import forget_downloads

        self.close()
        if not forget_downloads():
            self._settings = self._settings | {"CPL_VSIL_CURL_NON_CACHED": "/vsicurl/"}
        _fetched_afresh.add(visit)

    def _open(self) -> Any:
        try:
            return open_with(self.gdal_name, *self._opening)
        except RasterioError as error:
            raise self._unopened(error) from error
        except CRSError as error:
            raise InputError(
                f"The CRS of {self.name} cannot be read ({error}). Repair it."
            ) from error
        except UnicodeError:
            raise InputError(f"GDAL cannot open {self.name!a}. Rename it in UTF-8.") from None

    def _unopened(self, error: RasterioError) -> InputError:
        from hydrogrid.raster.gdal.diagnosis import why_unopened

        return why_unopened(self.name, self.gdal_name, root_cause(error))

    def _unread(self, box: Box, error: RasterioError) -> InputError:
        from hydrogrid.raster.gdal.diagnosis import why_unread

        return why_unread(self.name, self.paths, self._place_of(box), root_cause(error))

    def _choose_variable(self) -> None:
        """Of a file with several variables, open the only one that is a raster."""
        with self._dataset() as dataset:
            if dataset.count:
                return
            listed = dataset.tags(ns="SUBDATASETS")
        names = [name for key, name in listed.items() if key.endswith("_NAME")]
        rasters = [name for name in names if not describes_cells(name)] or names
        if not rasters:
            raise InputError(f"{self.name} holds no raster. Check that it is the right file.")
        if len(rasters) > 1:
            choices = ", ".join(rasters)
            raise InputError(f"{self.name} holds several variables. Give one of: {choices}")
        self.close()
        self.gdal_name = rasters[0]

    def _describe(self, dataset: Any, band: int | None) -> None:
        self.driver = dataset.driver
        if self.driver == "netCDF":  # whose bands are only known once its axes are
            self._index = min(self._index, dataset.count)
        check_band(self.name, self._index, dataset.count)
        self._read_colours(dataset.colorinterp, band)
        at = self._index - 1
        if dataset.dtypes[at].startswith("complex"):
            raise InputError(f"{self.name} holds complex numbers. Convert it to real ones first.")
        check_complete(dataset, self.name)
        self.georeference = Georeference(dataset.shape, dataset.transform, _crs(dataset))
        self.placed_by = _placed_by(dataset)
        self.band_tags, self._has_mask = dataset.tags(self._index), _needs_mask(dataset, at)
        files, inherited_unit = self._files_and_their_unit(dataset)
        unmarked = self.driver == "VRT" and dataset.nodatavals[at] is None
        self._around_gaps = boxes_around_gaps(dataset, self._index) if unmarked else None
        self.band = Band(
            np.dtype(dataset.dtypes[at]),
            dataset.nodatavals[at],
            self._has_mask or bool(self._alpha) or self._around_gaps is not None,
            *declared_scaling(dataset, self._index),
            declared_unit(dataset, self._index) or inherited_unit,
            dataset.descriptions[at] or "",
            dataset.tags() | downward_tag(self.band_tags),
        )
        self.block = dataset.block_shapes[at]
        self.striped = self.block[1] >= dataset.width or self.driver == "VRT"
        self.paths = tuple(sorted({path for name in files if (path := file_on_disk(name))}))
        self.size = sum(map(os.path.getsize, self.paths))
        self.size = self.size or self.georeference.cells * self.band.dtype.itemsize
        if self.paths and not self._visit:
            self.identity = f"{self.gdal_name} {self._index} {file_identity(*self.paths)}"
        if self.driver == "GTiff":  # which fails by itself where it is cut short
            self._settings = {k: v for k, v in self._settings.items() if k not in STRICT_READS}
            # Later datasets only read cells, so they skip the file's CRS, which takes each thread
            # 10 ms to look up. They need the .aux.xml ("PAM"), since that may hold the nodata.
            self._opening = {}, {"GEOREF_SOURCES": "PAM"}

    def _read_colours(self, colours: tuple[ColorInterp, ...], band: int | None) -> None:
        """Refuse a picture, and find the alpha band, which GDAL heeds only in some dtypes."""
        if band is None and any(set(colours) >= picture for picture in _COLOURS):
            raise InputError(
                f"{self.name} is a colour image, not a grid of values. "
                "To use one of its bands all the same, give --band (for weights, --weights-band)."
            )
        alphas = [number for number, kind in enumerate(colours, 1) if kind == ColorInterp.alpha]
        self._alpha = alphas[-1] if alphas and self._index not in alphas else None
        self.bands = max(len(colours) - len(alphas), 1)
        self.palette = colours[self._index - 1] == ColorInterp.palette

    def _files_and_their_unit(self, dataset: Any) -> tuple[set[str], str]:
        """Return the names of all the files behind it, and the unit that a VRT's sources have."""
        files = {container(self.gdal_name), *dataset.files}
        if self.driver != "VRT":
            return files, ""
        from hydrogrid.raster.gdal.vrt_sources import VrtSources

        sources = VrtSources(self.name)
        unit = sources.follow(dataset, self._index)
        if sources.remote:
            self._visit = self._visit or os.urandom(16)
        return files | sources.files, unit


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
        with self._lock, default_settings(self._settings):
            yield self._borrowed


def check_band(name: str, band: int | None, count: int) -> None:
    if not 1 <= (band or 1) <= count:
        raise OptionError(f"{name} has bands 1 to {count}, and no band {band}.")


def _crs(dataset: Any) -> CRS | None:
    """Return a dataset's CRS.

    NetCDF files often name none, and only say that their axes are degrees.
    """
    if not dataset.crs and dataset.driver == "netCDF" and dataset.transform != UNPLACED:
        units = {value for key, value in dataset.tags().items() if key.endswith("#units")}
        if units >= {"degrees_east", "degrees_north"}:
            return CRS.from_epsg(4326)
    return dataset.crs or None


def _placed_by(dataset: Any) -> str:
    """Return what places a dataset that has no transform, or "" if nothing does."""
    if dataset.transform != UNPLACED:
        return ""
    if dataset.gcps[0]:
        return "ground control points"
    if dataset.tags(ns="RPC"):
        return "a sensor model (RPCs)"
    return "arrays of coordinates" if dataset.tags(ns="GEOLOCATION") else ""


def _needs_mask(dataset: Any, at: int) -> bool:
    """Return whether GDAL's mask must be read to find the invalid cells.

    It also knows the 64-bit nodata values that rasterio rounds or drops.
    """
    flags, nodata = set(dataset.mask_flag_enums[at]), dataset.nodatavals[at]
    if flags == {MaskFlags.nodata}:
        wide = dataset.dtypes[at] in ("int64", "uint64")
        return wide and (nodata is None or abs(nodata) >= 2**53)
    return not flags & {MaskFlags.all_valid, MaskFlags.alpha}


def file_identity(*paths: str | Path) -> str:
    """Return text that changes when any of the files does."""
    stats = [(os.path.abspath(path), os.stat(path)) for path in paths]
    return repr([(path, stat.st_size, stat.st_mtime_ns) for path, stat in stats])
