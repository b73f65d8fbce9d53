"""Shortest paths through the clusters' boundaries: the paper's section 3.1.

The first phase replaces each cluster by the distances between its boundary cells. The second runs
Dijkstra's algorithm on that boundary graph, with a queue of clusters. The third takes the
boundary's distances into each cluster. So the cells are read twice, however the paths wind.
"""

import math
from collections.abc import Callable, Iterable, Iterator
from contextlib import closing
from functools import lru_cache, partial

import numpy as np

from hydrogrid.arrays import Array
from hydrogrid.compiled.jit import kernel
from hydrogrid.engine import machine
from hydrogrid.engine.budget import Needs, least_memory
from hydrogrid.engine.engine import Engine
from hydrogrid.engine.queue import Request
from hydrogrid.graph.edges import Edges, weight
from hydrogrid.graph.paths.boundary_graph import BoundaryGraph, exit_column, place_count
from hydrogrid.graph.paths.dijkstra import spread, spread_from, with_sources
from hydrogrid.graph.paths.queue_search import Sources
from hydrogrid.graph.paths.radix_queue import QUEUE_BYTES
from hydrogrid.graph.paths.single_queue import search
from hydrogrid.graph.skeleton.entries import only
from hydrogrid.options import Settings
from hydrogrid.store.boundary import BoundaryShape, boundary_shape, enclosed, in_halo
from hydrogrid.store.grid import Grid
from hydrogrid.store.layer import DerivedLayer, Layer
from hydrogrid.store.neighbours import COL_STEP, ROW_STEP
from hydrogrid.store.shelf import Shelf

SecondPhase = Callable[[Engine, BoundaryGraph, Iterable[Request]], None]
"""Lowers a graph's estimates to the distances, given the key of each cluster that has one."""

_SMALL_SIDES = (16, 32, 64)  # the first phase's work for each cell grows with the side
_BLOCK_SIDES = (128, 256, 512, 1024)  # a record and a page of estimates each fill a block


def separator_needs(shape: tuple[int, int], settings: Settings) -> Needs:
    """Return the needs, which serve `hierarchy_search` too. The result is not counted.

    The best cluster size is the smallest whose estimates fit in memory. Failing that, it is the
    smallest whose pages fill a block, as the paper's bound requires.
    """
    if settings.cluster_size:
        return _needs(shape, [settings.cluster_size])
    memory = settings.memory or machine.available_memory() // 2

    def fits(side: int) -> bool:
        cached = Needs(cluster=16 * place_count(side))  # the cache gets about half of what is free
        needs = _needs(shape, [side]) + cached
        return least_memory(shape, needs, None, settings.scheduler is not None) <= memory

    sides = [*filter(fits, _SMALL_SIDES), *_BLOCK_SIDES, *reversed(_SMALL_SIDES)]
    # A cluster that is wider than the grid has all the records of a whole one.
    return _needs(shape, [side for side in dict.fromkeys(sides) if side <= max(min(shape), 16)])


def _needs(shape: tuple[int, int], sides: list[int]) -> Needs:
    """Return needs that cover clusters of any of these sizes.

    A cell takes the 192 bytes of a search inside its cluster, with eight weights read and copied,
    and its share of the cluster's records. Those are stored, as are the estimates, their copy for
    the third phase, and the queues. The least caches take the room of a task, for none runs then.
    """
    task = layers = 0.0
    whole = max(4, 1 << (max(shape) - 1).bit_length())
    for side in sides:
        grid = Grid(*shape, min(side, whole))
        places = place_count(grid.side)
        records = 8 * places * 4 * grid.side
        task = max(task, 192 + records / math.prod(grid.cluster_shape))
        layers = max(layers, (records + 16 * places + 512) * grid.count / grid.cells)
    return Needs(task=task, layers=layers, cluster=1, fixed=QUEUE_BYTES, sides=tuple(sides))


def separator_search(
    engine: Engine, edges: Edges, clusters: Iterable[int], sources: Sources, limit: float = math.inf
) -> Layer:
    """Return distances as `queue_search` does. Each read of the result runs the third phase."""
    return three_phases(engine, edges, clusters, sources, limit, search)


def three_phases(
    engine: Engine,
    edges: Edges,
    clusters: Iterable[int],
    sources: Sources,
    limit: float,
    second_phase: SecondPhase,
) -> Layer:
    """Return distances as `queue_search` does. A resumed run skips the first two phases if both
    were finished."""
    grid = engine.grid
    seeded = np.zeros(grid.count, bool)
    seeded[np.fromiter(clusters, np.int64)] = True
    on_boundary = engine.scratch.shelf("boundary distances", slot=8 * place_count(grid.side))
    inside = partial(_inside, edges, seeded, sources, limit)
    if not all(cluster in on_boundary for cluster in range(grid.count)):
        with closing(BoundaryGraph(engine)) as graph:
            _first_phase(engine, edges, graph)
            with engine.progress.phase("boundary distances", None):
                second_phase(engine, graph, _start(graph, seeded, inside))
                graph.estimates.flush()
                for cluster in range(grid.count):
                    on_boundary[cluster] = (graph.distances(cluster),)
    return DerivedLayer(grid, np.float64, np.inf, partial(_third_phase, inside, on_boundary))


def _first_phase(engine: Engine, edges: Edges, graph: BoundaryGraph) -> None:
    if engine.remote:  # the graph's file has one writer, this process
        for cluster, records in enumerate(engine.each("boundary graph", partial(_records, edges))):
            graph.write(cluster, records)
    else:
        for _ in engine.each("boundary graph", partial(_connect, edges, graph)):
            pass


def _start(
    graph: BoundaryGraph, seeded: Array, inside: Callable[[int, Array], Array]
) -> Iterator[Request]:
    """Give the clusters that hold sources their first estimates, and yield their finite keys."""
    grid, unreached = graph.grid, np.full(graph.places, np.inf)
    for cluster in map(int, np.flatnonzero(seeded)):
        cells, places = _boundary(boundary_shape(grid, cluster), grid.side)
        key = graph.start(cluster, places, inside(cluster, unreached).ravel()[cells])
        if key < math.inf:
            yield key, cluster


def _third_phase(inside: Callable[[int, Array], Array], on_boundary: Shelf, cluster: int) -> Array:
    return inside(cluster, only(on_boundary[cluster]))[1:-1, 1:-1].copy()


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
    records = np.full((places, 4 * grid.side), np.inf)
    _within(edges.kind, block.values, block.lengths, cells, numbers, records)
    np.fill_diagonal(records, np.inf)
    sides = shape.north, shape.south, shape.west, shape.east
    _crossings(edges.kind, block.values, block.lengths, sides, cells, numbers, records)
    return records


def _inside(
    edges: Edges, seeded: Array, sources: Sources, limit: float, cluster: int, on_boundary: Array
) -> Array:
    """Return a cluster's distances within its halo, from its sources and those of its places."""
    grid = edges.grid
    shape = boundary_shape(grid, cluster)
    seeds, numbers = _boundary(shape, grid.side)
    offers = on_boundary[numbers]
    if seeded[cluster]:
        seeds, offers = with_sources(seeds, offers, sources(cluster), shape.width)
    padded = np.full((shape.height + 2, shape.width + 2), np.inf)
    spread(edges.kind, edges.block(cluster), padded, seeds, offers, limit)
    return padded


@kernel
def _within(
    kind: int, values: Array, lengths: Array, cells: Array, numbers: Array, records: Array
) -> None:
    """Record the distances between the boundary cells, by a search from each."""
    padded, zero = np.empty(values.shape[1:]), np.zeros(1)
    distances = padded.reshape(-1)
    for i in range(cells.size):
        distances[:] = np.inf
        spread_from(kind, values, lengths, padded, cells[i : i + 1], zero, np.inf)
        for j in range(cells.size):
            records[numbers[i], numbers[j]] = distances[cells[j]]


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
    bottom, right, side = values.shape[1] - 1, values.shape[2] - 1, records.shape[1] // 4
    for i in range(cells.size):
        row, col = divmod(cells[i], right + 1)
        for k in range(8):
            r, c = row + ROW_STEP[k], col + COL_STEP[k]
            off_rows = (r == 0 and not north) or (r == bottom and not south)
            off_cols = (c == 0 and not west) or (c == right and not east)
            if not (off_rows or off_cols or (0 < r < bottom and 0 < c < right)):
                cost = weight(kind, values, lengths, row, col, k, ROW_STEP[k], COL_STEP[k])
                column = exit_column(side, row - 1, col - 1, k)
                records[numbers[i], column] = cost if cost < np.inf else np.inf
