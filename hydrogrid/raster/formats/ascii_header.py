"""The header of an ASCII grid, as Esri or GRASS writes it."""

import math
import re
from typing import NamedTuple

import numpy as np
from affine import Affine

from hydrogrid.errors import InputError
from hydrogrid.raster.formats.ascii_numbers import NO_NUMBER, parse_words

_ESRI_KEY = r"ncols|nrows|[xy]ll(?:corner|cent(?:er|re))|cellsize|d[xy]|nodata(?:_?value)?|z_?units"
_ESRI = re.compile(rf"[\s;\ufeff]*({_ESRI_KEY})[ \t;=]+([^\s;]+)", re.IGNORECASE)
_GRASS_KEY = r"north|south|east|west|rows|cols|null|type|multiplier|proj|zone|(?:e-w|n-s) resol"
_GRASS = re.compile(rf"[\s;\ufeff]*({_GRASS_KEY})[ \t]*:[ \t;]*([^\s;]+)", re.IGNORECASE)
_ANGLE = r"(?i)((?:\d{1,3}:){0,2}\d{1,3}(?:[.,]\d*)?)([NSEW])"
_TYPES = {"int": "int32", "cell": "int32", "float": "float32", "fcell": "float32"}
_TYPES |= {"double": "float64", "dcell": "float64"}


class Header(NamedTuple):
    length: int
    """In characters."""
    shape: tuple[int, int]
    transform: Affine
    nodata: float | None = None
    least_dtype: str = "int32"
    """The dtype of the cells, unless their values need a wider one."""
    null_word: str = ""
    """What stands for an invalid cell, if that is no number."""
    multiplier: float = 1.0
    in_degrees: bool = False
    units: str = ""


def starts_a_grid(text: str) -> bool:
    """Return whether the text opens with the header of an ASCII grid."""
    return bool(
        _ESRI.match(text) or (_GRASS.match(text) and re.search(r"(?i)(north|rows)\s*:", text))
    )


def read_header(text: str, name: str) -> Header:
    """Return what the header at the start of the text says. Any fault in it is an error."""
    if _ESRI.match(text):
        header = _esri(_Entries(_ESRI, text, name))
    else:
        header = _grass(_Entries(_GRASS, text, name))
    if header.transform.a <= 0 or header.transform.e >= 0:
        raise unreadable(name, "its cells have no size")
    if not np.isfinite(header.transform[:6]).all():
        raise unreadable(name, "its header gives coordinates beyond any map")
    return header


def unreadable(name: str, fault: str) -> InputError:
    return InputError(f"The ASCII grid {name} cannot be read: {fault}. Repair it there.")


class _Entries(dict[str, str]):
    """A header's values as text, by their keys in lower case."""

    def __init__(self, pattern: re.Pattern[str], text: str, name: str) -> None:
        self.name, self.length = name, 0
        while entry := pattern.match(text, self.length):
            key = re.sub("nodata.*", "nodata", entry[1].lower().replace("centre", "center"))
            if self.setdefault(key.replace("_", ""), entry[2]) != entry[2]:
                raise unreadable(name, f"its header gives {entry[1]} twice")
            if not entry[2].isascii():
                raise self.wrong(key.replace("_", ""))
            self.length = entry.end()

    def __missing__(self, key: str) -> str:
        raise unreadable(self.name, f"its header lacks {key}")

    def count(self, key: str) -> int:
        if (count := self.finite(key)) < 1 or count % 1:
            raise self.wrong(key)
        return int(count)

    def finite(self, key: str) -> float:
        if not math.isfinite(value := self.number(key)[0]):
            raise self.wrong(key)
        return value

    def number(self, key: str) -> tuple[float, bool]:
        """Return a value, and whether it is written as a real number."""
        if (number := _number(self[key])) is None:
            raise self.wrong(key)
        return number

    def wrong(self, key: str) -> InputError:
        text = self[key][:40]
        return unreadable(
            self.name, f"its header gives {text if _number(text) else repr(text)} for {key}"
        )


def _number(text: str) -> tuple[float, bool] | None:
    """Python's parser, unlike that of the cells, gives coordinates to the last bit."""
    values, _, kinds, _ = parse_words(np.frombuffer(text.encode(), np.uint8).copy(), True)
    if len(kinds) != 1 or kinds[0] == NO_NUMBER:
        return None
    plain = re.sub("[dD]", "e", re.sub("[\0- ]", "", text).replace(",", "."))
    return math.nan if np.isnan(values[0]) else float(plain), bool(kinds[0])


def _esri(entries: _Entries) -> Header:
    shape = entries.count("nrows"), entries.count("ncols")
    square = not entries.keys() & {"dx", "dy"}
    dx, dy = (entries.finite("cellsize" if square else key) for key in ("dx", "dy"))
    west, south = (
        entries.finite(f"{axis}llcenter") - step / 2
        if f"{axis}llcenter" in entries
        else entries.finite(f"{axis}llcorner")
        for axis, step in (("x", dx), ("y", dy))
    )
    nodata, real = entries.number("nodata") if "nodata" in entries else (None, False)
    return Header(
        entries.length,
        shape,
        Affine(dx, 0, west, 0, -dy, south + shape[0] * dy),
        nodata,
        least_dtype="float32" if real else "int32",
        units=entries.get("zunits", ""),
    )


def _grass(entries: _Entries) -> Header:
    rows, cols = entries.count("rows"), entries.count("cols")
    sides = ("north", "south", "east", "west")
    north, south, east, west = (_bound(entries, side) for side in sides)
    in_degrees = any(re.fullmatch(_ANGLE, entries[side]) for side in sides)
    if in_degrees and east <= west:  # across longitude 180
        east += 360
    if (dtype := _TYPES.get(entries.get("type", "int").lower())) is None:
        raise entries.wrong("type")
    nodata, real = _number(entries.get("null", "")) or (None, False)
    multiplier = entries.finite("multiplier") if "multiplier" in entries else 1.0
    if not multiplier:
        raise entries.wrong("multiplier")
    return Header(
        entries.length,
        (rows, cols),
        Affine((east - west) / cols, 0, west, 0, (south - north) / rows, north),
        nodata,
        least_dtype="float32" if dtype == "int32" and (real or multiplier != 1) else dtype,
        null_word=entries.get("null", "") if nodata is None else "",
        multiplier=multiplier,
        in_degrees=in_degrees,
    )


def _bound(entries: _Entries, side: str) -> float:
    """Return a side's coordinate, which is a number or an angle such as 50:30:15.5N."""
    if not (angle := re.fullmatch(_ANGLE, entries[side])):
        return entries.finite(side)
    parts, way = [float(part) for part in angle[1].replace(",", ".").split(":")], angle[2].upper()
    if max(parts[1:], default=0) >= 60 or (way in "NS") != (side in ("north", "south")):
        raise entries.wrong(side)
    degrees = sum(part / 60**place for place, part in enumerate(parts))
    return -degrees if way in "SW" else degrees
