"""`Raster`: a result, wherever it lives."""

import os
from typing import TYPE_CHECKING, Any

import numpy as np
from affine import Affine
from numpy.typing import DTypeLike
from rasterio.crs import CRS
from rasterio.windows import Window

from hydrogrid.arrays import Array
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
        """Time, memory and I/O of the job that made it."""

    @property
    def shape(self) -> tuple[int, int]:
        return self.source.georeference.shape

    @property
    def dtype(self) -> np.dtype[Any]:
        return self.source.band.dtype

    @property
    def transform(self) -> Affine:
        return self.source.georeference.transform

    @property
    def crs(self) -> CRS | None:
        return self.source.georeference.crs

    @property
    def nodata(self) -> float | None:
        return self.source.band.nodata

    @property
    def path(self) -> str | None:
        """The file that holds it, if there is one."""
        return self.source.name if os.path.abspath(self.source.name) in self.source.paths else None

    def read(self, window: Any = None, masked: bool = False) -> Array:
        """All cells, or those in a rasterio `Window`, `((row, stop), (col, stop))` or two slices.

        With `masked`, a masked array that hides the invalid cells.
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
        """Write a GeoTIFF, and return it. Takes `compress`, `overwrite` and the other options."""
        from hydrogrid.jobs.commands.export import export

        return export(self, path, **options)

    def plot(self, output: PathLike | None = None, **options: Any) -> "Axes":
        """Draw it as a map, on a scale that suits it. `hydrogrid.plot` has the options."""
        from hydrogrid.jobs.commands.plot import plot

        return plot(self, output, **options)

    def to_xarray(self, masked: bool = False) -> "DataArray":
        """A DataArray with coordinates and CRS, which reads cells when they are first used.

        It holds the stored numbers. With `masked`, they are scaled, and NaN where invalid.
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
        from hydrogrid.jobs.card import card

        return card(self.source)

    def __array__(self, dtype: DTypeLike | None = None, copy: bool | None = None) -> Array:
        if copy is False:
            raise ValueError("A Raster cannot be viewed as an array without a copy.")
        return np.asarray(self.read(), dtype)

    def __repr__(self) -> str:
        what = self.source.band.description or self.source.name
        return f"<Raster {what}: {self.dtype}, {self.source.georeference}>"

    def _box(self, window: Any) -> Box:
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
