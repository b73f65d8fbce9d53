import numpy as np
import pytest
from scipy import ndimage

from hydrogrid.hydrology.depressions.flooding import flood


@pytest.mark.parametrize("dtype", ["f4", "f8"])
@pytest.mark.parametrize("level", [0.3, 0.45, 0.97, 2])
@pytest.mark.parametrize("shape", [(1, 1), (1, 200), (90, 1), (9, 64), (9, 65), (40, 191)])
def test_a_lake_spreads_as_far_as_scipy_finds_it_connected(shape, level, dtype):
    rng = np.random.default_rng(shape)
    z = rng.random(shape).astype(dtype)
    z[rng.random(shape) < 0.02] = np.nan
    starts, levels = rng.integers(0, z.size, 5), np.full(5, level, dtype)
    lakes = ndimage.label(z < levels[0], np.ones((3, 3)))[0]
    expected = np.where((lakes > 0) & np.isin(lakes, lakes.take(starts)), levels[0], z)
    flood(z, starts, levels)
    np.testing.assert_array_equal(z, expected)


def test_a_lake_crosses_between_stretches_by_corners_alone():
    z = np.ones((3, 200), np.float32)
    z[0, :64] = z[1, 64:128] = z[0, 128:] = 0
    for start in (0, 199):
        flood(flooded := z.copy(), np.array([start]), np.array([0.5], np.float32))
        np.testing.assert_array_equal(flooded, np.maximum(z, 0.5))
