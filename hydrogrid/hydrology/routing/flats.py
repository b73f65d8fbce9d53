"""Directions across flats, away from high ground and toward exits (Barnes, Lehman and Mulla 2014).

A flat cell points at the flat neighbour with the least 2a - b, where a counts steps from the exits
and b from higher ground. Neighbouring flat cells are equally high, so flats need no labels: these
are two breadth-first searches through all flat cells.

Each cluster first searches alone, and keeps only its frame: the counts on its boundary and halo,
two cells wide, which it shares with the four clusters beside it. The cluster queue then revisits
those to which a neighbour's frame offers a lower count. A revisit needs just one bit a cell, and
walks only the flats that the offer reaches, so a channel that winds through the same clusters
thousands of times costs its length. With the frames exact, each cluster finishes alone.
"""

from collections.abc import Iterator
from functools import lru_cache, partial
from itertools import chain, pairwise
from typing import NamedTuple

import numpy as np

from hydrogrid.arrays import Array, Arrays
from hydrogrid.compiled.jit import kernel
from hydrogrid.engine.engine import Engine
from hydrogrid.engine.queue import Request, settle
from hydrogrid.hydrology.routing import flat_steps
from hydrogrid.hydrology.routing.flat_steps import (
    BY_EXIT,
    BY_HIGH,
    IS_FLAT,
    Layout,
    layout_of,
    search,
)
from hydrogrid.store.boundary import Outline, outline
from hydrogrid.store.cache import Cache
from hydrogrid.store.grid import Grid
from hydrogrid.store.layer import DerivedLayer, Layer
from hydrogrid.store.neighbours import INVALID
from hydrogrid.store.shelf import Shelf

_SOURCES = BY_EXIT, BY_HIGH  # of the two searches, for a and for b
_NARROW_CELLS = 2**31 - 1  # below this, counts fit 32 bits
_SIDES = ((-1, 0), (1, 0), (0, -1), (0, 1))  # side ^ 1 is the opposite one
_NO_BOARD, _NO_BOARDS = np.empty(0, np.uint64), np.empty((0, 0), np.uint64)


class Flats:
    def __init__(self, engine: Engine, descents: Layer) -> None:
        """Retires the descents."""
        self._grid = engine.grid
        dtype = np.dtype(np.int32 if engine.grid.cells < _NARROW_CELLS else np.int64)
        alone = engine.map("flats", partial(_search_alone, descents, dtype))
        self._frames = _Frames(alone, engine.scratch.shelf("frames"))
        with engine.progress.phase("flats between clusters", None):
            _Exchange(engine, self._frames).run()
        compute = partial(_directions, descents, self._frames, dtype)
        self.directions = engine.store(
            "flat directions", DerivedLayer(engine.grid, np.uint8, INVALID, compute)
        )
        engine.retire(descents)

    def boundary_ranks(self, cluster: int) -> Array:
        """By boundary number: 2a - b for flat cells, and less than any of those for the rest."""
        shape, lowest = outline(self._grid, cluster), -np.iinfo(np.int64).max
        a, b = self._frames.get(cluster, 0), self._frames.get(cluster, 1)
        if a is None or b is None:
            return np.full(len(shape.cells), lowest)
        ranks = 2 * a.astype(np.int64) - np.where(b == np.iinfo(b.dtype).max, 0, b)
        return np.where(a > 0, ranks, lowest)[_boundary_in_frame(shape)]


class _Frames(NamedTuple):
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


@lru_cache(maxsize=16)
def _boundary_in_frame(shape: Outline) -> Array:
    layout = layout_of(shape.height, shape.width)
    rows, cols = np.divmod(shape.cells, shape.width)
    order = np.argsort(layout.frame)
    return order[np.searchsorted(layout.frame, layout.places(rows + 1, cols + 1), sorter=order)]


def _classified(descents: Layer, cluster: int) -> tuple[Layout, Array, Array]:
    layout = layout_of(*descents.grid.box(cluster).shape)
    return layout, *flat_steps.classify(descents.padded(cluster), layout.stride, len(layout.framed))


def _search(
    layout: Layout, boards: Array, which: int, seeds: Array, counts: Array, bits: Array
) -> None:
    limit, tiles = np.iinfo(counts.dtype).max, (layout.stride, layout.frame, layout.framed)
    search(boards[IS_FLAT], boards[_SOURCES[which]], seeds, limit, *tiles, counts, bits)


def _search_alone(descents: Layer, dtype: np.dtype, cluster: int) -> Arrays:
    layout, boards, _ = _classified(descents, cluster)
    flat = np.unpackbits(boards[IS_FLAT].view(np.uint8), bitorder="little")[layout.frame]
    if not flat.any():
        return ()
    frames = [flat.astype(dtype) * np.iinfo(dtype).max for _ in _SOURCES]
    for which, frame in enumerate(frames):
        _search(layout, boards, which, frame[:0], frame, _NO_BOARDS)
    return boards[IS_FLAT].copy(), *frames


def _directions(descents: Layer, frames: _Frames, dtype: np.dtype, cluster: int) -> Array:
    layout, boards, directions = _classified(descents, cluster)
    if directions.max() == flat_steps.UNDECIDED:
        a, b = np.zeros((2, flat_steps.COUNT_BITS, len(layout.framed)), np.uint64)
        unused = np.zeros(len(layout.frame), dtype)
        for which, bits in enumerate((a, b)):
            frame = frames.get(cluster, which)
            _search(layout, boards, which, unused[:0] if frame is None else frame, unused, bits)
        flat_steps.descend_ranks(boards[IS_FLAT], a, b, layout.stride, directions)
    return directions


class _Exchange:
    """Passes counts between frames until they agree. It reads no more than frames and boards."""

    def __init__(self, engine: Engine, frames: _Frames) -> None:
        self._engine, self._grid = engine, engine.grid
        self._alone = Cache(frames.alone, engine.plan.spare // 2)  # type: ignore[arg-type]
        self._improved = Cache(frames.improved, engine.plan.spare // 3)  # type: ignore[arg-type]
        self._frames = _Frames(self._alone, self._improved)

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
        counts, news = _revisit(entry[0], frame, offered, *beside.layout, _NO_BOARD, _NO_BOARDS)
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
