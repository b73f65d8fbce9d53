"""Inlined functions that only borrow their arrays.

numba counts references to every array that a function is given, and cannot prune that where the
function loops or branches. For a tuple of six arrays it then costs more than the work itself.
"""

from typing import cast

import numba

from hydrogrid.compiled.jit import Function


def borrowing(function: Function) -> Function:
    """Do as `inline` does, for a function that neither makes nor returns an array."""
    return cast(Function, numba.njit(forceinline=True, error_model="numpy", _nrt=False)(function))
