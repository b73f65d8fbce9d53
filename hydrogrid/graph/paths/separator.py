"""Shortest paths through the clusters' boundaries: the paper's section 3.1.

The first phase replaces each cluster by the distances between its boundary cells. The second runs
Dijkstra's algorithm on that boundary graph, with one queue entry for each cluster. The third takes
the boundary's distances into each cluster. So the cells are read twice, however the paths wind.
"""

import math
from collections.abc import Callable, Iterable, Sequence
from functools import lru_cache, partial

import numpy as np

from hydrogrid.arrays import Array
from hydrogrid.compiled.jit import kernel
from hydrogrid.engine import machine
from hydrogrid.engine.budget import Needs, least_memory
from hydrogrid.engine.engine import Engine
from hydrogrid.graph.edges import Edges, weight
from hydrogrid.graph.paths.boundary_graph import BoundaryGraph, ring_number, ring_size
from hydrogrid.graph.paths.dijkstra import spread
from hydrogrid.graph.paths.nested_queues import Level, search
from hydrogrid.graph.paths.queue_search import Sources
from hydrogrid.options import Settings
from hydrogrid.store.boundary import Outline, outline
from hydrogrid.store.grid import Grid
from hydrogrid.store.layer import DerivedLayer, Layer
from hydrogrid.store.neighbours import COL_STEP, ROW_STEP
from hydrogrid.store.shelf import Shelf

_SIDES = (16, 32, 64, 128, 256, 512, 1024)  # the first phase's work per cell grows with the side


def separator_needs(shape: tuple[int, int], settings: Settings) -> Needs:
    """For the smallest clusters whose boundary distances fit the budget. The result is not counted.

    It serves `hierarchy_search` too.
    """
    memory = settings.memory or machine.available_memory() // 2
    whole = max(4, 1 << (max(shape) - 1).bit_length())
    sides = [settings.cluster_size] if settings.cluster_size else _SIDES
    choices = [_needs(shape, min(side, whole)) for side in sides]
    dask = settings.scheduler is not None
    return min(choices, key=lambda needs: max(least_memory(shape, needs, None, dask), memory))


def _needs(shape: tuple[int, int], side: int) -> Needs:
    grid, ring = Grid(*shape, side), ring_size(side)
    records = 8 * ring * (ring + 8)
    return Needs(
        task=192 + records / math.prod(grid.cluster_shape),
        layers=records * grid.count / grid.cells,
        cluster=16 * ring + 24,
        sides=(side,),
    )


def separator_search(
    engine: Engine, edges: Edges, clusters: Iterable[int], sources: Sources, limit: float = math.inf
) -> Layer:
    """Takes and gives what `queue_search` does. Each read of the result runs the third phase."""
    grid = engine.grid
    one_queue = Level(max((max(grid.down, grid.across) - 1).bit_length(), 1), 0)
    return three_phases(engine, edges, clusters, sources, limit, [one_queue])


def three_phases(
    engine: Engine,
    edges: Edges,
    clusters: Iterable[int],
    sources: Sources,
    limit: float,
    levels: Sequence[Level],
) -> Layer:
    """The search, with these levels of queues in its second phase."""
    grid, graph, seeded = engine.grid, BoundaryGraph(engine), frozenset(clusters)
    if engine.remote:  # the graph's file has one writer, this process
        for cluster, records in enumerate(engine.each("boundary graph", partial(_records, edges))):
            graph.write(cluster, records)
    else:
        for _ in engine.each("boundary graph", partial(_connect, edges, graph)):
            pass
    distances = np.full((grid.count, graph.ring), np.inf)
    on_ring = partial(_row, grid, distances)
    with engine.progress.phase("boundary distances", None):
        for cluster in seeded:
            cells, numbers = _boundary(outline(grid, cluster), grid.side)
            inside = _inside(edges, seeded, sources, limit, on_ring, cluster)
            reached = np.pad(inside, 1).ravel()[cells]
            distances[grid.positions[cluster], numbers] = reached
        search(graph, distances.reshape(-1), levels)
    graph.close()
    if engine.remote:  # so that a worker reads only the rings that it needs
        rings = engine.scratch.shelf("boundary distances")
        for cluster in range(grid.count):
            rings[cluster] = (on_ring(cluster),)
        on_ring = partial(_shelved, rings)
    finish = partial(_inside, edges, seeded, sources, limit, on_ring)
    return DerivedLayer(grid, np.float64, np.inf, finish)


def _row(grid: Grid, distances: Array, cluster: int) -> Array:
    return distances[grid.positions.item(cluster)]  # type: ignore[no-any-return]


def _shelved(rings: Shelf, cluster: int) -> Array:
    return rings[cluster][0]


@lru_cache(maxsize=32)
def _boundary(shape: Outline, side: int) -> tuple[Array, Array]:
    """The boundary cells' indices within the halo, and their places on the ring."""
    rows, cols = np.divmod(shape.cells, shape.width)
    return (rows + 1) * (shape.width + 2) + cols + 1, _ring_numbers(side, rows, cols)


@kernel
def _ring_numbers(side: int, rows: Array, cols: Array) -> Array:
    numbers = np.empty_like(rows)
    for i in range(rows.size):
        numbers[i] = ring_number(side, rows[i], cols[i])
    return numbers


def _connect(edges: Edges, graph: BoundaryGraph, cluster: int) -> None:
    graph.write(cluster, _records(edges, cluster))


def _records(edges: Edges, cluster: int) -> Array:
    """The first phase: one search inside the cluster from each of its boundary cells."""
    grid, block, ring = edges.grid, edges.block(cluster), ring_size(edges.grid.side)
    shape = outline(grid, cluster)
    cells, numbers = _boundary(shape, grid.side)
    records = np.full((ring, ring + 8), np.inf)
    padded, zero = np.full((shape.height + 2, shape.width + 2), np.inf), np.zeros(1)
    for i, number in enumerate(numbers.tolist()):
        spread(edges.kind, block, padded, cells[i : i + 1], zero)
        _collect(padded, cells, numbers, records[number])
    _crossings(edges.kind, block.values, block.lengths, shape[2:], cells, numbers, records)
    return records


def _inside(
    edges: Edges,
    seeded: frozenset[int],
    sources: Sources,
    limit: float,
    on_ring: Callable[[int], Array],
    cluster: int,
) -> Array:
    """The third phase: a cluster's distances, from those of its boundary and from its sources."""
    grid = edges.grid
    shape = outline(grid, cluster)
    seeds, numbers = _boundary(shape, grid.side)
    offers = on_ring(cluster)[numbers]
    if cluster in seeded:
        rows, cols = np.divmod(sources(cluster), shape.width)
        seeds = np.concatenate([seeds, (rows + 1) * (shape.width + 2) + cols + 1])
        offers = np.concatenate([offers, np.zeros(len(rows))])
    padded = np.full((shape.height + 2, shape.width + 2), np.inf)
    spread(edges.kind, edges.block(cluster), padded, seeds, offers, limit)
    return padded[1:-1, 1:-1].copy()


@kernel
def _collect(padded: Array, cells: Array, numbers: Array, record: Array) -> None:
    """Move the boundary's distances to a record, and clear all for the next search."""
    distances = padded.reshape(-1)
    for i in range(cells.size):
        record[numbers[i]] = distances[cells[i]]
    distances[:] = np.inf


@kernel
def _crossings(
    kind: int,
    values: Array,
    lengths: Array,
    neighbours: tuple[bool, bool, bool, bool],
    cells: Array,
    numbers: Array,
    records: Array,
) -> None:
    """Record the edges that lead into another cluster."""
    north, south, west, east = neighbours
    bottom, right, ring = values.shape[1] - 1, values.shape[2] - 1, len(records)
    for i in range(cells.size):
        row, col = divmod(cells[i], right + 1)
        for k in range(8):
            r, c = row + ROW_STEP[k], col + COL_STEP[k]
            off_rows = (r == 0 and not north) or (r == bottom and not south)
            off_cols = (c == 0 and not west) or (c == right and not east)
            if not (off_rows or off_cols or (0 < r < bottom and 0 < c < right)):
                cost = weight(kind, values, lengths, row, col, k, ROW_STEP[k], COL_STEP[k])
                records[numbers[i], ring + k] = cost if cost < np.inf else np.inf
