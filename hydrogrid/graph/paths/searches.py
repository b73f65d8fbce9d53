"""The methods for shortest paths, by name."""

import math
from collections.abc import Callable, Iterable
from dataclasses import replace

from hydrogrid.engine import machine
from hydrogrid.engine.budget import Needs
from hydrogrid.engine.engine import Engine
from hydrogrid.graph.edges import Edges
from hydrogrid.graph.paths.hierarchy import hierarchy_search
from hydrogrid.graph.paths.queue_search import Sources, queue_needs, queue_search
from hydrogrid.graph.paths.separator import separator_needs, separator_search
from hydrogrid.options import Settings
from hydrogrid.store.layer import Layer

Search = Callable[[Engine, Edges, Iterable[int], Sources, float], Layer]
"""From the clusters that hold sources, their source cells and a greatest distance, to distances."""

SEARCHES: dict[str, Search] = {
    "queue": queue_search,
    "separator": separator_search,
    "hierarchy": hierarchy_search,
}


def search_needs(method: str, shape: tuple[int, int], settings: Settings, planes: int = 1) -> Needs:
    """Return the needs of a search by this method, with the cluster sizes that suit it.

    `planes` is the number of the edges' layers. Neither they nor a kept result are counted.
    """
    if method != "queue":
        return separator_needs(shape, settings)
    # Clusters of 512 take up to a tenth less time, if there are many and the front fits the caches.
    needs, memory = queue_needs(planes), settings.memory or machine.available_memory() // 2
    if planes == 1 and math.prod(shape) >= 2**23 and memory >= 2**29 + 2**15 * sum(shape):
        return replace(needs, sides=(512, *needs.sides))
    return needs
