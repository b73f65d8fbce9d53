"""Tiled GeoTIFF out, with tiles compressed on every core.

GDAL writes the header of a file that has no tiles yet, so georeferencing and metadata are exactly
what it would give. The tiles are then appended here and the header pointed at them. That takes
GDAL's lock and block cache out of the way, and makes a full disk an ordinary `OSError`.
"""

import struct
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
from isal import isal_zlib
from rasterio.io import MemoryFile
from rasterio.windows import Window

from hydrogrid.arrays import Array
from hydrogrid.raster.gdal.datasets import open_dataset
from hydrogrid.raster.gdal.settings import default_settings
from hydrogrid.raster.georeference import Georeference
from hydrogrid.raster.source import Band, Cells
from hydrogrid.store.disk import DiskFile, as_bytes
from hydrogrid.store.grid import Box

TILE_SIDE = 512
_TILE_OFFSETS, _TILE_BYTE_COUNTS = 324, 325
_LONG, _LONG8 = 4, 16
_KEYWORDS = ("bidx", "ns")  # of `update_tags`, which so cannot write tags of these names

Tile = tuple[int, memoryview, bytes]
"""A tile's number in row-major order, its bytes, and those of its mask."""


class TiffLayout:
    """How a raster is cut into tiles and encoded. Its methods may run on any thread."""

    def __init__(self, georeference: Georeference, band: Band, compress: str) -> None:
        self.georeference, self.band, self.compress = georeference, band, compress
        rows, cols = georeference.shape
        self.height, self.width = (min(TILE_SIDE, -(-size // 16) * 16) for size in (rows, cols))
        self.across = -(-cols // self.width)
        self.count = -(-rows // self.height) * self.across
        # LZW can make noise half as large again.
        largest = self.count * (self.height * self.width * band.dtype.itemsize + 1024)
        self.big = largest * (1.55 if compress == "lzw" else 1.15) > 2**32 - 2**24

    def encode(self, box: Box, cells: Cells) -> list[Tile]:
        """Return the tiles of a box whose sides lie between tiles, or on the raster's edge."""
        tiles = []
        for row in range(0, box.height, self.height):
            for col in range(0, box.width, self.width):
                part = Box(row, col, self.height, self.width).slices
                number = (box.row + row) // self.height * self.across + (
                    box.col + col
                ) // self.width
                mask = b""
                if self.band.masked:
                    values, masked = cells.values[part], cells.masked
                    valid = np.ones(values.shape, bool) if masked is None else ~masked[part]
                    mask = isal_zlib.compress(np.packbits(self._whole(valid), axis=1).tobytes(), 1)
                tiles.append((number, self._compressed(self._whole(cells.values[part])), mask))
        return tiles

    def header(self) -> tuple[bytes, bytes]:
        """Return the file without tiles, and the .aux.xml for a CRS beyond GeoTIFF's keys."""
        where, band = self.georeference, self.band
        profile = self._profile(*where.shape) | {"crs": where.crs, "nodata": band.nodata}
        profile |= {"transform": where.transform if where.placed else None, "sparse_ok": True}
        with default_settings({"GDAL_TIFF_INTERNAL_MASK": "YES"}), MemoryFile(ext=".tif") as memory:
            folder = memory.name.split("/")[2]
            with MemoryFile(dirname=folder, filename=Path(memory.name).name + ".aux.xml") as aux:
                with open_dataset(memory.name, "w", **profile, bigtiff=_yes(self.big)) as dataset:
                    dataset.update_tags(
                        **{k: v for k, v in band.tags.items() if k not in _KEYWORDS}
                    )
                    dataset.set_band_description(1, band.description)
                    dataset.set_band_unit(1, band.units)
                    if (band.scale, band.offset) != (1, 0):
                        dataset.scales, dataset.offsets = [band.scale], [band.offset]
                    if band.masked:
                        dataset.write_mask(np.zeros((1, 1), bool), window=Window(0, 0, 1, 1))
                return bytes(memory.getbuffer()), bytes(aux.getbuffer()) if len(aux) else b""

    def _profile(self, rows: int, cols: int) -> dict[str, Any]:
        profile = {"driver": "GTiff", "height": rows, "width": cols, "count": 1, "tiled": True}
        profile |= {"blockysize": self.height, "blockxsize": self.width, "endianness": "little"}
        profile |= {"dtype": self.band.dtype.name, "compress": self.compress}
        return profile | ({"zstd_level": 1} if self.compress == "zstd" else {})

    def _whole(self, cells: Array) -> Array:
        if cells.shape == (self.height, self.width):
            return cells
        tile = np.zeros((self.height, self.width), cells.dtype)
        tile[: cells.shape[0], : cells.shape[1]] = cells
        return tile

    def _compressed(self, tile: Array) -> memoryview:
        if self.compress in ("none", "deflate"):
            data = as_bytes(tile.astype(tile.dtype.newbyteorder("<"), copy=False))
            return data if self.compress == "none" else memoryview(isal_zlib.compress(data, 1))
        with MemoryFile(ext=".tif") as memory:  # borrow GDAL's codec: a file of this one tile
            with open_dataset(memory.name, "w", **self._profile(*tile.shape)) as dataset:
                dataset.write(tile[None])
            data = memoryview(bytes(memory.getbuffer()))
        entries = next(_directories(data))
        start, length = (_number(data, entries[tag]) for tag in (_TILE_OFFSETS, _TILE_BYTE_COUNTS))
        return data[start : start + length]


def write_geotiff(file: DiskFile, layout: TiffLayout, tiles: Iterable[Tile]) -> None:
    """Write the header, then the tiles as they come, and then point the header at them."""
    header, aux = layout.header()
    file.append([header])
    if aux:
        Path(f"{file.path}.aux.xml").write_bytes(aux)
    directories = list(_directories(memoryview(header)))  # the image's, then the mask's
    word, kind = ("Q", _LONG8) if layout.big else ("I", _LONG)
    places = np.zeros((len(directories), 2, layout.count), f"<{word}")
    for number, *parts in tiles:
        for place, data in zip(places, parts, strict=False):
            place[:, number] = file.append([data]), len(data)
    file.append([bytes(-file.size() % 8)])
    for entries, place in zip(directories, places, strict=True):
        for tag, values in zip((_TILE_OFFSETS, _TILE_BYTE_COUNTS), place, strict=True):
            value = int(values[0]) if layout.count == 1 else file.append([values])
            file.write(entries[tag], [struct.pack(f"<HH2{word}", tag, kind, layout.count, value)])


def _directories(tiff: memoryview) -> Iterator[dict[int, int]]:
    """Yield, for each image in a little-endian TIFF, where the entry of each tag lies."""
    big = tiff[2] == 43
    word, counter, entry_size = ("<Q", "<Q", 20) if big else ("<I", "<H", 12)
    (start,) = struct.unpack_from(word, tiff, 8 if big else 4)
    while start:
        (count,) = struct.unpack_from(counter, tiff, start)
        first = start + struct.calcsize(counter)
        entries = range(first, first + count * entry_size, entry_size)
        yield {struct.unpack_from("<H", tiff, entry)[0]: entry for entry in entries}
        (start,) = struct.unpack_from(word, tiff, entries.stop)


def _number(tiff: memoryview, entry: int) -> int:
    """Return the value of a classic TIFF entry that holds one SHORT or LONG."""
    (kind,) = struct.unpack_from("<H", tiff, entry + 2)
    return int(struct.unpack_from("<I" if kind == _LONG else "<H", tiff, entry + 8)[0])


def _yes(flag: bool) -> str:
    return "YES" if flag else "NO"
