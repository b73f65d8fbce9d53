"""Fill, spill and merge: how the water that ends in each pit comes to rest in the depression tree.

The tree is taken apart from the top. A depression that has more than it holds passes the rest over
its pass. One that has at least what its two children hold is a single pond. Otherwise the children
are parted, and the one that overflows spills into the other. Each pit knows the water of all that
is still joined to its branch, so a spill changes at most log2(n) sums. Water is counted in whole
drops, and none is lost to rounding.
"""

import math
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from hydrogrid.arrays import Array
from hydrogrid.compiled.borrowing import borrowing
from hydrogrid.compiled.jit import kernel, unsigned
from hydrogrid.engine.engine import Engine
from hydrogrid.graph.mst.merge_tree import OUTSIDE, MergeTree, in_shares, last_node
from hydrogrid.hydrology.depressions.nesting.tree import Depressions, floor_of

_MOST_DROPS = 2.0**62


class Ponds(NamedTuple):
    """The water at rest, by pit. A pond is known by one of the pits under it, its owner."""

    owners: Array
    floors: Array
    """For an owner: its water stands at least this high."""
    tops: Array
    """And at most this high. The two are equal if the pond is full."""
    water: Array
    """For an owner: what lies above its floor, in steps of area times height."""


def pour(
    engine: Engine, depressions: Depressions, drops: Array, drop: float
) -> tuple[Ponds, float, float]:
    """Return the ponds, the water that they hold, and the water that left the raster.

    `drops` is the int64 rain that ends in each pit, and is used up. A `drop` is so many steps of
    area times height, which is the unit of the results.
    """
    owners, dtype = np.zeros(len(drops), np.int32), depressions.bottoms.dtype
    floors, tops = np.full(len(drops), -np.inf, dtype), np.full(len(drops), -np.inf, dtype)
    ponds = Ponds(owners, floors, tops, drops.view(np.float64))
    tree = depressions.tree
    in_shares(engine, "gather rain", tree, partial(_gather, tree, drops))
    _spill_outermost(depressions, drops, drop, owners)
    stored = in_shares(engine, "spill", tree, partial(_take_apart, depressions, drops, drop, ponds))
    return ponds, math.fsum(stored), int(drops[OUTSIDE]) * drop


@kernel
def _gather(tree: MergeTree, drops: Array, pits: Array) -> None:
    """Add to each of some pits' water that of the branches which it absorbed."""
    for back in range(pits.size):
        pit = unsigned(pits[pits.size - 1 - back])
        if tree.absorbers[pit] != OUTSIDE:
            drops[unsigned(tree.absorbers[pit])] += drops[pit]


@borrowing
def _room(volumes: Array, node: Any, drop: float) -> Any:
    return np.int64(np.rint(min(volumes[unsigned(node)] / drop, _MOST_DROPS)))


@borrowing
def _overflow(tree: MergeTree, owners: Array, drops: Array, pit: Any, node: Any, room: Any) -> None:
    """Move what a pit's branch has beyond the `room` of its last `node` over that node's pass."""
    excess = drops[unsigned(pit)] - room
    if excess > 0:
        drops[unsigned(pit)], target = room, unsigned(tree.across[unsigned(node)])
        drops[target] += excess
        while owners[target] != target and tree.absorbers[target] != OUTSIDE:
            target = unsigned(tree.absorbers[target])
            drops[target] += excess


@kernel
def _spill_outermost(depressions: Depressions, drops: Array, drop: float, owners: Array) -> None:
    """Let each outermost depression overflow, into one that comes later or out of the raster."""
    tree, _, volumes = depressions
    for pit in tree.outermost:
        node = last_node(tree, pit)
        _overflow(tree, owners, drops, pit, node, _room(volumes, node, drop))


@kernel
def _take_apart(
    depressions: Depressions, drops: Array, drop: float, ponds: Ponds, pits: Array
) -> float:
    """Fill in the ponds for a share of the tree's order, and return the water that they hold.

    A pit becomes an owner when its branch is parted from its absorber's.
    """
    (tree, bottoms, volumes), owners, stored = depressions, ponds.owners, 0.0
    for pit in pits:
        node, absorber = last_node(tree, pit), tree.absorbers[pit]
        if absorber == OUTSIDE:
            owners[pit] = pit
        elif owners[pit] != pit:
            owners[pit] = owners[absorber]
            continue
        below = 0
        while tree.absorbed[node] != OUTSIDE and drops[pit] < _room(volumes, node, drop):
            other = tree.absorbed[node]
            sibling = last_node(tree, other)
            room, their_room = _room(volumes, node - 1, drop), _room(volumes, sibling, drop)
            if drops[pit] - room >= their_room:
                below = room + their_room
                break
            owners[other], node = other, node - 1
            drops[pit] -= drops[other]
            _overflow(tree, owners, drops, other, sibling, their_room)
            _overflow(tree, owners, drops, pit, node, room)
        held, top = drops[pit], tree.tops[node]
        full = held >= _room(volumes, node, drop)
        stored += volumes[node] if full else held * drop
        ponds.tops[pit] = top
        ponds.floors[pit] = top if full else floor_of(tree, bottoms, pit, node)
        ponds.water[pit] = 0.0 if full else (held - below) * drop
    return stored
