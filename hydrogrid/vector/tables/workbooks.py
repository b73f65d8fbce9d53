"""Rows from the sheets of .xlsx and .ods workbooks, each cell as the text that its author sees.

Numbers keep all their digits, though, however few the sheet shows. A workbook is a zip archive
whose parts may claim any size, so what is unpacked and read is bounded by the size of the file.
"""

import datetime
import io
import re
import tempfile
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from hydrogrid.errors import HydrogridError, InputError
from hydrogrid.vector.access import LAYER, vector_library
from hydrogrid.vector.tables.rows import Numeral, Row, Table

LAST_ROW = 2**20
"""The most rows that Excel and LibreOffice allow."""

_OLD_EXCEL = b"\xd0\xcf\x11\xe0"
_ODS = b"application/vnd.oasis.opendocument.spreadsheet"
_ODS_NUMBER = re.compile(r"-?\d{1,30}\.\d{16}")
"""How GDAL reports a numeric cell of a workbook that GDAL wrote."""


def is_workbook(raw: bytes) -> bool:
    """Return whether the bytes are a workbook. Agencies also call plain text .xls."""
    return raw.startswith((b"PK\x03\x04", _OLD_EXCEL))


def require_modest(archive: zipfile.ZipFile, size: int, name: str) -> None:
    """Refuse an archive of `size` bytes that unpacks to far more than any table does."""
    if any(part.compress_size > size for part in archive.infolist()):  # zipfile would allocate it
        raise InputError(f"{name} is damaged: it claims a part larger than itself. Get a new copy.")
    if (unpacked := sum(part.file_size for part in archive.infolist())) > 2**22 + 200 * size:
        raise InputError(f"{name} claims to unpack to {unpacked:,} bytes. Save the table as CSV.")


def sheets(raw: bytes, name: str, wanted: str) -> dict[str, Table]:
    """Return the visible sheets by their titles, or only the one called `wanted`."""
    if raw.startswith(_OLD_EXCEL):
        raise InputError(
            f"{name} is in the format of Excel 97, or has a password. Save it as .xlsx or CSV."
        )
    with _plain_errors(name):
        require_modest(archive := zipfile.ZipFile(io.BytesIO(raw)), len(raw), name)
        ods = "mimetype" in archive.namelist() and archive.read("mimetype").startswith(_ODS)
        found = _ods_sheets(raw) if ods else _xlsx_sheets(raw, name, hidden=bool(wanted))
    if wanted and wanted not in found:
        raise InputError(f"{name} has no sheet {wanted}, only {', '.join(found)}.")
    return {
        title: Table(f"{name}{LAYER}{title}" if len(found) > 1 else name, rows, has_formulas=True)
        for title, rows in found.items()
        if wanted in ("", title)
    }


@contextmanager
def _plain_errors(name: str) -> Iterator[None]:
    """openpyxl has no error of its own: a damaged part raises whatever its parser runs into."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about styles and extensions that it leaves out
            yield
    except HydrogridError:
        raise
    except Exception as error:
        cause = " ".join(str(error).split())[:80].rstrip(".") or type(error).__name__
        raise InputError(
            f"Cannot read {name} as a workbook ({cause}). Save it again, as .xlsx or CSV."
        ) from None


def _xlsx_sheets(raw: bytes, name: str, hidden: bool) -> dict[str, Iterator[Row]]:
    load = vector_library("openpyxl").load_workbook
    book = load(io.BytesIO(raw), read_only=True, data_only=True, keep_links=False)
    return {
        str(sheet.title): _xlsx_rows(sheet, name, most_cells=2**21 + 100 * len(raw))
        for sheet in book.worksheets
        if hidden or sheet.sheet_state == "visible"
    }


def _xlsx_rows(sheet: Any, name: str, most_cells: int) -> Iterator[Row]:
    sheet.reset_dimensions()  # which some programs leave at A1, and others set to the whole sheet
    rows = enumerate(sheet.iter_rows(), 1)
    while True:
        with _plain_errors(name):
            for number, cells in rows:
                most_cells -= len(cells)
                if number > LAST_ROW or most_cells < 0:
                    raise InputError(
                        f"{name} has cells far beyond its table. Copy that to a new workbook."
                    )
                if cells and any(fields := [_text(cell) for cell in cells]):
                    break
            else:
                return
        while not fields[-1]:
            fields.pop()
        yield number, fields


def _text(cell: Any) -> str:
    value = cell.value
    if value is None:
        return ""
    if isinstance(value, bool):
        return str(value).upper()
    if isinstance(value, int | float):
        padded = re.fullmatch(r"(0{1,30})(;.*)?", cell.number_format or "")
        return _numeral(value, digits=len(padded[1]) if padded else 1)
    if isinstance(value, datetime.datetime):
        return value.isoformat().removesuffix("T00:00:00")
    if isinstance(value, datetime.timedelta):  # which is also how sheets hold degrees and minutes
        minutes, seconds = divmod(abs(value.total_seconds()), 60)
        sign = "-" * (value.days < 0)
        return f"{sign}{minutes // 60:.0f}:{minutes % 60:02.0f}:{round(seconds, 6):02.8g}"
    return str(value).strip()


def _numeral(value: float, digits: int) -> Numeral:
    whole = isinstance(value, int) or (value.is_integer() and abs(value) < 1e18)
    text = f"{'-' * (value < 0)}{abs(int(value)):0{digits}d}" if whole else f"{value:.15g}"
    return Numeral(text, float(value))


def _ods_sheets(raw: bytes) -> dict[str, Iterator[Row]]:
    pyogrio, found = vector_library("pyogrio"), {}
    with tempfile.TemporaryDirectory(prefix="hydrogrid-") as folder:
        (copy := Path(folder, "book.ods")).write_bytes(raw)  # GDAL goes by the extension
        for title, _ in pyogrio.list_layers(copy):
            _, numbers, _, columns = pyogrio.raw.read(
                copy, layer=title, return_fids=True, HEADERS="DISABLE", FIELD_TYPES="STRING"
            )
            rows = ([*map(_ods_text, cells)] for cells in zip(*columns, strict=True))
            found[title] = [row for row in zip(numbers.tolist(), rows, strict=False) if any(row[1])]
    return {title: iter(rows) for title, rows in found.items()}


def _ods_text(cell: str | None) -> str:
    text = (cell or "").strip()
    return _numeral(float(text), digits=1) if _ODS_NUMBER.fullmatch(text) else text
