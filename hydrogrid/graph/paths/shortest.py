"""Single-source shortest paths, by any of three methods."""

from dataclasses import replace
from functools import partial
from typing import Unpack

import numpy as np

from hydrogrid.arrays import Array
from hydrogrid.engine.budget import Needs
from hydrogrid.engine.engine import Engine
from hydrogrid.graph.edges import Edges
from hydrogrid.graph.grid_graph import GridGraph
from hydrogrid.graph.option_help import with_options
from hydrogrid.graph.paths.searches import SEARCHES, search_needs
from hydrogrid.graph.results import CellValues
from hydrogrid.options import Options, choice
from hydrogrid.store.layer import Layer

NEEDS = Needs(task=0, layers=8)
"""What the float64 result adds to `search_needs`, which depend on the method and the shape."""


@with_options
def shortest_paths(
    g: GridGraph, source: tuple[int, int], method: str = "queue", **options: Unpack[Options]
) -> CellValues:
    """Return the length of the shortest path from one cell to every cell (the paper's section 3).

    Parameters
    ----------
    g : GridGraph
        The graph. No weight may be negative.
    source : (int, int)
        The row and column at which every path starts.
    method : {"queue", "separator", "hierarchy"}, default "queue"
        "queue" searches a cluster at a time, and returns to one whenever its boundary improves. It
        is the fastest, and its distances are the same bit for bit at every cluster size.
        "separator" (section 3.1) reads the cells twice, whatever the weights, but computes far
        more. "hierarchy" (section 3.2) is "separator" with nested queues. These two add weights in
        another order, so they agree with the first, and across cluster sizes, to rounding only.
    {options}

    Returns
    -------
    CellValues
        float64 distances, with inf where there is no path.

    Examples
    --------
    >>> weights = np.full((8, 2, 3), np.inf)
    >>> weights[0], weights[2] = 1, 5  # east costs 1, and south 5
    >>> shortest_paths(GridGraph.from_weights(weights), (0, 1)).read()
    array([[inf,  0.,  1.],
           [inf,  5.,  6.]])
    """
    cell, settings = g.cell(source), g.settings(options)
    needs = search_needs(choice("method", method, SEARCHES), g.shape, settings, len(g.sources))
    with g.run(replace(needs, layers=needs.layers + NEEDS.layers), settings) as run:
        return CellValues(run, distances_from(run.engine, g.edges(run.engine), cell, method))


def distances_from(engine: Engine, edges: Edges, cell: tuple[int, int], method: str) -> Layer:
    """Return the distances from one cell, by the named method."""
    (down, row), (across, col) = (divmod(number, engine.grid.side) for number in cell)
    cluster = int(engine.grid.numbers[down, across])
    within = np.array([row * engine.grid.box(cluster).width + col])
    return SEARCHES[method](engine, edges, [cluster], partial(_only, within), np.inf)


def _only(source: Array, cluster: int) -> Array:
    return source
