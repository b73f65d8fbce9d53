"""Geometries that a table holds as text: WKT, or the EWKT and hexadecimal EWKB of PostGIS."""

import re
import warnings
from itertools import accumulate

import numpy as np

from hydrogrid.arrays import Array
from hydrogrid.errors import InputError
from hydrogrid.vector.access import vector_library
from hydrogrid.vector.tables.rows import Table

NAME = re.compile(r"(the|wkb|wkt)?[_ ]?(e?wkt|geom|geometry)([_ ]?wkt)?", re.IGNORECASE)
"""The usual names of such a column."""

_WKT = re.compile(
    r"(?:SRID=(?P<srid>-?[0-9]{1,9});\s*+)?(?P<shape>"
    r"(?:(?:MULTI)?(?:POINT|LINESTRING|POLYGON)|GEOMETRYCOLLECTION)\s*+(?:ZM|Z|M)?\s*+"
    r"(?:\(.*\)|EMPTY))",
    re.IGNORECASE | re.DOTALL,
)
_WKB = re.compile(r"(?:010[1-6]0000[0-9A-F]0|00[0-9A-F]000000[1-6])[0-9A-F]{32,}", re.IGNORECASE)
_DEEPEST = 32
"""GEOS parses collections by recursion, which brackets without end would crash."""


def is_shape(text: str) -> bool:
    """Return whether the text looks like a geometry."""
    return bool(_WKT.fullmatch(text) or _WKB.fullmatch(text))


def parse_shapes(texts: list[str], lines: list[int], table: Table) -> tuple[Array, int]:
    """Return shapely geometries, with None for an empty field, and their EPSG code or 0."""
    shapely = vector_library("shapely")
    shapes, codes = np.full(len(texts), None, object), set()
    for index, text in enumerate(texts):
        if not text:
            continue
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")  # about coordinates that are not numbers
                if (match := _WKT.fullmatch(text)) and _depth(text) <= _DEEPEST:
                    shapes[index], code = shapely.from_wkt(match["shape"]), int(match["srid"] or 0)
                elif _WKB.fullmatch(text):
                    shapes[index] = shapely.from_wkb(text)
                    code = int(shapely.get_srid(shapes[index]))
                else:
                    raise ValueError
        except (ValueError, NotImplementedError, shapely.errors.ShapelyError):
            raise InputError(
                f"{table.place(lines[index])} has {text[:40]!r} for a geometry. "
                "Give WKT, such as POINT (8.5 47.3)."
            ) from None
        codes |= {code} if code > 0 else set()
        if len(codes) > 1:
            raise InputError(
                f"{table.place(lines[index])} has SRID {code}, unlike the geometries before it. "
                "Give them all in one CRS."
            )
    return shapes, max(codes, default=0)


def _depth(text: str) -> int:
    return max(accumulate(1 if mark == "(" else -1 for mark in re.findall("[()]", text)), default=0)
