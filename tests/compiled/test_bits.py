import numpy as np
import pytest

from hydrogrid.compiled.bits import WORD, bits_below, list_bits, true_bits


def word_of(flags):
    return sum(1 << int(place) for place in np.flatnonzero(flags))


def stretches(size):
    """Yield whole words, words that `stop` cuts short, and those at the end of the array."""
    for start in range(size):
        for stop in {start + 1, min(start + 37, size), size}:
            yield start, stop


@pytest.mark.parametrize("dtype", ["u1", "i4", "f4", "f8"])
def test_a_word_tells_which_values_are_below_a_limit(dtype):
    values = np.random.default_rng(0).integers(-200, 200, 150).astype(dtype)
    if values.dtype.kind == "f":
        values[::7] = np.nan
    limit = values.dtype.type(130)  # which a signed comparison of bytes would get wrong
    for start, stop in stretches(len(values)):
        assert bits_below(values, start, stop, limit) == word_of(values[start:stop][:WORD] < limit)


def test_a_word_tells_where_a_mask_is_true():
    mask = np.random.default_rng(0).random(150) < 0.5
    for start, stop in stretches(len(mask)):
        assert true_bits(mask, start, stop) == word_of(mask[start:stop][:WORD])


@pytest.mark.parametrize("places", [[], [0], [63], range(8), range(3, 64, 5), range(64)])
def test_set_bits_are_listed_with_one_place_to_spare(places):
    found = np.full(80, -1, np.int32)
    end = list_bits(np.uint64(sum(1 << place for place in places)), 100, found, 2)
    assert found[:end].tolist() == [-1, -1, *(100 + place for place in places)]
    assert (found[end + 1 :] == -1).all()
