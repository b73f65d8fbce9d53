"""Counts of upstream cells that fit in a byte, found a whole row at a time.

Most cells of real terrain drain only a few others. A sweep sets each cell of a row to 1 plus
its donors' counts, in bytes that stop at 255, so the processor does up to 64 cells in one
instruction. All cells start at 255, which so means "open": too large, or not known yet. A few
sweeps down and up settle four cells in five on hills, and Kahn's algorithm is left with the rest.
"""

from typing import Any

import numpy as np

from hydrogrid.arrays import Array
from hydrogrid.compiled.branchless import select
from hydrogrid.compiled.jit import inline, kernel, unsigned
from hydrogrid.store.neighbours import COL_STEP, ROW_STEP

SETTLED = 255
"""In place of a count of open donors: the cell's count is complete, and has been passed on."""
_OPEN = 255
_SWEEPS = 4  # on hills, further ones save no more than they cost


@inline
def _from_donor(small: Array, bits: Any, cell: int, width: int, k: int) -> Any:
    """Return the byte of the neighbour that may point at a cell in direction k, if it does, or 0.

    `small` has width + 1 places before the first cell, and as many after the last.
    """
    theirs = small[unsigned(cell + (1 - ROW_STEP[k]) * width + 1 - COL_STEP[k])]
    return select(bits & (1 << k) != 0, theirs, np.uint8(0))


@kernel
def sweep(donors: Array, width: int, held: Array) -> Array:
    """Return each cell's count in a byte, or _OPEN, for `pass_on`. The `held` cells stay open.

    `donors` is flat, with one place to spare. Its bit k says that a neighbour points at the cell in
    direction k.
    """
    own = np.ones(donors.size, np.uint8)
    for cell in held:
        own[cell] = _OPEN
    height, margin = (donors.size - 1) // width, width + 1
    small, line = np.full(own.size + 2 * margin, _OPEN, np.uint8), np.empty(width, np.uint8)
    for turn in range(_SWEEPS):
        for row in range(height):
            start = (height - 1 - row if turn & 1 else row) * width
            for col in range(width):
                total, bits = own[unsigned(start + col)], donors[unsigned(start + col)]
                for k in range(8):
                    more = np.uint8(total + _from_donor(small, bits, start + col, width, k))
                    total = select(more < total, np.uint8(_OPEN), more)
                line[col] = total
            for col in range(width):
                small[unsigned(margin + start + col)] = line[col]
    return small


@inline
def pass_on(
    donors: Array, width: int, small: Array, rows: tuple[int, int], waiting: Array, counts: Array
) -> int:
    """Set each cell's count to 1 plus those of its settled donors, from one row up to another.

    `waiting` gets each cell's number of open donors, or SETTLED. Returns how many cells are open.
    """
    received, opened = np.empty(width, np.uint16), 0
    for start in range(rows[0] * width, rows[1] * width, width):
        for col in range(width):
            cell, total, unknown = start + col, np.uint16(0), np.uint8(0)
            for k in range(8):
                theirs = _from_donor(small, donors[unsigned(cell)], cell, width, k)
                total = np.uint16(total + np.uint8(theirs + 1))  # an open donor wraps to 0
                unknown = np.uint8(unknown + (theirs == _OPEN))
            received[col] = total + unknown - 7  # 1, less the 1 added for each other neighbour
            is_open = small[unsigned(cell + width + 1)] == _OPEN
            waiting[unsigned(cell)] = select(is_open, unknown, np.uint8(SETTLED))
        in_row = np.int32(0)
        for col in range(width):
            counts[unsigned(start + col)] = received[col]
            in_row = np.int32(in_row + (waiting[unsigned(start + col)] != SETTLED))
        opened += int(in_row)
    return opened
