"""Points and shapes from tables: CSV, RDB, workbooks and data frames.

Columns other than the coordinates stay text, so that a gauge called 00123 keeps its zeros.
"""

import lzma
import os
import zipfile
import zlib
from functools import partial
from itertools import compress
from pathlib import Path
from typing import Any, NamedTuple, NoReturn

import numpy as np

from hydrogrid.arrays import Array
from hydrogrid.errors import InputError
from hydrogrid.notices import notice
from hydrogrid.text_encodings import encoding_of
from hydrogrid.vector.access import LAYER
from hydrogrid.vector.attributes import Attributes, distinct_names
from hydrogrid.vector.files import vector_layers
from hydrogrid.vector.files.vector_files import NoFeaturesError
from hydrogrid.vector.tables import coordinate_values, text_tables, wkt, workbooks
from hydrogrid.vector.tables.coordinate_names import Pair
from hydrogrid.vector.tables.headers import CONFIRMED, Header, find_header, parse_xy
from hydrogrid.vector.tables.rows import Numeral, Row, Table, is_missing

SUFFIXES = (".csv", ".tsv", ".txt", ".rdb", ".xlsx", ".xlsm", ".xls", ".ods")
_SNIFFED_BYTES = 2**18
_DAMAGED_ARCHIVE = (
    *(zipfile.BadZipFile, zlib.error, lzma.LZMAError),
    *(EOFError, KeyError, ValueError, RuntimeError),
)


class Sheet(NamedTuple):
    """What a table holds. Its coordinates are either `pair` and `readings`, or `shapes`."""

    table: Table
    lines: list[int]
    attributes: Attributes
    pair: Pair | None
    readings: list[Array]
    """The (x, y) rows. Twice if every mark could be decimal or group thousands, as in 1,234."""
    shapes: Array | None = None
    srid: int = 0
    """The EPSG code that the shapes state, or 0."""
    marks: tuple[str, ...] = ()
    """The decimal mark of each reading, or "" if its text shows none."""


def is_table(given: str | os.PathLike[str]) -> bool:
    """Return whether the file is a table: by its extension, or else by a header of coordinates."""
    path = Path(os.fspath(given).partition(LAYER)[0])
    suffix = path.suffix.lower()
    if suffix in SUFFIXES:
        return True
    if (suffix in vector_layers.SUFFIXES and suffix != ".tab") or not os.path.isfile(path):
        return False
    try:
        raw = _read_bytes(path, _SNIFFED_BYTES)
    except InputError:
        return False
    if workbooks.is_workbook(raw):
        return suffix == ".zip"
    tables = text_tables.ways_to_cut(raw.decode(encoding_of(raw), "replace"), str(path))
    header = find_header(tables, ())
    return header is not None and header.doubt == CONFIRMED


def read_sheet(given: str | os.PathLike[str], xy: Any = None, gaps: bool = False) -> Sheet:
    """Return the table in a file. `xy` names its columns of coordinates, as `--xy` does.

    With `gaps`, some rows may lack a coordinate, and are read as NaN.
    """
    name, _, title = os.fspath(given).partition(LAYER)
    raw, wanted = _read_bytes(Path(name)), parse_xy(xy)
    if workbooks.is_workbook(raw):
        header = _workbook_header(raw, name, title, wanted)
    else:
        text = text_tables.decode(raw, name)
        header = find_header(text_tables.ways_to_cut(text, name), wanted)
        header = header or _spaced_header(text, name, wanted)
    return _sheet(header or _no_header(name, wanted), gaps)


def sheet_from_columns(columns: Attributes, name: str, xy: Any = None, gaps: bool = False) -> Sheet:
    """Return the table in a data frame or a database, whose other columns keep their types."""
    fields = zip(*([*map(_field, column.tolist())] for column in columns.values()), strict=True)
    rows = [(number, list(row)) for number, row in enumerate(fields, 1)]
    names, wanted = list(columns), parse_xy(xy)
    header = find_header([Table(name, iter([(0, names), *rows[:1]]))], wanted)
    if header is None or header.line:
        _no_header(name, wanted)
    sheet = _sheet(header._replace(table=Table(name, iter(rows))), gaps)
    used = (sheet.pair.x.at, sheet.pair.y.at) if sheet.pair else header.shapes
    kept = {column: columns[column] for at, column in enumerate(names) if at not in used}
    return sheet._replace(attributes=kept)


def _field(value: Any) -> str:
    if value is None or value != value:
        return ""
    return Numeral(str(value), value) if type(value) in (int, float) else str(value).strip()


def _read_bytes(path: Path, most: int = -1) -> bytes:
    """Return the bytes of the file, or of the one table that it holds if it is a .zip."""
    try:
        if path.suffix.lower() != ".zip":
            with path.open("rb") as file:
                return file.read(most)
        inside = vector_layers.members(str(path)) or []
        tables = [name for name in inside if name.lower().endswith(SUFFIXES)]
        tables = [name for name in tables if not name.lower().endswith(".txt")] or tables
        if len(tables) != 1 or vector_layers.datasets_among(inside):
            raise InputError(f"{path} does not hold just one table. Unpack it, and name one.")
        with zipfile.ZipFile(path) as archive, archive.open(tables[0]) as packed:
            workbooks.require_modest(archive, path.stat().st_size, str(path))
            return packed.read(most)
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror or error}.") from None
    except _DAMAGED_ARCHIVE as error:
        raise InputError(f"Cannot read {path}: {str(error)[:80] or 'it is cut off'}.") from None


def _workbook_header(raw: bytes, name: str, title: str, xy: tuple[str, ...]) -> Header | None:
    """Return the header of the one sheet that has coordinates."""
    sheets = workbooks.sheets(raw, name, title)
    found = {key: header for key, rows in sheets.items() if (header := find_header([rows], xy))}
    if len(found) > 1:  # a sheet that explains the columns names coordinates, but has none
        filled = [key for key, header in found.items() if _has_numbers(header)] or list(found)
        if len(filled) == 1 and filled[0]:
            return _workbook_header(raw, name, filled[0], xy)
        raise InputError(
            f"{name} has coordinates in the sheets {', '.join(filled)}. "
            f'Name one, as in "{name}{LAYER}{filled[0]}".'
        )
    return next(iter(found.values()), None)


def _has_numbers(header: Header) -> bool:
    """Return whether any row has something like a coordinate under the header's name for x."""
    at = header.pairs[0].x.at if header.pairs else header.shapes[0]
    fields = (field for _, row in header.table.rows for field in row[at : at + 1])
    return any(coordinate_values.is_coordinate(field) or wkt.is_shape(field) for field in fields)


def _spaced_header(text: str, name: str, xy: tuple[str, ...]) -> Header | None:
    """Return the header of columns that are parted by spaces, which any prose also has."""
    header = find_header(text_tables.ways_to_cut(text, name, " "), xy)
    return header if header and header.doubt == CONFIRMED else None


def _no_header(name: str, xy: tuple[str, ...]) -> NoReturn:
    if xy:
        raise InputError(f"{name} has no header with {' and '.join(xy)}, which --xy names.")
    raise InputError(
        f"{name} has no header that names its coordinates. Call the columns x and y, lon and lat, "
        "or easting and northing, or name them with --xy COL,COL."
    )


def _sheet(header: Header, gaps: bool) -> Sheet:
    table, pair = header.table, _only_pair(header)
    used = (pair.x.at, pair.y.at) if pair else (header.shapes[0],)
    rows = _without_footer(list(table.rows), table)
    if not rows:
        raise NoFeaturesError(f"{table.name} has no points below its header.")
    _require_aligned(header, rows)
    lines, attributes = [line for line, _ in rows], _attributes(header, rows, used)
    if pair:
        readings = _readings(header, rows, pair, gaps)
        for at in header.shapes[:1]:
            if not rows[0][1][at].upper().rpartition(";")[2].startswith(("POINT", "0")):
                notice(
                    f"The points of {table.name} are read from {pair.x.name} and {pair.y.name}. "
                    f"For its shapes instead, give --xy {header.names[at]}."
                )
        marks = tuple(mark if table.delimiter else "" for mark in readings)
        return Sheet(table, lines, attributes, pair, [*readings.values()], marks=marks)
    texts = ["".join(fields[used[0] : used[0] + 1]) for _, fields in rows]
    return Sheet(table, lines, attributes, None, [], *wkt.parse_shapes(texts, lines, table))


def _readings(header: Header, rows: list[Row], pair: Pair, gaps: bool) -> dict[str, Array]:
    """Return `coordinate_values.readings`, with NaN in the `gaps`. All rows cannot be gaps."""
    read = partial(coordinate_values.readings, header.table, header.names, pair=pair)
    given = [
        not any(is_missing("".join(fields[at : at + 1])) for at in (pair.x.at, pair.y.at))
        for _, fields in (rows if gaps else ())
    ]
    if not any(given):
        return read(rows)
    readings = {}
    for mark, xy in read(list(compress(rows, given))).items():
        readings[mark] = np.full((len(rows), 2), np.nan)
        readings[mark][given] = xy
    return readings


def _only_pair(header: Header) -> Pair | None:
    """Return the columns of coordinates, or None if there is one column of WKT instead."""
    name = header.table.name
    if len(header.pairs) > 1:
        first, second = ((pair.x.name[:60], pair.y.name[:60]) for pair in header.pairs[:2])
        option = ",".join(first) if "".join(first).isidentifier() else f'"{",".join(first)}"'
        advice = f"Name one with --xy COL,COL, as in --xy {option}"
        raise InputError(
            f"{name} has two pairs of coordinates, {'/'.join(first)} and {'/'.join(second)}. "
            f"{'Rename or remove one' if first == second else advice}."
        )
    if not header.pairs and len(header.shapes) > 1:
        one, other = (header.names[at][:60] for at in header.shapes[:2])
        raise InputError(f"{name} has geometries under {one} and {other}. Name one with --xy COL.")
    return header.pairs[0] if header.pairs else None


def _without_footer(rows: list[Row], table: Table) -> list[Row]:
    """Leave out notes at the end: rows of one text and no number, which an empty row sets off."""
    end = len(rows)
    while end and _is_note(rows[end - 1][1]):
        end -= 1
    if not 0 < end < len(rows) or rows[end][0] == rows[end - 1][0] + 1:
        return rows
    notice(f"{table.place(rows[end][0])} and what follows are taken as notes, and left out.")
    return rows[:end]


def _is_note(fields: list[str]) -> bool:
    filled = [field for field in fields if field]
    if len(filled) != 1:
        return False
    return not coordinate_values.is_coordinate(filled[0]) and not wkt.is_shape(filled[0])


def _require_aligned(header: Header, rows: list[Row]) -> None:
    """Refuse a line of text whose values cannot be under the names that they belong to."""
    table = header.table
    width = 1 + max(at for at, name in enumerate(header.names) if name)
    for line, fields in rows if table.delimiter else ():
        if any(fields[width:]):
            raise InputError(
                f"{table.place(line)} has more values than the header has names. "
                f"Put quotes around values that hold {table.delimiter!r}."
            )
        if table.delimiter == " " and len(fields) < width:
            raise InputError(
                f"{table.place(line)} has fewer values than the header has names. "
                "Part the columns with commas."
            )


def _attributes(header: Header, rows: list[Row], used: tuple[int, ...]) -> Attributes:
    """Return the columns that have a name or a value, apart from those `used` for coordinates."""
    filled = [
        (at, index, str(field))
        for index, (_, fields) in enumerate(rows)
        for at, field in enumerate(fields)
        if field and at not in used
    ]
    named = {at: str(name) for at, name in enumerate(header.names) if name and at not in used}
    kept = sorted({at for at, _, _ in filled} | named.keys())
    if len(kept) * len(rows) > 2**20 + 100 * (len(filled) + len(rows)):
        raise InputError(
            f"{header.table.name} has {len(kept):,} columns, nearly all of them empty. "
            "Remove those that you do not need."
        )
    columns = {at: np.full(len(rows), None, object) for at in kept}
    for at, index, field in filled:
        columns[at][index] = field
    return dict(
        zip(distinct_names(named.get(at, "") for at in kept), columns.values(), strict=True)
    )
