"""What `flow` and `accumulate` add up: cells, areas or weights."""

from dataclasses import dataclass
from typing import Any, NamedTuple

from hydrogrid.engine.ingest import InputLayer, scaled
from hydrogrid.errors import OptionError
from hydrogrid.hydrology.routing import accumulation
from hydrogrid.hydrology.routing.areas import Areas
from hydrogrid.jobs.inputs.second_rasters import open_beside, report_cover
from hydrogrid.jobs.job import Job
from hydrogrid.options import UNITS, choice, whole_number
from hydrogrid.raster.opening import RasterLike
from hydrogrid.raster.resampling import Keep, ResampledSource
from hydrogrid.raster.source import Band, Source
from hydrogrid.store.layer import Layer


class Amounts(NamedTuple):
    """What the cells contribute, and the layer of weights that it comes from, if any."""

    own: Layer | None
    """What each cell adds. None if that is simply 1."""
    weights: InputLayer | None


@dataclass(frozen=True)
class Weighting:
    """What is accumulated."""

    weights: Source | None
    units: str
    cells: int
    band: int | None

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

    @property
    def parameters(self) -> dict[str, Any]:
        weighted = self.weights is not None
        return {"units": self.units, "weighted": weighted, "weights_band": self.band}

    def cell_bytes(self, shared: bool) -> int:
        """Return the bytes a cell of the result.

        Where water is `shared`, even counts are fractions.
        """
        counting = self.weights is None and self.units == "cells" and not shared
        return accumulation.accumulation_dtype(self.cells, counting).itemsize

    def amounts(self, job: Job) -> Amounts:
        stored = None if self.weights is None else job.floats(self.weights)
        weights = None if stored is None else scaled(stored)
        own = accumulation.contributions(job.engine.grid, job.lengths, weights, self.units)
        return Amounts(own, stored)

    def as_areas(self, job: Job, totals: Layer) -> Areas | None:
        """Return the drained areas, if the totals tell them."""
        if self.weights is not None or (self.units == "cells" and job.lengths.on_ellipsoid):
            return None
        cell = float(job.lengths.rows(0, 1).area[0])
        return Areas(totals, accumulation.SQUARE_METRES.get(self.units, cell))

    def deliver(self, job: Job, totals: Layer, amounts: Amounts, directions: Layer) -> None:
        """Deliver the output "accumulation", and tell if the weights miss some of the cells."""
        units = self.units
        if self.weights is not None:
            weight = self.weights.band.units or "weight"
            units = weight if units == "cells" else f"{weight} {units}"
        band = Band(totals.dtype, float(totals.blank), units=units, description="Flow accumulation")
        job.deliver("accumulation", totals, band)
        weights = amounts.weights
        if weights and (isinstance(self.weights, ResampledSource) or weights.survey().gaps):
            report_cover(job, weights, directions, "The others have a weight of 0.")
