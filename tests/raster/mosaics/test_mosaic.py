"""Tiles that differ in unit, longitude or grid make the raster that they were cut from."""

import itertools
import pickle

import numpy as np
import pyproj
import pytest
import rasterio
from affine import Affine
from rasterio.transform import from_origin

import hydrogrid
from hydrogrid.raster.opening import open_source
from hydrogrid.store.grid import Box
from tests.rasters import hills, write

HEIGHTS = hills(8, 12).astype("float32")


def cells(source, box=None):
    values, masked = source.read(box or Box(0, 0, *source.georeference.shape))
    return np.where(masked, np.nan, values * source.band.scale + source.band.offset)


def halves(folder, west=None, east=None, per_metre=(1, 1), crs="EPSG:32633"):
    """The heights as two tiles, each with a unit or none."""
    paths = []
    for side, unit in enumerate((west, east)):
        part = HEIGHTS[:, 6 * side :][:, :6] * np.float64(per_metre[side])
        grid = {"transform": from_origin(500000 + 60 * side, 5000000, 10, 10), "crs": crs}
        paths.append(write(folder / f"{side}.tif", part, **grid))
        with rasterio.open(paths[-1], "r+") as dataset:
            dataset.units = [unit or ""]
    return paths


def test_units_are_converted_to_the_first_tiles(tmp_path, caplog):
    tiles = halves(tmp_path, "metre", "foot", (1, 1 / 0.3048))
    for order, unit, per_metre in ((1, "metre", 1), (-1, "foot", 1 / 0.3048)):
        mosaic = open_source(tiles[::order])
        assert mosaic.band.units == unit and "converted" in caplog.text
        np.testing.assert_allclose(cells(mosaic), HEIGHTS.astype(float) * per_metre, rtol=1e-12)
    with pytest.raises(hydrogrid.InputError, match="--z-unit gives all tiles one unit"):
        open_source(tiles, z_unit="m")


def test_a_unit_from_the_vertical_crs_is_converted(tmp_path):
    (tmp_path / "ft").mkdir()
    west = halves(tmp_path, crs="EPSG:26916+5703")[0]
    east = halves(tmp_path / "ft", per_metre=(1, 3937 / 1200), crs="EPSG:26916+6360")[1]
    np.testing.assert_allclose(cells(open_source([west, east])), HEIGHTS, rtol=1e-12)


def test_a_tile_without_a_unit(tmp_path):
    assert open_source(halves(tmp_path, None, "m")).band.units == "m"
    assert open_source(halves(tmp_path, None, "ftUS", crs="EPSG:2246")).band.units == "ftUS"
    with pytest.raises(hydrogrid.InputError, match=r"'ft', but .*0\.tif has no unit.*--z-unit"):
        open_source(tiles := halves(tmp_path, None, "ft"))
    np.testing.assert_array_equal(cells(open_source(tiles, z_unit="ft")), HEIGHTS)


def test_scales_and_offsets_are_converted(tmp_path):
    tiles = halves(tmp_path, per_metre=(1, 4))
    with rasterio.open(tiles[1], "r+") as dataset:
        dataset.write(dataset.read() - 400)
        dataset.scales, dataset.offsets = [0.25], [100]
    np.testing.assert_array_equal(cells(open_source(tiles[::-1])), HEIGHTS)


def test_directions_in_different_codes_are_refused(tmp_path):
    tiles = halves(tmp_path)
    for tile, encoding in zip(tiles, ("esri", "whitebox"), strict=True):
        with rasterio.open(tile, "r+") as dataset:
            dataset.update_tags(HYDROGRID_ENCODING=encoding)
    with pytest.raises(hydrogrid.InputError, match=r"esri directions.*whitebox"):
        open_source(tiles)


EDGE = 20037508.342789244


@pytest.mark.parametrize(
    ("crs", "step", "wests"),
    [("EPSG:4326", 0.25, (179, -180, -179)), ("EPSG:4326", 0.25, (179, 180, -179)),
     ("EPSG:4326", 0.25, (359, 0, 1)), ("EPSG:4326", 0.25, (-110, 251, -108)),
     ("EPSG:3857", 30, (EDGE - 120, -EDGE, 120 - EDGE))],
)  # fmt: skip
def test_tiles_join_around_the_globe_in_any_order(crs, step, wests):
    tiles = [
        hydrogrid.Raster(part, transform=from_origin(west, -16, step, step), crs=crs)
        for part, west in zip(np.hsplit(HEIGHTS, 3), wests, strict=True)
    ]
    for order in itertools.permutations(tiles):
        mosaic = open_source(list(order))
        np.testing.assert_array_equal(cells(mosaic), HEIGHTS)
        assert mosaic.georeference.bounds[0] == pytest.approx(wests[0], abs=1e-6)


def test_tiles_that_circle_the_globe_stay_where_they_are():
    tiles = [
        hydrogrid.Raster(part, transform=from_origin(west, 90, 30, 20), crs="EPSG:4326")
        for part, west in zip(np.hsplit(HEIGHTS, 3), (-180, -60, 60), strict=True)
    ]
    assert open_source(tiles[::-1]).georeference.bounds == (-180, -70, 180, 90)


def plane(transform, shape, to_plane=None):
    """A sloping plane at the centres of a grid's cells, which bilinear interpolation retains."""
    rows, cols = np.mgrid[: shape[0], : shape[1]] + 0.5
    t = transform
    x, y = t.a * cols + t.b * rows + t.c, t.d * cols + t.e * rows + t.f
    x, y = to_plane(x, y) if to_plane else (x, y)
    return 3 * x - 7 * y


def plane_tile(transform, shape, crs="EPSG:32633", to_plane=None):
    return hydrogrid.Raster(plane(transform, shape, to_plane), transform=transform, crs=crs)


@pytest.mark.parametrize("widening", [1.5, 2, 3, 5, 10])
def test_copernicus_tiles_meet_without_a_seam_or_a_rim(widening):
    def tile(west, north, dx):
        grid = from_origin(west - dx / 2, north + 1 / 60, dx, 1 / 30)
        return plane_tile(grid, (30, round(1 / dx)), "EPSG:4326")

    tiles = [tile(west, 51, widening / 30) for west in (11, 12)]
    tiles += [tile(west, 50, 1 / 30) for west in (11, 12)]
    with pytest.raises(hydrogrid.InputError, match=r"not on one grid.*--resample"):
        open_source(tiles)
    mosaic = open_source(tiles, resample=True)
    where, got = mosaic.georeference, cells(mosaic)
    assert where.shape == (60, 60) and not np.isnan(got).any()
    assert where.transform.almost_equals(from_origin(11 - 1 / 60, 51 + 1 / 60, 1 / 30, 1 / 30))
    within = np.s_[:, : 61 - int(np.ceil(widening))]  # as far as the last coarse point
    np.testing.assert_allclose(got[within], plane(where.transform, where.shape)[within], atol=1e-9)


def test_a_plane_crosses_from_a_coarse_tile_to_a_fine_one_without_a_terrace():
    coarse = plane_tile(from_origin(0, 200, 50, 50), (4, 4))
    fine = plane_tile(from_origin(200, 200, 10, 10), (20, 20))
    mosaic = open_source([coarse, fine], resample=True)
    expected = plane(from_origin(0, 200, 10, 10), (20, 40))
    np.testing.assert_allclose(cells(mosaic)[2:-2, 2:], expected[2:-2, 2:], atol=1e-9)


def test_a_void_keeps_its_size_a_gap_stays_and_a_lake_stays_level(tmp_path):
    lake = np.full((3, 3), 0.1)
    lake[1, 1] = -9999
    coarse = write(tmp_path / "a.tif", lake, nodata=-9999, transform=from_origin(0, 90, 30, 30))
    fine = write(tmp_path / "b.tif", np.full((9, 2), 0.1), transform=from_origin(110, 90, 10, 10))
    expected = np.full((9, 13), 0.1)
    expected[3:6, 3:6] = expected[:, 9:11] = np.nan
    np.testing.assert_array_equal(cells(open_source([coarse, fine], resample=True)), expected)


def test_a_tile_from_the_next_utm_zone():
    to_west = pyproj.Transformer.from_crs(32633, 32632, always_xy=True)
    x, y = to_west.transform(700200, 5500100, direction="INVERSE")
    west = plane_tile(from_origin(700000, 5500000, 10, 10), (20, 30), "EPSG:32632")
    east = plane_tile(from_origin(x, y, 20, 20), (25, 25), "EPSG:32633", to_west.transform)
    mosaic = open_source([east, west], resample=True)
    where, got = mosaic.georeference, cells(mosaic)
    row, col = (round(n) for n in reversed(~where.transform * (700000, 5500000)))
    across = np.s_[row : row + 20, col + 25 : col + 60]
    assert where.crs == "EPSG:32632" and np.isnan(got[0, 0])
    np.testing.assert_allclose(got[across], plane(where.transform, where.shape)[across], atol=0.01)


def test_every_cut_into_boxes_and_a_pickled_copy_give_the_same_bits(tmp_path):
    grids = from_origin(3, 310, 17, 23), Affine(13, 2, 150, 1, -14, 90), from_origin(0, 90, 7, 7)
    tiles = []
    for seed, grid in enumerate(grids):
        heights = np.random.default_rng(seed).uniform(0, 99, (10, 22))
        heights[heights < 9] = np.nan
        tiles.append(write(tmp_path / f"{seed}.tif", heights, transform=grid))
    mosaic = open_source(tiles, resample=True)
    whole, twin = cells(mosaic), pickle.loads(pickle.dumps(mosaic))
    assert mosaic.identity == open_source(tiles, resample=True).identity is not None
    for row, col in itertools.product(range(0, len(whole), 5), range(0, whole.shape[1], 7)):
        box = Box(row, col, 5, 7).overlap(Box(0, 0, *whole.shape))
        np.testing.assert_array_equal(cells(twin, box), whole[box.slices])
