"""Statistics and overviews inside a GeoTIFF, as GDAL and rio-cogeo's validator find them."""

import warnings

import numpy as np
import pytest
import rasterio
from rasterio.transform import Affine
from rio_cogeo.cogeo import cog_validate

import hydrogrid
from hydrogrid.engine import export
from tests.allocation import measure
from tests.rasters import FLOW_FILES, UTM, assert_same_flow, everything_in, hills, read, write

SHAPE = 1101, 2090


def extremes(path):
    with rasterio.Env(GDAL_PAM_ENABLED="NO"), rasterio.open(path) as saved:
        tags = saved.tags(1)
    return [float(tags[f"STATISTICS_{end}"]) for end in ("MINIMUM", "MAXIMUM") if tags]


def overview(path, level):
    with rasterio.open(path, overview_level=level - 1) as saved:
        return saved.read(1, masked=True).astype(float).filled(np.nan)


def reduced(path, level, how):
    """The squares of a raster, reduced by numpy in one step."""
    values, side = read(path, masked=True).astype(float).filled(np.nan), 2**level
    values = np.pad(values, [(0, -n % side) for n in values.shape], constant_values=np.nan)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about squares without a valid cell
        return how(values.reshape(len(values) // side, side, -1, side), axis=(1, 3))


@pytest.mark.parametrize(
    ("values", "dtype", "nodata", "expected"),
    [
        ([3, -9999, 7], "i2", -9999, [3, 7]),
        ([3, 255, 0], "u1", 255, [0, 3]),
        ([-1, 0, 1], "i2", 0, [-1, 1]),
        ([np.nan, -np.inf, 0.1, np.inf, -9999], "f4", -9999, [float(np.float32(0.1))] * 2),
        ([-2.2250738585072014e-308, -1.7976931348623157e308], "f8", None, None),
        ([5, 5], "u4", 5, []),
        ([np.nan], "f4", None, []),
    ],
)
def test_statistics_are_those_of_the_valid_cells(values, dtype, nodata, expected, tmp_path):
    cells = np.array([values], dtype).repeat(400, axis=1)
    hydrogrid.export(cells, tmp_path / "a.tif", nodata=nodata, **UTM)
    assert extremes(tmp_path / "a.tif") == (sorted(values) if expected is None else expected)
    np.testing.assert_array_equal(read(tmp_path / "a.tif"), cells)
    assert everything_in(tmp_path) == ["a.tif"]


@pytest.fixture(scope="module")
def flows(tmp_path_factory):
    folder, z = tmp_path_factory.mktemp("flows"), hills(*SHAPE).astype("f4")
    z[500:541, 1000:1100] = z[:3] = np.nan
    dem = write(folder / "dem.tif", z)
    return hydrogrid.flow(dem, folder / "cog", cog=True, cluster_size=1024), folder


def test_a_flow_folder_is_valid_and_still_a_flow_folder(flows):
    result, folder = flows
    assert everything_in(folder / "cog") == FLOW_FILES
    assert_same_flow(result, plain := hydrogrid.flow(folder / "dem.tif"))
    for raster in result:
        assert cog_validate(raster.path, strict=True, quiet=True) == (True, [], [])
        with rasterio.open(raster.path) as saved:
            assert saved.tags(ns="IMAGE_STRUCTURE")["LAYOUT"] == "COG"
            assert saved.overviews(1) == [2, 4, 8]
        values = read(raster.path, masked=True)
        assert extremes(raster.path) == [values.min(), values.max()]
    streams = hydrogrid.streams(folder / "cog", threshold=500)
    np.testing.assert_array_equal(streams.read() > 0, plain.accumulation.read() >= 500)
    assert not any("fill" in phase for phase in streams.stats["phases"])


@pytest.mark.parametrize("level", [1, 2, 3])
def test_overviews_are_reduced_as_pictures_are(level, flows):
    filled, direction, accumulation = (raster.path for raster in flows[0])
    np.testing.assert_allclose(overview(filled, level), reduced(filled, level, np.nanmean), 1e-7)
    greatest = reduced(accumulation, level, np.nanmax)
    np.testing.assert_array_equal(overview(accumulation, level), greatest)
    side = 2**level
    middles = reduced(direction, level, lambda cells, axis: cells[:, side // 2, :, side // 2])
    np.testing.assert_array_equal(overview(direction, level)[:-1, :-1], middles[:-1, :-1])


@pytest.mark.parametrize("compress", ["none", "lzw", "zstd"])
@pytest.mark.parametrize("shape", [(1, 1), (3, 1030), (600, 1030)])
def test_a_mask_goes_into_the_overviews(shape, compress, tmp_path):
    z, path = hills(*shape).astype("i2"), tmp_path / "a.tif"
    z = np.ma.array(z, mask=z < 45)
    south_up = Affine(10, 0, 500000, 0, 10, 5000000)
    hydrogrid.export(z, path, cog=True, compress=compress, transform=south_up, crs=UTM["crs"])
    assert cog_validate(path, strict=True, quiet=True) == (True, [], [])
    assert read(path, masked=True).tolist() == z.tolist()
    assert extremes(path) == [z.min(), z.max()]
    for level in (1, 2) * (shape[1] > 512):
        expected = np.rint(reduced(path, level, np.nanmean))
        np.testing.assert_array_equal(overview(path, level), expected)


def test_a_mean_that_equals_nodata_makes_no_hole(tmp_path):
    hydrogrid.export(np.tile(np.int16([-1, 1]), (2, 300)), tmp_path / "a.tif", nodata=0, cog=True)
    assert (overview(tmp_path / "a.tif", 1) == 1).all()


def test_a_run_that_is_cut_off_while_copying_leaves_no_output(tmp_path, monkeypatch):
    def cut_off(file, *rest):
        file.append([b"half a file"])
        raise KeyboardInterrupt

    dem = write(tmp_path / "dem.tif", hills(20, 600))
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(export, "write_cog", cut_off)
        hydrogrid.export(dem, tmp_path / "a.tif", cog=True)
    assert everything_in(tmp_path) == ["dem.tif"]


@pytest.mark.parametrize("side", [64, 1024])
def test_overviews_stay_within_the_least_budget(side, tmp_path):
    noise = np.random.default_rng(0).random(SHAPE)
    dem = write(tmp_path / "dem.tif", noise, tiled=True)
    options = {"cog": True, "overwrite": True, "cluster_size": side}
    usage = measure(lambda: hydrogrid.export(dem, tmp_path / "a.tif", **options), strict=True)
    assert 0.3 * usage.memory < usage.peak <= usage.memory
