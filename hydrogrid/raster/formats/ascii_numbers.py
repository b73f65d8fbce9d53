"""From the text of an ASCII grid to numbers, with a decimal point or a decimal comma."""

import numpy as np

from hydrogrid.arrays import Array
from hydrogrid.compiled.jit import inline, kernel

_MISSING = np.array([word.ljust(8) for word in ("nan", "na", "null", "inf", "infinity", "*")], "S8")
_MISSING_LETTERS = _MISSING.view(np.uint8).reshape(-1, 8)
_POWERS = 10.0 ** np.arange(309)

# What a value is like, as bits.
REAL, POINT, COMMA, NO_NUMBER = 1, 2, 4, 8


@kernel
def parse_words(text: Array, last: bool) -> tuple[Array, Array, Array, int]:
    """Return the words' values, starts and kinds, and where the next chunk must begin: unless this
    is the `last`, its final word may be cut."""
    most = text.size // 2 + 1
    values, starts, kinds = np.empty(most), np.empty(most, np.int64), np.empty(most, np.uint8)
    count = at = 0
    while at < text.size:
        start = at
        while at < text.size and text[at] > ord(" ") and text[at] != ord(";"):
            at += 1
        if at == text.size and start and not last:
            return values[:count], starts[:count], kinds[:count], start
        if at > start:
            values[count], kinds[count] = _number(text, start, at)
            starts[count] = start
            count += 1
        at += 1
    return values[:count], starts[:count], kinds[:count], text.size


@inline
def _number(text: Array, at: int, stop: int) -> tuple[float, int]:
    sign, at = _sign(text, at, stop)
    first, digits, power, kind = at, 0, 0, 0
    while at < stop:
        if ord("0") <= text[at] <= ord("9"):
            if digits < 10**17:
                digits, power = digits * 10 + (text[at] - ord("0")), power - (kind != 0)
            else:
                power += kind == 0
        elif not kind and (text[at] == ord(".") or text[at] == ord(",")):
            kind = POINT if text[at] == ord(".") else COMMA
        else:
            break
        at += 1
    if at - first == (kind != 0):
        return np.nan, REAL if _means_missing(text[first:stop]) else NO_NUMBER
    if at < stop:
        exponent, fine = _exponent(text, at, stop)
        if not fine:
            return np.nan, NO_NUMBER
        power, kind = power + exponent, kind | REAL
    scale, rest = _POWERS[min(abs(power), 308)], _POWERS[min(max(abs(power) - 308, 0), 308)]
    return sign * (digits / scale / rest if power < 0 else digits * scale * rest), kind


@inline
def _sign(text: Array, at: int, stop: int) -> tuple[int, int]:
    if at < stop and (text[at] == ord("-") or text[at] == ord("+")):
        return -1 if text[at] == ord("-") else 1, at + 1
    return 1, at


@inline
def _exponent(text: Array, at: int, stop: int) -> tuple[int, bool]:
    fine = (text[at] | 32) == ord("e") or (text[at] | 32) == ord("d")  # Fortran writes D
    sign, first = _sign(text, at + 1, stop)
    exponent = 0
    for at in range(first, stop):
        fine &= ord("0") <= text[at] <= ord("9")
        exponent = min(exponent * 10 + (text[at] & 15), 9999)
    return sign * exponent, fine and first < stop


@inline
def _means_missing(word: Array) -> bool:
    for letters in _MISSING_LETTERS:
        same = word.size <= 8
        for k in range(8):
            same &= letters[k] == (word[k] | 32 if k < word.size else ord(" "))
        if same:
            return True
    return False
