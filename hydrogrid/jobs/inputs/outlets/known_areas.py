"""The published areas of gauges' catchments, from a column of their table."""

import math
import re

import numpy as np

from hydrogrid.arrays import Array
from hydrogrid.errors import InputError
from hydrogrid.jobs.inputs.outlets.given import GivenOutlets, find_column
from hydrogrid.notices import notice
from hydrogrid.vector.points import name_among

_EMPTY = {"", "-", "na", "n/a", "#n/a", "nan", "null", "none"}
_GROUPED = re.compile(r"[1-9]\d{0,2}(,\d{3})+(\.\d*)?")
_DOTTED = re.compile(r"[1-9]\d{0,2}(\.\d{3})+(,\d*)?")  # thousands, beside decimal commas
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
    areas = np.full(len(texts), np.nan)
    for index, text in enumerate(_with_decimal_points(texts, outlets, column)):
        if text.casefold() not in _EMPTY:
            areas[index] = _number(text)
            if not 1e-20 < areas[index] < 1e20:
                raise InputError(
                    f"{outlets.label(index + 1)} has {texts[index]!r} as its {column}, which is no "
                    "area. Give square kilometres above 0, or leave it empty if it is not known."
                )
    if np.isnan(areas).all():
        notice(f"The column {column} of {outlets.name} is empty, so all outlets snap as usual.")
    return areas


def _with_decimal_points(texts: list[str], outlets: GivenOutlets, column: object) -> list[str]:
    """Return numbers as Python reads them. The whole column tells what its commas mean."""
    with_comma = [text for text in texts if "," in text]
    if not all(map(_GROUPED.fullmatch, with_comma)):
        plain = (text.replace(".", "") if _DOTTED.fullmatch(text) else text for text in texts)
        return [text.replace(",", ".") for text in plain]
    if with_comma and not any("." in text or text.count(",") > 1 for text in texts):
        raise InputError(
            f"In the column {column} of {outlets.name}, the comma of {with_comma[0]} may mark "
            "thousands or decimals. Save it with decimal points, and no thousands separators."
        )
    return [text.replace(",", "") for text in texts]


def _number(text: str) -> float:
    try:
        return float(text)
    except ValueError:
        return math.nan
