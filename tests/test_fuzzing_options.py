"""Any value of an option gives a result or a plain, short error."""

import math
from fractions import Fraction

from hypothesis import example, given
from hypothesis import strategies as st

from hydrogrid import HydrogridError
from hydrogrid.jobs.inputs.thresholds import Threshold
from hydrogrid.sizes import format_size, parse_size
from hydrogrid.vector.given_places import parse_point
from hydrogrid.vector.tables.headers import parse_xy

PIECES = [
    *"0123456789.,+-eE_ \n\0()\xb2\u0663\u2212\u0131\u212a",
    *(
        "9" * 19,
        "9" * 30,
        "e99",
        "e-99",
        "inf",
        "nan",
        "K",
        "GiB",
        "T",
        "km2",
        "ha",
        "m^2",
        "cells",
    ),
]
TEXTS = st.lists(st.sampled_from(PIECES), max_size=7).map("".join) | st.text()
VALUES = TEXTS | st.integers() | st.floats() | st.fractions() | st.sampled_from([None, True, b"1"])

# A pattern that backtracks would take hours over these.
SPACES, DIGITS = "1" + " " * 10**6 + "x", "1" * 10**6 + "x"


def outcome(parse, value):
    try:
        return parse(value)
    except HydrogridError as error:
        assert len(str(error)) < 1000
        return None


@given(TEXTS | st.tuples(TEXTS, TEXTS).map(",".join))
@example(SPACES)
@example(DIGITS)
def test_a_point_is_two_finite_numbers(text):
    if point := outcome(parse_point, text):
        assert all(map(math.isfinite, point))
        assert point == tuple(
            float(part.strip()) for part in text.replace("\u2212", "-").split(",")
        )


@given(VALUES)
@example(SPACES)
@example(DIGITS)
def test_a_size_is_a_positive_count_that_survives_formatting(value):
    if (size := outcome(parse_size, value)) is not None:
        assert isinstance(size, int) and 0 < size <= parse_size(format_size(size))


@given(VALUES, st.floats(1e-12, 1e12))
@example(SPACES, 1.0)
@example(DIGITS, 1.0)
def test_a_threshold_is_reached_by_its_least_sum_and_survives_printing(value, quantum):
    if threshold := outcome(Threshold.of, value):
        least = threshold.least(quantum)
        unit = {"m2": 1, "ha": 10**4, "km2": 10**6}.get(threshold.unit)
        steps = threshold.amount * unit / Fraction(quantum) if unit else threshold.amount
        assert least >= 1 and least - 1 < steps <= least * (1 + Fraction(1, 10**11))
        assert threshold.describe(least, quantum)
        printed = str(threshold).removesuffix(threshold.unit)
        assert math.isclose(float(printed), threshold.amount)


def test_an_integer_too_long_to_print_is_a_plain_error():
    assert outcome(parse_size, 10**5000) is outcome(Threshold.of, 10**5000) is None


@given(VALUES | st.lists(TEXTS, max_size=3))
@example("," * 10**6)
def test_xy_is_at_most_two_names(value):
    assert len(outcome(parse_xy, value) or ()) <= 2
