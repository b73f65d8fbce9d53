"""Steepest descents that are within rounding of one another, or at the ends of a dtype's range."""

import numpy as np
import pytest

from hydrogrid.hydrology.routing.steepest import steepest
from hydrogrid.raster.lengths import Spacing
from hydrogrid.store.neighbours import COL_STEP, ROW_STEP, TIE_ORDER

CELLS = 4000


@pytest.mark.parametrize(
    ("dtype", "scale"),
    [("f4", 1), ("f4", 1e-42), ("f4", 1e36), ("f8", 1), ("f8", 1e-300), ("f8", 1e300)],
)
@pytest.mark.parametrize(("dx", "dy"), [(10, 10), (30, 20), (3, 4), (1e-9, 90), (0.007, 0.013)])
def test_close_calls_go_as_float64_division_has_them(dtype, scale, dx, dy):
    """Each cell of height 0 has a neighbour of each length, with nearly the same slope to all."""
    rng, order = np.random.default_rng(0), np.array(TIE_ORDER)
    lengths = np.hypot(COL_STEP * dx, ROW_STEP * dy)
    slopes = scale * rng.integers(1, 50, CELLS) / 64
    around = np.ones((8, CELLS), dtype)
    for alike in ([0, 4], [2, 6], [1, 3, 5, 7]):
        k = rng.choice(alike, CELLS)
        drops = (slopes * lengths[k]).astype(dtype)
        drops += np.spacing(drops) * rng.integers(0, 3, CELLS).astype(dtype)
        around[k, np.arange(CELLS)] = np.where(rng.random(CELLS) < 0.8, -drops, np.nan)
    z = np.zeros((3, 3 * CELLS), dtype)
    for k in range(8):
        z[1 + ROW_STEP[k], 1 + COL_STEP[k] :: 3] = around[k]

    divided = np.nan_to_num(-around.astype("f8") / lengths[:, None], nan=-1)[order]
    descending = divided.max(axis=0) > 0
    spacing = Spacing(*np.array([[dx], [dy], [lengths[1]], [dx * dy]], "f8"))
    found = steepest(z[1:-1, 1:-1].copy(), z, spacing)[0, ::3]
    assert descending.mean() > 0.9
    np.testing.assert_array_equal(found[descending], order[divided.argmax(axis=0)][descending])
