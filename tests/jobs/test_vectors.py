"""Features in and out of Python's functions, with no file for the user to name."""

import os
import subprocess
import sys
from types import SimpleNamespace

import geopandas
import numpy as np
import pytest
import shapely
from geopandas.testing import assert_geodataframe_equal

import hydrogrid
from tests.rasters import UTM, everything_in, hills

HEIGHTS = hills(40, 50)
POINTS = [(500105, 4999895), (500305, 4999705)]


@pytest.fixture(scope="module")
def flow():
    return hydrogrid.flow(HEIGHTS, **UTM)


@pytest.mark.parametrize(
    ("function", "options"),
    [
        ("basins", {}),
        ("lakes", {}),
        ("streams", {"threshold": 30}),
        ("subcatchments", {"threshold": 30}),
        ("watershed", {"outlet": POINTS}),
    ],
)
def test_unnamed_features_are_those_of_a_file(function, options, tmp_path):
    job = getattr(hydrogrid, function)
    named = job(HEIGHTS, tmp_path / "a.gpkg", **options, **UTM)
    frame = job(HEIGHTS, None, vector=True, **options, **UTM).to_geopandas()
    assert len(frame) and frame.crs == UTM["crs"]
    assert_geodataframe_equal(frame, geopandas.read_file(named))


def test_a_function_that_gives_a_raster_too_holds_the_features():
    found = hydrogrid.cost_distance(HEIGHTS, source=POINTS[0], to=POINTS[1], vector=True, **UTM)
    assert found.paths.to_geopandas()["cost"].tolist() == found.distance.sample(POINTS[1]).tolist()


@pytest.mark.parametrize("name", ["a!b.geojson", "a.shp", "a.fgb", "a.csv"])
def test_every_format_is_read_back_with_its_numbers(name, flow, tmp_path):
    frame = hydrogrid.streams(flow, tmp_path / name, threshold=30, vector=True).to_geopandas()
    expected = hydrogrid.streams(flow, threshold=30, vector=True).to_geopandas()
    np.testing.assert_allclose(frame[["id", "length_m"]], expected[["id", "length_m"]])


def test_mistakes_are_named_and_leave_nothing(flow, tmp_path):
    with pytest.raises(hydrogrid.OptionError, match="names no vector file"):
        hydrogrid.basins(flow, tmp_path / "a.tif", vector=True)
    with pytest.raises(hydrogrid.OptionError, match="gives no features"):
        hydrogrid.slope(HEIGHTS, vector=True)
    with pytest.raises(hydrogrid.OptionError, match="leaves no stream"):
        hydrogrid.streams(flow, threshold=10**6, vector=True, scratch=tmp_path)
    assert everything_in(tmp_path) == []


def test_the_file_outlasts_its_result_but_not_python(tmp_path):
    program = (
        "import gc, os, hydrogrid, numpy;"
        "path = hydrogrid.basins(numpy.eye(3), vector=True).path; gc.collect();"
        "print(os.path.exists(path), path)"
    )
    env = os.environ | dict.fromkeys(("TMPDIR", "TEMP", "TMP"), str(tmp_path))
    said = subprocess.check_output([sys.executable, "-c", program], env=env, text=True)
    assert said.startswith(f"True {tmp_path}") and everything_in(tmp_path) == []


@pytest.mark.parametrize("form", ["frame", "series", "interface", "result"])
def test_outlets_from_python_keep_their_crs_and_attributes(form, flow, tmp_path):
    frame = geopandas.GeoDataFrame({"name": ["Å", "b"]}, geometry=shapely.points(POINTS))
    frame = frame.set_crs(UTM["crs"]).to_crs(3857)
    frame.to_file(tmp_path / "a.gpkg", layer="gauges")
    given = {
        "frame": frame,
        "series": frame.set_index("name").geometry,
        "interface": SimpleNamespace(__geo_interface__=frame.__geo_interface__, crs=frame.crs),
        "result": hydrogrid.Vector(str(tmp_path / "a.gpkg"), {}, "gauges"),
    }[form]
    found = hydrogrid.watershed(flow, outlets=given, snap=0, vector=True).to_geopandas()
    assert found["name"].tolist() == ["Å", "b"]
    assert found["total_area_km2"].tolist() == pytest.approx(flow.accumulation.sample(given) / 1e4)


def test_a_run_on_rasters_loads_no_library_for_features_or_pictures(tmp_path):
    program = (
        "import sys, hydrogrid, numpy;"
        "(hydrogrid.flow(numpy.eye(3)).accumulation > 1).save(sys.argv[1], cog=True);"
        "print({'geopandas', 'matplotlib', 'openpyxl', 'pyogrio', 'shapely'} & set(sys.modules))"
    )
    command = [sys.executable, "-c", program, tmp_path / "a.tif"]
    assert subprocess.check_output(command, text=True).strip() == "set()"
