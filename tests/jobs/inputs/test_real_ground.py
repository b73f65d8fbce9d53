"""Conditioning on every command that routes a DEM, and the real ground under a burn."""

import os
from functools import partial

import numpy as np
import pytest
import shapely
from numpy.testing import assert_allclose, assert_array_equal
from rasterio.transform import from_origin

import hydrogrid
from hydrogrid.cli import run
from tests import textbook, textbook_rivers
from tests.rasters import FLOW_FILES, UTM, read, write
from tests.textbook_conditioning import condition

ROW, COL = np.indices((40, 41))
VALLEY = (200 - ROW + 2 * abs(COL - 20)).astype(np.float32)
RIVER = shapely.LineString([(500205, 4999995), (500205, 4999605)])


@pytest.fixture(autouse=True)
def in_tmp_path(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def textbook_hand(ground, codes, streams):
    receiver, above = textbook.receivers(codes), np.full(ground.shape, np.nan)
    for start in receiver:
        cell = start
        while cell and not (streams[cell] and np.isfinite(ground[cell])):
            cell = receiver[cell]
        if cell:
            above[start] = np.maximum(ground[start] - ground[cell], 0)
    return above


@pytest.mark.parametrize("seed", range(6))
def test_products_stand_on_real_ground_whatever_they_start_from(seed):
    rng = np.random.default_rng(seed)
    z = np.where(rng.random((25, 29)) < 0.02, np.nan, rng.integers(10, 19, (25, 29)))
    burned, bridge, most = rng.random(z.shape) < 0.2, seed % 2 == 1, 2 * (seed % 3)
    filled, codes = condition(z, bridge=bridge, lowered=4 * burned, most=most)
    ground = np.where(burned | np.isnan(z), np.maximum(filled, z), filled)
    counts, sides = textbook.accumulate(codes), np.full(len(z), 10)
    tangents = textbook_rivers.tangents(ground, sides, sides)
    conditions = {"burn": burned, "burn_depth": 4, "breach": most}
    conditions |= {"voids": "bridge" if bridge else "drain"}
    dem, common = write("dem.tif", z), {"cluster_size": 4 << seed // 3}
    in_memory = hydrogrid.flow(dem, **conditions, **common)
    hydrogrid.flow(dem, "flow", **conditions, **common)
    hydrogrid.flow(dem, "angles", method="dinf", **conditions, **common)
    hand = partial(hydrogrid.hand, threshold=5, **common)
    results = [(hand(dem, **conditions), hydrogrid.twi(dem, **conditions, **common))]
    os.remove(dem)
    results += [(hand(flow), hydrogrid.twi(flow, **common)) for flow in ("flow", in_memory)]
    expected = textbook_hand(ground, codes, counts >= 5)
    for above, wetness in results:
        assert_array_equal(above, expected)
        assert_allclose(wetness, np.log(10 * counts / np.maximum(tangents, 0.001)), rtol=1e-6)
    assert_array_equal(hand("angles"), expected)
    for flow in ("flow", "angles", in_memory):
        assert_allclose(hydrogrid.slope(flow, **common), np.degrees(np.arctan(tangents)), 1e-6)


def test_a_bank_is_as_high_after_burning_as_before():
    hydrogrid.flow(write("dem.tif", VALLEY), "flow", burn=RIVER, burn_depth=10)
    assert read("flow/filled.tif")[20, 20] == VALLEY[20, 20] - 10
    assert_array_equal(read("flow/unburned.tif"), VALLEY)
    assert hydrogrid.hand("flow", threshold=100).read()[20, 21] == 2


def test_ground_from_another_run_is_not_used(caplog):
    dem = write("dem.tif", VALLEY)
    hydrogrid.flow(dem, "flow", burn=RIVER, burn_depth=10)
    hydrogrid.flow(write("other.tif", VALLEY * 2), "other", burn=RIVER, burn_depth=10)
    os.replace("other/unburned.tif", "flow/unburned.tif")
    assert hydrogrid.hand("flow", threshold=100).read()[20, 21] == 12
    assert "include the burn depth. Run hydrogrid flow again" in caplog.text


def test_a_run_without_burning_removes_only_its_own_unburned_raster():
    dem = write("dem.tif", VALLEY)
    hydrogrid.flow(dem, "flow", burn=RIVER, burn_depth=10)
    hydrogrid.flow("flow/unburned.tif", "flow", overwrite=True)
    assert os.path.exists("flow/unburned.tif")
    hydrogrid.flow(dem, "flow", overwrite=True)
    assert sorted(os.listdir("flow")) == FLOW_FILES
    write("flow/unburned.tif", VALLEY)
    hydrogrid.flow(dem, "flow", overwrite=True)
    assert_array_equal(read("flow/unburned.tif"), VALLEY)


def test_cells_to_burn_may_be_a_raster_on_another_grid():
    fine = np.zeros((80, 82), np.uint8)
    fine[:, 41] = 7
    cells = write("river.tif", fine, transform=from_origin(500000, 5000000, 5, 5))
    burn = partial(hydrogrid.fill, VALLEY, burn=cells, burn_depth=3, **UTM)
    assert_array_equal(burn(resample=True), VALLEY - 3 * (COL == 20))
    with pytest.raises(hydrogrid.InputError, match="cells to burn are on another grid"):
        burn()


PRODUCTS = [
    "basins",
    "watershed --outlet 500105,4999905 --snap-threshold 3",
    "streams --threshold 4",
    "hand --threshold 4",
    "length --downstream",
    "twi",
    "index",
]


@pytest.mark.parametrize("command", PRODUCTS)
def test_a_conditioned_dem_gives_what_its_flow_folder_gives(command):
    rng = np.random.default_rng(1)
    z = np.where(rng.random((22, 27)) < 0.03, np.nan, rng.integers(0, 20, (22, 27)))
    z[9, 10] = 9
    write("dem.tif", z)
    write("burn.tif", np.uint8(rng.random(z.shape) < 0.1))
    write("sinks.tif", np.uint8(rng.random(z.shape) < 0.01))
    options = "--sea-level 2 --burn burn.tif --burn-depth 3 --voids bridge --breach 2"
    options += " --sinks sinks.tif"
    for line in [
        f"flow dem.tif -o flow {options}",
        f"{command} flow -o folder.tif",
        f"{command} dem.tif -o dem_conditioned.tif {options} --cluster-size 8",
        f"{command} dem.tif -o dem_plain.tif",
    ]:
        assert run(line.split()) == 0
    assert_allclose(read("dem_conditioned.tif"), read("folder.tif"), rtol=1e-12)
    assert not np.array_equal(read("dem_plain.tif"), read("folder.tif"), equal_nan=True)


@pytest.mark.parametrize(
    ("given", "flag"),
    [
        ({"voids": "drain"}, "--voids"),
        ({"breach": 4}, "--breach"),
        ({"sea_level": 0}, "--sea-level"),
        ({"sinks": "500205,4999605"}, "--sinks"),
        ({"burn": RIVER, "burn_depth": 2}, "--burn"),
    ],
)
def test_what_is_routed_already_cannot_be_conditioned(given, flag):
    flow = hydrogrid.flow(VALLEY, voids="bridge", breach=3, **UTM)
    assert_array_equal(hydrogrid.basins(flow, voids="bridge", breach=3), hydrogrid.basins(flow))
    with pytest.raises(hydrogrid.OptionError, match=f"{flag} shapes a DEM .* Give it to flow"):
        hydrogrid.basins(flow, **given)
    with pytest.raises(hydrogrid.OptionError, match="--voids shapes a DEM"):
        hydrogrid.basins(direction=flow.direction, voids="bridge")


@pytest.mark.parametrize("side", [4, 64])
def test_a_plane_keeps_its_slope_at_its_rim_and_around_voids(side):
    z = 6.0 * ROW + 8 * COL
    z[7, 7] = z[15:20, 3:9] = z[30, 20:] = z[:3, :3] = np.nan
    expected = np.where(np.isnan(z), np.nan, 45)
    assert_allclose(hydrogrid.slope(z, cluster_size=side, **UTM), expected, rtol=1e-6)


def test_a_layer_that_a_job_wrote_is_read_among_others_and_is_never_replaced():
    dem = write("dem.tif", VALLEY)
    hydrogrid.basins(dem, "study.gpkg")
    river = hydrogrid.streams(dem, "study.gpkg", threshold=100, layer="river")
    options = {"burn": river, "burn_depth": 3}
    assert_array_equal(hydrogrid.fill(dem, **options).read()[20], (VALLEY - 3 * (COL == 20))[20])
    hydrogrid.basins(dem, "study.gpkg", layer="study", overwrite=True, **options)
    with pytest.raises(hydrogrid.OutputError, match="input"):
        hydrogrid.basins(dem, "study.gpkg", layer="river", overwrite=True, **options)


def test_xy_names_the_columns_of_outlets_sinks_and_sources():
    write("dem.tif", VALLEY)
    with open("points.csv", "w") as table:
        table.write("x,y,Ost,Nord\n0,0,500205,4999795\n")
    for line in ["watershed --outlets", "basins --sinks", "cost --sources"]:
        command = [*line.split(), "points.csv", "dem.tif", "-o", "out.tif", "--overwrite"]
        assert run(command) == 1
        assert run([*command, "--xy", "Ost,Nord"]) == 0
        assert read("out.tif")[20, 20] != read("out.tif")[21, 20]


def test_a_burned_surface_given_as_the_dem_gets_a_notice(caplog):
    hydrogrid.flow(write("dem.tif", VALLEY), "flow", burn=RIVER, burn_depth=10)
    hydrogrid.slope("flow/unburned.tif")
    hydrogrid.basins("flow/filled.tif")
    assert not caplog.messages
    hydrogrid.hand("flow/filled.tif", threshold=100)
    assert "include the burn depth. For real ground, give the flow folder" in caplog.text


@pytest.mark.parametrize("name", ["fill", "tile", "export"])
def test_an_output_of_heights_keeps_the_unit_that_the_user_gave(name):
    copy = getattr(hydrogrid, name)(write("dem.tif", COL * 1000.0), "copy", z_unit="cm")
    assert_allclose(hydrogrid.slope(copy.path), 45)
