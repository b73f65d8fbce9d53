import csv
import sqlite3
from unittest.mock import Mock

import numpy as np
import pyogrio
import pyproj
import pytest
import shapely
from affine import Affine
from rasterio.crs import CRS

from hydrogrid.errors import DiskFullError, OptionError, OutputError
from hydrogrid.raster.georeference import Georeference
from hydrogrid.vector.features import read_features
from hydrogrid.vector.writing.vector_writer import DRIVERS, SUFFIXES, VectorWriter

UTM = Georeference((20, 30), Affine(10, 0, 500_000, 0, -10, 5_000_200), CRS.from_epsg(32633))
PLAIN = Georeference((20, 30), Affine.identity(), None)
SQUARES = [shapely.box(500_000 + x, 5_000_000, 500_010 + x, 5_000_010) for x in (90, 0, 40)]


def write(path, columns, grid=UTM):
    dtypes = {name: np.asarray(values).dtype for name, values in columns.items()}
    with VectorWriter(path, "basins", grid, "MultiPolygon", dtypes) as writer:
        for batch in (slice(0, 1), slice(1, 1), slice(1, 3)):
            writer.write(SQUARES[batch], {name: values[batch] for name, values in columns.items()})
    return writer


@pytest.mark.parametrize("suffix", DRIVERS)
def test_batches_come_back_in_order_with_their_crs_and_attributes(tmp_path, suffix):
    columns = {
        "id": np.array([3, 2**40, 1], np.uint64),
        "area": np.array([0.5, 1234.25, 3]),
        "name": np.array([None, "Z\xfcrich \u6cb3" * 12, "=007"], object),
        "below": np.ma.array([1, 2, 3], mask=[True, False, False]),
        "edge": np.array([True, False, True]),
        "fid": np.array([5, 5, 5]),
        "geom": np.array(["a", "b", "c"]),
    }
    path = tmp_path / f"r\xedo [1]{suffix}"
    assert write(path, columns).count == 3
    features = read_features(path, UTM)
    assert shapely.equals(features.geometries, SQUARES).all()
    assert pyproj.CRS(pyogrio.read_info(path)["crs"]).to_epsg() == 32633
    assert {name: values.tolist() for name, values in features.attributes.items()} == {
        name: values.tolist() for name, values in columns.items()
    }
    assert all(file.stem == path.stem for file in tmp_path.iterdir())


@pytest.mark.parametrize("suffix", SUFFIXES)
@pytest.mark.parametrize("grid", [UTM, PLAIN])
def test_an_empty_result_is_a_valid_file(tmp_path, suffix, grid, caplog):
    with VectorWriter(tmp_path / f"a{suffix}", "lakes", grid, "Polygon", {"id": int, "z": float}):
        pass
    assert len(pyogrio.raw.read(tmp_path / f"a{suffix}", return_fids=True)[1]) == 0
    assert not caplog.text


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_an_error_leaves_an_earlier_file_whole_and_nothing_else(tmp_path, suffix):
    path = tmp_path / f"a{suffix}"
    write(path, {"id": [1, 2, 3]})
    before = {file: file.read_bytes() for file in tmp_path.iterdir()}
    with pytest.raises(KeyError), VectorWriter(path, "a", UTM, "Polygon", {"id": int}) as writer:
        writer.write(SQUARES, {"id": [4, 5, 6]})
        raise KeyError
    assert {file: file.read_bytes() for file in tmp_path.iterdir()} == before


def test_a_replaced_shapefile_keeps_no_old_sidecar(tmp_path):
    write(tmp_path / "a.shp", {"id": [1, 2, 3]})
    write(tmp_path / "a.shp", {"id": [1, 2, 3]}, PLAIN)
    assert pyogrio.read_info(tmp_path / "a.shp")["crs"] is None


def test_a_shapefile_shortens_names_and_says_so(tmp_path, caplog):
    write(tmp_path / "a.shp", {"downstream_id": [1, 2, 3], "downstream_km": [4, 5, 6]})
    columns = read_features(tmp_path / "a.shp", UTM).attributes
    assert (columns["downstream"][0], columns["downstre_2"][0]) == (1, 4)
    assert "downstream_id is called downstream" in caplog.text


def test_geojson_says_when_it_cannot_record_the_crs(tmp_path, caplog):
    local = Georeference(UTM.shape, UTM.transform, CRS.from_proj4("+proj=laea +lat_0=3 +lon_0=7"))
    write(tmp_path / "a.geojson", {"id": [1, 2, 3]}, local)
    assert "cannot record the CRS" in caplog.text


def test_csv_holds_the_attributes_and_no_formula(tmp_path):
    columns = {
        "=head": ["=1+1", "@a", " -2+3"],
        "note": ['a,"b"\nc', "-3.5", None],
        "level": [-1.5, np.nan, 0.1],
    }
    write(tmp_path / "a.csv", columns)
    with (tmp_path / "a.csv").open(newline="", encoding="utf-8") as file:
        assert list(csv.reader(file)) == [
            ["'=head", "note", "level"],
            ["'=1+1", 'a,"b"\nc', "-1.5"],
            ["'@a", "-3.5", ""],
            ["' -2+3", "", "0.1"],
        ]


def test_a_wrong_extension_or_folder_is_a_plain_error(tmp_path):
    with pytest.raises(OptionError, match=r"\.gpkg"):
        write(tmp_path / "a.kml", {})
    with pytest.raises(OutputError, match="Cannot write"):
        write(tmp_path / "missing" / "a.gpkg", {})


@pytest.mark.parametrize("batches", [1, 2])
def test_a_full_disk_on_the_second_thread_is_reported_and_leaves_nothing(
    tmp_path, monkeypatch, batches
):
    full = Mock(side_effect=sqlite3.OperationalError("database or disk is full"))
    monkeypatch.setattr("hydrogrid.vector.geopackage.new_file.insert_columns", full)
    writer = VectorWriter(tmp_path / "a.gpkg", "a", UTM, "Polygon", {}, threaded=True)
    with pytest.raises(DiskFullError), writer:
        for _ in range(batches):
            writer.write(SQUARES, {})
    assert not list(tmp_path.iterdir())
