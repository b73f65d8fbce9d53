"""The overviews of a GeoTIFF, made in the pass that writes it.

Each level halves the one before. Boxes arrive in Z-order, so the four that fill a tile of the next
level come one after another, and each level has only one tile under way.
"""

from collections.abc import Iterator
from typing import Literal

import numpy as np

from hydrogrid.arrays import Array
from hydrogrid.raster.formats.geotiff import TILE_SIDE, TiffLayout, Tile
from hydrogrid.raster.source import Band, Cells
from hydrogrid.raster.validity import Validity, stored_cells
from hydrogrid.store.grid import Box, Grid

Reduction = Literal["mean", "max", "middle"]
"""How a square of cells becomes one value. Invalid cells count in no mean or maximum."""

Pixels = tuple[Array, ...]
"""What is known of each square: the sum and the number of its valid cells for a mean, the greatest
for a maximum, and otherwise its middle cell and its first. The first gives later middles."""
Piece = tuple[Box, Pixels]
"""Some pixels of one level, and where they lie in it."""

LEVEL_BYTES = 16 * TILE_SIDE**2
"""The most that the `Pixels` of one tile take."""


def first_halves(box: Box, cells: Cells, band: Band, how: Reduction) -> Iterator[Piece]:
    """Yield what each tile in a box of the raster gives to the first overview, in Z-order."""
    validity = Validity(band, "The output")
    tiles = Grid(*box.shape, TILE_SIDE)
    for tile in map(tiles.box, range(tiles.count)):
        masked = None if cells.masked is None else cells.masked[tile.slices]
        floats = validity.floats(Cells(cells.values[tile.slices], masked))
        pixels: Pixels = (floats,)
        if how == "mean":
            invalid = np.isnan(floats)
            floats[invalid] = 0
            pixels = floats, ~invalid
        yield _halved(Box(box.row + tile.row, box.col + tile.col, *tile.shape), pixels, how)


class Pyramid:
    """Gathers the pieces of one band's overviews into tiles."""

    def __init__(self, layout: TiffLayout, band: int, how: Reduction) -> None:
        self._layout, self._band, self._how = layout, band, how
        self._under_way: dict[int, Pixels] = {}

    def add(self, piece: Piece, level: int = 1) -> list[Tile]:
        """Take the next piece of a level, and return the tiles that it completes."""
        (box, pixels), shape = piece, self._layout.shapes[level]
        corner = box.row - box.row % TILE_SIDE, box.col - box.col % TILE_SIDE
        tile = Box(*corner, TILE_SIDE, TILE_SIDE).overlap(Box(0, 0, *shape))
        if level not in self._under_way:
            self._under_way[level] = tuple(np.empty(tile.shape, part.dtype) for part in pixels)
        for whole, part in zip(self._under_way[level], pixels, strict=True):
            whole[box.within(tile)] = part
        if tuple(span.stop for span in box.within(tile)) != tile.shape:  # its corner comes last
            return []
        pixels = self._under_way.pop(level)
        tiles = self._layout.image(self._band, level).encode(tile, self._cells(pixels))
        if level + 1 == len(self._layout.shapes):
            return tiles
        piece = _halved(tile, pixels, self._how)
        del pixels
        return tiles + self.add(piece, level + 1)

    def _cells(self, pixels: Pixels) -> Cells:
        """Return the pixels as the band stores them."""
        band, values = self._layout.band, pixels[0]
        if self._how == "mean":
            with np.errstate(invalid="ignore"):
                values = values / pixels[1]
            whole = band.dtype.kind != "f"
            values = np.rint(values) if whole else values.astype(band.dtype)
            if band.nodata is not None:  # valid cells on both sides of it must not make a hole
                hit = values == band.nodata
                values[hit] = values[hit] + 1 if whole else np.nextafter(values[hit], np.inf)
        return stored_cells(values, band)


def _halved(box: Box, pixels: Pixels, how: Reduction) -> Piece:
    """Return the next level's pixels over a box that starts on an even row and column."""
    half = Box(box.row // 2, box.col // 2, -(-box.height // 2), -(-box.width // 2))
    if how == "middle":
        firsts = pixels[-1]
        rows, cols = (np.minimum(np.arange(1, n + 1, 2), n - 1) for n in box.shape)
        return half, (firsts[rows][:, cols], firsts[::2, ::2].copy())
    if how == "max":
        return half, (_in_fours(np.fmax, pixels[0], pixels[0].dtype),)
    return half, tuple(_in_fours(np.add, part, np.dtype(np.float64)) for part in pixels)


def _in_fours(join: np.ufunc, values: Array, dtype: np.dtype[np.generic]) -> Array:
    """Return each square of four values joined into one. Those on an odd edge have fewer."""
    for _ in ("rows", "columns"):
        joined, seconds = values[::2].astype(dtype), values[1::2]
        join(joined[: len(seconds)], seconds, out=joined[: len(seconds)])
        values = joined.T
    return values
