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
from itertools import chain
from typing import Any, NamedTuple

import numpy as np

from hydrogrid.arrays import Array, Arrays
from hydrogrid.engine.engine import Engine
from hydrogrid.engine.queue import Request, settle
from hydrogrid.jit import index, inline, kernel
from hydrogrid.store.boundary import Outline, outline
from hydrogrid.store.cache import Cache
from hydrogrid.store.grid import Grid
from hydrogrid.store.layer import DerivedLayer, Layer
from hydrogrid.store.neighbours import INVALID, NE, NW, SE, SW, TIE_ORDER, E, N, S, W
from hydrogrid.store.shelf import Shelf

FLAT = 256
"""Marks a flat cell among descents. The low byte is the mask of equally high neighbours."""

_FROM_EXITS, _FROM_HIGH = _SEARCHES = range(2)
_IS_FLAT, _BY_EXIT, _BY_HIGH = 1, 2, 4  # bits of a cell's kind
_SOURCE = {_FROM_EXITS: _BY_EXIT, _FROM_HIGH: _BY_HIGH}
_UNDECIDED = 255
_FIRST_OF = np.array(  # of the neighbours in a mask
    [next((k for k in TIE_ORDER if mask >> k & 1), _UNDECIDED) for mask in range(256)], np.uint8
)
_NARROW_CELLS = 2**29  # below this, 2a - b fits 32 bits
_SIDES = ((-1, 0), (1, 0), (0, -1), (0, 1))  # side ^ 1 is the opposite one


class Flats:
    def __init__(self, engine: Engine, descents: Layer) -> None:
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

    def boundary_ranks(self, cluster: int) -> Array:
        """By boundary number: 2a - b for flat cells, and less than any of those for the rest."""
        shape, lowest = outline(self._grid, cluster), -np.iinfo(np.int64).max
        frames = [self._frames.get(cluster, search) for search in _SEARCHES]
        if frames[0] is None or frames[1] is None:
            return np.full(len(shape.cells), lowest)
        a, b = (frame[_boundary_in_frame(shape)].astype(np.int64) for frame in frames)  # type: ignore[index]
        b[b == np.iinfo(frames[0].dtype).max] = 0
        return np.where(a > 0, 2 * a - b, lowest)


class _Frames(NamedTuple):
    """A frame is 0 at cells that are not flat, and the dtype's maximum where nothing arrived."""

    alone: Shelf | Cache
    """By cluster: the packed mask of flat cells and both frames; nothing if those are all 0."""
    improved: Shelf | Cache
    """By 2 * cluster + search."""

    def get(self, cluster: int, search: int) -> Array | None:
        if entry := self.improved.get(2 * cluster + search):
            return entry[0]
        entry = self.alone.get(cluster)
        return entry[1 + search] if entry else None


class _Layout(NamedTuple):
    """A cluster within its halo and one more ring, of cells that are never flat."""

    stride: int
    size: int
    frame: Array
    """The index of each cell of the frame, side by side. Corners belong to two sides."""
    sides: tuple[slice, ...]


@lru_cache(maxsize=16)
def _layout(height: int, width: int) -> _Layout:
    rows, cols = np.arange(1, height + 3), np.arange(1, width + 3)
    strips = [(rows[:2], cols), (rows[-2:], cols), (rows, cols[:2]), (rows, cols[-2:])]
    cells = [(down[:, None] * (width + 4) + across).ravel() for down, across in strips]
    ends = np.cumsum([0, *map(len, cells)]).tolist()
    sides = tuple(map(slice, ends, ends[1:]))
    return _Layout(width + 4, (height + 4) * (width + 4), np.concatenate(cells), sides)


@lru_cache(maxsize=16)
def _boundary_in_frame(shape: Outline) -> Array:
    layout = _layout(shape.height, shape.width)
    rows, cols = np.divmod(shape.cells, shape.width)
    order = np.argsort(layout.frame)
    return order[np.searchsorted(layout.frame, (rows + 2) * layout.stride + cols + 2, sorter=order)]


def _classified(descents: Layer, cluster: int) -> tuple[_Layout, Array, Array]:
    """Each cell's kind, and its direction unless the searches must decide it."""
    padded = descents.padded(cluster)
    height, width = padded.shape[0] - 2, padded.shape[1] - 2
    kinds, directions = (
        np.zeros((height + 4, width + 4), np.uint8),
        np.empty((height, width), np.uint8),
    )
    _classify(padded, _FIRST_OF, kinds, directions)
    return _layout(height, width), kinds.ravel(), directions


def _search(layout: _Layout, kinds: Array, search: int, steps: Array, frame: Array | None) -> None:
    """From the cluster's own sources, and from the frame if one is given."""
    queue, unseen = np.empty(layout.size, np.int32), kinds & _IS_FLAT
    count = _queue_sources(kinds, _SOURCE[search], unseen, queue)
    limit = np.iinfo(steps.dtype).max
    frame = steps[:0] if frame is None else frame
    seeds = _in_order(np.flatnonzero((frame > 0) & (frame < limit)), frame)
    _spread(unseen, layout.stride, queue, count, layout.frame[seeds], frame[seeds], limit, steps)


def _in_order(places: Array, counts: Array) -> Array:
    return places[np.argsort(counts[places])]


def _search_alone(descents: Layer, dtype: np.dtype, cluster: int) -> Arrays:
    layout, kinds, _ = _classified(descents, cluster)
    flat = kinds[layout.frame] & _IS_FLAT
    if not flat.any():
        return ()
    steps, frames = np.empty(layout.size, dtype), []
    for search in _SEARCHES:
        steps[layout.frame] = flat.astype(dtype) * np.iinfo(dtype).max
        _search(layout, kinds, search, steps, None)
        frames.append(steps[layout.frame])
    return np.packbits(kinds), *frames


class _Exchange:
    """Passes counts between frames until they agree. It reads no more than frames and masks."""

    def __init__(self, engine: Engine, frames: _Frames) -> None:
        self._engine, self._grid = engine, engine.grid
        self._alone = Cache(frames.alone, engine.plan.spare // 2)  # type: ignore[arg-type]
        self._improved = Cache(frames.improved, engine.plan.spare // 3)  # type: ignore[arg-type]
        self._frames = _Frames(self._alone, self._improved)

    def run(self) -> None:
        start = chain.from_iterable(map(self._first_request, range(2 * self._grid.count)))
        settle(self._engine, "flats between clusters", self._visit, start, [self._improved])

    def _first_request(self, number: int) -> Iterator[Request]:
        cluster, search = divmod(number, 2)
        if (frame := self._frames.get(cluster, search)) is not None:
            offered = self._offered(cluster, search, frame, _beside(self._grid, cluster))
            if len(better := offered[offered < frame]):
                yield int(better.min()), number

    def _offered(self, cluster: int, search: int, frame: Array, beside: "_Beside") -> Array:
        offered = np.zeros_like(frame)
        for other, mine, theirs in beside.neighbours:
            if (their_frame := self._frames.get(other, search)) is not None:
                offered[mine] = their_frame[theirs]
        return offered

    def _visit(self, number: int) -> Iterator[Request]:
        cluster, search = divmod(number, 2)
        beside, frame = _beside(self._grid, cluster), self._frames.get(cluster, search)
        entry, layout = self._alone.get(cluster), beside.layout
        assert frame is not None and entry
        offered = self._offered(cluster, search, frame, beside)
        seeds = _in_order(np.flatnonzero(offered < frame), offered)
        if not len(seeds):
            return
        steps, queue = np.empty(layout.size, frame.dtype), np.empty(layout.size, np.int32)
        steps[layout.frame] = frame
        cells, limit = layout.frame[seeds], int(frame.max())
        _spread(
            np.unpackbits(entry[0]), layout.stride, queue, 0, cells, offered[seeds], limit, steps
        )
        frame = np.minimum(frame, steps[layout.frame])
        self._improved[number] = (frame,)
        news = np.flatnonzero(frame < offered)
        for other, mine, _ in beside.neighbours:
            first, last = news.searchsorted((mine.start, mine.stop))
            if first < last:
                yield int(frame[news[first:last]].min()), 2 * other + search


class _Beside(NamedTuple):
    layout: _Layout
    neighbours: list[tuple[int, slice, slice]]
    """Each cluster beside this one, and where their shared strip lies in our frame and in its."""


def _beside(grid: Grid, cluster: int) -> _Beside:
    (row, col), layout = grid.position(cluster), _layout(*grid.box(cluster).shape)
    others = (grid.at(row + down, col + across) for down, across in _SIDES)
    neighbours = [
        (other, layout.sides[side], _layout(*grid.box(other).shape).sides[side ^ 1])
        for side, other in enumerate(others)
        if other is not None
    ]
    return _Beside(layout, neighbours)


def _directions(descents: Layer, frames: _Frames, dtype: np.dtype, cluster: int) -> Array:
    layout, kinds, directions = _classified(descents, cluster)
    if directions.max() == _UNDECIDED:
        counts = np.empty(layout.size, dtype), np.zeros(layout.size, dtype)
        for search in _SEARCHES:
            _search(layout, kinds, search, counts[search], frames.get(cluster, search))
        _descend_ranks(kinds, *counts, np.iinfo(dtype).max, directions)
    return directions


@inline
def _exit(neighbour: int, k: int) -> int:
    return (neighbour < FLAT) << k


@kernel
def _classify(descents: Array, first_of: Array, kinds: Array, directions: Array) -> None:
    height, width = directions.shape
    for row in range(height + 2):
        line, kind = descents[row], kinds[row + 1]
        for col in range(width + 2):
            kind[col + 1] = line[col] >= FLAT
    exits = np.empty(width, np.uint8)  # masks of equally high neighbours that are not flat
    for row in range(height):
        north, here, south = descents[row], descents[row + 1], descents[row + 2]
        kind, out = kinds[row + 2], directions[row]
        for col in range(width):
            mask = _exit(north[col], NW) | _exit(north[col + 1], N) | _exit(north[col + 2], NE)
            mask |= _exit(south[col], SW) | _exit(south[col + 1], S) | _exit(south[col + 2], SE)
            exits[col] = (mask | _exit(here[col], W) | _exit(here[col + 2], E)) & here[col + 1]
        for col in range(width):
            own = here[col + 1]
            sources = (exits[col] != 0) * _BY_EXIT | (own != FLAT | 255) * _BY_HIGH
            kind[col + 2] = (own >= FLAT) * (_IS_FLAT | sources)
        for col in range(width):
            out[col] = first_of[exits[col]]
        for col in range(width):
            out[col] = min(out[col] if here[col + 1] >= FLAT else 255, here[col + 1])


@kernel
def _queue_sources(kinds: Array, bit: int, unseen: Array, queue: Array) -> int:
    count, words = 0, kinds[: kinds.size // 8 * 8].view(np.uint64)  # the rest is outer ring
    pattern = np.uint64(bit * 0x0101010101010101)
    for word in range(words.size):
        if words[word] & pattern:
            for cell in range(8 * word, 8 * word + 8):
                queue[index(count)] = cell
                count += kinds[index(cell)] & bit != 0
    for cell in queue[:count]:
        unseen[index(cell)] = 0
    return count


@kernel
def _spread(
    unseen: Array,
    stride: int,
    queue: Array,
    end: int,
    seeds: Array,
    seed_steps: Array,
    limit: int,
    steps: Array,
) -> None:
    """Breadth-first from `queue[:end]` at step 1, and from each seed once its step comes round."""
    step, done, seed = 1, 0, 0
    while step < limit:
        while seed < seeds.size and seed_steps[seed] <= step:
            queue[end] = seeds[seed]
            end += unseen[seeds[seed]]
            unseen[seeds[seed]] = 0
            seed += 1
        if done == end:
            if seed == seeds.size:
                return
            step = seed_steps[seed]
            continue
        for at in range(done, end):
            cell = queue[index(at)]
            steps[index(cell)] = step
            for offset in (
                -stride - 1,
                -stride,
                -stride + 1,
                -1,
                1,
                stride - 1,
                stride,
                stride + 1,
            ):
                queue[index(end)] = cell + offset
                end += unseen[index(cell + offset)]
                unseen[index(cell + offset)] = 0
            done += 1
        step += 1


@inline
def _least(best: int, toward: Any, rank: int, k: int) -> tuple[int, Any]:
    return min(rank, best), (np.uint8(k) if rank < best else toward)


@kernel
def _descend_ranks(kinds: Array, a: Array, b: Array, highest: int, directions: Array) -> None:
    height, width = directions.shape
    for cell in range(a.size):
        a[cell] = 2 * a[cell] - b[cell] if kinds[cell] else highest
    ranks = a.reshape(height + 4, width + 4)
    for row in range(height):
        north, here, south, out = ranks[row + 1], ranks[row + 2], ranks[row + 3], directions[row]
        for col in range(width):
            rank, k = _least(here[col + 3], np.uint8(E), north[col + 2], N)
            rank, k = _least(rank, k, here[col + 1], W)
            rank, k = _least(rank, k, south[col + 2], S)
            rank, k = _least(rank, k, north[col + 3], NE)
            rank, k = _least(rank, k, north[col + 1], NW)
            rank, k = _least(rank, k, south[col + 1], SW)
            rank, k = _least(rank, k, south[col + 3], SE)
            out[col] = k if out[col] == _UNDECIDED else out[col]
