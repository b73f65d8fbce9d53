"""The same heights give the same result, however they are passed or stored."""

import numpy as np
import pytest
import rasterio
from affine import Affine
from rasterio.io import MemoryFile
from rasterio.windows import Window

import hydrogrid
from tests.rasters import UTM, assert_same_flow, hills, read, write

VOID = np.zeros((300, 530), bool)
VOID[:140, :130] = VOID[200:205, 250:260] = True
HEIGHTS = hills(*VOID.shape)


@pytest.fixture(scope="module")
def expected():
    return hydrogrid.flow(np.where(VOID, np.nan, HEIGHTS), **UTM)


def with_nodata(dtype, nodata):
    return np.where(VOID, nodata, HEIGHTS).astype(dtype)


@pytest.mark.parametrize(
    ("dtype", "nodata"),
    [("uint8", 0), ("int16", 999), ("uint16", 65535), ("int32", -9999), ("int64", -9999),
     ("float32", -9999.9), ("float64", np.nan)],
)  # fmt: skip
def test_dtypes(dtype, nodata, expected, tmp_path):
    dem = write(tmp_path / "dem.tif", with_nodata(dtype, nodata), nodata=nodata)
    result = hydrogrid.flow(dem, tmp_path / "out")
    assert result.filled.dtype == dtype
    assert_same_flow(result, expected)


@pytest.mark.parametrize(
    "profile",
    [
        {"tiled": True},
        {"compress": "lzw", "blockysize": 7},
        {"endianness": "big"},
        {"driver": "HFA"},
    ],
)
@pytest.mark.parametrize("cluster_size", [64, None])
def test_layouts(profile, cluster_size, expected, tmp_path):
    dem = write(tmp_path / "d é[1].tif", with_nodata("int16", -1), nodata=-1, **profile)
    assert_same_flow(hydrogrid.flow(dem, cluster_size=cluster_size), expected)


def test_a_mask_goes_in_and_comes_out(expected, tmp_path):
    dem = write(tmp_path / "dem.tif", HEIGHTS.astype("int16"), mask=VOID)
    assert_same_flow(hydrogrid.flow(dem, tmp_path / "out", cluster_size=128), expected)
    np.testing.assert_array_equal(read(tmp_path / "out/filled.tif", masked=True).mask, VOID)


def test_a_nodata_value_given_by_the_user(expected, tmp_path):
    dem = write(tmp_path / "dem.tif", with_nodata("int16", -9999))
    assert_same_flow(hydrogrid.flow(dem, tmp_path / "out", nodata=-9999), expected)
    assert_same_flow(hydrogrid.flow(hydrogrid.tile(dem, tmp_path / "s", nodata=-9999)), expected)


def test_float32s_limit_rounded_differently_in_tag_and_data(expected, tmp_path):
    dem = write(tmp_path / "dem.tif", with_nodata("f4", np.finfo("f4").min), nodata=-3.4e38)
    assert_same_flow(hydrogrid.flow(dem), expected)


@pytest.mark.parametrize("scale", [0.1, -0.1])
def test_scaled_integers(scale, expected, tmp_path):
    stored = np.where(VOID, 9999, np.round(HEIGHTS / scale)).astype("int16")
    result = hydrogrid.flow(write(tmp_path / "d.tif", stored, scale=scale, nodata=9999), tmp_path)
    assert_same_flow(result[1:], expected[1:])
    with rasterio.open(tmp_path / "filled.tif") as filled:
        heights = filled.read(1) * filled.scales[0]
    np.testing.assert_allclose(heights[~VOID], expected.filled.read()[~VOID])


def test_rows_stored_south_to_north(expected, tmp_path):
    transform = Affine(10, 0, 500000, 0, 10, 5000000 - 10 * len(VOID))
    dem = write(tmp_path / "dem.tif", with_nodata("f8", np.nan)[::-1], transform=transform)
    result = hydrogrid.flow(dem, tmp_path / "out", cluster_size=128)
    for ours, theirs in zip(result, expected, strict=True):
        assert ours.transform == transform
        np.testing.assert_array_equal(ours.read()[::-1], theirs)


def test_datasets_masked_arrays_and_results(expected, tmp_path):
    path = write(tmp_path / "dem.tif", with_nodata("int16", -1), nodata=-1)
    with rasterio.open(path) as on_disk, MemoryFile(path.read_bytes()) as file, file.open() as held:
        for dem in (on_disk, held, hydrogrid.Raster(path), expected.filled):
            assert_same_flow(hydrogrid.flow(dem), expected)
        assert not held.closed and not on_disk.closed
    masked = np.ma.MaskedArray(HEIGHTS.astype(">i2"), VOID)
    assert_same_flow(hydrogrid.flow(masked, **UTM), expected)


def test_a_result_is_read_in_windows_and_cannot_be_changed(expected):
    whole = np.asarray(expected.accumulation)
    for window in (Window(250, 100, 70, 30), ((100, 130), (250, 320)), np.s_[100:130, 250:320]):
        np.testing.assert_array_equal(expected.accumulation.read(window), whole[100:130, 250:320])
    whole[:] = 0
    assert expected.accumulation.read().max() > 1


@pytest.mark.parametrize("compress", ["deflate", "zstd", "lzw", "none"])
def test_saved_files_are_tiled_geotiffs(compress, expected, tmp_path):
    expected.direction.save(tmp_path / "d.tif", compress=compress)
    with rasterio.open(tmp_path / "d.tif") as saved:
        np.testing.assert_array_equal(saved.read(1), expected.direction)
        assert (saved.crs, saved.transform) == (UTM["crs"], UTM["transform"])
        assert saved.profile.get("compress", "none") == compress and saved.profile["tiled"]
        assert (saved.nodata, saved.descriptions) == (255, ("D8 flow direction",))
        assert saved.tags()["HYDROGRID_VERSION"] == hydrogrid.__version__


@pytest.mark.parametrize(
    "options",
    [{"cluster_size": 12}, {"workers": 0}, {"memory": "lots"}, {"units": "acres"}, {"band": 2},
     {"crs": "nowhere"}, {"compress": "jpeg"}, {"memroy": "1G"}, {"method": "d9"}],
)  # fmt: skip
def test_bad_options_are_refused(options):
    with pytest.raises(hydrogrid.OptionError):
        hydrogrid.flow(HEIGHTS, **options)


def test_an_untagged_nodata_value_gives_a_notice(caplog):
    hydrogrid.fill(with_nodata("int16", -9999))
    assert "--nodata -9999" in caplog.text


def test_a_mosaic_of_many_overlapping_tiles(expected, tmp_path):
    heights, tiles = with_nodata("int16", -1), []
    for row in reversed(range(0, 300, 60)):
        for col in range(0, 530, 65):
            tile = heights[row : row + 61, col : col + 66].copy()
            if col + 66 <= 530 and row == 240:
                tile[:, -1] = -1  # the next tile supplies these
            if (tile != -1).any() or (row, col) == (0, 0):
                transform = Affine(10, 0, 500000 + 10 * col, 0, -10, 5000000 - 10 * row)
                tiles.append(
                    write(tmp_path / f"{row}_{col}.tif", tile, transform=transform, nodata=-1)
                )
    loser = write(tmp_path / "last.tif", np.where(VOID, -1, 7).astype("int16")[:250], nodata=-1)
    result = hydrogrid.flow([*tiles, loser], tmp_path / "out", cluster_size=128)
    assert (result.filled.transform, result.filled.nodata) == (UTM["transform"], -1)
    assert_same_flow(result, expected)


def test_tiles_on_different_grids_are_refused(tmp_path):
    shifted = Affine(10, 0, 500005, 0, -10, 5000000)
    tiles = [
        write(tmp_path / "a.tif", HEIGHTS),
        write(tmp_path / "b.tif", HEIGHTS, transform=shifted),
    ]
    with pytest.raises(hydrogrid.InputError, match="not on one grid"):
        hydrogrid.fill(tiles)


def test_a_nodata_value_too_large_for_the_tag_becomes_a_mask(tmp_path):
    heights = np.array([[1, -9], [-(2**63), 4]])
    for job in (hydrogrid.fill, hydrogrid.export):
        job(heights, tmp_path / "a.tif", nodata=-(2**63), overwrite=True, **UTM)
        assert read(tmp_path / "a.tif", masked=True).tolist() == [[1, -9], [None, 4]]
