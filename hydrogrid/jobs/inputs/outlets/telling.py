"""Notices about each of many outlets, without a line for each of ten thousand."""

from collections.abc import Callable

import numpy as np

from hydrogrid.arrays import Array
from hydrogrid.notices import notice

_MOST_TOLD = 12
_EXAMPLES = 5


def tell_of_each(
    chosen: Array, sentence: Callable[[int], str], others: str, severity: Array | None = None
) -> None:
    """Give a notice for each index at which a mask is true.

    Of over a dozen, only the first or most severe get one. The rest are counted as "Other outlets"
    with the clause `others`, in which `{}` stands for their number.
    """
    indices = told = np.flatnonzero(chosen)
    if len(indices) > _MOST_TOLD:
        if severity is not None:
            told = indices[np.argsort(-severity[indices], kind="stable")]
        told = told[:_EXAMPLES]
    for index in told.tolist():
        notice(sentence(index))
    if rest := len(indices) - len(told):
        notice("Other outlets " + others.format(f"{rest:,}"))


def some_of(chosen: Array, label: Callable[[int], str]) -> str:
    """Return the labels of the first few indices at which a mask is true, and count the rest."""
    indices = np.flatnonzero(chosen).tolist()
    more = f"; and {len(indices) - _EXAMPLES:,} more" if len(indices) > _EXAMPLES else ""
    return "; ".join(map(label, indices[:_EXAMPLES])) + more
