import time

import numpy as np
import pytest
from rasterio.transform import from_origin

import hydrogrid
from hydrogrid.hydrology.routing import flat_exchange, flats
from hydrogrid.store.cache import Cache
from tests import textbook
from tests.rasters import UTM
from tests.terrains import TERRAINS


def check_flow(z, dx=10, dy=10, **options):
    transform = from_origin(500000, 5000000, dx, dy)
    result = hydrogrid.flow(z, transform=transform, crs=UTM["crs"], **options)
    filled = textbook.fill(z.astype(float))
    codes = textbook.directions(filled, dx, dy)
    np.testing.assert_array_equal(result.filled, filled)
    np.testing.assert_array_equal(result.direction, codes)
    np.testing.assert_array_equal(result.accumulation, textbook.accumulate(codes))


@pytest.mark.parametrize("cluster_size", [4, 8, None])
@pytest.mark.parametrize("name", TERRAINS)
def test_flow_equals_the_textbook(name, cluster_size):
    for seed in range(4):
        z = TERRAINS[name](np.random.default_rng(seed)).astype(["f4", "f8"][seed % 2])
        dx, dy = [(10, 10), (30, 40), (30, 10), (7, 11)][seed]
        check_flow(z, dx, dy, cluster_size=cluster_size, workers=1 + seed // 2)


@pytest.mark.parametrize("name", TERRAINS)
def test_layers_on_disk_change_nothing(name, tmp_path):
    check_flow(TERRAINS[name](np.random.default_rng(9)), cluster_size=8, scratch=tmp_path)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("name", ["spiral", "terraces", "nested_lakes"])
def test_the_64_bit_step_counts_of_huge_rasters_change_nothing(name, monkeypatch):
    monkeypatch.setattr(flats, "_NARROW_CELLS", 0)
    check_flow(TERRAINS[name](np.random.default_rng(5)), cluster_size=4)


@pytest.mark.parametrize("sides", [(), (2,), (4,)])
@pytest.mark.parametrize("name", ["spiral", "serpentine", "constant", "flats_with_nodata"])
def test_flats_cross_patches_of_any_size(name, sides, monkeypatch):
    monkeypatch.setattr(flat_exchange, "PATCH_SIDES", sides)
    for seed in range(2):
        check_flow(TERRAINS[name](np.random.default_rng(seed)), cluster_size=4, workers=2)


@pytest.mark.parametrize("seed", range(3))
def test_flats_settle_when_a_thread_is_held_up_as_it_takes_a_patch(seed, monkeypatch):
    """Meanwhile its neighbours see the patch's older counts, which are still on the shelf."""
    take = Cache.take
    monkeypatch.setattr(Cache, "take", lambda *both: (take(*both), time.sleep(0.0005))[0])
    monkeypatch.setattr(flat_exchange, "PATCH_SIDES", (2,))
    z = np.where(np.random.default_rng(seed).random((96, 96)) < 0.5, 20.0, 10.0)
    z[[0, -1]] = z[:, [0, -1]] = 20
    z[:4, 48] = 5, 10, 10, 10
    check_flow(z, cluster_size=8, workers=4)


@pytest.mark.parametrize("seed", range(4))
def test_narrow_channels_that_wind_and_fork_within_large_clusters(seed):
    z = np.where(np.random.default_rng(seed).random((70, 75)) < 0.45, 1.0, 9.0)
    check_flow(z, cluster_size=32)


@pytest.mark.parametrize("cluster_size", [4, 8])
@pytest.mark.parametrize(("units", "area"), [("cells", 1), ("m2", 100), ("km2", 1e-4)])
def test_weights_and_units_are_summed(units, area, cluster_size):
    rng = np.random.default_rng(1)
    z = TERRAINS["flats_with_nodata"](rng)
    weights = np.where(rng.random(z.shape) < 0.1, np.nan, rng.random(z.shape))
    result = hydrogrid.flow(z, weights=weights, units=units, cluster_size=cluster_size, **UTM)
    expected = textbook.accumulate(result.direction.read(), np.nan_to_num(weights) * area)
    np.testing.assert_allclose(result.accumulation, np.where(np.isnan(z), np.nan, expected), 1e-12)


def test_a_lake_at_zero_has_the_same_bits_at_every_cluster_size():
    z = np.random.default_rng(0).choice([-0.0, 0.0, -1.0], (30, 30))
    assert len({hydrogrid.fill(z, cluster_size=side).read().tobytes() for side in (4, 8, 32)}) == 1
