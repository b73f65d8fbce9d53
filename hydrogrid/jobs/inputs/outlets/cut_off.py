"""Notices of catchments that may lack a part: beyond the raster's edge, or swallowed by a void."""

from collections.abc import Callable
from operator import or_

import numpy as np

from hydrogrid.arrays import Array
from hydrogrid.hydrology.products.catchments.catchments import Catchments
from hydrogrid.hydrology.products.swallowing import Beside
from hydrogrid.jobs.inputs.drainage import Drainage
from hydrogrid.jobs.inputs.drainage_job import DrainageJob
from hydrogrid.jobs.inputs.outlets.telling import some_of, tell_of_each
from hydrogrid.jobs.inputs.void_notices import area_text, void_place
from hydrogrid.notices import notice

_NOTABLE = 0.01  # of a catchment's own area

Label = Callable[[int], str]
"""Returns how a message names the outlet at an index of the `Catchments`."""


def report_cut_off(job: DrainageJob, found: Catchments, label: Label) -> None:
    """Name the catchments that reach the edge or a void, or beside which a void takes water."""
    at_void = False
    if swallowing := job.swallowing:
        beside = swallowing.beside(found.watersheds.labels)
        at_void = len(beside.touching) > 0
        _report_swallowed(job, found, label, beside, swallowing.square_metres(beside.voids))
    reaching = found.whole(found.watersheds.touches_edge, or_)
    if count := np.count_nonzero(reaching):
        which = "A catchment reaches" if count == 1 else f"{count:,} catchments reach"
        bridge = f", or {_how_to_bridge(job.drainage)}" if at_void else ""
        notice(
            f"{which} the edge of {job.drainage.name} or a void, and may be cut off: "
            f"{some_of(reaching, label)}. Use a DEM that covers more{bridge}."
        )


def _report_swallowed(
    job: DrainageJob, found: Catchments, label: Label, beside: Beside, square_metres: Array
) -> None:
    """Name the catchments beside which a notable area ends in a void, and the largest such area."""
    if not len(square_metres):
        return
    ascending = np.lexsort((-beside.voids, square_metres))
    ranks = np.full(len(found.owners), -1)
    np.maximum.at(ranks, beside.labels[ascending] - 1, np.arange(len(ascending)))
    ranks = found.whole(ranks, max)
    largest, own = ascending[ranks], found.square_metres
    lost, voids = square_metres[largest], beside.voids[largest]
    tell_of_each(
        (ranks >= 0) & (lost > _NOTABLE * own),
        lambda i: (
            f"{label(i)} drains {area_text(own[i])}, but may be cut off: {area_text(lost[i])} "
            f"beside its catchment end in the void at {void_place(job, int(voids[i]))}. "
            f"To let rivers cross voids, {_how_to_bridge(job.drainage)}."
        ),
        "whose catchments a void may cut off in the same way: {}.",
    )


def _how_to_bridge(drainage: Drainage) -> str:
    if drainage.dem:
        return "give --voids bridge"
    return f"run flow{'' if drainage.from_flow else ' on the DEM'} with --voids bridge"
