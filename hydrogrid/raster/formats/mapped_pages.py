"""Reading a `numpy.memmap` without keeping its pages, which would count as resident memory."""

import mmap
from contextlib import suppress

import numpy as np
from numpy.lib.array_utils import byte_bounds

from hydrogrid.arrays import Array

_SPAN = 2**22  # bytes of the file that are touched between two releases
_AROUND = 2**21  # the system maps the pages around one that is touched, up to a huge page


def unmapped(view: Array) -> Array:
    """Return a box of a two-dimensional array: itself, or a copy if it lies in a mapped file."""
    if (mapping := _shared_mapping(view)) is None or view.size == 0:
        return view
    origin = byte_bounds(np.frombuffer(mapping, np.uint8))[0]
    copy = np.empty(view.shape, view.dtype)
    source, target = (
        (view, copy) if abs(view.strides[0]) >= abs(view.strides[1]) else (view.T, copy.T)
    )
    lines = max(_SPAN // max(abs(source.strides[0]), 1), 1)
    for line in range(0, len(source), lines):
        target[line : line + lines] = part = source[line : line + lines]
        low, high = byte_bounds(part)
        start = max(low - _AROUND - origin, 0) // mmap.PAGESIZE * mmap.PAGESIZE
        with suppress(OSError):  # locked pages stay
            mapping.madvise(mmap.MADV_DONTNEED, start, high + _AROUND - origin - start)
    return copy


def _shared_mapping(array: Array) -> mmap.mmap | None:
    """Return the mapping of the file that an array lies in, or None.

    A copy-on-write mapping gives None too, since releasing its pages would undo the user's changes.
    """
    while isinstance(array.base, np.ndarray):
        array = array.base
    shared = isinstance(array, np.memmap) and array.mode in ("r", "r+", "w+")
    if shared and isinstance(array.base, mmap.mmap) and hasattr(mmap, "MADV_DONTNEED"):
        return array.base
    return None
