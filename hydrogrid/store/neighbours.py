"""A cell's eight neighbours. Direction k runs clockwise from east, so 1 << k is the esri code."""

from functools import lru_cache

import numpy as np

from hydrogrid.arrays import Array

E, SE, S, SW, W, NW, N, NE = range(8)
ROW_STEP = np.array([0, 1, 1, 1, 0, -1, -1, -1])
COL_STEP = np.array([1, 1, 0, -1, -1, -1, 0, 1])

TIE_ORDER = (E, N, W, S, NE, NW, SW, SE)
"""Of equally good neighbours, the first in this order wins."""

# A layer of directions is uint8: a direction k, or one of these.
LEAVES = 8
INVALID = 9


@lru_cache(maxsize=16)
def offsets(width: int) -> Array:
    """Return what to add to a cell's index in a row-major array of this width to reach each
    neighbour.

    The array is shared: never change it.
    """
    return (ROW_STEP * width + COL_STEP).astype(np.int32)
