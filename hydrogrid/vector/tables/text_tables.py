"""Rows from delimited text: CSV as spreadsheets save it, and the RDB tables of the USGS."""

import codecs
import csv
import io
import re
from collections.abc import Iterator
from contextlib import suppress

from hydrogrid.errors import InputError
from hydrogrid.notices import notice
from hydrogrid.text_encodings import encoding_of
from hydrogrid.vector.tables.rows import Row, Table

DELIMITERS = ",;\t|"
_DECLARED_DELIMITER = re.compile(r'"?sep=([^\w"\n])"?[,; \t]*\n', re.IGNORECASE)
_COMMENTS = re.compile(r"(?:[ \t]*+(?:#[^\n]*+)?\n)*+")
_RDB_FORMATS = re.compile(r"^\d*+[sdn](?:\t\d*+[sdn])++[ \t]*+$", re.IGNORECASE | re.MULTILINE)
"""The row below an RDB table's header, which gives each column's width and type: `15s 16n`."""


def decode(raw: bytes, name: str) -> str:
    """Return the text of the file called `name`."""
    encoding = encoding_of(raw)
    try:
        return raw.decode(encoding)
    except UnicodeDecodeError as error:
        line = raw.count(b"\n", 0, error.start) + 1
    advice = 'save it as "CSV UTF-8"'
    fault = f"Line {line} of {name} is not {encoding[:6].upper()} text"
    if encoding == "utf-8" and not raw.startswith(codecs.BOM_UTF8):
        with suppress(UnicodeDecodeError):  # coordinates read the same in every code page
            text = raw.decode("cp1252")
            notice(f"{fault}, so it is read as Windows-1252. If names look wrong, {advice}.")
            return text
    raise InputError(f"{fault}. To mend that, {advice}.")


def ways_to_cut(text: str, name: str, delimiters: str = DELIMITERS) -> list[Table]:
    """Return the text's rows under each delimiter that it may have.

    Lines at the top that start with # are tried both as comments and as rows, for `#id,x,y`.
    """
    text = text.lstrip("\ufeff").rstrip("\x1a").replace("\r\n", "\n").replace("\r", "\n")
    if (declared := _DECLARED_DELIMITER.match(text)) and declared[1] not in delimiters:
        delimiters += declared[1]
    comments = _COMMENTS.match(text)[0]  # type: ignore[index]
    body = "\n" * comments.count("\n") + text[len(comments) :]
    if _RDB_FORMATS.match(body, body.find("\n", comments.count("\n")) + 1):
        return [Table(name, _rdb_rows(body), "\t")]
    return [
        Table(name, _rows(version, delimiter, name), delimiter)
        for version in ([text, body] if "#" in comments else [text])
        for delimiter in delimiters
    ]


def is_format_row(fields: list[str]) -> bool:
    """Return whether fields are from an RDB table's second row, which outlives saving as CSV."""
    return bool(_RDB_FORMATS.fullmatch("\t".join(fields)))


def _rdb_rows(text: str) -> Iterator[Row]:
    """RDB has no quoting, so a station's name may start with a quotation mark."""
    for number, line in enumerate(io.StringIO(text), 1):
        if line.strip() and not (line.startswith("#") and "\t" not in line):
            yield number, [_unquoted(field.strip()) for field in line.split("\t")]


def _unquoted(field: str) -> str:
    """Take off the quotes that a spreadsheet adds when it saves the table again."""
    quoted = re.fullmatch(r'"((?:[^"]|"")*+)"', field)
    return quoted[1].replace('""', '"') if quoted else field


def _rows(text: str, delimiter: str, name: str) -> Iterator[Row]:
    lines = (line.rstrip(" \n") + "\n" for line in io.StringIO(text))
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=True)
    if csv.field_size_limit() < len(text):  # one polygon's WKT may be most of the file
        csv.field_size_limit(min(len(text), 2**31 - 1))
    done = 0
    try:
        for row in reader:
            done, fields = reader.line_num, list(map(str.strip, row))
            if any(fields) and not (len(fields) == 1 and fields[0].startswith("#")):
                yield done, fields
    except csv.Error as error:
        raise InputError(
            f"Line {done + 1} of {name} is not valid CSV ({error}). Check its quotes."
        ) from None
