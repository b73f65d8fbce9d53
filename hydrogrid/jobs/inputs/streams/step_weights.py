"""What `length --weights` multiplies each step by, such as the seconds that a metre takes."""

import re
from dataclasses import dataclass
from functools import partial
from typing import ClassVar

import numpy as np

from hydrogrid.arrays import Array, Arrays
from hydrogrid.engine.budget import Needs
from hydrogrid.engine.ingest import InputLayer, scaled
from hydrogrid.errors import InputError, OptionError
from hydrogrid.graph.skeleton.entries import only
from hydrogrid.jobs.inputs.drainage_job import DrainageJob
from hydrogrid.jobs.inputs.second_rasters import open_beside
from hydrogrid.notices import notice
from hydrogrid.options import whole_number
from hydrogrid.raster.opening import RasterLike
from hydrogrid.raster.resampling import ResampledSource
from hydrogrid.raster.source import Source
from hydrogrid.store.layer import DerivedLayer, Layer
from hydrogrid.store.neighbours import LEAVES

_METRE = r"m(?:et(?:re|er)s?)?"
_PER_METRE = re.compile(rf"(.+?)(?:\s*/\s*{_METRE}|\s+per\s+{_METRE}|[\s.*·]+m(?:\^|\*\*)?-1)")
_SPEED = re.compile(rf"(?:k?{_METRE}|ft)(?:\s*/\s*|\s+per\s+|[\s.*·]+(?=.*-1$))(?:s|min|h|d).*")


@dataclass(frozen=True)
class StepWeights:
    """A raster of weights on the grid of the directions."""

    source: Source

    NEEDS: ClassVar = Needs(task=64, layers=8)
    """A weight takes 8 bytes each as read, as a float and scaled. Resampling sums it and its cover
    as well, from pieces of the original. It is stored."""

    @classmethod
    def of(
        cls, main: Source, weights: RasterLike | None, band: int | None, resample: bool
    ) -> "StepWeights | None":
        """Open the weights, or return None if there are none."""
        if weights is None:
            if band is not None:
                raise OptionError("--weights-band chooses a band of --weights. Give those too.")
            return None
        band = None if band is None else whole_number("--weights-band", band)
        source = open_beside(main, weights, "weights", resample, "mean", band)
        if _SPEED.fullmatch((source.band.units or "").strip().lower()):
            notice(
                f"{source.name} is in {source.band.units}, and each step's length is multiplied by "
                "it. For travel time, give 1 / speed, in seconds a metre."
            )
        return cls(source)

    @property
    def units(self) -> str:
        """The unit of a weight times a metre: "s" for weights in "s/m"."""
        own = (self.source.band.units or "").strip() or "weight"
        return rate[1] if (rate := _PER_METRE.fullmatch(own)) else f"{own} m"

    def read(self, job: DrainageJob) -> Layer:
        """Return the weights, stored, with NaN where they are invalid.

        A negative one is an error before anything is routed. A notice counts the steps that start
        in a cell without a weight.
        """
        given = job.floats(self.source)
        values = scaled(given)
        checked = DerivedLayer(values.grid, values.dtype, np.nan, partial(_checked, given, values))
        weights = job.engine.store("read weights", checked)
        counts = job.engine.map("cover", partial(_count_steps, weights, job.directions))
        lacking, steps = np.sum([only(counts[n]) for n in range(weights.grid.count)], axis=0)
        if lacking and lacking == steps:
            raise InputError(
                f"{self.source.name} has no valid value where water flows on {job.drainage.name}. "
                "Check its nodata value and its CRS."
            )
        if lacking:
            notice(
                f"{self.source.name} has no value at {lacking:,} of the {steps:,} cells where a "
                "step starts. Those steps count 0, so paths through them come out too low."
            )
        return weights


def _checked(given: InputLayer, values: Layer, cluster: int) -> Array:
    """Return a cluster's weights. A resampled one is the mean over the part that has a value."""
    weights, source = values.read(cluster), given.source
    if isinstance(source, ResampledSource):
        cover = given.covered(cluster)
        weights = np.divide(weights, cover, out=np.full(cover.shape, np.nan), where=cover > 0)
    if (negative := weights < 0).any():
        box, (row, col) = values.grid.box(cluster), np.argwhere(negative)[0]
        raise InputError(
            f"{source.name} has a negative weight, {weights[row, col]:g} at "
            f"{source.georeference.place(box.row + row, box.col + col)}. Give weights from 0 up. "
            "If that value means no data, set the raster's nodata tag to it."
        )
    return weights


def _count_steps(weights: Layer, directions: Layer, cluster: int) -> Arrays:
    """Return how many of a cluster's steps lack a weight, and how many steps it has."""
    steps = directions.read(cluster) < LEAVES
    lacking = steps & np.isnan(weights.read(cluster))
    return (np.array([np.count_nonzero(lacking), np.count_nonzero(steps)]),)
