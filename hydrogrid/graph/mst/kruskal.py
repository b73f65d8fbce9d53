"""Contracting a minimum spanning tree to its terminals (the paper's section 5).

Kruskal's algorithm joins components lightest edge first. An edge that attaches a component without
terminals lies on a dead end, or on a chain that has a heavier edge, so it is in the tree whatever
the rest of the graph holds. An edge between two components with terminals is the heaviest of its
chain, and stands in for that chain between one terminal of each. Those edges alone are a tree on
the terminals in which every pair keeps its bottleneck: the least, over all paths, of the heaviest
edge.
"""

from typing import NamedTuple

import numpy as np

from hydrogrid.arrays import Array
from hydrogrid.compiled.jit import kernel, unsigned
from hydrogrid.compiled.union_find import find, unite

NONE = -1
DROPPED, CERTAIN, STANDS_IN = range(3)
"""An edge closes a cycle, is in the tree whatever lies outside, or is the heaviest of a chain."""


class EdgeList(NamedTuple):
    """Undirected edges between numbered nodes. The ends are int32."""

    tails: Array
    heads: Array
    weights: Array


class Contraction(NamedTuple):
    """A minimum spanning tree reduced to its terminals, and what became of the rest."""

    tree: EdgeList
    """Between terminals, by their position in the list of terminals. Lightest first."""
    origins: Array
    """For each edge of `tree`, the given edge that it stands for."""
    fates: Array
    """For each given edge: DROPPED, CERTAIN or STANDS_IN."""
    anchors: Array
    """For each node, the position of a terminal with the least bottleneck to it, or NONE."""
    bottlenecks: Array
    """For each node, that bottleneck: -inf at a terminal, inf where there is none."""


def contract(
    nodes: int, edges: EdgeList, terminals: Array, order: Array | None = None
) -> Contraction:
    """Return the minimum spanning tree of a graph, contracted to the nodes in `terminals`.

    `order` lists the edges to consider, lightest first. Without it, all are, and of equally light
    ones any may be taken, the same one each time.
    """
    order, dtype = np.argsort(edges.weights) if order is None else order, edges.weights.dtype
    anchors, bottlenecks = np.full(nodes, NONE, np.int32), np.full(nodes, np.inf, dtype)
    anchors[terminals], bottlenecks[terminals] = np.arange(len(terminals)), -np.inf
    fates = np.zeros(len(edges.weights), np.uint8)
    tree = np.empty((3, len(terminals)), np.int32)
    count = _kruskal(*edges, order, anchors, bottlenecks, fates, tree)
    tails, heads, origins = tree[:, :count]
    kept = EdgeList(tails.copy(), heads.copy(), edges.weights[origins])
    return Contraction(kept, origins, fates, anchors, bottlenecks)


def lightest_first(weights: Array, stable: bool = False) -> Array:
    """Return the edges' numbers in order of weight, and if `stable`, equal ones in their own order.

    Sorting float32 weights together with their numbers takes half the time of an argsort.
    """
    if weights.dtype != np.float32:
        return np.argsort(weights, kind="stable" if stable else None)
    bits = weights.view(np.int32)
    keys = (bits ^ (bits >> 31 & 0x7FFFFFFF)).astype(np.int64)  # in the order of the floats
    keys <<= 32
    keys |= np.arange(len(keys))
    keys.sort()
    keys &= 0xFFFFFFFF
    return keys


@kernel
def _kruskal(
    tails: Array,
    heads: Array,
    weights: Array,
    order: Array,
    anchors: Array,
    bottlenecks: Array,
    fates: Array,
    tree: Array,
) -> int:
    """Fill in the arrays of a `Contraction`, and return how many edges its tree has.

    The rows of `tree` are those edges' tails, heads and origins.
    """
    sets = np.empty(anchors.size, np.int32)
    fellows = np.empty(
        anchors.size, np.int32
    )  # links each component without a terminal in a circle
    for node in range(anchors.size):
        sets[node], fellows[node] = -1, node
    count = 0
    for edge in order:
        a, b = find(sets, int(tails[unsigned(edge)])), find(sets, int(heads[unsigned(edge)]))
        if a == b:
            continue
        unite(sets, a, b)
        anchor, other = anchors[unsigned(a)], anchors[unsigned(b)]
        fates[unsigned(edge)] = CERTAIN
        if anchor == NONE and other == NONE:
            fellows[unsigned(a)], fellows[unsigned(b)] = fellows[unsigned(b)], fellows[unsigned(a)]
        elif anchor == NONE or other == NONE:
            node = unsigned(a if anchor == NONE else b)
            while anchors[node] == NONE:
                anchors[node], bottlenecks[node] = max(anchor, other), weights[unsigned(edge)]
                node = unsigned(fellows[node])
        else:
            tree[0, count], tree[1, count], tree[2, count] = anchor, other, edge
            fates[unsigned(edge)] = STANDS_IN
            count += 1
    return count
