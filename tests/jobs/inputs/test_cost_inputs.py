"""`cost` from the command line, with sources and heights as people have them."""

import json

import numpy as np
import pyogrio.raw
import pyproj
import pytest
import rasterio
import shapely
from rasterio.transform import from_origin

import hydrogrid
from hydrogrid import cli
from tests.rasters import UTM, read, write

FRICTION = np.random.default_rng(0).uniform(1, 5, (30, 40))
CELLS = [(3, 35), (22, 4)]
XY = [(500005.0 + 10 * col, 4999995.0 - 10 * row) for row, col in CELLS]
LON_LAT = [pyproj.Transformer.from_crs(32633, 4326, always_xy=True).transform(*at) for at in XY]
US_FOOT = 1200 / 3937


def features(path, geometries, crs):
    kind = geometries[0].geom_type if len({g.geom_type for g in geometries}) == 1 else "Unknown"
    shapes = shapely.to_wkb(geometries)
    unsorted = {"spatial_index": "no"} if path.endswith(".fgb") else {}
    pyogrio.raw.write(path, shapes, [], [], geometry_type=kind, crs=crs, **unsorted)
    return ["--sources", path]


def sheet(header, rows, separator=",", mark=".", encoding="utf-8"):
    lines = [header, *(separator.join(repr(v).replace(".", mark) for v in row) for row in rows)]
    with open("sources.csv", "w", encoding=encoding, newline="\r\n") as file:
        file.write("\n".join(lines))
    return ["--sources", "sources.csv"]


def cost(*arguments):
    write("friction.tif", FRICTION)
    command = ["cost", "friction.tif", "-o", "d.tif", "--allocation", "a.tif", "-q"]
    assert cli.run([*command, "--cluster-size", "8", *arguments]) == 0
    return read("d.tif"), read("a.tif")


def from_marks(marks):
    result = hydrogrid.cost_distance(FRICTION, sources=marks, allocation=True, **UTM)
    return result.distance.read(), result.allocation.read()


@pytest.fixture(autouse=True)
def in_own_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


WAYS = {
    "options": lambda: [f"--source={x},{y}" for x, y in XY],
    "options in degrees": lambda: (
        [f"--source={x},{y}" for x, y in LON_LAT] + ["--point-crs=EPSG:4326"]
    ),
    "csv": lambda: sheet("x,y", XY),
    "spreadsheet": lambda: sheet("Brücken\nEasting;NORTHING", XY, ";", ",", "utf-16"),
    "csv of lon and lat": lambda: sheet("lat,lon", [at[::-1] for at in LON_LAT]),
    "csv with --point-crs": lambda: [*sheet("X,Y", LON_LAT), "--point-crs", "EPSG:4326"],
    "shapefile": lambda: features("s.shp", shapely.points(XY), "EPSG:32633"),
    "flatgeobuf": lambda: features("s.fgb", shapely.points(XY), "EPSG:32633"),
    "geopackage in degrees": lambda: features("s.gpkg", shapely.points(LON_LAT), "EPSG:4326"),
    "geojson": lambda: features("s.geojson", shapely.points(LON_LAT), "EPSG:4326"),
}


@pytest.mark.parametrize("way", WAYS.values(), ids=WAYS)
def test_points_given_in_any_way_are_the_same_sources(way):
    marks = np.zeros(FRICTION.shape)
    marks[tuple(zip(*CELLS, strict=True))] = [1, 2]
    np.testing.assert_array_equal(cost(*way()), from_marks(marks))


def test_lines_and_polygons_cover_their_cells_and_the_first_wins():
    road = shapely.LineString([(500015, 4999945), (500195, 4999945)])
    town = shapely.box(500102, 4999902, 500138, 4999968)
    marks = np.zeros(FRICTION.shape)
    marks[3:10, 10:14], marks[5, 1:20] = 2, 1
    got = cost(*features("s.gpkg", [road, town], "EPSG:32633"))
    np.testing.assert_array_equal(got, from_marks(marks))


def test_destinations_are_in_the_point_crs_too(tmp_path):
    start, end = (f"{x},{y}" for x, y in LON_LAT)
    distances, _ = cost(
        "--source", start, "--to", end, "--path", "p.geojson", "--point-crs", "EPSG:4326"
    )
    (path,) = json.loads((tmp_path / "p.geojson").read_text())["features"]
    assert path["properties"]["cost"] == pytest.approx(distances[CELLS[1]])


@pytest.mark.parametrize(
    ("crs", "metres_per_unit", "band_unit", "z_unit", "metres_per_height", "noticed"),
    [
        ("EPSG:32633", 1, "", None, 1, False),
        ("EPSG:32633", 1, "ft", None, 0.3048, False),
        ("EPSG:32633", 1, "ft", "m", 1, False),
        ("EPSG:26916+6360", 1, "", None, US_FOOT, False),
        ("EPSG:2246", US_FOOT, "", None, US_FOOT, True),
        ("EPSG:2246", US_FOOT, "metre", None, 1, False),
        ("EPSG:2246+5703", US_FOOT, "", None, 1, False),
        ("EPSG:2246", US_FOOT, "", "ft", 0.3048, False),
    ],
)
def test_the_unit_of_heights(
    crs, metres_per_unit, band_unit, z_unit, metres_per_height, noticed, caplog
):
    write("dem.tif", np.array([[10.0, 30.0]]), crs=crs, transform=from_origin(5e5, 2e5, 100, 100))
    if band_unit:
        with rasterio.open("dem.tif", "r+") as dem:
            dem.units = [band_unit]
    command = ["cost", "dem.tif", "-o", "d.tif", "--walk", "--source", "500050,199950"]
    assert cli.run(command + (["--z-unit", z_unit] if z_unit else [])) == 0
    run, rise = 100 * metres_per_unit, 20 * metres_per_height
    assert read("d.tif")[0, 1] == pytest.approx(run * 0.6 * np.exp(3.5 * (rise / run + 0.05)), 1e-9)
    assert ("--z-unit" in caplog.text) == noticed
