import subprocess
import sys

import numpy as np
import pytest

import hydrogrid
from tests import textbook
from tests.rasters import UTM, write
from tests.terrains import TERRAINS

# E, SE, S, SW, W, NW, N, NE, and the code by which water leaves.
CODES = {
    "esri": [1, 2, 4, 8, 16, 32, 64, 128, 0],
    "whitebox": [2, 4, 8, 16, 32, 64, 128, 1, 0],
    "taudem": [1, 8, 7, 6, 5, 4, 3, 2, 0],
    "grass": [8, 7, 6, 5, 4, 3, 2, 1, 0],
    "ldd": [6, 3, 2, 1, 4, 7, 8, 9, 5],
    "saga": [2, 3, 4, 5, 6, 7, 0, 1, -1],
}
DEM = TERRAINS["noise_with_nodata"](np.random.default_rng(2))
ESRI = textbook.directions(textbook.fill(DEM))


def translated(name):
    table = np.full(256, -32768, np.int16)
    table[CODES["esri"]] = CODES[name]
    return table[ESRI]


@pytest.mark.parametrize("name", CODES)
def test_every_encoding_is_read(name):
    totals = hydrogrid.accumulate(translated(name), encoding=name, nodata=-32768, cluster_size=4)
    np.testing.assert_array_equal(totals, textbook.accumulate(ESRI))


@pytest.mark.parametrize("name", CODES)
def test_every_encoding_is_written_and_its_tag_decides(name, tmp_path):
    result = hydrogrid.flow(DEM, tmp_path, encoding=name, cluster_size=8, **UTM)
    compared = (ESRI != 255) & ((ESRI != 0) | (name != "taudem"))
    np.testing.assert_array_equal(result.direction.read()[compared], translated(name)[compared])
    again = hydrogrid.accumulate(tmp_path / "direction.tif", encoding="ldd")
    np.testing.assert_array_equal(again, textbook.accumulate(ESRI))


def test_taudem_outlets_point_at_their_first_missing_neighbour():
    codes = hydrogrid.flow(np.ones((2, 3)), encoding="taudem").direction.read()
    assert codes.tolist() == [[3, 3, 1], [5, 7, 1]]


def test_foreign_codes_are_refused_with_the_encodings_that_fit():
    with pytest.raises(hydrogrid.InputError, match="fit ldd: choose"):
        hydrogrid.accumulate(translated("ldd"), nodata=-32768)


def test_assuming_esri_gives_a_notice(caplog):
    hydrogrid.accumulate(ESRI)
    assert "whitebox" in caplog.text


@pytest.mark.parametrize("cluster_size", [4, 8, 64])
@pytest.mark.parametrize(("first", "last"), [(1, 2), (3, 4), (7, 8), (2, 29)])
def test_a_loop_is_reported_with_a_cell_on_it(first, last, cluster_size):
    codes = np.full((33, 35), 1, np.uint8)
    codes[first:last, last], codes[last, first + 1 : last + 1] = 4, 16
    codes[first + 1 : last + 1, first] = 64
    with pytest.raises(hydrogrid.CycleError) as caught:
        hydrogrid.accumulate(codes, cluster_size=cluster_size, **UTM)
    row, col = caught.value.cell
    assert {row, col} & {first, last} and first <= min(row, col) <= max(row, col) <= last
    assert f"x {500005 + 10 * col}, y {4999995 - 10 * row}" in str(caught.value)


def test_weights_on_another_grid_are_refused(tmp_path):
    weights = write(tmp_path / "rain.tif", np.ones(ESRI.shape), crs="EPSG:32632")
    with pytest.raises(hydrogrid.InputError, match=r"zone 32N.*zone 33N"):
        hydrogrid.accumulate(ESRI, weights=weights, **UTM)


def test_the_command_counts_cells_without_importing_pyproj(tmp_path):
    hydrogrid.flow(np.eye(9), tmp_path / "flow", **UTM)
    code = "import sys; from hydrogrid import cli; print(cli.run(sys.argv[1:]), *sys.modules)"
    words = ["accumulate", tmp_path / "flow" / "direction.tif", "-o", tmp_path / "a.tif", "--quiet"]
    status, *modules = subprocess.check_output(
        [sys.executable, "-c", code, *words], text=True
    ).split()
    assert status == "0"
    assert "pyproj" not in modules
