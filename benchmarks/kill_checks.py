"""The GeoPackage that killed runs write into, and what a folder of outputs holds."""

import hashlib
import re
import shutil
import sqlite3
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from contextlib import closing, contextmanager
from itertools import filterfalse
from pathlib import Path

import numpy as np

STUDY = "study.gpkg"
_SHAPEFILE = (".shp", ".shx", ".dbf", ".prj", ".cpg")
_JOURNALS = ("-journal", "-wal", "-shm")
_TIME = re.compile(r"\d{4}-\d\d-\d\dT[\d:.]+Z")
_PACKING = re.compile(r"rtree_.*_(node|parent|rowid)")
"""How a spatial index groups its boxes, which depends on whether GDAL or SQLite built it."""
_CLIENT = """
import sqlite3, sys
db = sqlite3.connect(sys.argv[1], isolation_level=None)
db.execute("PRAGMA journal_mode = " + sys.argv[2])
if sys.argv[2] == "WAL":
    db.execute("BEGIN")
print(db.execute("SELECT count(*) FROM gauges").fetchall(), flush=True)
sys.stdin.read()
db.close()
"""


def write_features(path: Path, layer: str, shapes: list[str], crs: str) -> None:
    """Write geometries, given as WKT, as a layer with a column of numbers."""
    import pyogrio
    import shapely

    geometries = shapely.from_wkt(shapes)
    about = {"layer": layer, "geometry_type": geometries[0].geom_type, "crs": crs}
    pyogrio.raw.write(path, shapely.to_wkb(geometries), [np.arange(len(shapes))], ["n"], **about)


def make_study(path: Path, dem: Path, gauges: list[str], crs: str) -> None:
    """Write a GeoPackage with raster tiles, points, a style and a view."""
    from rasterio.shutil import copy

    copy(dem, path, driver="GPKG", raster_table="heights")
    write_features(path, "gauges", gauges, crs)
    with closing(sqlite3.connect(path)) as db:
        db.executescript(
            "CREATE TABLE layer_styles (f_table_name, styleQML);"
            "INSERT INTO layer_styles VALUES ('gauges', '<qgis/>');"
            "CREATE VIEW numbers AS SELECT n FROM gauges"
        )


@contextmanager
def held_open(path: Path, mode: str | None) -> Iterator[None]:
    """Keep another process connected, in that journal mode. In WAL mode it is reading."""
    if mode is None:
        yield
        return
    command = [sys.executable, "-S", "-c", _CLIENT, str(path), mode]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as client:
        if not client.stdout or not client.stdout.readline():
            sys.exit(f"{path} could not be held open")
        yield


def contents(folder: Path) -> dict[str, object]:
    """Return a digest of each output under a final name, without the times in it.

    A shapefile is one output, there once its .shp is. A GeoPackage gives a set of rows.
    """
    found: dict[str, object] = {}
    for path in folder.glob("[!.]*"):
        if path.suffix == ".gpkg":
            found[path.name] = _rows(path)
        elif path.suffix == ".shp":
            parts = [path.with_suffix(suffix) for suffix in _SHAPEFILE]
            found[path.name] = [_digest(part) for part in parts if part.exists()]
        elif path.suffix not in _SHAPEFILE and not path.name.endswith(_JOURNALS):
            found[path.name] = _digest(path)
    return found


def _digest(path: Path) -> str:
    return hashlib.sha256(path.read_bytes()[4 * (path.suffix == ".dbf") :]).hexdigest()


def _rows(path: Path) -> frozenset[str]:
    """Read a copy, so that a journal is still there for the rerun to deal with."""
    with tempfile.TemporaryDirectory() as folder:
        for suffix in ("", "-journal", "-wal"):
            if Path(f"{path}{suffix}").exists():
                shutil.copy(f"{path}{suffix}", folder)
        try:
            with closing(sqlite3.connect(Path(folder, path.name))) as db:
                rows = [*db.execute("PRAGMA integrity_check")]
                schema = db.execute("SELECT type, name, sql FROM sqlite_master").fetchall()
                tables = [name for kind, name, _ in schema if kind == "table"]
                for table in filterfalse(_PACKING.fullmatch, tables):
                    if table.startswith("rtree_"):
                        rows += db.execute("SELECT ?1, rtreecheck(?1)", [table])
                    rows += [(table, *row) for row in db.execute(f'SELECT * FROM "{table}"')]
        except sqlite3.DatabaseError as error:
            return frozenset([str(error)])
    return frozenset(_TIME.sub("", repr(row)) for row in rows + schema)
