from typing import NamedTuple

import numpy as np
import pytest

from hydrogrid.arrays import Array, Arrays
from hydrogrid.graph.skeleton.entries import flat, named, only, side_by_side

A, B, C, D = (np.array([number]) for number in range(4))


class Pair(NamedTuple):
    first: Array
    second: Array


class Nested(NamedTuple):
    pair: Pair
    extra: Array | None = None


class Table(NamedTuple):
    keys: Array
    columns: Arrays


@pytest.mark.parametrize(
    ("summary", "entry"),
    [
        (Nested(Pair(A, B), C), (A, B, C)),
        (Nested(Pair(A, B)), (A, B)),
        (Table(A, (B, C, D)), (A, B, C, D)),
        (Table(A, ()), (A,)),
    ],
)
def test_a_summary_is_flattened_and_read_back(summary, entry):
    assert flat(summary) == entry
    assert named(type(summary), entry) == summary


def test_a_summary_may_be_the_start_of_a_longer_entry():
    assert named(Pair, (A, B, C)) == (A, B)


def test_summaries_are_joined_field_by_field():
    joined = side_by_side(Nested, [(A, B), (C, D)])
    assert (joined.pair.first.tolist(), joined.pair.second.tolist()) == ([0, 2], [1, 3])
    assert joined.extra is None


def test_only_refuses_an_entry_of_two_arrays():
    assert only((A,)) is A
    with pytest.raises(ValueError, match="unpack"):
        only((A, B))
