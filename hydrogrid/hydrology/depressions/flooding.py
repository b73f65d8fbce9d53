"""Raising the lakes that cross a cluster's boundary to their levels.

A lake spreads a stretch at a time: up to 64 cells of one row, which are the bits of a word.
"""

from typing import Any

import numpy as np

from hydrogrid.arrays import Array
from hydrogrid.compiled.bits import WORD, bits_below
from hydrogrid.compiled.borrowing import borrowing
from hydrogrid.compiled.branchless import select
from hydrogrid.compiled.jit import inline, kernel, unsigned

_ONE, _LAST = np.uint64(1), np.uint64(WORD - 1)


@inline
def _whole_runs(seeds: Any, among: Any) -> Any:
    """Return the runs of set bits in `among` that hold one of its `seeds`."""
    upward = ((among + seeds) ^ among | seeds) & among  # a carry goes on to the end of its run
    for doubling in range(6):
        step = np.uint64(1 << doubling)
        upward, among = upward | upward >> step & among, among & among >> step
    return upward


@borrowing
def _raise_stretch(z: Array, start: int, stop: int, touched: Any, level: Any) -> Any:
    """Raise the runs below a level that hold a `touched` cell, and return their cells."""
    below = bits_below(z, start, stop, level)
    if not touched & below:
        return np.uint64(0)
    raised = _whole_runs(touched & below, below)
    for at in range(stop - start):
        cell = unsigned(start + at)
        z[cell] = select(raised >> np.uint64(at) & _ONE != 0, level, z[cell])
    return raised


@kernel
def flood(heights: Array, starts: Array, levels: Array) -> None:
    """From each start, raise the connected cells below its level."""
    (height, width), z = heights.shape, heights.reshape(-1)
    most = height * ((width + 1) // 2) + 1  # each stretch that waits has a run of its own
    places, waiting = np.empty((most, 2), np.int32), np.empty(most, np.uint64)
    for i in range(starts.size):
        level, (row, col) = levels[i], divmod(starts[i], width)
        places[0, 0], places[0, 1], waiting[0] = row, col & -WORD, _ONE << np.uint64(col % WORD)
        count = np.int64(z[starts[i]] < level)
        while count:
            count -= 1
            row, col, cells = places[count, 0], places[count, 1], waiting[count]
            for first, touched in (
                (col - WORD, cells << _LAST),
                (col + WORD, cells >> _LAST),
                (col + 0, cells | cells << _ONE | cells >> _ONE),
            ):
                if not touched or not 0 <= first < width:
                    continue
                for near in range(max(row - 1, 0), min(row + 2, height)):
                    start, stop = near * width + first, near * width + min(first + WORD, width)
                    raised = _raise_stretch(z, start, stop, touched, level)
                    if raised:
                        places[count, 0], places[count, 1], waiting[count] = near, first, raised
                        count += 1
