"""Tiled GeoTIFF out, with tiles compressed on every core.

GDAL describes a file that has no tiles yet, so georeferencing and metadata are exactly what it
would give. The tiles are appended here, and the header is then written with their places. That
takes GDAL's lock and block cache out of the way, and makes a full disk an ordinary `OSError`.
"""

import copy
import math
import struct
from collections.abc import Callable, Iterable, Sequence
from itertools import accumulate
from pathlib import Path
from typing import Any

import numpy as np
from rasterio.io import MemoryFile
from rasterio.windows import Window

from hydrogrid.arrays import Array
from hydrogrid.raster.formats.tiff_directories import (
    TILE_BYTE_COUNTS,
    TILE_OFFSETS,
    Directory,
    Entry,
    file_header,
    read_directories,
)
from hydrogrid.raster.gdal.datasets import open_dataset
from hydrogrid.raster.gdal.settings import default_settings
from hydrogrid.raster.georeference import Georeference
from hydrogrid.raster.source import Band, Cells, holds
from hydrogrid.store import deflate
from hydrogrid.store.disk import DiskFile, as_bytes
from hydrogrid.store.grid import Box

TILE_SIDE = 512
_ROLE, _WIDTH, _HEIGHT, _GDAL_METADATA = 254, 256, 257, 42112
_ENCODING_TAGS = (258, 259, 262, 277, 284, 317, 322, 323, 338, 339, 42113)
"""The tags that say how tiles hold cells, which an overview shares with its raster."""
_OVERVIEW, _MASK = 1, 4  # bits of an image's role
_KEYWORDS = ("bidx", "ns")  # of `update_tags`, which so cannot write tags of these names
_LONGEST_NUMBER = -2.2250738585072014e-308
_COG_PROMISES = (
    "LAYOUT=IFDS_BEFORE_DATA\nBLOCK_ORDER=ROW_MAJOR\nBLOCK_LEADER=SIZE_AS_UINT4\n"
    "BLOCK_TRAILER=LAST_4_BYTES_REPEATED\nKNOWN_INCOMPATIBLE_EDITION=NO\n "
)
"""By these words GDAL knows a cloud-optimised file. The last space is room for "YES"."""

Extremes = tuple[float, float]
"""The least and the greatest valid number."""
Tile = tuple[int, memoryview, bytes, Extremes | None]
"""A tile's number, its bytes, those of its mask, and its extremes if it has any that count."""


class TiffLayout:
    """How a raster is cut into tiles and encoded. Its methods may run on any thread.

    Tiles are numbered row by row, then band by band, and then level by level. Level 0 is the
    raster, and each overview of a cloud-optimised file halves the level before it.
    """

    def __init__(
        self,
        georeference: Georeference,
        band: Band | Sequence[Band],
        compress: str,
        cog: bool = False,
    ) -> None:
        """Several bands must agree in dtype and nodata, and have no mask."""
        self.georeference, self.compress, self.cog = georeference, compress, cog
        self.bands = [band] if isinstance(band, Band) else list(band)
        self.band, shape = self.bands[0], georeference.shape
        kinds = {(each.dtype, str(each.nodata), each.masked) for each in self.bands}
        if len(kinds) > 1 or (self.band.masked and len(self.bands) > 1):
            raise ValueError(f"One GeoTIFF cannot hold the bands {self.bands}.")
        self.height, self.width = (min(TILE_SIDE, -(-size // 16) * 16) for size in shape)
        self.shapes = level_shapes(shape) if cog else [shape]
        counts = [-(-rows // self.height) * -(-cols // self.width) for rows, cols in self.shapes]
        self.count = counts[0]
        """The tiles in one band of the raster."""
        self.starts = [0, *accumulate(count * len(self.bands) for count in counts)]
        """The number of each level's first tile, and last the number of all tiles."""
        self._level = self._first = 0
        # LZW can make noise half as large again.
        largest = self.starts[-1] * (self.height * self.width * self.band.dtype.itemsize + 1024)
        self.big = largest * (1.55 if compress == "lzw" else 1.15) > 2**32 - 2**24

    def image(self, band: int, level: int = 0) -> "TiffLayout":
        """Return the layout whose `encode` gives the tiles of this band, from 0, at this level."""
        image, (start, end) = copy.copy(self), self.starts[level : level + 2]
        image._level, image._first = level, start + band * (end - start) // len(self.bands)
        return image

    def encode(self, box: Box, cells: Cells) -> list[Tile]:
        """Return the tiles of a box whose sides lie between tiles, or on the raster's edge."""
        tiles, across = [], -(-self.shapes[self._level][1] // self.width)
        for row in range(0, box.height, self.height):
            for col in range(0, box.width, self.width):
                part = Box(row, col, self.height, self.width).slices
                number = (box.row + row) // self.height * across + (box.col + col) // self.width
                values, valid, mask = np.ascontiguousarray(cells.values[part]), None, b""
                if self.band.masked:
                    masked = cells.masked
                    valid = np.ones(values.shape, bool) if masked is None else ~masked[part]
                    mask = deflate.compress(np.packbits(self._whole(valid), axis=1).tobytes(), 1)
                found = None if self._level else _extremes(values, valid, self.band.nodata)
                data = self._compressed(self._whole(values))
                tiles.append((self._first + number, data, mask, found))
        return tiles

    def described(self) -> tuple[list[Directory], bytes]:
        """Return GDAL's directories for the raster and its mask, if it has one, and the .aux.xml
        for a CRS beyond GeoTIFF's keys."""
        where, band = self.georeference, self.band
        profile = self._profile(*where.shape) | {"crs": where.crs, "nodata": band.nodata}
        profile |= {"transform": where.transform if where.placed else None, "sparse_ok": True}
        if len(self.bands) > 1:
            profile |= {"count": len(self.bands), "interleave": "band", "photometric": "minisblack"}
        with default_settings({"GDAL_TIFF_INTERNAL_MASK": "YES"}), MemoryFile(ext=".tif") as memory:
            folder = memory.name.split("/")[2]
            with MemoryFile(dirname=folder, filename=Path(memory.name).name + ".aux.xml") as aux:
                with open_dataset(memory.name, "w", **profile, bigtiff=_yes(self.big)) as dataset:
                    self._describe_bands(dataset)
                sidecar = bytes(aux.getbuffer()) if len(aux) else b""
                return read_directories(bytes(memory.getbuffer())), sidecar

    def _describe_bands(self, dataset: Any) -> None:
        dataset.update_tags(**{k: v for k, v in self.band.tags.items() if k not in _KEYWORDS})
        for number, band in enumerate(self.bands, 1):
            dataset.set_band_description(number, band.description)
            dataset.set_band_unit(number, band.units)
        if any((band.scale, band.offset) != (1, 0) for band in self.bands):
            dataset.scales = [band.scale for band in self.bands]
            dataset.offsets = [band.offset for band in self.bands]
        if self.band.masked:
            dataset.write_mask(np.zeros((1, 1), bool), window=Window(0, 0, 1, 1))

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
            return data if self.compress == "none" else memoryview(deflate.compress(data, 1))
        with MemoryFile(ext=".tif") as memory:  # borrow GDAL's codec: a file of this one tile
            with open_dataset(memory.name, "w", **self._profile(*tile.shape)) as dataset:
                dataset.write(tile[None])
            tiff = bytes(memory.getbuffer())
        entries = read_directories(tiff)[0]
        start, length = (
            int.from_bytes(entries[tag].data, "little") for tag in (TILE_OFFSETS, TILE_BYTE_COUNTS)
        )
        return memoryview(tiff)[start : start + length]


def level_shapes(shape: tuple[int, int]) -> list[tuple[int, int]]:
    """Return the shape of a raster, and those of its overviews down to a single tile."""
    shapes = [shape]
    while max(shape) > TILE_SIDE:
        shapes.append(shape := (-(-shape[0] // 2), -(-shape[1] // 2)))
    return shapes


def _extremes(values: Array, valid: Array | None, nodata: float | None) -> Extremes | None:
    """Return the least and the greatest valid number, or None if there is none.

    Invalid cells are looked for only if one of them turns out to be an extreme.
    """
    if valid is not None:
        values = values[valid]
    marks = nodata is not None and holds(values.dtype, nodata)
    blank = values.dtype.type(nodata) if marks else math.nan
    while values.size:
        low, high = np.fmin.reduce(values, None), np.fmax.reduce(values, None)
        unwanted = [end for end in (low, high) if end == blank or not np.isfinite(end)]
        if not unwanted:
            return low.item(), high.item()
        if not low < high:
            break
        if values.dtype.kind != "f" and blank == low == np.iinfo(values.dtype).min:
            return (values - 1).min().item() + 1, high.item()  # nodata wraps round to the top
        values = values.copy()  # replacing by runs is several times as fast as picking cells out
        np.copyto(values, high if unwanted[0] == low else low, where=values == unwanted[0])
    return None


class TileTable:
    """Where each tile lies in a file, and the extremes of each band."""

    def __init__(self, layout: TiffLayout) -> None:
        self.layout = layout
        self.places = np.zeros((1 + layout.band.masked, 2, layout.starts[-1]), np.uint64)
        """The offsets and then the lengths of the tiles, and then the same of their masks."""
        self.extremes: dict[int, Extremes] = {}

    def append(self, file: DiskFile, tiles: Iterable[Tile]) -> None:
        """Add tiles to the end of a file as they come."""
        for number, cells, mask, found in tiles:
            for place, data in zip(self.places, (cells, mask), strict=False):
                place[:, number] = file.append([data]), len(data)
            if found:
                low, high = self.extremes.get(band := number // self.layout.count, found)
                self.extremes[band] = min(low, found[0]), max(high, found[1])


def write_geotiff(file: DiskFile, layout: TiffLayout, tiles: Iterable[Tile]) -> None:
    """Write the tiles as they come, and then the header in the room that was left for it."""
    table, described = TileTable(layout), _described(file, layout)
    longest = dict.fromkeys(range(len(layout.bands)), (_LONGEST_NUMBER, _LONGEST_NUMBER))
    file.reserve(len(_header(layout, described, table.places, longest)))
    table.append(file, tiles)
    file.write(0, [_header(layout, described, table.places, table.extremes)])


def write_cog(
    file: DiskFile, spool: DiskFile, table: TileTable, advance: Callable[[int], None]
) -> None:
    """Copy the tiles in `spool` to a cloud-optimised file, calling `advance` for each.

    The header comes first, then the smallest overview, and the raster last. Each tile stands
    between its length and a copy of its last bytes, by which GDAL spares itself a request.
    """
    layout, places = table.layout, table.places.copy()
    described = _described(file, layout)
    file.reserve(len(_header(layout, described, places, table.extremes)))
    for level in reversed(range(len(layout.shapes))):
        for number in range(*layout.starts[level : level + 2]):
            for place in places:
                data = spool.read(*place[:, number].tolist())
                place[0, number] = file.append([struct.pack("<I", len(data)), data, data[-4:]]) + 4
            advance(1)
    file.write(0, [_header(layout, described, places, table.extremes)])


def _described(file: DiskFile, layout: TiffLayout) -> list[Directory]:
    """Return GDAL's directories, and write beside the file what they cannot hold."""
    directories, sidecar = layout.described()
    if sidecar:
        Path(f"{file.path}.aux.xml").write_bytes(sidecar)
    return directories


def _header(
    layout: TiffLayout, described: list[Directory], places: Array, extremes: dict[int, Extremes]
) -> bytearray:
    """Return all that comes before the tiles. `places` and `extremes` are a `TileTable`'s."""
    images = {}
    for level, (rows, cols) in enumerate(layout.shapes):
        for is_mask, (whole, place) in enumerate(zip(described, places, strict=True)):
            image = {tag: whole[tag] for tag in whole if not level or tag in _ENCODING_TAGS}
            if level:
                numbers = {_ROLE: _OVERVIEW + _MASK * is_mask, _WIDTH: cols, _HEIGHT: rows}
                image |= {tag: Entry.of_numbers([number]) for tag, number in numbers.items()}
            tables = place[:, layout.starts[level] : layout.starts[level + 1]]
            for tag, table in zip((TILE_OFFSETS, TILE_BYTE_COUNTS), tables, strict=True):
                image[tag] = Entry.of_numbers(table, layout.big)
            images[level > 0, is_mask, level] = image  # sorted, these keys give GDAL's order
    directories = [images[key] for key in sorted(images)]
    directories[0][_GDAL_METADATA] = _with_statistics(described[0].get(_GDAL_METADATA), extremes)
    promises = _COG_PROMISES + "MASK_INTERLEAVED_WITH_IMAGERY=YES\n" * layout.band.masked
    preamble = f"GDAL_STRUCTURAL_METADATA_SIZE={len(promises):06} bytes\n{promises}"
    return file_header(directories, layout.big, preamble.encode() if layout.cog else b"")


def _with_statistics(metadata: Entry | None, extremes: dict[int, Extremes]) -> Entry:
    """Return GDAL's metadata, which is XML, with each band's minimum and maximum added."""
    end = b"</GDALMetadata>"
    opening = metadata.data.rpartition(end)[0] if metadata else b"<GDALMetadata>\n"
    items = [
        f'  <Item name="STATISTICS_{name}" sample="{band}">{value!r}</Item>\n'.encode()
        for band, pair in sorted(extremes.items())
        for name, value in zip(("MINIMUM", "MAXIMUM"), pair, strict=True)
    ]
    return Entry.of_text(b"".join([opening, *items, end]))


def _yes(flag: bool) -> str:
    return "YES" if flag else "NO"
