from contextlib import closing

import numba
import numpy as np
import pytest
from numpy.testing import assert_array_equal

from hydrogrid.graph.skeleton.paged import MISSING, WAYS, PagedArray, frame_of
from hydrogrid.store.shelf import Scratch


@numba.njit
def count_visits(pages, steps, done):
    """Add 1 to all pages of each step at once, and return how many steps are then done."""
    for step in steps[done:]:
        frames = np.array([frame_of(pages, page, True) for page in step])
        if MISSING in frames:
            break
        for frame in frames:
            pages.frames[frame] += 1
        done += 1
    return done


@pytest.mark.parametrize(("room", "cache"), [(0, 0), (0, 5000), (0, 8000), (8000, 0)])
def test_a_kernel_sees_the_same_array_whatever_the_cache(room, cache, tmp_path):
    scratch = Scratch(lambda: tmp_path, room)
    steps, done = np.random.default_rng(0).integers(0, 200, (60, WAYS)), 0
    with closing(PagedArray(scratch, "counts", (200, 5), np.int64, cache, fill=7)) as array:
        assert array.pages.frames.nbytes <= max(room, cache, WAYS * 40)
        while (done := count_visits(array.pages, steps, done)) < len(steps):
            array.fetch()
        array.flush()
        expected = 7 + np.bincount(steps.ravel(), minlength=200)
        assert_array_equal(array.read(0, 200), np.tile(expected[:, None], 5))
    assert (scratch.traffic.blocks == 0) == (max(room, cache) == 8000)
    assert scratch.room == room
    assert not list(tmp_path.iterdir())
