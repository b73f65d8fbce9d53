"""The file that says where each entry of a shelf lies."""

import struct

from hydrogrid.store.disk import DiskFile

Record = tuple[int, int, int, int]
"""Offset, length, checksum, and the log, or 0 for the shelf's own file. All 0 if absent."""

ABSENT = (0, 0, 0, 0)
LOGS = 2**24
_RECORD = struct.Struct("<QQI")  # offset, length * LOGS + log, checksum
_MIRRORED = 4096 * _RECORD.size


class RecordTable:
    """The records of one shelf, by entry number.

    The process that writes them keeps the first in memory too, since reading one costs half as much
    as reading a small entry does.
    """

    def __init__(self, file: DiskFile, writer: bool) -> None:
        self.file, self._mirrored = file, _MIRRORED * writer
        self._mirror = bytearray(file.read(0, min(file.size(), self._mirrored)).data)

    def __len__(self) -> int:
        return -(-self.file.size() // _RECORD.size)

    def __getitem__(self, number: int) -> Record:
        at, size = number * _RECORD.size, _RECORD.size
        data = (
            self._mirror[at : at + size] if at < self._mirrored else self.file.read(at, size).data
        )
        if len(data) < size:
            return ABSENT
        offset, both, checksum = _RECORD.unpack(data)
        return offset, both // LOGS, checksum, both % LOGS

    def __setitem__(self, number: int, record: Record) -> None:
        offset, length, checksum, log = record
        at, packed = number * _RECORD.size, _RECORD.pack(offset, length * LOGS + log, checksum)
        self.file.write(at, [packed])
        if at < self._mirrored:
            self._mirror.extend(bytes(max(at + len(packed) - len(self._mirror), 0)))
            self._mirror[at : at + len(packed)] = packed

    def clear(self) -> None:
        self.file.empty()
        self._mirror.clear()
