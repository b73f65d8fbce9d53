"""The river network that `streams` and `subcatchments` both work on, so that their ids agree."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from hydrogrid.engine.budget import Needs
from hydrogrid.engine.run import Input
from hydrogrid.errors import OptionError
from hydrogrid.hydrology.products.network import stream_directions
from hydrogrid.hydrology.products.rivers import clipping
from hydrogrid.jobs.inputs.conditioning import Conditions
from hydrogrid.jobs.inputs.drainage import Drainage
from hydrogrid.jobs.inputs.drainage_job import DrainageJob
from hydrogrid.jobs.inputs.outlets.telling import some_of
from hydrogrid.jobs.inputs.outlets.through import Through
from hydrogrid.jobs.inputs.streams.stream_rule import StreamRule
from hydrogrid.jobs.inputs.thresholds import ThresholdLike
from hydrogrid.notices import notice
from hydrogrid.store.layer import Layer


class OutletChoice(NamedTuple):
    """The options of outlets, as the user gave them."""

    outlet: Any
    outlets: Any
    snap: int | str
    snap_threshold: ThresholdLike
    snap_area: str | None
    id: str | None
    skip_bad: bool

    def read(self, drainage: Drainage, conditions: Conditions) -> Through | None:
        """Return the outlets, or None if the whole network is wanted."""
        if self.outlet is None and self.outlets is None and (self.snap_area or self.id):
            flag = "--snap-area" if self.snap_area else "--id"
            raise OptionError(f"{flag} names a column of --outlets. Give those too.")
        return Through.of(
            drainage,
            conditions,
            self.outlet,
            self.outlets,
            self.snap,
            self.snap_threshold,
            snap_area=self.snap_area,
            id_column=self.id,
            skip_bad=bool(self.skip_bad),
        )


class Kept(NamedTuple):
    """Directions that are INVALID wherever a cell is not kept."""

    land: Layer
    """Those of all cells that drain through an outlet. They are stored."""
    streams: Layer
    """Those of the stream cells among them."""


@dataclass(frozen=True)
class WantedNetwork:
    """The streams of a rule: all of them, or only those that drain through some outlets."""

    rule: StreamRule
    through: Through | None

    @property
    def needs(self) -> Needs:
        """The needs of `find`."""
        return self.rule.needs + (self.through.needs + clipping.NEEDS if self.through else Needs())

    @property
    def parameters(self) -> dict[str, Any]:
        """The options as an output's tags record them."""
        return self.rule.parameters | (self.through.parameters if self.through else {})

    @property
    def inputs(self) -> list[Input]:
        """What the job reads for it."""
        return [*self.rule.inputs, *(self.through.inputs if self.through else ())]

    def find(self, job: DrainageJob) -> Kept:
        """Return the directions to work on. Water leaves at each outlet that has none below it."""
        streams, land = self.rule.mark(job), job.directions
        if self.through:
            labels = self.through.labels(job)
            self._check_outlets(job, self.through, labels, streams)
            land = clipping.clip_directions(job.engine, land, labels)
        return Kept(land, stream_directions(land, streams))

    def _check_outlets(
        self, job: DrainageJob, through: Through, labels: Layer, streams: Layer
    ) -> None:
        """Tell of the outlets through which no stream drains. It is an error if that is all."""
        wet, dry = clipping.labels_by_streams(job.engine, labels, streams)
        if not dry:
            return
        numbers = sorted(dry)
        named = some_of(np.ones(len(dry), bool), lambda at: through.given.label(numbers[at]))
        said = f"No stream drains through: {named}. {self.rule.how_to_reach}"
        if not wet:
            raise OptionError(said)
        notice(said)
