"""Boruvka's rounds, which shrink a graph before Kruskal's algorithm has to sort its edges.

Every node but the terminals joins the neighbour that its lightest edge leads to. Any path from the
node starts with an edge at least as heavy, so no bottleneck between terminals changes. A round has
no branch that the processor could guess wrong, and leaves half of those nodes at most.
"""

import numpy as np

from hydrogrid.arrays import Array
from hydrogrid.compiled.branchless import select
from hydrogrid.compiled.jit import kernel, unsigned
from hydrogrid.graph.mst.kruskal import EdgeList, contract, lightest_first


def terminal_tree(inner: int, terminals: int, edges: EdgeList) -> tuple[EdgeList, Array]:
    """Return the `tree` and the `bottlenecks` of a `Contraction`. The edges are used up.

    The nodes are so many `inner` ones, each with a path to a terminal, and then the terminals.
    """
    nodes = inner + terminals
    if 8 * inner <= terminals:
        ends = np.arange(inner, nodes, dtype=np.int32)
        found = contract(nodes, edges, ends, lightest_first(edges.weights))
        return found.tree, found.bottlenecks
    onward, lightest = _lightest_edges(*edges, inner, nodes)
    groups = tree_numbers(onward)
    left = EdgeList(*edges_between(groups, *edges))
    tree, bottlenecks = terminal_tree(int(groups[-1]) + 1 - terminals, terminals, left)
    return tree, np.maximum(lightest, bottlenecks.take(groups))


@kernel
def _lightest_edges(
    tails: Array, heads: Array, weights: Array, inner: int, nodes: int
) -> tuple[Array, Array]:
    """Return the node that each node joins, and the weight of its lightest edge.

    A terminal joins itself, at -inf. So does the first of two that choose each other, at their
    edge's weight. Of equally light edges the first is chosen, so there is no longer loop.
    """
    chosen, lightest = np.empty(nodes + 1, np.int32), np.empty(nodes, weights.dtype)
    for node in range(nodes):
        lightest[node] = np.inf if node < inner else -np.inf
    for edge in range(weights.size):
        tail, head, weight = unsigned(tails[edge]), unsigned(heads[edge]), weights[edge]
        at_tail, at_head = lightest[tail], lightest[head]
        lightest[tail] = select(weight < at_tail, weight, at_tail)
        lightest[head] = select(weight < at_head, weight, at_head)
    for back in range(weights.size):  # an edge that is not chosen writes to place 0
        at = unsigned(weights.size - 1 - back)
        tail, head, weight = tails[at], heads[at], weights[at]
        for_tail, for_head = weight == lightest[unsigned(tail)], weight == lightest[unsigned(head)]
        chosen[unsigned((tail + 1) * for_tail)] = head
        chosen[unsigned((head + 1) * for_head)] = tail
    onward = chosen[1:]
    for node in range(inner, nodes):
        onward[node] = node
    for node in range(inner):
        onward[node] = select(onward[unsigned(onward[node])] == node, node, onward[node])
    return onward, lightest


@kernel
def edges_between(
    groups: Array, tails: Array, heads: Array, weights: Array
) -> tuple[Array, Array, Array]:
    """Return the edges that join two different groups of nodes, in the room of the given ones."""
    count = 0
    for edge in range(weights.size):
        tails[edge], heads[edge] = groups[unsigned(tails[edge])], groups[unsigned(heads[edge])]
    for edge in range(weights.size):
        tail, head, weight, at = tails[edge], heads[edge], weights[edge], unsigned(count)
        tails[at], heads[at], weights[at] = tail, head, weight
        count += tail != head
    return tails[:count], heads[:count], weights[:count]


@kernel
def tree_numbers(onward: Array) -> Array:
    """Return each node's tree, numbered from 0 by their roots, which are `onward` from themselves.

    Two sweeps without branches do nearly all of it. The numbers have places of their own before the
    nodes, and point at themselves, so every way ends in that short stretch.
    """
    first = number = 0
    for at in range(onward.size):
        first += onward[at] == at
    below = np.empty(first + onward.size, np.int32)
    for root in range(first):
        below[root] = root
    target = 0
    for at in range(onward.size):  # a run of nodes that each point at the last is cut short at once
        target = select(onward[at] == at - 1, target, first + onward[at])
        below[unsigned(first + at)] = target = select(onward[at] == at, number, target)
        number += onward[at] == at
    for at in range(onward.size):
        node = unsigned(first + at)
        below[node] = below[unsigned(below[unsigned(below[node])])]
    for back in range(onward.size):
        node = unsigned(below.size - 1 - back)
        below[node] = below[unsigned(below[unsigned(below[node])])]
    for at in range(onward.size):
        node = unsigned(first + at)
        end = below[unsigned(below[node])]
        while end >= first:
            further = below[unsigned(below[unsigned(end)])]
            below[unsigned(end)] = further
            end = further
        below[node] = end
    return below[first:]
