import datetime
import sys
import zipfile

import numpy as np
import openpyxl
import pyogrio.raw
import pytest

from hydrogrid.errors import InputError, OptionError
from hydrogrid.vector.tables.spreadsheet import is_table, read_sheet


def save(path, **sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        sheet.sheet_state = "hidden" if title == "hidden" else "visible"
        for row in rows:
            sheet.append([cell[0] if isinstance(cell, tuple) else cell for cell in row])
            for column, cell in enumerate(row, 1):
                if isinstance(cell, tuple):
                    sheet.cell(sheet.max_row, column).number_format = cell[1]
    book.save(path)
    return path


def edit(path, old, new):
    with zipfile.ZipFile(path) as archive:
        parts = {name: archive.read(name) for name in archive.namelist()}
    assert any(old in part for part in parts.values())
    with zipfile.ZipFile(path, "w") as archive:
        for name, part in parts.items():
            archive.writestr(name, part.replace(old, new))


def test_cells_are_read_as_their_author_sees_them(tmp_path):
    cells = {
        "text": ("0342", "0342"),
        "padded": ((342, "0000"), "0342"),
        "whole": (342.0, "342"),
        "large": (394220106431500.0, "394220106431500"),
        "sum": (0.1 + 0.2, "0.3"),
        "day": (datetime.date(2020, 1, 2), "2020-01-02"),
        "moment": (datetime.datetime(2020, 1, 2, 3, 4), "2020-01-02T03:04:00"),
        "truth": (True, "TRUE"),
        "gap": (None, None),
    }
    row = [(8.123456789, "0.00"), "47,25", *(stored for stored, _ in cells.values()), "a note"]
    path = save(tmp_path / "a.xlsx", gauges=[["Gauges"], [], ["lon", "lat", *cells], row])
    sheet = read_sheet(path)
    assert [xy.tolist() for xy in sheet.readings] == [[[8.123456789, 47.25]]] and sheet.lines == [4]
    assert {name: column[0] for name, column in sheet.attributes.items()} == {
        name: shown for name, (_, shown) in cells.items()
    } | {"field": "a note"}


def test_a_stored_number_is_never_taken_for_thousands(tmp_path):
    sheet = read_sheet(save(tmp_path / "a.xlsx", a=[["x", "y"], [8.125, 47.375]]))
    assert [xy.tolist() for xy in sheet.readings] == [[[8.125, 47.375]]]


def test_degrees_may_be_stored_as_hours(tmp_path):
    angle = datetime.timedelta(hours=47, minutes=15, seconds=36)
    sheet = read_sheet(save(tmp_path / "a.xlsx", a=[["lon", "lat"], [8, angle]]))
    np.testing.assert_allclose(sheet.readings, [[[8, 47.26]]])


def test_a_formula_gives_its_saved_value(tmp_path):
    path = save(tmp_path / "a.xlsx", a=[["x", "y"], [1, "=A2+1"]])
    with pytest.raises(InputError, match=r"Row 2 .* lacks a coordinate.* formula"):
        read_sheet(path)
    edit(path, b"</f><v />", b"</f><v>2</v>")
    assert read_sheet(path).readings[0].tolist() == [[1, 2]]


def test_the_size_that_a_sheet_claims_is_ignored(tmp_path):
    path = save(tmp_path / "a.xlsx", a=[["x", "y"], [1, 2], [3, 4]])
    edit(path, b'ref="A1:B3"', b'ref="A1:B2"')
    assert len(read_sheet(path).lines) == 2


def test_the_one_visible_sheet_with_coordinates_is_read_or_one_is_named(tmp_path):
    legend = [["lon", "lat"], ["degrees east of Greenwich", "degrees north of the equator"]]
    first, second = [["x", "y"], [1, 2]], [["x", "y"], [3, 4]]
    path = save(tmp_path / "a.xlsx", notes=[["Hello"]], legend=legend, hidden=second, a=first)
    assert read_sheet(path).readings[0].tolist() == [[1, 2]]
    assert read_sheet(f"{path}|layername=hidden").readings[0].tolist() == [[3, 4]]
    with pytest.raises(InputError, match="no sheet c, only notes"):
        read_sheet(f"{path}|layername=c")
    with pytest.raises(InputError, match=r"sheets a, b. Name one, as in .*\|layername=a"):
        read_sheet(save(path, a=first, b=second))


def test_an_ods_workbook_is_read(tmp_path):
    columns = [np.array(["007"], object), np.array([8.125]), np.array([47.0]), np.array([3.0])]
    pyogrio.raw.write(str(tmp_path / "a.ods"), None, columns, ["site", "lon", "lat", "n"])
    sheet = read_sheet(tmp_path / "a.ods")
    assert [xy.tolist() for xy in sheet.readings] == [[[8.125, 47]]]
    assert [column[0] for column in sheet.attributes.values()] == ["007", "3"]


def test_a_zipped_table_is_read(tmp_path):
    with zipfile.ZipFile(tmp_path / "a.zip", "w") as archive:
        for name in ("data/a.csv", "__MACOSX/data/._a.csv", "README.txt"):
            archive.writestr(name, "x;y\n1,5;2\n")
    assert is_table(tmp_path / "a.zip")
    assert read_sheet(tmp_path / "a.zip").readings[0].tolist() == [[1.5, 2]]


def test_the_old_format_and_a_missing_library_name_the_fix(tmp_path, monkeypatch):
    (tmp_path / "a.xls").write_bytes(bytes.fromhex("d0cf11e0a1b11ae1") + bytes(504))
    with pytest.raises(InputError, match=r"Save it as \.xlsx or CSV"):
        read_sheet(tmp_path / "a.xls")
    path = save(tmp_path / "a.xlsx", a=[["x", "y"], [1, 2]])
    monkeypatch.setitem(sys.modules, "openpyxl", None)
    with pytest.raises(OptionError, match="Workbooks need openpyxl"):
        read_sheet(path)
