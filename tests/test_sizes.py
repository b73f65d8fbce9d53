import random
from fractions import Fraction

import pytest

from hydrogrid.errors import OptionError
from hydrogrid.sizes import format_size, parse_size


@pytest.mark.parametrize(
    ("text", "size"),
    [("512M", 2**29), ("1.5 GB", 3 * 2**29), ("2gib", 2**31), (" .5k ", 512), (4096, 4096)],
)
def test_sizes_are_powers_of_1024(text, size):
    assert parse_size(text) == size


def by_hand(text):
    """The size, or None."""
    text, power = text.strip().upper(), 0
    for exponent, letter in enumerate("KMGT", 1):
        for unit in (letter, f"{letter}B", f"{letter}IB"):
            if not power and text.endswith(unit):
                text, power = text.removesuffix(unit), exponent
    whole, _, part = (text if power else text.removesuffix("B")).rstrip().partition(".")
    if not set(whole + part) <= set("0123456789") or max(len(whole), len(part)) > 20:
        return None
    return int(Fraction(int(whole + part or 0), 10 ** len(part)) * 1024**power) or None


def test_fuzzed_text_gives_the_right_size_or_a_plain_error():
    rng, accepted = random.Random(0), 0
    pieces = [*"0123456789" * 2, *".,-+e_ \n\0kKMGTPiBb\u0663\xb2", "9" * 19, "inf", "nan", "GiB"]
    for _ in range(20_000):
        text = "".join(rng.choices(pieces, k=rng.randrange(6)))
        if (expected := by_hand(text)) is None:
            with pytest.raises(OptionError):
                parse_size(text)
        else:
            accepted += 1
            assert parse_size(text) == expected, text
    assert accepted > 2000


def test_a_formatted_size_is_enough_and_little_more():
    rng = random.Random(0)
    for size in (int(2 ** rng.uniform(10, 50)) for _ in range(1000)):
        assert size <= parse_size(format_size(size)) <= 2 * size
