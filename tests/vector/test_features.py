import json
import sys

import numpy as np
import pyogrio.raw
import pyproj
import pytest
import shapely
from affine import Affine
from rasterio.crs import CRS

from hydrogrid.errors import InputError, OptionError
from hydrogrid.raster.georeference import Georeference
from hydrogrid.vector.features import read_features

UTM = Georeference((20, 30), Affine(10, 0, 500_000, 0, -10, 5_000_200), CRS.from_epsg(32633))
LINE = shapely.LineString([(500_010, 5_000_020), (500_200, 5_000_150)])


def save(path, shapes, crs, **options):
    pyogrio.raw.write(
        str(path), shapely.to_wkb(shapes), [], [], geometry_type="LineString", crs=crs, **options
    )
    return path


@pytest.mark.parametrize("suffix", [".gpkg", ".geojson", ".shp", ".fgb"])
def test_features_arrive_in_the_rasters_crs(tmp_path, suffix):
    to_degrees = pyproj.Transformer.from_crs(32633, 4326, always_xy=True).transform
    line = shapely.LineString([to_degrees(*xy) for xy in LINE.coords])
    features = read_features(save(tmp_path / f"r\xedo (1){suffix}", [line], "EPSG:4326"), UTM)
    assert features.geometries[0].equals_exact(LINE, 1e-3)


def test_a_feature_beyond_the_crs_loses_its_geometry_but_not_its_number():
    far, near = shapely.box(100, 0, 105, 1), shapely.Point(15, 45)
    assert list(shapely.is_missing(read_features([far, near], UTM, point_crs=4326).geometries)) == [
        True,
        False,
    ]


def test_geojson_in_metres_without_a_crs_is_in_the_rasters(tmp_path, caplog):
    (tmp_path / "a.geojson").write_text(shapely.to_geojson(LINE))
    assert read_features(tmp_path / "a.geojson", UTM).geometries[0] == LINE
    assert "not degrees" in caplog.text


def test_attributes_keep_their_kind_and_their_gaps(tmp_path):
    rows = [{"n": 7, "day": "2020-01-02", "q": 0.5}, {"n": None, "day": None, "q": 1.5}]
    point = {"type": "Point", "coordinates": [15, 45]}
    features = [{"type": "Feature", "geometry": point, "properties": row} for row in rows]
    path = tmp_path / "a.geojson"
    path.write_text(json.dumps({"type": "FeatureCollection", "features": features}))
    columns = read_features(path, UTM).attributes
    assert np.issubdtype(columns["n"].dtype, np.integer)
    assert {name: column.tolist() for name, column in columns.items()} == {
        name: [row[name] for row in rows] for name in rows[0]
    }


def test_one_of_several_layers_must_be_named(tmp_path):
    path = save(tmp_path / "a.gpkg", [LINE], "EPSG:32633", layer="rivers")
    save(path, [LINE, LINE], "EPSG:32633", layer="roads")
    with pytest.raises(InputError, match="layers rivers, roads"):
        read_features(path, UTM)
    assert len(read_features(f"{path}|layername=roads", UTM)) == 2


def test_missing_unreadable_and_empty_files_are_plain_errors(tmp_path):
    (tmp_path / "junk.gpkg").write_text("junk")
    save(tmp_path / "empty.gpkg", np.array([], object), "EPSG:32633")
    for name, message in [("none", "not exist"), ("junk", "Cannot read"), ("empty", "no features")]:
        with pytest.raises(InputError, match=message):
            read_features(tmp_path / f"{name}.gpkg", UTM)


def test_a_missing_library_names_the_extra(tmp_path, monkeypatch):
    path = save(tmp_path / "a.gpkg", [LINE], "EPSG:32633")
    monkeypatch.setitem(sys.modules, "pyogrio", None)
    with pytest.raises(OptionError, match="force-reinstall"):
        read_features(path, UTM)
