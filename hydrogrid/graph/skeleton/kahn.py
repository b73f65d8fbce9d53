"""The steps of Kahn's algorithm, without branches, from which every topological order is made.

`waiting` counts each node's in-neighbours that are not done. A node is appended to `order` when
that reaches 0, but only if it is below `stop`: taking in a band of nodes at a time keeps them in
the processor's cache. To avoid a branch, a step writes the node either way and moves the end of the
list only if it is ready. So `order` needs one place to spare.
"""

from typing import Any

from hydrogrid.arrays import Array
from hydrogrid.compiled.bits import WORD, bits_below, list_bits
from hydrogrid.compiled.fours import Four
from hydrogrid.compiled.jit import inline, unsigned

BAND = 2**17
"""How many nodes of a forest make a band. It decides the order, and so how floats are rounded."""


@inline
def _was_last(waiting: Array, receiver: int, stop: int) -> Any:
    """Count one in-neighbour as done, and return whether the receiver is now ready."""
    left = waiting[unsigned(receiver)] - 1
    waiting[unsigned(receiver)] = left
    return (left == 0) & (receiver < stop)


@inline
def _list_if(ready: bool, node: int, order: Array, end: int) -> int:
    order[unsigned(end)] = node
    return end + ready


@inline
def list_sources(waiting: Array, start: int, stop: int, order: Array, end: int) -> int:
    """List the nodes from `start` up to `stop` that wait for nothing. Return the list's new end."""
    for first in range(start, stop, WORD):
        end = list_bits(bits_below(waiting, first, stop, 1), first, order, end)
    return end


@inline
def arrive(waiting: Array, receiver: int, stop: int, order: Array, end: int) -> int:
    """Count one of a node's in-neighbours as done, and list the node if that was the last. Return
    the list's new end."""
    return _list_if(_was_last(waiting, receiver, stop), receiver, order, end)


@inline
def arrive_four(waiting: Array, receivers: Four, stop: int, order: Array, end: int) -> int:
    """Do `arrive` for four nodes, with all counts before any listing. Return the list's new end."""
    a, b, c, d = receivers
    first, second = _was_last(waiting, a, stop), _was_last(waiting, b, stop)
    third, fourth = _was_last(waiting, c, stop), _was_last(waiting, d, stop)
    end = _list_if(second, b, order, _list_if(first, a, order, end))
    return _list_if(fourth, d, order, _list_if(third, c, order, end))
