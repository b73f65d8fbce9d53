"""Euler tours of trees (the paper's section 8).

The tour leaves each cell by the next edge clockwise from the one that it came by. So each cluster
can walk from every entry to its exit alone. Those walks are the chunks, at one byte a step, and are
read back by their places in the tour.
"""

from functools import partial
from typing import NamedTuple, Unpack

import numpy as np

from hydrogrid.arrays import Array, Arrays
from hydrogrid.compiled.jit import kernel, unsigned
from hydrogrid.engine.budget import Needs
from hydrogrid.graph.grid_graph import GridGraph
from hydrogrid.graph.option_help import with_options
from hydrogrid.graph.results import CellSequence
from hydrogrid.graph.skeleton.chunks import ChunkFile, Cut
from hydrogrid.graph.skeleton.entries import only
from hydrogrid.graph.skeleton.narrowing import narrow, widen
from hydrogrid.graph.skeleton.ports import leaving, port_numbers, ports
from hydrogrid.graph.tours.cycles import require_tree
from hydrogrid.graph.tours.tour_places import NONE, Passages, entry_places
from hydrogrid.options import Options
from hydrogrid.store.boundary import boundary_shape, in_halo
from hydrogrid.store.layer import Layer
from hydrogrid.store.neighbours import COL_STEP, NE, ROW_STEP, offsets
from hydrogrid.store.shelf import Shelf

_BUFFERS, _BATCH = 2**23, 2**17
NEEDS = Needs(task=160, layers=19, boundary=384, fixed=_BUFFERS)
"""Tasks are largest while they read the weights, where they are the same as in
`connected_components`. A cell is stored as 1 byte of edge bits, and is visited twice on average: 2
bytes of chunks and 16 of the result. In a merge, a node has up to three ports, of 128 bytes
each."""

_TURNS = np.array(
    [
        [
            next((k % 8 for k in range(came + 5, came + 13) if bits >> k % 8 & 1), 0)
            for bits in range(256)
        ]
        for came in range(8)
    ],
    np.uint8,
)
"""By the direction of the last step and a cell's edges: the direction of the next step."""
_START = (NE + 4) % 8
"""As if the root was reached by this step, so that its first edge clockwise from east is next."""


class _Entries(NamedTuple):
    """The ways into a cluster: its ports, and last the start of the tour if the root lies in it."""

    bits: Array
    """Edges in both directions, within a halo of 0."""
    port_bits: Array
    cells: Array
    """The cell at which each enters, row-major within the halo."""
    directions: Array
    """The direction of the step that enters."""
    root: int
    """The root's cell, or NONE if it lies in another cluster."""


@with_options
def euler_tour(g: GridGraph, root: tuple[int, int], **options: Unpack[Options]) -> CellSequence:
    """Return the walk around a tree, which takes each edge once each way (the paper's section 8).

    The walk starts along the root's first edge clockwise from east, and leaves each cell by the
    next edge clockwise from the one that it came by. So it is the same at every cluster size.

    Parameters
    ----------
    g : GridGraph
        A graph in which the root's component is a tree. Direction and weights are ignored.
    root : (int, int)
        The row and column at which the walk starts and ends.
    {options}

    Returns
    -------
    CellSequence
        For a tree of n cells, the 2n - 1 cells of the walk, as `row * cols + col`.

    Raises
    ------
    CycleError
        If the root's component has a cycle. Other components may have them.

    Examples
    --------
    >>> row = GridGraph.from_edges(np.full((1, 3), 1, np.uint8))
    >>> list(euler_tour(row, (0, 1)))
    [1, 2, 1, 0, 1]
    """
    root = g.cell(root)
    with g.run(NEEDS, g.settings(options)) as run:
        engine = run.engine
        bits = engine.store("read edges", g.bits(engine))
        require_tree(engine, bits, root)
        places = entry_places(engine, engine.map("find exits", partial(_passages, bits, root)))
        chunks = ChunkFile(engine, "chunks", (engine.plan.spare + _BUFFERS) // 4)
        for cut in engine.each("cut chunks", partial(_cut_cluster, bits, root, places)):
            chunks.add(*cut)
        steps = ROW_STEP * engine.grid.cols + COL_STEP
        batches = chunks.in_batches(_BATCH)
        blocks = (_decode(b.data, b.starts, b.lengths, b.labels, steps) for b in batches)
        with engine.progress.phase("order", None):
            return CellSequence(run, blocks)


def _entries(layer: Layer, root: tuple[int, int], cluster: int) -> _Entries:
    box, bits = layer.grid.box(cluster), _both_ways(layer.padded(cluster))
    boundary = boundary_shape(layer.grid, cluster).cells
    rows, cols = np.divmod(boundary, box.width)
    port_bits = bits[rows + 1, cols + 1] & leaving(rows, cols, box.shape)
    numbers, outward = ports(port_bits)
    cells, directions = in_halo(boundary[numbers], box.width), (outward + 4) % 8
    row, col, start = root[0] - box.row, root[1] - box.col, NONE
    if 0 <= row < box.height and 0 <= col < box.width:
        start = (row + 1) * bits.shape[1] + col + 1
        cells, directions = np.append(cells, start), np.append(directions, _START)
    return _Entries(bits, port_bits, cells, directions, start)


def _walks(entries: _Entries, chosen: Array | slice) -> Arrays:
    """Walk from the chosen entries, and return what `_walk` does."""
    bits, _, cells, directions, root = entries
    starting = np.zeros(len(cells), bool)
    starting[-1:] = root != NONE
    steps = offsets(bits.shape[1])
    return _walk(bits.ravel(), steps, cells[chosen], directions[chosen], starting[chosen], root)


def _passages(layer: Layer, root: tuple[int, int], cluster: int) -> Arrays:
    """Return a cluster's `Passages`."""
    entries = _entries(layer, root, cluster)
    data, lengths, lasts = _walks(entries, slice(None))
    rows, cols = np.divmod(lasts[leaves := lasts != NONE], entries.bits.shape[1])
    numbers = boundary_shape(layer.grid, cluster).numbers(rows - 1, cols - 1)
    exits = np.full(len(lasts), NONE, np.int32)
    exits[leaves] = port_numbers(entries.port_bits)[numbers, data[np.cumsum(lengths)[leaves] - 1]]
    return narrow(Passages(entries.port_bits, exits, lengths))


def _cut_cluster(layer: Layer, root: tuple[int, int], places: Shelf, cluster: int) -> Cut:
    """Return the walks that the tour takes, keyed by place and labelled with their first cells."""
    keys, box = only(widen(places[cluster])), layer.grid.box(cluster)
    chosen = np.argsort(keys)[np.count_nonzero(keys == NONE) :]
    if not len(chosen):
        return Cut(chosen, chosen, chosen, chosen)  # all empty
    entries = _entries(layer, root, cluster)
    data, lengths, _ = _walks(entries, chosen)
    rows, cols = np.divmod(entries.cells[chosen], box.width + 2)
    firsts = (rows + box.row - 1) * layer.grid.cols + cols + box.col - 1
    return Cut(data, keys[chosen], firsts, lengths)


@kernel
def _both_ways(padded: Array) -> Array:
    """Return edge bits within a halo of 0, with every edge set at both of its ends."""
    bits = np.zeros_like(padded)
    for row in range(1, padded.shape[0] - 1):
        own = bits[row, 1:-1]
        own[:] = padded[row, 1:-1]
        for k in range(8):
            others, back = padded[row + ROW_STEP[k], 1 + COL_STEP[k] :], (k + 4) % 8
            for col in range(own.size):
                own[col] |= (others[col] >> back & 1) << k
    return bits


@kernel
def _walk(
    bits: Array, steps: Array, cells: Array, directions: Array, starting: Array, root: int
) -> Arrays:
    """Follow entries until they leave, or are about to repeat the tour's first step.

    Returns the direction in which each cell is left, walk after walk; and each walk's length and
    last cell, or NONE if the tour ends there.
    """
    data, end = np.empty(8 * bits.size, np.uint8), np.int64(0)
    lengths, lasts = np.empty(cells.size, np.int32), np.empty(cells.size, np.int32)
    first = _TURNS[_START, bits[root]]
    for entry in range(cells.size):
        cell, k, start = cells[entry], np.uint8(directions[entry]), end
        edges = bits[cell]
        while True:
            k = _TURNS[k, edges]
            data[unsigned(end)] = k
            end += 1
            if cell == root and k == first and not (starting[entry] and end == start + 1 and edges):
                lasts[entry] = NONE
                break
            edges = bits[unsigned(cell + steps[k])]
            if not edges:
                lasts[entry] = cell
                break
            cell += steps[k]
        lengths[entry] = end - start
    return data[:end].copy(), lengths, lasts


@kernel
def _decode(data: Array, starts: Array, lengths: Array, firsts: Array, steps: Array) -> Array:
    """Return the cells of some walks as `row * cols + col`, from their first cells and steps."""
    cells, end = np.empty(data.size, np.int64), 0
    for chunk in range(starts.size):
        cell = firsts[chunk]
        for k in data[starts[chunk] : starts[chunk] + lengths[chunk]]:
            cells[unsigned(end)] = cell
            cell, end = cell + steps[k], end + 1
    return cells
