"""GeoPackages as users have them, and checks of them that do not rely on hydrogrid."""

import shutil
import sqlite3
import struct
import subprocess
from contextlib import closing

import numpy as np
import pyogrio
import pytest
import shapely

from tests.rasters import write

_DEBIAN_PYTHON = "/usr/bin/python3"
_VALIDATE = """
import sys
from osgeo_utils.samples.validate_gpkg import check
for path in sys.argv[1:]:
    check(path)
"""


def add_points(path, layer, points=((500205, 4999605),), crs="EPSG:32633", **options):
    numbers = [np.arange(len(points)) + 7]
    shapes = shapely.to_wkb(shapely.points(points))
    pyogrio.raw.write(
        path, shapes, numbers, ["station"], layer=layer, geometry_type="Point", crs=crs, **options
    )
    return path


def study(path, version="1.2"):
    """A file with tiles, features and their metadata, attributes, a style, a view and more."""
    tiles = {"driver": "GPKG", "raster_table": "photo", "version": version}
    write(path, np.arange(64, dtype=np.uint8).reshape(8, 8), **tiles)
    add_points(path, "gauges", layer_metadata={"AUTHOR": "Ada"})
    pyogrio.raw.write(path, None, [np.array([1.5, 2.5])], ["flow"], layer="readings")
    sql(
        path,
        "CREATE TABLE layer_styles (f_table_name, styleQML)",
        "INSERT INTO layer_styles VALUES ('gauges', '<qgis/>')",
        "CREATE TABLE notes (text)",
        "INSERT INTO notes VALUES ('muddy')",
        "CREATE VIEW high AS SELECT * FROM readings WHERE flow > 2",
    )
    return path


def sql(path, *statements):
    """Run statements, and return the rows of the last."""
    with closing(sqlite3.connect(path, isolation_level=None)) as db:
        return [db.execute(statement).fetchall() for statement in statements][-1]


def dump(path):
    """Every definition and every row in the file."""
    facts = set(sql(path, "SELECT name, sql FROM sqlite_master"))
    for (table,) in sql(path, "SELECT name FROM sqlite_master WHERE type = 'table'"):
        facts |= {(table, *row) for row in sql(path, f"SELECT * FROM {_quoted(table)}")}
    return facts


def layer_names(path):
    return [name for name, geometry in pyogrio.list_layers(path) if geometry]


def assert_consistent(path, layer):
    """The layer's count, index and CRS number agree with its geometries."""
    table, text = _quoted(layer), layer.replace("'", "''")
    assert sql(path, "PRAGMA integrity_check") == [("ok",)]
    assert not sql(path, "PRAGMA foreign_key_check")
    _, numbers, shapes, _ = pyogrio.raw.read(path, layer=layer, return_fids=True)
    assert pyogrio.read_info(path, layer=layer)["features"] == len(shapes) > 0
    index = _quoted(f"rtree_{layer}_geom")
    boxes = np.array(sql(path, f"SELECT id, minx, miny, maxx, maxy FROM {index} ORDER BY id"))
    np.testing.assert_array_equal(boxes[:, 0], numbers)
    np.testing.assert_allclose(boxes[:, 1:], shapely.bounds(shapely.from_wkb(shapes)), rtol=3e-7)
    ((srs_id,),) = sql(path, f"SELECT srs_id FROM gpkg_contents WHERE table_name = '{text}'")
    heads = sql(path, f"SELECT DISTINCT substr(geom, 5, 4) FROM {table}")
    assert heads == [(struct.pack("<i", srs_id),)]


def assert_valid(*paths):
    """By GDAL's validator, which Debian's python3-gdal has."""
    if not shutil.which(_DEBIAN_PYTHON):
        pytest.skip("GDAL's validator is not installed")
    command = [_DEBIAN_PYTHON, "-E", "-c", _VALIDATE, *map(str, paths)]
    done = subprocess.run(command, capture_output=True, text=True)
    if "No module named" in done.stderr:
        pytest.skip("GDAL's validator is not installed")
    assert done.returncode == 0, done.stderr


def _quoted(name):
    return '"' + name.replace('"', '""') + '"'
