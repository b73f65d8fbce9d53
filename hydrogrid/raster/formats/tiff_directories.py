"""The directories of a little-endian TIFF, taken apart and put together again.

A directory describes one image: the raster, its mask, or an overview of either. It maps the number
of each tag to its entry.
"""

import struct
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from hydrogrid.arrays import Array

TILE_OFFSETS, TILE_BYTE_COUNTS = 324, 325
_ASCII, _LONG, _LONG8 = 2, 4, 16
_SIZES = {1: 1, 2: 1, 3: 2, 4: 4, 5: 8, 6: 1, 7: 1, 8: 2, 9: 4, 10: 8, 11: 4, 12: 8, 16: 8, 17: 8}
"""The bytes in one value of each type."""


@dataclass(frozen=True)
class Entry:
    """The values of one tag."""

    kind: int
    """TIFF's number for their type."""
    data: bytes

    @classmethod
    def of_numbers(cls, numbers: Sequence[int] | Array, wide: bool = False) -> "Entry":
        """Return an entry of 32-bit whole numbers, or of 64-bit ones if `wide`."""
        return cls(_LONG8 if wide else _LONG, np.asarray(numbers, f"<u{4 << wide}").tobytes())

    @classmethod
    def of_text(cls, text: bytes) -> "Entry":
        return cls(_ASCII, text + b"\0")


Directory = dict[int, Entry]


def read_directories(tiff: bytes) -> list[Directory]:
    """Return the directory of each image in a file."""
    word, counter = _formats(big=tiff[2] == 43)
    room, directories = struct.calcsize(word), []
    (start,) = struct.unpack_from(f"<{word}", tiff, room)
    while start:
        (count,) = struct.unpack_from(f"<{counter}", tiff, start)
        at, directory = start + struct.calcsize(counter), {}
        for _ in range(count):
            tag, kind, values, place = struct.unpack_from(f"<HH2{word}", tiff, at)
            size, at = values * _SIZES[kind], at + 4 + 2 * room
            place = place if size > room else at - room  # a short value stands in the entry
            directory[tag] = Entry(kind, tiff[place : place + size])
        directories.append(directory)
        (start,) = struct.unpack_from(f"<{word}", tiff, at)
    return directories


def file_header(directories: Sequence[Directory], big: bool, preamble: bytes = b"") -> bytearray:
    """Return the start of a file, or of a BigTIFF, that has these directories.

    The `preamble` comes before the first. The tables of tiles come after the last, so that a
    reader over HTTP learns all else from its first request.
    """
    word, counter = _formats(big)
    room = struct.calcsize(word)
    header = bytearray((b"II+\0\x08\0\0\0" if big else b"II*\0") + bytes(room) + preamble)

    def point(pointer: int, data: bytes) -> None:
        header.extend(bytes(len(header) % 2))
        struct.pack_into(f"<{word}", header, pointer, len(header))
        header.extend(data)

    link = room
    tables: list[tuple[int, bytes]] = []
    for directory in directories:
        point(link, struct.pack(f"<{counter}", len(directory)))
        values: list[tuple[int, bytes]] = []
        for tag, entry in sorted(directory.items()):
            header += struct.pack(
                f"<HH{word}", tag, entry.kind, len(entry.data) // _SIZES[entry.kind]
            )
            if len(entry.data) > room:
                later = tables if tag in (TILE_OFFSETS, TILE_BYTE_COUNTS) else values
                later.append((len(header), entry.data))
            header += entry.data[:room].ljust(room, b"\0")
        link = len(header)
        header += bytes(room)
        for pointer, data in values:
            point(pointer, data)
    for pointer, data in tables:
        point(pointer, data)
    return header


def _formats(big: bool) -> tuple[str, str]:
    """Return struct's letters for an offset, and for the number of entries in a directory."""
    return ("Q", "Q") if big else ("I", "H")
