"""Write a reproducible benchmark raster of any size, in constant memory.

    python -m benchmarks.make_terrain hills 8192 hills.tif

`hills` is float32 metres with lakes and small pits, like lidar. `steps` is the same relief in whole
numbers, with wide flats, like SRTM. `friction` is float32 cost per metre, from 1 to 50.

Worst cases: `flat`, `noise`, and level channels one cell wide that cross every seam (`spiral`,
`serpentine`); `maze` is the spiral as friction, with barriers for walls, open at row 1, column 0.

`mirrored` repeats the real DEM in --tile, reflected at its edges, with its own cells and CRS.

A cell's value depends only on its row, column and the seed. Needs numpy, numba, rasterio.
"""

import argparse
from functools import partial

import numpy as np
import rasterio
from numba import njit, prange
from rasterio.transform import from_origin
from rasterio.windows import Window

from benchmarks.terrain import CELL_METRES, KINDS, LAYOUTS, NORTH, WEST

BAND_ROWS = 512
NODATA = -9999


@njit(inline="always")
def lattice(row: int, col: int, seed: int) -> float:
    h = np.uint64(row * 73856093) ^ np.uint64(col * 19349663) ^ np.uint64(seed * 83492791)
    h = (h ^ (h >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    h = (h ^ (h >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return np.float64(h >> np.uint64(11)) / 2.0**52 - 1.0


@njit(inline="always")
def noise(row: int, col: int, octave: int, seed: int) -> float:
    size = 1 << octave
    r, c = row >> octave, col >> octave
    u, v = (row & (size - 1)) / size, (col & (size - 1)) / size
    u, v = u * u * (3 - 2 * u), v * v * (3 - 2 * v)
    top = lattice(r, c, seed) * (1 - v) + lattice(r, c + 1, seed) * v
    bottom = lattice(r + 1, c, seed) * (1 - v) + lattice(r + 1, c + 1, seed) * v
    return top * (1 - u) + bottom * u


@njit(parallel=True)
def relief(first_row: int, rows: int, cols: int, seed: int) -> np.ndarray:
    """Valleys along the zero lines of layered noise, so that they join up into networks."""
    out = np.empty((rows, cols))
    for i in prange(rows):
        for j in range(cols):
            z = 0.0
            for k in range(12):
                n = noise(first_row + i + 977 * k, j + 613 * k, k, seed * 16 + k)
                z += 0.3 * 2.0**k * (abs(n) if k >= 4 else n)
            out[i, j] = z
    return out


@njit(parallel=True)
def white_noise(first_row: int, rows: int, cols: int, seed: int) -> np.ndarray:
    out = np.empty((rows, cols))
    for i in prange(rows):
        for j in range(cols):
            out[i, j] = 100 + lattice(first_row + i, j, seed)
    return out


def channel(kind: str, first_row: int, rows: int, size: int) -> np.ndarray:
    """True along one corridor that starts at row 1, column 0 and winds through the whole raster."""
    r, c = np.ogrid[first_row : first_row + rows, :size]
    ring = np.minimum(np.minimum(r, size - 1 - r), np.minimum(c, size - 1 - c))
    if kind == "serpentine":
        bend = c == np.where(r % 4 == 2, size - 2, 1)
        return (ring > 0) & ((r % 2 == 1) | bend) | (r == 1) & (c == 0)
    return (ring % 2 == 1) ^ ((r == c + 1) & (c == ring))


def band(kind: str, first_row: int, rows: int, size: int, seed: int) -> np.ndarray:
    if kind == "flat":
        return np.full((rows, size), 100)
    if kind == "noise":
        return white_noise(first_row, rows, size, seed)
    if kind in ("spiral", "serpentine"):
        return np.where(channel(kind, first_row, rows, size), 100, 109)
    if kind == "maze":
        return np.where(channel(kind, first_row, rows, size), 1, NODATA)
    z = relief(first_row, rows, size, seed)
    if kind == "friction":
        return 1 + 49 * np.sin(z / 20) ** 4
    z += 100 + 0.1 * np.arange(first_row, first_row + rows)[:, None]
    return np.round(z / 2) if kind == "steps" else z


def mirrored(heights: np.ndarray, first_row: int, rows: int, size: int) -> np.ndarray:
    down, across = (np.pad(np.arange(side), (0, size), "reflect") for side in heights.shape)
    return heights[np.ix_(down[first_row : first_row + rows], across[:size])]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("kind", choices=[*KINDS, "mirrored"])
    parser.add_argument("size", type=int, help="rows and columns")
    parser.add_argument("output")
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--layout", choices=LAYOUTS, default="tiled")
    parser.add_argument("--tile", help="for mirrored")
    args = parser.parse_args()

    profile = {
        "dtype": "int16" if args.kind == "steps" else "float32",
        "nodata": NODATA,
        "crs": "EPSG:32633",
        "transform": from_origin(WEST, NORTH, CELL_METRES, CELL_METRES),
    }
    make_band = partial(band, args.kind, seed=args.seed)
    if args.kind == "mirrored":
        with rasterio.open(args.tile) as tile:
            profile = {key: tile.profile[key] for key in profile}
            make_band = partial(mirrored, tile.read(1))
    with (
        rasterio.Env(GDAL_CACHEMAX=128 * 2**20),
        rasterio.open(
            args.output,
            "w",
            driver="GTiff",
            width=args.size,
            height=args.size,
            count=1,
            BIGTIFF="IF_SAFER",
            **profile,
            **LAYOUTS[args.layout],
        ) as dst,
    ):
        for row in range(0, args.size, BAND_ROWS):
            rows = min(BAND_ROWS, args.size - row)
            z = make_band(row, rows, args.size)
            dst.write(z.astype(profile["dtype"]), 1, window=Window(0, row, args.size, rows))


if __name__ == "__main__":
    main()
