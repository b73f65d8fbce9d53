"""Esri codes as MERIT Hydro, HydroSHEDS and ArcGIS write them, and files in the wrong place."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal

import hydrogrid
from hydrogrid import InputError, OptionError
from tests import textbook
from tests.rasters import UTM, everything_in, hills, write


@pytest.fixture(autouse=True)
def in_tmp_path(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize(
    ("dtype", "missing", "sink", "tag", "options", "reaching"),
    [
        ("uint8", 247, 255, 247, {}, 5),
        ("uint8", 247, 255, None, {}, 5),
        ("uint8", 0, 255, 247, {}, 5),
        ("uint8", 0, 255, None, {"nodata": 247}, 5),
        ("int8", -9, -1, -9, {}, 5),
        ("int8", -9, -1, None, {}, 5),
        ("int16", -9, -1, None, {}, 5),
        ("float32", 247, 255, None, {}, 5),
        ("uint8", 247, 255, 255, {}, 0),
        ("uint8", 0, 255, None, {}, 0),
        ("int8", 0, -1, None, {}, 0),
    ],
)
def test_255_is_an_inland_sink_where_247_is_nodata(dtype, missing, sink, tag, options, reaching):
    codes = write("d8.tif", np.array([[1, 1, sink, 16, 16, 0, 0, 0, missing]], dtype), nodata=tag)
    counts = hydrogrid.accumulate(codes, cluster_size=4, **options).read()
    assert counts.tolist() == [[1, 2, reaching, 2, 1, 1, 1, 1, missing == 0]]
    labels = hydrogrid.basins(direction=codes, cluster_size=4, **options).read()
    assert (labels[0, 0] == labels[0, 4]) == bool(reaching)


def test_an_untagged_255_alone_is_nodata_with_a_notice(caplog):
    hydrogrid.accumulate(write("d8.tif", np.uint8([[1, 255, 16]])), encoding="esri")
    assert "255 at row 0, column 1 (x 500015, y 4999995)" in caplog.text
    assert "--nodata 247" in caplog.text


def test_signed_bytes_hold_north_east_as_minus_128():
    codes = textbook.directions(textbook.fill(np.random.default_rng(0).random((30, 30))))
    assert (codes == 128).any()
    found = hydrogrid.accumulate(write("d8.tif", codes.view(np.int8)), cluster_size=8)
    assert_array_equal(found, textbook.accumulate(codes))


@pytest.mark.parametrize(("dtype", "total"), [("uint8", 17), ("int16", 200), ("int8", 200 - 256)])
def test_a_sum_of_codes_leaves_only_if_the_user_says_esri(caplog, dtype, total):
    codes = write("d8.tif", np.array([[1, 1, total, 16, 32]], dtype))
    with pytest.raises(InputError, match=r"\(x 500025, y 4999995\).* give --encoding esri"):
        hydrogrid.accumulate(codes)
    assert hydrogrid.accumulate(codes, encoding="esri").read().tolist() == [[1, 2, 4, 1, 1]]
    assert "sums of esri codes" in caplog.text and "Cells with a sum: 1," in caplog.text
    assert hydrogrid.basins(direction=codes, encoding="esri").read().tolist() == [[1, 1, 1, 1, 2]]


@pytest.mark.parametrize("value", [256, 1.5, -1, -56])
def test_other_numbers_are_no_sums(value):
    with pytest.raises(InputError, match=f"holds {value} at"):
        hydrogrid.accumulate(np.array([[1, value, 16]], float), encoding="esri")


TAKING_HEIGHTS = {
    "flow": {},
    "fill": {},
    "lakes": {},
    "slope": {},
    "twi": {},
    "basins": {},
    "streams": {"threshold": 1},
    "cost_distance": {"walk": True, "source": (500005, 4999995)},
}


@pytest.mark.parametrize("name", TAKING_HEIGHTS)
def test_directions_are_no_dem_unless_the_user_insists(name, tmp_path):
    job, options = getattr(hydrogrid, name), TAKING_HEIGHTS[name] | {"cluster_size": 16}
    ours = hydrogrid.flow(hills(40, 40), **UTM).direction
    theirs = write("d8.tif", ours.read())
    for codes in (theirs, ours):
        with pytest.raises(InputError, match="--direction"):
            job(codes, output="out" if name == "flow" else "out.tif", **options)
        assert everything_in(tmp_path) == ["d8.tif"]
        job(codes, band=1, **options)


@pytest.mark.parametrize(
    ("values", "cells", "refused"),
    [
        ([1, 2, 4, 8, 16, 32], 1001, True),
        ([0, 1, 2, 4, 8, 64, -128, -9, -1, np.nan], 1001, True),
        ([1, 2, 4, 8, 16, 32], 1000, False),
        ([1, 2, 4, 8, 16], 1001, False),
        ([1, 2, 3, 4, 8, 16, 32], 1001, False),
    ],
)
def test_it_takes_six_codes_and_over_a_thousand_cells(values, cells, refused):
    z = np.pad(np.array(values, float), (0, cells - len(values)), constant_values=1)[None]
    if refused:
        with pytest.raises(InputError, match="nothing but esri direction codes"):
            hydrogrid.fill(z, cluster_size=4)
        hydrogrid.slope(hydrogrid.flow(z, band=1))
    else:
        assert_array_equal(hydrogrid.fill(z, cluster_size=4), z)


def test_a_flow_folder_is_named_as_such_where_one_raster_is_wanted():
    result = hydrogrid.flow(dem := write("dem.tif", hills(9, 9)), "flow")
    for flow in ("flow", result):
        for job in (hydrogrid.flow, hydrogrid.fill, hydrogrid.info):
            with pytest.raises(InputError, match=r"set of them that flow made.*filled"):
                job(flow)
        with pytest.raises(InputError, match="set of them that flow made"):
            hydrogrid.flow(dem, weights=flow)
        assert_array_equal(hydrogrid.basins(direction=flow), hydrogrid.basins(dem))


@pytest.mark.parametrize("suffix", ["sdat", "ASC", "rst", "map", "bil", "jp2", "kml", "tif.gz"])
def test_an_output_is_never_named_for_another_format(suffix, tmp_path):
    for job in (
        hydrogrid.fill,
        hydrogrid.slope,
        hydrogrid.basins,
        hydrogrid.tile,
        hydrogrid.export,
    ):
        with pytest.raises(OptionError, match=r"\.tif|\.store"):
            job(hills(9, 9), f"out.{suffix}")
    with pytest.raises(OptionError, match="cluster store"):
        hydrogrid.tile(hills(9, 9), "out.tif")
    assert not everything_in(tmp_path)
