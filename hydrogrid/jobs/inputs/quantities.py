"""Rasters of rain, loss and the like, whose values must lie between 0 and some limit."""

from typing import NamedTuple

import numpy as np

from hydrogrid.errors import InputError
from hydrogrid.jobs.inputs.second_rasters import open_beside
from hydrogrid.raster.opening import RasterLike
from hydrogrid.raster.resampling import Keep, ResampledSource
from hydrogrid.raster.source import Cells, Source
from hydrogrid.raster.validity import Validity
from hydrogrid.store.grid import Box

_ROUNDING = 1e-6  # 255 times a scale of 1/255 in float32 is a little over 1


class Quantity(NamedTuple):
    """What an option takes: values from 0 to `most`, of which resampling must `keep` something."""

    name: str
    plural: str
    most: float
    keep: Keep
    advice: str

    def open_beside(self, main: Source, raster: RasterLike, resample: bool) -> Source:
        """Open a raster of it on the main one's grid. Reading a value out of range is an error."""
        source = open_beside(main, raster, self.plural, resample, self.keep)
        if isinstance(source, ResampledSource):  # whose mixtures could hide a wrong value
            return ResampledSource(_InRange(source.origin, self), main, self.keep)
        return _InRange(source, self)


class _InRange(Source):
    """Another raster, whose values are refused when they are read if they are out of range."""

    def __init__(self, origin: Source, quantity: Quantity) -> None:
        self._origin, self._quantity = origin, quantity
        self.name, self.georeference, self.band = origin.name, origin.georeference, origin.band
        self.size, self.block, self.striped = origin.size, origin.block, origin.striped
        self.identity, self.paths = origin.identity, origin.paths

    def read(self, box: Box) -> Cells:
        cells, band, quantity = self._origin.read(box), self.band, self._quantity
        values = Validity(band, self.name).floats(cells)
        if (band.scale, band.offset) != (1, 0):
            values = values.astype(np.float64) * band.scale + band.offset
        if (wrong := (values < 0) | (values > quantity.most + _ROUNDING)).any():
            row, col = map(int, np.unravel_index(wrong.argmax(), wrong.shape))
            place = self._place_of(Box(box.row + row, box.col + col, 1, 1))
            raise InputError(
                f"{self.name} has a {quantity.name} of {values[row, col]:.7g} at {place}. "
                f"{quantity.advice}, or tag that value as nodata, which counts as 0."
            )
        return cells

    @property
    def open_files(self) -> int:
        return self._origin.open_files

    def close(self) -> None:
        self._origin.close()
