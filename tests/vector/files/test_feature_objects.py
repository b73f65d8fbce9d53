from types import SimpleNamespace

import geopandas
import numpy as np
import pandas
import pytest
import shapely
from affine import Affine
from rasterio.crs import CRS

from hydrogrid.errors import InputError, OptionError
from hydrogrid.raster.georeference import Georeference
from hydrogrid.store.grid import Box
from hydrogrid.vector.burning import read_shapes
from hydrogrid.vector.points import read_points

UTM = Georeference((20, 30), Affine(10, 0, 500_000, 0, -10, 5_000_200), CRS.from_epsg(32633))
POINTS = [shapely.Point(500_025, 5_000_185), shapely.Point(500_105, 5_000_105)]
CELLS = [(1, 2), (9, 10)]
COLUMNS = {"site": ["007", None], "reach": [2**60 + 1, None], "since": ["2020-01-02", None]}
FRAME = geopandas.GeoDataFrame(
    {
        "site": COLUMNS["site"],
        "reach": pandas.array(COLUMNS["reach"], "Int64"),
        "since": pandas.to_datetime(COLUMNS["since"]),
    },
    geometry=POINTS,
    crs=32633,
).to_crs(4326)


def columns_of(given, **options):
    points = read_points(given, UTM, **options)
    assert points.cells == read_shapes(given, UTM, **options).points.cells == CELLS
    return {name: column.tolist() for name, column in points.attributes.items()}


def test_geopandas_keeps_its_crs_its_attributes_and_a_named_index():
    assert columns_of(FRAME) == columns_of(FRAME.rename_geometry("place").to_crs(3857)) == COLUMNS
    assert columns_of(FRAME.geometry) == columns_of(FRAME.geometry.array) == {}
    assert columns_of(FRAME.set_index("site")) == COLUMNS
    assert columns_of(FRAME.set_index("site").geometry) == {"site": COLUMNS["site"]}
    assert columns_of(FRAME.set_axis([7, 3]).geometry) == {}


def test_a_geoseries_without_a_crs_is_in_point_crs_or_the_rasters():
    assert columns_of(geopandas.GeoSeries(POINTS)) == {}
    assert columns_of(geopandas.GeoSeries(list(FRAME.geometry)), point_crs=4326) == {}


def test_lines_keep_their_crs():
    line = shapely.LineString([(500_005, 5_000_195), (500_025, 5_000_195)])
    lines = geopandas.GeoSeries([line], crs=32633).to_crs(4326)
    assert read_shapes(lines, UTM).burn(Box(0, 0, 1, 4)).tolist() == [[1, 1, 1, 0]]


def test_geojson_keeps_its_properties_its_ids_and_its_crs(caplog):
    def collection(points):
        features = [
            {
                "type": "Feature",
                "id": key,
                "geometry": point.__geo_interface__,
                "properties": {"q": q},
            }
            for key, point, q in zip((24110, 7), points, (0.5, 2), strict=True)
        ]
        return {"type": "FeatureCollection", "features": features}

    expected, mercator = {"id": [24110, 7], "q": [0.5, 2]}, collection(FRAME.to_crs(3857).geometry)
    assert columns_of(collection(POINTS)) == columns_of(collection(POINTS)["features"]) == expected
    assert columns_of(SimpleNamespace(__geo_interface__=mercator, crs="EPSG:3857")) == expected
    named = {"crs": {"type": "name", "properties": {"name": "urn:ogc:def:crs:EPSG::3857"}}}
    assert columns_of(mercator | named) == expected and not caplog.text
    assert columns_of(collection(FRAME.geometry)) == expected and "WGS 84" in caplog.text


def test_bare_geometries_come_in_any_sequence():
    foreign = [SimpleNamespace(__geo_interface__=point.__geo_interface__) for point in POINTS]
    single = [shapely.MultiPoint([point]) for point in POINTS]
    pairs = pandas.Series([(point.x, point.y) for point in POINTS])
    for given in (foreign, single, np.array(POINTS), pandas.Series(POINTS), pairs):
        assert columns_of(given) == {}
    assert read_points(shapely.MultiPoint(POINTS), UTM).cells == CELLS


def test_a_data_frame_is_a_table():
    plain = pandas.DataFrame(FRAME.drop(columns="geometry"))
    assert columns_of(plain.assign(lat=FRAME.geometry.y, lon=FRAME.geometry.x)) == COLUMNS
    assert columns_of(plain.assign(geometry=POINTS)) == COLUMNS
    numbered = pandas.DataFrame(shapely.get_coordinates(POINTS))
    assert columns_of(numbered, xy=(0, 1)) == {}
    with pytest.raises(InputError, match="DataFrame has no header that names its coordinates"):
        read_points(numbered, UTM)
    with pytest.raises(InputError, match=r"Row 2 of the DataFrame lacks a coordinate"):
        read_points(pandas.DataFrame({"x": [1, None], "y": [1, 2]}), UTM)


@pytest.mark.parametrize(
    "given",
    [
        FRAME[:0],
        {"type": "Point"},
        {"type": "Circle"},
        [{"type": 1}, 2],
        SimpleNamespace(columns=[]),
    ],
)
def test_what_holds_no_points_is_a_plain_error(given):
    with pytest.raises(OptionError):
        read_points(given, UTM)
