import json
import re

import numpy as np
import pyproj
import pytest
import rasterio
from affine import Affine
from scipy import ndimage

import hydrogrid
from hydrogrid import cli
from hydrogrid.graph.mst import merge_tree
from hydrogrid.hydrology.products.floods import pieces
from hydrogrid.jobs.inputs.depressions import tree_room
from tests import textbook_conditioning as book
from tests.hydrology.depressions.test_lakes import read_table
from tests.rasters import UTM, everything_in, write
from tests.terrains import TERRAINS, with_nodata
from tests.textbook_rain import Terrain

STORMS = [0, 5, 30, 500, 3000]


def check(terrain, z, storms, **options):
    result = hydrogrid.rain(z, mm=storms, **UTM | options)
    bands = np.reshape(result.read(), (len(storms), *z.shape))
    assert bands.dtype == np.float32
    for band, mm in enumerate(storms):
        depths, left = terrain.rain(mm)
        np.testing.assert_allclose(bands[band], depths, rtol=2e-7, atol=1e-10)
        fallen = np.nansum(np.where(np.isnan(terrain.z), 0, terrain.area * mm)) / 1000
        expected = {"fallen": fallen, "stored": np.nansum(depths * terrain.area), "left": left}
        for name, volume in expected.items():
            assert result.stats[f"{name}_m3"][band] == pytest.approx(volume, 1e-9, 1e-9 * fallen)
    return bands


@pytest.mark.parametrize("name", TERRAINS)
def test_depths_and_the_balance_equal_the_textbook(name, monkeypatch):
    monkeypatch.setattr(merge_tree, "_SHARE", 7)
    for side, dtype in ((4, "f4"), (8, "f8")):
        z = TERRAINS[name](np.random.default_rng(side))
        bands = check(Terrain(z), z.astype(dtype), STORMS, cluster_size=side)
        assert not (np.diff(bands, axis=0) < 0).any(), "more rain lowered a pond"


@pytest.mark.parametrize("name", TERRAINS)
def test_endless_rain_fills_exactly(name):
    z = TERRAINS[name](np.random.default_rng(1))
    expected = hydrogrid.fill(z, **UTM).read() - z
    result = hydrogrid.rain(z, mm=[1e9, 1e40], cluster_size=4, **UTM)
    np.testing.assert_array_equal(result, [expected.astype("f4")] * 2)
    assert result.stats["stored_m3"] == pytest.approx([100 * np.nansum(expected)] * 2, rel=1e-12)


@pytest.mark.parametrize("seed", range(3))
def test_a_raster_of_rain_on_latitude_and_longitude(seed):
    rng = np.random.default_rng(seed)
    z = with_nodata(rng, np.round(rng.normal(0, 2, (30, 27))), 0.02)
    mm = with_nodata(rng, rng.exponential(200, z.shape) * (rng.random(z.shape) < 0.5), 0.1)
    mm[3, 4] = 1e7 * seed
    where = {"crs": "EPSG:4326", "transform": rasterio.Affine(1e-3, 0, 10, 0, -1e-3, 85)}
    geod, north = pyproj.Geod(ellps="WGS84"), 85 - 1e-3 * (np.arange(30) + 0.5)
    dx = geod.inv(0 * north, north, 0 * north + 1e-3, north)[2]
    dy = geod.inv(0 * north, north - 5e-4, 0 * north, north + 5e-4)[2]
    terrain = Terrain(z, dx, dy)
    found = [check(terrain, z, [mm, 80], cluster_size=side, **where) for side in (4, 8)]
    np.testing.assert_array_equal(*found)


@pytest.mark.parametrize("seed", range(4))
def test_water_runs_over_the_conditioned_dem_and_stands_on_the_real_one(seed):
    rng = np.random.default_rng(seed)
    z = with_nodata(rng, np.round(TERRAINS["nested_lakes"](rng)), 0.02)
    sinks, burned = (rng.random(z.shape) < 0.001) & ~np.isnan(z), rng.random(z.shape) < 0.05
    ground = book.breach(np.where(book.enclosed_voids(z), book.VERY_LOW, z - 4 * burned), 2, sinks)
    options = {"voids": "bridge", "burn": burned.astype("u1"), "burn_depth": 4, "breach": 2}
    options |= {"sinks": sinks.astype("u1"), "cluster_size": 4 << seed % 2}
    check(Terrain(ground, sinks=sinks, bed=z), z, STORMS, **options)


def test_a_culvert_drains_the_pond_behind_a_road():
    z = np.array([[9] * 6, [9, 3, 2, 6, 1, 0], [9] * 6])
    culvert = (z == 6).astype("u1")
    assert hydrogrid.rain(z, mm=1000, **UTM).read()[1].tolist() == [0, 3, 4, 0, 0, 0]
    assert not hydrogrid.rain(z, mm=1000, burn=culvert, burn_depth=5, **UTM).read().any()


def test_heights_in_scaled_feet_stored_south_up_give_the_same_metres(tmp_path):
    stored = np.random.default_rng(3).integers(0, 40, (21, 18)).astype("i2")
    south_up = rasterio.Affine(10, 0, 500000, 0, 10, 5000000 - 210)
    dem = write(tmp_path / "dem.tif", stored[::-1], scale=0.25, transform=south_up)
    found = hydrogrid.rain(dem, tmp_path / "depth.tif", mm=90, z_unit="ft", cluster_size=8)
    expected, _ = Terrain(stored * 0.25 * 0.3048).rain(90)
    np.testing.assert_allclose(found.read()[::-1], expected, rtol=2e-7, atol=1e-10)


def test_water_that_just_reaches_a_terrace_leaves_no_film_on_it():
    z = np.pad([[1, 1, 1], [1, 0, 1], [1, 1, 1]], 1, constant_values=5)
    for shade in (1 - 1e-14, 1, 1 + 1e-14):
        assert np.count_nonzero(hydrogrid.rain(z, mm=40 * shade, **UTM)) == 1


def test_ponds_are_the_wet_areas_of_each_storm(tmp_path):
    z = np.round(TERRAINS["noise"](np.random.default_rng(4)))
    uneven = np.linspace(0, 1200, z.size).reshape(z.shape)
    result = hydrogrid.rain(z, mm=[30, uneven], ponds=tmp_path / "p.csv", cluster_size=4, **UTM)
    table, expected = read_table(result.ponds), []
    for band, (mm, mean) in enumerate([(30, 30), (uneven, 600)], 1):
        depths = Terrain(z).rain(mm)[0]
        labels, count = ndimage.label(depths > 1e-9, book.EIGHT)
        for wet in (labels == number for number in range(1, count + 1)):
            assert np.ptp((z + depths)[wet]) < 1e-9
            sizes = 100 * wet.sum(), 100 * depths[wet].sum(), depths[wet].max()
            expected.append((len(expected) + 1, mean, (z + depths)[wet][0], *sizes, band))
    assert table.dtype.names == ("id", "mm", "level", "area_m2", "volume_m3", "max_depth", "band")
    np.testing.assert_allclose(table.tolist(), expected, rtol=1e-8, atol=1e-8)


def test_the_command_states_the_balance(tmp_path, capsys):
    dem = write(tmp_path / "dem.tif", np.pad([[1]], 1, constant_values=9).astype("f4"))
    words = ["rain", dem, "--mm", 5000, "-o", tmp_path / "d.tif", "--stats", tmp_path / "s.json"]
    assert cli.run(list(map(str, words))) == 0
    said = "".join(capsys.readouterr())
    assert "After 5000 mm: 4,500 m3 fell, 800 m3 stand in ponds (17.8%), 3,700 m3 left." in said
    assert json.loads((tmp_path / "s.json").read_text())["stored_m3"] == [800]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"mm": -1}, "rain cannot be negative"),
        ({"mm": np.diag([0.0, -3, 0])}, "has a rain of -3 at row 1, column 1"),
        ({"mm": np.diag([30, 1e20, 30])}, "of 1e.20 at row 1, column 1.*tag that value as nodata"),
        ({"mm": []}, "one or more"),
        ({"mm": 1e300}, "too much"),
        ({"mm": np.zeros((2, 2))}, "another grid"),
        ({"mm": 5, "ponds": "ponds.tif"}, "--ponds writes polygons"),
    ],
)
def test_bad_rain_is_refused_and_leaves_nothing(options, message, tmp_path):
    with pytest.raises(hydrogrid.HydrogridError, match=message):
        hydrogrid.rain(np.ones((3, 3)), tmp_path / "depth.tif", **options, **UTM)
    assert everything_in(tmp_path) == []


def test_resampling_does_not_hide_negative_rain():
    fine, where = np.full((6, 6), 30.0), UTM | {"transform": UTM["transform"] * Affine.scale(0.5)}
    fine[2, 3] = -1
    with pytest.raises(hydrogrid.HydrogridError, match="of -1 at row 2, column 3"):
        hydrogrid.rain(np.ones((3, 3)), mm=hydrogrid.Raster(fine, **where), resample=True, **UTM)


@pytest.mark.parametrize("cell", [1, 3])
def test_metres_of_rain_times_a_coefficient_are_not_millimetres_in_silence(cell, tmp_path, caplog):
    where = UTM | {"transform": UTM["transform"] * Affine.scale(cell)}
    metres = hydrogrid.fill(np.full((3, 3), 0.03), z_unit="m", **where)
    runoff = (metres * 0.6 / 2).save(tmp_path / "runoff.tif")
    hydrogrid.rain(np.ones((3, 3)), mm=runoff.path, resample=True, **UTM)
    assert "was calculated from metres" in caplog.text


def test_two_storms_after_one_flag_are_explained(tmp_path, capsys):
    dem = str(write(tmp_path / "dem.tif", np.ones((3, 3))))
    assert cli.run(["rain", dem, "--mm", "30", "100", "-o", str(tmp_path / "d.tif")])
    assert "write --mm 100" in capsys.readouterr().err


def test_ponds_in_pieces_keep_their_ids_and_their_totals(tmp_path, monkeypatch, caplog):
    z = np.pad(np.eye(9), 1, constant_values=9)
    monkeypatch.setattr(pieces, "MOST_CORNERS", 3)
    monkeypatch.setattr(pieces, "SQUARE", 8)
    result = hydrogrid.rain(z, mm=[2000, 1e9], ponds=tmp_path / "p.gpkg", cluster_size=4, **UTM)
    ponds = result.ponds.to_geopandas()
    assert ponds["id"].tolist() == ponds["band"].tolist() == [1] * 4 + [2] * 4
    totals = ponds.groupby("id")[["area_m2", "volume_m3"]].sum()
    np.testing.assert_allclose(totals, [[8100, 2 * 12100], [8100, 9 * 8100 - 900]])
    assert re.findall(r"such as id (\d+)", caplog.text) == ["1", "2"]


def test_a_flow_result_is_refused():
    with pytest.raises(hydrogrid.HydrogridError, match="already filled"):
        hydrogrid.rain(hydrogrid.flow(np.ones((3, 3))), mm=5)


@pytest.mark.parametrize(
    ("unit", "mm", "said"),
    [
        ("in", 25.4, "so 1 is 25.4 mm"),
        ("m", 1000, "so 1 is 1000 mm"),
        ("mm/h", 1, "taken for the millimetres"),
        ("Millimetres", 1, None),
        ("kg m-2", 1, None),
    ],
)
def test_a_raster_of_rain_is_read_in_the_unit_that_it_declares(unit, mm, said, tmp_path, caplog):
    with rasterio.open(path := write(tmp_path / "rain.tif", np.ones((3, 3))), "r+") as dataset:
        dataset.units = [unit]
    fallen = hydrogrid.rain(np.ones((3, 3)), mm=path, **UTM).stats["fallen_m3"]
    assert fallen == pytest.approx([0.9 * mm])
    assert said in caplog.text if said else not caplog.text


def test_too_many_pits_are_refused_with_a_budget_that_does(tmp_path, monkeypatch):
    monkeypatch.setattr(tree_room, "_ALWAYS", 0)
    z = np.ones((1000, 1000), "f4")
    z[1::2, 1::2] = 0
    options = {"mm": 30, "cluster_size": 128, **UTM}
    with pytest.raises(hydrogrid.HydrogridError, match="has 249,001 pits") as refusal:
        hydrogrid.rain(z, tmp_path / "depth.tif", memory="40M", **options)
    assert everything_in(tmp_path) == []
    enough = re.search(r"--memory (\S+)\.$", str(refusal.value))[1]
    assert hydrogrid.rain(z, memory=enough, **options).read()[501, 501] == pytest.approx(0.12)
