import numpy as np
import pytest

import hydrogrid
from tests import textbook_conditioning as book
from tests.rasters import UTM, write
from tests.terrains import TERRAINS
from tests.textbook_rain import Terrain

LIMITS = [{"depth": 1}, {"volume": 1500}, {"depth": 6, "volume": 900}, {"depth": 0}]


def as_options(limits):
    return {f"keep_{name}": value for name, value in limits.items()}


@pytest.mark.parametrize("name", TERRAINS)
def test_routing_keeps_the_pits_that_the_textbook_keeps(name):
    for number, limits in enumerate(LIMITS):
        z = np.round(TERRAINS[name](np.random.default_rng(number)))
        filled, codes = book.condition(z, Terrain(z).kept(**limits))
        found = hydrogrid.flow(z, cluster_size=4 << number % 2, **as_options(limits), **UTM)
        np.testing.assert_array_equal(found.filled, filled)
        np.testing.assert_array_equal(found.direction, codes)


def test_pits_are_kept_after_the_sinks_are_made():
    rng = np.random.default_rng(5)
    z = np.round(TERRAINS["noise"](rng))
    sinks = rng.random(z.shape) < 0.03
    expected = book.fill(z, sinks | Terrain(z, sinks=sinks).kept(8))
    found = hydrogrid.fill(z, sinks=sinks.astype("u1"), keep_depth=8, cluster_size=4, **UTM)
    np.testing.assert_array_equal(found, expected)
    assert (expected != book.fill(z, sinks | Terrain(z).kept(8))).any()


def test_the_limits_are_metres_whatever_the_unit_of_the_dem():
    z = np.array([[90, 90, 90, 90, 90], [90, 69, 90, 70, 90], [90, 90, 90, 90, 90]])
    for limit in ({"keep_depth": 2.1}, {"keep_volume": 210}):
        filled = hydrogrid.fill(z, z_unit="dm", **limit, **UTM)
        assert filled.read()[1].tolist() == [90, 69, 90, 90, 90]


def test_a_flow_folder_remembers_what_was_kept(tmp_path):
    z = np.round(TERRAINS["noise"](np.random.default_rng(2)))
    dem, folder = write(tmp_path / "dem.tif", z), tmp_path / "flow"
    hydrogrid.flow(dem, folder, keep_depth=5)
    expected = hydrogrid.basins(dem, keep_depth=5)
    np.testing.assert_array_equal(hydrogrid.basins(folder, keep_depth=5), expected)
    with pytest.raises(hydrogrid.HydrogridError, match="--keep-depth shapes a DEM"):
        hydrogrid.basins(folder, keep_depth=4)


def test_keeping_nothing_is_said(caplog):
    hydrogrid.fill(np.pad([[1]], 1, constant_values=2), keep_depth=5, **UTM)
    assert "so none is kept" in caplog.text


@pytest.mark.parametrize("limit", [-1, float("nan"), float("inf"), "deep"])
@pytest.mark.parametrize("name", ["depth", "volume"])
def test_a_bad_limit_is_refused(name, limit):
    with pytest.raises(hydrogrid.HydrogridError, match=f"--keep-{name}"):
        hydrogrid.fill(np.zeros((3, 3)), **as_options({name: limit}))
