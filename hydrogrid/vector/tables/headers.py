"""Finding a table's header: the row that names coordinates which the next row holds.

Titles and comments may stand above it, and may mention longitude and latitude too. So every row
near the top is tried, under every delimiter, and the most convincing one wins.
"""

import re
from collections.abc import Iterable
from itertools import chain, islice
from typing import Any, NamedTuple

from hydrogrid.errors import InputError, OptionError
from hydrogrid.vector.tables import wkt
from hydrogrid.vector.tables.coordinate_names import (
    Fit,
    Pair,
    best_pairs,
    describe,
    is_unit,
    words_of,
)
from hydrogrid.vector.tables.coordinate_values import is_coordinate
from hydrogrid.vector.tables.rows import Row, Table
from hydrogrid.vector.tables.text_tables import is_format_row

HEADER_WITHIN = 100
"""The number of rows that are searched for the header, besides comments."""

CONFIRMED, UNCONFIRMED, UNNAMED = range(3)
"""How convincing a header is: coordinates follow their names; something else does; or WKT follows
under some other name."""


class Header(NamedTuple):
    table: Table
    """Its rows are those below the header, and below any row of units."""
    line: int
    names: list[str]
    pairs: list[Pair]
    """The columns of coordinates. Several pairs are equally good."""
    shapes: list[int]
    """The columns of WKT, which count where there is no pair."""
    doubt: int

    @property
    def rank(self) -> tuple[int, bool, bool, int, int, str]:
        """What headers are compared by. Of several rows, the one with the least is the header."""
        plain = bool(self.pairs) and self.pairs[0].fit <= Fit.PLAIN
        comment = self.doubt != CONFIRMED and self.names[0].startswith("#")
        width = 0 if self.pairs else len(self.names)  # WKT is found in a line that is not cut, too
        return self.doubt, comment, not plain, self.line, -width, self.table.delimiter


def parse_xy(xy: Any) -> tuple[str, ...]:
    """Return the names that `--xy` gives: of x and y, of one column of WKT, or none."""
    if xy is None:
        return ()
    names = re.split(r",(?![^(),]*+\))", xy) if isinstance(xy, str) else xy
    if isinstance(names, list | tuple) and len(names) in (1, 2):
        names = tuple(str(name).strip() for name in names)
        if all(names) and len(set(names)) == len(names):
            return names
    raise OptionError(f"--xy must name two columns, x first, as in --xy lon,lat; not {xy!r:.60}.")


def find_header(tables: Iterable[Table], xy: tuple[str, ...]) -> Header | None:
    """Return the best header in any of these ways to read one table."""
    found = [header for table in tables if (header := _best_in(table, xy))]
    return min(found, key=lambda header: header.rank, default=None)


def _best_in(table: Table, xy: tuple[str, ...]) -> Header | None:
    top: list[Row] = []
    rest: Iterable[Row] = table.rows
    try:
        for row in islice(table.rows, HEADER_WITHIN + 2):
            top.append(row)
    except InputError as error:  # quotes make no sense under the wrong delimiter
        if not table.delimiter:
            raise
        rest = _raising(error)
    best = None
    for index, (line, names) in enumerate(top[:HEADER_WITHIN]):
        header = _as_header(table, line, names, top[index + 1 :], rest, xy)
        if header and (best is None or header.rank < best.rank):
            best = header
            if not any(best.rank[:3]):
                break
    return best


def _raising(error: InputError) -> Iterable[Row]:
    yield from ()
    raise error


def _as_header(
    table: Table,
    line: int,
    names: list[str],
    below: list[Row],
    rest: Iterable[Row],
    xy: tuple[str, ...],
) -> Header | None:
    pairs = _named_pair(names, xy) if xy else best_pairs(names) if len(names) > 1 else []
    if below and is_format_row(_under(pairs[0], below[0][1]) if pairs else below[0][1]):
        below = below[1:]
    if pairs and below and all(map(is_unit, _under(pairs[0], below[0][1]))):
        pairs, below = [_with_units(pairs[0], below[0][1]), *pairs[1:]], below[1:]
    first = below[0][1] if below else []
    confirmed = [pair for pair in pairs if all(map(is_coordinate, _under(pair, first)))]
    shapes, doubt = _shape_columns(names, first, xy)
    plain = bool(pairs) and pairs[0].fit <= Fit.PLAIN
    if shapes and not plain and (doubt != UNCONFIRMED or not pairs):
        if doubt == UNNAMED and pairs:
            doubt = CONFIRMED
        pairs = []
    elif pairs:
        shapes = shapes if doubt != UNCONFIRMED else []
        doubt = CONFIRMED if confirmed else UNCONFIRMED
    else:
        return None
    return Header(table._replace(rows=chain(below, rest)), line, names, pairs, shapes, doubt)


def _under(pair: Pair, fields: list[str]) -> list[str]:
    return [fields[at] if at < len(fields) else "" for at in (pair.x.at, pair.y.at)]


def _with_units(pair: Pair, fields: list[str]) -> Pair:
    x, y = (
        column._replace(words=column.words | set(words_of(fields[column.at])))
        for column in (pair.x, pair.y)
    )
    return pair._replace(x=x, y=y)


def _find(names: list[str], wanted: str) -> list[int]:
    """Return where the name stands, or else where it stands in another case."""
    exact = [at for at, name in enumerate(names) if name == wanted]
    return exact or [at for at, name in enumerate(names) if name.casefold() == wanted.casefold()]


def _named_pair(names: list[str], xy: tuple[str, ...]) -> list[Pair]:
    if len(xy) != 2:
        return []
    return [
        Pair(Fit.BARE, describe(x, names[x], 0), describe(y, names[y], 1))
        for x in _find(names, xy[0])[:2]
        for y in _find(names, xy[1])[:2]
        if x != y
    ]


def _shape_columns(
    names: list[str], first: list[str], xy: tuple[str, ...]
) -> tuple[list[int], int]:
    """Return the columns that may hold WKT, and the doubt of that. `first` is the next row."""
    if xy:
        named = _find(names, xy[0]) if len(xy) == 1 else []
    else:
        named = [at for at, name in enumerate(names) if wkt.NAME.fullmatch(name)]
    holding = {at for at, field in enumerate(first[: len(names)]) if wkt.is_shape(field)}
    if confirmed := [at for at in named if at in holding]:
        return confirmed, CONFIRMED
    unnamed = [at for at in sorted(holding) if names[at] and not wkt.is_shape(names[at])]
    if unnamed and not xy and not any(map(is_coordinate, names)):
        return unnamed, UNNAMED
    return named, UNCONFIRMED
