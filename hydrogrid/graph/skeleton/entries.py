"""Summaries by name, to and from the flat tuples of arrays that a shelf keeps.

A summary is a NamedTuple. Each of its fields is an `Array`, or another such NamedTuple. The last
may instead be `Arrays`, for any number of them, or have the default None, for one that can be left
out. The annotations are all that is needed to read it back.
"""

from collections.abc import Iterable, Iterator
from functools import cache
from typing import Any, TypeVar

import numpy as np

from hydrogrid.arrays import Array, Arrays

Summary = TypeVar("Summary", bound=tuple[Any, ...])
_ONE, _OPTIONAL, _REST = range(3)


def flat(summary: Iterable[Any]) -> Arrays:
    """Return a summary's arrays one after another, as a shelf takes them."""
    arrays: list[Array] = []
    for field in summary:
        if isinstance(field, tuple):
            arrays += flat(field)
        elif field is not None:
            arrays.append(field)
    return tuple(arrays)


def named(kind: type[Summary], entry: Iterable[Array]) -> Summary:
    """Return the summary of this kind with which an entry starts. Further arrays are ignored."""
    arrays, fields = iter(entry), list[Any]()
    for form in _forms(kind):
        if form == _ONE:
            fields.append(next(arrays))
        elif form == _OPTIONAL:
            fields.append(next(arrays, None))
        else:
            fields.append(tuple(arrays) if form == _REST else named(form, arrays))
    return kind(*fields)


def side_by_side(kind: type[Summary], entries: Iterable[Arrays]) -> Summary:
    """Return one summary, each array of which is that of all the entries, end to end."""
    arrays: Iterator[Array] = map(np.concatenate, zip(*entries, strict=True))
    return named(kind, arrays)


def only(entry: Arrays) -> Array:
    """Return the array of an entry that has just one, and so needs no names."""
    (array,) = entry
    return array


@cache
def _forms(kind: Any) -> list[Any]:
    """Return how to read each field: one of the three forms, or the NamedTuple that it is."""
    forms = []
    for name, annotation in kind.__annotations__.items():
        if annotation == Arrays:
            forms.append(_REST)
        elif hasattr(annotation, "_fields"):
            forms.append(annotation)
        else:
            forms.append(_OPTIONAL if name in kind._field_defaults else _ONE)
    return forms
