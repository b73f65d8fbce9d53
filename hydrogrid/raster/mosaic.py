"""Several rasters on one grid, as one. Where they overlap the first valid value wins."""

import threading
from collections import OrderedDict
from dataclasses import replace
from typing import Any

import numpy as np
from affine import Affine

from hydrogrid.errors import InputError
from hydrogrid.raster.georeference import UNPLACED, Georeference
from hydrogrid.raster.source import Cells, Source
from hydrogrid.raster.validity import Validity
from hydrogrid.store.grid import Box

_OPEN_FILES = 16  # a mosaic may have more tiles than a process may have open files


class MosaicSource(Source):
    def __init__(self, tiles: list[Source]) -> None:
        first, self._tiles = tiles[0], tiles
        self.name = f"the mosaic of {first.name} and {len(tiles) - 1} more"
        corners = np.array([_corner(tile, first) for tile in tiles])
        origin = corners.min(axis=0)
        self._starts = corners - origin
        self._ends = self._starts + [tile.georeference.shape for tile in tiles]
        shape = int(self._ends[:, 0].max()), int(self._ends[:, 1].max())
        self.georeference = _moved(first.georeference, int(origin[0]), int(origin[1]), shape)

        one_tag = len({str(tile.band.nodata) for tile in tiles}) == 1
        self.band = replace(
            first.band,
            dtype=np.result_type(*(tile.band.dtype for tile in tiles)),
            nodata=first.band.nodata if one_tag else None,
            masked=True,
        )
        self.bands = max(tile.bands for tile in tiles)
        self.size = sum(tile.size for tile in tiles)
        self.block = max((tile.block for tile in tiles), key=lambda block: block[0] * block[1])
        self.striped = any(tile.striped for tile in tiles)
        self.paths = tuple(path for tile in tiles for path in tile.paths)
        if all(tile.identity for tile in tiles):
            self.identity = repr([tile.identity for tile in tiles])
        self._open: OrderedDict[int, Source] = OrderedDict()
        self._lock = threading.Lock()

    def __getstate__(self) -> dict[str, Any]:
        return self.__dict__ | {"_open": OrderedDict(), "_lock": None}

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__ = state | {"_lock": threading.Lock()}

    def read(self, box: Box) -> Cells:
        values, missing = np.full(box.shape, self.band.fill_value), np.ones(box.shape, bool)
        near = (self._starts < np.add(box[:2], box.shape)) & (self._ends > box[:2])
        for number in np.flatnonzero(near.all(axis=1)).tolist():
            tile, (row, col) = self._tiles[number], self._starts[number].tolist()
            part = Box(row, col, *tile.georeference.shape).overlap(box)
            cells = tile.read_north_up(Box(part.row - row, part.col - col, *part.shape))
            self._note_open(number)
            wins = missing[part.within(box)] & ~Validity(tile.band, tile.name).invalid(cells)
            np.copyto(values[part.within(box)], cells.values, where=wins)
            missing[part.within(box)] &= ~wins
        return Cells(values, missing)

    def close(self) -> None:
        for tile in self._tiles:
            tile.close()

    def _note_open(self, number: int) -> None:
        with self._lock:
            self._open[number] = self._tiles[number]
            self._open.move_to_end(number)
            while len(self._open) > 1 and (
                sum(max(tile.open_files, 1) for tile in self._open.values()) > _OPEN_FILES
            ):
                self._open.popitem(last=False)[1].close()


def _corner(tile: Source, first: Source) -> tuple[int, int]:
    """The row and column of a tile's north-west cell, counted from the first tile's."""
    ours, theirs = first.georeference, tile.georeference
    if theirs.transform == UNPLACED or not ours.transform.determinant:
        raise InputError(f"{tile.name} is not georeferenced, so it has no place in a mosaic.")
    inverse, (x, y) = ~ours.north_up, theirs.xy(0, 0)
    row = round(inverse.d * x + inverse.e * y + inverse.f)
    col = round(inverse.a * x + inverse.b * y + inverse.c)
    if not _moved(ours, row, col, theirs.shape).same_grid(theirs):
        raise InputError(
            f"The tiles are not on one grid: {tile.name} has {theirs}; {first.name} has {ours}. "
            "Warp them to one grid first."
        )
    if (tile.band.scale, tile.band.offset) != (first.band.scale, first.band.offset):
        raise InputError(
            f"{tile.name} and {first.name} differ in scale or offset. Unscale them first."
        )
    return row, col


def _moved(where: Georeference, row: int, col: int, shape: Any) -> Georeference:
    t, (x, y) = where.north_up, where.xy(row, col)
    return Georeference(shape, Affine(t.a, t.b, x, t.d, t.e, y), where.crs)
