"""Chunks that carry their own message slots: how they are written, and labelled (section 7).

A chunk is a run of 8-byte words, each a float64, two int32 or eight bytes:

    header    the int32 that `_CELLS` to `_COL` name
    one       the number 1
    cells     in topological order, each one's own amount; later, its label
    slots     one for each edge from another cluster, which holds the address to fetch; then one
              for each in-neighbour in another chunk of the cluster, in the order of those chunks
    factors   for each edge into a cell, its share, or for an oracle 1
    sources   for each such edge, the address of what its factor multiplies
    sends     pairs of addresses: of a label, and of the slot that it goes to
    places    for an oracle, where each cell lies in the cluster within its halo
    masks     each cell's inbound bits

The label of an unreached cell is known, so it goes into the factor, and the source is the 1.

An address counts words from the start of the chunk. A negative one is the slot of a boundary cell,
through which all its messages to other clusters pass: crossing diagonals too. It is -1 - n for the
nth slot from the chunk's origin, which lies near its cluster, so that 32 bits serve any raster.
"""

from typing import Any, NamedTuple

import numpy as np

from hydrogrid.arrays import Array
from hydrogrid.compiled.branchless import select
from hydrogrid.compiled.jit import inline, kernel, unsigned
from hydrogrid.errors import OptionError
from hydrogrid.graph.acyclic.dag import BIT_COUNT, FIRST_BIT, UNREACHED, Chunks
from hydrogrid.graph.acyclic.labelling import AHEAD, Adjacency, Labels, Oracle, prefetch_rows
from hydrogrid.store.neighbours import S

MOST_ADDRESSES = 2**31 - 1
_CELLS, _EDGES, _FETCHES, _MESSAGES, _SENDS, _PLACES, _EARLIER, _STRIDE, _ROW, _COL = range(10)
"""How many cells, edges, slots of the two kinds, sends and places the chunk has; how many cells the
cluster's earlier chunks have; and the stride, first row and first column of the cluster's halo."""
_ONE = 5  # the word after the header


class Exits(NamedTuple):
    """A cluster's reached exits."""

    ranks: Array
    """As in `Chunks`."""
    addresses: Array
    """Those of their slots of the boundary."""


class Spans(NamedTuple):
    """For each chunk of a `Batch`, where it lies, in words."""

    starts: Array
    limits: Array
    shifts: Array
    origins: Array
    """The slot of the boundary that the address -1 stands for."""
    results: Array
    """Where the labels of its cells go among those of the batch."""


class _Inputs(NamedTuple):
    """What the reached cells are labelled from, in the order of the chunks."""

    amounts: Array
    masks: Array
    factors: Array
    givers: Array
    """For each edge, what `Chunks.ranks` holds for the cell that it comes from."""


def _parts(header: Any) -> tuple[Any, Any, Any, Any, Any]:
    """Return where a chunk's factors start, in words; where its sources, sends, places and masks
    do, in int32. The header may also be those of many chunks, with a row for each field."""
    factors = _ONE + 1 + header[_CELLS] + header[_FETCHES] + header[_MESSAGES]
    sources = 2 * (factors + header[_EDGES])
    sends = sources + header[_EDGES]
    places = sends + 2 * header[_SENDS]
    return factors, sources, sends, places, places + header[_PLACES]


_parts_of = inline(_parts)


def write_chunks(
    chunks: Chunks, graph: Adjacency, known: Labels, exits: Exits, weighted: bool
) -> tuple[Array, Array]:
    """Return the words of a cluster's chunks, and how many each has.

    The halo of `chunks.ranks` must hold the addresses of the boundary's slots.
    """
    counts = np.diff(chunks.starts)
    chunk_of = np.repeat(np.arange(len(counts), dtype=np.int32), np.append(1, counts[1:]))
    headers = np.zeros((len(counts), 2 * _ONE), np.int64)
    headers[:, _CELLS], headers[:, _EARLIER] = counts, chunks.starts[:-1]
    headers[:, _PLACES] = 0 if weighted else counts
    headers[:, _SENDS] = np.bincount(chunk_of[exits.ranks], minlength=len(counts))
    headers[:, _STRIDE:] = graph.steps[S], *graph.corner
    inputs = _list_inputs(chunks, chunk_of, graph, known, headers)
    lengths = -(-(4 * _parts(headers.T)[-1] + counts) // 8) * (counts > 0)
    if 2 * lengths.sum() > MOST_ADDRESSES:
        raise OptionError("The clusters are too large for this graph. Give a smaller size.")
    words, bases = np.empty(lengths.sum()), np.cumsum(lengths) - lengths
    _pack(chunks.cells, chunk_of, inputs, exits, headers, bases, words)
    return words, lengths


@kernel
def _list_inputs(
    chunks: Chunks, chunk_of: Array, graph: Adjacency, known: Labels, headers: Array
) -> _Inputs:
    """Return the inputs, and count in `headers` the edges, slots and sends that they need."""
    cells, starts, ranks = chunks.cells, chunks.starts, chunks.ranks
    labels, shares, offsets = known
    steps, each, edges = graph.steps, shares.size // labels.size, 0
    amounts, masks = np.empty(cells.size), np.empty(cells.size, np.uint8)
    for place in range(cells.size):
        amounts[place] = labels[unsigned(cells[place])]
        masks[place] = graph.inbound[unsigned(cells[place])]
        edges += BIT_COUNT[masks[place]]
    factors, givers, edge = np.empty(edges), np.empty(edges, np.int32), 0
    last_taker = np.zeros_like(chunk_of)
    for chunk in range(1, starts.size - 1):
        earlier, first = starts[chunk], edge
        for place in range(earlier, starts[chunk + 1]):
            later = cells[unsigned(min(place + AHEAD, cells.size - 1))]
            prefetch_rows(ranks, later, steps)
            if each:
                prefetch_rows(shares, each * later, offsets)
            cell, bits = cells[unsigned(place)], np.int64(masks[unsigned(place)])
            while bits:
                k, bits = FIRST_BIT[unsigned(bits)], bits & (bits - 1)
                giver = ranks[unsigned(cell + steps[k])]
                factor = shares[unsigned(each * cell + offsets[k])] if each else 1.0
                if giver == UNREACHED:
                    factor *= labels[unsigned(cell + steps[k])]
                elif giver < 0:
                    headers[chunk, _FETCHES] += 1
                elif giver <= earlier and last_taker[giver] != chunk:
                    last_taker[giver] = chunk
                    headers[chunk, _MESSAGES] += 1
                    headers[chunk_of[giver], _SENDS] += 1
                factors[unsigned(edge)], givers[unsigned(edge)] = factor, giver
                edge += 1
        headers[chunk, _EDGES] = edge - first
    return _Inputs(amounts, masks, factors, givers)


@inline
def _copy(source: Array, start: int, target: Array, at: int, count: int) -> None:
    for i in range(count):
        target[unsigned(at + i)] = source[unsigned(start + i)]


@kernel
def _pack(
    cells: Array,
    chunk_of: Array,
    inputs: _Inputs,
    exits: Exits,
    headers: Array,
    bases: Array,
    words: Array,
) -> None:
    """Write each chunk into `words` at its base.

    Slots are handed out last, sender by sender. Until then a send names the source that waits for
    it, that source names its own chunk, and the chunk's other sources for the same label name that
    source, negated.
    """
    ints, octets, edge = words.view(np.int32), words.view(np.uint8), 0
    next_send, next_slot = np.empty_like(bases), np.empty_like(bases)
    last_source = np.zeros_like(chunk_of)
    for chunk in np.flatnonzero(headers[:, _CELLS]):
        header, base = headers[chunk], bases[chunk]
        count, earlier, edges = header[_CELLS], header[_EARLIER], header[_EDGES]
        factors, sources, sends, places, masks = _parts_of(header)
        words[base + (4 * masks + count - 1) // 8], words[base + _ONE] = 0, 1
        _copy(header, 0, ints, 2 * base, header.size)
        _copy(inputs.amounts, earlier, words, base + _ONE + 1, count)
        _copy(inputs.factors, edge, words, base + factors, edges)
        _copy(cells, earlier, ints, 2 * base + places, header[_PLACES])
        _copy(inputs.masks, earlier, octets, 8 * base + 4 * masks, count)
        slot, next_send[chunk] = _ONE + 1 + count, 2 * base + sends
        for source in range(2 * base + sources, 2 * base + sends):
            giver, edge = inputs.givers[unsigned(edge)], edge + 1
            ints[unsigned(source)] = _ONE + max(giver - earlier, 0)
            if (giver <= earlier) & (giver != UNREACHED):
                if giver < 0:
                    ints[source], ints[2 * (base + slot)], slot = slot, giver, slot + 1
                elif last_source[giver] > 2 * base:
                    ints[source] = -last_source[giver]
                else:
                    ints[source], last_source[giver] = chunk, source
                    _add_send(ints, next_send, headers, chunk_of[giver], giver, source)
        next_slot[chunk] = slot
    for chunk in np.flatnonzero(headers[:, _CELLS]):
        _, sources, sends, _, _ = _parts_of(headers[chunk])
        for source in range(2 * bases[chunk] + sources, 2 * bases[chunk] + sends):
            if ints[unsigned(source)] < 0:
                ints[source] = ints[-ints[source]]
        for send in range(2 * bases[chunk] + sends + 1, next_send[chunk], 2):
            source = ints[send]
            taker = ints[source]
            ints[source] = next_slot[taker]
            ints[send] = bases[taker] + next_slot[taker] - bases[chunk]
            next_slot[taker] += 1
    for i, rank in enumerate(exits.ranks):
        _add_send(ints, next_send, headers, chunk_of[rank], rank, exits.addresses[i])


@inline
def _add_send(
    ints: Array, next_send: Array, headers: Array, chunk: int, rank: int, address: int
) -> None:
    send = next_send[chunk]
    ints[send], ints[send + 1] = _ONE + rank - headers[chunk, _EARLIER], address
    next_send[chunk] += 2


def cells_in(words: Array, starts: Array) -> tuple[Array, Array]:
    """Return for the chunks at `starts` how many cells precede each in its cluster's chunks, and
    how many it has."""
    ints = words.view(np.int32)
    return ints[2 * starts + _EARLIER], ints[2 * starts + _CELLS]


@kernel
def list_seams(words: Array, spans: Spans) -> tuple[Array, Array]:
    """Return where a batch has negative addresses, counted in int32, and the slot of each."""
    ints, most, found = words.view(np.int32), 0, 0
    for base in spans.starts:
        most += ints[2 * base + _FETCHES] + ints[2 * base + _SENDS]
    places, slots = np.empty(most, np.int64), np.empty(most, np.int64)
    for chunk, base in enumerate(spans.starts):
        header = ints[2 * base :]
        fetches, sends = 2 * (_ONE + 1 + header[_CELLS]), _parts_of(header)[2] + 1
        for first, count in (fetches, header[_FETCHES]), (sends, header[_SENDS]):
            for place in range(2 * base + first, 2 * (base + count) + first, 2):
                if ints[place] < 0:
                    places[found], slots[found] = place, spans.origins[chunk] - 1 - ints[place]
                    found += 1
    return places[:found], slots[:found]


@kernel
def label_chunks(
    words: Array,
    spans: Spans,
    boundary: Array,
    labels: Array,
    oracle: Oracle | None,
    floor: float | None,
) -> tuple[Array, Array]:
    """Set the `labels` of a batch as `label_cells` would, and return the messages that leave it.

    A message to a word beyond its chunk's limit is returned as that word's place in the file, and
    the label.
    """
    ints, octets, incoming, most = words.view(np.int32), words.view(np.uint8), np.zeros(8), 0
    for base in spans.starts:
        most += ints[2 * base + _SENDS]
    addresses, messages, count = np.empty(most, np.int64), np.empty(most), 0
    for chunk, base in enumerate(spans.starts):
        header, values, last = ints[2 * base :], words[base:], spans.origins[chunk] - 1
        factor, source, sends, places, masks = _parts_of(header)
        cells, masks = header[_CELLS], 8 * base + 4 * masks
        for slot in range(_ONE + 1 + cells, _ONE + 1 + cells + header[_FETCHES]):
            values[slot] = boundary[last - header[2 * slot]]
        for cell in range(cells):
            label, mask = (
                values[unsigned(_ONE + 1 + cell)],
                np.int64(octets[unsigned(masks + cell)]),
            )
            if oracle is not None:
                incoming[:] = 0
            bits = mask
            while bits:
                given = values[unsigned(factor)] * values[unsigned(header[unsigned(source)])]
                if oracle is None:
                    label += given
                else:
                    incoming[FIRST_BIT[bits]] = given
                factor, source, bits = factor + 1, source + 1, bits & (bits - 1)
            if oracle is not None:
                row, col = divmod(np.int64(header[places + cell]), header[_STRIDE])
                label = oracle(header[_ROW] + row, header[_COL] + col, incoming, mask)
            if floor is not None:
                label = select(label < floor, floor, label)
            values[unsigned(_ONE + 1 + cell)] = label
        _copy(values, _ONE + 1, labels, spans.results[chunk], cells)
        for send in range(sends, places, 2):
            label, address = values[header[send]], header[send + 1]
            if address < 0:
                boundary[last - address] = label
            elif base + address < spans.limits[chunk]:
                values[address] = label
            else:
                addresses[count], messages[count] = base + address + spans.shifts[chunk], label
                count += 1
    return addresses[:count], messages[:count]
