"""Cost distance: a raster of friction or heights as a graph, searched from labelled sources."""

from functools import partial

import numpy as np

from hydrogrid.arrays import Array
from hydrogrid.engine.engine import Engine
from hydrogrid.graph.edges import FRICTION, WALK, Edges
from hydrogrid.graph.paths.queue_search import queue_search
from hydrogrid.graph.paths.searches import SEARCHES
from hydrogrid.raster.lengths import Lengths
from hydrogrid.store.layer import Layer

THRASHING = (
    "The paths wind through more clusters than fit in memory, so the same ones are read from disk "
    "again and again. More --memory makes this faster."
)


def surface_edges(surface: tuple[Layer, ...], lengths: Lengths, walk: bool, toward: bool) -> Edges:
    """Return the graph of steps over stored layers: friction, or with `walk` metres of height and
    perhaps friction too. A search on it from the sources gives the costs `toward` them, if asked.
    """
    return Edges(WALK if walk else FRICTION, surface, partial(_step_lengths, lengths), toward)


def _step_lengths(lengths: Lengths, first: int, count: int) -> Array:
    """Return the metres of a step in each direction, for `count` rows. Off the raster they are
    1."""
    start, stop = max(first, 0), min(first + count, lengths.georeference.shape[0])
    dx, dy, diagonal, _ = lengths.rows(start, stop - start)
    steps = np.ones((count, 8))
    steps[start - first : stop - first] = np.column_stack([dx, diagonal, dy, diagonal] * 2)
    return steps


def least_costs(
    engine: Engine, edges: Edges, sources: Layer, clusters: list[int], limit: float, method: str
) -> Layer:
    """Return the least cost of reaching each cell, and infinity where that is over `limit`.

    Paths start at the non-zero cells of `sources`, all of which lie in `clusters`.
    """
    search = partial(queue_search, thrashing=THRASHING) if method == "queue" else SEARCHES[method]
    return search(engine, edges, clusters, partial(_source_cells, sources), limit)


def _source_cells(sources: Layer, cluster: int) -> Array:
    return np.flatnonzero(sources.read(cluster))
