"""Shortest paths by the cluster queue.

A visit takes what the neighbouring clusters offer to this one's boundary, spreads the improvements,
and asks for a visit to each neighbour whose offers fell. Rounded addition is monotone, so there is
one fixed point: distances are bit-identical whatever the cluster size or the order of visits.

A cluster's stored distances are always those of real paths, and spread as far as they go inside it.
So a search that was cut off goes on from whichever were stored, once their offers are made again.

Neighbours read only a cluster's seam distances, which are kept apart. A seam is where the cluster
meets one neighbour. It pairs each boundary cell there with the halo cell straight across, so both
clusters list the same pairs in the same order, and a corner cell is in three seams.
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
from hydrogrid.engine.queue import ENTRY_BYTES, Request, settle
from hydrogrid.graph.edges import Block, Edges
from hydrogrid.graph.paths.dijkstra import spread_from, with_sources
from hydrogrid.graph.skeleton.entries import only
from hydrogrid.store.boundary import enclosed, in_halo
from hydrogrid.store.cache import Cache
from hydrogrid.store.grid import Grid
from hydrogrid.store.layer import DerivedLayer, Layer
from hydrogrid.store.neighbours import COL_STEP, ROW_STEP, offsets
from hydrogrid.store.shelf import Shelf

Sources = Callable[[int], Array]
"""From a cluster to the row-major positions, within it, of its sources."""

_STEPS = list(zip(ROW_STEP.tolist(), COL_STEP.tolist(), strict=True))
_HALO, _INNER = range(2)  # the two rows of seam distances: beyond the seam, and on our side
_NOT_REACHED = np.empty((2, 0))
_READINGS = 2  # of a cluster's edges, before they are kept


def queue_needs(planes: int = 1) -> Needs:
    """Return the search's needs, for edges that have this many values for each cell.

    A cell takes 16 bytes for each value, as read and in its block; 8 for its distance; 16 in the
    heap; and up to 56 in the buckets, or as a source. Its distance is stored, with 2 bytes to spare
    for halos and seams. The result is not counted. A cluster may have an entry in the queue, and
    160 bytes in the list of those with sources and the set of those visited.
    """
    sides = (256, 128, 512, 64, 32) if planes <= 2 else (128, 256, 512, 64, 32)
    return Needs(task=80 + 16 * planes, layers=10, cluster=2, queue=ENTRY_BYTES + 160, sides=sides)


def queue_search(
    engine: Engine,
    edges: Edges,
    clusters: Iterable[int],
    sources: Sources,
    limit: float = math.inf,
    phase: str = "distances",
    thrashing: str | None = None,
) -> Layer:
    """Return float64 distances from the nearest source; inf if there is none within `limit`.

    `clusters` are those that hold sources. The search stores 8 bytes for each cell in reach.
    `thrashing` is a notice to give if it keeps reading the same clusters back from disk.
    """
    clusters = list(clusters)
    search = _Search(engine, phase, edges, clusters, sources, limit)
    start: Iterable[Request] = ((0.0, cluster) for cluster in clusters)
    if engine.scratch.resuming:
        start = chain(start, chain.from_iterable(engine.each(phase, search.recover)))
    settle(engine, phase, search.visit, start, [search.distances, search.at_seams], thrashing)
    read = partial(_read, engine.grid, search.distances.shelf)
    return DerivedLayer(engine.grid, np.float64, np.inf, read)


def _read(grid: Grid, shelf: Shelf, cluster: int) -> Array:
    entry = shelf.get(cluster)
    return only(entry)[1:-1, 1:-1].copy() if entry else np.full(grid.box(cluster).shape, np.inf)


class _Seams(NamedTuple):
    """The eight seams of a cluster of one size, end to end in the order of the directions."""

    cells: Array
    """Where the cells of each pair lie within the halo, in the rows _HALO and _INNER."""
    ends: Array
    """Where each seam starts, and last where they end."""
    unreached: Array
    """Seam distances that are all inf."""


@lru_cache(maxsize=16)
def _seams(height: int, width: int) -> _Seams:
    shape = enclosed(height, width)
    boundary = in_halo(shape.cells, width)
    inner = [boundary[shape.facing(down, across).ravel()] for down, across in _STEPS]
    halo = [cells + step for cells, step in zip(inner, offsets(width + 2), strict=True)]
    cells = np.array([np.concatenate(halo), np.concatenate(inner)])
    return _Seams(cells, np.cumsum([0, *map(len, inner)]), np.full(cells.shape, np.inf))


class _Around(NamedTuple):
    """One cluster's seams, and the neighbours that it really has."""

    seams: _Seams
    others: list[int]
    """The neighbouring clusters."""
    spans: Array
    """For each: where the seam starts in our distances and in its own, and how long it is."""


@lru_cache(maxsize=2048)
def _around(grid: Grid, cluster: int) -> _Around:
    (row, col), seams = grid.position(cluster), _seams(*grid.box(cluster).shape)
    others, spans, ends = [], [], seams.ends.tolist()
    for k, (down, across) in enumerate(_STEPS):
        if (other := grid.at(row + down, col + across)) is not None:
            theirs = _seams(*grid.box(other).shape).ends.item(k ^ 4)
            others.append(other)
            spans.append((ends[k], theirs, ends[k + 1] - ends[k]))
    return _Around(seams, others, np.array(spans, np.int64).reshape(-1, 3))


class _Search:
    """The state of one search: the distances of the clusters in reach, and their seams'."""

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
        self._readings = bytearray(engine.grid.count)
        spare = engine.plan.spare
        self.distances = Cache(engine.scratch.shelf(f"{phase} so far"), spare // 2)
        self.at_seams = Cache(engine.scratch.shelf(f"{phase} at seams"), spare // 12)
        self._block_room = spare // 4 // (engine.plan.workers if engine.remote else 1)

    @cached_property
    def _kept_block(self) -> Callable[[int], Block]:
        return lru_cache(self._block_room // (self._edges.block_bytes + 1024))(self._edges.block)

    def _block(self, cluster: int) -> Block:
        """Return a cluster's edges, and keep them if the search keeps coming back. Open ground is
        settled in a few visits, and fresh memory to keep a block in costs more than reading it."""
        if self._readings[cluster] >= _READINGS:
            return self._kept_block(cluster)
        self._readings[cluster] += 1
        return self._edges.block(cluster)

    def recover(self, cluster: int) -> list[Request]:
        """Return the visits that a cluster of an interrupted search may have asked for.

        Stored seam distances may be older or newer than the cluster's, so they are taken anew.
        """
        at_seams, around = self.at_seams.shelf, _around(self._grid, cluster)
        if (entry := self.distances.shelf.get(cluster)) is None:
            if cluster in at_seams:
                at_seams[cluster] = ()
            return []
        at_seams[cluster] = (ours := only(entry).ravel()[around.seams.cells],)
        keys = [ours[_HALO, start : start + length].min() for start, _, length in around.spans]
        return _requests(np.array(keys), around.others)

    def visit(self, cluster: int) -> list[Request]:
        """Spread what a cluster is offered, and return requests for the neighbours that gain."""
        seams, others, spans = _around(self._grid, cluster)
        entry, *entries = self.at_seams.several((cluster, *others))
        before = only(entry) if entry else seams.unreached
        facing = [only(theirs) if theirs else _NOT_REACHED for theirs in entries]
        facing += [_NOT_REACHED] * (8 - len(facing))
        seeds, offers, known = _offers(seams.cells, spans, before, tuple(facing))
        if not entry and self._has_sources[cluster]:
            width = self._grid.box(cluster).width
            seeds, offers = with_sources(seeds, offers, self._sources(cluster), width)
        if not len(seeds):
            return []
        values, lengths = self._block(cluster)
        entry = self.distances.take(cluster)
        distances = only(entry) if entry else np.full(values.shape[1:], np.inf)
        spread_from(self._edges.kind, values, lengths, distances, seeds, offers, self._limit)
        ours, keys = _news(distances, seams.cells, spans, before, known)
        self.at_seams[cluster], self.distances[cluster] = (ours,), (distances,)
        return _requests(keys, others)


def _requests(keys: Array, others: list[int]) -> list[Request]:
    """Return a request for each neighbour whose key is finite."""
    return [request for request in zip(keys.tolist(), others, strict=True) if request[0] < math.inf]


@kernel
def _offers(cells: Array, spans: Array, ours: Array, facing: Arrays) -> tuple[Array, Array, Array]:
    """Return the cells to which the neighbours offer less than they have, those offers, and the
    distances that the neighbours know for the halo. `facing` holds their seam distances."""
    size, count = cells.shape[1], 0
    seeds, offers, known = np.empty(size, np.int64), np.empty(size), np.full(size, np.inf)
    for i in range(len(spans)):
        start, their_start, length = spans[i, 0], spans[i, 1], spans[i, 2]
        theirs = facing[i]
        for step in range(length if theirs.size else 0):
            at, there = unsigned(start + step), unsigned(their_start + step)
            known[at] = theirs[_INNER, there]
            if theirs[_HALO, there] < ours[_INNER, at]:
                seeds[count], offers[count] = cells[_INNER, at], theirs[_HALO, there]
                count += 1
    return seeds[:count], offers[:count], known


@kernel
def _news(
    padded: Array, cells: Array, spans: Array, before: Array, known: Array
) -> tuple[Array, Array]:
    """Return the new seam distances, and for each neighbour the least new offer that it can use."""
    distances, ours, keys = padded.reshape(-1), np.empty_like(before), np.empty(len(spans))
    for at in range(cells.shape[1]):
        ours[_HALO, at] = distances[unsigned(cells[_HALO, at])]
        ours[_INNER, at] = distances[unsigned(cells[_INNER, at])]
    for i in range(len(spans)):
        keys[i] = np.inf
        for at in range(spans[i, 0], spans[i, 0] + spans[i, 2]):
            offer = ours[_HALO, unsigned(at)]
            if offer < before[_HALO, unsigned(at)] and offer < known[unsigned(at)]:
                keys[i] = min(keys[i], offer)
    return ours, keys
