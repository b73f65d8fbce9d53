"""The outlets of `watershed`: putting them on their streams, and what the user is told of them."""

import math
from dataclasses import replace

import numpy as np

from hydrogrid.arrays import Array
from hydrogrid.errors import InputError
from hydrogrid.hydrology.products.snapping import StreamCell, streams_in_reach
from hydrogrid.hydrology.products.swallowing import Beside
from hydrogrid.hydrology.products.watersheds import Watersheds
from hydrogrid.jobs.inputs.drainage import Drainage
from hydrogrid.jobs.inputs.drainage_job import DrainageJob
from hydrogrid.jobs.inputs.places import values_at
from hydrogrid.jobs.inputs.thresholds import Threshold
from hydrogrid.jobs.inputs.void_notices import area_text, void_place
from hydrogrid.notices import notice
from hydrogrid.vector.points import Points

_MUCH_LARGER = 10
_MOST_NAMED = 5
_NOTABLE = 0.01  # of a catchment's own area


def snap_outlets(job: DrainageJob, outlets: Points, reach: int, threshold: Threshold) -> Points:
    """Return the outlets on the stream cells that they move to, and tell the user of each move."""
    sizes, least = job.measure(threshold)
    quantum = job.areas.quantum if threshold.is_area else 1.0
    found = streams_in_reach(job.engine, sizes, least, outlets.rows, outlets.cols, reach)
    rows, cols, within = outlets.rows.copy(), outlets.cols.copy(), f"within {_cells(reach)}"

    def describe(cell: StreamCell) -> str:
        x, y = job.georeference.xy(cell.row + 0.5, cell.col + 0.5)
        return f"{x:.10g}, {y:.10g}, which drains {threshold.describe(cell.size, quantum)}"

    for index, streams in enumerate(found):
        if streams is None:
            notice(
                f"{outlets.label(index)} has no stream of {threshold} {within}, so it stays where "
                "it is. Give a larger --snap or a smaller --snap-threshold."
            )
            continue
        nearest, largest = streams
        rows[index], cols[index] = nearest.row, nearest.col
        if nearest.squared_distance:
            distance = _cells(math.sqrt(nearest.squared_distance))
            notice(f"{outlets.label(index)} moved {distance} to the stream at {describe(nearest)}.")
        if largest.size >= _MUCH_LARGER * nearest.size:
            notice(
                f"{outlets.label(index)} has a river {largest.size // nearest.size:,} times larger "
                f"than its stream {within}, at {describe(largest)}. If that is the one meant, "
                "give that point."
            )
    snapped = replace(outlets, rows=rows, cols=cols)
    _require_distinct(snapped)
    return snapped


def report_cut_off(job: DrainageJob, outlets: Points, found: Watersheds) -> None:
    """Tell of catchments that may lack a part: beyond the edge, or swallowed by a void."""
    at_void = np.zeros(len(outlets), bool)
    if swallowing := job.swallowing:
        beside = swallowing.beside(found.labels)
        at_void[beside.touching - 1] = True
        _report_swallowed(job, outlets, found, beside, swallowing.square_metres(beside.voids))
    if indices := np.flatnonzero(found.totals(found.touches_edge)).tolist():
        named = "; ".join(map(outlets.label, indices[:_MOST_NAMED]))
        more = f"; and {len(indices) - _MOST_NAMED:,} more" if len(indices) > _MOST_NAMED else ""
        which = "A catchment reaches" if len(indices) == 1 else f"{len(indices):,} catchments reach"
        bridge = f", or {_how_to_bridge(job.drainage)}" if at_void.any() else ""
        notice(
            f"{which} the edge of {job.drainage.name} or a void, and may be cut off: "
            f"{named}{more}. Use a DEM that covers more{bridge}."
        )


def _report_swallowed(
    job: DrainageJob, outlets: Points, found: Watersheds, beside: Beside, square_metres: Array
) -> None:
    """Name the catchments beside which a notable area ends in a void, and the largest such area."""
    if not len(square_metres):
        return
    ascending = np.lexsort((-beside.voids, square_metres))
    ranks = np.full(len(outlets), -1)
    np.maximum.at(ranks, beside.labels[ascending] - 1, np.arange(len(ascending)))
    ranks = found.totals(ranks, np.maximum)
    largest = ascending[ranks]
    own = values_at(job.areas.sums, outlets) * job.areas.quantum
    indices = np.flatnonzero((ranks >= 0) & (square_metres[largest] > _NOTABLE * own)).tolist()
    for index in indices[:_MOST_NAMED]:
        lost, void = square_metres[largest[index]], int(beside.voids[largest[index]])
        notice(
            f"{outlets.label(index)} drains {area_text(own[index])}, but may be cut off: "
            f"{area_text(lost)} beside its catchment end in the void at {void_place(job, void)}. "
            f"To let rivers cross voids, {_how_to_bridge(job.drainage)}."
        )
    if (more := len(indices) - _MOST_NAMED) > 0:
        notice(f"Other outlets whose catchments a void may cut off in the same way: {more:,}.")


def _how_to_bridge(drainage: Drainage) -> str:
    if drainage.dem:
        return "give --voids bridge"
    return f"run flow{'' if drainage.from_flow else ' on the DEM'} with --voids bridge"


def _require_distinct(snapped: Points) -> None:
    try:
        snapped.require_distinct()
    except InputError as error:
        raise InputError(f"After snapping, {error} Or give a smaller --snap.") from None


def _cells(count: float) -> str:
    return "1 cell" if count == 1 else f"{round(count, 1):g} cells"
