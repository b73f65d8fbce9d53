"""`--keep-depth` and `--keep-volume`: which depressions are real, and so are not filled."""

import math
from dataclasses import dataclass
from functools import partial
from typing import Any

from hydrogrid.engine.budget import Needs
from hydrogrid.errors import OptionError
from hydrogrid.hydrology.depressions.lakes import ROUNDING
from hydrogrid.hydrology.depressions.nesting import kept_pits
from hydrogrid.hydrology.depressions.nesting.ends import Terrain
from hydrogrid.hydrology.depressions.nesting.tree import pit_bytes
from hydrogrid.hydrology.routing.areas import area_quantum
from hydrogrid.jobs.inputs.depressions.tree_room import TreeRoom
from hydrogrid.jobs.job import Job
from hydrogrid.notices import notice, status
from hydrogrid.options import real_number
from hydrogrid.raster.source import Source
from hydrogrid.raster.validity import working_dtype
from hydrogrid.store.layer import Layer


@dataclass(frozen=True)
class Keeping:
    """The least metres and cubic metres of a real depression. None is no limit."""

    depth: float | None
    volume: float | None

    @classmethod
    def of(cls, depth: Any, volume: Any) -> "Keeping":
        return cls(
            _least("--keep-depth", depth, "a depth in metres"),
            _least("--keep-volume", volume, "a volume in cubic metres"),
        )

    def needs(self, dem: Source) -> Needs:
        return kept_pits.NEEDS + _room(dem).needs

    def sinks(self, job: Job, heights: Layer, bed: Layer, sinks: Layer | None) -> Layer:
        """Return the sinks with the real pits among them, and tell how many those are."""
        job.lengths.check(job.source.name)
        per_metre = (1 - ROUNDING) / job.metres_per_number
        found = kept_pits.keep_pits(
            job.engine,
            Terrain(heights, bed, sinks, job.lengths),
            (self.depth or 0.0) * per_metre,
            (self.volume or 0.0) * per_metre / area_quantum(job.lengths),
            partial(_room(job.source).admit, job),
        )
        if found.kept:
            status(f"{found.kept:,} of {found.pits:,} pits are kept as sinks.")
        else:
            notice(f"No depression of {job.source.name} is that deep and large, so none is kept.")
        return found.sinks


def _room(dem: Source) -> TreeRoom:
    return TreeRoom(dem, pit_bytes(working_dtype(dem.band.dtype)))


def _least(flag: str, given: Any, what: str) -> float | None:
    if given is not None and not 0 <= (given := float(real_number(flag, given))) < math.inf:
        raise OptionError(f"{flag} is {given:g}. Give {what}, from 0 up.")
    return given  # type: ignore[no-any-return]
