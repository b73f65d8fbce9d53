"""`--sea-level`, and what the user is told of a level sea and of voids that swallow water."""

import re

import numpy as np
import pyproj
import pytest
import rasterio
from numpy.testing import assert_array_equal
from rasterio.transform import from_origin
from scipy import ndimage

import hydrogrid
from hydrogrid.hydrology.depressions import mouths
from tests import textbook
from tests.rasters import UTM, read, write
from tests.textbook_conditioning import EIGHT, condition, enclosed_voids

ROW, COL = np.indices((40, 41))
VALLEY = 200.0 - ROW + 2 * abs(COL - 20)


@pytest.fixture(autouse=True)
def in_tmp_path(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def centre(row, col):
    return UTM["transform"] * (col + 0.5, row + 0.5)


def floats(raster):
    return raster.read(masked=True).astype(float).filled(np.nan)


def rough(seed, voids):
    rng = np.random.default_rng(seed)
    z = rng.integers(0, 9, rng.integers(18, 34, 2)).astype(float)
    return np.where(rng.random(z.shape) < voids, np.nan, z)


def textbook_sea(z, level):
    outlet = ndimage.binary_dilation(np.isnan(z), EIGHT, border_value=1)
    return ndimage.binary_propagation(outlet & (z <= level), EIGHT, z <= level)


@pytest.mark.parametrize("voids", ["drain", "bridge"])
@pytest.mark.parametrize("seed", range(6))
def test_the_sea_is_the_low_ground_that_reaches_an_outlet(seed, voids):
    z, level = rough(seed, 0.01), 1 + seed % 3
    sea = textbook_sea(z, level)
    assert sea.any() and ((z <= level) & ~sea).any()
    land = np.where(sea, np.nan, z)
    filled, codes = condition(land, bridge=voids == "bridge")
    result = hydrogrid.flow(z, sea_level=level, voids=voids, cluster_size=4 << seed % 2, **UTM)
    assert_array_equal(floats(result.filled), np.where(np.isnan(land), np.nan, filled))
    assert_array_equal(result.direction, codes)


@pytest.mark.parametrize(
    ("stored", "scale", "offset", "unit", "level"),
    [
        (np.int16([28, 29, 30]), 1, 0, "cm", 0.29),
        (np.int32([28, 29, 30]), 0.01, 0, "m", 0.29),
        (np.float32([0, 0.1, 0.1001]), 1, 0, "m", 0.1),
        (np.uint8([9, 10, 11]), 1, -10, "m", 0),
        (np.int16([3, 2, 1]), -1, 0, "m", -2),
        (np.int16([9, 10, 11]), 1, 0, "ft", 3.048),
    ],
)
def test_the_level_is_in_metres_and_the_sea_is_nodata_in_any_file(
    stored, scale, offset, unit, level
):
    with rasterio.open(write("dem.tif", stored[None]), "r+") as dem:
        dem.scales, dem.offsets, dem.units = [scale], [offset], [unit]
    hydrogrid.fill("dem.tif", "filled.tif", sea_level=level)
    assert read("filled.tif", masked=True).tolist() == [[None, None, stored[2]]]


def test_a_level_that_leaves_no_land_is_an_error():
    with pytest.raises(hydrogrid.InputError, match="is sea at --sea-level 500"):
        hydrogrid.flow(VALLEY, sea_level=500)
    with pytest.raises(hydrogrid.OptionError, match="--sea-level is nan"):
        hydrogrid.flow(VALLEY, sea_level=float("nan"))


@pytest.mark.parametrize("side", [4, 64])
@pytest.mark.parametrize(
    ("zeros", "options", "share"),
    [
        (ROW >= 37, {}, "8%"),
        (ROW >= 38, {}, None),
        (ROW >= 37, {"sea_level": 0}, None),
        (ROW >= 37, {"nodata": 0}, None),
        ((abs(ROW - 20) < 9) & (abs(COL - 20) < 9) | (ROW + COL == 0), {}, None),
        ((abs(ROW - 20) < 10) & (abs(COL - 20) < 10) | (ROW == COL), {}, "23%"),
    ],
)
def test_a_level_sea_on_the_edge_gets_a_notice(caplog, side, zeros, options, share):
    hydrogrid.basins(np.where(zeros, 0, VALLEY - 160), cluster_size=side, **options, **UTM)
    assert [m.split()[0] for m in caplog.messages if "--sea-level 0" in m] == [share] * bool(share)


def test_zeros_below_cliffs_may_be_a_collar_or_the_sea(caplog):
    hydrogrid.fill(np.where(ROW >= 30, 0, VALLEY), **UTM)
    (message,) = caplog.messages
    assert "--nodata 0" in message and "--sea-level 0" in message


def ends_in_voids(z, codes):
    """For each cell the first cell of the enclosed void that its water enters, or -1."""
    regions, _ = ndimage.label(np.isnan(z), EIGHT)
    enclosed, receiver, ends = enclosed_voids(z), textbook.receivers(codes), np.full(z.shape, -1)
    for start in receiver:
        row, col = start
        while receiver[row, col]:
            row, col = receiver[row, col]
        around = np.s_[row - 1 : row + 2, col - 1 : col + 2]
        if enclosed[around].shape == (3, 3) and (enclosed == np.isnan(z))[around].all():
            names = [np.argmax(regions == n) for n in np.unique(regions[around]) if n]
            ends[start] = min(names, default=-1)
    return ends


@pytest.mark.parametrize("seed", range(8))
def test_the_notice_gives_the_place_and_the_area_of_the_worst_void(caplog, monkeypatch, seed):
    monkeypatch.setattr(mouths, "_AT_ONCE", 7)
    z = rough(seed, 0.04 + 0.05 * (seed % 4))
    ends = ends_in_voids(z, condition(z)[1])
    cells = np.bincount(ends[ends >= 0])
    row, col = divmod(int(cells.argmax()), z.shape[1])
    x, y = centre(row, col)
    expected = f"row {row}, column {col} (x {x:.0f}, y {y:.0f}), swallows {100 * cells.max():,} m2"
    for job, options in [
        (hydrogrid.flow, {}),
        (hydrogrid.flow, {"units": "km2"}),
        (hydrogrid.flow, {"weights": z}),
        (hydrogrid.fill, {}),
        (hydrogrid.lakes, {}),
        (hydrogrid.basins, {}),
    ]:
        caplog.clear()
        job(z, cluster_size=4 << seed % 3, **options, **UTM)
        (message,) = (m for m in caplog.messages if "enclosed voids" in m)
        assert expected in message and "--voids bridge" in message


def test_the_swallowed_area_is_true_ground_on_latitude_and_longitude(caplog):
    z = np.where((ROW == 30) & (COL == 20), np.nan, VALLEY)
    flow = hydrogrid.flow(z, crs="EPSG:4326", transform=from_origin(0, 70, 0.5, 0.5))
    ends, geod, area = ends_in_voids(z, flow.direction.read()), pyproj.Geod(ellps="WGS84"), 0
    for row, count in enumerate((ends >= 0).sum(axis=1)):
        north, south = 70 - row / 2, 69.5 - row / 2
        area += count * geod.polygon_area_perimeter([0, 0.5, 0.5, 0], [south] * 2 + [north] * 2)[0]
    said = re.search(r"swallows ([\d,]+) km2", caplog.text)[1]
    assert float(said.replace(",", "")) == pytest.approx(area / 1e6, rel=1e-4)


@pytest.mark.parametrize("seed", range(8))
def test_a_catchment_beside_what_a_void_swallows_gets_a_notice(caplog, seed):
    z = rough(seed, 0.012)
    codes = condition(z)[1]
    ends, counts = ends_in_voids(z, codes), textbook.accumulate(codes)
    largest = np.argsort(-np.nan_to_num(counts), axis=None, kind="stable")[:200:40]
    gauges = [divmod(int(cell), z.shape[1]) for cell in largest]
    receiver, expected = textbook.receivers(codes), []
    for gauge in gauges:
        inside = np.zeros(z.shape, bool)
        for start in receiver:
            cell = start
            while cell and cell != gauge:
                cell = receiver[cell]
            inside[start] = cell == gauge
        beside = set(ends[ndimage.binary_dilation(inside, EIGHT)].tolist()) - {-1, ends[gauge]}
        lost = max((np.count_nonzero(ends == name) for name in beside), default=0)
        if lost > inside.sum() / 100:
            expected.append((*centre(*gauge), lost * 100))
    outlets = [centre(*gauge) for gauge in gauges]
    hydrogrid.watershed(z, outlet=outlets, snap=0, cluster_size=4 << seed % 2, **UTM)
    said = re.findall(r"Outlet (\d+), (\d+) drains .* cut off: ([\d.,]+) (k?)m2", caplog.text)
    found = [(int(x), int(y), float(a.replace(",", "")) * (1e6 if k else 1)) for x, y, a, k in said]
    assert expected
    np.testing.assert_allclose(found, expected)


def test_advice_on_voids_suits_the_input(caplog):
    z = np.where((ROW == 12) & (COL == 20), np.nan, VALLEY)
    z[:, [0, -1]] = z[0] = 0  # so that no catchment reaches the edge
    dem, gauge = write("dem.tif", z), {"outlet": centre(30, 20), "snap": 0}
    hydrogrid.flow(dem, "drained")
    hydrogrid.flow(dem, "bridged", voids="bridge")
    for given, advice in [
        ({"terrain": dem}, "cross voids, give --voids bridge"),
        ({"terrain": "drained"}, "cross voids, run flow with --voids bridge"),
        ({"direction": "drained/direction.tif"}, "run flow on the DEM with --voids bridge"),
    ]:
        caplog.clear()
        hydrogrid.watershed(**given, **gauge)
        assert advice in caplog.text and "(x 500205, y 4999875)" in caplog.text
    for given in [{"terrain": "bridged"}, {"terrain": dem, "voids": "bridge"}]:
        caplog.clear()
        hydrogrid.watershed(**given, outlet=centre(39, 20), snap=0)
        assert "may be cut off" in caplog.text and "--voids" not in caplog.text


def test_a_void_of_two_cells_does_not_swallow_the_main_in_silence(reference, caplog):
    tiles = [reference / f"dems/{name}.hgt.zip" for name in ("N49E011", "N50E011")]
    gauge = {"outlet": (11.15166667, 50.1625)}
    hydrogrid.watershed(hydrogrid.flow(tiles), "drained.csv", **gauge)
    assert "drains 1,016 km2, but may be cut off" in caplog.text
    table = hydrogrid.watershed(tiles, "bridged.csv", voids="bridge", **gauge)
    area = np.genfromtxt(table.path, delimiter=",", names=True)["area_km2"]
    assert area == pytest.approx(2402, abs=1)


def test_a_sea_within_a_rim_of_nodata_gets_its_notice(caplog):
    z = np.pad(np.where(ROW >= 34, 0, VALLEY - 160), 1, constant_values=np.nan)
    hydrogrid.fill(z, cluster_size=8, **UTM)
    (message,) = caplog.messages
    assert message.startswith("14% of") and "--sea-level 0" in message
