"""Passing counts of steps across flats from cluster to cluster, until they are exact.

Two clusters that share a side both have counts for the two rows of cells along it: their overlap.
The cluster queue revisits one to which a neighbour offers a lower count there. A revisit needs just
one bit a cell, and walks only the flats that the offer reaches. So a channel that winds through the
same clusters thousands of times costs no more than its length.
"""

from collections.abc import Iterator
from functools import lru_cache
from itertools import chain, pairwise
from typing import Any, NamedTuple

import numpy as np

from hydrogrid.arrays import Array
from hydrogrid.compiled.jit import kernel
from hydrogrid.engine.engine import Engine
from hydrogrid.engine.queue import Request, settle
from hydrogrid.hydrology.routing.flat_steps import (
    Layout,
    layout_of,
    search,
)
from hydrogrid.store.cache import Cache
from hydrogrid.store.grid import Grid
from hydrogrid.store.shelf import Shelf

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

    alone: Shelf | Cache
    """By cluster: an `Alone`, or nothing."""
    improved: Shelf | Cache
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


class Exchange:
    """Lowers counts until neighbours agree. An entry of the queue is 2 * cluster + which search."""

    def __init__(self, engine: Engine, alone: Shelf, improved: Shelf) -> None:
        self._engine, self._grid = engine, engine.grid
        self._alone = Cache(alone, engine.plan.spare // 2)
        self._improved = Cache(improved, engine.plan.spare // 3)
        self._counts = Counts(self._alone, self._improved)

    def run(self) -> None:
        start = chain.from_iterable(map(self._first_request, range(2 * self._grid.count)))
        settle(self._engine, "flats between clusters", self._visit, start, [self._improved])

    def _first_request(self, number: int) -> Iterator[Request]:
        cluster, which = divmod(number, 2)
        if (counts := self._counts.get(cluster, which)) is not None:
            offered = self._offered(which, counts, _beside(self._grid, cluster))
            if len(better := offered[offered < counts]):
                yield int(better.min()), number

    def _offered(self, which: int, counts: Array, beside: "_Beside") -> Array:
        """Return the counts that the neighbours have for the cells of a cluster's overlap."""
        offered = counts.copy()
        for _, other, mine, theirs in beside.neighbours:
            if (their_counts := self._counts.get(other, which)) is not None:
                offered[mine] = their_counts[theirs]
        return offered

    def _visit(self, number: int) -> Iterator[Request]:
        """Take up the lower offers, and yield the neighbours that can now be offered less."""
        cluster, which = divmod(number, 2)
        beside, counts = _beside(self._grid, cluster), self._counts.get(cluster, which)
        entry = self._alone.get(cluster)
        assert counts is not None and entry
        offered = self._offered(which, counts, beside)
        counts, news = _revisit(Alone(*entry).flat, counts, offered, beside.layout, NO_BOARDS)
        if len(counts):
            self._improved[number] = (counts,)
            for side, other, _, _ in beside.neighbours:
                if key := news.item(side):
                    yield key, 2 * other + which


@kernel
def _revisit(
    flat: Array, counts: Array, offered: Array, layout: Layout, no_boards: Array
) -> tuple[Array, Array]:
    """Return the counts after a search from the lower offers, or an empty array if none is lower.

    Beside them comes the news for each side: the least count that is now below its offer, or 0.
    """
    seeds, news, lower = np.empty_like(counts), np.zeros(4, np.int64), 0
    limit: Any = np.int64(0)  # for a plain 0, numba would compile `search` a second time
    for at in range(counts.size):
        seeds[at] = offered[at] * (offered[at] < counts[at])
        limit, lower = max(limit, counts[at]), lower + (offered[at] < counts[at])
    if not lower:
        return counts[:0], news
    counts, sides = counts.copy(), layout.sides
    search(flat, flat[:0], seeds, limit, layout, counts, no_boards)
    for side in range(4):
        for at in range(sides[side], sides[side + 1]):
            if counts[at] < offered[at] and not 0 < news[side] <= counts[at]:
                news[side] = counts[at]
    return counts, news


class _Neighbour(NamedTuple):
    side: int
    cluster: int
    mine: slice
    """Where the cells that both have lie in the overlap on this side of the seam."""
    theirs: slice


class _Beside(NamedTuple):
    """A cluster's layout, and the up to four clusters that share a side with it."""

    layout: Layout
    neighbours: list[_Neighbour]


@lru_cache(maxsize=1024)
def _beside(grid: Grid, cluster: int) -> _Beside:
    (row, col), shape = grid.position(cluster), grid.box(cluster).shape
    others = (grid.at(row + down, col + across) for down, across in _SIDES)
    neighbours = [
        _Neighbour(side, other, _strips(shape)[side], _strips(grid.box(other).shape)[side ^ 1])
        for side, other in enumerate(others)
        if other is not None
    ]
    return _Beside(layout_of(*shape), neighbours)


@lru_cache(maxsize=16)
def _strips(shape: tuple[int, int]) -> list[slice]:
    """Return where the north, south, west and east side lie in the overlap of a cluster."""
    return [slice(*ends) for ends in pairwise(layout_of(*shape).sides.tolist())]
