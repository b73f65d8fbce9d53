"""Several rasters as one. Where they overlap the first valid value wins.

A tile on the mosaic's grid is copied. Any other is interpolated, and near its edge the tiles
beside it supply the cells that it lacks, so that no step or terrace marks the seam.
"""

import threading
from collections import OrderedDict
from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np

from hydrogrid.arrays import Array
from hydrogrid.notices import notice
from hydrogrid.raster.mosaics.bilinear import interpolate
from hydrogrid.raster.mosaics.layout import lay_out
from hydrogrid.raster.mosaics.values import Conversion, common_band
from hydrogrid.raster.source import Cells, Source
from hydrogrid.raster.survey import untagged_nodata
from hydrogrid.raster.validity import Validity
from hydrogrid.store.grid import Box

_OPEN_FILES = 16  # a mosaic may have more tiles than a process may have open files
_PIECE = 128  # the side of a square with as many cells as are interpolated at a time
_PIECE_ROOM = (512, 512)  # a block for which the budget sets aside what interpolating takes


class MosaicSource(Source):
    """The smallest grid that holds all the tiles. Cells that none covers are invalid."""

    def __init__(
        self, tiles: list[Source], resample: bool = False, z_unit: str | None = None
    ) -> None:
        self._tiles = tiles
        self.name = f"the mosaic of {tiles[0].name} and {len(tiles) - 1} more"
        self.georeference, self._places = lay_out(tiles, resample)
        self._starts = np.array([place.box[:2] for place in self._places])
        self._ends = self._starts + [place.box.shape for place in self._places]
        interpolated = any(place.to_tile for place in self._places)
        self.band, self._conversions = common_band(tiles, interpolated, z_unit)
        self.bands = max(tile.bands for tile in tiles)
        self.palette = any(tile.palette for tile in tiles)
        self.size = sum(tile.size for tile in tiles)
        blocks = [tile.block for tile in tiles] + [_PIECE_ROOM] * interpolated
        self.block = max(blocks, key=lambda block: block[0] * block[1])
        self.striped = any(tile.striped for tile in tiles)
        self.paths = tuple(path for tile in tiles for path in tile.paths)
        if all(tile.identity for tile in tiles):
            self.identity = repr(
                ([tile.identity for tile in tiles], interpolated, self._conversions)
            )
        self._open: OrderedDict[int, Source] = OrderedDict()
        self._lock, self._told_of_nodata = threading.Lock(), False

    def __getstate__(self) -> dict[str, Any]:
        return self.__dict__ | {"_open": OrderedDict(), "_lock": None}

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__ = state | {"_lock": threading.Lock()}

    def read(self, box: Box) -> Cells:
        values, missing = np.full(box.shape, self.band.fill_value), np.ones(box.shape, bool)
        for number in self._tiles_in(box):
            for part, cells, invalid in self._parts(number, box):
                wins = missing[part.within(box)] & ~invalid
                np.copyto(values[part.within(box)], cells, where=wins)
                missing[part.within(box)] &= ~wins
        return Cells(values, missing)

    def close(self) -> None:
        for tile in self._tiles:
            tile.close()

    def _tiles_in(self, box: Box) -> list[int]:
        near = (self._starts < np.add(box[:2], box.shape)) & (self._ends > box[:2])
        return np.flatnonzero(near.all(axis=1)).tolist()

    def _parts(self, number: int, box: Box) -> Iterator[tuple[Box, Array, Array]]:
        """Yield the parts of a box that a tile covers, with their values and which are invalid."""
        tile, place = self._tiles[number], self._places[number]
        part = place.box.overlap(box)
        if place.to_tile is None:
            own = Box(part.row - place.box.row, part.col - place.box.col, *part.shape)
            if self._conversions[number] == Conversion():
                cells = self._stored(number, own)
                yield part, cells.values, Validity(tile.band, tile.name).invalid(cells)
            else:
                yield part, (floats := self._floats(number, own)), np.isnan(floats)
            return
        # Whole rows suit a striped file, but slanting rows would cross all of it.
        width = min(part.width, _PIECE**2 if place.to_tile.parallel else _PIECE)
        height = _PIECE**2 // width
        for row in range(part.row, part.row + part.height, height):
            for col in range(part.col, part.col + part.width, width):
                piece = Box(row, col, height, width).overlap(part)
                floats = self._sample(number, *_centres(piece), joined=True).reshape(piece.shape)
                yield piece, floats, np.isnan(floats)

    def _sample(self, number: int, rows: Array, cols: Array, joined: bool) -> Array:
        """Return a tile's values at positions in its box, if `joined` with its neighbours' help."""
        place, shape = self._places[number], self._tiles[number].georeference.shape
        read = partial(self._joined if joined else self._floats, number)
        if place.to_tile is None:
            return interpolate(read, shape, rows - place.box.row, cols - place.box.col)
        rows, cols = place.to_tile(rows, cols)
        if place.to_tile.parallel:
            return interpolate(read, shape, rows, cols)
        values = np.full(rows.shape, np.nan)
        inside = (rows >= 0) & (rows <= shape[0]) & (cols >= 0) & (cols <= shape[1])
        values[inside] = interpolate(read, shape, rows[inside], cols[inside])
        return values

    def _joined(self, number: int, box: Box) -> Array:
        """Return a box of a tile, whose cells beyond the tile's edge come from the other tiles."""
        floats, to_mosaic = self._floats(number, box), self._places[number].to_mosaic
        assert to_mosaic
        rows, cols = self._tiles[number].georeference.shape
        sides = [Box(row, -1, 1, cols + 2) for row in (-1, rows)]
        sides += [Box(0, col, rows, 1) for col in (-1, cols)]
        for side in (side.overlap(box) for side in sides):
            if side.height and side.width:
                beyond = self._from_others(number, *to_mosaic(*_centres(side)))
                floats[side.within(box)] = beyond.reshape(side.shape)
        return floats

    def _from_others(self, number: int, rows: Array, cols: Array) -> Array:
        """Return the first valid value that any tile but this one has at each of the positions."""
        values, positions = np.full(rows.shape, np.nan), np.stack([rows, cols], axis=1)
        near = (self._starts <= positions.max(axis=0)) & (self._ends >= positions.min(axis=0))
        for other in np.flatnonzero(near.all(axis=1)).tolist():
            if other != number:
                inside = (positions >= self._starts[other]) & (positions <= self._ends[other])
                wanted = inside.all(axis=1) & np.isnan(values)
                values[wanted] = self._sample(other, rows[wanted], cols[wanted], joined=False)
        return values

    def _floats(self, number: int, box: Box) -> Array:
        """Return a box of a tile in the mosaic's numbers, NaN where invalid or beyond the tile."""
        tile, (scale, offset) = self._tiles[number], self._conversions[number]
        floats, part = np.full(box.shape, np.nan), Box(0, 0, *tile.georeference.shape).overlap(box)
        floats[part.within(box)] = Validity(tile.band, tile.name).floats(self._stored(number, part))
        if not self._told_of_nodata and (value := untagged_nodata(floats)):
            self._told_of_nodata = True  # a survey of the mosaic would see only what it turns into
            notice(
                f"{tile.name} holds {value:g}, which is taken for a real value. "
                f"If it means no data, give --nodata {value:g}."
            )
        floats *= scale
        floats += offset
        return floats

    def _stored(self, number: int, box: Box) -> Cells:
        cells = self._tiles[number].read_north_up(box)
        self._note_open(number)
        return cells

    def _note_open(self, number: int) -> None:
        with self._lock:
            self._open[number] = self._tiles[number]
            self._open.move_to_end(number)
            while len(self._open) > 1 and (
                sum(max(tile.open_files, 1) for tile in self._open.values()) > _OPEN_FILES
            ):
                self._open.popitem(last=False)[1].close()


def _centres(box: Box) -> tuple[Array, Array]:
    """Return the positions of the centres of a box's cells, row by row."""
    rows, cols = np.mgrid[box.slices] + 0.5
    return rows.ravel(), cols.ravel()
