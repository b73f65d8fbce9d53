"""A long array of numbers that is looked up and changed in scattered places.

It is held in memory if the plan has room, and else lies in a scratch file. There, the places that
are wanted together are sorted, so that each block of the file is read once for all of them.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from itertools import pairwise

import numpy as np
from numpy.typing import DTypeLike

from hydrogrid.arrays import Array
from hydrogrid.store.disk import DiskFile
from hydrogrid.store.shelf import Scratch

HOLDING_BYTES = 128
"""The memory that `Table.holding` takes for each place in a file, while it sorts them."""
_BLOCK_BYTES = 4096


class Table:
    """`length` numbers, all 0 at first. It serves one step: a resumed run starts it afresh."""

    def __init__(
        self, scratch: Scratch, name: str, length: int, dtype: DTypeLike, in_memory: bool
    ) -> None:
        self.dtype = np.dtype(dtype)
        self.values = np.zeros(length if in_memory else 0, dtype)
        """All the numbers, if they are in memory."""
        self._file: DiskFile | None = None
        if not in_memory:
            (path := scratch.folder() / name).unlink(missing_ok=True)
            self._file = DiskFile(path, traffic=scratch.traffic)
            self.write(length, np.zeros(1, dtype))  # all before it then reads as 0

    @property
    def in_memory(self) -> bool:
        return self._file is None

    def read(self, start: int, count: int) -> Array:
        """Return consecutive numbers, as a new array."""
        if self._file is None:
            return self.values[start : start + count].copy()
        size = self.dtype.itemsize
        return self._file.read(start * size, count * size).view(self.dtype)

    def write(self, start: int, values: Array) -> None:
        """Set consecutive numbers."""
        if self._file is None:
            self.values[start : start + len(values)] = values
        elif len(values):
            self._file.write(start * self.dtype.itemsize, [values.astype(self.dtype, copy=False)])

    @contextmanager
    def holding(self, places: Array) -> Iterator[tuple[Array, Array]]:
        """Give an array with the numbers at these places, and where in it each place is.

        Changes to the array are kept. A place may be named more than once.
        """
        if self._file is None:
            yield self.values, places
            return
        distinct, where = np.unique(places, return_inverse=True)
        values = np.empty(len(distinct), self.dtype)
        for part, first, count in self._by_block(distinct):
            values[part] = self.read(first, count).take(distinct[part] - first)
        bits = values.view(f"u{self.dtype.itemsize}")  # as floats, NaN would always have changed
        before = bits.copy()
        yield values, where
        changed = bits != before
        self._put(distinct[changed], values[changed])

    def close(self) -> None:
        """Give up the memory, or delete the file."""
        self.values = np.zeros(0, self.dtype)
        if self._file is not None:
            self._file.close()
            self._file.path.unlink()

    def _put(self, places: Array, values: Array) -> None:
        """Set the numbers at distinct, ascending places."""
        for part, first, count in self._by_block(places):
            stretch = values[part]
            if len(stretch) < count:
                stretch = self.read(first, count)
                stretch[places[part] - first] = values[part]
            self.write(first, stretch)

    def _by_block(self, places: Array) -> Iterator[tuple[slice, int, int]]:
        """Yield the ascending places in each block, and the start and length of what they span."""
        blocks = places // (_BLOCK_BYTES // self.dtype.itemsize)
        changes = np.flatnonzero(blocks[1:] != blocks[:-1]) + 1
        for start, stop in pairwise([0, *changes.tolist(), len(places)] if len(places) else []):
            first = places.item(start)
            yield slice(start, stop), first, places.item(stop - 1) - first + 1
