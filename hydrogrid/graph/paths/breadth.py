"""Breadth-first order without sorting the cells: the paper's section 4.

Once every cell's number of hops is known, each cluster is cut into chunks: trees of shortest paths
no taller than the cluster is wide, at one byte a cell. Chunks are read back by their roots'
distances and dealt onto a stack for each distance, which is complete once a root that far is next.
"""

from collections.abc import Iterator
from functools import partial
from typing import Unpack

import numpy as np

from hydrogrid.arrays import Array
from hydrogrid.compiled.jit import kernel
from hydrogrid.engine.budget import Needs
from hydrogrid.engine.engine import Engine
from hydrogrid.graph.edges import BITS, Edges
from hydrogrid.graph.grid_graph import GridGraph
from hydrogrid.graph.option_help import with_options
from hydrogrid.graph.paths.searches import SEARCHES, search_needs
from hydrogrid.graph.paths.shortest import distances_from
from hydrogrid.graph.paths.stacks import Stacks
from hydrogrid.graph.results import CellSequence
from hydrogrid.graph.skeleton.chunks import ChunkFile, Cut
from hydrogrid.options import Options, choice
from hydrogrid.store.layer import Layer
from hydrogrid.store.neighbours import COL_STEP, ROW_STEP

_BATCH_CELLS, _BATCH_PARTS = 2**15, 2**10
_BUFFERS = 2**23  # bytes for a batch, and the least for sorting addresses and for the stacks
NEEDS = Needs(layers=10, fixed=_BUFFERS)
"""What the order adds to `search_needs`. A cell is stored as 1 byte of edge bits, 1 of a chunk and
8 of the result."""


@with_options
def breadth_first(
    g: GridGraph, source: tuple[int, int], method: str = "queue", **options: Unpack[Options]
) -> CellSequence:
    """Return the cells that one cell reaches, those with the fewest hops first (section 4).

    Parameters
    ----------
    g : GridGraph
        The graph. Its weights are ignored.
    source : (int, int)
        The row and column to start from.
    method : {"queue", "separator", "hierarchy"}, default "queue"
        How the hops are counted, as in `shortest_paths`. "queue" is the fastest. "separator" is the
        paper's: its block transfers are in proportion to the cells, whatever the graph.
    {options}

    Returns
    -------
    CellSequence
        The cells as `row * cols + col`. The order of those equally far depends on the cluster size.

    Examples
    --------
    >>> west = GridGraph.from_edges(np.full((1, 5), 16, np.uint8))
    >>> list(breadth_first(west, (0, 3)))
    [3, 2, 1, 0]
    """
    cell, settings = g.cell(source), g.settings(options)
    needs = search_needs(choice("method", method, SEARCHES), g.shape, settings, planes=8)
    with g.run(needs + NEEDS, settings) as run:
        engine = run.engine
        bits = engine.store("read edges", g.bits(engine))
        hops = distances_from(engine, Edges(BITS, (bits,)), cell, method)
        room = (engine.plan.spare + _BUFFERS) // 4
        chunks = ChunkFile(engine, "chunks", room)
        for cut in engine.each("cut chunks", partial(_cut_cluster, bits, hops)):
            chunks.add(*cut)
        with engine.progress.phase("order", None):
            return CellSequence(run, _unstack(engine, chunks, room))


def _cut_cluster(bits: Layer, hops: Layer, cluster: int) -> Cut:
    """Return a cluster's chunks, keyed by their roots' distances and labelled with the roots."""
    grid, distances = hops.grid, hops.read(cluster)
    box = grid.box(cluster)
    order, parents, children = _local_forest(bits.read(cluster), distances)
    data, roots, lengths = _cut_forest(order, parents, children, box.width, grid.side)
    rows, cols = np.divmod(roots, box.width)
    labels = (rows + box.row) * grid.cols + cols + box.col
    return Cut(data, distances[rows, cols].astype(np.int64), labels, lengths)


def _unstack(engine: Engine, chunks: ChunkFile, room: int) -> Iterator[Array]:
    """Yield all cells by rising distance, dealing the chunks onto the stacks a batch at a time."""
    stacks, steps = Stacks(engine, room), ROW_STEP * engine.grid.cols + COL_STEP
    batch: list[tuple[int, int, Array]] = []
    size = 0
    for distance, root, data in chunks.in_order():
        if size >= _BATCH_CELLS or len(batch) >= _BATCH_PARTS:
            stacks.push(*_decode_batch(batch, steps))
            yield from stacks.pop_through(distance)
            batch, size = [], 0
        batch.append((distance, root, data))
        size += len(data)
    stacks.push(*_decode_batch(batch, steps))
    yield from stacks.pop_through()


def _decode_batch(batch: list[tuple[int, int, Array]], steps: Array) -> tuple[Array, Array]:
    distances, roots, data = zip(*batch, strict=True)
    return _decode(np.concatenate(data), np.array(roots), np.array(distances), steps)


@kernel
def _local_forest(bits: Array, hops: Array) -> tuple[Array, Array, Array]:
    """Return a forest of shortest paths inside a cluster: the reached cells, parents first; the
    direction from each one's parent, or -1; and the bits of its children.

    A root has no predecessor in the cluster: it is the source or on the boundary.
    """
    height, width = hops.shape
    parents, children = np.full(hops.size, -1, np.int8), np.zeros(hops.size, np.uint8)
    order, end = np.empty(hops.size, np.int32), 0
    for row in range(height):
        for col in range(width):
            if hops[row, col] == np.inf:
                continue
            for k in range(8):
                r, c = row - ROW_STEP[k], col - COL_STEP[k]
                inside = 0 <= r < height and 0 <= c < width
                if inside and bits[r, c] >> k & 1 and hops[r, c] + 1 == hops[row, col]:
                    parents[row * width + col] = k
                    children[r * width + c] |= 1 << k
                    break
            else:
                order[end] = row * width + col
                end += 1
    return order[: _descend(order, 0, end, children, width)], parents, children


@kernel
def _descend(order: Array, done: int, end: int, children: Array, width: int) -> int:
    """Append all descendants of `order[done:end]`, level by level. Returns the new end."""
    while done < end:
        for k in range(8):
            if children[order[done]] >> k & 1:
                order[end] = order[done] + ROW_STEP[k] * width + COL_STEP[k]
                end += 1
        done += 1
    return end


@kernel
def _cut_forest(
    order: Array, parents: Array, children: Array, width: int, tallest: int
) -> tuple[Array, Array, Array]:
    """Return the chunks' bytes, roots and lengths. A chunk is its cells' child bits, by level.

    Cutting from the leaves up gives every chunk that is cut off at least `tallest` cells.
    """
    heights, roots, count = np.ones(children.size, np.int32), np.empty(order.size, np.int64), 0
    for cell in order[::-1]:
        k = parents[cell]
        if k >= 0:
            parent = cell - ROW_STEP[k] * width - COL_STEP[k]
            if heights[cell] < tallest:
                heights[parent] = max(heights[parent], heights[cell] + 1)
                continue
            children[parent] ^= 1 << k
        roots[count] = cell
        count += 1
    lengths, start = np.empty(count, np.int64), 0
    for chunk in range(count):
        order[start] = roots[chunk]
        lengths[chunk] = _descend(order, start, start + 1, children, width) - start
        start += lengths[chunk]
    return children[order], roots[:count], lengths


@kernel
def _decode(data: Array, roots: Array, root_hops: Array, steps: Array) -> tuple[Array, Array]:
    """Return the cells of chunks that lie end to end, and their distances."""
    cells, hops = np.empty(data.size, np.int64), np.empty(data.size, np.int64)
    chunk = end = 0
    for done in range(data.size):
        if done == end:
            cells[end], hops[end] = roots[chunk], root_hops[chunk]
            chunk, end = chunk + 1, end + 1
        for k in range(8):
            if data[done] >> k & 1:
                cells[end], hops[end] = cells[done] + steps[k], hops[done] + 1
                end += 1
    return cells, hops
