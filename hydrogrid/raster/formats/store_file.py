"""The cluster store: one band in one file, as checksummed clusters in Z-order.

docs/reference/rules/store.md describes the bytes. A change to them needs a new version, and a
reader for the old one.
"""

import json
import os
import struct
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np
import rasterio
from affine import Affine
from rasterio.crs import CRS

from hydrogrid.arrays import Array
from hydrogrid.errors import DamagedError, InputError
from hydrogrid.options import real_number
from hydrogrid.raster.formats.file_source import file_identity
from hydrogrid.raster.georeference import Georeference
from hydrogrid.raster.source import Band, Cells, Source
from hydrogrid.raster.validity import plainly_invalid
from hydrogrid.store.deflate import crc32
from hydrogrid.store.disk import DiskFile, as_bytes
from hydrogrid.store.grid import LARGEST_SIDE, Box, Grid
from hydrogrid.store.layer import assemble

MAGIC = b"HYDROGRD"
VERSION = 1
_PREFIX = struct.Struct("<8sIII")  # magic, version, length of the header, its checksum
_RECORD = struct.Struct("<QII")  # offset, length, checksum
_DTYPES = {f"{kind}{bits}" for kind in ("int", "uint") for bits in (8, 16, 32, 64)}
_DTYPES |= {"float32", "float64"}


def is_store(path: str | Path) -> bool:
    if not os.path.isfile(path) or not os.access(path, os.R_OK):
        return False
    with open(path, "rb") as file:
        return file.read(len(MAGIC)) == MAGIC


def encode_cluster(cells: Cells, band: Band) -> bytes:
    """Return a cluster's bytes: none if every cell is plainly invalid."""
    if plainly_invalid(cells, band):
        return b""
    values, masked = cells
    masked = np.zeros(values.shape, bool) if masked is None else masked
    data = as_bytes(values.astype(band.dtype.newbyteorder("<"), copy=False)).tobytes()
    return data + np.packbits(masked, axis=None).tobytes() if band.masked else data


def write_store(
    file: DiskFile, where: Georeference, band: Band, grid: Grid, clusters: Iterable[bytes]
) -> None:
    """Write the header, the table of clusters and the clusters, which come in Z-order."""
    header = {
        "rows": grid.rows,
        "cols": grid.cols,
        "cluster_size": grid.side,
        "dtype": band.dtype.name,
        "transform": list(where.transform[:6]),
        "crs": where.crs.to_wkt(version="WKT2_2019") if where.crs else None,
        "nodata": None if band.nodata is None else str(band.nodata),
        "masked": band.masked,
        "scale": band.scale,
        "offset": band.offset,
        "units": band.units,
        "description": band.description,
        "tags": band.tags,
    }
    text = json.dumps(header).encode()
    file.append([_PREFIX.pack(MAGIC, VERSION, len(text), crc32(text)), text])
    index = file.reserve(grid.count * _RECORD.size)
    for number, data in enumerate(clusters):
        record = _RECORD.pack(file.append([data]), len(data), _checksum(number, data))
        file.write(index + number * _RECORD.size, [record])


def _checksum(number: int, data: Any) -> int:
    """Return the checksum of a cluster and its number, so that a misplaced one never passes."""
    return int(crc32(data, crc32(struct.pack("<Q", number))))


class StoreSource(Source):
    """A cluster store, read as a raster. Each cluster is checked as it is read."""

    def __init__(self, path: str | Path) -> None:
        self.name, self._path = str(path), Path(path).absolute()
        self._file: DiskFile | None = None
        self.size, self.paths = self._path.stat().st_size, (str(self._path),)
        self.identity = file_identity(self._path)
        self._latest: tuple[int, Cells] | None = None
        import pyproj

        text = self._header_text()
        try:
            self._describe(json.loads(text))
        except (
            ArithmeticError,
            AttributeError,
            KeyError,
            RecursionError,
            TypeError,
            ValueError,
            pyproj.exceptions.CRSError,
        ) as error:
            raise self._damaged(f"its header makes no sense ({str(error)[:100]})") from error
        self._index = _PREFIX.size + len(text)
        if self._index + self.grid.count * _RECORD.size > self.size:
            raise self._damaged("it is too short for the raster that its header claims")

    def __getstate__(self) -> dict[str, Any]:
        return self.__dict__ | {"_file": None, "_latest": None}

    def read(self, box: Box) -> Cells:
        clusters = {number: self._cluster(number) for number in self.grid.touching(box)}
        values = assemble(self.grid, lambda at: clusters[at].values, box, self.band.dtype)
        if not self.band.masked:
            return Cells(values)
        return Cells(values, assemble(self.grid, lambda at: np.asarray(clusters[at][1]), box, bool))

    def close(self) -> None:
        self._file = self._latest = None

    def _read(self, offset: int, length: int) -> Array:
        if offset + length > self.size:
            raise self._damaged("it is truncated")
        file = self._file = self._file or DiskFile(self._path, "r")
        return file.read(offset, length)

    def _header_text(self) -> bytes:
        _, version, length, checksum = _PREFIX.unpack(self._read(0, _PREFIX.size).data)
        if version != VERSION:
            raise InputError(
                f"{self.name} is a cluster store of format version {version}, and this hydrogrid "
                f"reads version {VERSION}. Upgrade hydrogrid, or tile the raster again."
            )
        text = self._read(_PREFIX.size, length).tobytes()
        if crc32(text) != checksum:
            raise self._damaged("its header fails its checksum")
        return text

    def _describe(self, header: dict[str, Any]) -> None:
        rows, cols, side = header["rows"], header["cols"], header["cluster_size"]
        if any(type(number) is not int or number < 1 for number in (rows, cols, side)):
            raise ValueError("sizes must be positive whole numbers")
        if side > LARGEST_SIDE or header["dtype"] not in _DTYPES:
            raise ValueError("unknown dtype or cluster size")
        self.grid = Grid(rows, cols, side)
        self.block = self.grid.cluster_shape
        a, b, c, d, e, f = map(float, header["transform"])
        if not np.isfinite(
            [a, b, c, d, e, f, float(header["scale"]), float(header["offset"])]
        ).all():
            raise ValueError("transform, scale and offset must be finite")
        json.dumps(header, ensure_ascii=False).encode()  # GDAL takes only UTF-8
        with rasterio.Env():  # which keeps GDAL from printing
            crs = None if header["crs"] is None else CRS.from_wkt(header["crs"])
            if crs is not None and crs.wkt:  # GDAL takes in some that it cannot give out
                import pyproj

                pyproj.CRS(crs.to_wkt(version="WKT2_2019"))
        self.georeference = Georeference((rows, cols), Affine(a, b, c, d, e, f), crs)
        nodata = header["nodata"]
        if nodata is not None:
            nodata = real_number("nodata", nodata.strip())
        self.band = Band(
            np.dtype(header["dtype"]),
            nodata,
            bool(header["masked"]),
            float(header["scale"]),
            float(header["offset"]),
            str(header["units"]),
            str(header["description"]),
            {str(key): str(value) for key, value in header["tags"].items()},
        )

    def _cluster(self, number: int) -> Cells:
        """Return a cluster's cells. The last is kept, for readers that take it in parts."""
        if (latest := self._latest) is None or latest[0] != number:
            latest = self._latest = number, self._load(number)
        return latest[1]

    def _load(self, number: int) -> Cells:
        band, box = self.band, self.grid.box(number)
        record = self._read(self._index + number * _RECORD.size, _RECORD.size)
        offset, length, checksum = _RECORD.unpack(record.data)
        count = box.height * box.width
        split = count * band.dtype.itemsize
        expected = split + (-(-count // 8) if band.masked else 0)
        data = self._read(offset, length) if length in (0, expected) else None
        if data is None or _checksum(number, data.data) != checksum:
            raise self._damaged(f"the cluster at {self._place_of(box)} fails its checksum")
        if (
            not length
            and not plainly_invalid(Cells(np.full((1, 1), band.fill_value)), band)
            and not band.masked
        ):
            raise self._damaged(f"the cluster at {self._place_of(box)} has no cells")
        if not length:
            return Cells(*(np.broadcast_to(cell, box.shape) for cell in (band.fill_value, True)))
        values = data[:split].view(band.dtype.newbyteorder("<")).astype(band.dtype, copy=False)
        masked = np.unpackbits(data[split:], count=count).view(bool) if band.masked else None
        return Cells(
            values.reshape(box.shape), None if masked is None else masked.reshape(box.shape)
        )

    def _damaged(self, fault: str) -> DamagedError:
        return DamagedError(f"The cluster store {self.name} is damaged: {fault}. Tile it again.")
