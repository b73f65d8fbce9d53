"""A file of chunks, written in any order and read back by key.

Only the chunks' addresses are sorted: in runs that fit in memory, merged as they are read.
"""

import heapq
from collections.abc import Iterator

import numpy as np

from hydrogrid.arrays import Array
from hydrogrid.engine.engine import Engine
from hydrogrid.store.disk import DiskFile

_BLOCK = 128  # addresses that the merge holds of each run
_SORTING = 256  # bytes for an address while its run is gathered and sorted


class ChunkFile:
    def __init__(self, engine: Engine, name: str, room: int) -> None:
        """`room` is the memory in which to sort."""
        scratch = engine.scratch
        self._file = DiskFile(scratch.folder() / name, traffic=scratch.traffic)
        self._blocks = scratch.shelf(f"{name} addresses")
        self._runs: list[range] = []
        self._unsorted: list[Array] = []
        self._count, self._limit = 0, max(room // _SORTING, _BLOCK)

    def add(self, data: Array, keys: Array, labels: Array, lengths: Array) -> None:
        """`data` is the bytes of several chunks, end to end. A label is any whole number."""
        if len(keys):
            offsets = self._file.append([data]) + np.cumsum(lengths) - lengths
            self._unsorted.append(np.column_stack([keys, offsets, lengths, labels]))
            self._count += len(keys)
        if self._count >= self._limit:
            self._end_run()

    def in_order(self) -> Iterator[tuple[int, int, Array]]:
        """Each chunk's key, label and bytes, lowest key first. The file is gone afterwards."""
        self._end_run()
        for key, offset, length, label in heapq.merge(*map(self._addresses, self._runs)):
            yield key, label, self._file.read(offset, length)
        self._file.close()
        self._file.path.unlink()

    def _end_run(self) -> None:
        if self._unsorted:
            addresses = np.concatenate(self._unsorted)
            addresses = addresses[np.lexsort((addresses[:, 1], addresses[:, 0]))]
            first = self._runs[-1].stop if self._runs else 0
            starts = range(0, len(addresses), _BLOCK)
            for number, start in enumerate(starts, first):
                self._blocks[number] = (addresses[start : start + _BLOCK],)
            self._runs.append(range(first, first + len(starts)))
            self._unsorted, self._count = [], 0

    def _addresses(self, run: range) -> Iterator[list[int]]:
        for number in run:
            yield from self._blocks[number][0].tolist()
