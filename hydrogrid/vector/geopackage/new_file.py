"""A new GeoPackage with one layer of features, written with SQL.

GDAL takes many times as long for each small feature, and as long to load as a small job runs. The
tables are those of version 1.2 of the standard, since later ones make older QGIS warn, and GDAL's
own of feature counts.
"""

import sqlite3
from collections.abc import Mapping, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from html import escape
from pathlib import Path
from typing import Any

import numpy as np
import pyproj

from hydrogrid.arrays import Array
from hydrogrid.vector.attributes import distinct_names
from hydrogrid.vector.geopackage.blobs import Blobs, blobs_of
from hydrogrid.vector.geopackage.database import insert, insert_columns, quoted
from hydrogrid.vector.geopackage.reference_systems import start_crs_table
from hydrogrid.vector.geopackage.spatial_index import SpatialIndex
from hydrogrid.vector.geopackage.triggers import create_triggers, index_name

_SQL_TYPES = {"b": "BOOLEAN", "i": "INTEGER", "f": "REAL", "O": "TEXT"}
_MOST_WAITING = 2**22  # bytes of geometry that are inserted while the caller goes on
_STANDARD = "http://www.geopackage.org/spec120/"
_NOW = "DATETIME NOT NULL DEFAULT (strftime('%Y-%m-%dT%H:%M:%fZ','now'))"
_OF_CRS = "FOREIGN KEY (srs_id) REFERENCES gpkg_spatial_ref_sys(srs_id)"
_OF_LAYER = "FOREIGN KEY (table_name) REFERENCES gpkg_contents(table_name)"

# GDAL adds a raster only to a file that has the two tables for tiles.
_START = f"""
PRAGMA application_id = {int.from_bytes(b"GPKG")};
PRAGMA user_version = 10200;
PRAGMA journal_mode = OFF;
PRAGMA synchronous = OFF;
BEGIN;
CREATE TABLE gpkg_contents (
    table_name TEXT NOT NULL PRIMARY KEY, data_type TEXT NOT NULL, identifier TEXT UNIQUE,
    description TEXT DEFAULT '', last_change {_NOW},
    min_x DOUBLE, min_y DOUBLE, max_x DOUBLE, max_y DOUBLE, srs_id INTEGER, {_OF_CRS});
CREATE TABLE gpkg_ogr_contents (
    table_name TEXT NOT NULL PRIMARY KEY, feature_count INTEGER DEFAULT NULL);
CREATE TABLE gpkg_geometry_columns (
    table_name TEXT NOT NULL, column_name TEXT NOT NULL, geometry_type_name TEXT NOT NULL,
    srs_id INTEGER NOT NULL, z TINYINT NOT NULL, m TINYINT NOT NULL,
    PRIMARY KEY (table_name, column_name), UNIQUE (table_name), {_OF_LAYER}, {_OF_CRS});
CREATE TABLE gpkg_tile_matrix_set (
    table_name TEXT NOT NULL PRIMARY KEY, srs_id INTEGER NOT NULL, min_x DOUBLE NOT NULL,
    min_y DOUBLE NOT NULL, max_x DOUBLE NOT NULL, max_y DOUBLE NOT NULL, {_OF_LAYER}, {_OF_CRS});
CREATE TABLE gpkg_tile_matrix (
    table_name TEXT NOT NULL, zoom_level INTEGER NOT NULL, matrix_width INTEGER NOT NULL,
    matrix_height INTEGER NOT NULL, tile_width INTEGER NOT NULL, tile_height INTEGER NOT NULL,
    pixel_x_size DOUBLE NOT NULL, pixel_y_size DOUBLE NOT NULL,
    PRIMARY KEY (table_name, zoom_level), {_OF_LAYER});
CREATE TABLE gpkg_extensions (
    table_name TEXT, column_name TEXT, extension_name TEXT NOT NULL, definition TEXT NOT NULL,
    scope TEXT NOT NULL, UNIQUE (table_name, column_name, extension_name));
CREATE TABLE gpkg_metadata (
    id INTEGER PRIMARY KEY ASC NOT NULL, md_scope TEXT NOT NULL DEFAULT 'dataset',
    md_standard_uri TEXT NOT NULL, mime_type TEXT NOT NULL DEFAULT 'text/xml',
    metadata TEXT NOT NULL DEFAULT '');
CREATE TABLE gpkg_metadata_reference (
    reference_scope TEXT NOT NULL, table_name TEXT, column_name TEXT, row_id_value INTEGER,
    timestamp {_NOW}, md_file_id INTEGER NOT NULL, md_parent_id INTEGER,
    FOREIGN KEY (md_file_id) REFERENCES gpkg_metadata(id),
    FOREIGN KEY (md_parent_id) REFERENCES gpkg_metadata(id));
"""


class NewFile:
    """Call `start`, `append` features, `finish` the file, and in any case `close` it.

    It has no journal, so a file that is not finished is of no use. If it is `threaded`, a second
    thread inserts one batch while the caller makes the next, and its errors come with a later call.
    """

    def __init__(self, path: Path, layer: str, geometry_type: str, threaded: bool = False) -> None:
        self._db = sqlite3.connect(path, isolation_level=None, check_same_thread=False)
        self._thread = ThreadPoolExecutor(1, "hydrogrid") if threaded else None
        self._inserting: Future[None] | None = None
        self._layer, self._geometry_type = layer, geometry_type.upper()
        self._index: SpatialIndex | None = None
        self._count, self._bounds = 0, np.full(4, np.nan)

    def start(
        self, columns: Mapping[str, np.dtype[Any]], crs: pyproj.CRS | None, indexed: bool
    ) -> None:
        """Create the tables. `columns` are of bool, int64, float64, or object for text."""
        self._db.executescript(_START)
        self._srs_id, self._names = start_crs_table(self._db, crs), list(columns)
        key, self._geometry = distinct_names([*columns, "fid", "geom"])[-2:]
        fields = [
            f"{quoted(key)} INTEGER PRIMARY KEY AUTOINCREMENT NOT NULL",
            f"{quoted(self._geometry)} {self._geometry_type}",
            *(f"{quoted(name)} {_SQL_TYPES[dtype.kind]}" for name, dtype in columns.items()),
        ]
        self._db.execute(f"CREATE TABLE {quoted(self._layer)} ({', '.join(fields)})")
        if indexed:
            self._index = SpatialIndex(self._db, index_name(self._layer, self._geometry))

    def append(self, geometries: Any, columns: Sequence[Array]) -> None:
        """Add features, with geometries as `blobs_of` takes them. Masked values become NULL.

        The columns must not be changed afterwards.
        """
        blobs = blobs_of(geometries, self._srs_id, self._geometry_type.startswith("MULTI"))
        self._wait()
        if self._thread and blobs.size <= _MOST_WAITING:
            self._inserting = self._thread.submit(self._insert, blobs, columns)
        else:
            self._insert(blobs, columns)

    def finish(self, marks: Mapping[str, str]) -> None:
        """List the layer in the standard's tables, with `marks` as its metadata."""
        self._wait()
        db, layer = self._db, {"table_name": self._layer}
        bounds = dict(zip(("min_x", "max_x", "min_y", "max_y"), self._bounds.tolist(), strict=True))
        placed = layer | {"srs_id": self._srs_id}
        listed = {"data_type": "features", "identifier": self._layer}
        insert(db, "gpkg_contents", placed | listed | bounds)  # SQLite stores NaN as NULL
        column = {"column_name": self._geometry, "geometry_type_name": self._geometry_type}
        insert(db, "gpkg_geometry_columns", placed | column | {"z": 0, "m": 0})
        insert(db, "gpkg_ogr_contents", layer | {"feature_count": self._count})
        self._describe(marks)
        if self._index:
            self._index.finish()
            self._declare(self._layer, self._geometry, "gpkg_rtree_index", "rtree", "write-only")
            create_triggers(db, self._layer, self._geometry)
        db.execute("COMMIT")

    def close(self) -> None:
        if self._thread:
            self._thread.shutdown()
        self._db.close()

    def _wait(self) -> None:
        if self._inserting:
            self._inserting.result()

    def _insert(self, blobs: Blobs, columns: Sequence[Array]) -> None:
        values, boxes, _ = blobs
        insert_columns(self._db, self._layer, [values, *columns], [self._geometry, *self._names])
        placed = np.flatnonzero(~np.isnan(boxes[:, 0]))
        if self._index:
            self._index.add(self._count + 1 + placed, boxes.take(placed, axis=0))
        for side, outermost in enumerate((np.fmin, np.fmax) * 2):
            self._bounds[side] = outermost.reduce(boxes[:, side], initial=self._bounds[side])
        self._count += len(values)

    def _describe(self, marks: Mapping[str, str]) -> None:
        """Store the marks as GDAL stores a layer's metadata."""
        for table in ("gpkg_metadata", "gpkg_metadata_reference"):
            self._declare(table, None, "gpkg_metadata", "metadata", "read-write")
        if marks:
            items = "".join(f'<MDI key="{key}">{escape(text)}</MDI>' for key, text in marks.items())
            xml = f"<GDALMultiDomainMetadata><Metadata>{items}</Metadata></GDALMultiDomainMetadata>"
            document = {"md_standard_uri": "http://gdal.org", "metadata": xml}
            number = insert(self._db, "gpkg_metadata", document)
            scope = {"reference_scope": "table", "table_name": self._layer}
            insert(self._db, "gpkg_metadata_reference", scope | {"md_file_id": number})

    def _declare(self, table: str, column: str | None, name: str, section: str, scope: str) -> None:
        """Note that a table uses the extension which this section of the standard defines."""
        values = table, column, name, f"{_STANDARD}#extension_{section}", scope
        self._db.execute("INSERT INTO gpkg_extensions VALUES (?, ?, ?, ?, ?)", values)
