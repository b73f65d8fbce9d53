"""Terrains that make one array or another as long as it can be, and the inputs made from them.

Each is a full cluster of 256 with three smaller ones beside it.
"""

from functools import cache, cached_property

import numpy as np
from rasterio.transform import from_origin

import hydrogrid
from tests.rasters import hills, write

SIDE, CLUSTER = 320, 256
ROW, COL = np.indices((SIDE, SIDE))
_NOISE = np.random.default_rng(0).random((SIDE, SIDE))
_LATTICE = (ROW % 2 == 1) & (COL % 2 == 1)
_TILE = {"tiled": True, "blockxsize": 256, "blockysize": 256}


def _spiral():
    depth = np.minimum.reduce([ROW, COL, ROW[::-1], COL[:, ::-1]])
    gate = (depth + 1 == ROW) & (depth == COL)
    return np.where((depth % 2 == 1) != gate, 1.0, 9.0)


TERRAINS = {
    # Every fourth cell is a pit and a lake, and most others are saddles.
    "pits": np.where(_LATTICE, 1.0, np.where((ROW + COL) % 2 == 1, 5.0, 9.0)) + _NOISE,
    # The same pits in level ground, so that most pairs of neighbours have a pass between them.
    "level pits": np.where(_LATTICE, 1.0 + _NOISE, 5.0),
    # Lakes that are joined only at corners, so that outlines turn at every point.
    "chessboard": np.where(((ROW + COL) % 2 == 0) & (ROW * COL > 0), 1.0, 9.0),
    "spiral": _spiral(),
    # Each cell gives to four others, and all its water comes from beyond the cluster.
    "plane": 1.0 + ROW + 0.6 * COL,
    # Every fourth cell is an enclosed void, so all others are outlets.
    "voids": np.where(_LATTICE, np.nan, 1.0),
    # Every valid cell is a basin, and the voids are one.
    "void chessboard": np.where((ROW + COL) % 2 == 0, np.nan, 1.0),
    # Ordinary ground, which must fit the disk that is reserved.
    "hills": hills(SIDE, SIDE),
    # Voids four cells apart, with land that drains into each.
    "swallowing": np.where((ROW % 4 == 2) & (COL % 4 == 2), np.nan, 1 + 100 * _NOISE),
}


class Site:
    """One terrain as each kind of input. Files are written when they are first asked for."""

    def __init__(self, folder, terrain, dtype, geographic):
        self.folder, self.heights = folder, TERRAINS[terrain].astype(dtype)
        self.cell = 0.001 if geographic else 10
        self.corner = (10, 50) if geographic else (500000, 5000000)
        self.crs = "EPSG:4326" if geographic else "EPSG:32633"
        self.flow = cache(self._flow)

    def write(self, name, values, row=0, wider=1, **profile):
        """Write a raster that starts at this row, with cells that are `wider` times as wide."""
        (west, north), cell = self.corner, self.cell * wider
        transform = from_origin(west, north - row * self.cell, cell, cell)
        return write(self.folder / name, values, crs=self.crs, transform=transform, **profile)

    def points(self, count):
        """Return the coordinates of so many valid cells, spread over the raster."""
        cells = np.flatnonzero(~np.isnan(self.heights))
        rows, cols = np.divmod(cells[np.linspace(9, len(cells) - 9, count).astype(int)], SIDE)
        (west, north), cell = self.corner, self.cell
        return list(zip(west + (cols + 0.5) * cell, north - (rows + 0.5) * cell, strict=True))

    @cached_property
    def dem(self):
        return self.write("dem.tif", self.heights, **_TILE)

    @cached_property
    def striped(self):
        """Scaled integers with a mask, in strips."""
        invalid = np.isnan(self.heights)
        numbers = np.rint(np.where(invalid, 0, self.heights) * 100).astype(np.int32)
        return self.write("striped.tif", numbers, mask=invalid, scale=0.01)

    @cached_property
    def tiles(self):
        """Two that overlap."""
        north = self.write("north.tif", self.heights[:200], **_TILE)
        return [north, self.write("south.tif", self.heights[100:], row=100, **_TILE)]

    @cached_property
    def unlike_tiles(self):
        """The second has cells twice as wide."""
        coarse = self.write("coarse.tif", self.heights[::2, ::2], wider=2, **_TILE)
        return [self.write("strip.tif", self.heights[:20], **_TILE), coarse]

    @cached_property
    def marks(self):
        """1 on nearly every cell."""
        return self.write("marks.tif", (_NOISE < 0.98).astype(np.float64), **_TILE)

    @cached_property
    def finer(self):
        """Like `marks`, with four cells for each of the terrain's, and shifted by part of one."""
        values = np.kron(_NOISE < 0.5, np.ones((2, 2)))
        return self.write("finer.tif", values, row=0.3, wider=0.5, **_TILE)

    @cached_property
    def free_ground(self):
        """Friction of 0, with the terrain's voids as barriers."""
        return self.write("free.tif", self.heights * 0, **_TILE)

    @property
    def directions(self):
        return self.flow() / "direction.tif"

    @cached_property
    def all_leaving(self):
        """Directions by which every cell is a basin of its own."""
        return self.write("leaving.tif", np.zeros((SIDE, SIDE), np.uint8), nodata=255, **_TILE)

    def _flow(self, **options):
        folder = self.folder / f"flow-{len(list(self.folder.glob('flow-*')))}"
        hydrogrid.flow(self.dem, folder, quiet=True, **options)
        return folder
