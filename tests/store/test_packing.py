import numpy as np
import pytest

from hydrogrid.store.grid import Grid
from hydrogrid.store.layer import DerivedLayer
from hydrogrid.store.packing import PackedLayer
from hydrogrid.store.shelf import Scratch

SIDE = 64
FITTING = [7, np.nan, 32767, -32767, 0.0]
NOT_FITTING = [0.5, -0.0, 32768, -32768, 65543, 1e30, -np.inf]


def stored(cells, room, folder):
    scratch = Scratch(lambda: folder, room)
    layer = PackedLayer(
        scratch, "z", DerivedLayer(Grid(SIDE, SIDE, SIDE), cells.dtype, np.nan, None)
    )
    layer.write(0, cells.copy())
    return layer, room - scratch.room + scratch.traffic.written


@pytest.mark.parametrize("room", [0, 10**6])
@pytest.mark.parametrize("dtype", ["f4", "f8"])
@pytest.mark.parametrize("value", FITTING + NOT_FITTING, ids=str)
def test_every_bit_comes_back_and_whole_numbers_take_two_bytes(value, dtype, room, tmp_path):
    cells = np.random.default_rng(0).integers(-500, 9000, (SIDE, SIDE)).astype(dtype)
    cells[-1, -1] = value
    layer, size = stored(cells, room, tmp_path)
    assert (size < 3 * cells.size) == (str(value) in map(str, FITTING))
    layer.read_to_change(0)[:] = 1
    for found in (layer.read(0), layer.take(0)):
        assert (found.dtype, found.tobytes()) == (cells.dtype, cells.tobytes())


def test_a_fraction_too_fine_for_float32_is_kept(tmp_path):
    cells = np.full((SIDE, SIDE), 300.0)
    cells[5, 5] += 1e-9
    np.testing.assert_array_equal(stored(cells, 10**6, tmp_path)[0].read(0), cells)
