"""Where water enters enclosed voids, and which void swallows most.

Water enters a void at its mouths: the cells on its rim where water leaves. Nearly every cell may be
a mouth, so they are found anew for each use, and not stored. `gaps.NEEDS` covers the memory.

Only the mouths need their drained areas, so no accumulation is computed. In one pass each cell
slides to the boundary or to where its water leaves, and the skeleton adds what crosses the seams.
"""

from functools import partial
from typing import NamedTuple

import numpy as np

from hydrogrid.arrays import Array, Arrays
from hydrogrid.compiled.branchless import select
from hydrogrid.compiled.jit import kernel, unsigned
from hydrogrid.engine.engine import Engine
from hydrogrid.graph.forests.forest import NONE, Links
from hydrogrid.graph.forests.subtree_sums import BoundarySums, boundary_totals
from hydrogrid.graph.skeleton.entries import flat, named, only
from hydrogrid.graph.skeleton.ports import leaving
from hydrogrid.hydrology.depressions.regions import OPEN, Regions
from hydrogrid.hydrology.depressions.sliding import slide_to_pits, true_cells
from hydrogrid.hydrology.routing.areas import area_quantum, row_areas
from hydrogrid.hydrology.surroundings import with_margin
from hydrogrid.raster.lengths import Lengths
from hydrogrid.store.boundary import boundary_shape, in_halo
from hydrogrid.store.layer import Layer
from hydrogrid.store.neighbours import INVALID, LEAVES, N, offsets
from hydrogrid.store.shelf import Shelf

_AT_ONCE = 2**16  # voids on seams whose totals are added up in memory


class Mouths:
    """The mouths of the enclosed `voids`. Water that ends in one of the `sinks` is not theirs."""

    def __init__(self, voids: Regions, directions: Layer, sinks: Layer | None) -> None:
        self.voids, self.directions, self.sinks = voids, directions, sinks

    def find(self, cluster: int) -> tuple[Array, Array]:
        """Return the row-major numbers of a cluster's mouths, and the void that each leads into.

        That is the first, if it lies between several. A cell that also lies on the raster's edge,
        or next to nodata that reaches it, is no mouth.
        """
        grid = self.voids.grid
        if not any(
            map(self.voids.encloses, grid.touching(with_margin(grid.box(cluster), 1, grid)))
        ):
            return np.empty(0, np.int64), np.empty(0, np.int64)
        padded = self.directions.padded(cluster)
        ends = padded[1:-1, 1:-1] == LEAVES
        if self.sinks is not None:
            ends &= self.sinks.read(cluster) == 0
        cells, (height, width) = true_cells(ends), ends.shape
        in_padded = in_halo(cells, width)
        names = np.empty((height + 2, width + 2), np.int64)  # set only where it is looked at
        self.voids.fill_halo(cluster, names)
        beside = _invalid_beside(padded, in_padded)
        names.put(in_halo(beside, width), self.voids.at(cluster, beside))
        first = np.full(len(cells), grid.cells)
        for offset in offsets(width + 2):
            at = in_padded + offset
            np.minimum(first, names.take(at), out=first, where=padded.take(at) == INVALID)
        into_void = (first != OPEN) & (first != grid.cells)
        return cells[into_void], first[into_void]


def _invalid_beside(padded: Array, cells: Array) -> Array:
    """Return the row-major numbers within a cluster of its invalid cells next to some `cells`,
    which are counted with the halo."""
    height, width = padded.shape[0] - 2, padded.shape[1] - 2
    around = (cells + offset for offset in offsets(width + 2))
    invalid = np.unique(np.concatenate([at[padded.take(at) == INVALID] for at in around]))
    rows, cols = np.divmod(invalid, width + 2)
    inside = (rows > 0) & (rows <= height) & (cols > 0) & (cols <= width)
    return np.asarray(((rows - 1) * width + cols - 1)[inside])


class Totals(NamedTuple):
    """Some voids by name, ascending, and an amount that each swallows."""

    names: Array
    amounts: Array

    @classmethod
    def of(cls, names: Array, amounts: Array) -> "Totals":
        """Return the sum of the amounts for each distinct name."""
        distinct = np.unique(names)
        sums = np.zeros(len(distinct), amounts.dtype)
        np.add.at(sums, distinct.searchsorted(names), amounts)
        return cls(distinct, sums)

    def chosen(self, which: Array) -> "Totals":
        return Totals(self.names[which], self.amounts[which])

    def largest(self) -> tuple[int, int]:
        """Return the greatest amount and minus its name, so that `max` prefers the first void."""
        if not len(self.names):
            return -1, 0
        return int(self.amounts.max()), -int(self.names[self.amounts.argmax()])


class _Summary(NamedTuple):
    """Where the areas of a cluster's own cells go."""

    areas: BoundarySums
    counts: Array
    """How many cells each of the inflows of `areas` comes from."""
    ends: Array
    """For each boundary cell, the void that its water enters before it meets another, or OPEN."""
    shared: Totals
    """For the voids that other clusters may feed too."""
    worst_inner: Totals
    """For the one that swallows most among the others, if there are any."""


class Swallowed:
    """The pass that finds what each void swallows."""

    def __init__(self, engine: Engine, mouths: Mouths, lengths: Lengths) -> None:
        self._engine, self._voids, self._quantum = engine, mouths.voids, area_quantum(lengths)
        task = partial(_summarise, mouths, lengths, self._quantum)
        self._summaries = engine.map("swallowed", task)

    def worst(self) -> tuple[int, float]:
        """Return the name of the void that swallows most, and how many square metres that is.

        Of equal ones it is the first. A void on a seam has mouths in several clusters. There may be
        any number of those, so they are added up a share at a time.
        """
        clusters, summaries = range(self._engine.grid.count), self._summaries
        totals = boundary_totals(self._engine, "swallowed", summaries)
        best, count = (0, -(self._voids.first_enclosed or 0)), 0
        for cluster in clusters:
            summary = named(_Summary, summaries[cluster])
            best = max(best, summary.worst_inner.largest())
            count += len(summary.shared.names)
        shares = -(-count // _AT_ONCE)
        for share in range(shares):
            parts = (_shared(summaries, totals, cluster) for cluster in clusters)
            own = [p.chosen(_scrambled(p.names) % np.uint64(shares) == share) for p in parts]
            best = max(best, Totals.of(*map(np.concatenate, zip(*own, strict=True))).largest())
        return -best[1], best[0] * self._quantum

    def counted(self, cluster: int) -> BoundarySums:
        """Return a cluster's summary in cells, which spares an accumulation its first pass."""
        summary = named(_Summary, self._summaries[cluster])
        return summary.areas._replace(inflows=summary.counts)


def _summarise(mouths: Mouths, lengths: Lengths, quantum: float, cluster: int) -> Arrays:
    grid, (cells, names) = mouths.voids.grid, mouths.find(cluster)
    box, boundary = grid.box(cluster), boundary_shape(grid, cluster).cells
    codes = mouths.directions.read(cluster)
    slopes = slide_to_pits(_ways(codes, boundary))
    by_row = row_areas(lengths, quantum, box)
    counts, areas = _add_up(codes, slopes.turn_of, slopes.ends, by_row, len(slopes.pits))

    pointing = codes.take(boundary)
    exits = leaving(*np.divmod(boundary, box.width), box.shape) >> pointing & 1 == 1
    goes_on = (pointing < LEAVES) & ~exits
    below = slopes.pit_of(boundary + offsets(box.width).take(pointing & 7) * goes_on)
    own, at_mouths = slopes.pit_of(boundary), slopes.pit_of(cells)
    number_of, void_of = np.full(len(areas), NONE, np.int32), np.full(len(areas), OPEN)
    number_of[own], void_of[at_mouths] = np.arange(len(own)), names
    links = Links(np.where(goes_on, number_of[below], NONE), np.where(exits, pointing, LEAVES))
    sums, counts = BoundarySums(areas[own], links), counts[own]
    ends = np.where(links.onward == NONE, void_of[below], OPEN)
    areas[own] = 0  # a mouth on the boundary gets its total from the skeleton
    del slopes, number_of, void_of

    totals = Totals.of(names, areas[at_mouths])
    rows, cols = np.divmod(totals.names, grid.cols)
    inner = (rows >= box.row) & (rows < box.row + box.height) & (cols >= box.col)
    on_boundary = np.concatenate([mouths.voids.boundary(cluster), ends])
    inner &= (cols < box.col + box.width) & ~np.isin(totals.names, on_boundary[on_boundary != OPEN])
    worst = np.flatnonzero(inner)[np.argsort(-totals.amounts[inner], kind="stable")[:1]]
    return flat(_Summary(sums, counts, ends, totals.chosen(~inner), totals.chosen(worst)))


def _shared(summaries: Shelf, totals: Shelf, cluster: int) -> Totals:
    """Return what a cluster's mouths give to its shared voids, with the water from elsewhere."""
    _, _, ends, (names, amounts), _ = named(_Summary, summaries[cluster])
    amounts, fed = amounts.copy(), ends != OPEN
    np.add.at(amounts, names.searchsorted(ends[fed]), only(totals[cluster])[fed])
    return Totals(names, amounts)


def _scrambled(names: Array) -> Array:
    """Return hashes of names: voids on seams lie on a lattice, which a remainder shares
    unevenly."""
    return names.astype(np.uint64) * np.uint64(0x9E3779B97F4A7C15) >> np.uint64(32)


@kernel
def _ways(codes: Array, boundary: Array) -> Array:
    """Return the directions with pits on the boundary. Invalid cells go north, since as pits they
    would be followed one by one."""
    ways, width = codes.copy(), codes.shape[1]
    by_cell = ways.reshape(-1)
    below_first = by_cell[width:]
    for at in range(below_first.size):
        below_first[at] = select(below_first[at] == INVALID, np.uint8(N), below_first[at])
    for cell in boundary:
        by_cell[cell] = LEAVES
    return ways


@kernel
def _add_up(
    codes: Array, turn_of: Array, ends: Array, by_row: Array, pits: int
) -> tuple[Array, Array]:
    """Return how many valid cells slide to each pit, and their area.

    They are added a run at a time.
    """
    (height, width), counts, areas = codes.shape, np.zeros(pits, np.int32), np.zeros(pits, np.int64)
    for row in range(height):
        turns, here, col = turn_of[row * width :], codes[row], 0
        while col < width:
            pit, run = ends[unsigned(turns[unsigned(col)])], 0
            while col < width and ends[unsigned(turns[unsigned(col)])] == pit:
                run, col = run + (here[unsigned(col)] != INVALID), col + 1
            counts[unsigned(pit)] += run
            areas[unsigned(pit)] += run * by_row[row]
    return counts, areas
