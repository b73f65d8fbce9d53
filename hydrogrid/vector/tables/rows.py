"""Rows of text, as every kind of table is reduced to before its coordinates are looked for."""

from collections.abc import Iterator
from typing import NamedTuple, Self

Row = tuple[int, list[str]]
"""The number of a line or row, from 1, and its fields. A row of empty fields is left out."""

_MISSING = {"", "-", "na", "n/a", "#n/a", "nan", "null", "none"}


def is_missing(field: str) -> bool:
    """Return whether a field is empty, or says that its value is not known."""
    return field.casefold() in _MISSING


class Numeral(str):
    """The text of a cell that is stored as a number, whose decimal mark is thus beyond doubt."""

    value: float

    def __new__(cls, text: str, value: float) -> Self:
        numeral = super().__new__(cls, text)
        numeral.value = value
        return numeral


class Table(NamedTuple):
    """A sheet of a workbook, a data frame, or one way of cutting a text into fields."""

    name: str
    """What messages call it."""
    rows: Iterator[Row]
    delimiter: str = ""
    """Empty unless it is cut from text."""
    has_formulas: bool = False
    """Whether a field may be empty only because its formula was never computed."""

    def place(self, number: int) -> str:
        """Return how a message starts that is about one row."""
        return f"{'Line' if self.delimiter else 'Row'} {number} of {self.name}"
