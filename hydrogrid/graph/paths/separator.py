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
from hydrogrid.graph.paths.boundary_graph import BoundaryGraph, place_count
from hydrogrid.graph.paths.dijkstra import spread, with_sources
from hydrogrid.graph.paths.nested_queues import Level, search
from hydrogrid.graph.paths.queue_search import Sources
from hydrogrid.graph.skeleton.entries import only
from hydrogrid.options import Settings
from hydrogrid.store.boundary import BoundaryShape, boundary_shape, enclosed, in_halo
from hydrogrid.store.grid import Grid
from hydrogrid.store.layer import DerivedLayer, Layer
from hydrogrid.store.neighbours import COL_STEP, ROW_STEP
from hydrogrid.store.shelf import Shelf

_SIDES = (16, 32, 64, 128, 256, 512, 1024)  # the first phase's work per cell grows with the side


def separator_needs(shape: tuple[int, int], settings: Settings) -> Needs:
    """Return the needs with the smallest clusters whose boundary distances fit the budget.

    They serve `hierarchy_search` too. The result is not counted.
    """
    memory = settings.memory or machine.available_memory() // 2
    whole = max(4, 1 << (max(shape) - 1).bit_length())
    sides = [settings.cluster_size] if settings.cluster_size else _SIDES
    choices = [_needs(shape, min(side, whole)) for side in sides]
    dask = settings.scheduler is not None
    return min(choices, key=lambda needs: max(least_memory(shape, needs, None, dask), memory))


def _needs(shape: tuple[int, int], side: int) -> Needs:
    """Return the needs with clusters of one size.

    A cell takes the 192 bytes of a search inside its cluster, with eight weights read and copied,
    and its share of the cluster's records, which are also stored. A node keeps two distances in
    memory, and a cluster its keys.
    """
    grid, places = Grid(*shape, side), place_count(side)
    records = 8 * places * (places + 8)
    kept = 8 * places + 256  # the result's boundary, and its entries' headers
    return Needs(
        task=192 + records / math.prod(grid.cluster_shape),
        layers=(records + kept) * grid.count / grid.cells,
        cluster=16 * places + 24,
        sides=(side,),
    )


def separator_search(
    engine: Engine, edges: Edges, clusters: Iterable[int], sources: Sources, limit: float = math.inf
) -> Layer:
    """Return distances as `queue_search` does. Each read of the result runs the third phase."""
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
    """Return distances as `queue_search` does, with these levels of queues in the second phase."""
    grid, graph, seeded = engine.grid, BoundaryGraph(engine), frozenset(clusters)
    if engine.remote:  # the graph's file has one writer, this process
        for cluster, records in enumerate(engine.each("boundary graph", partial(_records, edges))):
            graph.write(cluster, records)
    else:
        for _ in engine.each("boundary graph", partial(_connect, edges, graph)):
            pass
    distances = np.full((grid.count, graph.places), np.inf)
    on_boundary = partial(_row, grid, distances)
    with engine.progress.phase("boundary distances", None):
        for cluster in seeded:
            cells, numbers = _boundary(boundary_shape(grid, cluster), grid.side)
            inside = _inside(edges, seeded, sources, limit, on_boundary, cluster)
            reached = np.pad(inside, 1).ravel()[cells]
            distances[grid.positions[cluster], numbers] = reached
        search(graph, distances.reshape(-1), levels)
    graph.close()
    if engine.remote:  # so that a worker reads only the distances that it needs
        shelf = engine.scratch.shelf("boundary distances")
        for cluster in range(grid.count):
            shelf[cluster] = (on_boundary(cluster),)
        on_boundary = partial(_shelved, shelf)
    finish = partial(_inside, edges, seeded, sources, limit, on_boundary)
    return DerivedLayer(grid, np.float64, np.inf, finish)


def _row(grid: Grid, distances: Array, cluster: int) -> Array:
    return distances[grid.positions.item(cluster)]  # type: ignore[no-any-return]


def _shelved(shelf: Shelf, cluster: int) -> Array:
    return only(shelf[cluster])


@lru_cache(maxsize=32)
def _boundary(shape: BoundaryShape, side: int) -> tuple[Array, Array]:
    """Return where the boundary cells lie within the halo, and their places in the graph."""
    rows, cols = np.divmod(shape.cells, shape.width)
    return in_halo(shape.cells, shape.width), enclosed(side, side).numbers(rows, cols)


def _connect(edges: Edges, graph: BoundaryGraph, cluster: int) -> None:
    graph.write(cluster, _records(edges, cluster))


def _records(edges: Edges, cluster: int) -> Array:
    """Return a cluster's records, by a search from each boundary cell: the first phase."""
    grid, block, places = edges.grid, edges.block(cluster), place_count(edges.grid.side)
    shape = boundary_shape(grid, cluster)
    cells, numbers = _boundary(shape, grid.side)
    records = np.full((places, places + 8), np.inf)
    padded, zero = np.full((shape.height + 2, shape.width + 2), np.inf), np.zeros(1)
    for i, number in enumerate(numbers.tolist()):
        spread(edges.kind, block, padded, cells[i : i + 1], zero)
        _collect(padded, cells, numbers, records[number])
    sides = shape.north, shape.south, shape.west, shape.east
    _crossings(edges.kind, block.values, block.lengths, sides, cells, numbers, records)
    return records


def _inside(
    edges: Edges,
    seeded: frozenset[int],
    sources: Sources,
    limit: float,
    on_boundary: Callable[[int], Array],
    cluster: int,
) -> Array:
    """Return a cluster's distances, from those of its boundary and its sources: the third phase."""
    grid = edges.grid
    shape = boundary_shape(grid, cluster)
    seeds, numbers = _boundary(shape, grid.side)
    offers = on_boundary(cluster)[numbers]
    if cluster in seeded:
        seeds, offers = with_sources(seeds, offers, sources(cluster), shape.width)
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
    bottom, right, places = values.shape[1] - 1, values.shape[2] - 1, len(records)
    for i in range(cells.size):
        row, col = divmod(cells[i], right + 1)
        for k in range(8):
            r, c = row + ROW_STEP[k], col + COL_STEP[k]
            off_rows = (r == 0 and not north) or (r == bottom and not south)
            off_cols = (c == 0 and not west) or (c == right and not east)
            if not (off_rows or off_cols or (0 < r < bottom and 0 < c < right)):
                cost = weight(kind, values, lengths, row, col, k, ROW_STEP[k], COL_STEP[k])
                records[numbers[i], places + k] = cost if cost < np.inf else np.inf
