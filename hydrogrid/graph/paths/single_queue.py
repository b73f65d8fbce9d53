"""Dijkstra's algorithm on the boundary graph, with one queue of clusters: section 3.1's phase two.

A cluster is pushed whenever its key changes, and an entry whose key is no longer the cluster's is
skipped. A node that is made final pushes at most four, so it costs a few pages in all.
"""

from collections.abc import Iterable

import numpy as np

from hydrogrid.compiled.jit import kernel
from hydrogrid.engine.engine import Engine
from hydrogrid.engine.queue import Request
from hydrogrid.graph.paths.boundary_graph import KEY, PAUSE, BoundaryGraph, settle
from hydrogrid.graph.paths.radix_queue import (
    EMPTY,
    READY,
    RadixQueue,
    Tops,
    drop,
    front,
    prepare,
    push,
)
from hydrogrid.graph.skeleton.paged import MISSING, Pages, frame_of


def search(engine: Engine, graph: BoundaryGraph, start: Iterable[Request]) -> None:
    """Lower the graph's estimates to the distances, from the clusters that have a key."""
    queue, grid = RadixQueue(engine.scratch, "boundary queue"), graph.grid
    for key, cluster in start:
        down, across = grid.position(cluster)
        queue.add(key, down * grid.across + across)
    pages = graph.records.pages, graph.estimates.pages
    while not _advance(queue.tops, *pages, grid.across, PAUSE):
        graph.fetch()
        queue.attend()


@kernel
def _advance(queue: Tops, records: Pages, estimates: Pages, acrosses: int, steps: int) -> bool:
    """Take some steps, but stop if the disk is needed. Return whether the search is done."""
    news = np.full(9, np.inf)
    for _ in range(steps):
        state = prepare(queue)
        if state != READY:
            return state == EMPTY
        key, position = front(queue)
        frame = frame_of(estimates, position, False)
        if frame == MISSING:
            return False
        current = estimates.frames[frame, KEY] == key
        if current and not settle(records, estimates, acrosses, position, news):
            return False
        drop(queue)
        for at in range(9):
            if news[at] < np.inf:
                push(queue, news[at], position + (at // 3 - 1) * acrosses + at % 3 - 1)
                news[at] = np.inf
    return False
