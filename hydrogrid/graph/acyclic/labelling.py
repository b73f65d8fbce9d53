"""The cells of one cluster, labelled in place: by an oracle, or as weighted sums."""

from collections.abc import Callable
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from hydrogrid.arrays import Array
from hydrogrid.compiled.branchless import select
from hydrogrid.compiled.jit import inline, kernel, unsigned
from hydrogrid.graph.acyclic.prefetching import AHEAD, prefetch
from hydrogrid.store.neighbours import E, N, S

Oracle = Callable[[int, int, Array, Any], float]
"""From a cell's row and column, its in-neighbours' labels and their bits, to its label."""
_KEEP = -(np.arange(256)[:, None] >> np.arange(8) & 1)
"""For each byte and each of its bits, 64 copies of that bit."""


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


@inline
def _only_if(keep: int, value: float) -> float:
    """Return the value, even NaN, or 0, by a mask from `_KEEP`. A branch would often be missed."""
    return np.int64(np.float64(value).view(np.int64) & keep).view(np.float64)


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
    for place in range(cells.size):
        cell, later = cells[place], cells[unsigned(min(place + AHEAD, cells.size - 1))]
        prefetch_rows(labels, later, steps)
        if oracle is None:
            prefetch_rows(shares, each * later, offsets)
        label, bits = labels[unsigned(cell)], inbound[unsigned(cell)]
        for k in range(8):
            given = labels[unsigned(cell + steps[k])]
            if oracle is None:
                share = shares[unsigned(each * cell + offsets[k])]
                label += _only_if(_KEEP[bits, k], share * given)
            else:
                incoming[k] = _only_if(_KEEP[bits, k], given)
        if oracle is not None:
            row, col = corner[0] + cell // steps[S], corner[1] + cell % steps[S]
            label = oracle(row, col, incoming, np.int64(bits))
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
