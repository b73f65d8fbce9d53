"""Dijkstra's algorithm on the boundary graph, with queues that hold clusters instead of cells.

A cluster's key is the least tentative distance on its boundary. Each queue belongs to a canonical
cluster and holds smaller ones, so it is a tournament over the quadtree between the two sizes, and
all queues together are one pyramid of keys. Tier t of the pyramid has the clusters 2^t times as
wide as the smallest. A changed key climbs only through its own queue: the next queue up learns of
it when the visit to the larger cluster ends.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from hydrogrid.arrays import Array
from hydrogrid.compiled.jit import inline, kernel
from hydrogrid.graph.paths.boundary_graph import BoundaryGraph, cell_at, place_of
from hydrogrid.store.neighbours import COL_STEP, ROW_STEP

DONE = -1


class Level(NamedTuple):
    """The queues of one size of cluster."""

    tier: int
    """Their clusters are 2^tier times as wide as the smallest."""
    iterations: int
    """How many entries one visit takes from a queue. The top queue runs until it is empty."""


def search(graph: BoundaryGraph, distances: Array, levels: Sequence[Level]) -> int:
    """Lower `distances`, by node, to the shortest. Return how often a node was made final."""
    grid, tentative = graph.grid, distances.copy()
    shapes = [(-(-grid.down >> t), -(-grid.across >> t)) for t in range(levels[-1].tier + 1)]
    starts = np.cumsum([0, *(down * across for down, across in shapes)])
    tiers = np.column_stack([starts[:-1], shapes])
    keys = np.full(starts[-1], np.inf)
    keys[: grid.count] = tentative.reshape(grid.count, -1).min(axis=1)
    _build(keys, tiers)
    visits = np.zeros((len(levels) + 1, 5), np.int64)
    visits[1:, :2] = levels
    visits[-1, _LEFT] = np.iinfo(np.int64).max
    progress = np.array([len(levels), 0])  # at _LEVEL and _SETTLED
    node = 0
    while node != DONE:
        first, edges = graph.around(node)
        node = _advance(keys, tiers, visits, progress, distances, tentative, first, edges)
    return int(progress[_SETTLED])


# `tiers` has a row for each tier: where it starts in `keys`, and its clusters down and across.
# The columns of `visits`, which has a row for the cluster being visited on each level.
_TIER, _ITERATIONS, _LEFT, _DOWN, _ACROSS = range(5)
_LEVEL, _SETTLED = range(2)
_PAUSE = 2**20  # a kernel cannot be interrupted, so it returns this often


@inline
def _least_quadrant(
    keys: Array, tiers: Array, tier: int, down: int, across: int
) -> tuple[float, int, int]:
    """Return the least key among a cluster's quadrants, and where in its tier that one lies."""
    start, downs, acrosses = tiers[tier - 1, 0], tiers[tier - 1, 1], tiers[tier - 1, 2]
    least, best_down, best_across = np.inf, 2 * down, 2 * across
    for d in range(2 * down, min(2 * down + 2, downs)):
        for a in range(2 * across, min(2 * across + 2, acrosses)):
            if keys[start + d * acrosses + a] < least:
                least, best_down, best_across = keys[start + d * acrosses + a], d, a
    return least, best_down, best_across


@kernel
def _climb(keys: Array, tiers: Array, tier: int, stop: int, down: int, across: int) -> None:
    """Bring a cluster's key up to date, and those above it, short of tier `stop`."""
    while tier < stop:
        least = _least_quadrant(keys, tiers, tier, down, across)[0]
        place = tiers[tier, 0] + down * tiers[tier, 2] + across
        if keys[place] == least:
            return
        keys[place] = least
        tier, down, across = tier + 1, down >> 1, across >> 1


@kernel
def _build(keys: Array, tiers: Array) -> None:
    """Fill in the keys of all tiers above the lowest."""
    for tier in range(1, len(tiers)):
        for down in range(tiers[tier, 1]):
            for across in range(tiers[tier, 2]):
                _climb(keys, tiers, tier, tier + 1, down, across)


@inline
def _end_visit(keys: Array, tiers: Array, visits: Array, level: int) -> None:
    """Update the keys of the visited cluster and its neighbours in the queues that hold them."""
    tier, down, across = visits[level, _TIER], visits[level, _DOWN], visits[level, _ACROSS]
    for d in range(max(down - 1, 0), min(down + 2, tiers[tier, 1])):
        for a in range(max(across - 1, 0), min(across + 2, tiers[tier, 2])):
            _climb(keys, tiers, tier, visits[level + 1, _TIER], d, a)


@inline
def _settle(
    keys: Array,
    tiers: Array,
    stop: int,
    distances: Array,
    tentative: Array,
    node: int,
    edges: Array,
) -> None:
    """Make a node final, relax its edges, and update the lowest queues."""
    places, acrosses = len(edges) - 8, tiers[0, 2]
    side, position = places // 4 + 1, node // places
    down, across, first = position // acrosses, position % acrosses, position * places
    here, least = distances[node], np.inf
    tentative[node] = np.inf
    for number in range(places):
        if here + edges[number] < distances[first + number]:
            distances[first + number] = tentative[first + number] = here + edges[number]
        least = min(least, tentative[first + number])
    keys[position] = least
    _climb(keys, tiers, 1, stop, down >> 1, across >> 1)
    row, col = cell_at(side, node - first)
    for k in range(8):
        there = here + edges[places + k]
        if there < np.inf:
            d, to_row = divmod(down * side + row + ROW_STEP[k], side)
            a, to_col = divmod(across * side + col + COL_STEP[k], side)
            other = d * acrosses + a
            head = other * places + place_of(side, to_row, to_col)
            if there < distances[head]:
                distances[head] = tentative[head] = there
                keys[other] = min(keys[other], there)
                _climb(keys, tiers, 1, stop, d >> 1, a >> 1)


@kernel
def _advance(
    keys: Array,
    tiers: Array,
    visits: Array,
    progress: Array,
    distances: Array,
    tentative: Array,
    first: int,
    edges: Array,
) -> int:
    """Go on until DONE, or until a node is next whose edges are not at hand, and return that.

    `edges` are those of the nodes from `first` on. `progress` holds the level of the innermost
    visit, and counts the nodes made final.
    """
    places, pause = edges.shape[1] - 8, progress[_SETTLED] + _PAUSE
    while True:
        level = progress[_LEVEL]
        tier, down, across = visits[level, _TIER], visits[level, _DOWN], visits[level, _ACROSS]
        key, down, across = _least_quadrant(keys, tiers, tier, down, across)
        if key == np.inf or visits[level, _LEFT] == 0:
            if level == len(visits) - 1:
                return DONE
            _end_visit(keys, tiers, visits, level)
            progress[_LEVEL] += 1
            continue
        for below in range(tier - 1, visits[level - 1, _TIER], -1):
            key, down, across = _least_quadrant(keys, tiers, below, down, across)
        if level > 1:
            visits[level - 1, _DOWN], visits[level - 1, _ACROSS] = down, across
            visits[level - 1, _LEFT] = visits[level - 1, _ITERATIONS]
            progress[_LEVEL] -= 1
        else:
            node = (down * tiers[0, 2] + across) * places
            while tentative[node] != key:
                node += 1
            if not first <= node < first + len(edges) or progress[_SETTLED] == pause:
                return node
            _settle(keys, tiers, visits[1, _TIER], distances, tentative, node, edges[node - first])
            progress[_SETTLED] += 1
        visits[level, _LEFT] -= 1
