"""A topological numbering of all boundary cells, from which of them reach which (section 6).

Each cluster gives a table with a row of bits for each entry: the exits that it reaches inside the
cluster. Kahn's algorithm then runs on the boundary alone. The tables lie in a file, of which each
row is read once. So do the in-degrees and the queue, if the budget has no room for them. It goes in
rounds, and a cell's number is its round: cells that share one cannot reach each other, so they may
share a chunk.

A node is `cluster * grid.most_boundary_cells + boundary number`. Its low bits, in its state and in
the queue, are its flags: the bits of its edges to other clusters, and whether it reaches any exit.
"""

from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from hydrogrid.arrays import Array, Arrays
from hydrogrid.compiled.jit import inline, kernel, unsigned
from hydrogrid.engine.budget import Needs
from hydrogrid.engine.engine import Engine
from hydrogrid.errors import CycleError
from hydrogrid.graph.acyclic.dag import BIT_COUNT, FIRST_BIT, cluster_dag
from hydrogrid.graph.skeleton.entries import flat, named, only
from hydrogrid.store.boundary import boundary_shape, cell_of, number_of
from hydrogrid.store.disk import DiskFile
from hydrogrid.store.grid import Grid
from hydrogrid.store.neighbours import COL_STEP, ROW_STEP
from hydrogrid.store.shelf import Shelf
from hydrogrid.store.table import HOLDING_BYTES, Table

RIM_BYTES = 16
"""For each boundary cell: its state, and its place in the queue."""
SIDES = (256, 512, 1024, 128, 64, 2048, 4096)
"""The tables cost time in proportion to the side, and the boundary's memory in inverse."""
NEEDS = Needs(task=112, layers=2, rim=RIM_BYTES, sides=SIDES)
"""A cell takes 7 bytes in the `Dag`, 12 in its chunks, 4 for its place, and 64 for two sweeps' bits
of exits; the rest is for the table and its copies. A table has 16 bits for each cell, and is
stored."""
_WORDS = 4  # of exits' bits, carried through a cluster at once
_FLAG_BITS = 9
_HAS_ROW, _FLAGS, _ONE_MORE = 1 << 8, (1 << _FLAG_BITS) - 1, 1 << _FLAG_BITS
_FIRST_ROUND = -1  # as a state
_MOST_ROOM = 2**24
_READING = 320  # bytes for a node while its row is read, beside two copies of that
_FOUND = 32 + HOLDING_BYTES  # bytes for a successor while it is counted down
_number_of, _cell_of = inline(number_of), inline(cell_of)


class _Reach(NamedTuple):
    """What one cluster contributes."""

    table: Array
    """For each boundary cell, a row with a bit for each: the exits that it reaches as an entry."""
    states: Array
    """For each boundary cell, how many nodes must be numbered before it, and its flags."""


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
        with closing(_Numbering(engine)) as numbering:
            for entry in engine.each("reachability", partial(_reachability, grid, outbound)):
                numbering.add(named(_Reach, entry))
            with engine.progress.phase("number the boundary", None):
                numbering.run()
            for cluster in range(grid.count):
                keys[cluster] = (numbering.rounds(cluster)[:, None],)
    return partial(_keys, keys)


def _keys(keys: Shelf, cluster: int) -> Array:
    return only(keys[cluster])


def _row_bytes(grid: Grid) -> int:
    return -(-grid.most_boundary_cells // 8)


def _reachability(grid: Grid, outbound: Callable[[int], Array], cluster: int) -> Arrays:
    """Return a cluster's `_Reach`."""
    dag = cluster_dag(grid, cluster, outbound(cluster))
    table = _table(dag.reached, dag.outbound, dag.steps, dag.boundary, dag.entering, dag.leaving)
    rows = np.zeros((len(table), _row_bytes(grid)), np.uint8)
    shared = min(rows.shape[1], 8 * table.shape[1])
    rows[:, :shared] = table.astype("<u8", copy=False).view(np.uint8)[:, :shared]
    waiting = BIT_COUNT[dag.entering] + _column_sums(rows, len(rows))
    flags = dag.leaving + _HAS_ROW * (rows.max(axis=1, initial=0) > 0)
    return flat(_Reach(rows, waiting.astype(np.int64) << _FLAG_BITS | flags))


class _Numbering:
    """Kahn's algorithm on the boundary. Add every cluster in order, run it, and read the rounds.

    A node's state is as in `_Reach` while it waits. From then on it is -1 less its round.
    """

    def __init__(self, engine: Engine) -> None:
        grid, plan, scratch = engine.grid, engine.plan, engine.scratch
        self._grid, self._clusters, self._each = grid, _clusters(grid), grid.most_boundary_cells
        self._added = self._nodes = self._queued = 0
        self._files = ExitStack()
        self._states, self._queue = (
            self._files.enter_context(
                closing(Table(scratch, name, grid.count * self._each, np.int64, plan.holds_rim))
            )
            for name in ("in-degrees", "ready")
        )
        path = scratch.folder() / "reachability"
        self._files.callback(path.unlink)
        self._tables = self._files.enter_context(closing(DiskFile(path, traffic=scratch.traffic)))
        room = min(plan.spare + plan.working, _MOST_ROOM) // 2
        self._at_once = max(room // (_READING + 2 * _row_bytes(grid)), 1)
        self._found = np.empty((2, room // _FOUND + self._each + 8), np.int64)

    def add(self, reach: _Reach) -> None:
        """Take in the next cluster, and queue its nodes that wait for nothing."""
        first, states = self._added * self._each, np.full(self._each, _FIRST_ROUND)
        self._tables.write(first * _row_bytes(self._grid), [reach.table])
        ready = np.flatnonzero(reach.states < _ONE_MORE)
        self._enqueue((first + ready) << _FLAG_BITS | reach.states[ready])
        states[: len(reach.states)] = reach.states
        states[ready] = _FIRST_ROUND
        self._states.write(first, states)
        self._added, self._nodes = self._added + 1, self._nodes + len(reach.states)

    def run(self) -> None:
        """Give every node its round, or raise `CycleError`."""
        done, state = 0, _FIRST_ROUND
        while done < (end := self._queued):
            state -= 1
            for start in range(done, end, self._at_once):
                finished = self._queue.read(start, min(self._at_once, end - start))
                finished.sort()
                for successors, _ in self._successors(finished):
                    with self._states.holding(successors) as (states, places):
                        ready = _count_down(successors, places, states, state)
                    self._enqueue(ready)
            done = end
        if self._queued < self._nodes:
            raise CycleError(self._cell_on_cycle())

    def rounds(self, cluster: int) -> Array:
        """Return the round of each of a cluster's boundary cells, counted from 0."""
        return _FIRST_ROUND - self._states.read(cluster * self._each, self._each)

    def close(self) -> None:
        self._files.close()

    def _enqueue(self, flagged: Array) -> None:
        self._queue.write(self._queued, flagged)
        self._queued += len(flagged)

    def _successors(self, flagged: Array) -> Iterator[tuple[Array, Array]]:
        """Yield the nodes that wait for these, and for which each waits, in parts that fit."""
        size = _row_bytes(self._grid)
        spans = _spans(flagged).tolist()
        pieces = [self._tables.read(first * size, length * size) for first, length in spans]
        rows = np.concatenate(pieces) if pieces else np.empty(0, np.uint8)
        while len(flagged):
            taken, used, count = _list_successors(flagged, rows, self._clusters, self._found)
            yield self._found[0, :count], self._found[1, :count]
            flagged, rows = flagged[taken:], rows[used:]

    def _cell_on_cycle(self) -> tuple[int, int]:
        """Return a cell on a cycle, once the rounds have stopped short.

        Each node that still waits does so for another such, so a walk backward must come round.
        """
        before, node = self._queue, 0  # the queue has served its purpose
        for first in range(0, self._grid.count * self._each, self._each):
            states = self._states.read(first, self._each)
            waiting = np.flatnonzero(states >= 0)
            flagged = (first + waiting) << _FLAG_BITS | states[waiting] & _FLAGS
            for successors, predecessors in self._successors(flagged):
                with before.holding(successors) as (nodes, places):
                    nodes[places] = predecessors
            node = first + int(waiting[0]) if len(waiting) else node
        steps, seen = 0, -1
        while node != seen:  # Brent's method: it notes a node after 1, 2, 4, ... steps
            steps += 1
            seen = seen if steps & (steps - 1) else node
            node = int(before.read(node, 1)[0])
        cluster, number = divmod(node, self._each)
        box, (row, col) = (
            self._grid.box(cluster),
            cell_of(boundary_shape(self._grid, cluster), number),
        )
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
def _spans(flagged: Array) -> Array:
    """Return the first and the length of each run of consecutive nodes that have rows."""
    spans, count = np.empty((flagged.size, 2), np.int64), 0
    for entry in flagged:
        node = entry >> _FLAG_BITS
        if not entry & _HAS_ROW:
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
def _list_successors(
    flagged: Array, rows: Array, clusters: _Clusters, found: Array
) -> tuple[int, int, int]:
    """List nodes' successors in `found` while it has room, and in its second row whose they are.

    `rows` holds the table's rows, end to end, of those nodes that have one. Returns how many nodes
    were taken, how many bytes of rows, and how many successors they have.
    """
    each, taken, used, count = clusters.most_boundary_cells, 0, 0, 0
    while taken < flagged.size and count + each + 8 <= found.shape[1]:
        node, flags = flagged[taken] >> _FLAG_BITS, flagged[taken] & _FLAGS
        row = rows[used : used + (flags >= _HAS_ROW) * -(-each // 8)]
        for _ in range(_successors(node, row, flags, clusters, found[0, count:])):
            found[1, count] = node
            count += 1
        taken, used = taken + 1, used + row.size
    return taken, used, count


@kernel
def _count_down(nodes: Array, places: Array, states: Array, ready_state: int) -> Array:
    """Let each node wait for one fewer. Return those that are now ready, with their flags.

    `places` says where each node's state lies in `states`.
    """
    ready, count = np.empty(nodes.size, np.int64), 0
    for i in range(nodes.size):
        state = states[unsigned(places[i])] - _ONE_MORE
        if state < _ONE_MORE:
            ready[count], state = nodes[i] << _FLAG_BITS | state, ready_state
            count += 1
        states[unsigned(places[i])] = state
    return ready[:count]
