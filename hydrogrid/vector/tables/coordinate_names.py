"""Which columns of a table hold its coordinates, and what their names say about them.

A name is cut into words, so that `LAT_GAGE` holds "lat" and `flat` does not. One word gives the
axis. Others may give a unit or a hemisphere, and the rest say whose coordinates they are: two
columns are a pair if they agree in those.
"""

import math
import re
from collections import defaultdict
from enum import IntEnum
from typing import NamedTuple

FOOT, US_FOOT = 0.3048, 1200 / 3937
METRES = {
    **dict.fromkeys(("m", "metre", "metres", "meter", "meters"), 1.0),
    **dict.fromkeys(("km", "kilometre", "kilometres", "kilometer", "kilometers"), 1000.0),
    **dict.fromkeys(("ft", "foot", "feet"), FOOT),
    **dict.fromkeys(("usft", "ftus"), US_FOOT),
    **dict.fromkeys(("mile", "miles"), 1609.344),
    "cm": 0.01,
}
DEGREES = {
    **dict.fromkeys(("\xb0", "deg", "degree", "degrees", "dd"), 1.0),
    **dict.fromkeys(("rad", "radian", "radians"), 180 / math.pi),
    **dict.fromkeys(("gon", "grads"), 0.9),  # but "Grad" is German for degree
}
MINUTES, SECONDS = {"m", "min", "mins", "minute", "minutes"}, {"s", "sec", "secs", "seconds"}

_POSITIVE = ({"e", "east"}, {"n", "north"})
_NEGATIVE = ({"w", "west", "ouest", "oeste"}, {"s", "south", "sud", "sur"})
_HEMISPHERES = set().union(*_POSITIVE, *_NEGATIVE)
_DECIMAL = {"dec", "decimal", "dd"}
_SEXAGESIMAL = {"dms", "ddmmss", "dddmmss"}
_NOT_A_POSITION = {
    *("min", "max", "minute", "minutes", "sec", "seconds", "err", "error", "acc", "accuracy"),
    *("precision", "uncertainty", "sd", "std", "res", "resolution", "offset", "diff", "delta"),
    *("datum", "cd", "code", "dir", "direction", "hem", "hemisphere", "name", "term", "size"),
}

_GLUED = "(dec|decimal|dd|deg|utm|gps|geo|wgs|coord|coords|pos|point|site|stn|station|gau?ge|x|y)?"
_FAMILIES = {
    "lon/lat": (
        rf"(.*)longitud(?:ine|e)?(.*)|{_GLUED}(?:long|lon|lng){_GLUED}",
        rf"(.*)latitud(?:ine|e)?(.*)|{_GLUED}lat{_GLUED}",
    ),
    "easting/northing": (
        r"(.*)eastings?(.*)|rechtswert|ostwert",
        r"(.*)northings?(.*)|hochwert|nordwert",
    ),
    "x/y": (rf"{_GLUED}x{_GLUED}", rf"{_GLUED}y{_GLUED}"),
    "east/north": ("(utm)?east", "(utm)?north"),
    "e/n": ("(utm)?e", "(utm)?n"),
}
"""The word for each axis. Of several in one name, as in `Longitude (E)`, the first here counts."""

_AXIS_WORDS = {family: [*map(re.compile, axes)] for family, axes in _FAMILIES.items()}
_PLAIN = [
    ("(point|coord)?x(coord|coordinate)?", "(point|coord)?y(coord|coordinate)?"),
    ("east(?:ing)?", "north(?:ing)?"),
    ("(?:lon|long|lng|longitude)(dd|deg)?", "(?:lat|latitude)(dd|deg)?"),
]
"""Whole names, without brackets and punctuation. One is bare if it needs none of the groups."""

_LONGEST_NAME = 200


class Fit(IntEnum):
    """How well two names fit. The lowest wins."""

    BARE = 0
    """x and y, or Latitude (°N) and Longitude (°E)."""
    PLAIN = 1
    """POINT_X and POINT_Y."""
    WITH_UNIT = 2
    """x_km and y_km."""
    QUALIFIED = 3
    """LAT_GAGE and LNG_GAGE."""
    LOOSE = 4
    """E and N, or lat and lon_wgs84."""


class Column(NamedTuple):
    at: int
    name: str
    family: str
    """A key of `_FAMILIES`, or empty if the name holds no axis."""
    axis: int
    """0 for x and 1 for y."""
    words: frozenset[str]
    """Those besides the axis."""

    @property
    def in_degrees(self) -> bool:
        return self.family == "lon/lat" or bool(self.words & DEGREES.keys())

    @property
    def sexagesimal(self) -> bool:
        """Whether the name declares degrees, minutes and seconds."""
        return bool(self.words & _SEXAGESIMAL) or self.packed_by_usgs

    @property
    def packed_by_usgs(self) -> bool:
        """Whether it holds DDMMSS in the manner of the USGS, which counts longitude westward."""
        return self.name.lower() in ("lat_va", "long_va")

    @property
    def metres(self) -> float | None:
        """The length of the unit that the name declares."""
        units = [METRES[word] for word in sorted(self.words) if word in METRES]
        if not units or self.in_degrees:
            return None
        return US_FOOT if FOOT in units and self.words & {"us", "survey"} else units[0]

    @property
    def degrees(self) -> float:
        """The angle of the unit that the name declares."""
        return next((DEGREES[word] for word in sorted(self.words) if DEGREES.get(word, 1) != 1), 1)

    def counts_backward(self, other: "Column") -> bool:
        """Return whether the name declares degrees west or south. `other` is its partner."""
        words = self.words - other.words  # the s of `lat_s` and `lon_s` is not south
        ahead, back = words & _POSITIVE[self.axis], words & _NEGATIVE[self.axis]
        if not self.in_degrees or not (ahead or back):
            return False
        name = self.name[:_LONGEST_NAME].lower()
        if ahead and back:
            return bool(re.search(r"\b[ws]\w* ?(is |= ?)?(\+|pos)|(\+|positive) ?[ws]", name))
        negated = re.search(r"neg|minus|[(\[, ]-[a-z]|[a-z] ?-[)\]]", name)
        return bool(back) != bool(negated)


class Pair(NamedTuple):
    fit: Fit
    x: Column
    y: Column

    @property
    def in_degrees(self) -> bool:
        return self.x.in_degrees and self.y.in_degrees


def words_of(name: str) -> list[str]:
    """Return the words of a name, in lower case.

    >>> words_of("decimalLatitude_WGS84 (°N)")
    ['decimal', 'latitude', 'wgs', '84', '°', 'n']
    """
    name = name[:_LONGEST_NAME].replace("\xba", "\xb0").replace("\u02da", "\xb0")
    name = re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=[A-Z])(?=[A-Z][a-z]{2})", " ", name)
    return re.findall(r"[^\W\d_]+|[0-9]+|\xb0", name.lower())


def describe(at: int, name: str, axis: int = 0) -> Column:
    """Return what a column's name says. `axis` is for a name that holds none."""
    words = words_of(name)
    for searched in (words_of(re.split(r"[(\[]", name, maxsplit=1)[0]), words):
        for family, patterns in _AXIS_WORDS.items():
            hits = {
                which: match
                for which, pattern in enumerate(patterns)
                for match in map(pattern.fullmatch, reversed(searched))
                if match
            }
            if len(hits) == 2:
                break
            for which, match in hits.items():
                rest = {*words, *filter(None, match.groups())} - {match[0], "xy"[which]}
                return Column(at, name, family, which, frozenset(rest))
    return Column(at, name, "", axis, frozenset(words))


def best_pairs(header: list[str]) -> list[Pair]:
    """Return the pair of columns that fits best, or some of those that fit equally well."""
    pairs = _plain_pairs(header) or _worded_pairs(header)
    best = min((pair.fit for pair in pairs), default=None)
    pairs = [pair for pair in pairs if pair.fit == best]
    return [pair for pair in pairs if not _has_decimal_twin(pair, pairs[:20])]


def _plain_pairs(header: list[str]) -> list[Pair]:
    bare = [re.sub(r"[(\[].*|[\W_]", "", name, flags=re.DOTALL).lower() for name in header]

    def columns(pattern: str, axis: int) -> list[tuple[Fit, Column]]:
        matches = enumerate(map(re.compile(pattern).fullmatch, bare))
        found = sorted((any(match.groups()), at) for at, match in matches if match)[:2]
        return [(Fit(grouped), describe(at, header[at], axis)) for grouped, at in found]

    return [
        Pair(max(x_fit, y_fit), x, y)
        for x_names, y_names in _PLAIN
        for x_fit, x in columns(x_names, 0)
        for y_fit, y in columns(y_names, 1)
    ]


def _worded_pairs(header: list[str]) -> list[Pair]:
    columns = [describe(at, name) for at, name in enumerate(header) if re.search("[a-zA-Z]", name)]
    columns = [column for column in columns if column.family and _is_position(column)]
    groups: dict[tuple[str, frozenset[str]], list[Column]] = defaultdict(list)
    for column in columns:
        groups[column.family, _qualifiers(column)].append(column)
    pairs = []
    for (family, qualifiers), group in groups.items():
        fit = Fit.LOOSE if family == "e/n" else Fit.QUALIFIED if qualifiers else Fit.WITH_UNIT
        pairs += _crossed(group, fit)
    for family in ("lon/lat", "easting/northing"):
        pairs += _crossed([column for column in columns if column.family == family], Fit.LOOSE)
    return pairs


def _is_position(column: Column) -> bool:
    minutes = column.family == "lon/lat" and column.words == {"m"}
    return not minutes and not column.words & _NOT_A_POSITION


def _qualifiers(column: Column) -> frozenset[str]:
    """Return the words that say whose coordinates these are."""
    hemispheres = _POSITIVE[column.axis] | _NEGATIVE[column.axis]
    return column.words.difference(METRES, DEGREES, hemispheres, "d")


def _crossed(columns: list[Column], fit: Fit) -> list[Pair]:
    xs, ys = ([column for column in columns if column.axis == axis][:2] for axis in (0, 1))
    return [Pair(fit, x, y) for x in xs for y in ys]


def _has_decimal_twin(pair: Pair, rivals: list[Pair]) -> bool:
    """Return whether a rival gives the same place in decimal degrees, as `dec_lat_va` does."""

    def whose(column: Column) -> frozenset[str]:
        return _qualifiers(column) - _DECIMAL - _SEXAGESIMAL - {"verbatim"}

    def decimal(column: Column) -> int:
        return bool(column.words & _DECIMAL) - bool(column.words & {*_SEXAGESIMAL, "s"})

    return pair.in_degrees and any(
        rival.in_degrees
        and whose(rival.x) == whose(pair.x)
        and decimal(rival.x) + decimal(rival.y) > decimal(pair.x) + decimal(pair.y)
        for rival in rivals
    )


def is_unit(text: str) -> bool:
    """Return whether a field is a unit and nothing else, as in a row of units below a header."""
    words = set(words_of(text))
    return bool(words) and words <= {*METRES, *DEGREES, *_HEMISPHERES, *_DECIMAL, *_SEXAGESIMAL}
