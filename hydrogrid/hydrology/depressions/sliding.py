"""Following every cell of a cluster downhill at once, where no way can go round in a loop."""

import numpy as np

from hydrogrid.arrays import Array
from hydrogrid.compiled.branchless import select
from hydrogrid.compiled.jit import kernel, unsigned


@kernel
def slide_to_pits(lower: Array, steps: Array, pits: int) -> Array:
    """Return the number of the pit that each cell slides to, given a step down for each mask.

    So many `pits` have the mask 0, and they are numbered from 0 in row-major order.

    Two sweeps without branches do nearly all of it. The numbers have places of their own before the
    cells, and point at themselves. So every way ends in that short stretch, which stays in the
    processor's cache.
    """
    first, number = pits, 0
    below = np.empty(first + lower.size, np.int32)
    for pit in range(first):
        below[pit] = pit
    for at in range(lower.size):
        cell, mask = first + at, lower[at]
        below[unsigned(cell)] = target = select(mask == 0, number, cell + steps[mask])
        below[unsigned(cell)] = below[unsigned(min(target, cell))]
        number += mask == 0
    for back in range(lower.size):
        cell = unsigned(below.size - 1 - back)
        below[cell] = below[unsigned(below[unsigned(below[cell])])]
    for at in range(lower.size):
        cell = unsigned(first + at)
        end = below[unsigned(below[cell])]
        while end >= first:
            further = below[unsigned(below[unsigned(end)])]
            below[unsigned(end)] = further
            end = further
        below[cell] = end
    return below[first:]
