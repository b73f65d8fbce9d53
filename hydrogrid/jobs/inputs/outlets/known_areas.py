"""The published areas of gauges' catchments, from a column of their table."""

import re

import numpy as np

from hydrogrid.arrays import Array
from hydrogrid.errors import InputError
from hydrogrid.jobs.inputs.outlets.given import GivenOutlets, find_column
from hydrogrid.notices import notice
from hydrogrid.vector.points import name_among
from hydrogrid.vector.tables.coordinate_values import values_by_mark
from hydrogrid.vector.tables.rows import is_missing

_OTHER_UNIT = re.compile(
    r"^(contrib_)?drain_area_va$|(?<![a-z])(sq_?mi|mi2|mi²|miles?|acres?|ha|m2|m²)(?![a-z])"
)


def known_areas(outlets: GivenOutlets, column: str | None) -> Array | None:
    """Return each outlet's area in square kilometres, or NaN where the column is empty."""
    values = find_column(outlets.attributes, column, "--snap-area", outlets.name)
    if values is None:
        return None
    if _OTHER_UNIT.search(str(column).casefold()):
        notice(f"--snap-area reads {column} as km2, though its name suggests another unit.")
    texts = [name_among(values, index) for index in range(len(values))]
    readings = {at: values_by_mark(text) for at, text in enumerate(texts) if not is_missing(text)}
    for index, by_mark in readings.items():
        if not (by_mark and all(1e-20 < area < 1e20 for area in by_mark.values())):
            raise InputError(
                f"{outlets.label(index + 1)} has {texts[index]!r} as its {column}, which is no "
                "area. Give square kilometres above 0, or leave it empty if it is not known."
            )
    mark = _decimal_mark({texts[at]: of for at, of in readings.items()}, outlets, column)
    areas = np.full(len(texts), np.nan)
    for index, by_mark in readings.items():
        areas[index] = by_mark[mark] if mark in by_mark else next(iter(by_mark.values()))
    if np.isnan(areas).all():
        notice(f"The column {column} of {outlets.name} is empty, so all outlets snap as usual.")
    return areas


def _decimal_mark(
    readings: dict[str, dict[str, float]], outlets: GivenOutlets, column: object
) -> str:
    """Return the mark by which to read numbers such as 1,200 and 1.200.

    The rest of the column tells, or else the table's coordinates do, or else it is the point.
    """
    shown = {mark for by_mark in readings.values() if len(by_mark) == 1 for mark in by_mark}
    if len(shown) == 1:
        return shown.pop()
    if outlets.decimal_mark and not shown:
        return outlets.decimal_mark
    for text, by_mark in readings.items():
        if len(set(by_mark.values())) > 1 and "," in text:
            raise InputError(
                f"In the column {column} of {outlets.name}, the comma of {text} may mark "
                "thousands or decimals. Save it with decimal points, and no thousands separators."
            )
    return "."
