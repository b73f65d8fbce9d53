"""Heights in two bytes a cell, where they are whole numbers, as those of most DEMs are.

That halves the fresh memory, or the scratch, that storing them takes.
"""

from typing import Any

import numpy as np

from hydrogrid.arrays import Array, Arrays
from hydrogrid.compiled.branchless import select
from hydrogrid.compiled.jit import kernel
from hydrogrid.store.disk import DiskFile
from hydrogrid.store.layer import InterimLayer

_GAP = np.int16(-(2**15))


class PackedLayer(InterimLayer):
    """An interim layer of floats, which keeps a cluster as int16 if that loses no bit of it."""

    _spared = 0

    def retire(self) -> DiskFile | None:
        return self._cells.abandon(self._spared)

    def _entry_of(self, cells: Array) -> Arrays:
        if not (np.floor(cells[0]) < cells[0]).any():  # one row mostly tells if there are fractions
            whole, is_exact = as_int16(cells, _GAP)
            if is_exact:
                self._spared += cells.nbytes - whole.nbytes
                return (whole,)
        return (cells,)

    def _cells_in(self, entry: Arrays, cluster: int) -> Array:
        kept = super()._cells_in(entry, cluster)
        if kept.dtype == self.dtype:
            return kept
        cells = np.empty(kept.shape, self.dtype)
        _unpack(kept.reshape(-1), cells.reshape(-1))
        return cells


def as_int16(floats: Array, gap: np.int16) -> tuple[Array, bool]:
    """Return floats as int16 with `gap` for NaN, and whether they could be had back from that."""
    given, whole = np.require(floats, None, ["C", "A", "W"]), np.empty(floats.shape, np.int16)
    return whole, _pack(given.reshape(-1), gap, whole.reshape(-1))


@kernel
def _pack(floats: Array, gap: Any, whole: Array) -> bool:
    lost = False
    for cell in range(floats.size):
        z = floats[cell]
        fits = (z >= np.float32(-(2**15))) & (z < np.float32(2**15))
        whole[cell] = number = select(fits, np.int16(select(fits, z, np.float32(0))), gap)
        differs = (np.float32(number) != z) | (number == gap) | (np.signbit(z) != (z < 0))
        lost |= differs & (z == z)
    return not lost


@kernel
def _unpack(whole: Array, floats: Array) -> None:
    for cell in range(whole.size):
        floats[cell] = select(whole[cell] == _GAP, np.float32(np.nan), np.float32(whole[cell]))
