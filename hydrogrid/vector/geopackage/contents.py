"""What a GeoPackage holds, and under which names a layer may be added to it."""

import re
import sqlite3
from typing import NamedTuple

from hydrogrid.vector.geopackage.database import Database, column_names, has_table, quoted

_RESERVED = re.compile(
    r"gpkg|sqlite_|rtree_|(layer_styles|qgis_projects|ogr_empty_table)$", re.IGNORECASE
)
_MARK = re.compile(r'<MDI key="(HYDROGRID_\w+)">([^<]*)</MDI>')


class Entry(NamedTuple):
    """Something that takes up a name in the database."""

    name: str
    """As the file spells it."""
    kind: str
    """"features" for a layer that can be replaced, else a noun for messages."""
    columns: list[str]
    marks: dict[str, str]
    """The items of its metadata that hydrogrid wrote."""


def is_geopackage(db: Database) -> bool:
    try:
        return has_table(db, "gpkg_contents") and has_table(db, "gpkg_spatial_ref_sys")
    except sqlite3.DatabaseError as error:
        if error.sqlite_errorcode != sqlite3.SQLITE_NOTADB:
            raise
        return False


def is_reserved(name: str) -> bool:
    """Return whether GeoPackage, SQLite, GDAL or QGIS keeps the name for tables of its own."""
    return bool(_RESERVED.match(name))


def find(db: Database, name: str) -> Entry | None:
    """Return what has this name. As in SQLite, the case of ASCII letters does not count."""
    query = (
        "SELECT name, type, data_type FROM sqlite_master LEFT JOIN gpkg_contents "
        "ON table_name = name COLLATE NOCASE WHERE name = ? COLLATE NOCASE AND type != 'trigger'"
    )
    found = db.execute(query, [name]).fetchone()
    if found is None:
        return None
    name, kind, data_type = found
    if kind == "table" and data_type == "features":
        return Entry(name, "features", column_names(db, name), _marks(db, name))
    tiles = data_type in ("tiles", "2d-gridded-coverage")
    return Entry(name, "raster" if tiles else kind, [], {})


def layer_bytes(db: Database, name: str) -> int:
    """Return the size of the values in a layer."""
    sizes = [f"total(length(CAST({quoted(c)} AS BLOB)))" for c in column_names(db, name)]
    return int(sum(db.execute(f"SELECT {', '.join(sizes)} FROM {quoted(name)}").fetchone()))


def _marks(db: Database, name: str) -> dict[str, str]:
    if not (has_table(db, "gpkg_metadata") and has_table(db, "gpkg_metadata_reference")):
        return {}
    query = (
        "SELECT metadata FROM gpkg_metadata JOIN gpkg_metadata_reference ON md_file_id = id "
        "WHERE table_name = ? COLLATE NOCASE"
    )
    return dict(mark for (text,) in db.execute(query, [name]) for mark in _MARK.findall(str(text)))
