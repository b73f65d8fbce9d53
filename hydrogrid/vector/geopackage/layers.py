"""Copying the one layer of a new GeoPackage into another GeoPackage.

Its rows, its spatial index and its entries in the standard's tables are streamed across, inside the
caller's transaction.
"""

import sqlite3
import struct
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from hydrogrid.vector.geopackage.database import (
    Database,
    column_names,
    copy_definition,
    has_table,
    insert,
    quoted,
    rows,
)
from hydrogrid.vector.geopackage.reference_systems import adopt_crs
from hydrogrid.vector.geopackage.spatial_index import SpatialIndex
from hydrogrid.vector.geopackage.triggers import create_triggers, index_name

_OPTIONAL = ("gpkg_geometry_columns", "gpkg_extensions", "gpkg_metadata", "gpkg_metadata_reference")
_LISTS = ("gpkg_contents", "gpkg_geometry_columns")
_BY_LAYER = (
    *_LISTS,
    "gpkg_extensions",
    "gpkg_ogr_contents",
    "gpkg_metadata_reference",
    "gpkg_data_columns",
)
_BOXES_AT_ONCE = 2**12
_OF_LAYER = "table_name = ? COLLATE NOCASE"


def copy_layer(source: Database, target: Database, name: str) -> None:
    """Copy the only layer of `source` as `name`. One of that name gives it its place in the list.

    The caller has made sure that the name is free, or that of a layer which may go.
    """
    old, geometry, srs_id = _only_layer(source)
    for table in _OPTIONAL:
        copy_definition(source, target, table)
    places = {table: _place(target, table, name) for table in _LISTS}
    _drop_layer(target, name)
    srs_id = adopt_crs(source, target, srs_id)

    features = source.execute(f"SELECT * FROM {quoted(old)}")
    column = column_names(source, old).index(geometry)
    _copy_table(source, target, old, name, _with_srs_id(features, column, srs_id))
    _copy_index(source, index_name(old, geometry), SpatialIndex(target, index_name(name, geometry)))
    create_triggers(target, name, geometry)

    title = None if rows(target, "gpkg_contents", "identifier = ?", name) else name
    changes: dict[str, dict[str, Any]] = {
        "gpkg_contents": {"srs_id": srs_id, "identifier": title} | places["gpkg_contents"],
        "gpkg_geometry_columns": {"srs_id": srs_id} | places["gpkg_geometry_columns"],
        "gpkg_extensions": {},
        "gpkg_ogr_contents": {},
    }
    for table, changed in changes.items():
        for row in rows(source, table, _OF_LAYER, old) if has_table(target, table) else ():
            insert(target, table, row | changed | {"table_name": name})
    _copy_metadata(source, target, old, name)


def _only_layer(db: Database) -> tuple[str, str, int]:
    """Return its name, its geometry column and the number of its CRS."""
    query = "SELECT table_name, column_name, srs_id FROM gpkg_geometry_columns"
    if (found := db.execute(query).fetchone()) is None:
        raise sqlite3.DatabaseError("the layer is missing")
    name, geometry, srs_id = found
    return name, geometry, srs_id


def _place(db: Database, table: str, name: str) -> dict[str, int]:
    found = db.execute(f"SELECT rowid FROM {table} WHERE {_OF_LAYER}", [name]).fetchone()
    return {"rowid": found[0]} if found else {}


def _drop_layer(db: Database, name: str) -> None:
    """Remove a layer, or what is left of one, with the metadata that describes nothing else."""
    db.execute(f"DROP TABLE IF EXISTS {quoted(name)}")
    for row in rows(db, "gpkg_geometry_columns", _OF_LAYER, name):
        db.execute(f"DROP TABLE IF EXISTS {quoted(index_name(name, str(row['column_name'])))}")
    described = rows(db, "gpkg_metadata_reference", _OF_LAYER, name)
    for table in reversed(_BY_LAYER):
        if has_table(db, table):
            db.execute(f"DELETE FROM {table} WHERE {_OF_LAYER}", [name])
    for number in {row["md_file_id"] for row in described}:
        if not rows(db, "gpkg_metadata_reference", "? IN (md_file_id, md_parent_id)", number):
            db.execute("DELETE FROM gpkg_metadata WHERE id = ?", [number])


def _copy_table(
    source: Database, target: Database, old: str, name: str, values: Iterable[Any]
) -> None:
    query = "SELECT sql FROM sqlite_master WHERE type = 'table' AND name = ?"
    (definition,) = source.execute(query, [old]).fetchone()
    target.execute(definition.replace(quoted(old), quoted(name), 1))
    marks = ", ".join("?" * len(column_names(source, old)))
    target.executemany(f"INSERT INTO {quoted(name)} VALUES ({marks})", values)


def _copy_index(source: Database, old: str, index: SpatialIndex) -> None:
    entries = source.execute(f"SELECT * FROM {quoted(old)}")
    while some := entries.fetchmany(_BOXES_AT_ONCE):
        table = np.array(some)
        index.add(table[:, 0].astype(np.int64), table[:, 1:])
    index.finish()


def _with_srs_id(features: Iterable[Any], column: int, srs_id: int) -> Iterator[list[Any]]:
    """Each geometry repeats the number of its CRS, in the byte order that its flags give."""
    packed = struct.pack(">i", srs_id), struct.pack("<i", srs_id)
    for values in map(list, features):
        if (blob := values[column]) is not None and blob[4:8] != (ours := packed[blob[3] & 1]):
            values[column] = b"".join((blob[:4], ours, memoryview(blob)[8:]))
        yield values


def _copy_metadata(source: Database, target: Database, old: str, name: str) -> None:
    for reference in rows(source, "gpkg_metadata_reference", _OF_LAYER, old):
        (document,) = rows(source, "gpkg_metadata", "id = ?", reference["md_file_id"])
        del document["id"]
        changed = {"table_name": name, "md_file_id": insert(target, "gpkg_metadata", document)}
        insert(target, "gpkg_metadata_reference", reference | changed)
    declared = "extension_name = 'gpkg_metadata'"
    if not rows(target, "gpkg_extensions", declared):
        for row in rows(source, "gpkg_extensions", declared):
            insert(target, "gpkg_extensions", row)
