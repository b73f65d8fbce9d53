"""How much must drain through a cell for it to be a stream: a count of cells, or an area."""

import math
import re
from dataclasses import dataclass
from fractions import Fraction
from numbers import Real

from hydrogrid.errors import OptionError

ThresholdLike = int | float | str
"""A count of cells, or text such as "500", "2km2" or "50ha"."""

_SQUARE_METRES = {"m2": 1, "ha": 10**4, "km2": 10**6}
_FORM = re.compile(
    r"\+?((?:\d{1,30}(?:\.\d{0,30})?|\.\d{1,30})(?:e[+-]?\d{1,2})?)\s*(m2|ha|km2|cells?)?", re.ASCII
)
# Nine cells of 0.3 by 0.3 m must reach 0.81 m2, though their areas in floats fall short of it.
_ROUNDING = Fraction(1, 10**12)


@dataclass(frozen=True)
class Threshold:
    """A count of cells or an area, kept as an exact fraction."""

    amount: Fraction
    """In `unit`."""
    unit: str
    """One of cells, m2, ha and km2."""

    @classmethod
    def of(cls, given: ThresholdLike | None, flag: str = "--threshold") -> "Threshold":
        """Parse a threshold. An error names the option as `flag`."""
        if isinstance(given, int) and abs(given) >= 10**30:  # Python may refuse to print it
            raise OptionError(f"{flag} has over 30 digits. Give a count of cells such as 500.")
        text = str(given) if isinstance(given, str | Real) else ""
        form = _FORM.fullmatch(text.strip().lower().replace("²", "2").replace("^2", "2"))
        if form is None or (amount := Fraction(form[1])) == 0:
            raise OptionError(
                f"{flag} must be a count of cells such as 500, or an area such as 2km2, 50ha or "
                f"900m2, and above 0, not {given!r:.60}."
            )
        if form[2] in _SQUARE_METRES:
            return cls(amount, form[2])
        if amount.denominator != 1:
            raise OptionError(
                f"{flag} {form[1]} is no whole number of cells. For an area, add its unit: "
                f"{form[1]}km2, {form[1]}ha or {form[1]}m2."
            )
        return cls(amount, "cells")

    @property
    def is_area(self) -> bool:
        return self.unit != "cells"

    def least(self, quantum: float) -> int:
        """Return the least sum that reaches it. For an area, sums count steps of `quantum` m2."""
        if not self.is_area:
            return int(self.amount)
        steps = self.amount * _SQUARE_METRES[self.unit] / Fraction(quantum)
        return math.ceil(steps * (1 - _ROUNDING))

    def describe(self, total: int, quantum: float) -> str:
        """Return a sum, as `least` counts them, as text in the threshold's own unit."""
        if not self.is_area:
            return f"{total:,} cells"
        return f"{total * quantum / _SQUARE_METRES[self.unit]:.6g}{self.unit}"

    def __str__(self) -> str:
        return f"{float(self.amount):.15g}{self.unit if self.is_area else ' cells'}"
