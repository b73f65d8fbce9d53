"""Nothing that another program has set changes what is read."""

import os
import shutil
import sqlite3
import subprocess
import sys
from contextlib import closing

import numpy as np
import pytest
import rasterio
from rasterio.env import PROJDataFinder

import hydrogrid
from tests.rasters import UTM, write

CELLS = np.arange(12, dtype="float32").reshape(3, 4)
BUNDLED = PROJDataFinder().search_wheel()
READ_THE_CRS = """
import os
from concurrent.futures import ThreadPoolExecutor
before = dict(os.environ)
{first}
from hydrogrid.raster.formats.file_source import FileSource
for source in (FileSource("dem.tif"), ThreadPoolExecutor().submit(FileSource, "dem.tif").result()):
    assert source.georeference.crs.to_epsg() == 2246
    assert source.georeference.horizontal_crs.axis_info[0].unit_name == "US survey foot"
assert FileSource("plane.asc").georeference.crs.is_projected  # which takes a table in GDAL_DATA
import pyogrio, pyproj
pyogrio.raw.write("a.gpkg", [], [], [], geometry_type="Point", crs="EPSG:2246")
assert pyogrio.read_info("a.gpkg")["crs"] == "EPSG:2246" and pyproj.CRS(2246).is_projected
for name in ("PROJ_LIB", "PROJ_DATA", "GDAL_DATA"):
    assert os.environ.get(name) == before.get(name)
"""
NO_WHEEL = "import rasterio.env; rasterio.env.PROJDataFinder.search_wheel = lambda self: None\n"


def run(script, folder, **variables):
    write(folder / "dem.tif", CELLS, crs="EPSG:2246")
    write(folder / "plane.asc", CELLS, driver="AAIGrid")
    (folder / "plane.prj").write_text("Projection STATEPLANE\nFipszone 1601\nDatum NAD83\n")
    environment = os.environ | {name: str(value) for name, value in variables.items()}
    command = [sys.executable, "-c", script]
    return subprocess.run(command, cwd=folder, env=environment, capture_output=True, text=True)


@pytest.fixture(scope="module")
def old_data(tmp_path_factory):
    if not BUNDLED:
        pytest.skip("needs rasterio's wheel")
    folder = tmp_path_factory.mktemp("proj")
    shutil.copy(os.path.join(BUNDLED, "proj.db"), folder)
    with closing(sqlite3.connect(folder / "proj.db")) as database, database:
        database.execute("update metadata set value = 0 where key like '%LAYOUT.VERSION.MINOR'")
    return folder


@pytest.mark.parametrize(
    ("variable", "part", "first"),
    [
        ("PROJ_LIB", "", "import hydrogrid"),
        ("PROJ_DATA", "absent", "import hydrogrid, rasterio"),
        ("PROJ_DATA", "", "import rasterio; rasterio.open('dem.tif').crs"),
    ],
)
def test_another_programs_data_is_not_used(variable, part, first, old_data, tmp_path):
    variables = {variable: old_data / part, "GDAL_DATA": old_data}
    done = run(READ_THE_CRS.format(first=first), tmp_path, **variables)
    assert done.returncode == 0, done.stderr


def test_a_build_without_data_of_its_own_uses_the_first_folder_that_works(old_data, tmp_path):
    script = READ_THE_CRS.format(first=NO_WHEEL)
    done = run(script, tmp_path, PROJ_DATA=old_data, PROJ_LIB=BUNDLED)
    assert done.returncode == 0, done.stderr


def test_a_build_that_finds_no_data_says_so(old_data, tmp_path):
    script = NO_WHEEL + (
        "import os, hydrogrid; isfile = os.path.isfile\n"
        "os.path.isfile = lambda path: 'share' not in str(path) and isfile(path)\n"
        "hydrogrid.info('dem.tif')"
    )
    assert (
        "No CRS can be looked up, because PROJ_LIB"
        in run(script, tmp_path, PROJ_LIB=old_data).stderr
    )


@pytest.mark.parametrize(
    ("name", "value"),
    [("GTIFF_POINT_GEO_IGNORE", "YES"), ("GDAL_GEOREF_SOURCES", "WORLDFILE"),
     ("GDAL_PAM_ENABLED", "NO"), ("GDAL_DISABLE_READDIR_ON_OPEN", "EMPTY_DIR"),
     ("GTIFF_REPORT_COMPD_CS", "NO")],
)  # fmt: skip
def test_options_of_gdals_change_nothing(name, value, tmp_path, monkeypatch):
    with rasterio.Env(GDAL_TIFF_INTERNAL_MASK=False):
        path = write(tmp_path / "a.tif", CELLS, mask=CELLS == 1, crs="EPSG:32633+5703")
    with rasterio.open(path, "r+") as dataset:
        dataset.update_tags(AREA_OR_POINT="Point")
    (tmp_path / "a.tif.aux.xml").write_text(
        '<PAMDataset><PAMRasterBand band="1">'
        "<NoDataValue>5</NoDataValue></PAMRasterBand></PAMDataset>"
    )

    def check():
        filled = hydrogrid.fill(path, cluster_size=4, workers=2)
        assert (filled.transform, filled.crs) == (UTM["transform"], "EPSG:32633+5703")
        assert np.flatnonzero(filled.read(masked=True).mask).tolist() == [1, 5]

    with rasterio.Env(**{name: value}):
        check()
        assert rasterio.env.get_gdal_config(name, normalize=False) == value
    monkeypatch.setenv(name, value)
    check()
