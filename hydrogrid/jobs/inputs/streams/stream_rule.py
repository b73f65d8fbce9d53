"""Which cells are streams: those that reach a threshold, or those that the user has mapped."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from hydrogrid.arrays import Array, Arrays
from hydrogrid.engine.budget import Needs
from hydrogrid.engine.run import Input
from hydrogrid.errors import InputError, OptionError
from hydrogrid.hydrology.products.rivers import downstream
from hydrogrid.jobs.inputs.conditioning import Conditions
from hydrogrid.jobs.inputs.drainage import Drainage
from hydrogrid.jobs.inputs.drainage_job import STREAM_NEEDS, DrainageJob
from hydrogrid.jobs.inputs.marks import Marks, Reading
from hydrogrid.jobs.inputs.places import marked_cells, open_marks
from hydrogrid.jobs.inputs.thresholds import Threshold, ThresholdLike
from hydrogrid.notices import notice
from hydrogrid.store.grid import Box
from hydrogrid.store.layer import Layer, StoredLayer
from hydrogrid.store.neighbours import INVALID
from hydrogrid.vector.burning import Shapes

_ASTRAY = 1.5  # stream cells for each cell under a line, from which the lines get a notice


class StreamRule(ABC):
    """`--threshold` or `--streams`, checked and with its file read."""

    @staticmethod
    def of(
        drainage: Drainage, conditions: Conditions, threshold: ThresholdLike | None, streams: Any
    ) -> "StreamRule":
        """Return the rule that one of the two options gives. Both, or neither, is an error."""
        if (threshold is None) == (streams is None):
            raise OptionError(
                "Say which cells are streams, either by --threshold T (cells such as 500, or an "
                "area such as 2km2) or by --streams FILE (your own lines or raster)"
                f"{'' if streams is None else ', but not by both'}."
            )
        if streams is None:
            return _Reaching(Threshold.of(threshold))
        reading = Reading(
            drainage.source, conditions.point_crs, conditions.xy, drainage.settings.resample
        )
        return _Mapped(reading.marks(streams, "Stream", "streams"))

    @property
    @abstractmethod
    def needs(self) -> Needs:
        """The needs of `mark`."""

    @property
    @abstractmethod
    def parameters(self) -> dict[str, Any]:
        """The rule as an output's tags record it."""

    @property
    @abstractmethod
    def how_to_reach(self) -> str:
        """A sentence that says what to do about an outlet that lies on no stream."""

    @property
    def inputs(self) -> list[Input]:
        """What the job reads for it."""
        return []

    @abstractmethod
    def mark(self, job: DrainageJob) -> StoredLayer:
        """Return a uint8 layer with 1 on stream cells. It is an error if there is none.

        Every cell downstream of a stream cell is one too.
        """


@dataclass(frozen=True)
class _Reaching(StreamRule):
    """Streams are the cells through which at least the threshold drains."""

    threshold: Threshold

    @property
    def needs(self) -> Needs:
        return STREAM_NEEDS

    @property
    def parameters(self) -> dict[str, Any]:
        return {"threshold": str(self.threshold)}

    @property
    def how_to_reach(self) -> str:
        same = str(self.threshold).removesuffix(" cells")
        return f"Give a smaller --threshold, or --snap-threshold {same} and a larger --snap."

    def mark(self, job: DrainageJob) -> StoredLayer:
        return job.streams(self.threshold)


@dataclass(frozen=True)
class _Mapped(StreamRule):
    """Streams are the cells that the user marks, and all cells downstream of them."""

    marks: Marks

    @property
    def needs(self) -> Needs:
        """A mark takes 8 bytes as read, as a float and as its size, and a few masks. One is
        stored."""
        return Needs(task=32, layers=1) + downstream.NEEDS

    @property
    def parameters(self) -> dict[str, Any]:
        return {"streams": True}

    @property
    def how_to_reach(self) -> str:
        return "Put each outlet on one of --streams, with --snap 0 to keep it there."

    @property
    def inputs(self) -> list[Input]:
        return [self.marks.input]

    def mark(self, job: DrainageJob) -> StoredLayer:
        engine, given, name = job.engine, self.marks.given, job.drainage.name
        marks, mapped = open_marks(job, given, job.directions), engine.layer("mapped", np.uint8, 0)
        task = partial(_store_mapped, marks, job.directions, mapped)
        counts = engine.map("mapped streams", task, writes=[mapped])
        usable, lost = np.sum([counts[cluster][0] for cluster in range(engine.grid.count)], axis=0)
        if not usable:
            cause = (
                f"all {lost:,} that it marks are nodata there. Check its CRS"
                if lost
                else "it marks none. In a raster, give streams a value other than 0 and nodata"
            )
            raise InputError(f"--streams leaves no stream cell on {name}: {cause}.")
        if lost:
            notice(f"Streams on invalid cells of {name} are left out: {lost:,} cells.")
        streams, total = downstream.with_all_downstream(engine, job.directions, mapped)
        if isinstance(given, Shapes) and given.points is None and total > _ASTRAY * usable:
            notice(
                f"The lines of --streams cover {usable:,} cells, and the cells downstream of them "
                f"add {total - usable:,}. If the lines miss the valleys of {name}, give them as "
                f"--burn too{'' if job.drainage.dem else ', to flow'}."
            )
        return streams


def _store_mapped(
    marks: Shapes | Layer, directions: Layer, mapped: StoredLayer, cluster: int
) -> Arrays:
    """Store a cluster's marked cells, and return how many are valid and how many are not."""
    cells = marked_cells(marks, directions.grid, cluster, _along_or_inside)
    if marked := np.count_nonzero(cells):
        cells &= directions.read(cluster) != INVALID
    mapped.write(cluster, cells.view(np.uint8))
    usable = np.count_nonzero(cells)
    return (np.array([usable, marked - usable]),)


def _along_or_inside(shapes: Shapes, box: Box) -> Array:
    return np.asarray(shapes.chain(box) | shapes.inside(box))
