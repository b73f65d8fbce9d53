"""Weights as people have them: depths on another grid, several bands, and part of the DEM."""

import numpy as np
import pytest
import rasterio
from numpy.testing import assert_allclose
from rasterio.transform import from_origin

import hydrogrid
from hydrogrid.cli import run
from tests.rasters import UTM, hills, read, write

ROW, COL = np.indices((40, 41))
VALLEY = 200.0 - ROW + 2 * abs(COL - 20)


@pytest.fixture(autouse=True)
def in_tmp_path(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def placed(values, side, **more):
    grid = {"crs": UTM["crs"], "transform": from_origin(500000, 5000000, side, side)}
    return hydrogrid.Raster(values, **grid | more)


@pytest.mark.parametrize(("units", "cell"), [("m2", 100), ("km2", 1e-4)])
@pytest.mark.parametrize(
    "rain",
    [
        placed(np.full((5, 5), 0.02), 100),
        placed(np.full((130, 130), 0.02), 10 / 3),
        placed(np.full((4, 4), 0.02), 1, crs="EPSG:4326", transform=from_origin(13, 47, 1, 1)),
    ],
    ids=["coarser", "finer", "degrees"],
)
def test_an_even_depth_of_rain_stays_that_depth_on_any_grid(caplog, rain, units, cell):
    counts = hydrogrid.flow(VALLEY, **UTM).accumulation.read()
    runoff = hydrogrid.flow(VALLEY, weights=rain, units=units, resample=True, **UTM).accumulation
    assert_allclose(runoff, counts * cell * 0.02, rtol=1e-9)
    assert not caplog.messages


@pytest.mark.parametrize("side", [4, 64])
def test_depths_are_averaged_by_area(side):
    depths = np.random.default_rng(0).random((14, 14))
    expected = np.kron(depths, np.ones((3, 3))).reshape(21, 2, 21, 2).mean(axis=(1, 3))
    alone = np.zeros((21, 21), np.uint8)
    options = {"weights": placed(depths, 15), "resample": True, "cluster_size": side}
    assert_allclose(hydrogrid.accumulate(alone, units="m2", **options, **UTM), 100 * expected)


@pytest.mark.parametrize(
    ("dem", "weights", "share"),
    [
        (VALLEY, placed(np.ones((2, 5)), 100), "50%"),
        (np.where(ROW < 30, VALLEY, np.nan), placed(np.ones((2, 5)), 100), "67%"),
        (np.where(ROW < 20, VALLEY, np.nan), placed(np.ones((2, 5)), 100), None),
        (VALLEY, placed(np.where(np.indices((80, 82)).sum(0) % 2, 1, np.nan), 5), "50%"),
        (VALLEY, np.where(ROW < 10, 0, np.nan), "25%"),
        (VALLEY, np.where((ROW == 0) & (COL < 17), np.nan, 1), "98.96%"),
        (VALLEY, np.where((ROW == 0) & (COL < 16), np.nan, 1), None),
    ],
)
def test_a_notice_gives_the_share_of_valid_cells_that_weights_cover(caplog, dem, weights, share):
    hydrogrid.flow(dem, weights=weights, resample=True, cluster_size=8, **UTM)
    assert len(caplog.messages) == bool(share)
    assert not share or f"covers {share} of the valid cells" in caplog.text


def test_sources_and_sinks_cover_all_of_their_extent(caplog):
    marks = np.full((5, 5), np.nan)
    marks[1, 1] = 1
    for rows, notices in [(5, 0), (2, 2)]:
        hydrogrid.fill(VALLEY, sinks=placed(marks[:rows], 100), resample=True, **UTM)
        hydrogrid.cost_distance(VALLEY, sources=placed(marks[:rows], 100), resample=True, **UTM)
        assert len(caplog.messages) == caplog.text.count("covers 50%") == notices


def test_a_resampled_raster_without_a_crs_is_said_to_be_in_that_of_the_dem(caplog):
    hydrogrid.flow(VALLEY, weights=placed(np.ones((5, 5)), 100, crs=None), resample=True, **UTM)
    assert "has no CRS, and is taken to be in that of" in caplog.text


def test_of_several_bands_the_first_is_used_with_a_notice_and_another_on_request(caplog, capsys):
    write("dem.tif", VALLEY)
    with rasterio.open("months.tif", "w", "GTiff", 41, 40, 12, dtype="float32", **UTM) as months:
        months.write(np.arange(1, 13, dtype="f4")[:, None, None] * np.ones(VALLEY.shape, "f4"))
    assert run(["flow", "dem.tif", "-o", "flow", "--weights", "months.tif"]) == 0
    assert read("flow/accumulation.tif").max() == VALLEY.size
    assert "has 12 bands" in caplog.text and "--weights-band N" in caplog.text
    caplog.clear()
    july = ["accumulate", "flow", "-o", "july.tif", "--weights-band"]
    assert run([*july, "13", "--weights", "months.tif"]) == run([*july, "7"]) == 1
    assert "no band 13" in (said := capsys.readouterr().err) and "band of --weights" in said
    assert run([*july, "7", "--weights", "months.tif"]) == 0
    assert read("july.tif").max() == 7 * VALLEY.size and not caplog.messages


@pytest.mark.parametrize(
    "routing", [{}, {"encoding": "taudem"}, {"method": "dinf"}, {"method": "mfd", "exponent": 3}]
)
def test_accumulate_follows_the_method_of_a_flow_folder(routing):
    z, rain = hills(30, 37), np.random.default_rng(0).random((30, 37))
    z[12:14, 20] = np.nan
    options = routing | {"voids": "bridge", "sinks": "500055,4999945"} | UTM
    expected = hydrogrid.flow(z, weights=rain, units="m2", **options).accumulation
    hydrogrid.flow(z, "flow", **options)
    for flow in ("flow", hydrogrid.flow(z, **options)):
        found = hydrogrid.accumulate(flow, weights=rain, units="m2", cluster_size=8)
        assert_allclose(found, expected, rtol=1e-9)
