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

from hydrogrid.arrays import Array
from hydrogrid.engine.budget import Needs
from hydrogrid.engine.engine import Engine
from hydrogrid.engine.queue import Request, settle
from hydrogrid.graph.dijkstra import spread_from
from hydrogrid.graph.edges import Block, Edges
from hydrogrid.jit import index, kernel
from hydrogrid.store.cache import Cache
from hydrogrid.store.grid import Grid
from hydrogrid.store.layer import DerivedLayer, Layer
from hydrogrid.store.neighbours import COL_STEP, ROW_STEP
from hydrogrid.store.shelf import Shelf

Sources = Callable[[int], Array]
"""From a cluster to the row-major indices, within it, of its sources."""

_STEPS = list(zip(ROW_STEP.tolist(), COL_STEP.tolist(), strict=True))
_HALO, _INNER = range(2)  # the rows of a frame


def queue_needs(planes: int = 1) -> Needs:
    """For edges that have this many values for each cell. The result is not counted."""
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
    `thrashing` is a notice to give if it keeps coming back to the same clusters.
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
    parts: list[slice]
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
    parts = list(map(slice, ends.tolist(), ends[1:].tolist()))
    return _Rings(cells, ends, parts, np.full(cells.shape, np.inf))


@lru_cache(maxsize=1024)
def _around(grid: Grid, cluster: int) -> tuple[_Rings, list[tuple[int, int, slice]]]:
    """Its rings; and for each neighbour the direction, the number, and the part that faces back."""
    row, col = grid.position(cluster)
    others = (grid.at(row + down, col + across) for down, across in _STEPS)
    return _rings(*grid.box(cluster).shape), [
        (k, other, _rings(*grid.box(other).shape).parts[k ^ 4])
        for k, other in enumerate(others)
        if other is not None
    ]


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
        frames, (rings, around) = self.frames.shelf, _around(self._grid, cluster)
        if (entry := self.distances.shelf.get(cluster)) is None:
            if cluster in frames:
                frames[cluster] = ()
            return []
        frames[cluster] = (frame := entry[0].ravel()[rings.cells],)
        return _requests(np.minimum.reduceat(frame[_HALO], rings.ends[:-1]), around)

    def visit(self, cluster: int) -> list[Request]:
        rings, around = _around(self._grid, cluster)
        facing = rings.unreached.copy()
        for k, other, theirs in around:
            if entry := self.frames.get(other):
                facing[:, rings.parts[k]] = entry[0][:, theirs]
        entry = self.frames.get(cluster)
        before = entry[0] if entry else rings.unreached
        seeds, offers = _better(rings.cells, before, facing)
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
        frame, keys = _news(distances, rings.cells, rings.ends, before, facing)
        self.frames[cluster], self.distances[cluster] = (frame,), (distances,)
        return _requests(keys, around)


def _requests(keys: Array, around: list[tuple[int, int, slice]]) -> list[Request]:
    by_direction = keys.tolist()
    return [(by_direction[k], other) for k, other, _ in around if by_direction[k] < math.inf]


@kernel
def _better(cells: Array, frame: Array, facing: Array) -> tuple[Array, Array]:
    """The cells to which the neighbours' frames offer less than they have, and the offers."""
    seeds, offers, count = np.empty(cells.shape[1], np.int64), np.empty(cells.shape[1]), 0
    for at in range(cells.shape[1]):
        if facing[_HALO, at] < frame[_INNER, at]:
            seeds[count], offers[count] = cells[_INNER, at], facing[_HALO, at]
            count += 1
    return seeds[:count], offers[:count]


@kernel
def _news(
    padded: Array, cells: Array, ends: Array, before: Array, facing: Array
) -> tuple[Array, Array]:
    """The new frame, and in each direction the least new offer that the neighbour has use for."""
    distances, frame, keys = padded.reshape(-1), np.empty_like(before), np.full(8, np.inf)
    for k in range(8):
        for at in range(ends[k], ends[k + 1]):
            frame[_INNER, index(at)] = distances[index(cells[_INNER, index(at)])]
            offer = frame[_HALO, index(at)] = distances[index(cells[_HALO, index(at)])]
            if offer < before[_HALO, index(at)] and offer < facing[_INNER, index(at)]:
                keys[k] = min(keys[k], offer)
    return frame, keys
