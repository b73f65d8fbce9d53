"""Points from CSV, as spreadsheets save it.

The header is the first row that names a pair of coordinates, and whichever delimiter reveals it is
the file's. One decimal mark holds for all coordinates. Other columns stay text, so that a gauge
called 00123 keeps its zeros.
"""

import codecs
import csv
import io
import re
from collections.abc import Iterator
from contextlib import suppress
from itertools import islice
from pathlib import Path
from typing import NamedTuple

import numpy as np

from hydrogrid.arrays import Array
from hydrogrid.errors import InputError
from hydrogrid.notices import notice
from hydrogrid.raster.attributes import Attributes, distinct_names

SUFFIXES = (".csv", ".tsv", ".txt", ".rdb", ".xlsx", ".xlsm", ".xls", ".ods")
DELIMITERS = ",;\t|"
HEADER_WITHIN = 100
"""The number of rows that are searched for the header."""

LONGITUDE_LATITUDE = ("(lon|long|lng|longitude)(dd|deg)?", "(lat|latitude)(dd|deg)?")
AXES = [
    ("(point|coord)?x(coord|coordinate)?", "(point|coord)?y(coord|coordinate)?"),
    ("east(ing)?", "north(ing)?"),
    LONGITUDE_LATITUDE,
]
MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32-le"),
    (codecs.BOM_UTF32_BE, "utf-32-be"),
    (codecs.BOM_UTF16_LE, "utf-16-le"),
    (codecs.BOM_UTF16_BE, "utf-16-be"),
]

Line = tuple[int, list[str]]
"""A line number and the fields of the row that ends there."""


class Sheet(NamedTuple):
    readings: list[Array]
    """The (x, y) rows. Twice if every mark could be decimal or group thousands, as in 1,234."""
    in_degrees: bool
    """Whether the header calls the coordinates longitude and latitude."""
    attributes: Attributes
    lines: list[int]


class _Pair(NamedTuple):
    x: int
    y: int
    in_degrees: bool


def read_sheet(path: Path, xy: tuple[str, str] | None = None) -> Sheet:
    text = _decoded(path)
    delimiter, skip = _find_header(text, path, xy)
    (_, header), *rows = islice(_rows(text, delimiter, path), skip, None)
    pair, *others = _pairs(header, xy)
    if others:
        named = " and ".join(f"{header[p.x]}/{header[p.y]}" for p in (pair, others[0]))
        raise InputError(f"{path} has two pairs of coordinates, {named}. Rename or remove one.")
    if not rows:
        raise InputError(f"{path} has no points below its header.")
    while not header[-1]:
        header.pop()
    for line, fields in rows:
        if any(fields[len(header) :]):
            raise InputError(
                f"Line {line} of {path} has more values than the header has names. "
                f"Put quotes around values that hold {delimiter!r}."
            )
        fields += [""] * (len(header) - len(fields))
    columns = [[fields[at] for _, fields in rows] for at in range(len(header))]
    kept = [
        at for at, name in enumerate(header) if at not in pair[:2] and (name or any(columns[at]))
    ]
    names = distinct_names(header[at] for at in kept)
    values = [np.array([value or None for value in columns[at]], object) for at in kept]
    coordinates = [(line, [fields[pair.x], fields[pair.y]]) for line, fields in rows]
    return Sheet(
        _readings(coordinates, delimiter, path),
        pair.in_degrees,
        dict(zip(names, values, strict=True)),
        [line for line, _ in rows],
    )


def encoding_of(raw: bytes) -> str:
    """By the byte-order mark, which decoding keeps, or else by the zero bytes of UTF-16."""
    encoding = next((name for mark, name in MARKS if raw.startswith(mark)), "utf-8")
    if encoding == "utf-8" and raw[:200].count(0) > len(raw[:200]) / 4:
        little = raw[1:200:2].count(0) > raw[0:200:2].count(0)
        return "utf-16-le" if little else "utf-16-be"
    return encoding


def _decoded(path: Path) -> str:
    try:
        raw = path.read_bytes()
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}.") from None
    encoding = encoding_of(raw)
    try:
        return raw.decode(encoding).lstrip("\ufeff").rstrip("\x1a")
    except UnicodeDecodeError as error:
        line = raw.count(b"\n", 0, error.start) + 1
    advice = 'save it as "CSV UTF-8"'
    fault = f"Line {line} of {path} is not {encoding[:6].upper()} text"
    if encoding == "utf-8" and not raw.startswith(codecs.BOM_UTF8):
        with suppress(UnicodeDecodeError):  # coordinates read the same in every code page
            text = raw.decode("cp1252").rstrip("\x1a")
            notice(f"{fault}, so it is read as Windows-1252. If names look wrong, {advice}.")
            return text
    raise InputError(f"{fault}. To mend that, {advice}.")


def _rows(text: str, delimiter: str, path: Path) -> Iterator[Line]:
    """The rows that hold anything."""
    lines = (line.rstrip(" \r\n") + "\n" for line in io.StringIO(text, newline=None))
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=True)
    done = 0
    try:
        for row in reader:
            done, fields = reader.line_num, [field.strip() for field in row]
            if any(fields):
                yield done, fields
    except csv.Error as error:
        raise InputError(
            f"Line {done + 1} of {path} is not valid CSV ({error}). Check its quotes."
        ) from None


def _find_header(text: str, path: Path, xy: tuple[str, str] | None) -> tuple[str, int]:
    """The delimiter, and the number of rows above the header."""
    found = []
    for delimiter in DELIMITERS:
        with suppress(InputError):  # quotes make no sense under the wrong delimiter
            for skip, (line, fields) in enumerate(
                islice(_rows(text, delimiter, path), HEADER_WITHIN)
            ):
                if _pairs(fields, xy):
                    found.append((line, delimiter, skip))
                    break
    if not found:
        raise InputError(
            f"{path} has no header that names its coordinates. "
            "Call the columns x and y, lon and lat, or easting and northing."
        )
    return min(found)[1:]


def _pairs(header: list[str], xy: tuple[str, str] | None) -> list[_Pair]:
    if xy:
        return (
            [_Pair(header.index(xy[0]), header.index(xy[1]), False)] if {*xy} <= {*header} else []
        )
    bare = [re.sub(r"[(\[].*|[\W_]", "", name, flags=re.DOTALL).lower() for name in header]

    def columns(pattern: str) -> list[int]:
        return [at for at, name in enumerate(bare) if re.fullmatch(pattern, name)][:2]

    return [
        _Pair(x, y, axes == LONGITUDE_LATITUDE)
        for axes in AXES
        for x in columns(axes[0])
        for y in columns(axes[1])
    ]


def _readings(rows: list[Line], delimiter: str, path: Path) -> list[Array]:
    numbers: dict[str, list[float]] = {".": [], ",": []}
    for line, pair in rows:
        for text in pair:
            values = {mark: _number(text, mark) for mark in ".,"}
            if all(value is None for value in values.values()):
                fault = f"has {text[:40]!r} for a coordinate" if text else "lacks a coordinate"
                raise InputError(f"Line {line} of {path} {fault}. Give a decimal number.")
            for mark, value in values.items():
                if value is None:
                    numbers.pop(mark, None)
                elif mark in numbers:
                    numbers[mark].append(value)
            if not numbers:
                raise InputError(
                    f"Line {line} of {path} has {text[:40]!r}, with another decimal mark than the "
                    "coordinates before it. Use either points or commas."
                )
    if len(numbers) == 2:
        commas = any("," in text for _, pair in rows for text in pair)
        if numbers["."] == numbers[","] or (delimiter == "," and not commas):
            del numbers[","]
        elif commas:
            numbers["."] = numbers.pop(".")  # the likelier reading comes first
    return [np.reshape(values, (-1, 2)) for values in numbers.values()]


def _pattern(mark: str, other: str) -> re.Pattern[str]:
    whole = rf"[1-9]\d{{0,2}}(?P<gap>[{other}'\u2019 \xa0\u202f])\d{{3}}(?:(?P=gap)\d{{3}})*|\d+"
    return re.compile(rf"[+-]?(?:(?:{whole})(?:[{mark}]\d*)?|[{mark}]\d+)(?:[eE][+-]?\d+)?")


_NUMBERS = {".": _pattern(".", ","), ",": _pattern(",", ".")}


def _number(text: str, mark: str) -> float | None:
    """The value if `mark` is the decimal mark, or None if the text then is no number."""
    text = text.replace("\u2212", "-").removesuffix("\xb0")
    match = _NUMBERS[mark].fullmatch(text)
    if not match:
        return None
    value = float(text.replace(match["gap"] or " ", "").replace(mark, "."))
    return value if np.isfinite(value) else None
