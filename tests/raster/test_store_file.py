import numpy as np
import pytest

import hydrogrid
from tests.rasters import UTM, assert_same_flow, hills, read, write


@pytest.fixture
def dem(tmp_path):
    heights = hills(37, 70).astype("int16")
    heights[:16, :32] = -1
    return write(tmp_path / "dem.tif", heights, nodata=-1)


@pytest.mark.parametrize("cluster_size", [4, 16, None])
def test_a_store_stands_in_for_its_raster(dem, cluster_size, tmp_path):
    hydrogrid.tile(dem, tmp_path / "store", cluster_size=cluster_size)
    assert_same_flow(hydrogrid.flow(tmp_path / "store", cluster_size=8), hydrogrid.flow(dem))
    back = hydrogrid.export(tmp_path / "store", tmp_path / "back.tif")
    np.testing.assert_array_equal(read(back.path), read(dem))
    assert (back.crs, back.transform, back.nodata) == (UTM["crs"], UTM["transform"], -1)


def test_clusters_lie_in_z_order_and_invalid_ones_take_no_room(tmp_path):
    numbers = np.array([[0, 1, 4, 5], [2, 3, 6, 7], [8, 9, 10, 11]], np.uint8)
    cells = numbers.repeat(4, axis=0).repeat(4, axis=1)
    hydrogrid.tile(cells, tmp_path / "store", cluster_size=4, nodata=5)
    expected = bytes(number for number in range(12) if number != 5 for _ in range(16))
    assert (tmp_path / "store").read_bytes().endswith(expected)


def test_damage_anywhere_is_noticed_or_harmless(dem, tmp_path):
    store, rng, noticed = tmp_path / "store", np.random.default_rng(0), 0
    whole = hydrogrid.tile(dem, store, cluster_size=16) and store.read_bytes()
    for at in [*range(8, 20), *rng.integers(20, len(whole), 100)]:
        for damaged in (whole[:at], whole[:at] + bytes([whole[at] ^ 0x55]) + whole[at + 1 :]):
            store.write_bytes(damaged)
            try:
                np.testing.assert_array_equal(hydrogrid.Raster(store), read(dem))
            except hydrogrid.InputError:
                noticed += 1
    assert noticed > 210
