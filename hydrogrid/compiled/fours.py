"""Loading four values at a time, for kernels that store at places which they have just loaded.

A load may have to wait until the places of all earlier stores are known; on many virtual machines
it always does. A loop that loads for four steps before it stores for any waits a quarter as often.
"""

from typing import Any

from hydrogrid.arrays import Array
from hydrogrid.compiled.jit import inline, unsigned

Four = tuple[Any, Any, Any, Any]


@inline
def four_at(values: Array, places: Four) -> Four:
    """Return the values at four places."""
    a, b, c, d = places
    return values[unsigned(a)], values[unsigned(b)], values[unsigned(c)], values[unsigned(d)]


@inline
def four_from(values: Array, start: int) -> Four:
    """Return the four values from `start` on."""
    return four_at(values, (start, start + 1, start + 2, start + 3))
