"""A table in a file behaves as an array does, and touches each block once."""

from contextlib import closing

import numpy as np
import pytest

from hydrogrid.store.shelf import Scratch
from hydrogrid.store.table import Table


@pytest.mark.parametrize("in_memory", [True, False])
@pytest.mark.parametrize("dtype", [np.int64, np.float64])
def test_scattered_changes_are_those_of_an_array(in_memory, dtype, tmp_path):
    rng, expected = np.random.default_rng(0), np.zeros(3000, dtype)
    (tmp_path / "numbers").write_bytes(b"of an interrupted run" * 100)
    with closing(Table(Scratch(lambda: tmp_path, 0), "numbers", 3000, dtype, in_memory)) as table:
        expected[500:530] = np.arange(30)
        table.write(500, np.arange(30))
        for count in (0, 1, 7, 200, 20000):
            places, amounts = rng.integers(0, 3000, count), rng.integers(-2, 3, count)
            with table.holding(places) as (values, where):
                np.testing.assert_array_equal(values[where], expected[places])
                np.add.at(values, where, amounts)
            np.add.at(expected, places, amounts)
            np.testing.assert_array_equal(table.read(0, 3000), expected)
    assert (tmp_path / "numbers").exists() == in_memory


def test_a_look_reads_what_its_places_span_and_writes_nothing(tmp_path):
    scratch = Scratch(lambda: tmp_path, 0)
    with closing(Table(scratch, "numbers", 10, np.float64, in_memory=False)) as table:
        table.write(0, np.full(10, np.nan))
        written = scratch.traffic.written
        with table.holding(np.array([7, 2, 7, 4])):
            pass
        assert (scratch.traffic.read, scratch.traffic.written) == (6 * 8, written)
