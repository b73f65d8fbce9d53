"""`accumulate`, and what `flow` shares with it: weights, units, and the accumulation raster."""

from dataclasses import dataclass
from typing import Any, Unpack

from hydrogrid.engine.budget import Needs
from hydrogrid.engine.ingest import scaled
from hydrogrid.hydrology import accumulation
from hydrogrid.jobs.directions import encoding_of, locating_loops, read_directions
from hydrogrid.jobs.job import Job, geotiff_path, open_beside, open_main
from hydrogrid.jobs.result import Raster
from hydrogrid.options import D8_ENCODINGS, UNITS, Options, PathLike, Settings, choice
from hydrogrid.raster.encodings import ANGLES
from hydrogrid.raster.opening import RasterLike
from hydrogrid.raster.source import Band, Source
from hydrogrid.store.layer import Layer


@dataclass(frozen=True)
class Weighting:
    """What is accumulated."""

    weights: Source | None
    units: str
    cells: int

    @classmethod
    def of(
        cls, main: Source, weights: RasterLike | None, units: str, resample: bool = False
    ) -> "Weighting":
        source = None if weights is None else open_beside(main, weights, "weights", resample)
        return cls(source, choice("units", units, UNITS), main.georeference.cells)

    @property
    def parameters(self) -> dict[str, Any]:
        return {"units": self.units, "weighted": self.weights is not None}

    def cell_bytes(self, shared: bool) -> int:
        """Of the result. Where cells share their water, even counts are fractions."""
        counting = self.weights is None and self.units == "cells" and not shared
        return accumulation.accumulation_dtype(self.cells, counting).itemsize

    def amounts(self, job: Job) -> Layer | None:
        weights = None if self.weights is None else scaled(job.floats(self.weights))
        return accumulation.contributions(job.engine.grid, job.lengths, weights, self.units)

    def deliver(self, job: Job, totals: Layer) -> None:
        """As the output "accumulation"."""
        units = self.units
        if self.weights is not None:
            weight = self.weights.band.units or "weight"
            units = weight if units == "cells" else f"{weight} {units}"
        band = Band(totals.dtype, float(totals.blank), units=units, description="Flow accumulation")
        job.deliver("accumulation", totals, band)


def accumulate(
    direction: RasterLike,
    output: PathLike | None = None,
    *,
    encoding: str | None = None,
    weights: RasterLike | None = None,
    units: str = "cells",
    **options: Unpack[Options],
) -> Raster:
    """For each cell, how much drains through it, itself included.

    `encoding` names the direction codes of a raster that hydrogrid has not tagged: esri by
    default, and "dinf" for D-infinity angles. `weights` is a raster to sum in place of cells.
    `units` of "m2" or "km2" multiply each cell by its area.
    """
    settings = Settings.of(options)
    source = open_main(direction, settings)
    given = encoding and choice("encoding", encoding, (*D8_ENCODINGS, ANGLES))
    encoding = encoding_of(source, given)
    shared = encoding == ANGLES
    weighting = Weighting.of(source, weights, units, settings.resample)
    with Job(
        "accumulate",
        source,
        _angle_needs() if shared else Needs(task=56, layers=1, boundary=120),
        settings,
        {"accumulation": geotiff_path(output)},
        weighting.cell_bytes(shared),
        {"encoding": encoding or "esri"} | weighting.parameters,
        [weighting.weights],
    ) as job:
        if units != "cells" or shared:
            job.lengths.check(source.name)
        directions, amounts = read_directions(job, source, encoding), weighting.amounts(job)
        with locating_loops(source):
            if shared:
                from hydrogrid.hydrology.dispersal import accumulate_dinf

                totals = accumulate_dinf(job.engine, directions, job.lengths, amounts)
            else:
                totals = accumulation.accumulate(job.engine, directions, amounts)
        weighting.deliver(job, totals)
    return job.raster("accumulation")


def _angle_needs() -> Needs:
    from hydrogrid.graph.reachability import RIM_BYTES
    from hydrogrid.graph.topological import SIDES

    return Needs(task=260, layers=8, rim=RIM_BYTES, sides=SIDES)
