"""Explicit reads and writes at an offset, counted, and safe from several threads.

Files are never mapped: mapped pages would count as resident memory.
"""

import os
import sys
import threading
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any
from weakref import WeakSet

import numpy as np

from hydrogrid.arrays import Array
from hydrogrid.store import linux_files
from hydrogrid.store.blocks import blocks_touched

if sys.platform == "win32":
    from hydrogrid.store import windows_files

_LONGEST_CALL = 2**30  # macOS refuses to move 2 GiB at once
_LARGE_WRITE = 2**18  # below this, asking for the room first saves nothing

_open_files: "WeakSet[DiskFile]" = WeakSet()
_listing = threading.RLock()  # a scratch folder may be collected while the lock is held


@dataclass
class Traffic:
    """Bytes moved to and from files, and the blocks that those reads and writes touched."""

    read: int = 0
    written: int = 0
    blocks: int = 0
    _lock: threading.Lock = field(default_factory=threading.Lock, repr=False, compare=False)

    def add(self, read: int = 0, written: int = 0, blocks: int | None = None) -> None:
        """Count a transfer. Without `blocks`, it is one stretch from the start of a block."""
        with self._lock:
            self.blocks += blocks_touched(0, read + written) if blocks is None else blocks
            self.read += read
            self.written += written


class DiskFile:
    """An open file that is read and written at offsets, without a position of its own."""

    def __init__(self, path: Path, mode: str = "r+", traffic: Traffic | None = None) -> None:
        """Open a file. Mode "r" only reads; "r+" also writes, and creates the file if need be."""
        if sys.platform == "win32":
            descriptor = windows_files.open_movable(path, writable=mode != "r")
        else:
            flags = os.O_RDONLY if mode == "r" else os.O_RDWR | os.O_CREAT
            descriptor = os.open(path, flags, 0o666)
        self._file = os.fdopen(descriptor, mode + "b", 0)
        self.path, self.traffic = path, traffic or Traffic()
        self._lock = threading.Lock()
        self._end = self._seen = self.size()
        with _listing:
            _open_files.add(self)

    def allow_holes(self) -> None:
        """Let the stretches that are never written take no room, which Unix does unasked."""
        if sys.platform == "win32":
            windows_files.allow_holes(self._file.fileno())

    def size(self) -> int:
        return os.fstat(self._file.fileno()).st_size

    def reaches(self, end: int) -> bool:
        """Return whether it is that long.

        The system is asked only about more than was seen before.
        """
        if end > self._seen:
            self._seen = self.size()
        return end <= self._seen

    def read(self, offset: int, length: int) -> Array:
        """Return the bytes at an offset as uint8, or fewer where the file ends."""
        data = np.empty(length, np.uint8)
        view, done = data.data, 0
        while done < length and (count := self._read_into(view[done:], offset + done)):
            done += count
        self.traffic.add(read=done, blocks=blocks_touched(offset, done))
        return data if done == length else data[:done]

    def write(self, offset: int, pieces: Sequence[Any]) -> None:
        """Write contiguous buffers one after another."""
        start = offset
        for piece in pieces:
            view = as_bytes(piece)
            if len(view) >= _LARGE_WRITE and self._is_on_ext4:
                linux_files.make_room(self._file.fileno(), offset, len(view))
            while view:
                count = self._write_from(view, offset)
                view, offset = view[count:], offset + count
        self.traffic.add(written=offset - start, blocks=blocks_touched(start, offset - start))

    def reserve(self, length: int) -> int:
        """Return the offset of `length` bytes at the end of the file that nobody else will be
        given."""
        with self._lock:
            offset, self._end = self._end, self._end + length
        return offset

    def append(self, pieces: Sequence[Any]) -> int:
        offset = self.reserve(sum(len(as_bytes(piece)) for piece in pieces))
        self.write(offset, pieces)
        return offset

    def empty(self) -> None:
        with self._lock:  # on Windows it moves the position
            self._file.truncate(0)
        self._end = self._seen = 0

    def synchronise(self) -> None:
        """Exchange changes with other machines.

        A network file system sends our changes on a close, and fetches others' on an open.
        """
        os.close(os.dup(self._file.fileno()))
        with suppress(FileNotFoundError):
            os.close(os.open(self.path, os.O_RDONLY))

    def close(self) -> None:
        self._file.close()

    def __del__(self) -> None:
        if hasattr(self, "_file"):
            self.close()

    @cached_property
    def _is_on_ext4(self) -> bool:
        return linux_files.is_on_ext4(self._file.fileno())

    def _read_into(self, view: memoryview, offset: int) -> int:
        if hasattr(os, "preadv"):
            return os.preadv(self._file.fileno(), [view[:_LONGEST_CALL]], offset)
        with self._lock:
            self._file.seek(offset)
            return int(self._file.readinto(view))  # type: ignore[attr-defined]

    def _write_from(self, view: memoryview, offset: int) -> int:
        try:
            if hasattr(os, "pwrite"):
                return os.pwrite(self._file.fileno(), view[:_LONGEST_CALL], offset)
            with self._lock:
                self._file.seek(offset)
                return self._file.write(view)
        except OSError as error:
            error.filename = str(self.path)
            raise


def files_open_in(folder: Path) -> list[DiskFile]:
    """Return the files that this process has opened in a folder, and still refers to."""
    with _listing:
        return [file for file in _open_files if file.path.parent == folder]


def bytes_taken(path: Path) -> int:
    """Return a file's size without its holes."""
    stat = path.stat()
    if sys.platform == "win32":
        return min(stat.st_size, windows_files.size_on_disk(path))
    return min(stat.st_size, 512 * stat.st_blocks)


def as_bytes(piece: Any) -> memoryview:
    if isinstance(piece, np.ndarray):
        return np.ascontiguousarray(piece).reshape(-1).view(np.uint8).data
    return memoryview(piece)
