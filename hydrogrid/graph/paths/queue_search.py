"""Shortest paths by the cluster queue.

A visit takes what the neighbouring clusters offer to this one's boundary, spreads the improvements,
and asks for a visit to each neighbour whose offers fell. Rounded addition is monotone, so there is
one fixed point: distances are bit-identical whatever the cluster size or the order of visits.

A cluster's stored distances are always those of real paths, and spread as far as they go inside it.
So a search that was cut off goes on from whichever were stored, once their offers are made again.
"""

import math
from collections.abc import Callable, Iterable
from functools import cached_property, lru_cache, partial
from itertools import chain
from typing import NamedTuple

import numpy as np

from hydrogrid.arrays import Array, Arrays
from hydrogrid.compiled.jit import kernel, unsigned
from hydrogrid.engine.budget import Needs
from hydrogrid.engine.engine import Engine
from hydrogrid.engine.queue import Request, settle
from hydrogrid.graph.edges import Block, Edges
from hydrogrid.graph.paths.dijkstra import spread_from
from hydrogrid.store.cache import Cache
from hydrogrid.store.grid import Grid
from hydrogrid.store.layer import DerivedLayer, Layer
from hydrogrid.store.neighbours import COL_STEP, ROW_STEP
from hydrogrid.store.shelf import Shelf

Sources = Callable[[int], Array]
"""From a cluster to the row-major indices, within it, of its sources."""

_STEPS = list(zip(ROW_STEP.tolist(), COL_STEP.tolist(), strict=True))
_HALO, _INNER = range(2)  # the rows of a frame
_NO_FRAME = np.empty((2, 0))


def queue_needs(planes: int = 1) -> Needs:
    """Return the search's needs, for edges that have this many values for each cell.

    A cell takes 16 bytes for each value, as read and in its block; 16 for its distance, before and
    after; 16 in the heap; and up to 48 as a source. Its distance is stored, with 2 bytes to spare
    for halos and seams. The result is not counted.
    """
    sides = (256, 128, 512, 64, 32) if planes == 1 else (128, 256, 512, 64, 32)
    return Needs(task=80 + 16 * planes, layers=10, cluster=256, sides=sides)


def queue_search(
    engine: Engine,
    edges: Edges,
    clusters: Iterable[int],
    sources: Sources,
    limit: float = math.inf,
    phase: str = "distances",
    thrashing: str | None = None,
) -> Layer:
    """float64 distances from the nearest source; inf if there is none within `limit`.

    `clusters` are those that hold sources. The search stores 8 bytes for each cell in reach.
    `thrashing` is a notice to give if it keeps reading the same clusters back from disk.
    """
    clusters = list(clusters)
    search = _Search(engine, phase, edges, clusters, sources, limit)
    start: Iterable[Request] = ((0.0, cluster) for cluster in clusters)
    if engine.scratch.resuming:
        start = chain(start, chain.from_iterable(engine.each(phase, search.recover)))
    settle(engine, phase, search.visit, start, [search.distances, search.frames], thrashing)
    read = partial(_read, engine.grid, search.distances.shelf)
    return DerivedLayer(engine.grid, np.float64, np.inf, read)


def _read(grid: Grid, shelf: Shelf, cluster: int) -> Array:
    entry = shelf.get(cluster)
    return entry[0][1:-1, 1:-1].copy() if entry else np.full(grid.box(cluster).shape, np.inf)


class _Rings(NamedTuple):
    """A cluster's halo and the cells just inside it. Their distances are its frame."""

    cells: Array
    """Their indices, in the shape of a frame."""
    ends: Array
    """Where the part that faces each direction starts, and last where they end."""
    unreached: Array
    """A frame of inf."""


@lru_cache(maxsize=16)
def _rings(height: int, width: int) -> _Rings:
    def along(step: int, size: int, inset: int) -> Array:
        if step == 0:
            return np.arange(1, size + 1)
        return np.array([inset if step < 0 else size + 1 - inset])

    halo, inner = (
        [along(d, height, inset) * (width + 2) + along(a, width, inset) for d, a in _STEPS]
        for inset in (0, 1)
    )
    cells = np.array([np.concatenate(halo), np.concatenate(inner)])
    ends = np.cumsum([0, *map(len, halo)])
    return _Rings(cells, ends, np.full(cells.shape, np.inf))


class _Around(NamedTuple):
    rings: _Rings
    others: list[int]
    """The neighbouring clusters."""
    seams: Array
    """For each: where its part of our frame starts, where ours of its frame does, and how long."""


@lru_cache(maxsize=2048)
def _around(grid: Grid, cluster: int) -> _Around:
    (row, col), rings = grid.position(cluster), _rings(*grid.box(cluster).shape)
    others, seams, ends = [], [], rings.ends.tolist()
    for k, (down, across) in enumerate(_STEPS):
        if (other := grid.at(row + down, col + across)) is not None:
            theirs = _rings(*grid.box(other).shape).ends.item(k ^ 4)
            others.append(other)
            seams.append((ends[k], theirs, ends[k + 1] - ends[k]))
    return _Around(rings, others, np.array(seams, np.int64).reshape(-1, 3))


class _Search:
    def __init__(
        self,
        engine: Engine,
        phase: str,
        edges: Edges,
        clusters: list[int],
        sources: Sources,
        limit: float,
    ) -> None:
        self._grid, self._edges, self._sources = engine.grid, edges, sources
        self._limit = float(limit)
        self._has_sources = np.zeros(engine.grid.count, bool)
        self._has_sources[clusters] = True
        spare = engine.plan.spare
        self.distances = Cache(engine.scratch.shelf(f"{phase} so far"), spare // 2)
        self.frames = Cache(engine.scratch.shelf(f"{phase} frames"), spare // 12)
        self._block_room = spare // 4 // (engine.plan.workers if engine.remote else 1)

    @cached_property
    def _blocks(self) -> Callable[[int], Block]:
        return lru_cache(self._block_room // (self._edges.block_bytes + 1024))(self._edges.block)

    def recover(self, cluster: int) -> list[Request]:
        """A stored frame may be older or newer than the distances, so it is taken from them."""
        frames, around = self.frames.shelf, _around(self._grid, cluster)
        if (entry := self.distances.shelf.get(cluster)) is None:
            if cluster in frames:
                frames[cluster] = ()
            return []
        frames[cluster] = (frame := entry[0].ravel()[around.rings.cells],)
        keys = [frame[_HALO, start : start + length].min() for start, _, length in around.seams]
        return _requests(np.array(keys), around.others)

    def visit(self, cluster: int) -> list[Request]:
        rings, others, seams = _around(self._grid, cluster)
        entry, *entries = self.frames.several((cluster, *others))
        before = entry[0] if entry else rings.unreached
        facing = [theirs[0] if theirs else _NO_FRAME for theirs in entries]
        facing += [_NO_FRAME] * (8 - len(facing))
        seeds, offers, known = _offers(rings.cells, seams, before, tuple(facing))
        if not entry and self._has_sources[cluster]:
            width = self._grid.box(cluster).width
            rows, cols = np.divmod(self._sources(cluster), width)
            seeds = np.concatenate([seeds, (rows + 1) * (width + 2) + cols + 1])
            offers = np.concatenate([offers, np.zeros(len(rows))])
        if not len(seeds):
            return []
        values, lengths = self._blocks(cluster)
        entry = self.distances.take(cluster)
        distances = entry[0] if entry else np.full(values.shape[1:], np.inf)
        spread_from(self._edges.kind, values, lengths, distances, seeds, offers, self._limit)
        frame, keys = _news(distances, rings.cells, seams, before, known)
        self.frames[cluster], self.distances[cluster] = (frame,), (distances,)
        return _requests(keys, others)


def _requests(keys: Array, others: list[int]) -> list[Request]:
    return [request for request in zip(keys.tolist(), others, strict=True) if request[0] < math.inf]


@kernel
def _offers(cells: Array, seams: Array, frame: Array, facing: Arrays) -> tuple[Array, Array, Array]:
    """The cells to which the neighbours offer less than they have, and those offers. Also the
    distances that they know for the halo."""
    size, count = cells.shape[1], 0
    seeds, offers, known = np.empty(size, np.int64), np.empty(size), np.full(size, np.inf)
    for i in range(len(seams)):
        start, their_start, length = seams[i, 0], seams[i, 1], seams[i, 2]
        theirs = facing[i]
        for step in range(length if theirs.size else 0):
            at, there = unsigned(start + step), unsigned(their_start + step)
            known[at] = theirs[_INNER, there]
            if theirs[_HALO, there] < frame[_INNER, at]:
                seeds[count], offers[count] = cells[_INNER, at], theirs[_HALO, there]
                count += 1
    return seeds[:count], offers[:count], known


@kernel
def _news(
    padded: Array, cells: Array, seams: Array, before: Array, known: Array
) -> tuple[Array, Array]:
    """The new frame, and for each neighbour the least new offer that it has use for."""
    distances, frame, keys = padded.reshape(-1), np.empty_like(before), np.empty(len(seams))
    for at in range(cells.shape[1]):
        frame[_HALO, at] = distances[unsigned(cells[_HALO, at])]
        frame[_INNER, at] = distances[unsigned(cells[_INNER, at])]
    for i in range(len(seams)):
        keys[i] = np.inf
        for at in range(seams[i, 0], seams[i, 0] + seams[i, 2]):
            offer = frame[_HALO, unsigned(at)]
            if offer < before[_HALO, unsigned(at)] and offer < known[unsigned(at)]:
                keys[i] = min(keys[i], offer)
    return frame, keys
