"""Passing counts of steps across flats from cluster to cluster, until they are exact.

Two clusters that share a side both have counts for the two rows of cells along it: their overlap.
A cluster is revisited when a neighbour offers a lower count there. A revisit needs just one bit a
cell, and walks only the flats that the offer reaches. So a channel that winds through the same
clusters thousands of times costs no more than its length.

A revisit takes less time than Python needs to start one. So the cluster queue holds square patches
of clusters, and one kernel revisits those of a patch until they agree.
"""

from collections.abc import Iterator
from typing import Any, NamedTuple, cast

import numpy as np

from hydrogrid.arrays import Array, Arrays
from hydrogrid.compiled.borrowing import borrowing
from hydrogrid.compiled.branchless import select
from hydrogrid.compiled.jit import inline, kernel
from hydrogrid.engine.engine import Engine
from hydrogrid.engine.queue import Request, settle
from hydrogrid.hydrology.routing.flat_steps import Layout, layout_of, search
from hydrogrid.store.cache import Cache
from hydrogrid.store.grid import Grid
from hydrogrid.store.shelf import Shelf

PATCH_SIDES = 8, 4, 2
"""In clusters, best first. Where none of them fits, a patch is one cluster."""
_WIDEST_PATCH = 4096  # in cells, so that a large raster has patches for many workers
_NO_OFFER = np.iinfo(np.int64).max
_SIDES = ((-1, 0), (1, 0), (0, -1), (0, 1))  # side ^ 1 is the opposite one
NO_BOARDS = np.empty((0, 0), np.uint64)
"""The `bits` of a search that only counts on the overlap."""


class Alone(NamedTuple):
    """What a cluster found by searching alone. It is shelved if the overlap has a flat cell."""

    flat: Array
    """The board of flat cells."""
    from_exits: Array
    from_high: Array


class Counts(NamedTuple):
    """The counts of steps on each overlap, for search 0 from exits and 1 from higher ground.

    A count is 0 at a cell that is not flat, and the dtype's maximum where no search has arrived.
    """

    alone: Shelf
    """By cluster: an `Alone`, or nothing."""
    improved: Shelf
    """By 2 * cluster + which search: the counts, if a neighbour has lowered any."""

    def get(self, cluster: int, which: int) -> Array | None:
        """Return the lowest counts so far, or None if the overlap has no flat cell."""
        if entry := self.improved.get(2 * cluster + which):
            (counts,) = entry
            return counts
        if entry := self.alone.get(cluster):
            alone = Alone(*entry)
            return alone.from_high if which else alone.from_exits
        return None


class _Patch(NamedTuple):
    """The state of one search in a patch. The first two axes are those of its clusters."""

    flats: Array
    """The boards of flat cells. They are empty until the first visit: neighbours need none."""
    counts: Array
    unchecked: Array
    """Whether a cluster has yet to compare its counts with those of the others in the patch."""
    unsaved: Array
    """Whether its counts are lower than those on the shelf."""


class _Patches:
    """Shows the clusters' counts to a `Cache` as a shelf of patches, by 2 * patch + which search.

    A patch that has no flat cell on any overlap is absent.
    """

    def __init__(self, grid: Grid, side: int, counts: Counts) -> None:
        self.grid = Grid(grid.down, grid.across, side)
        """Its cells are clusters."""
        self._clusters, self._counts = grid, counts

    def get(self, number: int) -> Arrays | None:
        clusters, counts = self._members(number), None
        unchecked = np.zeros(clusters.shape, bool)
        for at, cluster in np.ndenumerate(clusters):
            if (own := self._counts.get(int(cluster), number % 2)) is not None:
                if counts is None:
                    counts = np.zeros((*clusters.shape, len(own)), own.dtype)
                counts[at], unchecked[at] = own, True
        if counts is None:
            return None
        return _Patch(np.empty((0, 0, 0), np.uint64), counts, unchecked, np.zeros_like(unchecked))

    def flats(self, number: int) -> Array:
        """Return a copy of the boards of a patch's flat cells."""
        clusters = self._members(number)
        flats = np.zeros(
            (*clusters.shape, layout_of(*self._clusters.cluster_shape).tiles), np.uint64
        )
        for at, cluster in np.ndenumerate(clusters):
            if entry := self._counts.alone.get(int(cluster)):
                flats[at] = Alone(*entry).flat
        return flats

    def __setitem__(self, number: int, entry: Arrays) -> None:
        _, counts, _, unsaved = entry
        for cluster, own in zip(
            self._members(number)[unsaved].tolist(), counts[unsaved], strict=True
        ):
            self._counts.improved[2 * cluster + number % 2] = (own.copy(),)
        unsaved[:] = False

    def _members(self, number: int) -> Array:
        return self._clusters.numbers[self.grid.box(number // 2).slices]


def _patch_side(grid: Grid, dtype: np.dtype, room: int) -> int:
    """Return the side of the largest patches of which a ring around the raster fits in `room`.

    A winding channel comes back to the same ring, and would otherwise have it read on every round.
    It needs the counts of the rings on either side too.
    """
    layout = layout_of(*grid.cluster_shape)
    clusters = room // (8 * layout.tiles + 3 * dtype.itemsize * len(layout.overlap))
    for side in PATCH_SIDES:
        ring = grid.count - max(grid.down - 3 * side, 0) * max(grid.across - 3 * side, 0)
        if side * grid.side <= _WIDEST_PATCH and ring <= clusters:
            return side
    return 1


class Exchange:
    """Lowers counts until neighbours agree. An entry of the queue is 2 * patch + which search."""

    def __init__(self, engine: Engine, counts: Counts, dtype: np.dtype) -> None:
        plan, self._engine, self._shape = engine.plan, engine, engine.grid.cluster_shape
        room = plan.spare * 3 // 4 + plan.working // 4  # visits take far less than other tasks
        self._patches = _Patches(engine.grid, _patch_side(engine.grid, dtype, room), counts)
        self._grid, self._cache = self._patches.grid, Cache(cast(Shelf, self._patches), room)
        self._visited: dict[int, Arrays] = {}  # the patches that visits have taken from the cache
        self._absent = np.empty((0, 0, 0), dtype)

    def run(self) -> None:
        start = ((0, number) for number in range(2 * self._grid.count))
        settle(self._engine, "flats between clusters", self._visit, start, [self._cache])

    def _visit(self, number: int) -> list[Request]:
        """Take up the lower offers, and return the patches that can now be offered less."""
        if (entry := self._cache.take(number)) is None:
            return []
        self._visited[number] = patch = _Patch(*entry)
        if not patch.flats.size:
            patch = patch._replace(flats=self._patches.flats(number))
        others = list(self._beside(number))
        beside = tuple(map(self._counts_of, others))
        news = _settle_patch(patch, beside, layout_of(*self._shape), NO_BOARDS).tolist()
        self._cache[number] = patch
        del self._visited[number]
        pairs = zip(news, others, strict=True)
        return [(key, other) for key, other in pairs if other is not None and key != _NO_OFFER]

    def _beside(self, number: int) -> Iterator[int | None]:
        row, col = self._grid.position(number // 2)
        for down, across in _SIDES:
            other = self._grid.at(row + down, col + across)
            yield None if other is None else 2 * other + number % 2

    def _counts_of(self, number: int | None) -> Array:
        """Return a patch's counts. A visit may be lowering them, and will then tell of that."""
        entry = None if number is None else self._visited.get(number) or self._cache.get(number)
        return _Patch(*entry).counts if entry else self._absent


@borrowing
def _least_below(offered: Array, own: Array) -> Any:
    """Return the least of the offered counts that are below a side's own, or _NO_OFFER."""
    least = none = offered.dtype.type(np.iinfo(offered.dtype).max)
    for at in range(offered.size):
        least = min(least, select(offered[at] < own[at], offered[at], none))
    return _NO_OFFER if least == none else least


@inline
def _seam(
    counts: Array, beside: Arrays, sides: Array, row: int, col: int, side: int
) -> tuple[Array, Array, bool]:
    """Return a cluster's counts along one side, those of its neighbour there, and whether that is
    in the same patch. Both are empty where there is no neighbour."""
    (down, across, _), own = counts.shape, counts[row, col, sides[side] : sides[side + 1]]
    row, col = row + _SIDES[side][0], col + _SIDES[side][1]
    inside = 0 <= row < down and 0 <= col < across
    other = counts if inside else beside[side]
    if not other.size:
        return own[:0], own[:0], False
    theirs = other[row if row < down else 0, col if col < across else 0]
    return own, theirs[sides[side ^ 1] : sides[(side ^ 1) + 1]], inside


@kernel
def _settle_patch(patch: _Patch, beside: Arrays, layout: Layout, no_boards: Array) -> Array:
    """Revisit a patch's clusters, lowest offer first, until none is offered less than it has.

    `beside` holds the counts of the four patches around it. Returns the least that each of those
    is now offered.
    """
    flats, counts, unchecked, unsaved = patch
    (down, across), sides = unsaved.shape, layout.sides
    offers, news = np.full(down * across, _NO_OFFER), np.full(4, _NO_OFFER)
    seeds = np.empty(counts.shape[2], counts.dtype)
    for at in range(4 * offers.size):
        (row, col), side = divmod(at // 4, across), at % 4
        if unchecked[row, col] or _faces_out(row, col, side, down, across):
            own, theirs, _ = _seam(counts, beside, sides, row, col, side)
            offers[at // 4] = min(offers[at // 4], _least_below(theirs, own))
    unchecked[:] = False
    while True:
        lowest = 0
        for at in range(offers.size):
            lowest = at if offers[at] < offers[lowest] else lowest
        if offers[lowest] == _NO_OFFER:
            break
        row, col = divmod(lowest, across)
        offers[lowest], unsaved[row, col], seeds[:] = _NO_OFFER, True, 0
        limit = seeds[0]
        for side in range(4):
            own, theirs, _ = _seam(counts, beside, sides, row, col, side)
            lower = seeds[sides[side] :]
            for at in range(own.size):
                offered = theirs[at]
                lower[at], limit = offered * (offered < own[at]), max(limit, own[at])
        flat = flats[row, col]
        # The sum is an int64, for which `search` is compiled anyway.
        tiles, words = search(
            flat, flat[:0], 1, seeds, limit + 0, layout, counts[row, col], no_boards
        )
        for at in range(tiles.size):  # for a narrow channel, a copy of the board would cost more
            flat[tiles[at]] = words[at]
        for side in range(4):
            own, theirs, inside = _seam(counts, beside, sides, row, col, side)
            if inside:
                at = lowest + _SIDES[side][0] * across + _SIDES[side][1]
                offers[at] = min(offers[at], _least_below(own, theirs))
    for at in range(4 * offers.size):
        (row, col), side = divmod(at // 4, across), at % 4
        if _faces_out(row, col, side, down, across):
            own, theirs, _ = _seam(counts, beside, sides, row, col, side)
            news[side] = min(news[side], _least_below(own, theirs))
    return news


@inline
def _faces_out(row: int, col: int, side: int, down: int, across: int) -> bool:
    """Return whether a side of a cluster is also a side of its patch."""
    return (row == 0, row == down - 1, col == 0, col == across - 1)[side]
