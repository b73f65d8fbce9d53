"""The merge tree of a minimum spanning tree: the groups that Kruskal's algorithm forms on its way.

Every vertex starts as a group, which is a leaf. An edge that joins two groups closes both, at its
weight, and the joined group is their parent. Vertex 0 is the outside: a group that meets it is
closed, and has no parent.

Such a tree can be as deep as it has leaves, so it is laid out in branches. When two groups join,
the larger goes on, and absorbs the smaller. A vertex's branch is its leaf and the groups that it
goes on as, which are consecutive nodes. From any leaf, the way up then passes through at most
log2(n) branches, and within a branch the weights ascend.
"""

from collections.abc import Callable
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from hydrogrid.arrays import Array
from hydrogrid.compiled.borrowing import borrowing
from hydrogrid.compiled.branchless import select
from hydrogrid.compiled.jit import kernel, unsigned
from hydrogrid.compiled.union_find import find, unite
from hydrogrid.engine.engine import Engine, Result
from hydrogrid.graph.mst.kruskal import EdgeList, lightest_first

OUTSIDE = 0
"""The vertex that absorbs every group in the end, and its only node."""
MOST_EDGES = 2**30 - 2
"""Nodes, and the ends of edges, are numbered in int32."""
_AT_ONCE = 256
_SHARE = 2**16  # vertices for one task


class MergeTree(NamedTuple):
    """The children of a node that is no leaf are the node before it and the last node of the branch
    that it has `absorbed`."""

    firsts: Array
    """By vertex: its leaf. Its branch ends before the next vertex's."""
    absorbers: Array
    """By vertex: the one that absorbed its branch."""
    order: Array
    """All vertices but the outside, each after its absorber. One that the outside absorbed is
    followed by all that it holds, so neighbours in it lie close together in memory."""
    cuts: Array
    """Places at which `order` may be cut into shares that have nothing in common, ends included."""
    outermost: Array
    """The vertices that the outside absorbed, from the latest to the earliest."""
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


def merge_tree(engine: Engine, vertices: int, edges: EdgeList) -> tuple[MergeTree, Array]:
    """Return the tree of a connected graph, and for each node the edge that closed it.

    Of equally light edges, the earlier is taken first. No weight may be -0.0.
    """
    joins = _Joins(*np.zeros((vertices, 3), np.int32).T)  # each vertex's three lie together
    firsts, outermost = np.zeros(vertices + 1, np.int32), np.empty(vertices, np.int32)
    order, sets = lightest_first(edges.weights, stable=True), np.full(vertices, -1, np.int32)
    sets[OUTSIDE] = -MOST_EDGES  # larger than any other group
    count = _join(edges, order, sets, joins, firsts[1:], outermost)
    del order, sets
    if count + int(firsts.sum(dtype=np.int64)) < vertices - 1:
        raise ValueError("Some vertex has no path to the outside.")
    firsts[1:] += 1
    np.cumsum(firsts, out=firsts)
    nodes, outermost = int(firsts[-1]), outermost[:count][::-1].copy()
    tree = MergeTree(
        firsts,
        joins.absorbers.copy(),
        order=np.empty(vertices - 1, np.int32),
        cuts=np.zeros(vertices // _SHARE + 2, np.int64),
        outermost=outermost,
        absorbed=np.zeros(nodes, np.int32),
        tops=np.full(nodes, -np.inf, edges.weights.dtype),
        across=np.zeros(nodes, np.int32),
    )
    closers = np.zeros(nodes, np.int32)

    def close(first: int) -> None:
        _close_nodes(edges, joins, tree, closers, first, min(first + _SHARE, vertices))

    list(engine.each("closing", close, range(1, vertices, _SHARE), here=True))
    return tree._replace(cuts=tree.cuts[: _list_from_the_top(tree, _SHARE)]), closers


def in_shares(
    engine: Engine, phase: str, tree: MergeTree, task: Callable[[Array], Result]
) -> list[Result]:
    """Return a task's result for each share of the tree's `order`. They run on threads."""
    shares = [tree.order[start:stop] for start, stop in pairwise(tree.cuts.tolist())]
    return list(engine.each(phase, lambda at: task(shares[at]), range(len(shares)), here=True))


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


@kernel
def first_nodes_above(tree: MergeTree, vertices: Array, weights: Array) -> Array:
    """Return for each of some vertices its smallest group that closes above a weight, which must
    lie below its `outermost_top`.

    A search climbs to the right branch, and then bisects it. Many take each step side by side,
    without branches, so that none waits for its memory or guesses how far it has to go.
    """
    firsts, absorbers, tops = tree.firsts, tree.absorbers, tree.tops
    nodes = vertices.copy()
    spans, waiting = np.empty(_AT_ONCE, np.int32), np.empty(_AT_ONCE, np.int32)
    for first in range(0, nodes.size, _AT_ONCE):
        found, wanted = nodes[first : first + _AT_ONCE], weights[first : first + _AT_ONCE]
        left = found.size
        for search in range(left):
            waiting[search] = search
        while left:
            count, left = left, 0
            for place in range(count):
                at = unsigned(waiting[place])
                vertex = unsigned(found[at])
                climbs = tops[unsigned(firsts[vertex + unsigned(1)] - 1)] <= wanted[at]
                found[at] = select(climbs, absorbers[vertex], found[at])
                waiting[unsigned(left)], left = at, left + climbs
        for search in range(found.size):
            vertex = unsigned(found[search])
            found[search], spans[search] = (
                firsts[vertex],
                firsts[vertex + unsigned(1)] - firsts[vertex],
            )
            waiting[unsigned(left)], left = search, left + (spans[search] > 1)
        while left:
            count, left = left, 0
            for place in range(count):
                at = unsigned(waiting[place])
                half = spans[at] >> 1
                found[at] += half * (tops[unsigned(found[at] + half - 1)] <= wanted[at])
                spans[at] -= half
                waiting[unsigned(left)], left = at, left + (spans[at] > 1)
    return nodes


@kernel
def _join(
    edges: EdgeList, order: Array, sets: Array, joins: _Joins, counts: Array, outermost: Array
) -> int:
    """Run Kruskal's algorithm. Fill in `joins`, how many branches each vertex absorbs, and the list
    of those that the outside absorbs, and return that list's length.

    Edges in order of weight lie anywhere in memory. So a few at a time first take one step up from
    both ends, in a loop without branches, whose cache misses overlap.
    """
    listed, near = 0, np.empty((_AT_ONCE, 2), np.int32)
    for first in range(0, order.size, _AT_ONCE):
        some = order[first : first + _AT_ONCE]
        for at in range(some.size):
            near[at, 0], near[at, 1] = edges.tails[some[at]], edges.heads[some[at]]
        for at in range(some.size):
            for side in range(2):
                above = sets[unsigned(near[at, side])]
                near[at, side] = select(above < 0, near[at, side], above)
        for at in range(some.size):
            a, b = find(sets, int(near[at, 0])), find(sets, int(near[at, 1]))
            if a == b:
                continue
            larger = unite(sets, a, b)
            smaller = unsigned(a + b - larger)
            joins.ends[smaller] = 2 * some[at] + (larger == a)
            if larger == OUTSIDE:
                outermost[listed] = smaller
                listed += 1
            else:
                counts[unsigned(larger)] += 1
                joins.absorbers[smaller], joins.places[smaller] = larger, counts[unsigned(larger)]
    return listed


@kernel
def _close_nodes(
    edges: EdgeList, joins: _Joins, tree: MergeTree, closers: Array, first: int, stop: int
) -> None:
    """Fill in the nodes that were closed when some vertices were absorbed, and `closers`."""
    for vertex in range(first, stop):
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
def _list_from_the_top(tree: MergeTree, share: int) -> int:
    """Fill in the tree's `order`, and `cuts` about a `share` apart, and return their count."""
    firsts, order, cuts, count = tree.firsts, tree.order, tree.cuts, 1
    done = end = 0
    for outer in range(1, tree.absorbers.size):
        if tree.absorbers[outer] != OUTSIDE:
            continue
        if end >= count * share:
            cuts[count], count = end, count + 1
        order[end], end = outer, end + 1
        while done < end:
            vertex, done = order[unsigned(done)], done + 1
            for node in range(firsts[unsigned(vertex)] + 1, firsts[unsigned(vertex + 1)]):
                order[unsigned(end)], end = tree.absorbed[unsigned(node)], end + 1
    cuts[count] = end
    return count + 1
