"""Whether a vector file that GDAL has just written is whole.

GDAL writes the last bytes as it closes a file, and does not always say so when that fails. Each
format tells its own length in some way, which is compared with what is there.
"""

import os
import struct
from pathlib import Path


def is_whole(path: Path, count: int) -> bool:
    """Return whether a GeoJSON, FlatGeobuf or shapefile of `count` features reaches its end."""
    try:
        if path.suffix == ".geojson":
            return _tail(path).rstrip().endswith((b"\n]\n}", b"\r\n]\r\n}"))
        return _flatgeobuf(path, count) if path.suffix == ".fgb" else _shapefile(path, count)
    except (struct.error, FileNotFoundError):
        return False


def _tail(path: Path) -> bytes:
    with path.open("rb") as file:
        file.seek(max(path.stat().st_size - 16, 0))
        return file.read()


def _flatgeobuf(path: Path, count: int) -> bool:
    """After eight bytes come the header and the features, each preceded by its length."""
    with path.open("rb") as file:
        file.seek(8)
        for _ in range(count + 1):
            file.seek(struct.unpack("<I", file.read(4))[0], os.SEEK_CUR)
        return file.tell() == path.stat().st_size


def _shapefile(path: Path, count: int) -> bool:
    index, table, crs = (path.with_suffix(suffix) for suffix in (".shx", ".dbf", ".prj"))
    with path.open("rb") as shapes, table.open("rb") as values:
        (words,) = struct.unpack(">24xI", shapes.read(28))
        rows, start, width = struct.unpack("<4xIHH", values.read(12))
    return (
        path.stat().st_size == 2 * words
        and index.stat().st_size == 100 + 8 * count
        and rows == count
        and table.stat().st_size > start + rows * width  # a byte marks the end
        and path.with_suffix(".cpg").read_bytes() == b"UTF-8"
        and (not crs.exists() or 0 < (text := crs.read_bytes()).count(b"[") == text.count(b"]"))
    )
