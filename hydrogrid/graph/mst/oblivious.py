"""The cache-oblivious minimum spanning tree (the paper's section 5.2).

Quadrants are contracted in post-order and expanded in the reverse order, so whatever a quadrant
needs next is on top of one of two stacks. The connections stack carries contracted trees up, and
choices down. The expansions stack keeps what was removed on the way up. Nothing here knows how much
memory there is: the stacks are files, and the system keeps as much of their tops as it can.
"""

from collections.abc import Callable, Iterator
from functools import partial

from hydrogrid.arrays import Arrays
from hydrogrid.engine.engine import Engine
from hydrogrid.graph.edges import Edges
from hydrogrid.graph.mst.stack_file import StackFile
from hydrogrid.graph.mst.tree_contraction import (
    contract_cluster,
    contract_junction,
    expand_cluster,
    expand_junction,
)
from hydrogrid.graph.skeleton.contraction import levels
from hydrogrid.graph.skeleton.junctions import junction
from hydrogrid.store.grid import Grid
from hydrogrid.store.layer import StoredLayer


def oblivious_tree(engine: Engine, edges: Edges) -> StoredLayer:
    """Return the edge bits of a minimum spanning tree, set at both ends of each edge."""
    grids = levels(engine.grid)
    tree = engine.layer("tree", "uint8", 0)
    with (
        StackFile(engine, "connections") as connections,
        StackFile(engine, "expansions") as expansions,
    ):
        clusters = engine.each("contract", partial(contract_cluster, edges))
        _contract(grids, 0, clusters, connections, expansions)
        next(clusters, None)  # ends the phase
        with engine.progress.phase("expand", engine.grid.count) as advance:
            _expand(grids, 0, tree, connections, expansions, advance)
    return tree


def _contract(
    grids: list[Grid],
    quadrant: int,
    clusters: Iterator[tuple[Arrays, Arrays]],
    connections: StackFile,
    expansions: StackFile,
) -> None:
    """Contract a quadrant of the last of `grids`, and push its record and its connections.

    `clusters` yields the contracted clusters in Z-order, which is the order that post-order meets
    them in.
    """
    if below := grids[:-1]:
        children = below[-1].children(quadrant)
        for child in children:
            _contract(below, child, clusters, connections, expansions)
        quadrants = [connections.pop() for _ in children][::-1]
        summary, record = contract_junction(junction(below[-1], quadrant), quadrants)
    else:
        summary, record = next(clusters)
    expansions.push(record)
    connections.push(summary)


def _expand(
    grids: list[Grid],
    quadrant: int,
    tree: StoredLayer,
    connections: StackFile,
    expansions: StackFile,
    advance: Callable[[int], None],
) -> None:
    """Pop a quadrant's choices and its record, and write the tree in all its clusters."""
    choices, record = connections.pop(), expansions.pop()
    if below := grids[:-1]:
        parent = choices if grids[-1].count > 1 else None  # the root has no boundary
        for own in expand_junction(junction(below[-1], quadrant), record, parent):
            connections.push(own)
        for child in reversed(below[-1].children(quadrant)):
            _expand(below, child, tree, connections, expansions, advance)
    else:
        tree.write(quadrant, expand_cluster(tree.grid, quadrant, record, choices))
        advance(1)
