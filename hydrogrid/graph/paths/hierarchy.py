"""Shortest paths with nested queues: the paper's section 3.2, after Henzinger and others.

The phases are those of the separator method. In the second, a visit to a large cluster takes a few
entries from that cluster's own queue before the queue above is consulted again. Some nodes are then
made final too early and must be done again, but most operations fall on small queues.
"""

import math
from collections.abc import Iterable
from functools import partial

from hydrogrid.engine.engine import Engine
from hydrogrid.graph.edges import Edges
from hydrogrid.graph.paths.nested_queues import Level, search
from hydrogrid.graph.paths.queue_search import Sources
from hydrogrid.graph.paths.separator import three_phases
from hydrogrid.store.grid import Grid
from hydrogrid.store.layer import Layer


def hierarchy_search(
    engine: Engine, edges: Edges, clusters: Iterable[int], sources: Sources, limit: float = math.inf
) -> Layer:
    """Return distances as `queue_search` does. Each read of the result runs the third phase."""
    second_phase = partial(search, queue_levels(engine.grid))
    return three_phases(engine, edges, clusters, sources, limit, second_phase)


def queue_levels(grid: Grid) -> list[Level]:
    """Return the levels of queues, lowest first, by the paper's series of cluster sizes.

    Level i has clusters 2^h[i] wide. The last is cut down to the least that holds the grid.
    """
    whole = (max(grid.shape) - 1).bit_length()
    h = [grid.side.bit_length() - 1]
    h.append(h[0] + 3)
    while h[-1] < whole:
        h.append(h[-1] << (h[-1] - h[-2] - 2))
    inner = [Level(h[i] - h[0], 2 ** (h[i] - h[i - 1] - 1)) for i in range(1, len(h) - 1)]
    return [*inner, Level(max(whole - h[0], 1), 0)]
