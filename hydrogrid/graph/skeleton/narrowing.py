"""Whole numbers in the fewest bytes that hold them, for summaries that may go to disk.

With small clusters and one byte a cell, summaries are most of the I/O.
"""

from collections.abc import Iterable

import numpy as np

from hydrogrid.arrays import Array, Arrays


def narrow(entry: Iterable[Array]) -> Arrays:
    """Return an entry with each signed array in the smallest dtype that holds its values."""
    return tuple(_narrow(array) if array.dtype.kind == "i" else array for array in entry)


def widen(entry: Iterable[Array]) -> Arrays:
    """Return an entry with each signed array as a new int64 one, which is safe to compute with."""
    return tuple(array.astype(np.int64) if array.dtype.kind == "i" else array for array in entry)


def _narrow(array: Array) -> Array:
    extreme = min(int(array.min(initial=0)), ~int(array.max(initial=0)))
    return array.astype(np.min_scalar_type(extreme))
