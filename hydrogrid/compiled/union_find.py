"""Disjoint sets in one array: a root holds minus its set's size, any other node its parent."""

from hydrogrid.arrays import Array
from hydrogrid.compiled.jit import index, inline


@inline
def find(sets: Array, node: int) -> int:
    """The root of a node's set. Halves the path on the way."""
    while sets[index(node)] >= 0:
        parent = sets[index(node)]
        if sets[index(parent)] < 0:
            return int(parent)
        sets[index(node)] = sets[index(parent)]
        node = sets[index(parent)]
    return node


@inline
def unite(sets: Array, a: int, b: int) -> int:
    """Join the sets of two different roots, and return the new root."""
    if sets[index(a)] > sets[index(b)]:
        a, b = b, a
    sets[index(a)] += sets[index(b)]
    sets[index(b)] = a
    return a
