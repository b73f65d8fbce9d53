"""`Raster`: a result, wherever it lives."""

import copy
import math
import operator
import os
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import reduce
from typing import TYPE_CHECKING, Any

import numpy as np
from affine import Affine
from numpy.typing import DTypeLike
from rasterio.coords import BoundingBox
from rasterio.crs import CRS
from rasterio.windows import Window

from hydrogrid.arrays import Array
from hydrogrid.catalogue import look_up
from hydrogrid.errors import OptionError
from hydrogrid.jobs.raster_operators import Operators
from hydrogrid.options import PathLike, whole_number
from hydrogrid.raster.formats.file_source import check_band
from hydrogrid.raster.opening import RasterLike, open_source
from hydrogrid.raster.source import Source
from hydrogrid.raster.validity import Validity
from hydrogrid.raster.views.calculations import OPERATIONS, among
from hydrogrid.raster.views.pieces import Totals, is_scaled, totals, values_at
from hydrogrid.raster.views.windows import WindowSource
from hydrogrid.store.grid import Box

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from xarray import DataArray

BANDS_TAG = "HYDROGRID_BANDS"
"""On a GeoTIFF whose bands are one result, it gives their number."""


class _OutsideError(OptionError, IndexError):
    """A row or column is not on the raster."""


class Raster(Operators):
    """Cells on a georeferenced grid, in memory or on disk. Every job accepts one as input.

    Its cells are the stored numbers, in the order that `transform` describes, as rasterio would
    give them. `numpy.asarray(raster)` loads them all; `read(window)` only a part. It has one
    band, unless it is a result with several, such as that of `rain`, or the file of one.

    Slices such as `raster[:100, 50:]`, arithmetic, `<`, `<=`, `>`, `>=`, `&`, `|`, `^` and `~` give
    another Raster, which reads nothing until its own cells are needed. The operators take numbers
    and Rasters on the same grid. They apply scale and offset, and keep invalid cells invalid.

    Parameters
    ----------
    raster : raster
        Whatever a job takes as its input.
    band, transform, crs, nodata : optional
        They describe `raster`, as the common options of these names describe a job's input.
    stats : dict, optional
        The time, memory and I/O of the job that made it, which become the attribute `stats`.

    Examples
    --------
    >>> import hydrogrid, numpy
    >>> raster = hydrogrid.Raster(numpy.array([[3, 2, -1]], numpy.int16), nodata=-1)
    >>> raster.shape, raster.dtype.name, raster.nodata
    ((1, 3), 'int16', -1)
    >>> (raster * 20000 > 50000).read(masked=True).tolist()
    [[1, 0, None]]
    """

    def __init__(
        self,
        raster: RasterLike,
        *,
        band: int | None = None,
        transform: Affine | None = None,
        crs: Any = None,
        nodata: float | None = None,
        stats: dict[str, Any] | None = None,
    ) -> None:
        given = raster._sources if isinstance(raster, Raster) and band is None else [raster]
        self._sources = [open_source(each, band, transform, crs, nodata) for each in given]
        if band is None and not isinstance(raster, Raster | Source):
            later = range(2, own_bands(self.source) + 1)
            self._sources += [open_source(raster, n, transform, crs, nodata) for n in later]
        for source in self._sources:
            source.close()
        self.stats = stats or {}

    __iter__ = None  # which Python would otherwise make from slices

    @property
    def source(self) -> Source:
        return self._sources[0]

    @property
    def count(self) -> int:
        """The number of bands."""
        return len(self._sources)

    @property
    def descriptions(self) -> tuple[str, ...]:
        """What each band holds, in words."""
        return tuple(source.band.description for source in self._sources)

    @property
    def shape(self) -> tuple[int, int]:
        """The number of rows and of columns."""
        return self.source.georeference.shape

    @property
    def dtype(self) -> np.dtype[Any]:
        """The type of the stored numbers."""
        return self.source.band.dtype

    @property
    def transform(self) -> Affine:
        """The affine map from a column and row to x and y."""
        return self.source.georeference.transform

    @property
    def bounds(self) -> BoundingBox:
        """The outer edges of the cells: left, bottom, right and top, in the units of the CRS."""
        return BoundingBox(*self.source.georeference.bounds)

    @property
    def res(self) -> tuple[float, float]:
        """A cell's width and height, in the units of the CRS."""
        t = self.transform
        return math.hypot(t.a, t.d), math.hypot(t.b, t.e)

    @property
    def crs(self) -> CRS | None:
        """The coordinate reference system, if it has one."""
        return self.source.georeference.crs

    @property
    def nodata(self) -> float | None:
        """The stored number that marks an invalid cell, if there is one."""
        return self.source.band.nodata

    @property
    def path(self) -> str | None:
        """The file that holds it, if there is one."""
        return self.source.name if os.path.abspath(self.source.name) in self.source.paths else None

    def band(self, number: int) -> "Raster":
        """Return one band.

        Parameters
        ----------
        number : int
            The band, counted from 1.

        Returns
        -------
        Raster
            That band alone, with the same `stats`.

        Examples
        --------
        >>> import hydrogrid, numpy
        >>> hydrogrid.Raster(numpy.array([[3, 2]])).band(1).count
        1
        """
        if self.count < (number := whole_number("band", number)) <= self.source.bands:
            raise OptionError(
                f"This Raster is one band of {self.source.name}. Open it again with band={number}."
            )
        check_band(self.source.name, number, self.count)
        return with_bands([self._sources[number - 1]], self.stats)

    def read(self, window: Any = None, masked: bool = False) -> Array:
        """Return all cells, or those in a window.

        Parameters
        ----------
        window : optional
            A rasterio `Window`, `((row, stop), (col, stop))` or two slices.
        masked : bool, default False
            Return a masked array that hides the invalid cells.

        Returns
        -------
        numpy.ndarray
            A copy of the stored numbers. Of several bands, its shape is (bands, rows, columns).

        Examples
        --------
        >>> import hydrogrid, numpy
        >>> raster = hydrogrid.Raster(numpy.array([[3, 2, -1]]), nodata=-1)
        >>> raster.read(((0, 1), (1, 3)), masked=True).tolist()
        [[2, None]]
        """
        box = self._box(window)
        with self._reading() as sources:
            bands = [_read(source, box, masked) for source in sources]
        if self.count == 1:
            return bands[0]
        if not masked:
            return np.stack(bands)
        return np.ma.MaskedArray(np.ma.stack(bands), fill_value=self.source.band.fill_value)

    def sample(self, points: Any, point_crs: Any = None, xy: Any = None) -> Array:
        """Return the value of the cell under each point. Only cells near the points are read.

        Parameters
        ----------
        points : (x, y), list of them, path or features
            Whatever a job takes as points. One outside the raster is an error.
        point_crs : str or CRS, optional
            The CRS of points that name none, if it is not the raster's.
        xy : str or pair of str, optional
            The columns that hold a table's coordinates.

        Returns
        -------
        numpy.ndarray
            float64, with scale and offset applied, and NaN on invalid cells. Of several bands, its
            shape is (points, bands).

        Examples
        --------
        >>> import hydrogrid, numpy
        >>> raster = hydrogrid.Raster(numpy.array([[3, 2, -1]]), nodata=-1)
        >>> raster.sample([(0.5, 0.5), (2.5, 0.5)]).tolist()
        [3.0, nan]
        """
        from hydrogrid.vector.points import read_points

        where, name = self.source.georeference, self.source.name
        found = read_points(points, where, point_crs=point_crs, xy=xy, raster=name)
        with self._reading() as sources:
            bands = [values_at(source, found.rows, found.cols) for source in sources]
        return bands[0] if self.count == 1 else np.column_stack(bands)

    def min(self, **numpy_options: Any) -> Any:
        """Return the least of the valid cells, from one pass that loads a piece at a time.

        Parameters
        ----------
        **numpy_options
            What `numpy.min(raster)` passes on. With any, numpy works on all the stored numbers.

        Returns
        -------
        number
            Over all bands, with scale and offset applied. NaN if no cell is valid.

        Examples
        --------
        >>> import hydrogrid, numpy
        >>> hydrogrid.Raster(numpy.array([[3, 2, -1]]), nodata=-1).min()
        2
        """
        if numpy_options:
            return self.read().min(**numpy_options)
        return self._as_stored(self._totals().least)

    def max(self, **numpy_options: Any) -> Any:
        """Return the greatest of the valid cells, from one pass that loads a piece at a time.

        Parameters
        ----------
        **numpy_options
            What `numpy.max(raster)` passes on. With any, numpy works on all the stored numbers.

        Returns
        -------
        number
            Over all bands, with scale and offset applied. NaN if no cell is valid.

        Examples
        --------
        >>> import hydrogrid, numpy
        >>> hydrogrid.Raster(numpy.array([[3, 2, -1]]), nodata=-1).max()
        3
        """
        if numpy_options:
            return self.read().max(**numpy_options)
        return self._as_stored(self._totals().greatest)

    def mean(self, **numpy_options: Any) -> Any:
        """Return the mean of the valid cells, from one pass that loads a piece at a time.

        Parameters
        ----------
        **numpy_options
            What `numpy.mean(raster)` passes on. With any, numpy works on all the stored numbers.

        Returns
        -------
        number
            Over all bands, with scale and offset applied. NaN if no cell is valid.

        Examples
        --------
        >>> import hydrogrid, numpy
        >>> hydrogrid.Raster(numpy.array([[3, 2, -1]]), nodata=-1).mean()
        2.5
        """
        if numpy_options:
            return self.read().mean(**numpy_options)
        found = self._totals()
        return found.total / found.cells if found.cells else math.nan

    def isin(self, values: Any) -> "Raster":
        """Tell which cells have one of some values. `==` does not: it compares whole objects.

        Parameters
        ----------
        values : number or list of them
            What to look for.

        Returns
        -------
        Raster
            1 for true and 0 for false. Invalid cells stay invalid.

        Examples
        --------
        >>> import hydrogrid, numpy
        >>> hydrogrid.Raster(numpy.array([[3, 2, 1]])).isin([1, 3]).read().tolist()
        [[1, 0, 1]]
        """
        wanted = list(values) if np.iterable(values) and not isinstance(values, str) else [values]
        return self._calculated(among(len(wanted)), [self, *wanted])

    def fillna(self, value: Any) -> "Raster":
        """Give the invalid cells a value.

        Parameters
        ----------
        value : number or Raster
            What they get.

        Returns
        -------
        Raster
            The values, with scale and offset applied.

        Examples
        --------
        >>> import hydrogrid, numpy
        >>> hydrogrid.Raster(numpy.array([[3, -1]]), nodata=-1).fillna(0).read().tolist()
        [[3.0, 0.0]]
        """
        return self._calculated(OPERATIONS["fillna"], [self, value])

    def save(self, path: PathLike, **options: Any) -> "Raster":
        """Write the raster as a GeoTIFF, with all its bands.

        Parameters
        ----------
        path : path
            The file to write.
        **options
            The keywords of `hydrogrid.export`, such as `cog` and `overwrite`.

        Returns
        -------
        Raster
            The GeoTIFF.

        Examples
        --------
        >>> import hydrogrid, numpy, tempfile
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     hydrogrid.Raster(numpy.ones((2, 3))).save(f"{folder}/ones.tif").shape
        (2, 3)
        """
        return look_up("export")(self, path, **options)

    def plot(self, output: PathLike | None = None, **options: Any) -> "Axes":
        """Draw the raster as a map, on a scale that suits it.

        Parameters
        ----------
        output : path, optional
            The picture to write. Without it, the figure is pyplot's.
        **options
            The keywords of `hydrogrid.plot`, such as `title` and `dem`. Of several bands, `band`
            chooses one.

        Returns
        -------
        matplotlib.axes.Axes
            The axes of the map.

        Examples
        --------
        >>> import hydrogrid, numpy, tempfile
        >>> steepness = hydrogrid.slope(numpy.array([[3, 2], [2, 0]]))
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     steepness.plot(f"{folder}/slope.png", size=200).get_title(loc="left")
        'Slope'
        """
        return look_up("plot")(self, output, **options)

    def to_xarray(self, masked: bool = False) -> "DataArray":
        """Return the raster as a DataArray, which reads cells when they are first used.

        Parameters
        ----------
        masked : bool, default False
            Apply the scale and offset, and give NaN for invalid cells.

        Returns
        -------
        xarray.DataArray
            The stored numbers unless `masked`, with coordinates and CRS. Several bands lie along
            the dimension `band`.

        Examples
        --------
        >>> import hydrogrid, numpy
        >>> raster = hydrogrid.Raster(numpy.array([[3, 2, -1]]), nodata=-1)
        >>> raster.to_xarray(masked=True).values.tolist()
        [[3.0, 2.0, nan]]
        """
        try:
            from hydrogrid.raster.formats.xarray_view import data_array
        except ImportError:
            raise OptionError(
                "to_xarray needs xarray, which is not installed. "
                "Install hydrogrid's extra `xarray`, or: pip install xarray"
            ) from None
        return data_array(self._sources, masked)

    def _repr_html_(self) -> str:
        return look_up("card")(self._sources)

    def __array__(self, dtype: DTypeLike | None = None, copy: bool | None = None) -> Array:
        if copy is False:
            raise ValueError("A Raster cannot be viewed as an array without a copy.")
        return np.asarray(self.read(), dtype)

    def __repr__(self) -> str:
        what = self.source.band.description or self.source.name
        what += f" and {self.count - 1} more" * (self.count > 1)
        return f"<Raster {what}: {self.dtype}, {self.source.georeference}>"

    def __getitem__(self, key: Any) -> Any:
        """Return slices of rows and of columns as a Raster.

        A single row, column or cell is no raster, and nor is an empty slice. Those are read at
        once, and given as numpy would give them.
        """
        keys = key if isinstance(key, tuple) else (key,)
        try:
            keys = tuple(k if isinstance(k, slice) else operator.index(k) for k in keys)
            keys += (slice(None),) * (2 - len(keys))
            rows, cols = (range(length)[k] for k, length in zip(keys, self.shape, strict=True))
        except IndexError:
            raise _OutsideError(
                f"{key!r} lies outside {self.shape[0]} rows x {self.shape[1]} columns."
            ) from None
        except (TypeError, ValueError):
            raise OptionError(
                f"{key!r:.60} is no slice of a raster. Give rows and columns, as in "
                "raster[10:20, :5]. band(n) takes a band, and read() gives an array to index."
            ) from None
        rows, cols = (at if isinstance(at, range) else range(at, at + 1) for at in (rows, cols))
        if rows and cols:
            window = self._of([WindowSource(source, rows, cols) for source in self._sources])
            if all(isinstance(k, slice) for k in keys):
                return window
            cells = window.read()
        else:
            cells = np.empty((*[self.count] * (self.count > 1), len(rows), len(cols)), self.dtype)
        return cells[(..., *(slice(None) if isinstance(k, slice) else 0 for k in keys))][()]

    def _of(self, sources: Sequence[Source]) -> "Raster":
        return with_bands(sources)

    def _totals(self) -> Totals:
        with self._reading() as sources:
            return reduce(Totals.joined, map(totals, sources))

    def _as_stored(self, value: float) -> float:
        """Return an extreme as an int, if the values are integers."""
        whole = self.dtype.kind != "f" and not any(map(is_scaled, self._sources))
        return int(value) if whole and not math.isnan(value) else value

    @contextmanager
    def _reading(self) -> Iterator[list[Source]]:
        """Yield the bands, and close their files afterwards."""
        try:
            yield self._sources
        finally:
            for source in self._sources:
                source.close()

    def _box(self, window: Any) -> Box:
        """Return the part of a window that lies on the raster."""
        whole = Box(0, 0, *self.shape)
        if window is None:
            return whole
        try:
            if not isinstance(window, Window):
                window = Window.from_slices(*window, height=whole.height, width=whole.width)
            edges = window.row_off, window.col_off, window.height, window.width
            return whole.overlap(Box(*(round(edge) for edge in edges)))
        except Exception as error:
            raise OptionError(
                f"{window!r} is no window. Give a rasterio Window, or ((row, stop), (col, stop))."
            ) from error


def own_bands(source: Source) -> int:
    """Return how many bands of a source's file are one result. Only hydrogrid's have several."""
    return source.bands if source.band.tags.get(BANDS_TAG) == str(source.bands) else 1


def with_bands(sources: Sequence[Source], stats: dict[str, Any] | None = None) -> Raster:
    """Return a Raster of these bands, which agree in grid, dtype and nodata."""
    raster = Raster(sources[0], stats=stats)
    raster._sources = [copy.copy(source) for source in sources]
    for source in raster._sources:
        source.bands = len(sources)  # so that a job which takes only the first says so
        source.close()
    return raster


def _read(source: Source, box: Box, masked: bool) -> Array:
    """Return a copy of the stored numbers in a box, as a masked array if `masked`."""
    if 0 in box.shape:
        return np.empty(box.shape, source.band.dtype)
    cells = source.read(box)
    values = cells.values if source.paths and cells.values.base is None else cells.values.copy()
    if masked:
        invalid = Validity(source.band, source.name).invalid(cells)
        return np.ma.MaskedArray(values, invalid, fill_value=source.band.fill_value)
    return values
