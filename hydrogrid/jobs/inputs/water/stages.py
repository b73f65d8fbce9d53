"""`--stage`: how high water stands above the streams, as one number or as a table by link."""

import hashlib
import os
from dataclasses import dataclass
from typing import Any

import numpy as np

from hydrogrid.arrays import Array
from hydrogrid.engine.budget import Needs
from hydrogrid.engine.run import Input
from hydrogrid.errors import InputError, OptionError
from hydrogrid.hydrology.products.floods.by_stage import HELD, LinkStages, depths_by_stage
from hydrogrid.hydrology.products.hand import NEEDS as HAND_NEEDS
from hydrogrid.hydrology.products.hand import height_above_streams
from hydrogrid.hydrology.products.rivers import subcatchments
from hydrogrid.jobs.inputs.drainage_job import DrainageJob
from hydrogrid.jobs.inputs.option_values import number_or_table
from hydrogrid.jobs.inputs.places import Places
from hydrogrid.jobs.inputs.streams.stream_rule import StreamRule
from hydrogrid.jobs.inputs.water.stage_tables import StageTable, read_stage_table
from hydrogrid.notices import notice
from hydrogrid.store.layer import Layer
from hydrogrid.vector.access import LAYER

_NAMED = 5  # links that a message lists


@dataclass(frozen=True)
class Stage:
    """The option, checked and with its table read."""

    given: float | StageTable

    @classmethod
    def of(cls, stage: Any) -> "Stage":
        given = number_or_table("--stage", stage)
        if not isinstance(given, float):
            return cls(read_stage_table(given))
        if given < 0:
            raise OptionError(
                f"--stage is {given:g}. Give the metres of water above the streams, from 0 up."
            )
        return cls(given)

    @property
    def parameters(self) -> dict[str, Any]:
        return {"stage": self.given if isinstance(self.given, float) else "table"}

    @property
    def inputs(self) -> list[Input]:
        """The table, which must not be written to, and whose stages tell one run from another."""
        if isinstance(table := self.given, float):
            return []
        digest = hashlib.sha256(table.ids.tobytes() + table.stages.tobytes()).hexdigest()
        is_file = os.path.isfile(table.name.partition(LAYER)[0])
        return [Places(0, digest, (table.name,) if is_file else ())]

    def needs(self, cells: int) -> Needs:
        """Return the needs of `depths`, beside those of the streams, on so many cells."""
        links = Needs() if isinstance(self.given, float) else subcatchments.needs(cells)
        return (HAND_NEEDS + links).beside(HELD)

    def depths(self, job: DrainageJob, rule: StreamRule) -> Layer:
        """Return the depth of the flood in float64 metres, with 0 where it is dry."""
        engine, metres, streams = job.engine, job.metres_per_number, rule.mark(job)
        stage: Layer | float
        if isinstance(table := self.given, float):
            stage = table
        else:
            links, count = subcatchments.label_subcatchments(engine, job.directions, streams)
            _compare_links(table, count, job.drainage.name)
            stage = LinkStages(table.ids, np.nan_to_num(table.stages)).by_cell(links)
        hand = height_above_streams(engine, job.heights, job.directions, streams, metres)
        return depths_by_stage(job.heights, hand, stage)


def _compare_links(table: StageTable, count: int, terrain: str) -> None:
    """Refuse links that the streams lack, and tell of those for which the table has no stage."""
    if len(unknown := table.ids[table.ids > count]):
        raise InputError(
            f"{table.name} names {_listed(unknown, len(unknown))}, but the streams of {terrain} "
            f"have the ids 1 to {count}. Take the ids from hydrogrid streams, with the same "
            "--threshold or --streams and the same conditioning."
        )
    known = table.ids[~np.isnan(table.stages)]
    if lacking := count - len(known):
        first = np.setdiff1d(np.arange(1, min(len(known) + _NAMED, count) + 1), known)
        notice(
            f"{table.name} has no stage for {lacking:,} of the {count:,} links: "
            f"{_listed(first, lacking)}. All that drains straight to them stays dry."
        )


def _listed(ids: Array, count: int) -> str:
    """Return the words for `count` links, of which these are the first."""
    more = f" and {count - _NAMED:,} more" if count > _NAMED else ""
    return f"link{'s' * (count > 1)} {', '.join(map(str, ids[:_NAMED].tolist()))}{more}"
