"""`Raster`: a result, wherever it lives."""

import os
from typing import TYPE_CHECKING, Any

import numpy as np
from affine import Affine
from numpy.typing import DTypeLike
from rasterio.crs import CRS
from rasterio.windows import Window

from hydrogrid.arrays import Array
from hydrogrid.catalogue import look_up
from hydrogrid.errors import OptionError
from hydrogrid.options import PathLike
from hydrogrid.raster.opening import RasterLike, open_source
from hydrogrid.raster.validity import Validity
from hydrogrid.store.grid import Box

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from xarray import DataArray


class Raster:
    """One band on a georeferenced grid, in memory or on disk. Every job accepts one as input.

    Its cells are the stored numbers, in the order that `transform` describes, as rasterio would
    give them. `numpy.asarray(raster)` loads them all; `read(window)` only a part.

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
        self.source = open_source(raster, band, transform, crs, nodata)
        self.source.close()
        self.stats = stats or {}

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
            A copy of the stored numbers.

        Examples
        --------
        >>> import hydrogrid, numpy
        >>> raster = hydrogrid.Raster(numpy.array([[3, 2, -1]]), nodata=-1)
        >>> raster.read(((0, 1), (1, 3)), masked=True).tolist()
        [[2, None]]
        """
        box = self._box(window)
        if 0 in box.shape:
            return np.empty(box.shape, self.dtype)
        try:
            cells = self.source.read(box)
        finally:
            self.source.close()
        values = (
            cells.values if self.source.paths and cells.values.base is None else cells.values.copy()
        )
        if masked:
            invalid = Validity(self.source.band, self.source.name).invalid(cells)
            return np.ma.MaskedArray(values, invalid, fill_value=self.source.band.fill_value)
        return values

    def save(self, path: PathLike, **options: Any) -> "Raster":
        """Write the raster as a GeoTIFF.

        Parameters
        ----------
        path : path
            The file to write.
        **options
            The keywords of `hydrogrid.export`, such as `compress` and `overwrite`.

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
            The keywords of `hydrogrid.plot`, such as `title` and `dem`.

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
            The stored numbers unless `masked`, with coordinates and CRS.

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
        return data_array(self.source, masked)

    def _repr_html_(self) -> str:
        return look_up("card")(self.source)

    def __array__(self, dtype: DTypeLike | None = None, copy: bool | None = None) -> Array:
        if copy is False:
            raise ValueError("A Raster cannot be viewed as an array without a copy.")
        return np.asarray(self.read(), dtype)

    def __repr__(self) -> str:
        what = self.source.band.description or self.source.name
        return f"<Raster {what}: {self.dtype}, {self.source.georeference}>"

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
