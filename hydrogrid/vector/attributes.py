"""The columns that describe points and features."""

import datetime
from collections.abc import Iterable
from itertools import count
from numbers import Integral, Real
from typing import Any

import numpy as np

from hydrogrid.arrays import Array

Attributes = dict[str, Array]
"""Columns by name. Text has dtype object; a missing value is None, NaN or masked."""


def distinct_names(names: Iterable[str], limit: int | None = None) -> list[str]:
    """Return names of at most `limit` bytes that differ in more than case. Later ones give way."""
    taken: dict[str, str] = {}
    tried: dict[str, int] = {}  # so that a thousand equal names do not each count from 1
    for name in names:
        whole = (name or "field").encode(errors="replace")[:limit]
        key = whole.decode(errors="ignore").casefold()
        for number in count(tried.get(key, 0) + 1):
            suffix = f"_{number}" if number > 1 else ""
            candidate = whole[: limit and limit - len(suffix)].decode(errors="ignore") + suffix
            if candidate.casefold() not in taken:
                taken[candidate.casefold()], tried[key] = candidate, number
                break
    return list(taken.values())


def typed_column(values: list[Any]) -> Array:
    """Return Python values as a column: of numbers if all are, else of text. None is a gap."""
    gaps = [value is None for value in values]
    present = [value for value in values if value is not None]
    whole = all(isinstance(value, Integral | np.bool_) for value in present)
    if present and whole and all(-(2**63) <= int(value) < 2**63 for value in present):
        truths = all(isinstance(value, bool | np.bool_) for value in present)
        column = np.array([value or 0 for value in values], bool if truths else np.int64)
        return np.ma.array(column, mask=gaps) if any(gaps) else column
    if not whole and all(isinstance(value, Real) for value in present):
        return np.array(values, float)
    return np.array([None if value is None else _text(value) for value in values], object)


def _text(value: Any) -> str:
    if isinstance(value, datetime.datetime):
        return value.isoformat().removesuffix("T00:00:00")
    return str(value)
