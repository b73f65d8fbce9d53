"""The edges inside a cluster that are in the minimum spanning tree whatever lies outside it.

The lightest edge out of a set of cells is in the tree, and a set that holds no boundary cell has
all its edges in view. So Boruvka's rounds, with only such sets choosing, find every dead end and
all of each chain but its heaviest edge, without sorting. What is left joins sets that hold one
boundary cell each.

An edge is named 4 * cell + k, after its northern or western end and its direction E, SE, S or SW.
"""

from collections.abc import Sequence

import numpy as np

from hydrogrid.arrays import Array
from hydrogrid.compiled.jit import inline, kernel, unsigned
from hydrogrid.compiled.union_find import find
from hydrogrid.graph.mst.kruskal import EdgeList
from hydrogrid.store.neighbours import COL_STEP, ROW_STEP, SE, SW, E, S

_NO_KEY = np.iinfo(np.int64).max


def prune(planes: Sequence[Array], boundary: Array) -> tuple[Array, EdgeList, Array]:
    """Return the bits of a cluster's certain edges, its undecided edges, and the names of those.

    `planes` holds the weights in each direction. The bits are set at both ends, and the undecided
    edges run between boundary numbers.
    """
    tails, heads, weights, names = _candidates(_undirected(planes))
    bits = np.zeros(planes[0].shape, np.uint8)
    count = _boruvka(tails, heads, weights, names, boundary, bits)
    return bits, EdgeList(tails[:count], heads[:count], weights[:count]), names[:count]


def _undirected(planes: Sequence[Array]) -> Array:
    """Return the lighter weight of each edge inside, by direction, within a halo of inf."""
    height, width = planes[0].shape
    light = np.full((4, height + 2, width + 2), np.inf)
    for k in (E, SE, S, SW):
        down, across = int(ROW_STEP[k]), int(COL_STEP[k])
        left, right = max(-across, 0), width - max(across, 0)
        np.fmin(
            planes[k][: height - down, left:right],
            planes[k + 4][down:, left + across : right + across],
            out=light[k, 1 : height + 1 - down, left + 1 : right + 1],
        )
    return light


@inline
def _heaviest(weight: float, second: float, third: float) -> bool:
    return (weight > second) & (weight > third)


@inline
def _mark_row(light: Array, row: int, keep: Array) -> None:
    """Set in `keep` the bits of a row's edges that exist and are the heaviest of no triangle.

    It has no branch, so that LLVM vectorises it.
    """
    e, se, s, sw = light[E, row], light[SE, row], light[S, row], light[SW, row]
    se_above, s_above, sw_above = light[SE, row - 1], light[S, row - 1], light[SW, row - 1]
    e_below = light[E, row + 1]
    for col in range(keep.size):
        west, here, east = unsigned(col), unsigned(col + 1), unsigned(col + 2)
        across = _heaviest(e[here], s[here], sw[east]) | _heaviest(e[here], se[here], s[east])
        across |= _heaviest(e[here], s_above[here], se_above[here])
        across |= _heaviest(e[here], s_above[east], sw_above[east])
        down = _heaviest(s[here], e[here], sw[east]) | _heaviest(s[here], se[here], e_below[here])
        down |= _heaviest(s[here], e[west], se[west]) | _heaviest(s[here], sw[here], e_below[west])
        right = _heaviest(se[here], e[here], s[east]) | _heaviest(se[here], s[here], e_below[here])
        left = _heaviest(sw[here], e[west], s[west]) | _heaviest(sw[here], s[here], e_below[west])
        keep[col] = (
            ((e[here] < np.inf) > across) << E
            | ((se[here] < np.inf) > right) << SE
            | ((s[here] < np.inf) > down) << S
            | ((sw[here] < np.inf) > left) << SW
        )


@kernel
def _candidates(light: Array) -> tuple[Array, Array, Array, Array]:
    """Return the tails, heads, weights and names of the edges that no triangle rules out.

    Of random weights, that is half.
    """
    height, width = light.shape[1] - 2, light.shape[2] - 2
    most, count = 4 * height * width, 0
    tails, heads = np.empty(most, np.int32), np.empty(most, np.int32)
    weights, names = np.empty(most), np.empty(most, np.int32)
    keep = np.empty(width, np.uint8)
    for row in range(height):
        _mark_row(light, row + 1, keep)
        for col in range(width):
            cell, kept = row * width + col, keep[col]
            for k in range(4):
                at = unsigned(count)
                tails[at], heads[at] = cell, cell + ROW_STEP[k] * width + COL_STEP[k]
                weights[at], names[at] = (
                    light[k, unsigned(row + 1), unsigned(col + 1)],
                    4 * cell + k,
                )
                count += kept >> k & 1
    return tails[:count], heads[:count], weights[:count], names[:count]


@inline
def _mark(flat: Array, width: int, name: int) -> None:
    cell, k = name >> 2, name & 3
    flat[unsigned(cell)] |= 1 << k
    flat[unsigned(cell + ROW_STEP[unsigned(k)] * width + COL_STEP[unsigned(k)])] |= 16 << k


@kernel
def mark_edges(bits: Array, names: Array) -> None:
    """Set the named edges' bits at both ends."""
    flat = bits.reshape(-1)
    for name in names:
        _mark(flat, bits.shape[1], name)


@inline
def _offer(lightest: Array, choices: Array, node: int, weight: int, edge: int) -> None:
    """Make an edge a set's choice if it is the lightest so far.

    A branch here would be mispredicted every other time.
    """
    known, choice = lightest[unsigned(node)], choices[unsigned(node)]
    lightest[unsigned(node)] = min(known, weight)
    choices[unsigned(node)] = choice + (edge - choice & -int(weight < known))


@kernel
def _choose(tails: Array, heads: Array, keys: Array, boundary: Array, nodes: int) -> Array:
    """Return each set's lightest edge, the first of equals, or -1 if it has none or holds a
    boundary cell."""
    lightest, choices = np.full(nodes, _NO_KEY), np.full(nodes, -1, np.int32)
    for node in boundary:
        lightest[node] = -1
    for edge in range(keys.size):
        key = keys[edge] & _NO_KEY  # -0.0 is 0.0
        _offer(lightest, choices, tails[edge], key, edge)
        _offer(lightest, choices, heads[edge], key, edge)
    return choices


@kernel
def _join(
    tails: Array, heads: Array, names: Array, choices: Array, boundary: Array, bits: Array
) -> tuple[Array, int]:
    """Mark the chosen edges. Returns each set's new number, and how many there are.

    Those on the boundary come first, by boundary number. Sets without edges get none.
    """
    sets, count, flat = np.full(choices.size, -1, np.int32), boundary.size, bits.reshape(-1)
    for node in range(choices.size):
        edge = choices[node]
        if edge >= 0:
            other = tails[unsigned(edge)] + heads[unsigned(edge)] - node
            root = (choices[unsigned(other)] == edge) & (node < other)
            sets[node] = -1 - count if root else other
            count += root
            _mark(flat, bits.shape[1], names[unsigned(edge)])
    for number in range(boundary.size):
        sets[boundary[number]] = -1 - number
    numbers = np.empty_like(sets)
    for node in range(sets.size):
        numbers[node] = -1 - sets[unsigned(find(sets, node))]
    return numbers, count


@kernel
def _renumber(tails: Array, heads: Array, keys: Array, names: Array, numbers: Array) -> int:
    """Move the edges that still join two sets to the front, in order. Returns how many."""
    count = 0
    for edge in range(keys.size):
        at, tail, head = (
            unsigned(count),
            numbers[unsigned(tails[edge])],
            numbers[unsigned(heads[edge])],
        )
        tails[at], heads[at], keys[at], names[at] = tail, head, keys[edge], names[edge]
        count += tail != head
    return count


@kernel
def _boruvka(
    tails: Array, heads: Array, weights: Array, names: Array, boundary: Array, bits: Array
) -> int:
    """Mark the certain edges, move the undecided ones to the front, and return their count."""
    keys = weights.view(np.int64)  # weights are not negative, so their bits sort as they do
    nodes = bits.size
    while True:
        choices = _choose(tails, heads, keys, boundary, nodes)
        numbers, nodes = _join(tails, heads, names, choices, boundary, bits)
        keys = keys[: _renumber(tails, heads, keys, names, numbers)]
        if nodes == boundary.size:
            return keys.size
        boundary = np.arange(boundary.size)
