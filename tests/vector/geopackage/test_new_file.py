"""What is written with SQL, GDAL must read, search and change as if it were its own."""

import sqlite3
from contextlib import closing

import numpy as np
import pyogrio
import pyproj
import pytest
import shapely

from hydrogrid.vector.geopackage import spatial_index
from hydrogrid.vector.geopackage.new_file import NewFile
from hydrogrid.vector.ragged import Ragged


def write(path, kind, batches, crs="EPSG:32633"):
    with closing(NewFile(path, "it's (new)", kind, threaded=True)) as file:
        file.start({"n": np.dtype("i8")}, crs and pyproj.CRS(crs), indexed=True)
        for geometries in batches:
            file.append(geometries, [np.arange(len(geometries))])
        file.finish({"HYDROGRID_NOTE": "a < b"})


def ragged(shapes):
    return Ragged(*shapely.to_ragged_array(shapes)[1:])


def assert_sound_index(path):
    with closing(sqlite3.connect(path)) as db:
        assert db.execute("SELECT rtreecheck(?)", ["rtree_it's (new)_geom"]).fetchone() == ("ok",)


@pytest.mark.parametrize(
    ("count", "at_once", "packing"),
    [
        (1, 60, True),
        (51, 60, True),
        (52, 60, True),
        (6000, 60, True),
        (3000, 2**15, True),
        (200, 60, False),
    ],
)
def test_the_index_finds_what_lies_in_a_box_also_after_edits(
    tmp_path, monkeypatch, count, at_once, packing
):
    monkeypatch.setattr(spatial_index, "_PACKED_AT_ONCE", at_once)
    monkeypatch.setattr(spatial_index, "_may_change", lambda *_: packing)
    rng, path = np.random.default_rng(count), tmp_path / "a.gpkg"
    starts = rng.random((count, 1, 2)) * 300 + (-500_000, 5_000_000)  # float32 has steps of 0.5
    lines = shapely.linestrings(starts + rng.normal(size=(count, 3, 2)))
    write(path, "LineString", [ragged(lines)[at : at + 70] for at in range(0, count, 70)])
    assert_sound_index(path)
    with closing(sqlite3.connect(path)) as db:
        query = 'SELECT minx, miny, maxx, maxy FROM "rtree_it\'s (new)_geom" ORDER BY id'
        margins = (db.execute(query).fetchall() - shapely.bounds(lines)) * (-1, -1, 1, 1)
        assert 0 <= margins.min() <= margins.max() < 2
        extent = db.execute("SELECT min_x, min_y, max_x, max_y FROM gpkg_contents").fetchone()
        assert extent == tuple(shapely.total_bounds(lines))
    about = pyogrio.read_info(path)
    assert about["total_bounds"] == pytest.approx(extent, 1e-14)  # an older GDAL reads 15 digits
    assert about["capabilities"]["fast_spatial_filter"] and about["features"] == count
    assert about["layer_metadata"] == {"HYDROGRID_NOTE": "a < b"}

    more = {"layer": about["layer_name"], "geometry_type": "LineString", "crs": about["crs"]}
    pyogrio.raw.write(path, shapely.to_wkb(lines[:60]), [], [], append=True, **more)
    lines = np.append(lines, lines[:60])
    with closing(sqlite3.connect(path)) as db, db:
        db.execute('DELETE FROM "it\'s (new)" WHERE fid % 3 = 2')
    assert_sound_index(path)
    for box in shapely.buffer(shapely.centroid(lines[:5]), 40, cap_style="square"):
        _, fids, shapes, _ = pyogrio.raw.read(path, bbox=box.bounds, return_fids=True)
        expected = np.flatnonzero(shapely.intersects(lines, box)) + 1
        assert sorted(fids) == expected[expected % 3 != 2].tolist()
        assert shapely.equals_exact(shapely.from_wkb(shapes), lines[fids - 1]).all()


def test_multipolygons_come_back_from_arrays_and_from_objects(tmp_path):
    holed = shapely.box(0, 0, 9, 9) - shapely.box(1, 1, 2, 2) - shapely.box(4, 4, 5, 6)
    single, several = shapely.box(-3, 0, -2, 1), holed | shapely.box(20, 0, 21, 1)
    shapes = [several, shapely.MultiPolygon([single]), several]
    batches = [ragged(shapes)[:1], ragged(shapes)[1:9], [several, None, single, shapely.Polygon()]]
    write(tmp_path / "a.gpkg", "MultiPolygon", batches)
    found = shapely.from_wkb(pyogrio.raw.read(tmp_path / "a.gpkg")[2])
    assert found.tolist() == [*shapes, several, None, shapes[1], shapely.MultiPolygon()]
    assert pyogrio.raw.read(tmp_path / "a.gpkg", bbox=(-4, 0, -1, 1))[3][0].tolist() == [0, 2]


@pytest.mark.parametrize(
    ("crs", "code"),
    [
        ("EPSG:4326", "EPSG:4326"),
        ("EPSG:8857", "EPSG:8857"),  # which the older WKT cannot express
        ("+proj=utm +zone=33 +datum=WGS84", "EPSG:32633"),
        ("ESRI:102001", None),
        ("OGC:CRS84", None),
        ("+proj=laea +lat_0=3 +lon_0=7", None),
        ("+proj=eqearth +lon_0=7", None),
        (None, None),
    ],
)
def test_gdal_reads_the_same_crs(tmp_path, crs, code):
    write(tmp_path / "a.gpkg", "Point", [[shapely.Point(1, 2)]], crs)
    found = pyogrio.read_info(tmp_path / "a.gpkg")["crs"]
    assert pyproj.CRS(found).equals(crs, ignore_axis_order=True) if crs else found is None
    assert code in (None, found)


def test_a_code_that_means_another_crs_is_not_recorded(tmp_path):
    moved = pyproj.CRS(32633).to_wkt("WKT1_GDAL").replace("500000", "400000")
    write(tmp_path / "a.gpkg", "Point", [], moved)
    with closing(sqlite3.connect(tmp_path / "a.gpkg")) as db:
        query = "SELECT * FROM gpkg_spatial_ref_sys JOIN gpkg_contents USING (srs_id)"
        _, _, organization, _, definition, *_ = db.execute(query).fetchone()
    assert organization == "NONE" and "400000" in definition
