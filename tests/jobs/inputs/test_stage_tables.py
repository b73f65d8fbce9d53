import numpy as np
import openpyxl
import pytest
from numpy.testing import assert_array_equal

from hydrogrid.errors import HydrogridError, InputError
from hydrogrid.jobs.inputs.water.stage_tables import read_stage_table
from tests.rasters import write


def assert_is_the_sample(table):
    assert table.ids.tolist() == [1, 2, 1200]
    assert_array_equal(table.stages, [1.25, np.nan, 0.5])


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        ("id,stage\n1200,0.5\n1,1.25\n2,\n", "utf-8"),
        (
            "Pegel März;;\r\n\r\nID;Name;Stage (m)\r\n1;Süd;1,250\r\n2;;NA\r\n1.200;;0,5\r\n;;\r\n",
            "cp1252",
        ),
        ("stage_m\tdownstream_id\tid\n1.25\t2\t1.0\n\t0\t2\n5e-1\t2\t1200\n", "utf-16"),
        ('sep=,\n"id","stage"\n"1","1,25"\n2\n"1,200",.5 m\n1,1.25\n', "utf-8-sig"),
    ],
)
def test_text_is_read_as_spreadsheets_save_it(text, encoding, tmp_path):
    (path := tmp_path / "stages.csv").write_bytes(text.encode(encoding))
    assert_is_the_sample(read_stage_table(path))


def test_a_workbook_and_pythons_own_tables_are_read(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Notes"])
    sheet = book.create_sheet("flood")
    for row in (["Hundred-year flood"], ["id", "stage"], [1, 1.25], [2, None], [1200.0, 0.5]):
        sheet.append(row)
    book.save(path := tmp_path / "stages.xlsx")
    columns = {"id": np.array([1.0, 2, 1200]), "stage": np.array([1.25, np.nan, 0.5])}
    for given in (path, columns, {1200: 0.5, 2: None, 1: 1.25}):
        assert_is_the_sample(read_stage_table(given))
    book.copy_worksheet(sheet)
    book.save(path)
    with pytest.raises(InputError, match="several sheets"):
        read_stage_table(path)
    assert_is_the_sample(read_stage_table(f"{path}|layername=flood"))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("link,depth\n1,2", "no header with the columns id and stage"),
        ("id,stage (ft)\n1,2", "the metres of water"),
        ("id,stage,stage\n1,2,3", "two columns for stage"),
        ("id,stage\n1,\n", "no stage below its header"),
        ("id,stage\n1,2,5", "Line 2 .* more values than the header has names"),
        ("id,stage\n1,2\n1,3", "Line 3 .* gives link 1 a second stage"),
        ("id,stage\n1,-2", "Line 2 .* '-2' under stage"),
        ("id,stage\n1,6 ft", "'6 ft' under stage"),
        ("id,stage\n0,2", "'0' under id"),
        ("id,stage\n1.5,2", "'1.5' under id"),
        ("id,stage\n2.000,2", "'2.000' under id"),
        ("id,stage\n,2", "'' under id"),
    ],
)
def test_a_table_that_cannot_be_meant_so_is_refused(text, message, tmp_path):
    (path := tmp_path / "stages.csv").write_text(text)
    with pytest.raises(InputError, match=message):
        read_stage_table(path)


def test_what_is_no_table_is_refused(tmp_path):
    raster = write(tmp_path / "stage.tif", np.ones((2, 2)))
    for given, message in (
        (raster, "is a raster"),
        (tmp_path / "none.csv", "Cannot read"),
        ([1], "list"),
    ):
        with pytest.raises(HydrogridError, match=message):
            read_stage_table(given)
