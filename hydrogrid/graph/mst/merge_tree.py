"""The merge tree of a minimum spanning tree: the groups that Kruskal's algorithm forms on its way.

Every vertex starts as a group, which is a leaf. An edge that joins two groups closes both, at its
weight, and the joined group is their parent. Vertex 0 is the outside: a group that meets it is
closed, and has no parent.

Such a tree can be as deep as it has leaves, so it is laid out in branches. When two groups join,
the larger goes on, and absorbs the smaller. A vertex's branch is its leaf and the groups that it
goes on as, which are consecutive nodes. From any leaf, the way up then passes through at most
log2(n) branches, and within a branch the weights ascend.
"""

from typing import Any, NamedTuple

import numpy as np

from hydrogrid.arrays import Array
from hydrogrid.compiled.borrowing import borrowing
from hydrogrid.compiled.jit import kernel, unsigned
from hydrogrid.compiled.union_find import find, unite
from hydrogrid.graph.mst.kruskal import EdgeList, lightest_first

OUTSIDE = 0
"""The vertex that absorbs every group in the end, and its only node."""
MOST_EDGES = 2**30 - 2
"""Nodes, and the ends of edges, are numbered in int32."""


class MergeTree(NamedTuple):
    """The children of a node that is no leaf are the node before it and the last node of the branch
    that it has `absorbed`."""

    firsts: Array
    """By vertex: its leaf. Its branch ends before the next vertex's."""
    absorbers: Array
    """By vertex: the one that absorbed its branch."""
    order: Array
    """All vertices but the outside, each after its absorber. Those that the outside absorbed come
    first, from the latest to the earliest."""
    absorbed: Array
    """By node: the vertex whose branch joined to form it, or OUTSIDE for a leaf."""
    tops: Array
    """By node: the weight of the edge that closed it."""
    across: Array
    """By node: the vertex at the far end of that edge."""


class _Joins(NamedTuple):
    """How the branch of each vertex came to its end."""

    absorbers: Array
    places: Array
    """How many branches its absorber had absorbed by then, this one included."""
    ends: Array
    """Twice the number of the edge, plus 1 if its head lies in this branch."""


def merge_tree(vertices: int, edges: EdgeList) -> tuple[MergeTree, Array]:
    """Return the tree of a connected graph, and for each node the edge that closed it.

    Of equally light edges, the earlier is taken first. No weight may be -0.0.
    """
    joins = _Joins(*np.zeros((3, vertices), np.int32))
    firsts, outermost = np.zeros(vertices + 1, np.int32), np.empty(vertices, np.int32)
    count = _join(edges, lightest_first(edges.weights, stable=True), joins, firsts[1:], outermost)
    if count + int(firsts.sum(dtype=np.int64)) < vertices - 1:
        raise ValueError("Some vertex has no path to the outside.")
    firsts[1:] += 1
    np.cumsum(firsts, out=firsts)
    nodes = int(firsts[-1])
    tree = MergeTree(
        firsts,
        joins.absorbers.copy(),
        order=np.empty(vertices - 1, np.int32),
        absorbed=np.zeros(nodes, np.int32),
        tops=np.full(nodes, -np.inf, edges.weights.dtype),
        across=np.zeros(nodes, np.int32),
    )
    closers = np.zeros(nodes, np.int32)
    _close_nodes(edges, joins, tree, closers)
    _list_from_the_top(tree.absorbers, outermost[:count], tree.order)
    return tree, closers


@borrowing
def last_node(tree: MergeTree, vertex: Any) -> Any:
    """Return the node at the top of a vertex's branch."""
    return tree.firsts[unsigned(vertex + 1)] - 1


@borrowing
def outermost_top(tree: MergeTree, vertex: Any) -> Any:
    """Return the weight at which a vertex's group meets the outside."""
    while tree.absorbers[unsigned(vertex)] != OUTSIDE:
        vertex = tree.absorbers[unsigned(vertex)]
    return tree.tops[unsigned(last_node(tree, vertex))]


@borrowing
def first_node_above(tree: MergeTree, vertex: Any, weight: Any) -> Any:
    """Return the smallest group of a vertex that closes above a weight, which must lie below its
    `outermost_top`."""
    while tree.tops[unsigned(last_node(tree, vertex))] <= weight:
        vertex = tree.absorbers[unsigned(vertex)]
    node = np.int64(tree.firsts[unsigned(vertex)])
    left = tree.firsts[unsigned(vertex + 1)] - node
    while left > 1:
        half = left >> 1
        node += half * (tree.tops[unsigned(node + half - 1)] <= weight)
        left -= half
    return node


@kernel
def _join(edges: EdgeList, order: Array, joins: _Joins, counts: Array, outermost: Array) -> int:
    """Run Kruskal's algorithm. Fill in `joins`, how many branches each vertex absorbs, and the list
    of those that the outside absorbs, and return that list's length."""
    sets, listed = np.empty(counts.size, np.int32), 0
    sets[:] = -1
    sets[OUTSIDE] = -MOST_EDGES  # larger than any other group
    for edge in order:
        a = find(sets, int(edges.tails[unsigned(edge)]))
        b = find(sets, int(edges.heads[unsigned(edge)]))
        if a == b:
            continue
        larger = unite(sets, a, b)
        smaller = unsigned(a + b - larger)
        joins.ends[smaller] = 2 * edge + (larger == a)
        if larger == OUTSIDE:
            outermost[listed] = smaller
            listed += 1
        else:
            counts[unsigned(larger)] += 1
            joins.absorbers[smaller], joins.places[smaller] = larger, counts[unsigned(larger)]
    return listed


@kernel
def _close_nodes(edges: EdgeList, joins: _Joins, tree: MergeTree, closers: Array) -> None:
    """Fill in all that the tree holds by node, and the edge that closes each."""
    for vertex in range(1, joins.ends.size):
        edge = unsigned(joins.ends[vertex] >> 1)
        near, far = edges.tails[edge], edges.heads[edge]
        if joins.ends[vertex] & 1:
            near, far = far, near
        node = unsigned(last_node(tree, vertex))
        tree.tops[node], tree.across[node], closers[node] = edges.weights[edge], far, edge
        if joins.absorbers[vertex] != OUTSIDE:
            parent = tree.firsts[unsigned(joins.absorbers[vertex])] + joins.places[vertex]
            tree.absorbed[unsigned(parent)], node = vertex, unsigned(parent - 1)
            tree.tops[node], tree.across[node], closers[node] = edges.weights[edge], near, edge


@kernel
def _list_from_the_top(absorbers: Array, outermost: Array, order: Array) -> None:
    """Fill in the tree's `order`: by the number of branches above, and then by vertex, so that
    whoever goes through it finds neighbours close together in memory."""
    depths, starts = np.empty(absorbers.size, np.uint8), np.zeros(34, np.int64)
    for vertex in range(1, absorbers.size):
        above, depth = absorbers[vertex], 0
        while above != OUTSIDE:
            above, depth = absorbers[unsigned(above)], depth + 1
        depths[vertex] = depth
        starts[depth + 1] += 1
    for depth in range(1, starts.size):
        starts[depth] += starts[depth - 1]
    for vertex in range(1, absorbers.size):
        order[unsigned(starts[depths[vertex]])] = vertex
        starts[depths[vertex]] += 1
    for at in range(outermost.size):
        order[at] = outermost[outermost.size - 1 - at]
