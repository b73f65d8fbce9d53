"""Inlined functions that only borrow their arrays.

numba counts references to every array that a function is given, and cannot prune that where the
function loops or branches. For a tuple of six arrays it then costs more than the work itself.
"""

from typing import cast

from hydrogrid.compiled.jit import Function, Piece


def borrowing(function: Function) -> Function:
    """Do as `inline` does, for a function that neither makes nor returns an array."""
    return cast(Function, Piece(function, counts_references=False))
