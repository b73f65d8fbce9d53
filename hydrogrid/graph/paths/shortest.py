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
from hydrogrid.graph.paths.searches import SEARCHES, search_needs
from hydrogrid.graph.results import CellValues
from hydrogrid.options import Options, choice
from hydrogrid.store.layer import Layer

NEEDS = Needs(task=0, layers=8)
"""What the float64 result adds to `search_needs`, which depend on the method and the shape."""


def shortest_paths(
    g: GridGraph, source: tuple[int, int], method: str = "queue", **options: Unpack[Options]
) -> CellValues:
    """The float64 distance from `source`, a (row, col), to every cell; inf where there is no path.

    `method` is "queue", "separator" or "hierarchy". The last two add weights in another order, so
    they agree with the first, and across cluster sizes, to rounding only.
    """
    cell, settings = g.cell(source), g.settings(options)
    needs = search_needs(choice("method", method, SEARCHES), g.shape, settings, len(g.sources))
    with g.run(replace(needs, layers=needs.layers + NEEDS.layers), settings) as run:
        return CellValues(run, distances_from(run.engine, g.edges(run.engine), cell, method))


def distances_from(engine: Engine, edges: Edges, cell: tuple[int, int], method: str) -> Layer:
    (down, row), (across, col) = (divmod(number, engine.grid.side) for number in cell)
    cluster = int(engine.grid.numbers[down, across])
    within = np.array([row * engine.grid.box(cluster).width + col])
    return SEARCHES[method](engine, edges, [cluster], partial(_only, within), np.inf)


def _only(source: Array, cluster: int) -> Array:
    return source
