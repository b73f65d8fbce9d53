"""Cutting the channels of the pits in one window.

A pit's channel is the path of at most N steps to a lower cell or an outlet that has the least
ground above the pit. Each is sought from its pit, until so many pits share a height that one search
back from the ends is less work. Both find the same channel.
"""

import numpy as np

from hydrogrid.arrays import Array
from hydrogrid.compiled.jit import kernel
from hydrogrid.hydrology.depressions.channel_paths import Window, bounds_of, widened
from hydrogrid.hydrology.depressions.pits import drop_drained, find_pits
from hydrogrid.hydrology.depressions.search_from_ends import search_back
from hydrogrid.hydrology.depressions.search_from_pit import search_forward
from hydrogrid.hydrology.depressions.voids import very_low
from hydrogrid.store.neighbours import TIE_ORDER, offsets

SEARCH_BYTES = 48
"""For each cell of a window, besides its heights."""
BACKWARD_WORK = 12
"""How many neighbours a search from the ends looks at, about, for each cell in reach."""


def cut_channels(z: Array, outlets: Array, wanted: Array, steps: int) -> tuple[Array, Array]:
    """Return `z` with the channels of the `wanted` pits cut, and the pits that remain.

    A pit remains, uncut, if its channel ends on the window's rim. The outermost cells of `z` are
    invalid. `outlets` is uint8, with 1 at sinks and RIM on the rim, and gets the other outlets
    added.
    """
    pits = np.zeros(z.shape, bool)
    find_pits(z, very_low(z.dtype), outlets, pits)
    around = offsets(z.shape[1])[list(TIE_ORDER)]
    drop_drained(z.ravel(), outlets.ravel(), pits.ravel(), around, steps)
    cells = np.flatnonzero(pits & wanted)
    if not len(cells):
        return z, cells
    cells = cells[np.argsort(z.ravel()[cells], kind="stable")]
    cut, costs, latest = z.copy(), np.full(z.size, np.inf), np.empty(z.size, np.int32)
    window = Window(z.ravel(), outlets.ravel(), costs, latest, cut.ravel(), around, z.shape[1])
    remaining = np.zeros(len(cells), bool)
    _cut_all(window, cells, steps, BACKWARD_WORK, remaining)
    return cut, cells[remaining]


@kernel
def _cut_all(window: Window, pits: Array, steps: int, backward_work: int, remaining: Array) -> None:
    """Cut the channels of pits that are sorted by height, and mark those that are `remaining`."""
    paths, so_far, first = np.empty((1024, 2), np.int32), np.empty(window.z.size), 0
    while first < pits.size:
        level, last = window.z[pits[first]], first + 1
        while last < pits.size and window.z[pits[last]] == level:
            last += 1
        box, work = bounds_of(pits[first:last], window.width), 0
        top, bottom, left, right = widened(window, box, steps)
        together = backward_work * (bottom - top) * (right - left)
        for at in range(first, last):
            if 8 * work > together and work / (at - first) * (last - at) > together:
                paths = search_back(window, pits[at:last], steps, paths, so_far, remaining[at:])
                break
            paths, spent, remaining[at] = search_forward(window, pits[at], steps, paths, so_far)
            work += spent
        first = last
