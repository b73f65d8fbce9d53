"""The cells of one cluster, labelled in place: by an oracle, or as weighted sums."""

from collections.abc import Callable
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from hydrogrid.arrays import Array
from hydrogrid.compiled.borrowing import borrowing
from hydrogrid.compiled.branchless import select
from hydrogrid.compiled.jit import inline, kernel, unsigned
from hydrogrid.graph.acyclic.dag import BIT_COUNT
from hydrogrid.graph.skeleton.prefetching import prefetch
from hydrogrid.store.neighbours import E, N, S

Oracle = Callable[[int, int, Array, Any], float]
"""From a cell's row and column, its in-neighbours' labels and their bits, to its label."""
AHEAD = 64
"""How many cells before its turn a cell's values are prefetched."""
_STEP, _OFFSET, _KEEP = range(3)
"""For an edge into a cell: the step to its giver, the offset of its share, and a mask of ones."""


class Adjacency(NamedTuple):
    """What the kernels need of a `Dag`, whose fields these are."""

    inbound: Array
    steps: Array
    corner: tuple[int, int]
    """The row and column in the raster of the halo's first cell."""


class Labels(NamedTuple):
    """A cluster's labels within its halo, and for weighted sums the shares, as in `Terms`."""

    values: Array
    """A cell's label, or until that is known its own amount."""
    shares: Array
    offsets: Array


@inline
def prefetch_rows(values: Array, place: int, steps: Array) -> None:
    """Ask for the values of the three rows in which a cell's neighbours lie."""
    prefetch(values, place + steps[N])
    prefetch(values, place + steps[E])
    prefetch(values, place + steps[S])


@kernel
def _edges_by_bits(steps: Array, offsets: Array) -> Array:
    """Return for each byte of inbound bits its edges, lowest first, and then zeros up to eight."""
    edges = np.zeros((256, 8, 3), np.int32)
    for bits in range(256):
        for k in range(offsets.size):
            if bits >> k & 1:
                edge = edges[bits, BIT_COUNT[bits & ((1 << k) - 1)]]
                edge[_STEP], edge[_OFFSET], edge[_KEEP] = steps[k], offsets[k], -1
    return edges.reshape(-1)


@inline
def _carried(edges: Array, at: int, labels: Array, cell: int, shares: Array, first: int) -> float:
    """Return what the edge `at` carries into a cell whose shares start at `first`, or 0 if there
    is no such edge. Unlike a product with 0, a mask also clears NaN."""
    share = shares[unsigned(first + edges[unsigned(3 * at + _OFFSET)])]
    amount = share * labels[unsigned(cell + edges[unsigned(3 * at + _STEP)])]
    bits = np.float64(amount).view(np.int64) & edges[unsigned(3 * at + _KEEP)]
    return np.int64(bits).view(np.float64)


@borrowing
def _sum(edges: Array, bits: Any, labels: Array, cell: int, shares: Array, first: int) -> float:
    """Return a cell's own amount and what its edges carry.

    It takes three terms or five whether or not the cell has them, since the end of a loop over just
    its edges would be mispredicted for most cells.
    """
    label, count = labels[unsigned(cell)], BIT_COUNT[unsigned(bits)]
    for edge in range(3):
        label += _carried(edges, 8 * bits + edge, labels, cell, shares, first)
    if count > 3:
        for edge in range(3, 5):
            label += _carried(edges, 8 * bits + edge, labels, cell, shares, first)
        for edge in range(5, count):
            label += _carried(edges, 8 * bits + edge, labels, cell, shares, first)
    return label


@borrowing
def _fetch(labels: Array, cell: int, bits: Any, steps: Array, incoming: Array) -> None:
    """Set `incoming` to the labels of a cell's in-neighbours, and to 0 in other directions."""
    for k in range(8):
        incoming[k] = select(bits >> k & 1, labels[unsigned(cell + steps[k])], 0.0)


@kernel
def label_cells(
    cells: Array, graph: Adjacency, known: Labels, oracle: Oracle | None, floor: float | None
) -> None:
    """Label cells of one cluster in the order given, by the oracle or else by weighted sums.

    A label below `floor` is raised to it.
    """
    inbound, steps, corner = graph
    labels, shares, offsets = known
    incoming, each = np.zeros(8), shares.size // labels.size
    edges = _edges_by_bits(steps, offsets)
    for place in range(cells.size):
        cell, later = cells[place], cells[unsigned(min(place + AHEAD, cells.size - 1))]
        bits = np.int64(inbound[unsigned(cell)])
        prefetch_rows(labels, later, steps)
        if oracle is None:
            prefetch_rows(shares, each * later, offsets)
            label = _sum(edges, bits, labels, cell, shares, each * cell)
        else:
            _fetch(labels, cell, bits, steps, incoming)
            row, col = corner[0] + cell // steps[S], corner[1] + cell % steps[S]
            label = oracle(row, col, incoming, bits)
        if floor is not None:
            label = select(label < floor, floor, label)
        labels[unsigned(cell)] = label


@lru_cache(maxsize=16)
def for_oracle(labeller: Any, oracle: Oracle | None) -> Any:
    """Return a kernel that takes an oracle, to call with this one. Only the code that runs without
    an oracle is kept on disk."""
    if oracle is None:
        return labeller
    from hydrogrid.compiled.dispatchers import uncached

    return uncached(labeller.py_func)
