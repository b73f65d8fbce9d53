"""Whether a file is as long as its header says.

In some formats GDAL reads what is missing as zeros, so those are measured on opening. In the others
a read fails, and the measure then tells a truncated file from a damaged one.
"""

import math
import os
import re
import struct
from collections.abc import Callable
from typing import IO, Any

import numpy as np
from rasterio.windows import Window

from hydrogrid.errors import InputError
from hydrogrid.raster.gdal import text_grids
from hydrogrid.raster.gdal.datasets import header_texts, opened

_NETCDF_SIZES = (0, 1, 1, 2, 4, 4, 8, 1, 2, 4, 8, 8)  # by type number
_TIFF_SIZES = dict(enumerate((1, 1, 2, 4, 8, 1, 1, 2, 4, 8, 4, 8, 4, 0, 0, 8, 8, 8), 1))
_TIFF_BLOCKS = ((273, 279), (324, 325))  # the tags of offsets and lengths, of strips and of tiles
_IMAGINE_BLOCK = np.dtype("<u2, <u4, <u4, <u2, <u2")  # file, offset, size, written, compression


def check_complete(dataset: Any, name: str) -> None:
    """Refuse a file that is truncated in a way that GDAL would not notice, or that it misreads."""
    if dataset.driver in ("EHdr", "ENVI", "PCRaster") and dataset.files:
        short = _lacks_cells(dataset)
    elif dataset.driver in ("HFA", "netCDF", "PCIDSK") and dataset.files:
        short = bool(is_cut_short(dataset.files[0]))
    elif dataset.driver == "XYZ" and _stops_within_a_row(dataset):
        raise InputError(
            f"{name} is truncated: its points stop in the middle of a row. Get a fresh copy."
        )
    elif dataset.driver in text_grids.DRIVERS:
        return text_grids.check_text_grid(dataset, name)
    elif dataset.driver == "AIG":
        short = any(is_cut_short(path) for path in dataset.files if path.lower().endswith(".adf"))
    else:
        short = False
    if short:
        raise truncated(name)


def truncated(name: str) -> InputError:
    return InputError(f"{name} is truncated: it is shorter than its header says. Get a fresh copy.")


def is_cut_short(path: str) -> bool | None:
    """Return whether a file ends before its header says, or None if its format does not say."""
    with opened(path) as found:
        if found is None:
            return None
        file, size = found
        head = file.read(16)
        for magic, least_size in _LEAST_SIZE.items():
            if head.startswith(magic):
                file.seek(0)
                try:
                    return least_size(file) > size
                except (struct.error, EOFError):  # the header itself runs past the end
                    return True
                except (LookupError, ValueError, OverflowError, OSError):  # it makes no sense
                    return False
    return None


def _lacks_cells(dataset: Any) -> bool:
    """Return whether a file of cells, one after another behind a header, has too few."""
    bits = dataset.tags(1, ns="IMAGE_STRUCTURE").get("NBITS")
    bits = int(bits or 8 * np.dtype(dataset.dtypes[0]).itemsize)
    header = 256 if dataset.driver == "PCRaster" else _from_hdr(dataset, "header offset|skipbytes")
    with opened(dataset.files[0]) as found:
        if found is None:
            return False
        file, size = found
        if _from_hdr(dataset, "file compression"):
            size = _unpacked_size(file)
    return bool(size < header + dataset.count * dataset.height * dataset.width * bits // 8)


def _from_hdr(dataset: Any, key: str) -> int:
    """Return the whole number that a dataset's .hdr file gives for a key, or else 0."""
    for text in header_texts(dataset.files, (".hdr",)):
        if line := re.search(rf"(?im)^[ \t]*(?:{key})[ \t=]+([0-9]{{1,18}})", text):
            return int(line[1])
    return 0


def _stops_within_a_row(dataset: Any) -> bool:
    """Return whether a list of points fills its grid, but for the end of the last row."""
    if dataset.nodata is None or dataset.height < 2:
        return False
    rows = (Window(0, row, dataset.width, 1) for row in range(dataset.height))
    listed = (dataset.read_masks(1, window=row)[0] > 0 for row in rows)
    number, row = next(((n, row) for n, row in enumerate(listed, 1) if not row.all()), (0, None))
    return row is not None and number == dataset.height and not row[row.argmin() :].any()


def _unpacked_size(file: IO[bytes]) -> int:
    """Return how many bytes a gzipped file holds, or 0 if its stream breaks off."""
    import gzip
    import zlib

    try:
        return gzip.GzipFile(fileobj=file).seek(0, os.SEEK_END)
    except (EOFError, OSError, zlib.error):
        return 0


def _classic_netcdf(file: IO[bytes]) -> int:
    """Return where the last variable ends."""
    magic = file.read(4)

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


def _imagine(file: IO[bytes]) -> int:
    """Return where the last node of an .img file lies, or the last block that a node lists."""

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
                blocks = np.frombuffer(file.read(count * _IMAGINE_BLOCK.itemsize), _IMAGINE_BLOCK)
                blocks = blocks[blocks["f3"] != 0]
                end = max(end, int((blocks["f1"].astype(np.int64) + blocks["f2"]).max(initial=0)))
    return end


def _tiff(file: IO[bytes]) -> int:
    """Return where the last directory, tag value, strip or tile ends."""
    head = file.read(4)
    order, big = "<" if head.startswith(b"II") else ">", b"+" in head
    word, counter = ("Q", "Q") if big else ("I", "H")

    def numbers(layout: str) -> tuple[int, ...]:
        return struct.unpack(order + layout, file.read(struct.calcsize(order + layout)))

    size, width, seen, end = file.seek(0, os.SEEK_END), struct.calcsize(word), {0}, 0
    file.seek(width)
    while (directory := numbers(word)[0]) not in seen:
        seen.add(directory)
        first = file.seek(directory) + struct.calcsize(counter)
        entries = range(first, first + numbers(counter)[0] * (4 + 2 * width), 4 + 2 * width)
        lists = {}
        for entry in entries:
            file.seek(entry)
            tag, kind, count, start = numbers(f"HH2{word}")
            length = count * _TIFF_SIZES[kind]
            start = start if length > width else entry + 4 + width
            if start + length > size:
                return start + length
            if any(tag in pair for pair in _TIFF_BLOCKS):
                file.seek(start)
                lists[tag] = np.frombuffer(file.read(length), f"{order}u{_TIFF_SIZES[kind]}")
        for offsets, lengths in _TIFF_BLOCKS:
            if offsets in lists:
                ends = lists[offsets].astype(np.uint64) + lists[lengths]
                end = max(end, int(ends.max(initial=0)))
        if end > size:
            break
        file.seek(entries.stop)
    return end


def _hdf5(file: IO[bytes]) -> int:
    """Return the end that the superblock records. NetCDF-4 is HDF5."""
    (version,) = struct.unpack("8xB", file.read(9))
    file.seek({0: 40, 1: 44, 2: 28, 3: 28}[version])
    return int(*struct.unpack("<Q", file.read(8)))


def _sqlite(file: IO[bytes]) -> int:
    """Return the size of all the pages of a database, such as a GeoPackage."""
    page, count = struct.unpack(">16xH10xI", file.read(32))
    return int((65536 if page == 1 else page) * count)


def _zip(file: IO[bytes]) -> int:
    """Return more than an archive's size if it lacks the record that closes one."""
    size = file.seek(0, os.SEEK_END)
    file.seek(max(size - 2**16 - 22, 0))
    return size + (b"PK\x05\x06" not in file.read()[:-18])


def _png(file: IO[bytes]) -> int:
    """Return where the closing chunk ends."""
    end, kind = 8, b""
    while kind != b"IEND":
        file.seek(end)
        length, kind = struct.unpack(">I4s", file.read(8))
        end += 12 + length
    return end


def _arc_info(file: IO[bytes]) -> int:
    """Return the length that a grid's file of tiles, or their index, records in 16-bit words."""
    return 2 * int(*struct.unpack(">24xI", file.read(28)))


def _grib(file: IO[bytes]) -> int:
    """Return where the first message ends."""
    short, edition, long = struct.unpack(">4x3sBQ", file.read(16))
    return int(long if edition == 2 else int.from_bytes(short))


def _pcidsk(file: IO[bytes]) -> int:
    """Return where the image ends, from the header's counts of blocks of 512 bytes."""
    start, count = struct.unpack("304x16s16s", file.read(336))
    return 512 * (int(start) - 1 + int(count)) if int(count) else 0


_LEAST_SIZE: dict[bytes | tuple[bytes, ...], Callable[[IO[bytes]], int]] = {
    (b"CDF\x01", b"CDF\x02", b"CDF\x05"): _classic_netcdf,
    (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+"): _tiff,
    b"EHFA_HEADER_TAG": _imagine,
    b"\x89HDF\r\n": _hdf5,
    b"SQLite format 3": _sqlite,
    b"PK\x03\x04": _zip,
    b"\x89PNG": _png,
    b"\0\0\x27\x0a\xff\xff": _arc_info,
    b"GRIB": _grib,
    b"PCIDSK  ": _pcidsk,
}
"""For the bytes that a format starts with, what gives the least size of a whole file."""
