"""What `flow` and `accumulate` add up: cells, areas or weights, less any losses."""

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, NamedTuple

from hydrogrid.engine.budget import Needs
from hydrogrid.engine.ingest import InputLayer, scaled
from hydrogrid.errors import OptionError
from hydrogrid.hydrology.routing import accumulation
from hydrogrid.jobs.inputs.second_rasters import open_beside, report_cover
from hydrogrid.jobs.job import Job
from hydrogrid.options import UNITS, choice, whole_number
from hydrogrid.raster.opening import RasterLike
from hydrogrid.raster.resampling import Keep, ResampledSource
from hydrogrid.raster.source import Band, Source
from hydrogrid.store.layer import Layer

if TYPE_CHECKING:
    from hydrogrid.hydrology.routing.losses import Losses
    from hydrogrid.jobs.inputs.water.loss_inputs import LossInputs


class Amounts(NamedTuple):
    """What the cells contribute and lose, and the rasters that this comes from."""

    own: Layer | None
    """What each cell adds. None if that is simply 1."""
    losses: "Losses | None"
    rasters: dict[str, InputLayer]
    """By what each holds: "weight", "loss" or "retention"."""


@dataclass(frozen=True)
class Weighting:
    """What is accumulated."""

    weights: Source | None
    units: str
    cells: int
    band: int | None
    losses: "LossInputs | None" = None

    @classmethod
    def of(
        cls, main: Source, weights: RasterLike | None, band: int | None, units: str, resample: bool
    ) -> "Weighting":
        """Open the weights, if there are any.

        Weights that are multiplied by area are depths, and so are resampled by their mean.
        """
        units, source = choice("units", units, UNITS), None
        band = None if band is None else whole_number("--weights-band", band)
        if weights is not None:
            keep: Keep = "sum" if units == "cells" else "mean"
            source = open_beside(main, weights, "weights", resample, keep, band)
        elif band is not None:
            raise OptionError("--weights-band chooses a band of --weights. Give those too.")
        return cls(source, units, main.georeference.cells, band)

    def less(self, main: Source, loss: Any, retention: Any, resample: bool) -> "Weighting":
        """Return the same with `--loss` and `--retention`, if either is given."""
        if loss is None and retention is None:
            return self
        from hydrogrid.jobs.inputs.water.loss_inputs import LossInputs

        return replace(self, losses=LossInputs.of(main, loss, retention, resample))

    @property
    def weighted(self) -> bool:
        """Whether the result is anything but the cells or the area that drain through a cell.

        Later commands read this in a flow folder's tags, and then count the cells themselves.
        """
        return self.weights is not None or self.losses is not None

    @property
    def parameters(self) -> dict[str, Any]:
        own = {"units": self.units, "weighted": self.weighted, "weights_band": self.band}
        return own | (self.losses.parameters if self.losses else {})

    @property
    def inputs(self) -> list[Source | None]:
        return [self.weights, *(self.losses.rasters if self.losses else ())]

    @property
    def needs(self) -> Needs:
        """The needs of `amounts`. Those of reading the weights belong to the accumulation."""
        return self.losses.needs if self.losses else Needs()

    def cell_bytes(self, shared: bool) -> int:
        """Return the bytes a cell of the result.

        Where water is `shared`, even counts are fractions.
        """
        counting = not self.weighted and self.units == "cells" and not shared
        return accumulation.accumulation_dtype(self.cells, counting).itemsize

    def amounts(self, job: Job) -> Amounts:
        """Return the layers to accumulate. Call it first: it refuses losses out of range."""
        losses, rasters = self.losses.read(job) if self.losses else (None, {})
        weights = None
        if self.weights is not None:
            rasters["weight"] = job.floats(self.weights)
            weights = scaled(rasters["weight"])
        own = accumulation.contributions(job.engine.grid, job.lengths, weights, self.units)
        return Amounts(own, losses, rasters)

    def deliver(self, job: Job, totals: Layer, amounts: Amounts, directions: Layer) -> None:
        """Deliver the output "accumulation", and tell if a raster misses some of the cells."""
        units = self.units
        if self.weights is not None:
            weight = self.weights.band.units or "weight"
            units = weight if units == "cells" else f"{weight} {units}"
        if self.losses:
            units += " after losses"
        band = Band(totals.dtype, float(totals.blank), units=units, description="Flow accumulation")
        job.deliver("accumulation", totals, band)
        for name, raster in amounts.rasters.items():
            if isinstance(raster.source, ResampledSource) or raster.survey().gaps:
                report_cover(job, raster, directions, f"The others have a {name} of 0.")
