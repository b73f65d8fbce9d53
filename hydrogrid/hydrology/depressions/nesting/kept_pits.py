"""The pits that are real, and so become sinks: those whose own depression is deep and large.

A pit's own depression is the largest in which it is the lowest pit.
"""

from functools import partial
from typing import NamedTuple

import numpy as np

from hydrogrid.arrays import Array
from hydrogrid.compiled.jit import kernel
from hydrogrid.engine.budget import storing
from hydrogrid.engine.engine import Engine
from hydrogrid.graph.mst.merge_tree import OUTSIDE, last_node
from hydrogrid.hydrology.depressions.nesting import tree
from hydrogrid.hydrology.depressions.nesting.ends import Terrain
from hydrogrid.hydrology.routing.flats import PIT
from hydrogrid.store.layer import DerivedLayer, Layer

NEEDS = tree.NEEDS + storing(bool)


class KeptPits(NamedTuple):
    sinks: Layer
    """Stored, and true in the pits that are kept and at the sinks that there were."""
    kept: int
    pits: int


def keep_pits(
    engine: Engine, terrain: Terrain, depth: float, volume: float, admit: tree.Admit
) -> KeptPits:
    """Make sinks of the pits whose own depression has at least this depth and volume, which are in
    the units of `Depressions`."""
    ends, depressions, _ = tree.depression_tree(engine, terrain, admit)
    kept = np.zeros(ends.pits + 1, bool)
    _keep(depressions, lowest_pits(depressions), depth, volume, kept)
    in_kept = ends.hand_out(engine, "kept pits", kept.take)
    compute = partial(_sinks, ends.directions, in_kept, terrain.sinks)
    sinks = engine.store("keep pits", DerivedLayer(engine.grid, bool, False, compute))
    return KeptPits(sinks, int(kept.sum()), ends.pits)


@kernel
def lowest_pits(depressions: tree.Depressions) -> Array:
    """Return each depression's lowest pit. Of equally low ones, it is the first."""
    branches, bottoms = depressions.tree, depressions.bottoms
    lowest = np.zeros(branches.tops.size, np.int32)
    for back in range(branches.order.size):
        best = pit = branches.order[branches.order.size - 1 - back]
        for node in range(branches.firsts[pit], branches.firsts[pit + 1]):
            if branches.absorbed[node] != OUTSIDE:
                other = lowest[last_node(branches, branches.absorbed[node])]
                tie = bottoms[other] == bottoms[best]
                best = other if bottoms[other] < bottoms[best] or (tie and other < best) else best
            lowest[node] = best
    return lowest


@kernel
def _keep(
    depressions: tree.Depressions, lowest: Array, depth: float, volume: float, kept: Array
) -> None:
    """Mark the lowest pit of each depression that is deep and large enough. Its own is too."""
    for node in range(1, lowest.size):
        deep = np.float64(depressions.tree.tops[node]) - depressions.bottoms[lowest[node]] >= depth
        kept[lowest[node]] |= deep and depressions.volumes[node] >= volume


def _sinks(directions: Layer, in_kept: Layer, earlier: Layer | None, cluster: int) -> Array:
    cells = (directions.read(cluster) == PIT) & in_kept.read(cluster)
    return np.asarray(cells if earlier is None else cells | earlier.read(cluster))
