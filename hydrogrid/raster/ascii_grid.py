"""Esri ASCII grids, as editors and spreadsheets leave them.

GDAL refuses a byte-order mark, and reads a word as 0, an indented header as cells, and a surplus of
values without a sign. So the text is parsed here. One pass on opening checks every value and notes
where each row starts; after that any rows can be read, on any thread.
"""

import codecs
import math
import os
import re
from collections.abc import Iterator
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path

import numpy as np
from affine import Affine
from rasterio.io import MemoryFile

from hydrogrid.arrays import Array
from hydrogrid.errors import InputError
from hydrogrid.jit import inline, kernel
from hydrogrid.raster.file_source import FileSource, file_identity
from hydrogrid.raster.source import Cells, Source, holds
from hydrogrid.raster.spreadsheet import encoding_of
from hydrogrid.store.grid import Box

_KEY = r"ncols|nrows|[xy]ll(?:corner|cent(?:er|re))|cellsize|d[xy]|nodata(?:_?value)?"
_ENTRY = re.compile(rf"[\s;\ufeff]*({_KEY})[ \t;=]+([^\s;]+)", re.IGNORECASE)
_HEADER_BYTES = 4096
_CHUNK = 2**17  # characters parsed at a time
_UNITS = {"utf-16-le": "<u2", "utf-16-be": ">u2", "utf-32-le": "<u4", "utf-32-be": ">u4"}
_MISSING = np.array([word.ljust(8) for word in ("nan", "na", "null", "inf", "infinity", "*")], "S8")
_MISSING_LETTERS = _MISSING.view(np.uint8).reshape(-1, 8)
_POWERS = 10.0 ** np.arange(309)

# What a value is like, as bits.
_REAL, _POINT, _COMMA, _NO_NUMBER = 1, 2, 4, 8


def is_ascii_grid(path: str) -> bool:
    return os.path.isfile(path) and os.access(path, os.R_OK) and bool(_ENTRY.match(_head(path)[0]))


def _head(path: str) -> tuple[str, str]:
    """The first of the text, and its encoding."""
    with open(path, "rb") as file:
        raw = file.read(_HEADER_BYTES)
    encoding = encoding_of(raw)
    return codecs.decode(raw, encoding, "replace"), encoding


class AsciiGridSource(Source):
    """int32 if every value is written as a whole number, else float32; float64 if they overflow."""

    striped = True

    def __init__(self, path: str) -> None:
        self.name, self._path = path, os.path.abspath(path)
        text, encoding = _head(path)
        self._unit = np.dtype(_UNITS.get(encoding, "u1"))
        self._header: dict[str, str] = {}
        end = 0
        while entry := _ENTRY.match(text, end):
            key = re.sub("nodata.*", "nodata", entry[1].lower().replace("centre", "center"))
            if self._header.setdefault(key, entry[2]) != entry[2]:
                raise self._fault(f"its header gives {entry[1]} twice")
            end = entry.end()
        self.size, shape = os.path.getsize(path), (self._count("nrows"), self._count("ncols"))
        if math.prod(shape) > self.size:
            raise self._miscounted(shape, "far fewer")
        transform = self._transform(shape[0])
        nodata, kinds = self._value("nodata") if "nodata" in self._header else (None, 0)
        first = len(text[:end].encode(encoding)) // self._unit.itemsize
        dtype = self._survey(first, shape, bool(kinds), nodata)

        described, sidecars = _described(Path(self._path))
        self.georeference = replace(described.georeference, shape=shape, transform=transform)
        self.band = replace(described.band, dtype=dtype, nodata=nodata)
        self.block, self.paths = (1, shape[1]), (self._path, *sidecars)
        self.identity = file_identity(*self.paths)

    def read(self, box: Box) -> Cells:
        cells, done = np.empty(box.shape, self.band.dtype), 0
        for values, _, _ in self._values(*self._starts[[box.row, box.row + box.height]].tolist()):
            with np.errstate(over="ignore"):
                _place(values.astype(cells.dtype), done, self.block[1], box.col, cells)
            done += len(values)
        if done != box.height * self.block[1]:
            raise InputError(f"{self.name} changed while it was being read. Run the command again.")
        return Cells(cells)

    def _values(self, start: int, stop: int) -> Iterator[tuple[Array, Array, Array]]:
        """In batches, the values between two characters, where each starts, and its kind."""
        while start < stop:
            count = min(stop - start, _CHUNK)
            try:
                units = np.fromfile(
                    self._path, self._unit, count, offset=start * self._unit.itemsize
                )
            except OSError as error:
                raise InputError(f"{self.name} cannot be read: {error.strerror}.") from error
            last = len(units) < count or start + count == stop
            text = units if units.itemsize == 1 else np.minimum(units, 255).astype(np.uint8)
            values, starts, kinds, used = _parse(text, last)
            yield values, starts + start, kinds
            start = stop if last else start + used

    def _survey(
        self, first: int, shape: tuple[int, int], real: bool, nodata: float | None
    ) -> np.dtype[np.generic]:
        """Check every value, find the start of each row, and choose the dtype."""
        end, row_starts = self.size // self._unit.itemsize, []
        count, seen, lowest, highest = 0, 0, 0.0, 0.0
        for values, starts, kinds in self._values(first, end):
            so_far = np.bitwise_or.accumulate(kinds) | seen
            for at in starts[kinds == _NO_NUMBER][:1]:
                raise self._fault(f"{self._quote(at)}, which is no number")
            for at in starts[so_far & (_POINT | _COMMA) == _POINT | _COMMA][:1]:
                raise self._fault(f"{self._quote(at)}, with another decimal mark than before")
            row_starts.append(starts[-count % shape[1] :: shape[1]].copy())
            count, seen = count + len(values), int(so_far.max(initial=seen))
            lowest = float(np.fmin.reduce(values, initial=lowest))
            highest = float(np.fmax.reduce(values, initial=highest))
        if count != math.prod(shape):
            raise self._miscounted(shape, f"{count:,}")
        self._starts = np.concatenate([*row_starts, [end]])
        narrow = np.dtype(np.float32 if real or seen else np.int32)
        fits = all(holds(narrow, value) for value in (lowest, highest, nodata or 0))
        return narrow if fits else np.dtype(np.float64)

    def _transform(self, rows: int) -> Affine:
        square = not self._header.keys() & {"dx", "dy"}
        dx, dy = (self._finite("cellsize" if square else key) for key in ("dx", "dy"))
        if min(dx, dy) <= 0:
            raise self._fault("its cells have no size")
        west, south = (
            self._finite(f"{axis}llcenter") - step / 2
            if f"{axis}llcenter" in self._header
            else self._finite(f"{axis}llcorner")
            for axis, step in (("x", dx), ("y", dy))
        )
        return Affine(dx, 0, west, 0, -dy, south + rows * dy)

    def _count(self, key: str) -> int:
        if (count := self._finite(key)) < 1 or count % 1:
            raise self._fault(f"its header gives {self._header[key]} for {key}")
        return int(count)

    def _finite(self, key: str) -> float:
        if not math.isfinite(value := self._value(key)[0]):
            raise self._fault(f"its header gives {self._header[key]} for {key}")
        return value

    def _value(self, key: str) -> tuple[float, int]:
        """A header's value and its kind. Python's parser gives coordinates to the last bit."""
        if (text := self._header.get(key)) is None:
            raise self._fault(f"its header lacks {key}")
        values, _, kinds, _ = _parse(np.frombuffer(text.encode(), np.uint8).copy(), True)
        if kinds.tolist() == [_NO_NUMBER] or len(kinds) != 1:
            raise self._fault(f"its header gives {text[:40]!r} for {key}")
        plain = re.sub("[dD]", "e", text.strip("\0\x1a").replace(",", "."))
        return math.nan if np.isnan(values[0]) else float(plain), int(kinds[0])

    def _quote(self, at: int) -> str:
        size, line = self._unit.itemsize, 1
        with open(self._path, "rb") as file:
            for start in range(0, at, _CHUNK):
                line += int((np.fromfile(file, self._unit, min(_CHUNK, at - start)) == 10).sum())
            word = file.read(40 * size).decode(_head(self._path)[1], "replace")
        word = re.split(r"[ ;\t\r\n]", word)[0]
        return f"line {line} has {word!r}"

    def _miscounted(self, shape: tuple[int, int], found: str) -> InputError:
        return InputError(
            f"{self.name} claims {shape[0]:,} rows and {shape[1]:,} columns, but holds {found} "
            "values. It is truncated, or its header is wrong."
        )

    def _fault(self, fault: str) -> InputError:
        return InputError(f"The ASCII grid {self.name} cannot be read: {fault}. Repair it there.")


def _described(path: Path) -> tuple[Source, list[str]]:
    """What GDAL makes of the files beside a grid, given a grid of one cell in its place."""
    beside = {
        "grid.prj": [path.with_suffix(".prj"), path.with_suffix(".PRJ")],
        "grid.asc.aux.xml": [Path(f"{path}.aux.xml")],
    }
    one_cell, found = b"ncols 1\nnrows 1\nxllcorner 0\nyllcorner 0\ncellsize 1\n0\n", []
    with ExitStack() as stack:
        grid = stack.enter_context(MemoryFile(one_cell, filename="grid.asc"))
        for name, choices in beside.items():
            for sidecar in [choice for choice in choices if os.access(choice, os.R_OK)][:1]:
                content = sidecar.read_bytes().removeprefix(codecs.BOM_UTF8)
                folder = grid.name.split("/")[2]
                stack.enter_context(MemoryFile(content, dirname=folder, filename=name))
                found.append(str(sidecar))
        described = FileSource(grid.name)
        described.close()
    return described, found


@kernel
def _parse(text: Array, last: bool) -> tuple[Array, Array, Array, int]:
    """The words' values, starts and kinds, and where the next chunk must begin: unless this is the
    `last`, its final word may be cut."""
    most = text.size // 2 + 1
    values, starts, kinds = np.empty(most), np.empty(most, np.int64), np.empty(most, np.uint8)
    count = at = 0
    while at < text.size:
        start = at
        while at < text.size and text[at] > ord(" ") and text[at] != ord(";"):
            at += 1
        if at == text.size and start and not last:
            return values[:count], starts[:count], kinds[:count], start
        if at > start:
            values[count], kinds[count] = _number(text, start, at)
            starts[count] = start
            count += 1
        at += 1
    return values[:count], starts[:count], kinds[:count], text.size


@inline
def _number(text: Array, at: int, stop: int) -> tuple[float, int]:
    sign, at = _sign(text, at, stop)
    first, digits, power, kind = at, 0, 0, 0
    while at < stop:
        if ord("0") <= text[at] <= ord("9"):
            if digits < 10**17:
                digits, power = digits * 10 + (text[at] - ord("0")), power - (kind != 0)
            else:
                power += kind == 0
        elif not kind and (text[at] == ord(".") or text[at] == ord(",")):
            kind = _POINT if text[at] == ord(".") else _COMMA
        else:
            break
        at += 1
    if at - first == (kind != 0):
        return np.nan, _REAL if _means_missing(text[first:stop]) else _NO_NUMBER
    if at < stop:
        exponent, fine = _exponent(text, at, stop)
        if not fine:
            return np.nan, _NO_NUMBER
        power, kind = power + exponent, kind | _REAL
    scale, rest = _POWERS[min(abs(power), 308)], _POWERS[min(max(abs(power) - 308, 0), 308)]
    return sign * (digits / scale / rest if power < 0 else digits * scale * rest), kind


@inline
def _sign(text: Array, at: int, stop: int) -> tuple[int, int]:
    if at < stop and (text[at] == ord("-") or text[at] == ord("+")):
        return -1 if text[at] == ord("-") else 1, at + 1
    return 1, at


@inline
def _exponent(text: Array, at: int, stop: int) -> tuple[int, bool]:
    fine = (text[at] | 32) == ord("e") or (text[at] | 32) == ord("d")  # Fortran writes D
    sign, first = _sign(text, at + 1, stop)
    exponent = 0
    for at in range(first, stop):
        fine &= ord("0") <= text[at] <= ord("9")
        exponent = min(exponent * 10 + (text[at] & 15), 9999)
    return sign * exponent, fine and first < stop


@inline
def _means_missing(word: Array) -> bool:
    for letters in _MISSING_LETTERS:
        same = word.size <= 8
        for k in range(8):
            same &= letters[k] == (word[k] | 32 if k < word.size else ord(" "))
        if same:
            return True
    return False


@kernel
def _place(values: Array, done: int, width: int, first_col: int, cells: Array) -> None:
    """Values that follow `done` others in rows of `width`, into a box from `first_col` on."""
    row, col = done // width, done % width
    for value in values:
        if row < cells.shape[0] and first_col <= col < first_col + cells.shape[1]:
            cells[row, col - first_col] = value
        row, col = (row + 1, 0) if col + 1 == width else (row, col + 1)
