import numpy as np
import openpyxl
import pytest
from numpy.testing import assert_array_equal

from hydrogrid import HydrogridError
from hydrogrid.jobs.inputs.travel.friction_tables import read_friction_table


def saved(folder, text, encoding="utf-8"):
    (folder / "t.csv").write_bytes(text.encode(encoding))
    return folder / "t.csv"


def check(given):
    table = read_friction_table(given)
    assert_array_equal([table.classes, table.frictions], [[10, 20, 30], [0.5, np.nan, 2]])


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
@pytest.mark.parametrize(
    "text",
    [
        "class,friction\n10,0.5\n20,\n30,2\n",
        "10,0.5\n20\n30,2",
        "10;0,5\r\n20;\r\n30;2\r\n",
        "10 0.5\n20 NA\n30 2\n",
        "Klasse;Name;Wert\n10;Straße, fest;0,500\n20;See;\n30;Wald;2\n",
        "friction\tclass\n0.500\t10\n\t20\n2\t30\n",
        'Friction, by class\nyear,2\n\nid,Class,Cost (s/m),\n1,10,"0,5",\n,,,\n2,20,,\n3,30,2,\n',
    ],
)
def test_a_table_is_read_as_people_save_it(tmp_path, text, encoding):
    check(saved(tmp_path, text, encoding))


def test_workbooks_and_dicts(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Notes on the classes"])
    sheet = book.create_sheet("cover")
    for row in (["class", "friction"], [10, 0.5], [20, None], [30, 2]):
        sheet.append(row)
    book.save(tmp_path / "t.xlsx")
    check(tmp_path / "t.xlsx")
    check({10: np.float32(0.5), 20: None, np.uint8(30): 2})
    check({"friction": [0.5, np.nan, 2], "class": [10, 20, 30]})


def test_speeds_get_a_notice(tmp_path, caplog):
    check(saved(tmp_path, "class,km/h\n10,0.5\n20,\n30,2\n"))
    assert "higher is slower" in caplog.text


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("class,friction\n1,2\n1.0,2\n", "Line 3 of .* the class 1 again"),
        ("class,friction\n1,-2\n", "Line 2 of .* negative"),
        ("class,friction\n1,2\n2,slow\n", "'slow' for a friction"),
        ("class,friction\n1,2\n,3\n", "has no class"),
        ("class,friction\n1,0,5\n", "more values than the header"),
        ('class,friction\n1,"1,500"\n', "may be 1.5 or 1500"),
        ("class;friction\n1;0,5\n2;0.5\n", "points or commas"),
        ("class,dry,wet\n1,2,3\n", "which two columns"),
        ("class,friction\n", "no row"),
        ("II*\0", "is a raster"),
    ],
)
def test_plain_errors(tmp_path, text, message):
    with pytest.raises(HydrogridError, match=message):
        read_friction_table(saved(tmp_path, text))
