"""`--loss` and `--retention`: a number or a raster each, checked before any water is routed."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from hydrogrid.engine.budget import Needs, storing
from hydrogrid.engine.ingest import InputLayer, scaled
from hydrogrid.errors import OptionError
from hydrogrid.hydrology.routing.losses import Losses
from hydrogrid.jobs.inputs.option_values import number_or_raster
from hydrogrid.jobs.inputs.quantities import Quantity
from hydrogrid.jobs.job import Job
from hydrogrid.raster.source import Source
from hydrogrid.store.layer import Layer

_LOSS = Quantity("loss", "losses", 1, "mean", "Give a fraction from 0 to 1, such as 0.02 for 2%")
_RETENTION = Quantity(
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


def _open(main: Source, given: Any, quantity: Quantity, resample: bool) -> Source | float | None:
    given = number_or_raster(f"--{quantity.name}", given)
    if given is None:
        return None
    if isinstance(given, float):
        if not 0 <= given <= quantity.most:
            raise OptionError(f"--{quantity.name} is {given:.10g}. {quantity.advice}.")
        return given
    return quantity.open_beside(main, given, resample)
