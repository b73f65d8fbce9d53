import random
from decimal import Decimal
from fractions import Fraction

import numpy as np
import pytest

from hydrogrid import OptionError
from hydrogrid.jobs.inputs.thresholds import Threshold

UNITS = {"km2": 10**6, "ha": 10**4, "m2": 1, "cells": None, "cell": None, "": None}


@pytest.mark.parametrize(
    ("given", "least"),
    [
        (500, 500),
        (np.int64(7), 7),
        (1e3, 1000),
        (" 500 cells", 500),
        ("2km2", 20_000),
        ("2 KM²", 20_000),
        ("0.07ha", 7),
        ("701m2", 8),
        (".5m^2", 1),
    ],
)
def test_cells_of_a_hundred_square_metres(given, least):
    assert Threshold.of(given).least(100.0) == least


def test_an_area_of_exactly_so_many_cells_takes_no_more():
    for side in ("0.1", "0.3", "0.7", "9.144", "30.87"):
        for cells in range(1, 200):
            area = Decimal(side) ** 2 * cells
            assert Threshold.of(f"{area}m2").least(float(side) ** 2) == cells


@pytest.mark.parametrize(
    "given", [0, -5, "0ha", "", None, True, 0.5, "1,000", "2km", "nan", float("inf"), "1e999", [5]]
)
def test_what_is_no_threshold_gets_a_plain_error(given):
    with pytest.raises(OptionError, match=r"^--snap-threshold .*km2"):
        Threshold.of(given, "--snap-threshold")


def test_any_text_gives_its_value_or_a_plain_error():
    rng, accepted = random.Random(5), 0
    pieces = [*"0123456789" * 2, *".,-+e _/²٣\n\0", "km2", "ha", "m2", "KM2", "cells", "9" * 5000]
    for _ in range(20_000):
        text = "".join(rng.choices(pieces, k=rng.randint(0, 5)))
        try:
            threshold = Threshold.of(text)
        except OptionError as error:
            assert "\n" not in str(error)
            continue
        plain = text.strip().lower().replace("²", "2")
        unit = next(unit for unit in UNITS if plain.endswith(unit))
        value = Fraction(Decimal(plain.removesuffix(unit))) * (UNITS[unit] or 1)
        assert value > 0
        assert threshold.is_area == bool(UNITS[unit])
        assert value * (1 - Fraction(1, 10**11)) <= threshold.least(1.0) < value + 1
        assert Threshold.of(str(threshold)).unit == threshold.unit
        accepted += 1
    assert accepted > 3000
