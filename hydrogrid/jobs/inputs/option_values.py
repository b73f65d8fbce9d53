"""The values of options that can take several forms, such as a number or a raster.

The command line passes text, and Python passes anything. Each function here tells the forms apart,
for the entry of `hydrogrid.parameters.KINDS` that has its name. None of them opens a file.
"""

import math
import numbers
import os
import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np

from hydrogrid.errors import OptionError

_SHOWN = 80  # characters of a bad value that an error repeats
_MEANT_AS_NUMBER = re.compile(r"[+-]?\.?[0-9][0-9.,; ]{0,40}(%|[a-z]{0,2})", re.IGNORECASE)
_REACH = re.compile(r"([0-9]{1,12}(?:\.[0-9]{0,20})?|\.[0-9]{1,20}) ?(m|km|ft|cells?|)")
_METRES = {"m": 1.0, "km": 1000.0, "ft": 0.3048}


def as_list(value: Any) -> list[Any]:
    """Return the values of an option that may be repeated: none for None, or one, or several."""
    if value is None:
        return []
    return list(value) if isinstance(value, list | tuple) else [value]


def number_or_raster(flag: str, value: Any) -> Any:
    """Return a number or its text as a finite float, and a raster or None as it is."""
    return _number_or(flag, value, "a raster")


def number_or_table(flag: str, value: Any) -> Any:
    """Return a number or its text as a finite float, and a table or None as it is."""
    return _number_or(flag, value, "a table")


def numbers_or_rasters(flag: str, value: Any) -> list[Any]:
    """Return one or more floats and rasters. An array of one dimension is so many numbers."""
    is_series = isinstance(value, range) or (isinstance(value, np.ndarray) and value.ndim == 1)
    values = list(value) if is_series else as_list(value)
    if not values or any(each is None for each in values):
        raise OptionError(f"Give {flag} one or more numbers or rasters.")
    return [number_or_raster(flag, each) for each in values]


def named_rasters(flag: str, value: Any) -> dict[str, Any]:
    """Return rasters by their names, which differ in more than case, as a table's columns must."""
    if value is None:
        return {}
    if not isinstance(value, Mapping):
        raise OptionError(
            f'{flag} takes rasters by name: in Python, a dict such as {{"rain": "rain.tif"}}.'
        )
    seen: set[str] = set()
    for name, raster in value.items():
        if not isinstance(name, str) or not name.strip():
            raise OptionError(f"Each raster of {flag} needs a name, not {_shown(name)}.")
        if raster is None or (isinstance(raster, str) and not raster):
            raise OptionError(f"{flag} has no raster for the name {_shown(name)}.")
        if name.casefold() in seen:
            raise OptionError(f"{flag} has the name {_shown(name)} twice. Give each its own.")
        seen.add(name.casefold())
    return dict(value)


class Bounds(NamedTuple):
    """A rectangle in a raster's coordinates."""

    xmin: float
    ymin: float
    xmax: float
    ymax: float


def vector_or_bounds(flag: str, value: Any) -> Any:
    """Return four numbers, or their text with commas, as `Bounds`, and anything else as it is."""
    if isinstance(value, str) and not os.path.exists(value):
        parts = value.replace("\u2212", "-").split(",")
    elif isinstance(value, list | tuple) or (isinstance(value, np.ndarray) and value.ndim == 1):
        parts = list(value)
    else:
        return value
    found = [number for part in parts if (number := _number(part)) is not None]
    if len(found) < len(parts):
        return value
    if len(found) != 4 or not all(map(math.isfinite, found)):
        raise OptionError(f"{flag} is a vector file or XMIN,YMIN,XMAX,YMAX, not {_shown(value)}.")
    bounds = Bounds(*found)
    if bounds.xmin >= bounds.xmax or bounds.ymin >= bounds.ymax:
        raise OptionError(f"{flag} {_shown(value)} is empty. The order is XMIN,YMIN,XMAX,YMAX.")
    return bounds


@dataclass(frozen=True)
class Reach:
    """How far something may move, in cells or in metres. The other is None. It is false if 0."""

    cells: int | None = None
    metres: float | None = None

    @classmethod
    def of(cls, flag: str, value: Any) -> Self:
        """Return the reach that a whole number of cells, or text such as "300m", stands for."""
        if isinstance(value, numbers.Integral) and not isinstance(value, bool) and int(value) >= 0:
            return cls(cells=int(value))
        if isinstance(value, str) and (parts := _REACH.fullmatch(value.strip().lower())):
            amount, unit = parts.groups()
            if unit in _METRES:
                return cls(metres=float(amount) * _METRES[unit])
            if amount.isdigit():
                return cls(cells=int(amount))
        raise OptionError(
            f"{flag} must be a whole number from 0 up, for cells, or a length such as 300m, "
            f"not {_shown(value)}."
        )

    def __bool__(self) -> bool:
        return bool(self.cells or self.metres)

    def __str__(self) -> str:
        return str(self.cells) if self.metres is None else f"{self.metres:.15g}m"


def _number_or(flag: str, value: Any, other: str) -> Any:
    """Return a finite float, or what is not meant as a number. The error calls that `other`."""
    number = _number(value)
    if number is not None and math.isfinite(number):
        return number
    mistyped = (
        isinstance(value, str)
        and (not value.strip() or _MEANT_AS_NUMBER.fullmatch(value.strip()))
        and not os.path.exists(value)
    )
    if number is not None or mistyped or isinstance(value, bool | np.bool_):
        raise OptionError(
            f"{flag} must be {other} or one finite number without a unit, such as 0.5, "
            f"not {_shown(value)}."
        )
    return value


def _number(value: Any) -> float | None:
    """Return the number that a value is or spells, if any."""
    if isinstance(value, np.ndarray) and value.ndim == 0:
        value = value.item()
    if isinstance(value, bool) or not isinstance(value, str | numbers.Number):
        return None
    try:
        return float(value)  # type: ignore[arg-type]
    except OverflowError:
        return math.inf
    except (TypeError, ValueError):
        return None


def _shown(value: Any) -> str:
    text = repr(value)
    return text if len(text) <= _SHOWN else text[:_SHOWN] + "..."
