import json
import math
import random
import subprocess
import sys

import numpy as np
import pyproj
import pytest
import shapely
from affine import Affine
from rasterio.crs import CRS

from hydrogrid.errors import InputError, OptionError
from hydrogrid.raster.georeference import Georeference
from hydrogrid.vector.given_places import parse_point
from hydrogrid.vector.points import read_points

UTM = Georeference((20, 30), Affine(10, 0, 500_000, 0, -10, 5_000_200), CRS.from_epsg(32633))
DEGREES = Georeference((10, 10), Affine(0.1, 0, 8, 0, -0.1, 48), CRS.from_epsg(4326))
PLAIN = Georeference((20, 30), Affine.identity(), None)
LON_LAT = pyproj.Transformer.from_crs(32633, 4326, always_xy=True).transform(500_025, 5_000_185)


def geojson(path, *geometries):
    features = [
        {"type": "Feature", "geometry": shape and shape.__geo_interface__, "properties": {"n": n}}
        for n, shape in enumerate(geometries)
    ]
    path.write_text(json.dumps({"type": "FeatureCollection", "features": features}))
    return path


@pytest.mark.parametrize("text", ["-8.5,47", " -8.5 , +47. ", "\u22128.5,4.7e1", "-.85E+1,047"])
def test_text_parses(text):
    assert parse_point(text) == (-8.5, 47)


@pytest.mark.parametrize("text", ["", "8", "8,5,47,3", "8;47", "nan,1", "1e999,1", "1_0,2", "8,"])
def test_other_text_is_a_plain_error(text):
    with pytest.raises(OptionError, match="Give X,Y"):
        parse_point(text)


def test_fuzzed_text_gives_the_right_value_or_a_plain_error():
    rng = random.Random(1)
    for _ in range(20_000):
        text = "".join(rng.choices("0123456789" * 2 + ",,,,..--+eE ;\n\0\xe9", k=rng.randrange(9)))
        try:
            expected = tuple(map(float, text.split(",")))
        except ValueError:
            expected = ()
        if len(expected) == 2 and all(map(math.isfinite, expected)):
            assert parse_point(text) == expected
        else:
            with pytest.raises(OptionError):
                parse_point(text)


@pytest.mark.parametrize(
    "point",
    [
        "500025,5000185",
        (500_025, 5_000_185),
        np.array([500_025.0, 5_000_185]),
        shapely.Point(500_025, 5_000_185, 3),
    ],
)
def test_a_point_is_taken_alone_or_in_a_sequence(point):
    assert read_points(point, UTM).cells == [(1, 2)]
    assert read_points([point, point], UTM).cells == [(1, 2), (1, 2)]


@pytest.mark.parametrize(
    "given",
    [[], None, 3, (1, 2, 3), [(1, np.nan)], [(1, "a")], {"x": 1}, "8;47", shapely.Point()],
)
def test_what_is_no_point_is_a_plain_error(given):
    with pytest.raises(OptionError):
        read_points(given, UTM)


@pytest.mark.parametrize(
    "transform",
    [Affine(10, 0, 500_000, 0, 10, 5_000_000), Affine(-10, 0, 500_300, 0, -10, 5_000_200)],
)
def test_cells_count_from_the_north_west_however_the_file_is_stored(transform):
    grid = Georeference(UTM.shape, transform, UTM.crs)
    assert read_points((500_025, 5_000_185), grid).cells == [(1, 2)]


def test_a_rotated_grid_has_its_own_north():
    grid = Georeference(UTM.shape, UTM.transform @ Affine.rotation(30), UTM.crs)
    assert read_points(grid.transform @ (7.5, 3.5), grid).cells == [(3, 7)]


def test_an_edge_belongs_to_the_cell_south_or_east_and_the_corners_are_inside():
    assert read_points([(8.1, 47.7), (8, 48), (9, 47)], DEGREES).cells == [(3, 1), (0, 0), (9, 9)]


def test_points_are_reprojected():
    points = read_points(LON_LAT, UTM, point_crs="EPSG:4326")
    assert points.cells == [(1, 2)]
    np.testing.assert_allclose(points.xy, [[500_025, 5_000_185]], atol=1e-6)


@pytest.mark.parametrize("west", [-85, 275])
@pytest.mark.parametrize("longitude", [-84.75, 275.25])
def test_longitudes_may_run_to_360(west, longitude):
    grid = Georeference((10, 10), Affine(0.1, 0, west, 0, -0.1, 37), DEGREES.crs)
    assert read_points((longitude, 36.95), grid).cells == [(0, 2)]


def test_swapped_coordinates_are_named():
    with pytest.raises(InputError) as error:
        read_points("47.1,8.3", DEGREES, role="Outlet", raster="dem.tif")
    assert str(error.value) == (
        "Outlet 47.1, 8.3 lies outside dem.tif (x 8 to 9, y 47 to 48). Are x and y swapped?"
    )


@pytest.mark.parametrize(
    ("point", "crs", "advice"),
    [
        (LON_LAT, None, r"add --point-crs EPSG:4326\.$"),
        (LON_LAT[::-1], None, "longitude first"),
        (LON_LAT[::-1], 4326, "swapped"),
        ((1e300, -1e300), None, "name its CRS"),
        ((500_025, 5_000_185), 4326, "Check that it is in WGS 84"),
    ],
)
def test_a_point_outside_gets_the_advice_that_fits(point, crs, advice):
    with pytest.raises(InputError, match=advice):
        read_points(point, UTM, point_crs=crs)


def test_point_crs_must_be_a_crs_and_needs_one_on_the_raster():
    with pytest.raises(OptionError, match="not a CRS"):
        read_points((1, 1), UTM, point_crs="nowhere")
    with pytest.raises(OptionError, match="--crs sets one"):
        read_points((1, 1), PLAIN, point_crs=4326)


def test_invalid_and_shared_cells_are_refused():
    points = read_points([(1.5, 2.5), (5, 5), (1.7, 2.1)], PLAIN, role="Source")
    with pytest.raises(InputError, match=r"Source 5, 5 lies on a barrier .*row 5, column 5"):
        points.require_valid([True, False, True], "a barrier")
    with pytest.raises(InputError, match=r"Source 1.7, 2.1 lies on the same cell as Source 1.5"):
        points.require_distinct()


def test_a_vector_file_keeps_its_own_crs_and_attributes(tmp_path):
    path = geojson(tmp_path / "p\xe9gel [1].geojson", shapely.MultiPoint([LON_LAT]))
    points = read_points(str(path), UTM, point_crs=3857)
    assert (points.cells, points.attributes["n"].tolist()) == ([(1, 2)], [0])


@pytest.mark.parametrize(
    ("shape", "fault"),
    [(None, "has no geometry"), (shapely.LineString([(8, 47), (9, 48)]), "is a LineString")],
)
def test_a_feature_that_is_no_point_is_named(tmp_path, shape, fault):
    path = geojson(tmp_path / "a.geojson", shapely.Point(8.5, 47.5), shape)
    with pytest.raises(InputError, match=f"Feature 2 of .* {fault}"):
        read_points(path, DEGREES)


def test_lon_lat_columns_are_degrees_on_a_projected_raster(tmp_path, caplog):
    (tmp_path / "a.csv").write_text("Lat,Lon\n{1},{0}\n".format(*LON_LAT))
    assert read_points(tmp_path / "a.csv", UTM).cells == [(1, 2)]
    assert "WGS 84" in caplog.text


def test_three_decimals_are_read_in_the_one_way_that_lies_on_the_raster(tmp_path):
    path = tmp_path / "a.csv"
    path.write_text("x;y\n8,250;47,950\n")
    assert read_points(path, DEGREES).cells == [(0, 2)]
    thousands = Georeference((10, 10), Affine(100, 0, 8000, 0, -100, 48_000), None)
    assert read_points(path, thousands).cells == [(0, 2)]
    with pytest.raises(InputError, match=r"Line 2 .* could mean 8.25 or 8250"):
        read_points(path, Georeference((50_000, 50_000), Affine.identity(), None))


def test_pairs_and_csv_import_no_vector_library(tmp_path):
    (tmp_path / "a.csv").write_text("x,y\n1,1\n")
    script = """if True:
        import sys
        from hydrogrid.raster import georeference
        from hydrogrid.vector import burning
        from hydrogrid.vector.writing import vector_writer
        grid = georeference.Georeference((2, 2), georeference.UNPLACED, None)
        burning.read_shapes(sys.argv[1], grid), burning.read_shapes([(1, 1)], grid)
        print(sorted({"shapely", "pyogrio"} & set(sys.modules)))
    """
    printed = subprocess.check_output([sys.executable, "-c", script, tmp_path / "a.csv"], text=True)
    assert printed.strip() == "[]"
