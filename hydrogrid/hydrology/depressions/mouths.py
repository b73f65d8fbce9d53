"""Where water enters enclosed voids, and which void swallows most.

Water enters a void at its mouths: the cells on its rim where water leaves. Nearly every cell may be
a mouth, so they are found anew for each use, and not stored. `gaps.NEEDS` covers the memory.

Only the mouths need their drained areas, so no accumulation is computed. In one pass each cell
finds the boundary cell or the mouth that it drains to. The skeleton adds what crosses the seams.
"""

from functools import partial
from typing import NamedTuple

import numpy as np

from hydrogrid.arrays import Array, Arrays
from hydrogrid.compiled.bits import WORD, list_bits, true_bits
from hydrogrid.compiled.jit import kernel, unsigned
from hydrogrid.engine.engine import Engine
from hydrogrid.graph.forests.cluster_sums import CutCluster
from hydrogrid.graph.forests.forest import NONE, Links
from hydrogrid.graph.forests.subtree_sums import BoundarySums, boundary_totals
from hydrogrid.graph.skeleton.entries import flat, named, only
from hydrogrid.hydrology.depressions.regions import OPEN, Regions
from hydrogrid.hydrology.depressions.sliding import true_cells
from hydrogrid.hydrology.routing.areas import area_quantum, row_areas
from hydrogrid.hydrology.surroundings import with_margin
from hydrogrid.raster.lengths import Lengths
from hydrogrid.store.boundary import in_halo
from hydrogrid.store.layer import Layer
from hydrogrid.store.neighbours import INVALID, LEAVES, offsets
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
        cells, width = true_cells(ends), ends.shape[1]
        in_padded = in_halo(cells, width)
        names = self.voids.halo(cluster)  # its inside is set only where it is looked at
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
    box, forest = grid.box(cluster), CutCluster(grid, cluster, mouths.directions.read(cluster))
    # Water stops at the mouths and on the boundary. A cell that is both is listed twice, and counts
    # as a boundary cell, whose total comes from the skeleton.
    stops, own = np.concatenate([cells, forest.kept]), slice(len(cells), -1)
    stop_of = forest.inherited(stops, np.arange(len(stops) + 1, dtype=np.int32))
    counts, areas = _add_up(stop_of, row_areas(lengths, quantum, box), len(stops) + 1)

    number_of, void_of = np.full(len(areas), NONE, np.int32), np.full(len(areas), OPEN)
    number_of[own], void_of[stop_of.take(cells)] = np.arange(len(forest.kept)), names
    goes_on = forest.cut < stop_of.size
    below = stop_of.take(np.where(goes_on, forest.cut, forest.kept))
    links = Links(np.where(goes_on, number_of[below], NONE), forest.crossing)
    sums, counts = BoundarySums(areas[own].copy(), links), counts[own].copy()
    ends = np.where(links.onward == NONE, void_of[below], OPEN)
    del forest, stops, stop_of, number_of, void_of

    totals = Totals.of(names, areas[: len(cells)])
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
def _add_up(stop_of: Array, by_row: Array, stops: int) -> tuple[Array, Array]:
    """Return how many cells drain to each stop, and their area. They are added a run at a time."""
    height, width = stop_of.shape
    counts, areas = np.zeros(stops, np.int32), np.zeros(stops, np.int64)
    is_last, lasts = np.ones(width, np.bool_), np.empty(width + 1, np.int32)
    for row in range(height):
        here, runs, done = stop_of[row], 0, 0
        for col in range(width - 1):
            is_last[col] = here[col] != here[col + 1]
        for first in range(0, width, WORD):
            runs = list_bits(true_bits(is_last, first, width), first, lasts, runs)
        for last in lasts[:runs]:
            stop, length, done = unsigned(here[unsigned(last)]), last + 1 - done, last + 1
            counts[stop] += length
            areas[stop] += length * by_row[row]
    return counts, areas
