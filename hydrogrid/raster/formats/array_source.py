"""Rasters that the user has in memory."""

from typing import Any

import numpy as np

from hydrogrid.arrays import Array
from hydrogrid.errors import InputError, OptionError
from hydrogrid.raster.formats.mapped_pages import unmapped
from hydrogrid.raster.georeference import UNPLACED, Georeference
from hydrogrid.raster.source import Band, Cells, Source
from hydrogrid.store.blocks import blocks_under
from hydrogrid.store.grid import Box


class ArraySource(Source):
    """A numpy array, masked or not, of rows and columns, or of bands, rows and columns."""

    def __init__(self, array: Array, band: int | None = None) -> None:
        self.name = "the array"
        self.bands = bands = len(array) if array.ndim == 3 else 1
        if band is not None and not 1 <= band <= bands:
            raise OptionError(f"The array has bands 1 to {bands}, and no band {band}.")
        if array.ndim == 3 and (band or bands == 1):
            array = array[(band or 1) - 1]
        if array.ndim != 2 or array.size == 0:
            raise InputError(
                f"A raster needs rows and columns, but the array has shape {array.shape}. "
                "For an array of several bands, give band=."
            )
        dtype = band_dtype(array.dtype)
        self._values, self._masked = np.asarray(np.ma.getdata(array)), np.ma.getmask(array)
        self.band = Band(dtype, masked=self._masked is not np.ma.nomask)
        self.georeference = Georeference(array.shape, UNPLACED, None)
        self.size = array.nbytes

    def read(self, box: Box) -> Cells:
        values = unmapped(self._values[box.slices]).astype(self.band.dtype, copy=False)
        return Cells(values, self._masked[box.slices] if self.band.masked else None)  # type: ignore[index]

    def blocks(self, box: Box) -> int | None:
        """Return how many blocks a box would touch, if the array lay on disk as it does in memory.
        None means that its layout is not known."""
        return blocks_under(box, self._values.strides, self._values.itemsize)


def band_dtype(dtype: np.dtype[Any]) -> np.dtype[Any]:
    """Return the dtype in which a file could hold an array's values."""
    if dtype.kind not in "biuf" or dtype.itemsize > 8:
        raise InputError(f"A raster needs real numbers, but the array holds {dtype}.")
    return np.dtype({"?": "uint8", "e": "float32"}.get(dtype.char, dtype.name))
