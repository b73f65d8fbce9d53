"""Putting outlets on their streams, and what the user is told of that."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from hydrogrid.arrays import Array
from hydrogrid.hydrology.products.snapping import Candidates, Reaches, streams_in_reach
from hydrogrid.jobs.inputs.drainage_job import DrainageJob
from hydrogrid.jobs.inputs.option_values import Reach
from hydrogrid.jobs.inputs.outlets.telling import tell_of_each
from hydrogrid.jobs.inputs.thresholds import Threshold
from hydrogrid.jobs.inputs.void_notices import area_text
from hydrogrid.raster.lengths import Lengths
from hydrogrid.vector.points import Points

_MUCH_LARGER = 10
_ROWS_AT_ONCE = 256


class _Move(NamedTuple):
    """Where outlets go, and the largest stream in the reach of those that go by the threshold."""

    best: Candidates
    largest: Candidates
    by_area: Array


@dataclass(frozen=True)
class Snapping:
    """The rule by which outlets move."""

    reach: Reach
    threshold: Threshold
    known: Array | None = None
    """The area of each given outlet in square kilometres, or NaN."""

    @property
    def compares_areas(self) -> bool:
        return self.threshold.is_area or self.known is not None

    def reaches(self, job: DrainageJob, outlets: Points) -> Reaches:
        """Return where each outlet may move. Metres are those of its own row."""
        rows, cols, ones = outlets.rows, outlets.cols, np.ones(len(outlets))
        if not self.reach.metres:
            cells = min(self.reach.cells or 0, sum(job.georeference.shape))
            return Reaches(rows, cols, ones * cells, ones)
        dx, dy = _spacing(job.checked_lengths, rows)
        return Reaches(rows, cols, self.reach.metres / dy, dx / dy)

    def snap(self, job: DrainageJob, outlets: Points, reaches: Reaches) -> Points:
        """Return the outlets on the cells that they move to, and tell the user of the moves."""
        move = self._choose(job, outlets, reaches)
        found = move.best.size > 0
        rows = np.where(found, move.best.row, outlets.rows)
        snapped = replace(outlets, rows=rows, cols=np.where(found, move.best.col, outlets.cols))
        self._report(job, outlets, snapped, move)
        return snapped

    def _choose(self, job: DrainageJob, outlets: Points, reaches: Reaches) -> _Move:
        count = len(outlets)
        known = np.full(count, np.nan) if self.known is None else self.known[outlets.numbers - 1]
        move = _Move(Candidates.none(count), Candidates.none(count), ~np.isnan(known))
        if len(usual := np.flatnonzero(~move.by_area)):
            sizes, least = job.measure(self.threshold)
            best, largest = streams_in_reach(job.engine, sizes, least, reaches.of(usual))
            move.best.put(usual, best)
            move.largest.put(usual, largest)
        if len(chosen := np.flatnonzero(move.by_area)):
            wanted = _rounded(known[chosen] * 1e6 / job.areas.quantum)
            best, _ = streams_in_reach(job.engine, job.areas.sums, 1, reaches.of(chosen), wanted)
            move.best.put(chosen, best)
        return move

    def _report(self, job: DrainageJob, outlets: Points, snapped: Points, move: _Move) -> None:
        (best, largest, by_area), label, reach = move, outlets.label, self.reach
        quantum = job.areas.quantum if self.compares_areas else 1.0
        if reach.metres is None:
            within, distances = _cells(reach.cells or 0), np.sqrt(best.squared_distance)
        else:
            within, distances = _metres(reach.metres), metres_moved(job, outlets, snapped)

        def describe(cells: Candidates, i: int) -> str:
            x, y = job.georeference.xy(cells.row[i] + 0.5, cells.col[i] + 0.5)
            drains = self.threshold.describe(size := int(cells.size[i]), quantum)
            drains = area_text(size * quantum) if by_area[i] else drains
            return f"{x:.10g}, {y:.10g}, which drains {drains}"

        def moved(i: int) -> str:
            far = _cells(distances[i]) if reach.metres is None else _metres(distances[i])
            return f"{label(i)} moved {far} to the stream at {describe(best, i)}."

        found, times = best.size > 0, largest.size // np.maximum(best.size, 1)
        others = "that moved, none of them farther: {}."
        tell_of_each(found & (distances > 0), moved, others, distances)
        tell_of_each(
            ~found,
            lambda i: (
                f"{label(i)} has no stream of {self.threshold} within {within}, so it stays where "
                "it is. Give a larger --snap or a smaller --snap-threshold."
            ),
            "that have no stream in reach: {}.",
        )
        tell_of_each(
            times >= _MUCH_LARGER,
            lambda i: (
                f"{label(i)} has a river {times[i]:,} times larger than its stream within "
                f"{within}, at {describe(largest, i)}. If that is the one meant, give that point."
            ),
            "that have a river ten times larger in reach: {}.",
            times,
        )


def metres_moved(job: DrainageJob, outlets: Points, snapped: Points) -> Array:
    """Return the distance between the centres of each outlet's two cells, by its first row."""
    dx, dy = _spacing(job.checked_lengths, outlets.rows)
    return np.asarray(
        np.hypot((snapped.cols - outlets.cols) * dx, (snapped.rows - outlets.rows) * dy)
    )


def _spacing(lengths: Lengths, rows: Array) -> Array:
    """Return dx and dy in each of some rows. Only the bands that hold those are measured."""
    spacing, height = np.empty((2, len(rows))), lengths.georeference.shape[0]
    bands, within = np.divmod(rows, _ROWS_AT_ONCE)
    for band in np.unique(bands).tolist():
        first, here = band * _ROWS_AT_ONCE, bands == band
        measured = lengths.rows(first, min(_ROWS_AT_ONCE, height - first))
        spacing[:, here] = measured.dx[within[here]], measured.dy[within[here]]
    return spacing


def _rounded(values: Array) -> Array:
    """Return twelve digits of each, so that 0.0006 km2 is exactly six cells of 100 m2."""
    fractions, exponents = np.frexp(values)
    return np.asarray(np.ldexp(np.round(fractions * 2.0**40), exponents - 40))


def _cells(count: float) -> str:
    return "1 cell" if count == 1 else f"{round(min(count, 1e30), 1):,.12g} cells"


def _metres(length: float) -> str:
    return f"{length:,.0f} m" if length >= 10 else f"{length:.2g} m"
