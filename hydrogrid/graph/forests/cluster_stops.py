"""For every cell of one cluster, the first of some stops on its way down, by pointer jumping.

Each cell points at a later one on its way, and a sweep lets it point at what that one points at.
One sweep forward and one back, without branches, leave little to walk. The stops have places of
their own before the cells, and point at themselves. So every way ends in that short stretch, which
stays in the processor's cache.
"""

import numpy as np

from hydrogrid.arrays import Array
from hydrogrid.compiled.branchless import select
from hydrogrid.compiled.jit import kernel, unsigned
from hydrogrid.graph.forests.forest import NONE
from hydrogrid.store.neighbours import LEAVES, NE, NW, SE, SW


def spread_upstream(codes: Array, stops: Array, values: Array) -> tuple[Array, int | None]:
    """Return the value of the first stop below each cell, and a cell on a loop if there is one.

    No code may point off the cluster. `values` has one for each of the `stops`, which are cells,
    and last one for the cells that reach none.
    """
    found = np.empty(codes.shape, values.dtype)
    stuck = _walk_the_rest(_jump(codes, stops), values, found.reshape(-1))
    return found, None if stuck == NONE else stuck


@kernel
def _jump(codes: Array, stops: Array) -> Array:
    """Return what each place points at after both sweeps: first the stops, none, and the cells."""
    flat, width, none = codes.reshape(-1), np.int32(codes.shape[1]), np.int32(stops.size)
    first = stops.size + 1
    below = np.empty(first + flat.size, np.int32)
    for cell in range(flat.size):
        k = flat[cell]  # comparisons are vectorised, and a table of steps would not be
        down = select((k >= SE) & (k <= SW), width, select(k >= NW, -width, np.int32(0)))
        across = np.int32((k <= SE) | (k == NE)) - np.int32((k >= SW) & (k <= NW))
        receiver = np.int32(first + cell + down + across)
        below[unsigned(first + cell)] = select(k < LEAVES, receiver, none)
    below[none] = none
    for number in range(stops.size):
        below[number] = below[first + stops[number]] = number
    for cell in range(flat.size):
        place = unsigned(first + cell)
        below[place] = below[unsigned(below[place])]
    for back in range(flat.size):
        place = unsigned(below.size - 1 - back)
        below[place] = below[unsigned(below[unsigned(below[place])])]
    return below


@kernel
def _walk_the_rest(below: Array, values: Array, found: Array) -> int:
    """Fill in `found`, and return a cell on a loop, or NONE. Walks halve their paths."""
    first = values.size
    for cell in range(found.size):
        end, walked = below[unsigned(below[unsigned(first + cell)])], 0
        while end >= first:
            if walked == found.size:
                return np.int64(end - first)  # type: ignore[return-value]
            further = below[unsigned(below[unsigned(end)])]
            below[unsigned(end)] = further
            end, walked = further, walked + 1
        below[unsigned(first + cell)] = end
        found[cell] = values[unsigned(end)]
    return NONE
