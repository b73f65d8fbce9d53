"""The ways of routing water over a filled surface, and what each one delivers."""

import math
from dataclasses import dataclass
from typing import Any

from hydrogrid.engine.budget import Needs
from hydrogrid.errors import OptionError
from hydrogrid.hydrology.accumulation import accumulate
from hydrogrid.hydrology.flats import Flats
from hydrogrid.jobs.accumulation import Weighting
from hydrogrid.jobs.directions import deliver_directions
from hydrogrid.jobs.job import Job
from hydrogrid.options import D8_ENCODINGS, METHODS, choice, real_number
from hydrogrid.raster.encodings import direction_band
from hydrogrid.store.layer import Layer


@dataclass(frozen=True)
class Method:
    name: str
    exponent: float
    encoding: str

    @classmethod
    def of(cls, name: str, exponent: float = 1.1, encoding: str = "esri") -> "Method":
        if not 0 <= (exponent := float(real_number("exponent", exponent))) < math.inf:
            raise OptionError(f"The exponent must be a number from 0 up, not {exponent:g}.")
        encoding = choice("encoding", encoding, D8_ENCODINGS)
        return cls(choice("method", name, METHODS), exponent, encoding)

    @property
    def parameters(self) -> dict[str, Any]:
        return {"method": self.name, "encoding": self.encoding}

    def cell_bytes(self, weighting: Weighting) -> int:
        """Of direction and accumulation together."""
        return direction_band(self.encoding).dtype.itemsize + weighting.cell_bytes

    def needs(self, d8: Needs) -> Needs:
        """From what the same job takes with D8."""
        return d8

    def deliver(self, job: Job, filled: Layer, routed: Flats, weighting: Weighting) -> None:
        """The outputs "direction" and "accumulation"."""
        deliver_directions(job, routed.directions, self.encoding)
        weighting.deliver(job, accumulate(job.engine, routed.directions, weighting.amounts(job)))
