"""A CRS in a new GeoPackage, or carried to another, where its number may mean something else."""

from contextlib import suppress
from typing import Any

import pyproj

from hydrogrid.vector.geopackage.database import Database, column_names, insert, rows

_TABLE = "gpkg_spatial_ref_sys"
_WKT2 = "definition_12_063"
_FIRST_CUSTOM_ID = 100_000
_COLUMNS = (
    "srs_name TEXT NOT NULL, srs_id INTEGER NOT NULL PRIMARY KEY, organization TEXT NOT NULL, "
    "organization_coordsys_id INTEGER NOT NULL, definition TEXT NOT NULL, description TEXT"
)
_UNKNOWN = (
    'LOCAL_CS["Undefined SRS",LOCAL_DATUM["unknown",32767],UNIT["unknown",0],'
    'AXIS["Easting",EAST],AXIS["Northing",NORTH]]'
)
"""GDAL reads this as no CRS, but makes one up for either of the standard's undefined ones."""

Row = dict[str, Any]


def start_crs_table(db: Database, crs: pyproj.CRS | None) -> int:
    """Create the table with the rows that the standard wants, and return the number of `crs`."""
    db.execute(f"CREATE TABLE {_TABLE} ({_COLUMNS})")
    for row in (
        _row("Undefined Cartesian SRS", "NONE", -1, "undefined"),
        _row("Undefined geographic SRS", "NONE", 0, "undefined"),
        _row("WGS 84 geodetic", "EPSG", 4326, pyproj.CRS.from_epsg(4326).to_wkt("WKT1_GDAL")),
    ):
        insert(db, _TABLE, row)
    return _add(db, _described(crs) if crs else _row("Undefined SRS", "GDAL", 99999, _UNKNOWN))


def _row(name: str, organization: str, number: int, definition: str) -> Row:
    code = {"organization": organization, "organization_coordsys_id": number}
    return {"srs_name": name, "srs_id": number, **code, "definition": definition}


def _described(crs: pyproj.CRS) -> Row:
    """Return a row for a CRS. Readers trust a code, so it has one only if that means the same."""
    organization, number = "NONE", _FIRST_CUSTOM_ID
    if (code := crs.to_authority()) and code[1].isdecimal():
        known = pyproj.CRS.from_authority(*code)
        if known.equals(crs, ignore_axis_order=True):
            crs, organization, number = known, code[0], int(code[1])
    with suppress(pyproj.exceptions.CRSError):
        if definition := crs.to_wkt("WKT1_GDAL"):
            return _row(crs.name, organization, number, definition)
    return _row(crs.name, organization, number, "undefined") | {_WKT2: crs.to_wkt()}


def adopt_crs(source: Database, target: Database, srs_id: int) -> int:
    """Return the number in `target` of a CRS of `source`, which is added if it is not there."""
    return _add(target, rows(source, _TABLE, "srs_id = ?", srs_id)[0])


def _add(target: Database, ours: Row) -> int:
    """Add a row unless its CRS is there, and return the number that this has."""
    srs_id: int = ours["srs_id"]
    known: list[Row] = rows(target, _TABLE)
    for theirs in known:
        if _same(ours, theirs):
            return int(theirs["srs_id"])
    taken = {row["srs_id"] for row in known}
    if srs_id in taken:
        srs_id = min(set(range(_FIRST_CUSTOM_ID, _FIRST_CUSTOM_ID + len(taken) + 1)) - taken)
    if ours["organization"] == "NONE":
        ours["organization_coordsys_id"] = srs_id
    if _WKT2 in ours and _WKT2 not in column_names(target, _TABLE):
        _allow_wkt2(target, known)
    row = ours | {"srs_id": srs_id, _WKT2: _wkt2(ours)}
    insert(target, _TABLE, {c: row[c] for c in column_names(target, _TABLE) if c in row})
    return srs_id


def _same(ours: Row, theirs: Row) -> bool:
    """Compare by code, or else by text. A code counts only if the definition bears it out."""
    if theirs.get("epoch") != ours.get("epoch"):
        return False
    if _text(ours) == _text(theirs) and _code(ours) == _code(theirs):
        return True
    if _code(ours) and _code(ours) == _code(theirs):
        with suppress(pyproj.exceptions.CRSError):
            return pyproj.CRS(_text(ours)).equals(_text(theirs), ignore_axis_order=True)
    return False


def _code(row: Row) -> tuple[str, int] | None:
    authority = str(row["organization"]).upper()
    return None if authority == "NONE" else (authority, row["organization_coordsys_id"])


def _text(row: Row) -> str:
    return str(
        row.get(_WKT2, "undefined") if row["definition"] == "undefined" else row["definition"]
    )


def _wkt2(row: Row) -> str:
    with suppress(pyproj.exceptions.CRSError):
        return row.get(_WKT2) or pyproj.CRS(row["definition"]).to_wkt("WKT2_2015") or "undefined"
    return "undefined"


def _allow_wkt2(db: Database, known: list[Row]) -> None:
    """Add the column for a CRS that the older WKT cannot express.

    The standard gives it no default, and SQLite adds no such column, so the table is made anew.
    """
    db.execute(f"DROP TABLE {_TABLE}")
    db.execute(f"CREATE TABLE {_TABLE} ({_COLUMNS}, {_WKT2} TEXT NOT NULL)")
    for row in known:
        insert(db, _TABLE, row | {_WKT2: _wkt2(row)})
    extension: Row = {"table_name": _TABLE, "column_name": _WKT2, "extension_name": "gpkg_crs_wkt"}
    extension["definition"] = "http://www.geopackage.org/spec120/#extension_crs_wkt"
    insert(db, "gpkg_extensions", extension | {"scope": "read-write"})
