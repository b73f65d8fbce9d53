"""One cluster of an acyclic graph, in topological order, and its chunks (the paper's section 6).

An entry is a boundary cell with an edge from another cluster, and an exit one with an edge to
another. Given keys that rise along every path from entry to entry, each cell joins the chunk of the
highest key that reaches it. Every edge then stays in its chunk or leads to one with a higher key.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from hydrogrid.arrays import Array
from hydrogrid.compiled.jit import inline, kernel, unsigned
from hydrogrid.errors import CycleError
from hydrogrid.graph.skeleton import ports
from hydrogrid.graph.skeleton.kahn import arrive, list_sources
from hydrogrid.graph.skeleton.ports import EAST, NORTH, SOUTH, WEST
from hydrogrid.store.boundary import BoundaryShape, boundary_shape, in_halo
from hydrogrid.store.grid import Box, Grid
from hydrogrid.store.neighbours import NE, NW, SE, SW, E, N, S, W, offsets

FIRST_BIT = np.array([8, *((bits & -bits).bit_length() - 1 for bits in range(1, 256))], np.uint8)
"""For each byte, the number of its lowest bit that is set, or 8 if none is."""
BIT_COUNT = np.array([bits.bit_count() for bits in range(256)], np.uint8)
HALO, UNREACHED = -1, 0
"""The chunk numbers of the halo's cells, and of those that no entry reaches, which come first."""
_NEVER = 128  # more in-neighbours than can ever finish


class Chunks(NamedTuple):
    """A cluster's cells, cut into chunks."""

    keys: Array
    """A row for each chunk, ascending."""
    starts: Array
    """Where each chunk starts in `cells`, and last the number of cells."""
    cells: Array
    """Chunk by chunk, each in topological order."""
    numbers: Array
    """The chunk of each cell."""


class Dag(NamedTuple):
    """One cluster's directed acyclic graph. Cells are row-major in the cluster within its halo."""

    box: Box
    outbound: Array
    """Bit k is an edge to the neighbour in direction k."""
    inbound: Array
    """Bit k is an edge from that neighbour. 0 in the halo."""
    steps: Array
    """To the neighbour in each direction, and 0 for the direction of no bit."""
    order: Array
    """The cluster's cells, each after its in-neighbours."""
    boundary: Array
    """The boundary's cells, by boundary number."""
    entering: Array
    """By boundary number: the bits of the edges from other clusters."""
    leaving: Array
    """By boundary number: the bits of the edges to other clusters."""

    def chunks(self, keys: Array) -> Chunks:
        """Return the cells cut into chunks, one for each distinct key among the entries.

        `keys` has a row of whole numbers for each boundary cell, compared from the left.
        """
        entries = np.flatnonzero(self.entering)
        entries = entries[np.lexsort(keys[entries].T[::-1])]
        lowest = np.full((1, keys.shape[1]), np.iinfo(np.int64).min)
        ranked = np.concatenate([lowest, keys[entries]])
        new = np.concatenate([[True], (ranked[1:] != ranked[:-1]).any(axis=1)])
        numbers = np.zeros((self.box.height + 2, self.box.width + 2), np.int32)
        numbers.ravel()[self.boundary[entries]] = np.cumsum(new[1:])
        cells, starts = _gather(self.order, self.outbound, self.steps, numbers.ravel(), new.sum())
        numbers[[0, -1]] = numbers[:, [0, -1]] = HALO
        return Chunks(ranked[new], starts, cells, numbers.ravel())


def cluster_dag(grid: Grid, cluster: int, outbound: Array) -> Dag:
    """Return a cluster's graph, from edge bits within their halo. A cycle in it raises
    `CycleError`."""
    box, (boundary, outward) = grid.box(cluster), _boundary(boundary_shape(grid, cluster))
    inbound, waiting = np.zeros_like(outbound), np.full_like(outbound, _NEVER)
    _count_inbound(outbound, inbound, waiting)
    outbound, inbound, waiting = outbound.ravel(), inbound.ravel(), waiting.ravel()
    entering, leaving = inbound[boundary] & outward, outbound[boundary] & outward
    waiting[boundary] -= BIT_COUNT[entering]
    steps = np.append(offsets(box.width + 2), np.int32(0))
    order = _topological(outbound, steps, box.width + 2, waiting)
    if len(order) < box.height * box.width:
        row, col = divmod(_on_cycle(inbound, steps, waiting), box.width + 2)
        raise CycleError((box.row + row - 1, box.col + col - 1))
    return Dag(box, outbound, inbound, steps, order, boundary, entering, leaving)


@lru_cache(maxsize=32)
def _boundary(shape: BoundaryShape) -> tuple[Array, Array]:
    """Return the boundary's cells, and for each the bits of its neighbours in other clusters."""
    rows, cols = np.divmod(shape.cells, shape.width)
    closed = NORTH * (rows == 0) * (not shape.north) | WEST * (cols == 0) * (not shape.west)
    closed |= SOUTH * (rows == shape.height - 1) * (not shape.south)
    closed |= EAST * (cols == shape.width - 1) * (not shape.east)
    outward = ports.leaving(rows, cols, (shape.height, shape.width)) & ~closed
    return in_halo(shape.cells, shape.width), outward


@inline
def _from(neighbour: int, k: int) -> int:
    """Return bit k if the neighbour in direction k, which has these bits, has an edge back here."""
    return (neighbour >> (k ^ 4) & 1) << k


@kernel
def _count_inbound(outbound: Array, inbound: Array, counts: Array) -> None:
    """Fill in the bits of each cell's in-neighbours, and how many they are."""
    height, width = outbound.shape
    for row in range(1, height - 1):
        north, here, south = outbound[row - 1], outbound[row], outbound[row + 1]
        masks, count = inbound[row], counts[row]
        for col in range(width - 2):
            mask = _from(north[col], NW) | _from(north[col + 1], N) | _from(north[col + 2], NE)
            mask |= _from(south[col], SW) | _from(south[col + 1], S) | _from(south[col + 2], SE)
            masks[col + 1] = mask | _from(here[col], W) | _from(here[col + 2], E)
        for col in range(width - 2):
            count[col + 1] = BIT_COUNT[masks[col + 1]]


@kernel
def _topological(outbound: Array, steps: Array, stride: int, waiting: Array) -> Array:
    """Return the cells that no cycle reaches, by Kahn's algorithm with a row for a band."""
    order, done, end = np.empty(outbound.size, np.int32), 0, 0
    for stop in range(2 * stride, outbound.size, stride):
        end = list_sources(waiting, stop - stride, stop, order, end)
        while done < end:
            cell = order[unsigned(done)]
            bits, done = np.int64(outbound[unsigned(cell)]), done + 1
            waiting[unsigned(cell)] = _NEVER
            while True:
                for _ in range(2):  # most cells have no more edges, and then need no branch
                    onward = cell + steps[FIRST_BIT[unsigned(bits)]]
                    end = arrive(waiting, onward, stop, order, end)
                    bits &= bits - 1
                if not bits:
                    break
    return order[:end]


def _on_cycle(inbound: Array, steps: Array, waiting: Array) -> int:
    """Return a cell on a cycle, once Kahn's algorithm has stopped short.

    Each unfinished cell has an unfinished in-neighbour, so a walk backward must come round.
    """
    unfinished = waiting <= 8
    cells = np.flatnonzero(unfinished)
    before = np.zeros(len(inbound), np.int64)
    for k in range(8):
        found = cells[(inbound[cells] >> k & 1 > 0) & unfinished[cells + steps[k]]]
        before[found] = found + steps[k]
    return come_round(before, cells[0])


@kernel
def come_round(before: Array, node: int) -> int:
    """Return a node on the cycle that a walk from `node` along `before` runs into."""
    ahead = before[node]
    while ahead != node:
        node, ahead = before[node], before[before[ahead]]
    return node


@kernel
def _gather(
    order: Array, outbound: Array, steps: Array, numbers: Array, count: int
) -> tuple[Array, Array]:
    """Pass the highest chunk number along every edge. Return the cells sorted by it, stably, and
    where each chunk starts."""
    cells, reached = np.empty(order.size, np.int32), np.empty(order.size, np.int32)
    starts, first, later = np.zeros(count + 2, np.int64), 0, 0
    for cell in order:
        number = numbers[unsigned(cell)]
        if number == UNREACHED:
            cells[unsigned(first)] = cell
            first += 1
            continue
        reached[unsigned(later)] = cell
        later += 1
        starts[number + 2] += 1
        bits = np.int64(outbound[unsigned(cell)])
        while bits:
            onward = unsigned(cell + steps[FIRST_BIT[unsigned(bits)]])
            numbers[onward] = max(numbers[onward], number)
            bits &= bits - 1
    starts[UNREACHED + 2] = first
    starts = np.cumsum(starts)
    starts[UNREACHED + 1] = first
    for cell in reached[:later]:
        cells[starts[numbers[cell] + 1]] = cell
        starts[numbers[cell] + 1] += 1
    return cells, starts[:-1]
