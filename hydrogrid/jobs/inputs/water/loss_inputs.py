"""`--loss` and `--retention`: a number or a raster each, checked before any water is routed."""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from hydrogrid.engine.budget import Needs, storing
from hydrogrid.engine.ingest import InputLayer, scaled
from hydrogrid.errors import InputError, OptionError
from hydrogrid.hydrology.routing.losses import Losses
from hydrogrid.jobs.inputs.option_values import number_or_raster
from hydrogrid.jobs.inputs.second_rasters import open_beside
from hydrogrid.jobs.job import Job
from hydrogrid.raster.resampling import Keep, ResampledSource
from hydrogrid.raster.source import Cells, Source
from hydrogrid.raster.validity import Validity
from hydrogrid.store.grid import Box
from hydrogrid.store.layer import Layer

_ROUNDING = 1e-6  # 255 times a scale of 1/255 in float32 is a little over 1


class _Quantity(NamedTuple):
    """What an option takes: values from 0 to `most`, of which resampling must `keep` something."""

    name: str
    plural: str
    most: float
    keep: Keep
    advice: str


_LOSS = _Quantity("loss", "losses", 1, "mean", "Give a fraction from 0 to 1, such as 0.02 for 2%")
_RETENTION = _Quantity(
    "retention", "retentions", math.inf, "sum", "Give an amount from 0 up, in the result's units"
)


@dataclass(frozen=True)
class LossInputs:
    """The two options, with their rasters opened. One that was left out is None."""

    loss: Source | float | None
    retention: Source | float | None

    @classmethod
    def of(cls, main: Source, loss: Any, retention: Any, resample: bool) -> "LossInputs":
        """Check the numbers and open the rasters, whose values are checked as they are read."""
        return cls(_open(main, loss, _LOSS, resample), _open(main, retention, _RETENTION, resample))

    @property
    def rasters(self) -> list[Source]:
        return [given for given in (self.loss, self.retention) if isinstance(given, Source)]

    @property
    def parameters(self) -> dict[str, Any]:
        """The options as an output's tags record them."""
        given = {_LOSS.name: self.loss, _RETENTION.name: self.retention}
        return {name: "raster" if isinstance(of, Source) else of for name, of in given.items()}

    @property
    def needs(self) -> Needs:
        """A value takes 8 bytes each as read, as checked twice over, as a float and as scaled."""
        return sum((storing(np.float64) for _ in self.rasters), Needs(task=48))

    def read(self, job: Job) -> tuple[Losses, dict[str, InputLayer]]:
        """Return the losses with their rasters stored, and those as they were read, by option."""
        values: list[Layer | float] = []
        rasters = {}
        for name, given in ((_LOSS.name, self.loss), (_RETENTION.name, self.retention)):
            if isinstance(given, Source):
                rasters[name] = job.floats(given)
                values.append(job.engine.store(f"read {name}", scaled(rasters[name])))
            else:
                values.append(given or 0.0)
        return Losses(*values), rasters


def _open(main: Source, given: Any, quantity: _Quantity, resample: bool) -> Source | float | None:
    given = number_or_raster(f"--{quantity.name}", given)
    if given is None:
        return None
    if isinstance(given, float):
        if not 0 <= given <= quantity.most:
            raise OptionError(f"--{quantity.name} is {given:.10g}. {quantity.advice}.")
        return given
    source = open_beside(main, given, quantity.plural, resample, quantity.keep)
    if isinstance(source, ResampledSource):  # whose mixtures could hide a wrong value
        return ResampledSource(_InRange(source.origin, quantity), main, quantity.keep)
    return _InRange(source, quantity)


class _InRange(Source):
    """Another raster, whose values are refused when they are read if they are out of range."""

    def __init__(self, origin: Source, quantity: _Quantity) -> None:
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

    def close(self) -> None:
        self._origin.close()
