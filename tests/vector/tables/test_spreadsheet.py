import random

import numpy as np
import pytest

from hydrogrid.errors import InputError
from hydrogrid.vector.tables.spreadsheet import read_sheet

CLEAN = "name,x,y\nZ\xfcrich,-1234.5,47.25\n007,8,0.125\n"


@pytest.fixture
def read(tmp_path):
    def read(content):
        path = tmp_path / "points.csv"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_sheet(path)

    return read


@pytest.mark.parametrize(
    "content",
    [
        *(CLEAN.encode(name) for name in ("utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32")),
        CLEAN.replace("\n", "\r\n"),
        CLEAN.replace("\n", "\r"),
        CLEAN.replace("\n", ",,\n"),
        CLEAN.replace("\n", "\n,,\n\n"),
        CLEAN.replace(",", "\t"),
        CLEAN.replace(",", " , "),
        CLEAN.replace(",", ";").replace(".", ","),
        "sep=;\n" + CLEAN.replace(",", ";"),
        "Gauges, spring survey; draft\n\n" + CLEAN,
        CLEAN.replace("x,y", "LON,Latitude"),
        CLEAN.replace("x,y", "Easting (m),NORTHING [m]"),
        CLEAN.replace("-1234.5", '"-1,234.50"'),
        CLEAN.replace("-1234.5", "\u22121\u202f234.5"),
        CLEAN.replace("-1234.5", "-1.2345E+03"),
        'y,x,name\n"47,25","-1.234,5",Z\xfcrich\n"0,125",8,007',
    ],
)
def test_every_way_of_saving_gives_the_same_points(read, content):
    sheet = read(content)
    assert [xy.tolist() for xy in sheet.readings] == [[[-1234.5, 47.25], [8, 0.125]]]
    assert {name: list(column) for name, column in sheet.attributes.items()} == {
        "name": ["Z\xfcrich", "007"]
    }


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "no header"),
        ("8.5,47.5\n", "no header"),
        ("x,y\n", "no points"),
        ("x,y,lon,lat\n1,2,3,4\n", "two pairs of coordinates, x/y and lon/lat"),
        ("x,y,X\n1,2,3\n", "two pairs"),
        ("x,y\n8,5,47,3\n", "Line 2 .* more values"),
        ("x,y,,\n8,5,47,3\n", "Line 2 .* more values"),
        ("x;y\n8,5;47,3\n8.5;47.3\n", "Line 3 .* another decimal mark"),
        ("x,y\n1,2\n\n3\n", "Line 4 .* lacks a coordinate"),
        ("x,y\n1,47 N\n", "Line 2 .* '47 N'"),
        ("x,y\n1,1e999\n", "Line 2"),
        ('x,y,name\n1,2,"open\n3,4,b\n', "Line 2 .* quotes"),
        (CLEAN.encode("cp850"), "Line 2 .*CSV UTF-8"),
    ],
)
def test_a_doubtful_file_is_an_error_that_names_the_place(read, content, message):
    with pytest.raises(InputError, match=message):
        read(content)


def test_the_code_page_of_western_windows_is_assumed_with_a_notice(read, caplog):
    sheet = read(CLEAN.encode("cp1252"))
    assert sheet.attributes["name"][0] == "Z\xfcrich" and "Windows-1252" in caplog.text
    assert sheet.readings[0].tolist() == read(CLEAN).readings[0].tolist()


def test_one_stray_nul_does_not_make_a_file_utf16(read):
    assert read("x,y,name\n1,2,a\0b\n").readings[0].tolist() == [[1, 2]]


def test_columns_with_one_name_or_none_are_all_kept(read):
    assert list(read("a,,A,x,y\n1,2,3,4,5\n").attributes) == ["a", "field", "A_2"]


def test_damaged_files_give_finite_points_or_a_plain_error(read):
    rng, refused = random.Random(1), 0
    for _ in range(1500):
        content = bytearray(CLEAN.encode(rng.choice(["utf-8", "utf-16"])))
        at = rng.randrange(len(content))
        content[at : at + rng.randrange(3)] = rng.choices(
            b'\0\n\r\t",;. -e9\xff', k=rng.randrange(3)
        )
        try:
            sheet = read(bytes(content))
        except InputError:
            refused += 1
        else:
            assert np.isfinite(sheet.readings).all()
            assert len(sheet.readings[0]) == len(sheet.lines)
    assert 0 < refused < 1500
