import numpy as np
import pytest

from hydrogrid.raster.source import Band, Cells
from hydrogrid.raster.validity import Validity, stored_cells


@pytest.mark.parametrize("in_place", [False, True])
@pytest.mark.parametrize("dtype", ["i2", "i8", "f4", "f8"])
@pytest.mark.parametrize("share", [0, 0.3, 1])
def test_the_extremes_are_those_of_the_valid_cells(share, dtype, in_place):
    rng = np.random.default_rng(0)
    values = rng.integers(-900, 9000, (37, 83)).astype(dtype)
    tagged, masked = rng.random((2, *values.shape)) < share
    values[tagged], values[masked] = -9999, 20000
    expected, given = np.where(tagged | masked, np.nan, values), values.copy()
    validity = Validity(Band(values.dtype, -9999, masked=True), "dem")
    found = validity.measured(Cells(given, masked), in_place)
    np.testing.assert_array_equal(found.cells, expected)
    valid = expected[~np.isnan(expected)]
    assert found[1:] == (valid.min(initial=np.inf), valid.max(initial=-np.inf), share > 0)
    assert in_place or np.array_equal(given, values)


@pytest.mark.parametrize("nodata", [-32768, -9999, 32767])
def test_int16_gets_its_nodata_value_and_keeps_both_ends_of_its_range(nodata):
    floats = np.array([[-32768, np.nan, 32767, 5]], np.float32)[:, ::-1]
    values, masked = stored_cells(floats, Band(np.dtype("i2"), nodata))
    assert (values.dtype, values.tolist(), masked) == ("i2", [[5, 32767, nodata, -32768]], None)
