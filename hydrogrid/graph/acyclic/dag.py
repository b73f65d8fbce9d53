"""One cluster of an acyclic graph, in topological order, and its chunks (the paper's section 6).

An entry is a boundary cell with an edge from another cluster, and an exit one with an edge to
another. Cells that no entry reaches come first. Given keys that rise along every path from one
cluster into another, each of the rest joins the chunk of the lowest key among the exits that it
reaches. Every edge then stays in its chunk or leads to one with a higher key.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from hydrogrid.arrays import Array
from hydrogrid.compiled.branchless import select
from hydrogrid.compiled.fours import four_from
from hydrogrid.compiled.jit import inline, kernel, unsigned
from hydrogrid.errors import CycleError
from hydrogrid.graph.skeleton import ports
from hydrogrid.graph.skeleton.kahn import arrive, arrive_four, list_sources
from hydrogrid.graph.skeleton.ports import EAST, NORTH, SOUTH, WEST
from hydrogrid.store.boundary import BoundaryShape, boundary_shape, in_halo
from hydrogrid.store.grid import Box, Grid
from hydrogrid.store.neighbours import NE, NW, SE, SW, E, N, S, W, offsets

FIRST_BIT = np.array([8, *((bits & -bits).bit_length() - 1 for bits in range(1, 256))], np.uint8)
"""For each byte, the number of its lowest bit that is set, or 8 if none is."""
BIT_COUNT = np.array([bits.bit_count() for bits in range(256)], np.uint8)
UNREACHED = 0
"""The rank of a cell that no entry reaches, and the number of the chunk that stands for those."""
_NEVER = 128  # more in-neighbours than can ever finish
_BAND_ROWS = 4  # that Kahn's algorithm takes in at a time
_AT_ONCE = 256  # cells whose edges it lists before it counts them down


class Chunks(NamedTuple):
    """The cells of a cluster that entries reach, cut into chunks. Chunk 0 is empty."""

    keys: Array
    """A row for each chunk, ascending."""
    starts: Array
    """Where each chunk starts in `cells`, and last the number of cells."""
    cells: Array
    """Chunk by chunk, each in topological order."""
    ranks: Array
    """For each reached cell, its place in `cells`, counted from 1. The halo's mean nothing."""


class Dag(NamedTuple):
    """One cluster's directed acyclic graph. Cells are row-major in the cluster within its halo."""

    box: Box
    outbound: Array
    """Bit k is an edge to the neighbour in direction k."""
    inbound: Array
    """Bit k is an edge from that neighbour. 0 in the halo."""
    steps: Array
    """To the neighbour in each direction."""
    unreached: Array
    """The cells that no entry reaches, each after its in-neighbours."""
    reached: Array
    """The other cells, likewise."""
    boundary: Array
    """The boundary's cells, by boundary number."""
    entering: Array
    """By boundary number: the bits of the edges from other clusters."""
    leaving: Array
    """By boundary number: the bits of the edges to other clusters."""

    def chunks(self, keys: Array) -> Chunks:
        """Return a chunk for each distinct key among the reached exits, and a last one for the
        cells that reach no exit.

        `keys` has a row of whole numbers for each boundary cell, compared from the left.
        """
        last = len(self.boundary) + 1
        padded = np.zeros((self.box.height + 2, self.box.width + 2), np.int32)
        numbers = padded.ravel()
        padded[[0, -1]] = padded[:, [0, -1]] = numbers[self.reached] = last
        exits = np.flatnonzero((self.leaving > 0) & (numbers[self.boundary] != UNREACHED))
        exits = exits[np.lexsort(keys[exits].T[::-1])]
        extremes = np.full((2, keys.shape[1]), [[np.iinfo(np.int64).min], [np.iinfo(np.int64).max]])
        ranked = np.concatenate([extremes[:1], keys[exits], extremes[1:]])
        new = np.concatenate([[True], (ranked[1:] != ranked[:-1]).any(axis=1)])
        numbers[self.boundary[exits]] = np.cumsum(new[1:-1])
        onward = _onward_steps(self.box.width + 2)
        cells, starts = _gather(self.reached, self.outbound, onward, numbers, int(new.sum()))
        return Chunks(ranked[new], starts, cells, numbers)


def cluster_dag(grid: Grid, cluster: int, outbound: Array) -> Dag:
    """Return a cluster's graph, from edge bits within their halo. A cycle in it raises
    `CycleError`."""
    box, (boundary, outward) = grid.box(cluster), _boundary(boundary_shape(grid, cluster))
    inbound, waiting = np.zeros_like(outbound), np.full_like(outbound, _NEVER)
    _count_inbound(outbound, inbound, waiting)
    outbound, inbound, waiting = outbound.ravel(), inbound.ravel(), waiting.ravel()
    entering, leaving = inbound[boundary] & outward, outbound[boundary] & outward
    stride = box.width + 2
    steps, onward = offsets(stride), _onward_steps(stride)
    order = np.empty(outbound.size, np.int32)
    unreached = _topological(outbound, onward, stride, waiting, order)  # entries are still waiting
    waiting[boundary] -= BIT_COUNT[entering]
    reached = _topological(outbound, onward, stride, waiting, order[len(unreached) :])
    if len(unreached) + len(reached) < box.height * box.width:
        row, col = divmod(_on_cycle(inbound, steps, waiting), stride)
        raise CycleError((box.row + row - 1, box.col + col - 1))
    return Dag(box, outbound, inbound, steps, unreached, reached, boundary, entering, leaving)


@lru_cache(maxsize=4)
def _onward_steps(stride: int) -> Array:
    """Return for each byte of edge bits the steps along its edges, and then 0 up to eight."""
    present = np.unpackbits(np.arange(256, dtype=np.uint8)[:, None], axis=1, bitorder="little")
    edges_first = np.argsort(1 - present, axis=1, kind="stable")
    return np.take_along_axis(present * offsets(stride), edges_first, axis=1)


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


@inline
def _bit_count(bits: int) -> int:
    """Return how many bits of a byte are set, by arithmetic that can be vectorised."""
    twos = (bits & 0x55) + (bits >> 1 & 0x55)
    fours = (twos & 0x33) + (twos >> 2 & 0x33)
    return (fours & 15) + (fours >> 4)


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
            count[col + 1] = _bit_count(masks[col + 1])


@kernel
def _topological(
    outbound: Array, onward: Array, stride: int, waiting: Array, order: Array
) -> Array:
    """Return the start of `order`, filled with the cells that Kahn's algorithm can finish.

    The out-neighbours of many cells are listed before any is counted down, so that neither loop
    depends on how many edges a cell has.
    """
    takers, done, end = np.empty(8 * _AT_ONCE, np.int32), 0, 0
    for start in range(0, outbound.size, _BAND_ROWS * stride):
        stop = min(start + _BAND_ROWS * stride, outbound.size)
        end = list_sources(waiting, start, stop, order, end)
        while done < end:
            count, first, done = 0, done, min(end, done + _AT_ONCE)
            for place in range(first, done):
                cell = order[unsigned(place)]
                bits = outbound[unsigned(cell)]
                edges = BIT_COUNT[bits]
                for edge in range(2):
                    takers[unsigned(count + edge)] = cell + onward[bits, edge]
                if edges > 2:
                    for edge in range(2, 8):
                        takers[unsigned(count + edge)] = cell + onward[bits, edge]
                count += edges
            for edge in range(0, count - 3, 4):
                end = arrive_four(waiting, four_from(takers, edge), stop, order, end)
            for edge in range(count & ~3, count):
                end = arrive(waiting, takers[unsigned(edge)], stop, order, end)
    for cell in range(waiting.size):
        waiting[cell] = select(waiting[cell] == 0, _NEVER, waiting[cell])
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
    reached: Array, outbound: Array, onward: Array, numbers: Array, count: int
) -> tuple[Array, Array]:
    """Pass the lowest of `count` chunk numbers back along every edge. Return the cells sorted by
    it, stably, and where each chunk starts. `numbers` then holds the cells' ranks."""
    starts, found = np.zeros(count + 2, np.int64), np.empty_like(reached)
    for place in range(reached.size - 1, -1, -1):
        cell = reached[unsigned(place)]
        bits, number = outbound[unsigned(cell)], min(numbers[unsigned(cell)], count - 1)
        for edge in range(8):
            number = min(number, numbers[unsigned(cell + onward[bits, edge])])
        numbers[unsigned(cell)] = found[unsigned(place)] = number
        starts[unsigned(number + 2)] += 1
    cells, starts = np.empty_like(reached), np.cumsum(starts)
    for place in range(reached.size):
        cell, end = reached[place], unsigned(found[place] + 1)
        rank = starts[end] + 1
        cells[unsigned(rank - 1)], numbers[unsigned(cell)], starts[end] = cell, rank, rank
    return cells, starts[:-1]
