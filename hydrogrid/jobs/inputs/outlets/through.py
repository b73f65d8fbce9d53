"""What drains through the outlets that a command was given."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from hydrogrid.arrays import Array
from hydrogrid.engine.budget import Needs, storing
from hydrogrid.engine.run import Input
from hydrogrid.errors import OptionError
from hydrogrid.hydrology.products import snapping
from hydrogrid.hydrology.products.catchments import exits, search, watersheds
from hydrogrid.hydrology.products.catchments.catchments import Catchments, distinct_cells
from hydrogrid.jobs.inputs.conditioning import Conditions
from hydrogrid.jobs.inputs.drainage import Drainage
from hydrogrid.jobs.inputs.drainage_job import DrainageJob
from hydrogrid.jobs.inputs.option_values import Reach
from hydrogrid.jobs.inputs.outlets.cut_off import report_cut_off
from hydrogrid.jobs.inputs.outlets.given import GivenOutlets
from hydrogrid.jobs.inputs.outlets.known_areas import known_areas
from hydrogrid.jobs.inputs.outlets.moves import Snapping
from hydrogrid.jobs.inputs.outlets.placing import PLANNED_EXITS, Placing
from hydrogrid.jobs.inputs.outlets.telling import tell_of_each
from hydrogrid.jobs.inputs.places import values_of_cells
from hydrogrid.jobs.inputs.thresholds import Threshold, ThresholdLike
from hydrogrid.jobs.inputs.void_notices import area_text
from hydrogrid.raster.source import Source
from hydrogrid.store.layer import Layer, StoredLayer
from hydrogrid.vector.points import Points

_NOTABLE_ERROR = 0.1 + 1e-12


class Found(NamedTuple):
    """The catchments, and how their outlets were snapped."""

    catchments: Catchments
    points: tuple[Points, Points] | None
    """As in `Placed`."""
    area_errors: Array | None
    """Found / known - 1, if areas were given."""


@dataclass(frozen=True)
class Through:
    """Outlets that have been read. Add `needs`, `parameters` and `inputs` to those of the job."""

    placing: Placing
    area_column: str | None = None

    @classmethod
    def of(
        cls,
        drainage: Drainage,
        conditions: Conditions,
        outlet: Any,
        outlets: Any,
        snap: int | str,
        snap_threshold: ThresholdLike,
        *,
        snap_area: str | None = None,
        id_column: str | None = None,
        share: bool = True,
        skip_bad: bool | None = None,
    ) -> "Through | None":
        """Return the outlets of the options, or None if there are none.

        `share` and `skip_bad` are as in `Placing`.
        """
        if outlet is None and outlets is None:
            return None
        require_one(outlet, outlets)
        reach = Reach.of("--snap", snap)
        threshold = Threshold.of(snap_threshold, "--snap-threshold")
        given = GivenOutlets.read(
            outlets if outlet is None else outlet,
            drainage,
            conditions,
            id_column=id_column,
            skip_bad=skip_bad,
        )
        rule = Snapping(reach, threshold, known_areas(given, snap_area))
        return cls(Placing(given, rule, share, skip_bad), snap_area)

    @property
    def given(self) -> GivenOutlets:
        return self.placing.given

    @property
    def are_points(self) -> bool:
        return isinstance(self.given.places, Points)

    @property
    def are_raster(self) -> bool:
        return isinstance(self.given.places, Source)

    @property
    def most_outlets(self) -> int:
        """How many outlets, or exits of lines and areas, the needs allow for."""
        return self.given.count + (0 if self.are_points else PLANNED_EXITS)

    @property
    def needs(self) -> Needs:
        """Outlets of many cells have labels by exit and by outlet, and may be a stored raster."""
        needs = search.NEEDS + watersheds.needs(self.most_outlets)
        if self.are_points:
            return needs + snapping.NEEDS + Needs(unreserved=4)  # if some are skipped or shared
        return needs + exits.NEEDS + storing(np.uint32) + storing(np.uint32)

    @property
    def parameters(self) -> dict[str, Any]:
        rule = self.placing.snapping
        return {
            "snap": rule.reach.cells if rule.reach.metres is None else str(rule.reach),
            "snap_threshold": str(rule.threshold),
            "snap_area": self.area_column,
            "skip_bad": self.placing.skip_bad or None,
        }

    @property
    def inputs(self) -> list[Input]:
        return [self.given.input]

    def labels(self, job: DrainageJob) -> StoredLayer:
        """Return the number of the first outlet downstream of each cell, or 0."""
        return job.engine.store("label by outlet", self.find(job).catchments.labels)

    def find(self, job: DrainageJob, only_use: Callable[[Layer], None] | None = None) -> Found:
        """Snap the outlets and delineate them, and tell the user what is doubtful.

        If a job needs `Catchments.labels` just once, it gives that `only_use`. They are then stored
        only where a notice needs them.
        """
        known = self.placing.snapping.known
        measured = known is not None or job.lengths.on_ellipsoid
        lengths, placed = job.checked_lengths if measured else job.lengths, self.placing.place(job)
        listed, labels, firsts = distinct_cells(placed.exits, job.engine.grid.cols)
        cells = listed.rows[firsts], listed.cols[firsts]
        codes = values_of_cells(job.directions, *cells)
        found = watersheds.Watersheds(job.engine, job.directions, lengths, *cells, codes)
        catchments, errors = Catchments(found, listed, labels), None
        kept = only_use is None or known is not None or job.swallowing
        labels_read = found.labels if kept else found.derived
        if only_use:
            only_use(catchments.by_outlet(labels_read))
        if known is not None:
            errors = self._area_errors(catchments, known[catchments.numbers - 1])
        report_cut_off(job, catchments, lambda index: self.given.label(catchments.numbers[index]))
        return Found(catchments, placed.points, errors)

    def _area_errors(self, catchments: Catchments, known: Array) -> Array:
        """Return found / known - 1 for each outlet, and tell of those that are far off."""
        found = catchments.square_metres
        errors = found / (known * 1e6) - 1
        fix = "its place and its area" + ", or give a larger --snap" * self.are_points
        tell_of_each(
            np.abs(errors) > _NOTABLE_ERROR,
            lambda i: (
                f"{self.given.label(catchments.numbers[i])} drains {area_text(found[i])}, which is "
                f"{abs(errors[i]):,.0%} {'more' if errors[i] > 0 else 'less'} than its known "
                f"{area_text(known[i] * 1e6)}. Check {fix}."
            ),
            "whose area is off by over 10%: {}. The column area_error has them all.",
            np.abs(np.log(found / (known * 1e6))),
        )
        return np.asarray(errors)


def require_one(outlet: Any, outlets: Any) -> None:
    """Refuse both ways of giving outlets at once, and neither."""
    if (outlet is None) == (outlets is None):
        raise OptionError("Give the outlets either as --outlet X,Y or as --outlets FILE.")
