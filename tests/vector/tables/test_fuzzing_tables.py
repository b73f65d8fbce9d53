"""Any bytes in a table's place give points or a plain error, with bounded work and memory."""

import io
import sys
import tracemalloc
import zipfile
from contextlib import contextmanager

import numpy as np
import openpyxl
import pytest
from affine import Affine
from hypothesis import example, given
from hypothesis import strategies as st
from rasterio.crs import CRS

from hydrogrid import HydrogridError
from hydrogrid.raster.georeference import Georeference
from hydrogrid.store.grid import Box
from hydrogrid.vector.access import vector_library
from hydrogrid.vector.attributes import distinct_names
from hydrogrid.vector.burning import read_shapes
from hydrogrid.vector.points import read_points

WORLD = Georeference((180, 360), Affine(1, 0, -180, 0, -1, 90), CRS.from_epsg(4326))
MOST_BYTES = 32 * 2**20

TEXTS = [
    'name,x,y\n"Z\xfcrich, See",8.5,47.25\n007,-8,0.125\n',
    "sep=;\nTitle\n\nLatitude (\xb0S);Longitude (\xb0W);datum\n35,5;83\xb058'48\";NAD83\n\nNote\n",
    "# sites\n#\nsite_no\tlat_va\tlong_va\tcoord_datum_cd\n15s\t16s\t16s\t10s\n"
    "03\t355736\t0835848\tWGS84\n",
    'WKT,n\n"SRID=4326;POLYGON ((1 1, 5 1, 5 5, 1 1))",1\n"GEOMETRYCOLLECTION (POINT (1 2))",2\n',
    "geom\n0101000020E6100000000000000000F03F0000000000000040\n",
    "lat_d,lat_m,NS,lon_d,lon_m,x_km,y_km,epsg\n35,57,S,83,58,500,5000,32633\n",
]
PIECES = [
    *"\0\n\r\t\"',;|#.:-+ ()[]=e9NSEWxy\xb0\xb2\u0663\ufeff\u2212",
    *("lon", "lat", "WKT", "POINT", " EMPTY", " Z", "nan", "inf", "1e308", "9" * 400, "_km"),
    *("(rad)", "(DMS)", "(EPSG:4978)", "(EPSG:5703)", "epsg", "16s", "sep=", "utm32", "SRID=1;"),
]
XML_PIECES = [
    *(piece.encode() for piece in '<>/"&0-.A'),
    *(b"1048576", b"99999999999", b"ZZZ", b"1e999", b"nan", b"9" * 400, b"<row/>", b"<c/>"),
    *(b' t="%s"' % kind for kind in (b"s", b"b", b"d", b"e", b"str")),
    *(b' s="1"', b' s="99"', b' state="hidden"', b"&#0;", b"<v></v>", b"</row><row>"),
]


def workbook_parts():
    book, saved = openpyxl.Workbook(), io.BytesIO()
    for row in (["Gauges"], [], ["site", "lon", "lat", "day"], [342, 8.5, "47,25", 43832]):
        book.active.append(row)
    book.active["A4"].number_format, book.active["D4"].number_format = "0000", "yyyy-mm-dd"
    book.save(saved)
    with zipfile.ZipFile(saved) as archive:
        return {name: archive.read(name) for name in archive.namelist() if "docProps" not in name}


PARTS, SHEET = workbook_parts(), "xl/worksheets/sheet1.xml"


def packed(changed):
    saved = io.BytesIO()
    with zipfile.ZipFile(saved, "w") as archive:
        for name, part in (PARTS | changed).items():
            archive.writestr(zipfile.ZipInfo(name), part, zipfile.ZIP_DEFLATED)
    return saved.getvalue()


def with_rows(rows):
    return packed({SHEET: PARTS[SHEET].replace(b"</sheetData>", rows + b"</sheetData>")})


@st.composite
def mutated(draw, original, pieces):
    for _ in range(draw(st.integers(1, 4))):
        at, cut = draw(st.integers(0, len(original))), draw(st.integers(0, 6))
        original = original[:at] + draw(pieces | st.just(original[:0])) + original[at + cut :]
    return original


@st.composite
def texts(draw):
    pieces = st.sampled_from(PIECES)
    text = draw(mutated(draw(st.sampled_from(TEXTS)), pieces) | st.lists(pieces).map("".join))
    return text.encode(draw(st.sampled_from(["utf-8", "utf-8", "utf-16", "cp1252"])), "replace")


@st.composite
def workbooks(draw):
    name = draw(st.sampled_from([SHEET, SHEET, *PARTS]))
    return packed({name: draw(mutated(PARTS[name], st.sampled_from(XML_PIECES)))})


@pytest.fixture(scope="module")
def check(tmp_path_factory):
    folder = tmp_path_factory.mktemp("tables")
    vector_library("pyogrio"), vector_library("shapely")  # or a table's memory would include them

    def check(content, name):
        (folder / name).write_bytes(content)
        tracemalloc.start()
        try:
            shapes = read_shapes(folder / name, WORLD)
            shapes.burn(Box(80, 170, 16, 16))
            if points := shapes.points:
                assert np.isfinite(points.xy).all() and points.label(len(points) - 1)
                assert all(len(column) == len(points) for column in points.attributes.values())
        except HydrogridError as error:
            assert len(str(error)) < 1000
        finally:
            peak = tracemalloc.get_traced_memory()[1]
            tracemalloc.stop()
        assert peak < MOST_BYTES

    return check


@pytest.mark.filterwarnings("error::RuntimeWarning")
@given(texts() | st.binary(max_size=200))
@example(b"x,y" + b",a" * 3000 + b"\n" + b"1,2\n" * 3000)
@example(b"WKT\n" + b"GEOMETRYCOLLECTION (" * 50_000 + b"POINT (1 2)" + b")" * 50_000)
def test_text_gives_points_or_a_plain_error(check, content):
    check(content, "a.csv")


@given(workbooks())
@example(with_rows(b'<row r="99999999999"><c><v>1</v></c></row>'))
@example(with_rows(b" " * 2**24))
@example(packed({SHEET: PARTS[SHEET].replace(b"A1:D4", b"A1:XFD1048576")}))
def test_damaged_xml_gives_points_or_a_plain_error(check, content):
    check(content, "a.xlsx")


@given(mutated(packed({}), st.binary(max_size=4)))
def test_a_damaged_workbook_gives_points_or_a_plain_error(check, content):
    check(content, "a.xlsx")


def zipped_table():
    saved = io.BytesIO()
    with zipfile.ZipFile(saved, "w") as archive:
        archive.writestr(zipfile.ZipInfo("a.csv"), TEXTS[0], zipfile.ZIP_DEFLATED)
    return saved.getvalue()


@given(mutated(zipped_table(), st.binary(max_size=4)))
@example(zipped_table().replace(b"\0\0a.csv", b"\0\1a.csv", 1))
@example(zipped_table().replace(b"0\0\0\0/\0\0\0\5\0\0\0\0", b"\0\0\0\4/\0\0\0\5\0\0\0\0"))
def test_a_damaged_archive_gives_points_or_a_plain_error(check, content):
    check(content, "a.zip")


@contextmanager
def counting_calls():
    """Count the calls of functions, as a measure of work that a busy machine does not change."""
    calls = [0]

    def count(*_):
        calls[0] += 1

    sys.setprofile(count)
    try:
        yield calls
    finally:
        sys.setprofile(None)


@pytest.mark.parametrize(
    "table",
    [
        lambda n: "x,y" + ",a" * n + "\n1,2\n",
        lambda n: "".join(f"lon_{k},lat_{k}," for k in range(n)) + "\n" + "1," * 2 * n,
        lambda n: "lon,lat" + ",lat_dir,NS" * n + "\n" + ("1,2\n" * 50),
        lambda n: "# x, y\n" * n + "x,y\n" + "1,2\n" * n,
    ],
)
def test_work_grows_in_step_with_the_table(tmp_path, table):
    work = []
    for size in (200, 800):
        (tmp_path / "a.csv").write_text(table(size))
        with counting_calls() as calls:
            try:
                read_points(tmp_path / "a.csv", WORLD)
            except HydrogridError as error:
                assert "two pairs" in str(error)
        work += calls
    assert work[1] < 5 * work[0]


@given(st.lists(st.text("aA_2\xdf\xe9\udce9", max_size=12)), st.sampled_from([None, 10]))
def test_names_come_out_distinct_and_within_their_limit(names, limit):
    made = distinct_names(names, limit)
    assert len({name.casefold() for name in made}) == len(names)
    assert all(0 < len(name.encode()) <= (limit or 99) for name in made)
