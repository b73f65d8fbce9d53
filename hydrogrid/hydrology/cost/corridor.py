"""A corridor: how much more than the cheapest route it costs to go by each cell.

The cheapest route by a cell is the least cost from a source to it, plus the least cost from it to a
destination. The second comes from a search that starts at the destinations and takes every step the
other way. The two searches add up a route's steps in different orders, so an excess that rounding
alone can explain counts as none.
"""

import math
from functools import partial
from typing import NamedTuple

import numpy as np

from hydrogrid.arrays import Array
from hydrogrid.engine.budget import Needs
from hydrogrid.engine.engine import Engine
from hydrogrid.graph.edges import Edges
from hydrogrid.graph.paths.queue_search import queue_needs, queue_search
from hydrogrid.hydrology.cost.distance import THRASHING
from hydrogrid.store.layer import DerivedLayer, Layer


class Route(NamedTuple):
    """The cheapest route from any source to any destination."""

    cost: float
    steps: int

    @property
    def rounding(self) -> float:
        """Twice the most by which two orders of adding its steps can differ.

        In either order, each addition is off by at most half a unit in the last place of the cost.
        """
        return 2 * (self.steps + 1) * math.ulp(self.cost)


def corridor_needs(kept: bool) -> Needs:
    """Return what a corridor needs beside the first search, whose tasks are as large as its own.

    The second search stores its distances too, and the result may be `kept`.
    """
    search = queue_needs()
    return Needs(layers=search.layers + 8 * kept, cluster=search.cluster)


def extra_costs(
    engine: Engine,
    edges: Edges,
    distances: Layer,
    destinations: dict[int, Array],
    route: Route,
    limit: float,
) -> Layer:
    """Return each cell's extra cost, and NaN where no route by it costs `limit` or less.

    `distances` are the stored ones from the sources along `edges`. `destinations` has their
    row-major positions within each cluster that holds any.
    """
    back, reach = edges._replace(backward=not edges.backward), limit + route.rounding
    starts = partial(_starts, destinations)
    onward = queue_search(engine, back, destinations, starts, reach, "corridor", THRASHING)
    return DerivedLayer(
        engine.grid, np.float64, np.nan, partial(_extra, distances, onward, route, reach)
    )


def _starts(destinations: dict[int, Array], cluster: int) -> Array:
    return destinations[cluster]


def _extra(distances: Layer, onward: Layer, route: Route, reach: float, cluster: int) -> Array:
    whole = distances.read(cluster) + onward.read(cluster)
    extra = whole - route.cost
    extra[extra <= route.rounding] = 0
    extra[(whole > reach) | (whole == np.inf)] = np.nan
    return np.asarray(extra)
