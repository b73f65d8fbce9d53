"""Numbered entries, each a tuple of arrays: in memory while there is room, else in a scratch file.

On disk an entry is written first and its index record, with a checksum, after it. So after a crash
every entry is either whole or recognisably absent. An entry that another process wrote lies in that
process's log, and counts from the moment that its record is adopted.
"""

import math
import struct
import threading
from collections import Counter
from collections.abc import Callable, Iterable
from pathlib import Path

import numpy as np

from hydrogrid.arrays import Array, Arrays
from hydrogrid.errors import DamagedError
from hydrogrid.store.deflate import crc32
from hydrogrid.store.disk import DiskFile, Traffic, as_bytes, bytes_taken
from hydrogrid.store.records import ABSENT, Record, RecordTable

_FREED = ".freed"
_ENTRY_OVERHEAD, _ARRAY_OVERHEAD = 160, 176  # what Python spends on keeping them in memory


class Scratch:
    """The room that a job's shelves share: `room` bytes of memory, and a folder made on demand."""

    def __init__(self, folder: Callable[[], Path], room: int, resuming: bool = False) -> None:
        self.folder, self.room, self.resuming = folder, room, resuming
        self.traffic = Traffic()
        self.prefix = ""
        """Starts the names of new shelves, which keeps those of different grids apart."""
        self._lock = threading.RLock()  # a shelf may be collected while the lock is held
        self._names: Counter[str] = Counter()
        self._logs: dict[int, DiskFile] = {}

    def shelf(self, name: str, slot: int | None = None) -> "Shelf":
        """Return a new shelf, or on resuming the one that the same call made before.

        With `slot`, an entry holds at most that many bytes, and entries lie in order of number.
        """
        name = self.prefix + name
        self._names[name] += 1
        shelf = Shelf(self, f"{name.replace(' ', '-')}-{self._names[name]}", slot)
        if self.resuming:
            shelf.recover()
        return shelf

    def take(self, size: int) -> bool:
        """Claim memory if there is that much left. A negative size gives it back."""
        with self._lock:
            if size > self.room:
                return False
            self.room -= size
            return True

    def log(self, number: int) -> DiskFile:
        """Return the file that one worker process appends its entries to, for reading."""
        if number not in self._logs:
            self._logs[number] = DiskFile(log_path(self.folder(), number), "r", self.traffic)
        return self._logs[number]


def log_path(folder: Path, number: int) -> Path:
    return folder / f"worker-{number:06x}.log"


def freed_bytes(files: Iterable[Path]) -> int:
    """Return what the abandoned shelves among a scratch folder's files once took."""
    return sum(int(path.stem.rpartition("-")[2]) for path in files if path.suffix == _FREED)


class Shelf:
    """Tuples of arrays by number. Those that go in or come out may be shared: never change them."""

    _MODE = "r+"

    def __init__(self, scratch: Scratch, name: str, slot: int | None) -> None:
        self.scratch, self.name = scratch, name
        self._slot = None if slot is None else _aligned(slot) + 64
        self._held: dict[int, Arrays] = {}
        self._held_bytes = 0
        self._files: tuple[DiskFile, RecordTable] | None = None
        self._lock = threading.Lock()

    def __contains__(self, number: int) -> bool:
        return number in self._held or self._record(number)[1] > 0

    def __getitem__(self, number: int) -> Arrays:
        entry = self.get(number)
        if entry is None:
            raise self._damaged(number)
        return entry

    def get(self, number: int) -> Arrays | None:
        """Return an entry, or None if it is absent. One that fails its checksum is an error."""
        if (entry := self._held.get(number)) is not None:
            return entry
        for _ in range(2):  # a network file system may show old bytes until it is asked again
            offset, length, checksum, log = self._record(number)
            if not length:
                return None
            try:
                file = self.scratch.log(log) if log else self._open()[0]
            except FileNotFoundError:
                continue
            if file.reaches(offset + length):
                data = file.read(offset, length)
                if len(data) == length and crc32(data.data, number & 0xFFFFFFFF) == checksum:
                    return decode(data)
            file.synchronise()
        raise self._damaged(number)

    def __setitem__(self, number: int, entry: Arrays) -> None:
        with self._lock:
            replaced = self._held.get(number)
            freed = 0 if replaced is None else footprint(replaced)
            if self.scratch.take(growth := footprint(entry) - freed):
                self._held[number] = tuple(map(_own_memory, entry))
                self._held_bytes += growth
                return
        self._write(number, entry)
        if replaced is not None:
            with self._lock:
                del self._held[number]
                self._held_bytes -= freed
                self.scratch.take(-freed)

    def holds(self, number: int) -> bool:
        """Return whether the entry is in memory. If not, every reader gets arrays of its own."""
        return number in self._held

    def take(self, number: int) -> Arrays | None:
        """Do as `get` does, but forget an entry that is in memory. So the arrays may be changed."""
        with self._lock:
            if (entry := self._held.pop(number, None)) is not None:
                self._held_bytes -= footprint(entry)
                self.scratch.take(-footprint(entry))
                return entry
        return self.get(number)

    def abandon(self, spared: int = 0) -> DiskFile | None:
        """Forget every entry, and store no more. Returns the file that is now of no use.

        `spared` is the disk that was planned for the entries and not taken. A resumed run asks for
        neither that nor what they took.
        """
        with self._lock:
            self.scratch.take(-self._held_bytes)
            self._held, self._held_bytes = {}, 0
        if self._files is None:
            return None
        data, index = self._files
        if size := bytes_taken(data.path):
            data.path.with_name(f"{self.name}-{size + spared}{_FREED}").touch()
        index.clear()
        return data

    def recover(self) -> None:
        """Take over the entries of an earlier attempt, and forget those that are not whole."""
        if not (self.scratch.folder() / f"{self.name}.index").exists():
            return
        for number in range(len(self._open()[1])):
            try:
                if self.get(number) is not None:
                    continue
            except DamagedError:
                pass
            self._note(number, ABSENT)

    def share(self) -> None:
        """Let other processes see what is on disk."""
        data, index = self._open()
        data.synchronise()
        index.file.synchronise()

    def adopt(self, number: int, record: Record) -> Record:
        """Take an entry that a worker wrote to its log. Returns the record that it replaces."""
        self.scratch.log(record[3])  # once open, it stays readable when the folder is gone
        replaced = self._record(number)
        self._note(number, record)
        return replaced

    def __del__(self) -> None:
        self.scratch.take(-self._held_bytes)

    def _write(self, number: int, entry: Arrays) -> None:
        pieces, checksum = encode(entry), number & 0xFFFFFFFF
        for piece in pieces:
            checksum = crc32(piece, checksum)
        length = sum(map(len, pieces))
        file, offset, log = self._place(number, length)
        file.write(offset, pieces)
        self._note(number, (offset, length, checksum, log))

    def _place(self, number: int, length: int) -> tuple[DiskFile, int, int]:
        """Return where to write an entry: the file, the offset, and the log that the file is."""
        data = self._open()[0]
        if self._slot is None:
            offset, old_length, _, log = self._record(number)
            return data, data.reserve(length) if log or length != old_length else offset, 0
        if length > self._slot:
            raise ValueError(f"{length} bytes do not fit a slot of {self.name}")
        return data, number * self._slot, 0

    def _note(self, number: int, record: Record) -> None:
        self._open()[1][number] = record

    def _record(self, number: int) -> Record:
        return ABSENT if self._files is None else self._files[1][number]

    def _open(self) -> tuple[DiskFile, RecordTable]:
        if self._files is None:
            with self._lock:
                if self._files is None:
                    stem, traffic = self.scratch.folder() / self.name, self.scratch.traffic
                    data, index = (
                        DiskFile(stem.with_suffix(suffix), self._MODE, traffic)
                        for suffix in (".clusters", ".index")
                    )
                    if self._slot is not None:
                        data.allow_holes()
                    self._files = data, RecordTable(index, writer=self._MODE != "r")
        return self._files

    def _damaged(self, number: int) -> DamagedError:
        return DamagedError(
            f"Scratch entry {number} of {self.name} in {self.scratch.folder()} is damaged. "
            "Check that disk, then run the command again."
        )


def footprint(entry: Arrays) -> int:
    """Return the bytes that an entry takes in memory."""
    size = _ENTRY_OVERHEAD
    for array in entry:
        size += array.nbytes + _ARRAY_OVERHEAD
    return size


def _own_memory(array: Array) -> Array:
    """Return the array, or a copy if it is a view that would keep something larger alive."""
    whole = array.base is None or getattr(array.base, "nbytes", None) == array.nbytes
    return array if whole and array.flags.c_contiguous else array.copy()


def _aligned(size: int) -> int:
    return -(-size // 8) * 8


def encode(entry: Arrays) -> list[memoryview]:
    """Return an entry as bytes.

    First come 64-bit words: how many, and then each array's dtype, rank and shape. The arrays
    follow, each padded to a whole word.
    """
    words, pieces = [], []
    for array in entry:
        words += [ord(array.dtype.char), array.ndim, *array.shape]
        pieces.append(as_bytes(array))
        if padding := -array.nbytes % 8:
            pieces.append(memoryview(bytes(padding)))
    pieces.insert(0, memoryview(struct.pack(f"<{len(words) + 1}q", len(words), *words)))
    return [memoryview(b"".join(pieces))] if sum(map(len, pieces)) < 2**16 else pieces


def decode(data: Array) -> Arrays:
    """Return the entry that `encode` made these bytes of. Its arrays are views of them."""
    (count,) = struct.unpack_from("<q", data.data)
    words = struct.unpack_from(f"<{count}q", data.data, 8)
    arrays, word, offset = [], 0, 8 + 8 * count
    while word < count:
        dtype, rank = np.dtype(chr(words[word])), words[word + 1]
        shape = words[word + 2 : word + 2 + rank]
        arrays.append(np.ndarray(shape, dtype, data, offset))
        word, offset = word + 2 + rank, offset + _aligned(math.prod(shape) * dtype.itemsize)
    return tuple(arrays)
