"""The first step back toward a source, derived from final distances.

A neighbour is tight if its distance and the step from it add up to the cell's. A cell points at its
first tight neighbour that is nearer. Across free ground there may be none: such a *level* cell
points at the first tight neighbour that is fewer steps from a cell that is not level. Those steps
are counted by a second search, along tight edges into level cells only.
"""

from functools import partial

import numpy as np

from hydrogrid.arrays import Array, Arrays
from hydrogrid.compiled.jit import kernel
from hydrogrid.engine.budget import Needs
from hydrogrid.engine.engine import Engine
from hydrogrid.graph.edges import BITS, Edges, weight
from hydrogrid.graph.paths.queue_search import queue_search
from hydrogrid.hydrology.surroundings import neighbours_toward
from hydrogrid.store.layer import DerivedLayer, Layer, StoredLayer
from hydrogrid.store.neighbours import COL_STEP, INVALID, LEAVES, ROW_STEP, TIE_ORDER

NEEDS = Needs(task=48, layers=2, unreserved=20)
"""A cell takes 32 bytes for its distance and its friction, each as read and with the halo, and up
to 16 for its source and masks. Its backlink and its mask are stored. Only free ground has a second
search, whose tasks are those of the first. It stores 18 bytes of steps, and 2 of edges and
backlinks."""


def backlinks(engine: Engine, edges: Edges, distances: Layer, sources: Layer) -> Layer:
    """Return the stored direction of each cell's first step back toward a source.

    It is LEAVES at a source, and INVALID out of reach. `distances` must be stored.
    """
    grid = engine.grid
    links, level = engine.layer("links", np.uint8, INVALID), engine.layer("level", np.uint8, 0)
    task = partial(_link_cluster, edges, distances, sources, links, level)
    found = engine.map("backlinks", task, writes=[links, level])
    if not any(found[cluster] for cluster in range(grid.count)):
        return links
    bits = engine.store("level edges", DerivedLayer(grid, np.uint8, 0, partial(_outward, level)))
    shores = partial(_shores, bits, level)
    steps = queue_search(engine, Edges(BITS, (bits,)), range(grid.count), shores, phase="level")
    finish = partial(_cross_level, links, level, engine.store("level steps", steps))
    return engine.store("level backlinks", DerivedLayer(grid, np.uint8, INVALID, finish))


def _link_cluster(
    edges: Edges,
    distances: Layer,
    sources: Layer,
    links: StoredLayer,
    level: StoredLayer,
    cluster: int,
) -> Arrays:
    """Store a cluster's backlinks, and in `level` a bit for each level cell's tight neighbours.

    The result is empty unless the cluster has a level cell.
    """
    shape = edges.grid.box(cluster).shape
    directions, masks = np.full(shape, INVALID, np.uint8), np.zeros(shape, np.uint8)
    padded = distances.padded(cluster)
    if padded.min() < np.inf:
        _link(edges.kind, *edges.block(cluster), padded, directions, masks)
        at_source = sources.read(cluster) != 0
        directions[at_source], masks[at_source] = LEAVES, 0
    links.write(cluster, directions)
    level.write(cluster, masks)
    return (np.ones(1, bool),) if masks.any() else ()


@kernel
def _link(
    kind: int, values: Array, lengths: Array, distances: Array, directions: Array, masks: Array
) -> None:
    """Point each cell at its first tight neighbour that is nearer, or else set its mask of them."""
    for row in range(1, distances.shape[0] - 1):
        for col in range(1, distances.shape[1] - 1):
            own, mask = distances[row, col], 0
            if own == np.inf:
                continue
            for k in TIE_ORDER:
                down, across = ROW_STEP[k], COL_STEP[k]
                r, c = row + down, col + across
                theirs = distances[r, c]
                if theirs > own:
                    continue
                if theirs + weight(kind, values, lengths, r, c, k ^ 4, -down, -across) == own:
                    if theirs < own:
                        directions[row - 1, col - 1], mask = k, 0
                        break
                    mask |= 1 << k
            masks[row - 1, col - 1] = mask


def _outward(level: Layer, cluster: int) -> Array:
    """Return each cell's edges for the second search: to the level cells for which it is tight."""
    padded = level.padded(cluster)
    bits = np.zeros(level.grid.box(cluster).shape, np.uint8)
    for k in range(8):
        bits |= (neighbours_toward(padded, k) >> (k ^ 4) & 1) << k
    return bits


def _shores(bits: Layer, level: Layer, cluster: int) -> Array:
    """Return where the second search starts: the cells that have such an edge and are not level."""
    return np.flatnonzero((bits.read(cluster) != 0) & (level.read(cluster) == 0))


def _cross_level(links: Layer, level: Layer, steps: Layer, cluster: int) -> Array:
    """Return the backlinks with those of level cells, given the second search's `steps`."""
    directions, masks = links.read(cluster).copy(), level.read(cluster)
    if masks.any():
        padded = steps.padded(cluster)
        for k in reversed(TIE_ORDER):
            directions[
                (masks & 1 << k != 0) & (neighbours_toward(padded, k) < padded[1:-1, 1:-1])
            ] = k
    return directions
