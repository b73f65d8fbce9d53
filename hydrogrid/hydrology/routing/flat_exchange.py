"""Passing counts of steps from cluster to cluster."""

from collections.abc import Iterator
from functools import lru_cache
from itertools import chain, pairwise
from typing import NamedTuple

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
_NO_BOARD, NO_BOARDS = np.empty(0, np.uint64), np.empty((0, 0), np.uint64)


class Frames(NamedTuple):
    """A frame is 0 at cells that are not flat, and the dtype's maximum where nothing arrived."""

    alone: Shelf | Cache
    """By cluster: the board of flat cells and both frames; nothing if those are all 0."""
    improved: Shelf | Cache
    """By 2 * cluster + which search."""

    def get(self, cluster: int, which: int) -> Array | None:
        if entry := self.improved.get(2 * cluster + which):
            return entry[0]
        entry = self.alone.get(cluster)
        return entry[1 + which] if entry else None


class Exchange:
    """Passes counts between frames until they agree. It reads no more than frames and boards."""

    def __init__(self, engine: Engine, frames: Frames) -> None:
        self._engine, self._grid = engine, engine.grid
        self._alone = Cache(frames.alone, engine.plan.spare // 2)  # type: ignore[arg-type]
        self._improved = Cache(frames.improved, engine.plan.spare // 3)  # type: ignore[arg-type]
        self._frames = Frames(self._alone, self._improved)

    def run(self) -> None:
        start = chain.from_iterable(map(self._first_request, range(2 * self._grid.count)))
        settle(self._engine, "flats between clusters", self._visit, start, [self._improved])

    def _first_request(self, number: int) -> Iterator[Request]:
        cluster, which = divmod(number, 2)
        if (frame := self._frames.get(cluster, which)) is not None:
            offered = self._offered(which, frame, _beside(self._grid, cluster))
            if len(better := offered[offered < frame]):
                yield int(better.min()), number

    def _offered(self, which: int, frame: Array, beside: "_Beside") -> Array:
        offered = frame.copy()
        for _, other, mine, theirs in beside.neighbours:
            if (their_frame := self._frames.get(other, which)) is not None:
                offered[mine] = their_frame[theirs]
        return offered

    def _visit(self, number: int) -> Iterator[Request]:
        cluster, which = divmod(number, 2)
        beside, frame = _beside(self._grid, cluster), self._frames.get(cluster, which)
        entry = self._alone.get(cluster)
        assert frame is not None and entry
        offered = self._offered(which, frame, beside)
        counts, news = _revisit(entry[0], frame, offered, *beside.layout, _NO_BOARD, NO_BOARDS)
        if len(counts):
            self._improved[number] = (counts,)
            for side, other, _, _ in beside.neighbours:
                if key := news.item(side):
                    yield key, 2 * other + which


@kernel
def _revisit(
    flat: Array,
    counts: Array,
    offered: Array,
    stride: int,
    frame: Array,
    sides: Array,
    framed: Array,
    no_board: Array,
    no_boards: Array,
) -> tuple[Array, Array]:
    """The counts after the offers that are lower, or none if none is. And for each side, the least
    count that is lower than its offer, or 0."""
    seeds, news, limit, lower = np.empty_like(counts), np.zeros(4, np.int64), 0, 0
    for at in range(counts.size):
        seeds[at] = offered[at] * (offered[at] < counts[at])
        limit, lower = max(limit, counts[at]), lower + (offered[at] < counts[at])
    if not lower:
        return counts[:0], news
    counts = counts.copy()
    search(flat, no_board, seeds, limit, stride, frame, framed, counts, no_boards)
    for side in range(4):
        for at in range(sides[side], sides[side + 1]):
            if counts[at] < offered[at] and not 0 < news[side] <= counts[at]:
                news[side] = counts[at]
    return counts, news


class _Beside(NamedTuple):
    layout: Layout
    neighbours: list[tuple[int, int, slice, slice]]
    """Each side that has a cluster, that cluster, and their strip in our frame and in its."""


@lru_cache(maxsize=1024)
def _beside(grid: Grid, cluster: int) -> _Beside:
    (row, col), shape = grid.position(cluster), grid.box(cluster).shape
    others = (grid.at(row + down, col + across) for down, across in _SIDES)
    neighbours = [
        (side, other, _strips(shape)[side], _strips(grid.box(other).shape)[side ^ 1])
        for side, other in enumerate(others)
        if other is not None
    ]
    return _Beside(layout_of(*shape), neighbours)


@lru_cache(maxsize=16)
def _strips(shape: tuple[int, int]) -> list[slice]:
    return [slice(*ends) for ends in pairwise(layout_of(*shape).sides.tolist())]
