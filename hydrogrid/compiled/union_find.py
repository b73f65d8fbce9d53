"""Disjoint sets in one array: a root holds minus its set's size, any other node its parent."""

from hydrogrid.arrays import Array
from hydrogrid.compiled.jit import inline, unsigned


@inline
def find(sets: Array, node: int) -> int:
    """Return the root of a node's set, and halve the path on the way."""
    while sets[unsigned(node)] >= 0:
        parent = sets[unsigned(node)]
        if sets[unsigned(parent)] < 0:
            return int(parent)
        sets[unsigned(node)] = sets[unsigned(parent)]
        node = sets[unsigned(parent)]
    return node


@inline
def unite(sets: Array, a: int, b: int) -> int:
    """Join the sets of two different roots, and return the new root."""
    if sets[unsigned(a)] > sets[unsigned(b)]:
        a, b = b, a
    sets[unsigned(a)] += sets[unsigned(b)]
    sets[unsigned(b)] = a
    return a
