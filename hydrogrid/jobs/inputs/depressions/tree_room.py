"""The memory for the depression tree, which grows with the pits and so cannot be planned ahead."""

from dataclasses import dataclass

from hydrogrid.engine.budget import MIB, Needs
from hydrogrid.errors import BudgetError, InputError
from hydrogrid.graph.mst.merge_tree import MOST_EDGES
from hydrogrid.hydrology.depressions.nesting.tree import PASS_BYTES
from hydrogrid.jobs.job import Job
from hydrogrid.raster.source import Source
from hydrogrid.sizes import format_size

_ALWAYS = 16 * MIB  # so that a small DEM runs in any budget that was accepted


@dataclass(frozen=True)
class TreeRoom:
    """The room for a tree that takes so many bytes for each pit of a DEM."""

    dem: Source
    pit_bytes: int

    @property
    def needs(self) -> Needs:
        """At worst every fourth cell is a pit."""
        return Needs(fixed=self._set_aside, elastic=self.pit_bytes / 4)

    @property
    def _set_aside(self) -> int:
        return min(_ALWAYS, self.pit_bytes * self.dem.georeference.cells // 2)

    def admit(self, job: Job, pits: int, passes: int) -> None:
        """Refuse a tree that does not fit, and name a budget in which it does."""
        if passes > MOST_EDGES:
            raise InputError(
                f"{self.dem.name} has {pits:,} pits, and a depression tree holds about "
                f"{MOST_EDGES:,}. Cut it along watersheds, or resample it."
            )
        wanted = max(pits * self.pit_bytes, passes * PASS_BYTES)
        if wanted - self._set_aside > job.engine.plan.spare:
            memory = format_size(job.memory_for_spare(wanted - self._set_aside))
            raise BudgetError(
                f"{self.dem.name} has {pits:,} pits, and their depression tree takes "
                f"{format_size(wanted)} beside the other work. Give at least --memory {memory}."
            )
