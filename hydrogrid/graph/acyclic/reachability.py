"""A topological numbering of all boundary cells, from which of them reach which (section 6).

Each cluster gives a table with a row of bits for each entry: the exits that it reaches inside the
cluster. Kahn's algorithm then runs on the boundary alone, with the in-degrees in memory and the
tables in a file, of which each row is read once. It goes in rounds, and a cell's number is its
round: cells that share one cannot reach each other, so they may share a chunk.
"""

from collections.abc import Callable
from contextlib import closing
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from hydrogrid.arrays import Array, Arrays
from hydrogrid.compiled.jit import inline, kernel, unsigned
from hydrogrid.engine.budget import Needs
from hydrogrid.engine.engine import Engine
from hydrogrid.errors import CycleError
from hydrogrid.graph.acyclic.dag import BIT_COUNT, FIRST_BIT, cluster_dag, come_round
from hydrogrid.graph.skeleton.entries import flat, named, only
from hydrogrid.graph.skeleton.kahn import arrive
from hydrogrid.store.boundary import boundary_shape, cell_of, number_of
from hydrogrid.store.disk import DiskFile
from hydrogrid.store.grid import Grid
from hydrogrid.store.neighbours import COL_STEP, ROW_STEP
from hydrogrid.store.shelf import Shelf

RIM_BYTES = 28
"""Memory for each boundary cell: 6 bytes in `_Nodes`, 8 for its round, 8 in the queue, and 6 for
masks and the first round."""
SIDES = (256, 512, 1024, 128, 64, 2048, 4096)
"""The tables cost time in proportion to the side, and the boundary's memory in inverse."""
NEEDS = Needs(task=112, layers=2, rim=RIM_BYTES, sides=SIDES)
"""A cell takes 7 bytes in the `Dag`, 12 in its chunks, 4 for its place, and 64 for two sweeps' bits
of exits; the rest is for the table and its copies. A table has 16 bits for each cell, and is
stored."""
_WORDS = 4  # of exits' bits, carried through a cluster at once
_READ_BYTES = 2**20
_number_of, _cell_of = inline(number_of), inline(cell_of)


class _Nodes(NamedTuple):
    """Boundary cells. A node is `cluster * grid.most_boundary_cells + boundary number`."""

    waiting: Array
    """How many nodes must be numbered before it. -1, never ready, for a node that is no cell."""
    leaving: Array
    """The bits of its edges to other clusters."""
    has_row: Array
    """Whether it reaches any exit, so that its row of the table is worth reading."""


class _Reach(NamedTuple):
    """What one cluster contributes."""

    table: Array
    """For each boundary cell, a row with a bit for each: the exits that it reaches as an entry."""
    nodes: _Nodes


class _Clusters(NamedTuple):
    """What a kernel needs of a `Grid`, whose fields these are."""

    positions: Array
    numbers: Array
    rows: int
    cols: int
    side: int
    most_boundary_cells: int


def boundary_rounds(engine: Engine, outbound: Callable[[int], Array]) -> Callable[[int], Array]:
    """Return a function from a cluster to its boundary cells' rounds, as keys for `Dag.chunks`.

    `outbound` gives a cluster's edge bits within their halo. A cycle raises `CycleError`.
    """
    grid, keys = engine.grid, engine.scratch.shelf("boundary rounds")
    if engine.unfinished(grid.count, keys.__contains__):
        size = grid.count * grid.most_boundary_cells
        nodes = _Nodes(np.full(size, -1, np.int32), np.zeros(size, np.uint8), np.zeros(size, bool))
        path = engine.scratch.folder() / "reachability"
        with closing(DiskFile(path, traffic=engine.scratch.traffic)) as tables:
            task = partial(_reachability, grid, outbound)
            for cluster, entry in enumerate(engine.each("reachability", task)):
                reach, first = named(_Reach, entry), cluster * grid.most_boundary_cells
                tables.write(first * _row_bytes(grid), [reach.table])
                for array, part in zip(nodes, reach.nodes, strict=True):
                    array[first : first + len(part)] = part
            with engine.progress.phase("number the boundary", None):
                rounds = _rounds(grid, nodes, tables)
        path.unlink()
        for cluster, own in enumerate(rounds.reshape(grid.count, grid.most_boundary_cells, 1)):
            keys[cluster] = (own,)
    return partial(_keys, keys)


def _keys(keys: Shelf, cluster: int) -> Array:
    return only(keys[cluster])


def _row_bytes(grid: Grid) -> int:
    return -(-grid.most_boundary_cells // 8)


def _reachability(grid: Grid, outbound: Callable[[int], Array], cluster: int) -> Arrays:
    """Return a cluster's `_Reach`."""
    dag = cluster_dag(grid, cluster, outbound(cluster))
    chunks = dag.chunks(np.zeros((len(dag.boundary), 1), np.int64))
    reached = chunks.cells[chunks.starts[1] :]
    table = _table(reached, dag.outbound, dag.steps, dag.boundary, dag.entering, dag.leaving)
    rows = np.zeros((len(table), _row_bytes(grid)), np.uint8)
    shared = min(rows.shape[1], 8 * table.shape[1])
    rows[:, :shared] = table.astype("<u8", copy=False).view(np.uint8)[:, :shared]
    waiting = BIT_COUNT[dag.entering] + _column_sums(rows, len(rows))
    return flat(_Reach(rows, _Nodes(waiting, dag.leaving, rows.max(axis=1, initial=0) > 0)))


def _rounds(grid: Grid, nodes: _Nodes, tables: DiskFile) -> Array:
    """Return the round of Kahn's algorithm in which each node becomes ready, counted from 0."""
    ready = np.flatnonzero(nodes.waiting == 0)
    queue, done, end = np.empty(len(nodes.waiting) + 1, np.int64), 0, len(ready)
    queue[:end] = ready
    rounds, number = np.zeros(len(nodes.waiting), np.int64), 0
    size, clusters = _row_bytes(grid), _clusters(grid)
    while done < end:
        current, done = queue[done:end], end
        current.sort()
        rounds[current], number = number, number + 1
        for start in range(0, len(current), count := max(_READ_BYTES // size, 1)):
            some = current[start : start + count]
            rows = [
                tables.read(first * size, length * size)
                for first, length in _spans(some, nodes.has_row).tolist()
            ]
            data = np.concatenate(rows) if rows else np.empty(0, np.uint8)
            end = _release(some, data, nodes, clusters, queue, end)
    if (nodes.waiting > 0).any():
        raise CycleError(_cell_on_cycle(grid, nodes, tables, before=queue))
    return rounds


def _cell_on_cycle(grid: Grid, nodes: _Nodes, tables: DiskFile, before: Array) -> tuple[int, int]:
    """Return a cell on a cycle, once the rounds have stopped short. `before` is room to work in."""
    each, size = grid.most_boundary_cells, _row_bytes(grid)
    for first in range(0, len(nodes.waiting), each):
        if (nodes.waiting[first : first + each] > 0).any():
            table = tables.read(first * size, each * size)
            _link_unfinished(first, table, nodes, _clusters(grid), before)
    cluster, number = divmod(int(come_round(before, int(np.argmax(nodes.waiting > 0)))), each)
    box, (row, col) = grid.box(cluster), cell_of(boundary_shape(grid, cluster), number)
    return box.row + row, box.col + col


def _clusters(grid: Grid) -> _Clusters:
    return _Clusters(grid.positions, grid.numbers, *grid.shape, grid.side, grid.most_boundary_cells)


@kernel
def _table(
    reached: Array, outbound: Array, steps: Array, boundary: Array, entering: Array, leaving: Array
) -> Array:
    """Return for each entry the bits of the exits that it reaches, in uint64 words.

    The bits are carried against the edges, a few words at a time, over the `reached` cells.
    """
    table = np.zeros((boundary.size, -(-boundary.size // (64 * _WORDS)) * _WORDS), np.uint64)
    places = np.full(outbound.size, reached.size, np.int32)
    for place in range(reached.size):
        places[reached[place]] = place
    for first in range(0, boundary.size, 64 * _WORDS):
        exits, last = np.zeros((reached.size + 1, _WORDS), np.uint64), -1
        for bit in range(min(64 * _WORDS, boundary.size - first)):
            place = places[boundary[first + bit]]
            if leaving[first + bit] and place < reached.size:
                exits[place, bit >> 6] |= np.uint64(1) << np.uint64(bit & 63)
                last = max(last, place)
        for place in range(last - 1, -1, -1):
            cell = reached[place]
            bits = np.int64(outbound[unsigned(cell)])
            while bits:
                onward = places[unsigned(cell + steps[FIRST_BIT[unsigned(bits)]])]
                for word in range(_WORDS):
                    exits[unsigned(place), word] |= exits[unsigned(onward), word]
                bits &= bits - 1
        for number in range(boundary.size):
            if entering[number]:
                for word in range(_WORDS):
                    table[number, first // 64 + word] = exits[places[boundary[number]], word]
    for number in range(boundary.size):  # a cell does not wait for itself
        table[number, number >> 6] &= ~(np.uint64(1) << np.uint64(number & 63))
    return table


@kernel
def _column_sums(rows: Array, count: int) -> Array:
    """Return for each of `count` bits how many rows have it set."""
    sums = np.zeros(count, np.int32)
    for row in rows:
        for byte in range(row.size):
            bits = np.int64(row[byte])
            while bits:
                sums[8 * byte + FIRST_BIT[bits]] += 1
                bits &= bits - 1
    return sums


@kernel
def _spans(nodes: Array, has_row: Array) -> Array:
    """Return the first and the length of each run of consecutive nodes that have rows."""
    spans, count = np.empty((nodes.size, 2), np.int64), 0
    for node in nodes:
        if not has_row[node]:
            continue
        if not count or spans[count - 1, 0] + spans[count - 1, 1] != node:
            spans[count, 0], spans[count, 1] = node, 0
            count += 1
        spans[count - 1, 1] += 1
    return spans[:count]


@inline
def _outline_at(rows: int, cols: int, side: int, down: int, across: int) -> tuple[Any, ...]:
    """Return the `BoundaryShape` of the cluster in this position, with whole numbers for its
    flags."""
    below, beside = rows - down * side, cols - across * side
    north, south, west, east = down > 0, below > side, across > 0, beside > side
    return min(below, side), min(beside, side), north + 0, south + 0, west + 0, east + 0


@inline
def _successors(node: int, row: Array, leaving: int, clusters: _Clusters, found: Array) -> int:
    """List the exits in a node's row and its out-neighbours in other clusters. Return how many."""
    positions, numbers, rows, cols, side, each = clusters
    cluster, count = node // each, 0
    for byte in range(row.size):
        bits = np.int64(row[byte])
        while bits:
            found[count] = cluster * each + 8 * byte + FIRST_BIT[bits]
            count, bits = count + 1, bits & (bits - 1)
    down, across = divmod(positions[cluster], numbers.shape[1])
    own_row, own_col = _cell_of(_outline_at(rows, cols, side, down, across), node - cluster * each)
    for k in range(8):
        if leaving >> k & 1:
            south, r = divmod(own_row + ROW_STEP[k], side)
            east, c = divmod(own_col + COL_STEP[k], side)
            theirs = _outline_at(rows, cols, side, down + south, across + east)
            found[count] = numbers[down + south, across + east] * each + _number_of(theirs, r, c)
            count += 1
    return count


@kernel
def _release(
    finished: Array, rows: Array, nodes: _Nodes, clusters: _Clusters, queue: Array, end: int
) -> int:
    """Queue the nodes that waited only for the finished ones, and return the queue's new end.

    `rows` holds the table's rows, end to end, of those finished nodes that have one.
    """
    (waiting, leaving, has_row), each = nodes, clusters.most_boundary_cells
    found, start = np.empty(each + 8, np.int64), 0
    for node in finished:
        row = rows[start : start + has_row[node] * -(-each // 8)]
        start += row.size
        for i in range(_successors(node, row, leaving[node], clusters, found)):
            end = arrive(waiting, found[i], waiting.size, queue, end)
    return end


@kernel
def _link_unfinished(
    first: int, table: Array, nodes: _Nodes, clusters: _Clusters, before: Array
) -> None:
    """Make each unfinished node of a cluster the predecessor of all that wait for it."""
    (waiting, leaving, has_row), each = nodes, clusters.most_boundary_cells
    found, size = np.empty(each + 8, np.int64), -(-each // 8)
    for node in range(first, first + each):
        if waiting[node] > 0:
            row = table[(node - first) * size :][: has_row[node] * size]
            for i in range(_successors(node, row, leaving[node], clusters, found)):
                before[found[i]] = node
