"""A file of chunks, written in any order and read back by key (the paper's files C and A).

A chunk is a run of bytes that describes some cells of one cluster, in their final order. So to put
all cells in order, only the chunks' addresses are sorted: in runs that fit in memory, which are
merged as they are read. Runs that are too many for that are first merged into longer ones.
A caller with memory to spare can have the chunks held there, for as long as they all fit.
"""

import heapq
from collections.abc import Iterable, Iterator
from itertools import islice, pairwise
from typing import NamedTuple

import numpy as np

from hydrogrid.arrays import Array
from hydrogrid.engine.engine import Engine
from hydrogrid.graph.skeleton.entries import only
from hydrogrid.store.disk import DiskFile, as_bytes

_OFFSET, _LENGTH = -3, -2  # places in an address
_BLOCK = 128  # addresses that the merge holds of each run
_SORTING = 256  # bytes for an address while its run is gathered and sorted
_MERGING = 384 * _BLOCK  # bytes for each run in a merge, whose addresses are Python lists
_FEWEST_RUNS = 16  # in one merge


class Cut(NamedTuple):
    """The chunks that one cluster is cut into: the arguments of `ChunkFile.add`."""

    data: Array
    """The bytes of all chunks, end to end."""
    keys: Array
    """What each chunk is sorted by: a whole number, or a row of them."""
    labels: Array
    """A whole number for each chunk, which its reader gets back with it."""
    lengths: Array
    """The bytes in each chunk."""


class Batch(NamedTuple):
    """Some chunks that were read together. All but `data` have a value for each, by rising key."""

    data: Array
    """The chunks' bytes, in the order of the file. If that is held in memory, all of it."""
    starts: Array
    """Where the chunk starts in `data`."""
    lengths: Array
    labels: Array
    limits: Array
    """Where in `data` the unbroken stretch of the file that holds the chunk ends."""
    shifts: Array
    """What to add to a place in that stretch to get its place in the file."""


class ChunkFile:
    """Add all chunks, and then read them once, by `in_order` or `in_batches`.

    An address is a row of whole numbers: the key, and then the offset, length and label.
    """

    def __init__(self, engine: Engine, name: str, room: int) -> None:
        """`room` is the bytes of memory in which to sort addresses."""
        scratch = self._scratch = engine.scratch
        self._name = name
        self._file: DiskFile | None = None
        self._held, self._size = np.empty(0, np.uint8), 0
        self._blocks = scratch.shelf(f"{name} addresses")
        self._runs: list[range] = []
        self._unsorted: list[Array] = []
        self._count, self._limit = 0, max(room // _SORTING, _BLOCK)
        self._most_runs, self._shelved = max(room // _MERGING, _FEWEST_RUNS), 0

    def hold(self, room: int) -> None:
        """Keep chunks in memory until they take over `room` bytes. Call it before adding any."""
        self._held = np.empty(room, np.uint8)

    def add(self, data: Array, keys: Array, labels: Array, lengths: Array) -> None:
        """Append chunks, as `Cut` describes them. Those with equal keys keep their order."""
        if len(keys):
            offsets = self._append(data.reshape(-1).view(np.uint8)) + np.cumsum(lengths) - lengths
            self._unsorted.append(np.column_stack([keys, offsets, lengths, labels]))
            self._count += len(keys)
        if self._count >= self._limit:
            self._end_run()

    def in_order(self) -> Iterator[tuple[int, int, Array]]:
        """Yield each chunk's key, label and bytes, lowest key first, and then delete the file."""
        for block in self._sorted():
            for key, *_, offset, length, label in block.tolist():
                yield key, label, self._bytes(offset, length)
        self._remove()

    def in_batches(self, room: int) -> Iterator[Batch]:
        """Yield the chunks by rising key, about `room` bytes at a time, and then delete the file.

        Chunks that adjoin in the file are one read.
        """
        blocks, size = [], 0
        for block in self._sorted():
            while len(block):
                sizes = size + np.cumsum(block[:, _LENGTH] + _SORTING)
                taken = min(int(sizes.searchsorted(room)) + 1, len(block))
                blocks.append(block[:taken])
                block, size = block[taken:], sizes[taken - 1]
                if size >= room:
                    yield self._read(np.concatenate(blocks))
                    blocks, size = [], 0
        if blocks:
            yield self._read(np.concatenate(blocks))
        self._remove()

    def overwrite(self, places: Array, values: Array) -> None:
        """Put values into chunks that are still to be read. Places count values, not bytes."""
        if self._file is None:
            self._held[: self._size].view(values.dtype)[places] = values
            return
        order = np.argsort(places, kind="stable")
        places, data, size = places[order], as_bytes(values[order]), values.itemsize
        firsts = np.flatnonzero(np.diff(places, prepend=-2) != 1)
        for first, stop in pairwise([*firsts.tolist(), len(places)]):
            self._file.write(places.item(first) * size, [data[first * size : stop * size]])

    def _append(self, data: Array) -> int:
        """Return the offset at which these bytes now lie."""
        offset, self._size = self._size, self._size + len(data)
        if self._size <= len(self._held):
            self._held[offset : self._size] = data
            return offset
        if self._file is None:
            (path := self._scratch.folder() / self._name).unlink(missing_ok=True)  # of a killed run
            self._file = DiskFile(path, traffic=self._scratch.traffic)
            self._file.append([self._held[:offset]])
            self._held = np.empty(0, np.uint8)
        return self._file.append([data])

    def _bytes(self, offset: int, length: int) -> Array:
        if self._file is None:
            return self._held[offset : offset + length]
        return self._file.read(offset, length)

    def _read(self, addresses: Array) -> Batch:
        offsets, lengths, labels = addresses[:, _OFFSET:].T.copy()
        if self._file is None:
            limits, shifts = np.full_like(offsets, self._size), np.zeros_like(offsets)
            return Batch(self._held[: self._size], offsets, lengths, labels, limits, shifts)
        order = np.argsort(offsets)
        starts, limits = np.empty_like(offsets), np.empty_like(offsets)
        starts[order] = np.cumsum(lengths[order]) - lengths[order]
        shifts = offsets - starts
        apart = np.diff(shifts[order], prepend=-1) != 0
        firsts, data = order[apart], np.empty(lengths.sum(), np.uint8)
        bounds = np.append(starts[firsts], len(data))
        limits[order] = bounds[np.cumsum(apart)]
        for offset, (start, stop) in zip(offsets[firsts], pairwise(bounds.tolist()), strict=True):
            data[start:stop] = self._file.read(int(offset), stop - start)
        return Batch(data, starts, lengths, labels, limits, shifts)

    def _sorted(self) -> Iterator[Array]:
        """Return all addresses in order, a block at a time."""
        self._end_run()
        runs, most = self._runs, self._most_runs
        while len(runs) > most:
            groups = (runs[start : start + most] for start in range(0, len(runs), most))
            runs = [self._shelve(self._merged(group)) for group in groups]
        return self._merged(runs)

    def _merged(self, runs: list[range]) -> Iterator[Array]:
        if len(runs) == 1:
            return (only(self._blocks[number]) for number in runs[0])
        return _in_blocks(heapq.merge(*map(self._addresses, runs)))

    def _remove(self) -> None:
        self._held = np.empty(0, np.uint8)
        if self._file is not None:
            self._file.close()
            self._file.path.unlink()

    def _end_run(self) -> None:
        """Sort the addresses that are held in memory, and shelve them as one more run."""
        if self._unsorted:
            addresses = np.concatenate(self._unsorted)
            addresses = addresses[np.lexsort(addresses[:, :_OFFSET].T[::-1])]
            starts = range(0, len(addresses), _BLOCK)
            self._runs.append(self._shelve(addresses[start : start + _BLOCK] for start in starts))
            self._unsorted, self._count = [], 0

    def _shelve(self, blocks: Iterable[Array]) -> range:
        """Store the blocks of a run, and return their numbers."""
        first = self._shelved
        for block in blocks:
            self._blocks[self._shelved] = (block,)
            self._shelved += 1
        return range(first, self._shelved)

    def _addresses(self, run: range) -> Iterator[list[int]]:
        for number in run:
            yield from only(self._blocks[number]).tolist()


def _in_blocks(addresses: Iterator[list[int]]) -> Iterator[Array]:
    while block := list(islice(addresses, _BLOCK)):
        yield np.array(block, np.int64)
