"""A topological numbering of all boundary cells, from which of them reach which (section 6).

Each cluster gives a table with a row of bits for each entry: the exits that it reaches inside the
cluster. Kahn's algorithm then runs on the boundary alone, with the in-degrees in memory and the
tables in a file, of which each row is read once. It goes in rounds, and a cell's number is its
round: cells that share one cannot reach each other, so they may share a chunk.
"""

from collections.abc import Callable
from contextlib import closing
from functools import partial
from typing import NamedTuple

import numpy as np

from hydrogrid.arrays import Array, Arrays
from hydrogrid.compiled.jit import kernel, unsigned
from hydrogrid.engine.budget import Needs
from hydrogrid.engine.engine import Engine
from hydrogrid.errors import CycleError
from hydrogrid.graph.acyclic.dag import BIT_COUNT, FIRST_BIT, cluster_dag, come_round
from hydrogrid.store.disk import DiskFile
from hydrogrid.store.grid import Grid
from hydrogrid.store.neighbours import COL_STEP, ROW_STEP
from hydrogrid.store.shelf import Shelf

RIM_BYTES = 28
"""Memory for each boundary cell: 18 bytes in `_Nodes`, 8 in the queue, and 2 for masks."""
SIDES = (256, 512, 1024, 128, 64, 2048, 4096)
"""The tables cost time in proportion to the side, and the boundary's memory in inverse."""
NEEDS = Needs(task=112, layers=2, rim=RIM_BYTES, sides=SIDES)
"""A cell takes 7 bytes in the `Dag`, 12 in its chunks, 4 for its place, and 64 for two sweeps' bits
of exits; the rest is for the table and its copies. A table has 16 bits for each cell, and is
stored."""
_WORDS = 4  # of exits' bits, carried through a cluster at once
_READ_BYTES = 2**20


class _Nodes(NamedTuple):
    """Node `cluster * grid.most_boundary_cells + boundary number`. Places that no cell has are
    never ready."""

    cells: Array
    """Row-major in the cluster, as if it were a whole square. Ascending within each cluster."""
    waiting: Array
    leaving: Array
    has_row: Array
    rounds: Array


def boundary_numbers(engine: Engine, outbound: Callable[[int], Array]) -> Callable[[int], Array]:
    """Keys for `Dag.chunks`, by cluster. `outbound` gives a cluster's edge bits within their halo.

    Raises `CycleError` if the graph has a cycle.
    """
    grid, numbers = engine.grid, engine.scratch.shelf("boundary numbers")
    if engine.unfinished(grid.count, numbers.__contains__):
        size = grid.count * grid.most_boundary_cells
        nodes = _Nodes(
            np.full(size, np.iinfo(np.int32).max, np.int32),
            np.full(size, -1, np.int32),
            np.zeros(size, np.uint8),
            np.zeros(size, bool),
            np.zeros(size, np.int64),
        )
        path = engine.scratch.folder() / "reachability"
        with closing(DiskFile(path, traffic=engine.scratch.traffic)) as tables:
            task = partial(_reachability, grid, outbound)
            for cluster, (table, *facts) in enumerate(engine.each("reachability", task)):
                first = cluster * grid.most_boundary_cells
                tables.write(first * _row_bytes(grid), [table])
                for array, part in zip(nodes, facts, strict=False):
                    array[first : first + len(part)] = part
            with engine.progress.phase("number the boundary", None):
                _number(grid, nodes, tables)
        path.unlink()
        for cluster in range(grid.count):
            numbers[cluster] = (
                nodes.rounds[cluster * grid.most_boundary_cells :][
                    : grid.most_boundary_cells, None
                ],
            )
    return partial(_keys, numbers)


def _keys(numbers: Shelf, cluster: int) -> Array:
    return numbers[cluster][0]


def _row_bytes(grid: Grid) -> int:
    return -(-grid.most_boundary_cells // 8)


def _reachability(grid: Grid, outbound: Callable[[int], Array], cluster: int) -> Arrays:
    """The table, and the first fields of `_Nodes`."""
    dag = cluster_dag(grid, cluster, outbound(cluster))
    chunks = dag.chunks(np.zeros((len(dag.boundary), 1), np.int64))
    reached = chunks.cells[chunks.starts[1] :]
    table = _table(reached, dag.outbound, dag.steps, dag.boundary, dag.entering, dag.leaving)
    rows = np.zeros((len(table), _row_bytes(grid)), np.uint8)
    shared = min(rows.shape[1], 8 * table.shape[1])
    rows[:, :shared] = table.astype("<u8", copy=False).view(np.uint8)[:, :shared]
    waiting = BIT_COUNT[dag.entering] + _column_sums(rows, len(rows))
    down, across = np.divmod(dag.boundary, dag.box.width + 2)
    cells = (down - 1) * grid.side + across - 1
    return rows, cells, waiting, dag.leaving, rows.max(axis=1, initial=0) > 0


def _number(grid: Grid, nodes: _Nodes, tables: DiskFile) -> None:
    ready = np.flatnonzero(nodes.waiting == 0)
    queue, done, end = np.empty(len(nodes.cells), np.int64), 0, len(ready)
    queue[:end] = ready
    size = _row_bytes(grid)
    places = grid.positions, grid.numbers, grid.side, grid.most_boundary_cells
    while done < end:
        round_, done = queue[done:end], end
        round_.sort()
        for start in range(0, len(round_), count := max(_READ_BYTES // size, 1)):
            some = round_[start : start + count]
            rows = [
                tables.read(first * size, length * size)
                for first, length in _spans(some, nodes.has_row).tolist()
            ]
            data = np.concatenate(rows) if rows else np.empty(0, np.uint8)
            end = _release(some, data, *nodes, *places, queue, end)
    if (nodes.waiting > 0).any():
        before = queue  # which is no longer needed
        for cluster in range(grid.count):
            first = cluster * grid.most_boundary_cells
            if (nodes.waiting[first : first + grid.most_boundary_cells] > 0).any():
                table = tables.read(first * size, grid.most_boundary_cells * size)
                _link_unfinished(first, table, *nodes[:4], *places, before)
        node = come_round(before, int(np.argmax(nodes.waiting > 0)))
        box, (row, col) = (
            grid.box(node // grid.most_boundary_cells),
            divmod(int(nodes.cells[node]), grid.side),
        )
        raise CycleError((box.row + row, box.col + col))


@kernel
def _table(
    reached: Array, outbound: Array, steps: Array, boundary: Array, entering: Array, leaving: Array
) -> Array:
    """Carry the exits' bits against the edges, a few words at a time."""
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
    """The first and the length of each run of consecutive nodes that have rows."""
    spans, count = np.empty((nodes.size, 2), np.int64), 0
    for node in nodes:
        if not has_row[node]:
            continue
        if not count or spans[count - 1, 0] + spans[count - 1, 1] != node:
            spans[count, 0], spans[count, 1] = node, 0
            count += 1
        spans[count - 1, 1] += 1
    return spans[:count]


@kernel
def _successors(
    node: int,
    row: Array,
    cells: Array,
    leaving: Array,
    positions: Array,
    numbers: Array,
    side: int,
    ring: int,
    found: Array,
) -> int:
    """The exits in the node's row, and its out-neighbours in other clusters. Returns how many."""
    cluster, count = node // ring, 0
    for byte in range(row.size):
        bits = np.int64(row[byte])
        while bits:
            found[count] = cluster * ring + 8 * byte + FIRST_BIT[bits]
            count, bits = count + 1, bits & (bits - 1)
    down, across = divmod(positions[cluster], numbers.shape[1])
    for k in range(8):
        if leaving[node] >> k & 1:
            south, r = divmod(cells[node] // side + ROW_STEP[k], side)
            east, c = divmod(cells[node] % side + COL_STEP[k], side)
            low = numbers[down + south, across + east] * ring
            high = low + ring
            while high - low > 1:
                middle = (low + high) // 2
                low, high = (middle, high) if cells[middle] <= r * side + c else (low, middle)
            found[count] = low
            count += 1
    return count


@kernel
def _release(
    finished: Array,
    rows: Array,
    cells: Array,
    waiting: Array,
    leaving: Array,
    has_row: Array,
    rounds: Array,
    positions: Array,
    numbers: Array,
    side: int,
    ring: int,
    queue: Array,
    end: int,
) -> int:
    found, start = np.empty(ring + 8, np.int64), 0
    for node in finished:
        row = rows[start : start + has_row[node] * -(-ring // 8)]
        start += row.size
        for i in range(
            _successors(node, row, cells, leaving, positions, numbers, side, ring, found)
        ):
            waiting[found[i]] -= 1
            if waiting[found[i]] == 0:
                rounds[found[i]], queue[end] = rounds[node] + 1, found[i]
                end += 1
    return end


@kernel
def _link_unfinished(
    first: int,
    table: Array,
    cells: Array,
    waiting: Array,
    leaving: Array,
    has_row: Array,
    positions: Array,
    numbers: Array,
    side: int,
    ring: int,
    before: Array,
) -> None:
    """Make each unfinished node of a cluster the predecessor of all that wait for it."""
    found, size = np.empty(ring + 8, np.int64), -(-ring // 8)
    for node in range(first, first + ring):
        if waiting[node] > 0:
            row = table[(node - first) * size :][: has_row[node] * size]
            count = _successors(node, row, cells, leaving, positions, numbers, side, ring, found)
            for i in range(count):
                before[found[i]] = node
