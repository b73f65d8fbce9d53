"""Amounts of memory and disk, as people write them."""

import re

from hydrogrid.errors import OptionError

_SIZE = re.compile(r"([0-9]{1,20}(?:\.[0-9]{0,20})?|\.[0-9]{1,20})\s*(?:([KMGT])(?:I?B)?|B)?")
_UNITS = "KMGT"


def parse_size(size: str | int) -> int:
    """Return the bytes in a number or in text such as "512M". Units are powers of 1024."""
    if isinstance(size, int) and abs(size) >= 10**20:  # Python may refuse to print it
        raise OptionError("That amount of memory has over 20 digits. Give one such as 512M or 2G.")
    if match := _SIZE.fullmatch(str(size).strip().upper()):
        power = _UNITS.index(match[2]) + 1 if match[2] else 0
        whole, _, decimals = match[1].partition(".")
        if (count := int(whole + decimals) * 1024**power // 10 ** len(decimals)) > 0:
            return count
    raise OptionError(f"{size!r:.60} is not an amount of memory. Give one such as 512M or 2G.")


def format_size(count: int) -> str:
    """Return text that `parse_size` reads as this many bytes or slightly more."""
    for power, unit in enumerate(_UNITS, 1):
        if (amount := -(-count // 1024**power)) < (1024 if unit == "K" else 10240):
            break
    return f"{amount}{unit}"
