"""Write the sample rasters beside this file. Needs numpy, rasterio and matplotlib."""

from pathlib import Path

import numpy as np
import rasterio
from matplotlib.cbook import get_sample_data
from numpy.typing import NDArray
from rasterio.transform import Affine, from_origin

Cells = NDArray[np.float64]

SHAPE = (200, 260)
UTM_33N = "EPSG:32633"
GRID = from_origin(500_000, 5_006_000, 30, 30)
NODATA = -9999
ROW, COL = np.indices(SHAPE).astype(np.float64)


def write(
    name: str,
    cells: NDArray,
    crs: str,
    transform: Affine,
    about: str,
    unit: str,
    tagged: bool = True,
    step: float = 1 / 64,
) -> None:
    floating = cells.dtype.kind == "f"
    if floating:
        cells = np.where(np.isnan(cells), NODATA, np.round(cells / step) * step).astype(np.float32)
    with rasterio.open(
        Path(__file__).with_name(name),
        "w",
        driver="GTiff",
        height=cells.shape[0],
        width=cells.shape[1],
        count=1,
        dtype=cells.dtype,
        nodata=NODATA if floating and tagged else None,
        crs=crs,
        transform=transform,
        compress="deflate",
        predictor=3 if floating else 2,
        blockysize=64,
    ) as file:
        file.write(cells, 1)
        file.set_band_description(1, about)
        file.set_band_unit(1, unit)


def jacksboro() -> tuple[NDArray, Affine]:
    """The archive's x bounds are cell edges, and its `ymax` is the northern edge.

    Its `ymin` lies the raster's height to the north of `ymax`, not to the south, and is ignored.
    README.md has the landmark that shows it.
    """
    with get_sample_data("jacksboro_fault_dem.npz") as archive:
        west, north = float(archive["xmin"]), float(archive["ymax"])
        return archive["elevation"], from_origin(west, north, 3 / 3600, 3 / 3600)


def swell(rng: np.random.RandomState, wavelength: float) -> Cells:
    """Smooth noise with a standard deviation of 1, and features of about `wavelength` cells."""
    frequency = np.hypot(np.fft.fftfreq(512)[:, None], np.fft.rfftfreq(512))
    spectrum = np.fft.rfft2(rng.normal(size=(512, 512))) * np.exp(-((frequency * wavelength) ** 2))
    field = np.fft.irfft2(spectrum)
    return field[: SHAPE[0], : SHAPE[1]] / field.std()


def relief(seed: int) -> Cells:
    """Hills of some tens of metres, with valleys along the zero lines of the noise."""
    rng = np.random.RandomState(seed)  # unlike a Generator's, its stream is fixed for good
    return np.sum([0.22 * size * abs(swell(rng, size)) for size in (96, 48, 24, 12, 6)], axis=0)


def distance(row: float, col: float) -> Cells:
    return np.hypot(ROW - row, COL - col)


def crater(row: float, col: float, radius: float, rim: float, depth: float) -> Cells:
    out = distance(row, col) / radius
    return rim * np.exp(-(((out - 1) / 0.3) ** 2)) - depth * np.exp(-((out / 0.7) ** 2))


def nested_lakes() -> Cells:
    """A caldera with two drowned craters, and a third that keeps a lake above the caldera's."""
    z = 400 + 0.6 * relief(1) - 0.2 * COL + crater(100, 110, 70, 60, 30)
    z += crater(80, 90, 15, 25, 20) + crater(125, 100, 12, 25, 20) + crater(95, 135, 16, 120, 0)
    return z + crater(45, 220, 18, 25, 15) + crater(160, 220, 14, 20, 15)


def coast() -> Cells:
    """Land that falls eastward to a sea of nodata, with bays and islands."""
    z = 1.5 * relief(2) + 0.8 * (120 - COL) + 75 * np.exp(-((distance(60, 228) / 18) ** 2))
    return np.where(z > 0, z, np.nan)


def friction() -> Cells:
    """Rough ground, a cheap road, a lake, and a river that has two crossings."""
    cost = 1 + (relief(3) / 25) ** 2
    road = abs(ROW - 60 - 18 * np.sin(COL / 45)) < 1.2
    river = abs(COL - 140 - 16 * np.sin(ROW / 22)) < 2.5
    ford = abs(ROW - 165) < 2
    lake = distance(135, 65) + 0.3 * relief(4) < 36
    return np.where(road, 0.5, np.where(river & ~ford | lake, np.nan, cost))


def road() -> Cells:
    """A valley that falls eastward, crossed by an embankment three cells wide."""
    row, col = ROW[:80, :120], COL[:80, :120]
    ground = 200 - 0.06 * col + 0.3 * abs(row - 40 - 7 * np.sin((col - 80) / 14))
    ground += 0.04 * relief(5)[:80, :120]
    return np.where(abs(col - 80) <= 1, np.maximum(ground, 200.5), ground)


def rain() -> Cells:
    """A storm of up to 60 mm, in metres, over the south-west of Jacksboro."""
    return 0.01 + 0.05 * np.exp(-((distance(11, 5)[:16, :18] / 5) ** 2))


def land_cover() -> NDArray:
    """Classes on the grid of Jacksboro, as land_cover.csv lists them: fields on low and gentle
    ground, forest and thicket above, a lake, and two roads."""
    heights = jacksboro()[0].astype(np.float64)
    row, col = np.indices(heights.shape)
    patches = np.kron(swell(np.random.RandomState(6), 12), np.ones((2, 2)))[:344, :403]
    cover = np.where(heights + 50 * patches < 450, 20, 30)
    cover[(heights > 550) & (patches > 0.7)] = 40
    cover[np.hypot(row - 195, (col - 335) / 1.4) + 2 * patches < 22] = 50
    cover[abs(col - 250 - 28 * np.sin(row / 55) + 0.1 * row) < 1] = 10
    cover[abs(row - 120 - 22 * np.sin(col / 60)) < 1] = 10
    return cover.astype(np.uint8)


def main() -> None:
    heights, transform = jacksboro()
    write("jacksboro.tif", heights, "EPSG:4326", transform, "elevation (USGS)", "m")
    write("land_cover.tif", land_cover(), "EPSG:4326", transform, "land cover (synthetic)", "")
    write("nested_lakes.tif", nested_lakes(), UTM_33N, GRID, "elevation (synthetic)", "m")
    write("coast.tif", coast(), UTM_33N, GRID, "elevation (synthetic)", "m")
    write("friction.tif", friction(), UTM_33N, GRID, "cost per metre (synthetic)", "")
    fine = from_origin(500_000, 5_006_000, 5, 5)
    write("road.tif", road(), UTM_33N, fine, "elevation (synthetic)", "m")
    coarse = from_origin(-84.42, 36.46, 0.02, 0.02)
    write("rain.tif", rain(), "EPSG:4326", coarse, "rain (synthetic)", "m", step=0.001)
    for name, first in (("tile_west.tif", 0), ("tile_east.tif", 130)):
        half, corner = coast()[:, first : first + 130], GRID * Affine.translation(first, 0)
        write(name, half, UTM_33N, corner, "elevation (synthetic)", "m", tagged=False)


if __name__ == "__main__":
    main()
