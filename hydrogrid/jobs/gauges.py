"""The outlets of `watershed`: putting them on their streams, and what the user is told of them."""

import math
from dataclasses import replace

import numpy as np

from hydrogrid.arrays import Array
from hydrogrid.errors import InputError
from hydrogrid.hydrology.snapping import StreamCell, streams_in_reach
from hydrogrid.jobs.drainage import DrainageJob
from hydrogrid.jobs.thresholds import Threshold
from hydrogrid.notices import notice
from hydrogrid.raster.points import Points

_MUCH_LARGER = 10
_MOST_NAMED = 5


def snap_outlets(job: DrainageJob, outlets: Points, reach: int, threshold: Threshold) -> Points:
    """The same outlets with the cells that they move to."""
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


def report_cut_off(outlets: Points, cut_off: Array, raster: str) -> None:
    if indices := np.flatnonzero(cut_off).tolist():
        named = "; ".join(map(outlets.label, indices[:_MOST_NAMED]))
        more = f"; and {len(indices) - _MOST_NAMED:,} more" if len(indices) > _MOST_NAMED else ""
        which = "A catchment reaches" if len(indices) == 1 else f"{len(indices):,} catchments reach"
        notice(
            f"{which} the edge of {raster} or a void, and may be cut off: {named}{more}. "
            "Use a DEM that covers more, or run flow with --voids bridge."
        )


def _require_distinct(snapped: Points) -> None:
    try:
        snapped.require_distinct()
    except InputError as error:
        raise InputError(f"After snapping, {error} Or give a smaller --snap.") from None


def _cells(count: float) -> str:
    return "1 cell" if count == 1 else f"{round(count, 1):g} cells"
