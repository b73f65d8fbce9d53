"""Esri and GRASS ASCII grids, as editors and spreadsheets leave them.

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
from rasterio.crs import CRS
from rasterio.io import MemoryFile

from hydrogrid.arrays import Array
from hydrogrid.compiled.jit import kernel
from hydrogrid.errors import InputError
from hydrogrid.raster.formats.ascii_header import read_header, starts_a_grid, unreadable
from hydrogrid.raster.formats.ascii_numbers import COMMA, NO_NUMBER, POINT, REAL, parse_words
from hydrogrid.raster.formats.file_source import FileSource, file_identity
from hydrogrid.raster.gdal.declarations import esri_unit, unit_in_headers
from hydrogrid.raster.georeference import Georeference
from hydrogrid.raster.source import Cells, Source, holds
from hydrogrid.store.grid import Box
from hydrogrid.text_encodings import encoding_of

_HEADER_BYTES = 4096
_CHUNK = 2**17  # characters parsed at a time
_UNITS = {"utf-16-le": "<u2", "utf-16-be": ">u2", "utf-32-le": "<u4", "utf-32-be": ">u4"}


def is_ascii_grid(path: str) -> bool:
    """Return whether the path names a file that starts as an Esri or GRASS ASCII grid does."""
    return os.path.isfile(path) and os.access(path, os.R_OK) and starts_a_grid(_head(path)[0])


def _head(path: str) -> tuple[str, str]:
    """Return the start of a file's text, and its encoding."""
    with open(path, "rb") as file:
        raw = file.read(_HEADER_BYTES)
    encoding = encoding_of(raw)
    return codecs.decode(raw, encoding, "replace"), encoding


class AsciiGridSource(Source):
    """int32 if every value is written as a whole number, else float32; float64 if they overflow.

    GRASS's `type` may ask for a wider dtype, and its `multiplier` is applied to the cells.
    """

    striped = True

    def __init__(self, path: str) -> None:
        self.name, self._path = path, os.path.abspath(path)
        text, encoding = _head(path)
        self._unit = np.dtype(_UNITS.get(encoding, "u1"))
        self._header = header = read_header(text, path)
        self.size, shape = os.path.getsize(path), header.shape
        if math.prod(shape) > self.size:
            raise self._too_few(shape, "far fewer")
        nodata = header.nodata if header.multiplier == 1 else math.nan
        first = len(text[: header.length].encode(encoding)) // self._unit.itemsize
        dtype = self._survey(first, shape, nodata)

        described, sidecars = _described(Path(self._path))
        crs = described.georeference.crs or (CRS.from_epsg(4326) if header.in_degrees else None)
        self.georeference = Georeference(shape, header.transform, crs)
        self._mask = self._mask_beside()
        self.band = replace(
            described.band,
            dtype=dtype,
            nodata=described.band.nodata if nodata is None else nodata,
            masked=self._mask is not None,
            units=described.band.units or esri_unit(header.units) or unit_in_headers(sidecars),
        )
        self.block = 1, shape[1]
        self.paths = (self._path, *sidecars, *(self._mask.paths if self._mask else ()))
        self.identity = file_identity(*self.paths)

    def read(self, box: Box) -> Cells:
        cells, done = np.empty(box.shape, self.band.dtype), 0
        for values, _, _ in self._values(*self._starts[[box.row, box.row + box.height]].tolist()):
            with np.errstate(over="ignore"):
                _place(values.astype(cells.dtype), done, self.block[1], box.col, cells)
            done += len(values)
        if done != box.height * self.block[1]:
            raise InputError(f"{self.name} changed while it was being read. Run the command again.")
        return Cells(cells, self._mask.read(box).values == 0 if self._mask else None)

    def close(self) -> None:
        if self._mask:
            self._mask.close()

    def _mask_beside(self) -> Source | None:
        """Return the .msk file in which GDAL keeps a mask, if there is one."""
        if not os.path.isfile(path := f"{self._path}.msk"):
            return None
        mask = FileSource(path, 1)
        mask.close()
        if mask.georeference.shape != self.georeference.shape:
            raise InputError(f"The mask {path} is not the size of its grid. Remove it.")
        return mask

    def _values(self, start: int, stop: int) -> Iterator[tuple[Array, Array, Array]]:
        """Yield, in batches, the values between two characters, and each one's start and kind."""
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
            values, starts, kinds, used = parse_words(text, last)
            if word := self._header.null_word:
                kinds[_are_word(text, starts, word)] = REAL  # whose value is NaN already
            if self._header.multiplier != 1:
                with np.errstate(over="ignore"):
                    null = values == self._header.nodata
                    values = np.where(null, np.nan, values * self._header.multiplier)
            yield values, starts + start, kinds
            start = stop if last else start + used

    def _survey(
        self, first: int, shape: tuple[int, int], nodata: float | None
    ) -> np.dtype[np.generic]:
        """Check every value, find the start of each row, and choose the dtype."""
        end, row_starts = self.size // self._unit.itemsize, []
        count, seen, lowest, highest = 0, 0, 0.0, 0.0
        for values, starts, kinds in self._values(first, end):
            so_far = np.bitwise_or.accumulate(kinds) | seen
            for at in starts[kinds == NO_NUMBER][:1]:
                raise unreadable(self.name, f"{self._quote(at)}, which is no number")
            for at in starts[so_far & (POINT | COMMA) == POINT | COMMA][:1]:
                raise unreadable(
                    self.name, f"{self._quote(at)}, with another decimal mark than before"
                )
            row_starts.append(starts[-count % shape[1] :: shape[1]].copy())
            count, seen = count + len(values), int(so_far.max(initial=seen))
            lowest = float(np.fmin.reduce(values, initial=lowest))
            highest = float(np.fmax.reduce(values, initial=highest))
        if count < math.prod(shape):
            raise self._too_few(shape, f"{count:,}")
        if count > math.prod(shape):
            raise InputError(f"{_claim(self.name, shape, f'{count:,}')} Repair its header.")
        self._starts = np.concatenate([*row_starts, [end]])
        least = self._header.least_dtype
        narrow = np.dtype("float32" if seen and least == "int32" else least)
        fits = all(holds(narrow, value) for value in (lowest, highest, nodata or 0))
        return narrow if fits else np.dtype(np.float64)

    def _quote(self, at: int) -> str:
        size, line = self._unit.itemsize, 1
        with open(self._path, "rb") as file:
            for start in range(0, at, _CHUNK):
                line += int((np.fromfile(file, self._unit, min(_CHUNK, at - start)) == 10).sum())
            word = file.read(40 * size).decode(_head(self._path)[1], "replace")
        word = re.split(r"[ ;\t\r\n]", word)[0]
        return f"line {line} has {word!r}"

    def _too_few(self, shape: tuple[int, int], found: str) -> InputError:
        return InputError(
            f"{_claim(self.name, shape, found)} It is truncated, or its header is wrong."
        )


def _claim(name: str, shape: tuple[int, int], found: str) -> str:
    return f"{name} claims {shape[0]:,} rows and {shape[1]:,} columns, but holds {found} values."


def _are_word(text: Array, starts: Array, word: str) -> Array:
    """Return which of the words that start at these places in the text are this one."""
    padded, same = np.append(text, np.zeros(len(word) + 1, np.uint8)), np.ones(len(starts), bool)
    for at, letter in enumerate(word.encode()):
        same &= padded[starts + at] == letter
    following = padded[starts + len(word)]
    return same & ((following <= ord(" ")) | (following == ord(";")))


def _described(path: Path) -> tuple[Source, list[str]]:
    """Return what GDAL makes of the files beside a grid, given a grid of one cell in its place."""
    beside = {
        "grid.prj": [path.with_suffix(".prj"), path.with_suffix(".PRJ")],
        "grid.asc.aux.xml": [Path(f"{path}.aux.xml")],
    }
    one_cell, found = b"ncols 1\nnrows 1\nxllcorner 0\nyllcorner 0\ncellsize 1\n0\n", []
    with ExitStack() as stack:
        grid = stack.enter_context(MemoryFile(one_cell, filename="grid.asc"))
        for name, choices in beside.items():
            for sidecar in [
                choice for choice in choices if choice.is_file() and os.access(choice, os.R_OK)
            ][:1]:
                content = sidecar.read_bytes().removeprefix(codecs.BOM_UTF8)
                folder = grid.name.split("/")[2]
                stack.enter_context(MemoryFile(content, dirname=folder, filename=name))
                found.append(str(sidecar))
        try:
            described = FileSource(grid.name)
        except InputError as error:
            raise InputError(
                f"{' or '.join(found)} cannot be read. Repair or remove it."
            ) from error
        described.close()
    return described, found


@kernel
def _place(values: Array, done: int, width: int, first_col: int, cells: Array) -> None:
    """Copy values into a box that starts at `first_col`.

    They follow `done` others, in rows of `width`.
    """
    row, col = done // width, done % width
    for value in values:
        if row < cells.shape[0] and first_col <= col < first_col + cells.shape[1]:
            cells[row, col - first_col] = value
        row, col = (row + 1, 0) if col + 1 == width else (row, col + 1)
