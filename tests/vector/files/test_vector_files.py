"""A vector file is read with its key, its encoding and its CRS, from wherever it is packed."""

import contextlib
import gzip
import json
import sqlite3
import zipfile

import numpy as np
import pyogrio.raw
import pytest
import shapely
from affine import Affine
from rasterio.crs import CRS

from hydrogrid.errors import InputError
from hydrogrid.raster.georeference import Georeference
from hydrogrid.vector.burning import read_shapes
from hydrogrid.vector.points import read_points

DEGREES = Georeference((10, 10), Affine(0.1, 0, 8, 0, -0.1, 48), CRS.from_epsg(4326))
POINTS, CELLS = [shapely.Point(8.25, 47.95), shapely.Point(8.55, 47.65)], [(0, 2), (3, 5)]


def save(path, columns=None, shapes=POINTS, crs="EPSG:4326", **options):
    values = [np.ma.array(column) for column in (columns or {}).values()]
    pyogrio.raw.write(
        str(path),
        shapely.to_wkb(shapes),
        [
            column.data.astype(object) if column.dtype.kind == "U" else column.data
            for column in values
        ],
        list(columns or {}),
        field_mask=[np.ma.getmaskarray(column) for column in values],
        geometry_type=shapes[0].geom_type + " Z" * shapes[0].has_z,
        crs=crs,
        **options,
    )
    return path


def columns_of(path):
    points = read_points(path, DEGREES)
    assert points.cells == CELLS
    return {name: column.tolist() for name, column in points.attributes.items()}


@pytest.mark.parametrize("driver", ["GPKG", "SQLite", "OpenFileGDB"])
@pytest.mark.parametrize(
    ("name", "keys", "kept"),
    [
        ("station", [7, 24110], True),
        ("station", [1, 2], True),
        ("fid", [1, 3], True),
        ("OBJECTID", [1, 2], False),
    ],
)
def test_the_key_is_a_column_unless_it_only_counts(tmp_path, driver, name, keys, kept):
    path = tmp_path / f"a.{driver.lower().removeprefix('openfile')}"
    save(path, {name: np.int32(keys)}, driver=driver, layer_options={"FID": name})
    assert columns_of(path) == ({name: keys} if kept else {})


@pytest.mark.parametrize("suffix", [".geojson", ".geojsonl"])
@pytest.mark.parametrize(
    ("ids", "properties", "expected"),
    [
        ([24110, 7], {}, {"id": [24110, 7]}),
        (["007", "b"], {}, {"id": ["007", "b"]}),
        ([5, 5], {}, {"id": [5, 5]}),
        ([5, None], {}, {"id": [5, None]}),
        ([4, "x"], {}, {"id": ["4", "x"]}),
        ([0, 1], {}, {}),
        ([1, 2], {}, {}),
        ([None, None], {"id": [10, 20]}, {"id": [10, 20]}),
        ([10, 20], {"id": [1, 2]}, {"feature_id": [10, 20], "id": [1, 2]}),
    ],
)
def test_geojson_ids_are_kept_as_written(tmp_path, suffix, ids, properties, expected):
    features = [
        {"type": "Feature", "geometry": point.__geo_interface__}
        | {"properties": {name: column[at] for name, column in properties.items()}}
        | ({} if ids[at] is None else {"id": ids[at]})
        for at, point in enumerate(POINTS)
    ]
    whole = [{"type": "FeatureCollection", "features": features}]
    path = tmp_path / f"a{suffix}"
    path.write_text("\n".join(map(json.dumps, whole if suffix == ".geojson" else features)))
    assert columns_of(path) == expected


@pytest.mark.parametrize("suffix", [".gpkg", ".geojson", ".fgb"])
def test_large_whole_numbers_with_gaps_are_exact(tmp_path, suffix):
    columns = {"reach id": np.ma.array([0, 2**60 + 1], mask=[True, False])}
    options = {"layer_options": {"SPATIAL_INDEX": "NO"}} if suffix == ".fgb" else {}
    path = save(tmp_path / f"a{suffix}", columns, **options)
    assert columns_of(path) == {"reach id": [None, 2**60 + 1]}


def test_text_that_looks_like_a_date_stays_as_it_is(tmp_path):
    columns = {"day": ["2020/01/02", "2020/01/03"], "time": ["12:30", "13:00"]}
    assert columns_of(save(tmp_path / "a.geojson", columns)) == columns


@pytest.mark.parametrize(
    ("encoding", "declared"),
    [("utf-8", True), ("cp1250", True), ("utf-8", False), ("cp1252", False)],
)
def test_shapefile_text_is_decoded_with_or_without_a_cpg_file(tmp_path, caplog, encoding, declared):
    columns = {"Gew\xe4sser": ["Z\xfcrich", "\u0160umava"]}
    path = save(tmp_path / "a.shp", columns, encoding=encoding)
    if not declared:
        path.with_suffix(".cpg").unlink()
    assert columns_of(path) == columns
    assert ("Windows-1252" in caplog.text) == (encoding == "cp1252")


@pytest.mark.parametrize("name", ["a.shp", "a.gpkg", "a.geojson", "a.tab", "a.gdb"])
@pytest.mark.parametrize("inside", ["", "survey/r\xedo/"])
def test_a_zip_is_searched_for_its_one_layer(tmp_path, name, inside):
    (folder := tmp_path / "plain").mkdir()
    save(folder / name, {"n": np.int32([3, 4])}, driver="OpenFileGDB" if ".gdb" in name else None)
    folder = folder.rename(tmp_path / "old.zip {1}!")
    files = [file for file in folder.rglob("*") if file.is_file()]
    with zipfile.ZipFile(folder / "a.ZIP", "w") as archive:
        archive.writestr("metadata.json", "{}")
        archive.writestr("sites.csv", "x,y\n1,2\n")
        for file in files:
            archive.write(file, f"{inside}{file.relative_to(folder)}")
            archive.writestr(f"__MACOSX/{inside}._{file.name}", "litter")
    assert columns_of(folder / "a.ZIP") == columns_of(folder) == {"n": [3, 4]}


def test_layers_of_one_name_in_a_folder_are_told_apart_by_their_files(tmp_path):
    for year in (2020, 2021):
        (tmp_path / str(year)).mkdir()
        save(tmp_path / f"{year}/a.shp", {"year": [year, year]})
    with pytest.raises(InputError, match=r"layers 2020/a\.shp, 2021/a\.shp"):
        read_points(tmp_path, DEGREES)
    assert columns_of(f"{tmp_path}|layername=2021/a.shp") == {"year": [2021, 2021]}


def test_a_zip_whose_names_are_in_a_code_page_is_read(tmp_path):
    with zipfile.ZipFile(path := tmp_path / "a.zip", "w") as archive:
        archive.write(save(tmp_path / "a.geojson"), "Gew_sser.geojson")
    path.write_bytes(path.read_bytes().replace(b"Gew_sser", "Gew\xe4sser".encode("cp850")))
    assert columns_of(path) == {}


def test_a_gzipped_file_is_read(tmp_path):
    packed = gzip.compress(save(tmp_path / "a.geojson").read_bytes())
    (tmp_path / "a.geojson.gz").write_bytes(packed)
    assert columns_of(tmp_path / "a.geojson.gz") == {}


def test_empty_layers_and_heights_are_passed_over(tmp_path):
    raised = list(shapely.force_3d(POINTS, 400))
    assert read_points(save(tmp_path / "a.gpx", shapes=raised), DEGREES).cells == CELLS
    track = [shapely.MultiLineString([[(8.25, 47.95), (8.55, 47.65)]])]
    assert read_shapes(save(tmp_path / "b.gpx", shapes=track), DEGREES).count == 1
    marks = "".join(
        f"<Placemark><Point><coordinates>{point.x},{point.y},400</coordinates></Point></Placemark>"
        for point in POINTS
    )
    folders = f"<Folder><name>empty</name></Folder><Folder><name>gauges</name>{marks}</Folder>"
    with zipfile.ZipFile(tmp_path / "a.kmz", "w") as archive:
        kml = '<kml xmlns="http://www.opengis.net/kml/2.2"><Document>{}</Document></kml>'
        archive.writestr("doc.kml", kml.format(folders))
    assert read_points(tmp_path / "a.kmz", DEGREES).cells == CELLS


def test_a_layer_without_geometries_is_a_table(tmp_path):
    columns = [np.array([7, 9]), np.array([47.95, 47.65]), np.array([8.25, 8.55])]
    pyogrio.raw.write(str(tmp_path / "a.gpkg"), None, columns, ["site", "LAT_GAGE", "LNG_GAGE"])
    assert columns_of(tmp_path / "a.gpkg") == {"site": [7, 9]}


def test_the_files_crs_wins_over_point_crs_with_a_notice(tmp_path, caplog):
    path = save(tmp_path / "a.gpkg")
    assert read_points(path, DEGREES, point_crs="OGC:CRS84").cells == CELLS and not caplog.text
    assert read_points(path, DEGREES, point_crs=32633).cells == CELLS
    assert "own CRS, WGS 84, which is used in place of --point-crs" in caplog.text


def test_a_files_crs_on_a_raster_without_one_gets_a_notice(tmp_path, caplog):
    bare = Georeference(DEGREES.shape, DEGREES.transform, None)
    assert read_points(save(tmp_path / "a.gpkg"), bare, raster="dem.asc").cells == CELLS
    assert "dem.asc has no CRS" in caplog.text and "--crs" in caplog.text


def test_the_undefined_crs_of_a_geopackage_is_none(tmp_path):
    with contextlib.closing(sqlite3.connect(save(tmp_path / "a.gpkg"))) as database, database:
        database.execute("update gpkg_geometry_columns set srs_id = -1")
    assert columns_of(tmp_path / "a.gpkg") == {}
