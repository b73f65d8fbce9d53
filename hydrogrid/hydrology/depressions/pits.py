"""The pits in a window that need a channel.

A pit is a cell that has no lower neighbour and is no outlet, so every cell of a flat is one. Most
of those reach lower ground over the flat, with nothing to cut. One breadth-first search shows
which.
"""

from typing import Any

import numpy as np

from hydrogrid.arrays import Array
from hydrogrid.compiled.jit import kernel, unsigned

RIM = 2
"""Among `outlets`, where the others have 1: an outlet only because the window ends there."""


@kernel
def find_pits(z: Array, void: Any, outlets: Array, pits: Array) -> None:
    """Mark the `pits`, and add the cells next to invalid ones to the `outlets`.

    A bridged void, which has the height `void`, takes water and is no pit.
    """
    for row in range(1, z.shape[0] - 1):
        north, here, south = z[row - 1], z[row], z[row + 1]
        outlet, pit = outlets[row, 1:], pits[row, 1:]
        for col in range(z.shape[1] - 2):
            own, inland, lowest = here[col + 1], True, True
            for other in (
                *(north[col], north[col + 1], north[col + 2], here[col]),
                *(south[col], south[col + 1], south[col + 2], here[col + 2]),
            ):
                inland &= other == other
                lowest &= other >= own
            pit[col] = lowest & (own != void) & (outlet[col] == 0)
            outlet[col] = max(outlet[col], np.uint8(not inland)) * (own == own)


@kernel
def drop_drained(z: Array, outlets: Array, pits: Array, around: Array, steps: int) -> None:
    """Unmark the pits that reach a lower cell or an outlet over level ground, within `steps`."""
    queue, end = np.empty(z.size, np.int32), 0
    for cell in range(z.size):
        if pits[cell]:
            by_exit = False
            for offset in around:
                other = unsigned(cell + offset)
                by_exit |= (z[other] == z[cell]) & ~pits[other] & (outlets[other] != RIM)
            queue[end] = cell
            end += by_exit
    if steps < 2:  # an exit is one step short of the lower cell
        return
    for cell in queue[:end]:
        pits[unsigned(cell)] = False
    done = 0
    for _ in range(steps - 2):
        if done == end:
            break
        first, done = done, end
        for cell in queue[first:done]:
            for offset in around:
                queue[unsigned(end)] = cell + offset
                end += pits[unsigned(cell + offset)]
                pits[unsigned(cell + offset)] = False
