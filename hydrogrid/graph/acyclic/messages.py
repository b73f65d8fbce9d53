"""Chunks that carry their own message slots, and the kernels that label cells (section 7).

A chunk is a run of 8-byte words, each a float64 or two int32:

    header    how many slots; the stride, first row and first column of its cluster's halo;
              how many messages go to later chunks, and how many addresses are negative
    slots     one for each edge from another chunk of the cluster, in the order of their senders
    cells     in topological order, each of them:
              its position, its inbound bits and how many messages it sends; later, its label
              for weighted sums, its own amount and the share of each in-neighbour
              where each in-neighbour's label is, and where each message goes

An address counts words from the start of the chunk. A negative one is the slot of a boundary cell,
through which all its messages to other clusters pass: crossing diagonals too. It is -1 - n for the
nth slot from the chunk's origin, which lies near its cluster, so that 32 bits serve any raster.
"""

from collections.abc import Callable
from functools import lru_cache
from typing import Any, NamedTuple

import numba
import numpy as np

from hydrogrid.arrays import Array
from hydrogrid.compiled.branchless import select
from hydrogrid.compiled.jit import inline, kernel, unsigned
from hydrogrid.graph.acyclic.dag import BIT_COUNT, FIRST_BIT, HALO, UNREACHED, Chunks
from hydrogrid.store.neighbours import S

Oracle = Callable[[int, int, Array, Any], float]
"""From a cell's row and column, its in-neighbours' labels and their bits, to its label."""
_HEADER = 3  # words
_MESSAGES, _SEAMS = 4, 5  # the last two int32 of the header


class Adjacency(NamedTuple):
    """What the kernels need of a `Dag`, whose fields these are."""

    inbound: Array
    outbound: Array
    steps: Array
    corner: tuple[int, int]
    """The row and column in the raster of the halo's first cell."""


class Labels(NamedTuple):
    """A cluster's labels within its halo, and for weighted sums the shares, as in `Terms`."""

    values: Array
    """A cell's label, or until that is known its own amount."""
    firsts: Array
    shares: Array


class Layout(NamedTuple):
    """Where everything goes among a cluster's words."""

    places: Array
    """The first word of each cell."""
    starts: Array
    """The first word of each chunk, and last the number of words."""


class Spans(NamedTuple):
    """For each chunk of a `Batch`, where it lies, in words."""

    starts: Array
    stops: Array
    limits: Array
    shifts: Array
    origins: Array
    """The slot of the boundary that the address -1 stands for."""


@inline
def _rank(bits: int, k: Any) -> int:
    """Return how many bits are set below bit k."""
    return BIT_COUNT[unsigned(bits & ((1 << k) - 1))]


@inline
def _share(outbound: Array, firsts: Array, shares: Array, giver: int, k: Any) -> float:
    """Return the share that a cell gets of its in-neighbour `giver`, which lies in direction k."""
    return shares[unsigned(firsts[unsigned(giver)] + _rank(outbound[unsigned(giver)], k ^ 4))]


@inline
def _addresses_at(cell_at: int, degree: Any, weighted: bool) -> Any:
    """Return where a cell's addresses start, counted in int32s, given the cell's first word."""
    return 2 * (cell_at + 1 + weighted * (1 + degree))


@kernel
def lay_out(chunks: Chunks, graph: Adjacency, seams: Array, weighted: bool, places: Array) -> Array:
    """Fill in `Layout.places`, and return `Layout.starts`.

    `seams` holds the addresses of the boundary's slots at exits and in the halo, and 0 elsewhere.
    """
    cells, starts, numbers = chunks.cells, chunks.starts, chunks.numbers
    inbound, outbound, steps, _ = graph
    firsts = np.zeros(starts.size, np.int64)
    for chunk in range(UNREACHED + 1, starts.size - 1):
        own, slots, words = cells[starts[chunk] : starts[chunk + 1]], 0, 0
        for cell in own:
            degree, sends = np.int64(BIT_COUNT[inbound[cell]]), np.int64(seams[cell] != 0)
            for k in range(8):
                other = numbers[unsigned(cell + steps[k])]
                slots += inbound[unsigned(cell)] >> k & (other != chunk) & (other != HALO)
                sends += outbound[unsigned(cell)] >> k & (other > chunk)
            places[cell] = words
            words += (_addresses_at(0, degree, weighted) + degree + sends + 1) // 2
        for cell in own:
            places[cell] += firsts[chunk] + _HEADER + slots
        firsts[chunk + 1] = firsts[chunk] + (_HEADER + slots + words) * (own.size > 0)
    return firsts


@kernel
def write_chunks(
    chunks: Chunks, graph: Adjacency, seams: Array, weighted: bool, layout: Layout, known: Labels
) -> Array:
    """Return the words of all chunks but the first, whose labels are known and go straight in
    slots."""
    cells, starts, numbers = chunks.cells, chunks.starts, chunks.numbers
    inbound, outbound, steps, corner = graph
    places, chunk_at = layout
    labels, firsts, shares = known
    words, next_slot = np.zeros(chunk_at[-1]), chunk_at + _HEADER
    ints = words.view(np.int32)
    for chunk in range(UNREACHED + 1, starts.size - 1):
        if starts[chunk] == starts[chunk + 1]:
            continue
        base = chunk_at[chunk]
        ints[2 * base] = places[cells[starts[chunk]]] - base - _HEADER
        ints[2 * base + 1], ints[2 * base + 2], ints[2 * base + 3] = steps[S], corner[0], corner[1]
        for cell in cells[starts[chunk] : starts[chunk + 1]]:
            at, bits = places[cell], np.int64(inbound[cell])
            degree = np.int64(BIT_COUNT[bits])
            sources = _addresses_at(at, degree, weighted)
            if weighted:
                words[at + 1] = labels[cell]
            for i in range(degree):
                k, bits = np.int64(FIRST_BIT[unsigned(bits)]), bits & (bits - 1)
                giver = cell + steps[k]
                if weighted:
                    words[at + 2 + i] = _share(outbound, firsts, shares, giver, k)
                if numbers[giver] == chunk:
                    ints[sources + i] = places[giver] - base
                elif numbers[giver] == HALO:
                    ints[sources + i] = seams[giver]
                    ints[2 * base + _SEAMS] += 1
                elif numbers[giver] == UNREACHED:
                    words[next_slot[chunk]] = labels[giver]
                    ints[sources + i] = next_slot[chunk] - base
                    next_slot[chunk] += 1
            send, bits = sources + degree, np.int64(outbound[cell])
            if seams[cell]:
                ints[send] = seams[cell]
                ints[2 * base + _SEAMS] += 1
                send += 1
            while bits:
                k, bits = np.int64(FIRST_BIT[unsigned(bits)]), bits & (bits - 1)
                taker = cell + steps[k]
                later = numbers[taker]
                if later > chunk:
                    theirs = _addresses_at(places[taker], BIT_COUNT[inbound[taker]], weighted)
                    ints[theirs + _rank(inbound[taker], k ^ 4)] = next_slot[later] - chunk_at[later]
                    ints[send] = next_slot[later] - base
                    ints[2 * base + _MESSAGES] += 1
                    next_slot[later] += 1
                    send += 1
            ints[2 * at], ints[2 * at + 1] = cell, inbound[cell] | (send - sources - degree) << 8
    return words


@kernel
def _label_cells(
    cells: Array, graph: Adjacency, known: Labels, oracle: Oracle | None, floor: float | None
) -> None:
    """Label cells of one cluster in the order given, by the oracle or else by weighted sums.

    A label below `floor` is raised to it.
    """
    inbound, outbound, steps, corner = graph
    labels, firsts, shares = known
    incoming = np.zeros(8)
    for cell in cells:
        label, bits = labels[unsigned(cell)], np.int64(inbound[unsigned(cell)])
        if oracle is not None:
            incoming[:] = 0
        while bits:
            k, bits = np.int64(FIRST_BIT[unsigned(bits)]), bits & (bits - 1)
            giver = cell + steps[unsigned(k)]
            if oracle is None:
                label += _share(outbound, firsts, shares, giver, k) * labels[unsigned(giver)]
            else:
                incoming[k] = labels[giver]
        if oracle is not None:
            row, col = corner[0] + cell // steps[S], corner[1] + cell % steps[S]
            label = oracle(row, col, incoming, np.int64(inbound[cell]))
        if floor is not None:
            label = select(label < floor, floor, label)
        labels[unsigned(cell)] = label


def count_seams(words: Array, spans: Spans) -> int:
    """Return how many addresses in a batch of chunks are slots of the boundary."""
    return int(words.view(np.int32)[2 * spans.starts + _SEAMS].sum(dtype=np.int64))


@kernel
def list_seams(words: Array, spans: Spans, weighted: bool, count: int) -> tuple[Array, Array]:
    """Return where those `count` addresses lie, counted in int32s, and the slot that each names."""
    ints, found = words.view(np.int32), 0
    places, slots = np.empty(count, np.int64), np.empty(count, np.int64)
    for chunk in range(spans.starts.size):
        at = spans.starts[chunk] + _HEADER + ints[2 * spans.starts[chunk]]
        while at < spans.stops[chunk]:
            degree, sends = np.int64(BIT_COUNT[ints[2 * at + 1] & 255]), ints[2 * at + 1] >> 8
            sources = _addresses_at(at, degree, weighted)
            for place in range(sources, sources + degree + sends):
                if ints[place] < 0:
                    places[found], slots[found] = place, spans.origins[chunk] - 1 - ints[place]
                    found += 1
            at = (sources + degree + sends + 1) // 2
    return places, slots


@kernel
def _label_chunks(
    words: Array, spans: Spans, boundary: Array, oracle: Oracle | None, floor: float | None
) -> tuple[Array, Array]:
    """Label a batch of chunks as `_label_cells` would, and return the messages that leave it.

    A message to a word beyond its chunk's limit is returned as that word's place in the file, and
    the label.
    """
    starts, stops, limits, shifts, origins = spans
    ints, incoming, weighted, most = words.view(np.int32), np.zeros(8), oracle is None, 0
    for base in starts:
        most += ints[2 * base + _MESSAGES]
    addresses, messages, count = np.empty(most, np.int64), np.empty(most), 0
    for chunk in range(starts.size):
        base, last = starts[chunk], origins[chunk] - 1
        at, stride = base + _HEADER + ints[2 * base], ints[2 * base + 1]
        while at < stops[chunk]:
            cell, mask, sends = ints[2 * at], ints[2 * at + 1] & 255, ints[2 * at + 1] >> 8
            degree, bits = np.int64(BIT_COUNT[mask]), np.int64(mask)
            sources, label = _addresses_at(at, degree, weighted), 0.0
            if oracle is None:
                label = words[at + 1]
            else:
                incoming[:] = 0
            for i in range(degree):
                source = ints[sources + i]
                given = words[base + source] if source >= 0 else boundary[last - source]
                if oracle is None:
                    label += words[at + 2 + i] * given
                else:
                    incoming[FIRST_BIT[bits]] = given
                    bits &= bits - 1
            if oracle is not None:
                row, col = ints[2 * base + 2] + cell // stride, ints[2 * base + 3] + cell % stride
                label = oracle(row, col, incoming, np.int64(mask))
            if floor is not None:
                label = select(label < floor, floor, label)
            words[at] = label
            for send in range(sources + degree, sources + degree + sends):
                if ints[send] < 0:
                    boundary[last - ints[send]] = label
                elif base + ints[send] < limits[chunk]:
                    words[base + ints[send]] = label
                else:
                    addresses[count], messages[count] = base + ints[send] + shifts[chunk], label
                    count += 1
            at = (sources + degree + sends + 1) // 2
    return addresses[:count], messages[:count]


class Labellers(NamedTuple):
    """`_label_cells` and `_label_chunks`, compiled for one oracle."""

    cells: Any
    chunks: Any


@lru_cache(maxsize=8)
def labellers(oracle: Oracle | None) -> Labellers:
    """Return the two kernels to call with this oracle. Only those without one are kept on disk."""
    kernels: Any = _label_cells, _label_chunks
    if oracle is not None:
        kernels = (numba.njit(nogil=True, error_model="numpy")(k.py_func) for k in kernels)
    return Labellers(*kernels)
