"""The numbers in a table's two columns of coordinates.

One decimal mark holds for the whole table. Longitude and latitude may also be written with minutes,
seconds and a hemisphere, whether in one field or in columns of their own.
"""

import math
import re

import numpy as np

from hydrogrid.arrays import Array
from hydrogrid.errors import InputError
from hydrogrid.notices import notice
from hydrogrid.vector.tables.coordinate_names import MINUTES, SECONDS, Column, Pair, describe
from hydrogrid.vector.tables.rows import Numeral, Row, Table

_SIGNS = str.maketrans("\u2212\u2013\xba\u02da\u2032\u2019\u2033\u201d", "--\xb0\xb0''\"\"")
_LONGEST_ANGLE = 60
_ANGLE = re.compile(
    r"""(?P<before>[NSEW])?\s*+(?P<sign>[+-])?
    (?P<degrees>\d{1,3}(?:[.,]\d+)?)
    (?:(?:\s*+[\xb0:-]\s*+|\s++)(?P<minutes>\d{1,2}(?:[.,]\d+)?)
        (?:(?:\s*+[':-]\s*+|\s++)(?P<seconds>\d{1,2}(?:[.,]\d+)?)\s*+(?:"|'')?|\s*+'?)
    |\s*+\xb0?)
    \s*+(?P<after>[NSEWnew])?  # a small s might be seconds""",
    re.VERBOSE,
)
_PACKED = re.compile(r"([+-]?)(\d{1,3})(\d\d)(\d\d(?:[.,]\d+)?) ?([NSEW]?)")
_WHOLE = re.compile(r"([+-]?\d{1,3})(?:[.,]0+)?\xb0?")
_HEMISPHERES = ("EW", "NS")
_HEMISPHERE_WORDS = {"hem", "hemi", "hemisphere", "ns", "ew"}


def is_coordinate(text: str) -> bool:
    """Return whether the text could be a coordinate, in any of the forms that are read."""
    return bool(values_by_mark(text) or _angle(text) or _PACKED.fullmatch(text))


def readings(table: Table, header: list[str], rows: list[Row], pair: Pair) -> dict[str, Array]:
    """Return the (x, y) rows by their decimal mark, which is "" if they show none.

    There are two readings if each mark could be decimal or group thousands, as in 1,234.
    """
    columns = pair.x, pair.y
    others = [describe(at, name) for at, name in enumerate(header)] if pair.in_degrees else []
    parts = [_part_columns(column, others) for column in columns]
    texts = [
        _texts(rows, column, own if all(parts) else [], others, table)
        for column, own in zip(columns, parts, strict=True)
    ]
    numbers, signed = _numbers(table, rows, columns, texts)
    found = [np.reshape(values, (-1, 2)) for values in numbers.values()]
    for axis, column in enumerate(columns):
        unsigned = ~np.array(signed[axis::2])
        backward = column.counts_backward(columns[1 - axis])
        sign = _sign(found[0][unsigned, axis], column, table) if backward else 1
        for xy in found:
            with np.errstate(over="ignore"):
                xy[unsigned, axis] *= sign * column.degrees
    return dict(zip(numbers, found, strict=True))


def _numbers(
    table: Table, rows: list[Row], columns: tuple[Column, Column], texts: list[list[str]]
) -> tuple[dict[str, list[float]], list[bool]]:
    """Return x and y of each row in turn, by the decimal marks that fit them all, and whether each
    states its hemisphere."""
    fields = [text for both in zip(*texts, strict=True) for text in both]
    plain = all(type(text) is str and _PLAIN_DECIMAL.fullmatch(text) for text in fields)
    if plain and not any(column.sexagesimal for column in columns):
        mark = "." if any("." in text for text in fields) else ""
        return {mark: list(map(float, fields))}, [False] * len(fields)
    numbers: dict[str, list[float]] = {".": [], ",": []}
    signed = []
    for (line, _), *both in zip(rows, *texts, strict=True):
        for column, text in zip(columns, both, strict=True):
            values, has_hemisphere = _read(text, column, table, line)
            signed.append(has_hemisphere)
            numbers = {mark: so_far for mark, so_far in numbers.items() if mark in values}
            for mark, so_far in numbers.items():
                so_far.append(values[mark])
            if not numbers:
                raise InputError(
                    f"{table.place(line)} has {text[:40]!r}, with another decimal mark than the "
                    "coordinates before it. Use either points or commas."
                )
    if len(numbers) == 2:
        commas = any("," in text for column in texts for text in column)
        if numbers["."] == numbers[","]:
            numbers = {"": numbers["."]}
        elif table.delimiter == "," and not commas:
            del numbers[","]
        elif commas:
            numbers["."] = numbers.pop(".")  # the likelier reading comes first
    return numbers, signed


def _sign(values: Array, column: Column, table: Table) -> int:
    """Return the sign for values under a name that declares degrees west or south."""
    if (values >= 0).all():
        return -1
    way = ("west", "south")[column.axis]
    if (values > 0).any():
        raise InputError(
            f"{table.name} has both positive and negative values under {column.name}. "
            f"Call the column {('lon', 'lat')[column.axis]}, and make {way} negative."
        )
    notice(f"The negative values under {column.name} in {table.name} are taken to be {way}.")
    return 1


def _texts(
    rows: list[Row], column: Column, parts: list[int], others: list[Column], table: Table
) -> list[str]:
    """Return a column's fields, joined with the minutes and seconds in `parts` and a hemisphere."""

    def fields_at(at: int) -> list[str]:
        return [fields[at] if at < len(fields) else "" for _, fields in rows]

    texts = _with_parts(fields_at(column.at), [*map(fields_at, parts)])
    for other in [other for other in others if _names_hemisphere(other, column)][:4]:
        letters = [text.upper() for text in fields_at(other.at)]
        if any(letters) and set(letters) <= {"", *_HEMISPHERES[column.axis]}:
            return [f"{a} {b}".strip() if a else a for a, b in zip(texts, letters, strict=True)]
    if column.sexagesimal and any(re.fullmatch(r"[+-]?\d{1,3}[.,]\d+", text) for text in texts):
        notice(f"The decimals under {column.name} in {table.name} are taken as parts of a degree.")
    return texts


def _part_columns(column: Column, others: list[Column]) -> list[int]:
    """Return where the minutes and seconds stand: under `lat_min`, or under `Min` right beside."""
    alike = [other for other in others if _same_axis(other, column)]
    if any("max" in other.words for other in alike):
        return []  # then min is the least
    found: list[int] = []
    for step, words in enumerate((MINUTES, SECONDS), 1):
        beside = others[column.at + step : column.at + step + 1]
        parts = [other for other in alike if other.words & words]
        if not (parts := parts or [other for other in beside if other.name.lower() in words]):
            break
        found.append(parts[0].at)
    return found


def _same_axis(other: Column, column: Column) -> bool:
    same = (other.family, other.axis) == (column.family, column.axis)
    return same and bool(other.family) and other.at != column.at


def _with_parts(degrees: list[str], parts: list[list[str]]) -> list[str]:
    """Return `35:57:36` for each row, if there are parts and all the degrees are whole."""
    if not parts or not all(map(_WHOLE.fullmatch, degrees)):
        return degrees
    return [
        ":".join(whole[1] if (whole := _WHOLE.fullmatch(text)) else text or "0" for text in row)
        for row in zip(degrees, *parts, strict=True)
    ]


def _names_hemisphere(other: Column, column: Column) -> bool:
    if _same_axis(other, column) and other.words & {"dir", "direction", "ref"}:
        return True
    return bool(other.words & _HEMISPHERE_WORDS) or other.name.upper() in ("N/S", "E/W")


def _read(text: str, column: Column, table: Table, line: int) -> tuple[dict[str, float], bool]:
    """Return a field's value under each decimal mark that fits, and if it states its hemisphere."""
    if column.sexagesimal and (packed := _PACKED.fullmatch(text)):
        sign, degrees, minutes, seconds, letter = packed.groups()
        if column.packed_by_usgs and column.axis == 0 and not letter:
            sign, letter = "", "E" if sign == "-" else "W"
        angle = _angle(f"{sign}{degrees}:{minutes}:{seconds}{letter}")
    elif values := values_by_mark(text):
        return values, False
    else:
        angle = _angle(text) if column.in_degrees else None
    if angle is None:
        fault = f"has {text[:40]!r} for a coordinate" if text else "lacks a coordinate"
        advice = f"Give a decimal number under {column.name[:40]}"
        if not text and table.has_formulas:
            advice += ", or if a formula is there, save the workbook from a spreadsheet program"
        raise InputError(f"{table.place(line)} {fault}. {advice}.")
    value, letter = angle
    if letter not in _HEMISPHERES[column.axis]:
        raise InputError(
            f"{table.place(line)} has {text[:40]!r} under {column.name[:40]}. "
            "Are the columns swapped?"
        )
    return dict.fromkeys(".,", value), bool(letter)


def _angle(text: str) -> tuple[float, str] | None:
    """Return degrees east or north, and the letter of the hemisphere if there is one.

    >>> _angle("83°58'48\\" W")
    (-83.98, 'W')
    """
    match = _ANGLE.fullmatch(text.translate(_SIGNS)) if len(text) <= _LONGEST_ANGLE else None
    if not match or (match["before"] and match["after"]):
        return None
    parts = [part for part in match.group("degrees", "minutes", "seconds") if part]
    amounts = [float(part.replace(",", ".")) for part in parts]
    if not all(map(str.isdigit, parts[:-1])) or max(amounts[1:], default=0) > 60:
        return None
    value = sum(amount / 60**power for power, amount in enumerate(amounts))
    letter = (match["before"] or match["after"] or "").upper()
    return -value if match["sign"] == "-" or letter in ("W", "S") else value, letter


def _pattern(mark: str, other: str) -> re.Pattern[str]:
    whole = rf"[1-9]\d{{0,2}}(?P<gap>[{other}'\u2019 \xa0\u202f])\d{{3}}(?:(?P=gap)\d{{3}})*+|\d+"
    return re.compile(rf"[+-]?(?:(?:{whole})(?:[{mark}]\d*)?|[{mark}]\d+)(?:[eE][+-]?\d+)?")


_NUMBERS = {".": _pattern(".", ","), ",": _pattern(",", ".")}
# Most coordinates: no mark, or a point that cannot group thousands, by the digits around it.
_PLAIN_DECIMAL = re.compile(r"-?(?:\d{4,20}(?:\.\d+)?|\d{1,3}(?:\.(?:\d\d?|\d{4,}))?)", re.ASCII)


def values_by_mark(text: str) -> dict[str, float]:
    """Return the value under each decimal mark that makes the text a finite number."""
    if isinstance(text, Numeral):
        values = dict.fromkeys(_NUMBERS, text.value)
    else:
        text = text.replace("\u2212", "-").removesuffix("\xb0")
        values = {
            mark: float(text.replace(match["gap"] or " ", "").replace(mark, "."))
            for mark, pattern in _NUMBERS.items()
            if (match := pattern.fullmatch(text))
        }
    return {mark: value for mark, value in values.items() if math.isfinite(value)}
