"""A stack of entries in a scratch file, which is only ever read or written at its top."""

import struct
from typing import Self

from hydrogrid.arrays import Arrays
from hydrogrid.engine.engine import Engine
from hydrogrid.store.disk import DiskFile
from hydrogrid.store.shelf import decode, encode

_LENGTH = struct.Struct("<Q")


class StackFile:
    """A stack that is used as a context manager, after which its file is gone.

    An entry ends with the length of the one below it, so a pop is one read.
    """

    def __init__(self, engine: Engine, name: str) -> None:
        self._file = DiskFile(engine.scratch.folder() / name, traffic=engine.scratch.traffic)
        self._top = self._length = 0

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: object) -> None:
        self._file.close()
        self._file.path.unlink()

    def push(self, entry: Arrays) -> None:
        pieces = [*encode(entry), _LENGTH.pack(self._length)]
        self._file.write(self._top, pieces)
        self._length = sum(map(len, pieces))
        self._top += self._length

    def pop(self) -> Arrays:
        self._top -= self._length
        data = self._file.read(self._top, self._length)
        (self._length,) = _LENGTH.unpack(data[-_LENGTH.size :].data)
        return decode(data)
