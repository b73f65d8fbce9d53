"""Whether a file is all there, for the formats in which GDAL reads what is missing as zeros."""

import math
import os
import struct
from collections.abc import Callable
from typing import Any, BinaryIO
from xml.etree import ElementTree

import numpy as np

from hydrogrid.errors import InputError

_NETCDF_SIZES = (0, 1, 1, 2, 4, 4, 8, 1, 2, 4, 8, 8)  # by type number
_IMAGINE_BLOCK = np.dtype("<u2, <u4, <u4, <u2, <u2")  # file, offset, size, written, compression


def check_complete(dataset: Any, name: str) -> None:
    if dataset.driver == "VRT":
        _check_sources(dataset, name)
    least_size = _LEAST_SIZE.get(dataset.driver)
    if least_size and dataset.files and os.path.isfile(path := dataset.files[0]):
        with open(path, "rb") as file:
            try:
                whole = least_size(dataset, file) <= os.path.getsize(path)
            except (struct.error, IndexError):  # the header itself runs past the end
                whole = False
        if not whole:
            raise InputError(
                f"{name} is truncated: it is shorter than its header says. Get a fresh copy."
            )


def _check_sources(dataset: Any, name: str) -> None:
    text = dataset.tags(ns="xml:VRT").get("xml:VRT")
    for element in ElementTree.fromstring(text).iter("SourceFilename") if text else ():
        path = element.text or ""
        if element.get("relativeToVRT") == "1":
            path = os.path.join(os.path.dirname(os.path.realpath(dataset.name)), path)
        plain = os.path.isfile(dataset.name) and ":" not in path[2:] and not path.startswith("/vsi")
        if plain and not os.path.exists(path):
            raise InputError(
                f"{name} is made from {path}, which is missing. Put it back, or rebuild the VRT."
            )


def _raw(dataset: Any, file: BinaryIO) -> int:
    """Cells one after another. Bytes may be packed bits, and ENVI may be gzipped."""
    cell = np.dtype(dataset.dtypes[0]).itemsize
    if "NBITS" in dataset.tags(1, ns="IMAGE_STRUCTURE") or file.read(3) == b"\x1f\x8b\x08":
        return 0
    header = 256 if dataset.driver == "PCRaster" else 0
    return int(header + dataset.count * dataset.height * dataset.width * cell)


def _classic_netcdf(dataset: Any, file: BinaryIO) -> int:
    """Where the last variable ends. NetCDF-4 is HDF5, which checks itself."""
    if (magic := file.read(4))[:3] != b"CDF":
        return 0

    def number(wide: bool = magic[3] == 5) -> int:
        return int(*struct.unpack(">q" if wide else ">i", file.read(8 if wide else 4)))

    def skip(count: int) -> None:
        file.seek(count + -count % 4, os.SEEK_CUR)

    def listed() -> range:
        number(wide=False)  # what kind of list it is
        return range(number())

    def skip_attributes() -> None:
        for _ in listed():
            skip(number())
            skip(_NETCDF_SIZES[number(wide=False)] * number())

    records, lengths, fixed_ends, record_size = number(), [], [0], 0
    record_ends: list[int] = []
    for _ in listed():
        skip(number())
        lengths.append(number())
    skip_attributes()
    for _ in listed():
        skip(number())
        shape = [lengths[number()] for _ in range(number())]
        skip_attributes()
        size = _NETCDF_SIZES[number(wide=False)] * math.prod(filter(None, shape))
        number()  # the size again, padded and capped
        (record_ends if 0 in shape else fixed_ends).append(number(wide=magic[3] > 1) + size)
        record_size += size * (0 in shape)
    return max(fixed_ends + [end + (records - 1) * record_size for end in record_ends if records])


def _imagine(dataset: Any, file: BinaryIO) -> int:
    """Where the last node of an .img file's tree lies, or the last block that a node lists."""

    def words(at: int, count: int) -> tuple[int, ...]:
        file.seek(at)
        return struct.unpack(f"<{count}I", file.read(4 * count))

    waiting, seen, end = [words(words(16, 1)[0], 3)[2]], {0}, 0
    while waiting:
        if (node := waiting.pop()) not in seen:
            seen.add(node)
            following, _, _, child, data, size = words(node, 6)
            waiting += [following, child]
            end = max(end, data if size else 0)
            if file.read(96)[64:].startswith(b"Edms_State\0") and size:
                count = min(words(data + 14, 2)[0], size // _IMAGINE_BLOCK.itemsize)
                blocks = np.fromfile(file, _IMAGINE_BLOCK, count)
                blocks = blocks[blocks["f3"] != 0]
                end = max(end, int((blocks["f1"].astype(np.int64) + blocks["f2"]).max(initial=0)))
    return end


_LEAST_SIZE: dict[str, Callable[[Any, BinaryIO], int]] = {
    "EHdr": _raw,
    "ENVI": _raw,
    "PCRaster": _raw,
    "netCDF": _classic_netcdf,
    "HFA": _imagine,
}
