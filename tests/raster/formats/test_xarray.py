import pickle
import subprocess
import sys

import dask.array
import numpy as np
import pyproj
import pytest
import rasterio
import rioxarray
import xarray as xr
from affine import Affine

import hydrogrid
from hydrogrid import Raster
from hydrogrid.raster.formats.file_source import FileSource
from tests.rasters import SAMPLES, UTM, assert_same_flow, hills, write

HEIGHTS = hills(40, 50)
X, Y = 500005 + 10.0 * np.arange(50), 4999995 - 10.0 * np.arange(40)


def plain(values=HEIGHTS, **attrs):
    return xr.DataArray(values, {"y": Y, "x": X}, ("y", "x"), attrs={"crs": UTM["crs"], **attrs})


@pytest.mark.parametrize("options", [{}, {"masked": True}, {"chunks": 70}])
@pytest.mark.parametrize("name", ["coast.tif", "jacksboro.tif"])
def test_rioxarray_gives_what_the_file_gives(name, options):
    got = hydrogrid.flow(rioxarray.open_rasterio(SAMPLES / name, **options))
    expected = hydrogrid.flow(SAMPLES / name)
    assert_same_flow(got, expected)
    assert got.filled.transform == expected.filled.transform
    assert got.filled.crs == expected.filled.crs


@pytest.mark.parametrize(
    "array",
    [
        plain(),
        plain().T,
        plain().expand_dims("time"),
        plain().rename(x="easting", y="northing").T,
        plain().rename(x="b", y="a"),
        plain().to_dataset(name="z"),
    ],
)
def test_coordinates_place_an_array_however_its_dimensions_lie(array):
    raster = Raster(array)
    assert (raster.transform, raster.crs) == (UTM["transform"], UTM["crs"])
    np.testing.assert_array_equal(raster, HEIGHTS)


def test_south_up_coordinates_keep_their_order_and_compass_directions():
    got = hydrogrid.flow(plain().sortby("y"), cluster_size=8).direction.to_xarray()
    np.testing.assert_array_equal(got.y, Y[::-1])
    np.testing.assert_array_equal(got[::-1], hydrogrid.flow(HEIGHTS, **UTM).direction)


def test_a_slice_is_placed_by_its_coordinates_and_not_by_its_stale_transform():
    whole = rioxarray.open_rasterio(SAMPLES / "coast.tif")
    assert Raster(whole[0, 10:, 20::2]).transform == Affine(60, 0, 500585, 0, -30, 5005700)
    assert Raster(whole[0, 3:4]).transform == Affine(30, 0, 500000, 0, -30, 5005910)


def test_longitudes_in_float32_are_even_enough_and_mean_wgs84():
    lon, lat = (np.float32(start + np.arange(n) / 3600) for start, n in ((170, 50), (60, 40)))
    raster = Raster(xr.DataArray(HEIGHTS, {"lat": lat, "lon": lon}, ("lat", "lon")))
    assert raster.crs == "EPSG:4326"
    assert raster.transform.a == pytest.approx(1 / 3600, rel=2e-3)


def test_cf_attributes_give_the_crs_nodata_and_scale():
    mapping = pyproj.CRS(UTM["crs"]).to_cf()
    del mapping["crs_wkt"]
    array = plain(HEIGHTS.astype("int16"), _FillValue=50, scale_factor=0.5, grid_mapping="utm")
    del array.attrs["crs"]
    raster = Raster(xr.Dataset({"z": array, "utm": ((), 0, mapping)}))
    to_ours = pyproj.Transformer.from_crs(UTM["crs"], raster.crs.to_wkt(), always_xy=True)
    assert to_ours.transform(X[0], Y[0]) == pytest.approx((X[0], Y[0]))
    expected = np.where(HEIGHTS == 50, np.nan, HEIGHTS / 2)
    np.testing.assert_array_equal(raster.to_xarray(masked=True), expected)


def test_band_chooses_along_a_third_dimension():
    stack = xr.concat([plain(), plain() + 1], "band")
    np.testing.assert_array_equal(Raster(stack, band=2), HEIGHTS + 1)


@pytest.mark.parametrize(
    ("array", "words"),
    [
        (plain()[0], "rows and columns"),
        (xr.concat([plain(), plain()], "time"), r"isel\(time=0\)"),
        (plain().isel(x=[0, 1, 5]), "'x' is not evenly spaced"),
        (plain().astype(complex), "real numbers"),
        (plain(crs="nonsense"), "CRS"),
        (xr.Dataset({"a": plain(), "b": plain()}), "a, b"),
    ],
)
def test_arrays_that_are_no_raster_are_refused(array, words):
    with pytest.raises(hydrogrid.InputError, match=words):
        hydrogrid.fill(array)


def test_a_lazy_file_is_not_loaded():
    array = rioxarray.open_rasterio(SAMPLES / "coast.tif")
    hydrogrid.fill(array, cluster_size=64)
    assert not array.variable._in_memory


def test_only_the_dask_chunks_in_a_window_are_computed_and_large_ones_once():
    computed = []

    def counted(block, block_id):
        computed.append(block_id)
        return block

    values = np.random.default_rng(0).random((1600, 1600), np.float32)
    lazy = dask.array.from_array(values, 800).map_blocks(counted, meta=values[:0, :0])
    raster = Raster(xr.DataArray(lazy, dims=("y", "x")))
    np.testing.assert_array_equal(raster.read(((790, 810), (0, 5))), values[790:810, :5])
    assert sorted(computed) == [(0, 0), (1, 0)]
    computed.clear()
    got = hydrogrid.slope(raster, cluster_size=128, workers=1, **UTM)
    assert len(computed) <= 16  # there are 169 clusters
    np.testing.assert_array_equal(got, hydrogrid.slope(values, **UTM))


def test_a_chunked_source_can_travel_to_another_process():
    source = Raster(xr.DataArray(dask.array.ones((900, 1800), chunks=900))).source
    assert Raster(pickle.loads(pickle.dumps(source))).read().sum() == 900 * 1800


def test_to_xarray_is_what_rioxarray_makes_of_the_file(tmp_path):
    result = hydrogrid.flow(SAMPLES / "coast.tif", tmp_path)
    for raster in result:
        ours, theirs = raster.to_xarray(), rioxarray.open_rasterio(raster.path)[0]
        assert ours.dtype == theirs.dtype
        xr.testing.assert_allclose(ours, theirs.drop_vars("band"))
        assert (ours.rio.crs, ours.rio.nodata) == (theirs.rio.crs, theirs.rio.nodata)
        assert ours.rio.transform() == theirs.rio.transform()
    result.filled.to_xarray().rio.to_raster(tmp_path / "copy.tif")
    with rasterio.open(tmp_path / "copy.tif") as copy:
        assert (copy.crs, copy.nodata) == (result.filled.crs, -9999)


@pytest.mark.parametrize(
    "place",
    [
        {},
        UTM,
        {"crs": "EPSG:4326", "transform": Affine(1 / 1200, 0, -84.41, 0, 1 / 1200, 36.1)},
        UTM | {"transform": UTM["transform"] @ Affine.rotation(20)},
    ],
)
def test_a_round_trip_keeps_the_grid_and_the_encoding(place):
    result = hydrogrid.flow(HEIGHTS, encoding="ldd", **place)
    back = hydrogrid.accumulate(result.direction.to_xarray())
    assert (back.transform, back.crs) == (result.filled.transform, result.filled.crs)
    np.testing.assert_array_equal(back, result.accumulation)


def test_to_xarray_reads_only_what_is_asked_for(tmp_path, monkeypatch):
    array, boxes, read = Raster(write(tmp_path / "a.tif", HEIGHTS)).to_xarray(), [], FileSource.read
    monkeypatch.setattr(FileSource, "read", lambda self, box: boxes.append(box) or read(self, box))
    assert array.sel(x=X[7], y=Y[3]).item() == HEIGHTS[3, 7]
    assert boxes == [(3, 7, 1, 1)]
    for key in (np.s_[::-3, 5:40:7], np.s_[-1], np.s_[:, [4, 2]], np.s_[5:5]):
        np.testing.assert_array_equal(array[key], HEIGHTS[key])
    assert array.chunk(16).sum().compute() == HEIGHTS.sum()


def test_changing_the_data_array_leaves_the_raster_alone():
    raster = hydrogrid.fill(HEIGHTS, **UTM)
    before, array = raster.read(), raster.to_xarray()
    array[0, 0] = -1
    array.values[1, 1] = -2
    assert (array[0, 0], array[1, 1]) == (-1, -2)
    np.testing.assert_array_equal(raster, before)


def test_a_mask_becomes_nan():
    array = Raster(np.ma.masked_equal(np.int16([[1, 2], [3, 4]]), 2)).to_xarray()
    np.testing.assert_array_equal(array, [[1, np.nan], [3, 4]])


def test_rioxarray_is_not_needed():
    script = """if True:
        import sys
        sys.modules["rioxarray"] = None
        import hydrogrid
        raster = hydrogrid.Raster(sys.argv[1])
        back = hydrogrid.Raster(raster.to_xarray())
        assert (back.transform, back.crs, back.nodata) == (raster.transform, raster.crs, -9999)
    """
    subprocess.run([sys.executable, "-c", script, SAMPLES / "coast.tif"], check=True)


def test_a_missing_xarray_names_the_extra(monkeypatch):
    monkeypatch.setitem(sys.modules, "xarray", None)
    monkeypatch.delitem(sys.modules, "hydrogrid.raster.formats.xarray_view", raising=False)
    with pytest.raises(hydrogrid.HydrogridError, match="extra `xarray`"):
        Raster(HEIGHTS).to_xarray()
