"""Minimum spanning trees of grid graphs (the paper's section 5).

The cache-aware method contracts the largest clusters that suit the budget, solves the graph of
their contracted trees and seams on the skeleton, and expands each cluster alone.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Unpack

import numpy as np

from hydrogrid.arrays import Array, Arrays
from hydrogrid.engine.budget import Needs
from hydrogrid.engine.engine import Engine
from hydrogrid.graph.edges import Edges
from hydrogrid.graph.grid_graph import GridGraph
from hydrogrid.graph.mst.oblivious import oblivious_tree
from hydrogrid.graph.mst.tree_contraction import (
    contract_cluster,
    contract_junction,
    expand_cluster,
    expand_junction,
)
from hydrogrid.graph.option_help import with_options
from hydrogrid.graph.results import CellValues
from hydrogrid.graph.skeleton.contraction import contract_and_expand
from hydrogrid.options import Options, choice
from hydrogrid.store.grid import Grid
from hydrogrid.store.layer import DerivedLayer, Layer
from hydrogrid.store.shelf import Shelf

NEEDS = Needs(task=232, layers=2, boundary=320, summaries=128, sides=(256, 128, 64, 32))
"""A cell takes 64 bytes of weights, 32 for the lighter of each pair, 80 for four candidate edges,
and up to 56 in Boruvka's rounds. The certain edges and the tree are stored, at a byte each. In a
merge, a node brings an edge of the tree and up to three of the seams, each sorted and copied, and
three ports with their weights."""


@with_options
def minimum_spanning_tree(
    g: GridGraph, method: str = "aware", **options: Unpack[Options]
) -> CellValues:
    """Return the lightest edges that join all that the graph joins (the paper's section 5).

    Parameters
    ----------
    g : GridGraph
        The graph. Direction is ignored, and of an edge's two weights the lighter counts.
    method : {"aware", "oblivious"}, default "aware"
        "aware" (section 5.1) fits its clusters to the budget, and stays in memory if it can.
        "oblivious" (section 5.2) does the same whatever the budget, on two stacks in files. Its
        clusters are wider than 128 only where the budget cannot hold a table of so many.
    {options}

    Returns
    -------
    CellValues
        uint8 edge bits, set at both ends of each edge: a forest if `g` is disconnected. Where
        weights tie, the tree may depend on the cluster size, but its weight does not.

    Examples
    --------
    >>> weights = np.full((8, 2, 2), np.inf)
    >>> weights[0], weights[2] = 1, [2, 3]  # east costs 1; south 2 on the left, 3 on the right
    >>> minimum_spanning_tree(GridGraph.from_weights(weights)).read()  # E 1, S 4, W 16, N 64
    array([[ 5, 16],
           [65, 16]], dtype=uint8)
    """
    solve, needs = _METHODS[choice("method", method, _METHODS)]
    with g.run(needs, g.settings(options)) as run:
        return CellValues(run, solve(run.engine, g.edges(run.engine)))


def _aware_tree(engine: Engine, edges: Edges) -> Layer:
    """Return the edge bits of a minimum spanning tree. Each read expands a cluster."""
    records = engine.scratch.shelf("dead ends and chains")
    summaries = engine.map("contract", partial(_contract, edges, records), writes=[records])
    choices = contract_and_expand(engine, "join", summaries, contract_junction, expand_junction)
    return DerivedLayer(engine.grid, np.uint8, 0, partial(_expand, engine.grid, records, choices))


def _contract(edges: Edges, records: Shelf, cluster: int) -> Arrays:
    summary, records[cluster] = contract_cluster(edges, cluster)
    return summary


def _expand(grid: Grid, records: Shelf, choices: Shelf, cluster: int) -> Array:
    return expand_cluster(grid, cluster, records[cluster], choices[cluster])


_METHODS: dict[str, tuple[Callable[[Engine, Edges], Layer], Needs]] = {
    "aware": (_aware_tree, NEEDS),
    "oblivious": (oblivious_tree, replace(NEEDS, sides=(128, 256, 512))),
}
