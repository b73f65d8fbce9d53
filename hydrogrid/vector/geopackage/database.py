"""A GeoPackage as the SQLite database that it is.

A user's GeoPackage is only ever opened through SQLite. Closing it after a plain `open` would drop
every lock that this process holds on it.
"""

import sqlite3
from collections.abc import Iterator, Mapping, Sequence
from contextlib import closing, contextmanager, suppress
from pathlib import Path
from typing import Any

Database = sqlite3.Connection

LOCK_WAIT_SECONDS = 10.0
JOURNAL_SUFFIXES = ("-journal", "-wal", "-shm")
_MOST_VALUES = 999  # in one statement, for SQLite before 3.32


@contextmanager
def opened(path: Path) -> Iterator[Database]:
    """Connect to a file that exists. A transaction that is left open is rolled back."""
    uri = f"{path.absolute().as_uri()}?mode=rw".replace("file://", "file:////", _on_server(path))
    connection = sqlite3.connect(uri, timeout=LOCK_WAIT_SECONDS, isolation_level=None, uri=True)
    with closing(connection) as db:
        db.text_factory = lambda text: text.decode(errors="replace")
        db.execute("PRAGMA foreign_keys = OFF")  # dropping a layer must delete no row elsewhere
        yield db


def _on_server(path: Path) -> bool:
    """Return whether it is a Windows network path, whose host SQLite wants after four slashes."""
    return path.drive.startswith("\\\\")


def recover(path: Path) -> None:
    """Roll back a transaction that a kill cut off, which a reader such as GDAL cannot do."""
    with suppress(sqlite3.Error), opened(path) as db:
        has_table(db, "gpkg_contents")


def quoted(name: str) -> str:
    """Return a name as an SQL identifier."""
    return '"' + name.replace('"', '""') + '"'


def has_table(db: Database, name: str) -> bool:
    query = "SELECT 1 FROM sqlite_master WHERE type = 'table' AND name = ? COLLATE NOCASE"
    return db.execute(query, [name]).fetchone() is not None


def column_names(db: Database, table: str) -> list[str]:
    return [name for (name,) in db.execute("SELECT name FROM pragma_table_info(?)", [table])]


def rows(db: Database, table: str, where: str = "1", *values: object) -> list[dict[str, object]]:
    """Return the matching rows of one of the small tables that describe the file."""
    cursor = db.execute(f"SELECT * FROM {table} WHERE {where}", values)
    return [dict(zip([c[0] for c in cursor.description], row, strict=True)) for row in cursor]


def insert(db: Database, table: str, row: Mapping[str, object]) -> int | None:
    """Add a row, and return its rowid."""
    marks = ", ".join("?" * len(row))
    query = f"INSERT INTO {table} ({', '.join(row)}) VALUES ({marks})"
    return db.execute(query, list(row.values())).lastrowid


def insert_columns(
    db: Database, table: str, columns: Sequence[Any], names: Sequence[str] = ()
) -> None:
    """Add rows from a list or an array for each column, or for each of those that are named.

    One statement takes many rows, since running it costs more than a short row does.
    """
    width, count = len(columns), len(columns[0])
    listed = f"({', '.join(map(quoted, names))})" if names else ""
    at_once = max(_MOST_VALUES // width, 1)
    for start in range(0, count, at_once):
        taken = min(at_once, count - start)
        values: list[Any] = [None] * (taken * width)
        for place, column in enumerate(columns):
            part = column[start : start + taken]
            values[place::width] = part if isinstance(part, list) else part.tolist()
        marks = ",".join([f"({','.join('?' * width)})"] * taken)
        db.execute(f"INSERT OR FAIL INTO {quoted(table)} {listed} VALUES {marks}", values)


def copy_definition(source: Database, target: Database, table: str) -> None:
    """Create one of the standard's optional tables in `target`, unless it is there."""
    if not has_table(target, table):
        query = "SELECT sql FROM sqlite_master WHERE name = ?"
        target.execute(source.execute(query, [table]).fetchone()[0])
