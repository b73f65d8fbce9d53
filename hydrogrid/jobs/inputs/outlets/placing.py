"""From outlets as they were given to the cells at which their water leaves.

On the way they are snapped, bad ones are refused or left out, and a job on a flow folder is
narrowed to the clusters of their catchments.
"""

from collections.abc import Callable, Collection
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from hydrogrid.arrays import Array
from hydrogrid.engine.ingest import scaled
from hydrogrid.errors import BudgetError, InputError
from hydrogrid.hydrology.products.catchments import exits
from hydrogrid.hydrology.products.catchments.cell_lists import CellList
from hydrogrid.hydrology.products.catchments.exits import Exits, ShapesApart
from hydrogrid.hydrology.products.catchments.search import Cells, Search
from hydrogrid.hydrology.products.catchments.watersheds import BYTES_PER_OUTLET
from hydrogrid.hydrology.products.snapping import in_frames
from hydrogrid.jobs.inputs.drainage_job import DrainageJob
from hydrogrid.jobs.inputs.outlets.given import SKIP_HINT, GivenOutlets
from hydrogrid.jobs.inputs.outlets.local_job import LocalJob
from hydrogrid.jobs.inputs.outlets.moves import Snapping
from hydrogrid.jobs.inputs.outlets.telling import some_of
from hydrogrid.jobs.inputs.places import values_at
from hydrogrid.notices import notice
from hydrogrid.raster import placement
from hydrogrid.raster.source import Source
from hydrogrid.sizes import format_size
from hydrogrid.store.layer import DerivedLayer, Layer
from hydrogrid.store.neighbours import INVALID
from hydrogrid.store.part import Part, positions_under
from hydrogrid.vector.points import Points

PLANNED_EXITS = 10_000
"""So many exits of lines and areas are in a job's needs. More must fit its spare memory."""

_LARGEST_NUMBER = 2**32 - 1


class Placed(NamedTuple):
    """The exits of the outlets that remain."""

    exits: Exits
    points: tuple[Points, Points] | None = None
    """If they are points: where they were given, and where they are now."""


@dataclass(frozen=True)
class Placing:
    """The outlets, and what is to be done about them."""

    given: GivenOutlets
    snapping: Snapping
    share: bool
    """Whether outlets may have a cell in common."""
    skip_bad: bool | None
    """None if the command has no such option."""

    def place(self, job: DrainageJob) -> Placed:
        """Return the exits. Afterwards the job's layers may be asked for."""
        places = self.given.places
        if isinstance(places, Points):
            return self._of_points(job, places)
        if isinstance(places, ShapesApart):
            return Placed(self._of_shapes(job, places))
        return Placed(self._of_raster(job, places))

    def _of_points(self, job: DrainageJob, given: Points) -> Placed:
        snapping, name = self.snapping, job.drainage.name
        somewhere = ~np.isnan(given.given.coordinates.xy[:, 0])
        given = given.only(_leaving_out(somewhere, given.label, "nowhere, for lack of coordinates"))
        inside = placement.within(np.column_stack([given.rows, given.cols]), job.georeference)
        given = given.only(_leaving_out(inside, given.label, f"outside {name}"))
        if isinstance(job, LocalJob):
            job.look_at(snapping.reaches(job, given).positions(job.engine.grid))
            valid = job.valid_at(given.rows, given.cols)
        else:
            valid = values_at(job.directions, given) != INVALID
        if not (valid.all() or (self.skip_bad and valid.any())):
            try:
                given.require_valid(valid, "a nodata cell")
            except InputError as error:
                raise InputError(f"{error}{self._hint}") from None
        given = given.only(_leaving_out(valid, given.label, f"on nodata in {name}"))
        if snapping.known is None:  # else two on one cell may yet move apart
            given = given.only(self._first_on_their_cell(given, snapped=False))
        snapped = self._snap(job, given)
        first = self._first_on_their_cell(snapped, snapped=bool(snapping.reach))
        given, snapped = given.only(first), snapped.only(first)
        return Placed(Exits(snapped.numbers, snapped.rows, snapped.cols), (given, snapped))

    def _snap(self, job: DrainageJob, outlets: Points) -> Points:
        """Return the snapped outlets, with the job narrowed to their catchments.

        Where the folder lacks the sizes of streams, they are added up from all that drains to any
        cell in reach, so the search has to come first.
        """
        snapping, grid = self.snapping, job.engine.grid
        if snapping.reach:
            reaches = snapping.reaches(job, outlets)
            if isinstance(job, LocalJob) and job.local:
                stored = job.has_areas if snapping.compares_areas else job.drainage.has_counts
                if not stored:
                    _narrow(job, partial(in_frames, reaches.frames(grid)), reaches.positions(grid))
                    return snapping.snap(job, outlets, reaches)
            outlets = snapping.snap(job, outlets, reaches)
        listed = CellList(grid, outlets.rows, outlets.cols)
        _narrow(job, listed.mask, listed.positions)
        return outlets

    def _first_on_their_cell(self, outlets: Points, snapped: bool) -> Array:
        """Return which outlets stay, once those on the cell of an earlier one are dealt with."""
        first = np.full(len(outlets), self.share)
        first[np.unique(outlets.rows << 32 | outlets.cols, return_index=True)[1]] = True
        before, fix = ("After snapping, ", "a smaller --snap, ") if snapped else ("", "")
        if not (self.skip_bad or first.all()):
            try:
                outlets.require_distinct()
            except InputError as error:
                raise InputError(f"{before}{error} Or give {fix}--whole or --skip-bad.") from None
        return _leaving_out(first, outlets.label, "on another's cell" + " after snapping" * snapped)

    def _of_shapes(self, job: DrainageJob, shapes: ShapesApart) -> Exits:
        if isinstance(job, LocalJob) and job.local:
            grid = job.engine.grid
            near = Part(grid, {at for *_, box in shapes.each for at in positions_under(grid, box)})
            touched = [shapes.mask(near.box(cluster)).any() for cluster in range(near.count)]
            if any(touched):
                _narrow(job, shapes.mask, near.positions[touched].tolist())
            else:
                job.widen()
        found = self._exits(job, partial(exits.exits_of_shapes, shapes, self.share, job.directions))
        alone = self.share or self.given.count == 1
        others = "" if alone else ", or only on those of earlier outlets"
        self._screen(np.arange(1, self.given.count + 1), found, job.drainage.name + others)
        return found

    def _of_raster(self, job: DrainageJob, source: Source) -> Exits:
        read = partial(_numbers, scaled(job.floats(source)), source)
        numbers: Layer = DerivedLayer(job.engine.grid, np.uint32, 0, read)
        numbers = job.engine.store("read outlets", numbers)
        marked = set().union(*job.engine.each("list outlets", partial(_distinct, numbers)))
        if not marked:
            raise InputError(
                f"{source.name} marks no cell as an outlet. Give the cells of each outlet a whole "
                "number from 1 up."
            )
        found = self._exits(job, partial(exits.exits_of_raster, numbers, job.directions))
        self._screen(np.array(sorted(marked)), found, job.drainage.name)
        return found

    def _exits(self, job: DrainageJob, task: Callable[[int], Exits]) -> Exits:
        """Return the exits of all clusters, which must fit in memory."""
        parts, count = [], 0
        most = PLANNED_EXITS + self.given.count + job.engine.plan.spare // BYTES_PER_OUTLET
        for part in job.engine.each("exits", task):
            if (count := count + len(part.numbers)) <= most and len(part.numbers):
                parts.append(part)
        if count > most:
            more = format_size(3 * (count - most) * BYTES_PER_OUTLET + 2**20)
            raise BudgetError(
                f"Water leaves the outlets of {self.given.name} at {count:,} cells, which do not "
                f"fit in memory. Add {more} to --memory, or give fewer outlets."
            )
        return exits.joined(parts)

    def _screen(self, numbers: Array, found: Exits, ground: str) -> None:
        """Refuse, or leave out, those of some outlets that have no exit."""
        placed, where = np.isin(numbers, found.numbers), f"on no valid cell of {ground}"
        if not (placed.all() or (self.skip_bad and placed.any())):
            outlet = self.given.label(numbers[placed.argmin()])
            raise InputError(f"{outlet} lies {where}. Move or remove it.{self._hint}")
        _leaving_out(placed, lambda index: self.given.label(numbers[index]), where)

    @property
    def _hint(self) -> str:
        several = self.given.count != 1
        return SKIP_HINT if self.skip_bad is False and several else ""


def _leaving_out(good: Array, label: Callable[[int], str], where: str) -> Array:
    """Return the mask of the good outlets, once the user has been told of the others."""
    if count := len(good) - np.count_nonzero(good):
        which, are = ("An outlet lies", "is") if count == 1 else (f"{count:,} outlets lie", "are")
        notice(f"{which} {where}, and {are} left out: {some_of(~good, label)}.")
    return good


def _narrow(job: DrainageJob, seeds: Cells, positions: Collection[int]) -> None:
    """Narrow a job, if it can be, to what drains to the seeds and to the voids beside that."""
    if isinstance(job, LocalJob):
        job.narrow(seeds, positions, partial(_grow, job))


def _grow(job: LocalJob, search: Search) -> None:
    search.add_catchments()
    if job.may_swallow:
        search.add_voids(with_basins=not job.has_areas)


def _numbers(values: Layer, source: Source, cluster: int) -> Array:
    """Return a cluster of a raster of outlets as their numbers, with 0 where there is none."""
    cells = np.nan_to_num(values.read(cluster))
    odd = (cells < 0) | (cells > np.float64(_LARGEST_NUMBER)) | (cells != np.floor(cells))
    if odd.any():
        box, (row, col) = values.grid.box(cluster), np.argwhere(odd)[0].tolist()
        raise InputError(
            f"{source.name} holds {cells[row, col]:g} at "
            f"{source.georeference.place(box.row + row, box.col + col)}, which is no outlet's "
            f"number. Give whole numbers from 1 to {_LARGEST_NUMBER:,}, and 0 or nodata elsewhere."
        )
    return np.asarray(cells, np.uint32)


def _distinct(numbers: Layer, cluster: int) -> list[int]:
    cells = numbers.read(cluster)
    return list(np.unique(cells[cells > 0]).tolist())
