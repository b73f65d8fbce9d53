"""Patterns in the names of rasters, as a shell on Windows passes them on."""

import os
from pathlib import Path

import numpy as np
import pytest
from rasterio.transform import from_origin

import hydrogrid
from hydrogrid.cli import run
from hydrogrid.raster.wildcards import expanded
from tests.rasters import hills, read, write

HEIGHTS = hills(8, 24).astype("f4")
FOLDER = Path("tiles [2024]")


@pytest.fixture(autouse=True)
def tiles(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    FOLDER.mkdir()
    for name, col in (("b", 8), ("c", 16), ("a", 0)):
        place = from_origin(500000 + 10 * col, 5000000, 10, 10)
        write(FOLDER / f"{name}.tif", HEIGHTS[:, col : col + 8], transform=place)


@pytest.mark.parametrize("pattern", ["*.tif", "?.tif"])
def test_a_pattern_is_the_mosaic_of_its_files_in_order(pattern):
    np.testing.assert_array_equal(hydrogrid.Raster(FOLDER / pattern), HEIGHTS)
    files = [str(FOLDER / f"{name}.tif") for name in "abc"]
    assert expanded(["z.tif", str(FOLDER / pattern)]) == ["z.tif", *files]


def test_the_default_folder_is_named_after_the_first_match():
    assert run(["flow", str(FOLDER / "*.tif")]) == 0
    np.testing.assert_array_equal(read("a_flow/filled.tif"), hydrogrid.fill(HEIGHTS))


def test_a_pattern_without_a_match_is_an_error_even_beside_others():
    with pytest.raises(hydrogrid.InputError, match=r"No file matches .*\*\.asc\. Check"):
        hydrogrid.Raster([FOLDER / "*.tif", FOLDER / "*.asc"])


@pytest.mark.skipif(os.name == "nt", reason="Windows allows no * in a file's name")
def test_a_file_that_has_such_a_name_wins():
    assert hydrogrid.Raster(write(FOLDER / "*.tif", HEIGHTS[:2, :3])).shape == (2, 3)


def test_a_question_mark_in_gdals_own_syntax_is_no_pattern():
    os.replace(FOLDER / "a.tif", "a.tif")
    np.testing.assert_array_equal(hydrogrid.Raster("vrt://a.tif?bands=1"), HEIGHTS[:, :8])
