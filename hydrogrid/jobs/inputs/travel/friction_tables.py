"""A table of each class's friction, as a spreadsheet saves it or as Python holds it.

Two columns of numbers need no names: the class comes first. Among more, the header must tell.
"""

import math
import os
import re
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from hydrogrid.arrays import Array
from hydrogrid.errors import InputError, OptionError
from hydrogrid.notices import notice
from hydrogrid.vector.access import LAYER
from hydrogrid.vector.tables import text_tables, workbooks
from hydrogrid.vector.tables.coordinate_values import values_by_mark
from hydrogrid.vector.tables.rows import Numeral, Row, Table

_FRICTION_NAMES = ("friction", "cost|resistance|impedance|factor|multiplier")
_CLASS_NAMES = ("class", "code", "value|category|cover")
"""Patterns for the names of the two columns. An earlier one wins."""
_SPEED = re.compile(r"speed|velocity|km ?/? ?h|kph|mph|m/s", re.IGNORECASE)
_EMPTY = {"", "na", "nan", "<na>", "none", "inf"}
_NOT_TABLES = (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+", b"SQLite format")
_FORM = "Give a .csv with the columns class and friction."


class FrictionTable(NamedTuple):
    name: str
    """What messages call it."""
    classes: Array
    """Each once."""
    frictions: Array
    """NaN for a barrier."""


class _Cut(NamedTuple):
    """A sheet, or one way of cutting a text, without the titles above its header."""

    table: Table
    names: list[str]
    """Empty if there is no header."""
    rows: list[Row]

    @property
    def numbers(self) -> int:
        """How many fields are numbers. The right delimiter gives the most."""
        return sum(bool(values_by_mark(field)) for _, fields in self.rows for field in fields)

    def column(self, at: int) -> list[str]:
        return [fields[at] if at < len(fields) else "" for _, fields in self.rows]


def read_friction_table(given: Any) -> FrictionTable:
    """Return the table in a file, in a data frame, or in a dict from each class to its friction."""
    cut = _in_file(os.fspath(given)) if isinstance(given, str | os.PathLike) else _in_python(given)
    table, (class_at, friction_at) = cut.table, _columns(cut)
    classes, frictions = _numbers(cut, class_at, "class"), _numbers(cut, friction_at, "friction")
    found: dict[float, float] = {}
    for (line, _), value, friction in zip(cut.rows, classes, frictions, strict=True):
        if math.isnan(value):
            raise InputError(
                f"{table.place(line)} has no class. Give its number, or remove the row."
            )
        if value in found:
            raise InputError(
                f"{table.place(line)} has the class {value:.15g} again. Keep one row for each."
            )
        if friction < 0:
            raise InputError(
                f"{table.place(line)} has a negative friction, {friction:g}. "
                "Give one from 0 up, or leave it empty for a barrier."
            )
        found[value] = friction
    if table.has_formulas and np.isnan(frictions).any():
        notice(
            f"The empty frictions of {table.name} are barriers. If formulas should give them, save "
            "it from a spreadsheet program."
        )
    if speed := next(filter(_SPEED.search, cut.names[friction_at : friction_at + 1]), None):
        notice(
            f"The column {speed} of {table.name} is taken for friction, so higher is slower. "
            "For seconds, give 3.6 / speed in km/h; with --walk, 5 / speed."
        )
    name = os.fspath(given) if isinstance(given, str | os.PathLike) else table.name
    return FrictionTable(name, np.array(classes), np.array(frictions) + 0.0)


def _in_file(name: str) -> _Cut:
    """Return the one sheet of a workbook that has numbers, or the best cut of a text."""
    path, _, title = name.partition(LAYER)
    try:
        with Path(path).open("rb") as file:
            if (start := file.read(16)).startswith(_NOT_TABLES):
                raise InputError(f"{path} is a raster or a GeoPackage, not a table. {_FORM}")
            raw = start + file.read()
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror or error}.") from None
    if workbooks.is_workbook(raw):
        sheets = {key: _cut(sheet) for key, sheet in workbooks.sheets(raw, path, title).items()}
        filled = [key for key, cut in sheets.items() if cut.rows]
        filled = [key for key in filled if _named(sheets[key].names, ("friction",))] or filled
        if len(filled) > 1:
            raise InputError(
                f"{path} has numbers in the sheets {', '.join(filled)}. "
                f'Name one, as in "{path}{LAYER}{filled[0]}".'
            )
        cuts = [sheets[key] for key in filled]
    else:
        text = text_tables.decode(raw, path)
        cuts = _cuts(text_tables.ways_to_cut(text, path))
        cuts = cuts or _cuts(text_tables.ways_to_cut(text, path, " "))
    if not cuts:
        raise InputError(f"{path} has no row with a class and its friction as numbers. {_FORM}")
    return max(cuts, key=lambda cut: (cut.numbers, len(cut.names) > 1))


def _cuts(tables: list[Table]) -> list[_Cut]:
    """Return the cuts that have rows. Quotes may be in order only under the right delimiter."""
    cuts, errors = [], []
    for table in tables:
        try:
            cuts.append(_cut(table))
        except InputError as error:
            errors.append(error)
    if not (cuts := [cut for cut in cuts if cut.rows]) and errors:
        raise errors[0]
    return cuts


def _in_python(given: Any) -> _Cut:
    """Return the rows of a data frame, a dict of columns, or a dict from class to friction."""
    if hasattr(given, "columns") or (isinstance(given, Mapping) and "friction" in given):
        names, rows = list(given), list(zip(*(given[name] for name in given), strict=False))
    elif hasattr(given, "items"):
        names, rows = ["class", "friction"], list(given.items())
    else:
        raise OptionError(f"--table must be a file or a dict, not {type(given).__name__}. {_FORM}")
    if not rows:
        raise InputError("The table of frictions is empty. Give each class its friction.")
    numbered = [(number, [*map(_field, row)]) for number, row in enumerate(rows, 1)]
    return _Cut(Table("the table of frictions", iter(())), [*map(str, names)], numbered)


def _field(value: Any) -> str:
    with suppress(TypeError, ValueError, OverflowError):
        return str(value) if isinstance(value, str) else Numeral(str(value), float(value))
    return str(value)


def _cut(table: Table) -> _Cut:
    """Return a table from its header on: the row of words just above the numbers.

    If titles hold numbers too, the header is the widest such row that names the friction.
    """
    rows = list(table.rows)
    counted = [any(map(values_by_mark, fields)) for _, fields in rows]
    if not any(has and len(fields) > 1 for has, (_, fields) in zip(counted, rows, strict=True)):
        return _Cut(table, [], [])
    above = [[], *(fields if sum(map(bool, fields)) > 1 else [] for _, fields in rows)]
    starts = [at for at, has in enumerate(counted) if has and not (at and counted[at - 1])]
    named = [at for at in starts if _named(above[at], _FRICTION_NAMES)]
    start = max(named, key=lambda at: sum(map(bool, above[at])), default=starts[0])
    return _Cut(table, above[start], rows[start:])


def _named(names: list[str], patterns: tuple[str, ...]) -> list[int]:
    """Return the columns whose names are, or else hold, the first pattern that any does."""
    for pattern in patterns:
        for matches in (re.fullmatch, re.search):
            if found := [at for at, name in enumerate(names) if matches(pattern, name.lower())]:
                return found
    return []


def _columns(cut: _Cut) -> tuple[int, int]:
    """Return which columns hold the classes and the frictions."""
    table, width = cut.table, max(len(fields) for _, fields in cut.rows)
    for line, fields in cut.rows if cut.names and table.delimiter else ():
        if any(fields[len(cut.names) :]):
            raise InputError(
                f"{table.place(line)} has more values than the header has names. "
                f"Put quotes around values that hold {table.delimiter!r}."
            )
    numeric = [at for at in range(width) if any(map(values_by_mark, cut.column(at)))]

    def among(columns: list[int], patterns: tuple[str, ...]) -> list[int]:
        names = [name if at in columns else "" for at, name in enumerate(cut.names)]
        return _named(names, patterns)

    frictions = among(numeric, _FRICTION_NAMES) or _named(cut.names, ("friction",))
    others = [at for at in numeric if at not in frictions]
    if frictions:
        classes = among(others, _CLASS_NAMES) or others
    else:
        classes = among(others, _CLASS_NAMES[:2]) or others[:1]
        frictions = [at for at in others if at not in classes]
    if len(classes) != 1 or len(frictions) != 1:
        raise InputError(
            f"{table.name} does not show which two columns of numbers hold the classes and their "
            "friction. Call one class and one friction."
        )
    return classes[0], frictions[0]


def _numbers(cut: _Cut, at: int, what: str) -> list[float]:
    """Return a column's numbers under one decimal mark, and NaN where it is empty.

    Where 1,500 or 1.500 fits both marks, the delimiter decides: semicolons go with decimal commas.
    """
    table, texts = cut.table, cut.column(at)
    readings: dict[str, list[float]] = {".": [], ",": []}
    for (line, _), text in zip(cut.rows, texts, strict=True):
        values = dict.fromkeys(".,", math.nan) if text.lower() in _EMPTY else values_by_mark(text)
        readings = {mark: so_far for mark, so_far in readings.items() if mark in values}
        for mark, so_far in readings.items():
            so_far.append(values[mark])
        if not readings:
            fix = "Give a number" + ", or nothing for a barrier" * (what == "friction")
            fix = "Use either decimal points or commas throughout" if values else fix
            raise InputError(f"{table.place(line)} has {text[:40]!r} for a {what}. {fix}.")
    if len(readings) == 1:
        return next(iter(readings.values()))
    usual = "," if table.delimiter == ";" else "."
    for (line, _), text, *both in zip(cut.rows, texts, *readings.values(), strict=True):
        if abs(both[0] - both[1]) > 0 and usual not in text:
            small, large = sorted(both, key=abs)
            raise InputError(
                f"{table.place(line)} has {text!r}, which may be {small:g} or {large:g}. "
                f"Write {text}0 or {large:.0f}."
            )
    return readings[usual]
