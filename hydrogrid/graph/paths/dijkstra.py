"""Dijkstra's algorithm inside one cluster, with a wheel of buckets in front of the heap.

A bucket holds the cells within one span of distances, and they are taken together, in no order
(Meyer and Sanders's delta-stepping). That needs no comparisons and hardly a branch. A cell that is
taken too early is lowered and taken again, so the span decides the work but never the result. What
lies beyond the wheel waits in the heap. The span narrows when a bucket keeps refilling, so at worst
this is the plain algorithm. A bucket's cells are one batch: all their edges are weighed, and only
then are distances lowered.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from hydrogrid.arrays import Array
from hydrogrid.compiled.bits import trailing_zeros
from hydrogrid.compiled.borrowing import borrowing
from hydrogrid.compiled.heap import pop, push
from hydrogrid.compiled.jit import inline, kernel, unsigned
from hydrogrid.graph.edges import Block, weight
from hydrogrid.graph.paths.weighing import Batch, empty_batch, marked_weight, row_and_col, weigh
from hydrogrid.graph.skeleton.prefetching import prefetch
from hydrogrid.store.boundary import in_halo
from hydrogrid.store.neighbours import COL_STEP, ROW_STEP

_BUCKETS = 64  # one bit of a word for each
_REFILLS = 16
_NARROWEST = 1e-300
_SAMPLES = 32
_AHEAD = 3  # how many steps beyond a cell that gains to prefetch, for the front will go that way


def spread(
    kind: int, block: Block, distances: Array, seeds: Array, offers: Array, limit: float = math.inf
) -> None:
    """Lower `distances`, the cluster within its halo, by paths from seeds that start at `offers`.

    `seeds` are the cluster's own cells, as row-major positions in `distances`; one whose offer is
    no improvement is ignored. Paths may end in the halo, even off the raster, but never go on from
    there. Nothing above `limit` is recorded. The work is in proportion to the cells that improve.
    """
    seeds, offers = np.array(seeds, np.int64), np.array(offers, np.float64)
    spread_from(kind, block.values, block.lengths, distances, seeds, offers, float(limit))


def with_sources(seeds: Array, offers: Array, sources: Array, width: int) -> tuple[Array, Array]:
    """Return the seeds and offers, with a cluster's row-major `sources` added at distance 0."""
    return np.append(seeds, in_halo(sources, width)), np.append(offers, np.zeros(len(sources)))


class _Cells(NamedTuple):
    """Cells, each with the distance that it had when it was listed."""

    keys: Array
    cells: Array


@kernel
def spread_from(
    kind: int,
    values: Array,
    lengths: Array,
    padded: Array,
    seeds: Array,
    offers: Array,
    limit: float,
) -> None:
    """Do what `spread` does, given a `Block`'s two arrays, int64 seeds and float64 offers."""
    distances, size = padded.reshape(-1), 0
    room = min(2 * (padded.shape[0] + padded.shape[1]), 2048) | 8  # no power of two, for the cache
    (keys, items), slots, wheel, lowered = _empty_lists(padded.size, room)
    for i in range(seeds.size):
        if offers[i] < distances[seeds[i]] and offers[i] <= limit:
            distances[seeds[i]] = offers[i]
            size = push(keys, items, slots, size, offers[i], seeds[i])

    counts, batch = np.zeros(_BUCKETS, np.int32), empty_batch(room)
    span = _first_span(kind, values, lengths)
    per_span = 1 / span
    now, low, refills = 0, 0.0, 0  # the current bucket, and where its span starts
    filled = np.uint64(0)  # bit i is for the bucket i places after it
    while filled or size:
        if not filled:
            low = keys[0]
        while size:
            bit = _put(wheel, counts, now, (keys[0] - low) * per_span, keys[0], items[0])
            if not bit:
                break
            filled |= bit
            size = pop(keys, items, slots, size)

        ahead = np.int64(trailing_zeros(filled))
        filled = (filled >> np.uint64(ahead)) ^ np.uint64(1)
        now, low = int(now + ahead) & (_BUCKETS - 1), low + ahead * span
        refills = 0 if ahead else refills + 1
        if refills > _REFILLS:
            span, refills = max(span / 4, _NARROWEST), 0
            per_span = 1 / span

        count = _take(wheel, counts, now, distances, batch.cells)
        if count == 1 and not (filled or size):
            # The wheel is empty, so it can start anew wherever the single file ends.
            found, low = _follow(kind, values, lengths, distances, batch.cells[0], limit, lowered)
        else:
            weigh(kind, values, lengths, distances, batch, count)
            found = _relax(kind, values, distances, batch, count, lowered)
        for i in range(found):
            key, cell = lowered.keys[unsigned(i)], lowered.cells[unsigned(i)]
            if key <= limit:
                bit = _put(wheel, counts, now, (key - low) * per_span, key, cell)
                filled |= bit
                if not bit and key == distances[unsigned(cell)]:
                    size = push(keys, items, slots, size, key, cell)
            elif key == distances[unsigned(cell)]:
                distances[unsigned(cell)] = np.inf


@inline
def _empty_lists(size: int, room: int) -> tuple[_Cells, Array, _Cells, _Cells]:
    """Return the heap for so many cells, its slots, the wheel, and the list of lowered cells.

    They are cut from one array. Several would go back to the system after each visit, and the next
    would pay for fresh pages.
    """
    wheel_end = size + _BUCKETS * room
    end, shape = wheel_end + 8 * room, (_BUCKETS, room)
    memory = np.empty(3 * end + size, np.int32)
    keys, cells = memory[: 2 * end].view(np.float64), memory[2 * end :]
    wheel = _Cells(keys[size:wheel_end].reshape(shape), cells[size:wheel_end].reshape(shape))
    lowered = _Cells(keys[wheel_end:], cells[wheel_end:end])
    return _Cells(keys[:size], cells[:size]), cells[end:], wheel, lowered


@inline
def _put(wheel: _Cells, counts: Array, now: int, spans: float, key: float, cell: int) -> Any:
    """Put a cell in the bucket that many spans ahead. Return its bit, or 0 if there is no room."""
    ahead = int(min(max(spans, 0.0), _BUCKETS - 1.0))
    bucket = unsigned((now + ahead) & (_BUCKETS - 1))
    at = counts[bucket]
    if spans >= _BUCKETS or at == wheel.keys.shape[1]:
        return np.uint64(0)
    wheel.keys[bucket, unsigned(at)], wheel.cells[bucket, unsigned(at)], counts[bucket] = (
        key,
        cell,
        at + 1,
    )
    return np.uint64(1) << np.uint64(ahead)


@inline
def _take(wheel: _Cells, counts: Array, bucket: int, distances: Array, taken: Array) -> int:
    """Empty a bucket into `taken`, but for cells that were lowered since. Return how many."""
    count = 0
    for at in range(counts[unsigned(bucket)]):
        cell = taken[unsigned(count)] = wheel.cells[unsigned(bucket), unsigned(at)]
        count += distances[unsigned(cell)] == wheel.keys[unsigned(bucket), unsigned(at)]
    counts[unsigned(bucket)] = 0
    return count


@borrowing
def _relax(
    kind: int, values: Array, distances: Array, batch: Batch, count: int, lowered: _Cells
) -> int:
    """Lower distances along a batch's marked edges, list the cells that gain, and count them."""
    found, width = 0, values.shape[2]
    for first in range(0, count, 8):
        word = batch.words[unsigned(first >> 3)]
        while word:
            edge: Any = 8 * first + np.int64(trailing_zeros(word))
            word &= word - np.uint64(1)
            cost = marked_weight(kind, values, batch, edge)
            cell, k = batch.cells[unsigned(edge >> 3)], unsigned(edge & 7)
            step = ROW_STEP[k] * width + COL_STEP[k]
            offer, known = distances[unsigned(cell)] + cost, distances[unsigned(cell + step)]
            distances[unsigned(cell + step)] = offer if offer < known else known
            lowered.keys[unsigned(found)], lowered.cells[unsigned(found)] = offer, cell + step
            found += offer < known
            prefetch(distances, cell + _AHEAD * step)
            prefetch(values, cell + _AHEAD * step)
    return found


@borrowing
def _follow(
    kind: int,
    values: Array,
    lengths: Array,
    distances: Array,
    cell: int,
    limit: float,
    lowered: _Cells,
) -> tuple[int, float]:
    """Do as `_relax` does for the only cell that waits, and go on for as long as only one gains.
    Also return the distance that is reached.

    Along a single file each step needs the last, so branches that the processor can guess are
    faster than a batch.
    """
    _, height, width = values.shape
    distance = distances[unsigned(cell)]
    while True:
        row, col = row_and_col(cell, width)
        if not (0 < row < height - 1 and 0 < col < width - 1):
            return 0, distance
        found = 0
        for k in range(8):
            down, across = ROW_STEP[k], COL_STEP[k]
            other = cell + down * width + across
            offer = distance + weight(kind, values, lengths, row, col, k, down, across)
            if offer < distances[unsigned(other)]:
                distances[unsigned(other)] = offer
                lowered.keys[unsigned(found)], lowered.cells[unsigned(found)] = offer, other
                found += 1
        if found != 1 or lowered.keys[0] > limit:
            return found, distance
        cell, distance = lowered.cells[0], lowered.keys[0]


@inline
def _first_span(kind: int, values: Array, lengths: Array) -> float:
    """Return a bucket's first span: the harmonic mean of some weights, which light ones decide."""
    height, width = values.shape[1] - 2, values.shape[2] - 2
    count, total = 0, 0.0
    for i in range(_SAMPLES):
        row, col, k = 1 + i * height // _SAMPLES, 1 + i * 13 % _SAMPLES * width // _SAMPLES, i & 6
        cost = weight(kind, values, lengths, row, col, k, ROW_STEP[k], COL_STEP[k])
        if 0 < cost < np.inf:
            count, total = count + 1, total + 1 / cost
    return min(max(count / total, _NARROWEST), 1 / _NARROWEST) if count else _NARROWEST
