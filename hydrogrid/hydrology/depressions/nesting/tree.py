"""The depression tree: the merge tree of pits and passes, with what each depression holds.

The cells stay in their clusters, and only the tree is in memory. A cell under water belongs to the
slab of one depression: the smallest around its end whose level lies above it. Slabs are added up as
whole numbers, so that no cluster size changes a volume, and a depression's volume is that of its
slab and its children.
"""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from hydrogrid.arrays import Array
from hydrogrid.compiled.borrowing import borrowing
from hydrogrid.compiled.branchless import select
from hydrogrid.compiled.jit import inline, kernel, unsigned
from hydrogrid.engine.engine import Engine
from hydrogrid.graph.mst.kruskal import EdgeList
from hydrogrid.graph.mst.merge_tree import (
    OUTSIDE,
    MergeTree,
    first_nodes_above,
    in_shares,
    last_node,
    merge_tree,
    outermost_top,
)
from hydrogrid.hydrology.depressions.nesting import ends as pit_ends
from hydrogrid.hydrology.depressions.nesting import passes
from hydrogrid.hydrology.depressions.nesting.ends import Ends, Terrain

NEEDS = pit_ends.NEEDS + passes.NEEDS
"""Without the tree itself. Measuring takes less than finding the passes does."""
PASS_BYTES = 64
"""For each pass, while they are sorted."""

Admit = Callable[[int, int], None]
"""Is told the numbers of pits and of passes, and refuses if they do not fit in memory."""


def pit_bytes(dtype: np.dtype) -> int:
    """Return the most memory that a pit takes, where heights have this dtype.

    A pit has 12 bytes and its bottom, and up to two depressions of 16 bytes and a level. Measuring
    them, or pouring one storm into them, takes 12 bytes and two heights more.
    """
    return 56 + 5 * dtype.itemsize


class Depressions(NamedTuple):
    """A depression is a node of `tree`, whose vertices are pits. Its level is its top."""

    tree: MergeTree
    bottoms: Array
    """By pit: the lowest bed that ends in it."""
    volumes: Array
    """By depression: what it holds when full, in steps of area times height."""


class Outlines(NamedTuple):
    """What only a list of the depressions needs, by depression."""

    areas: Array
    """When it is full, in steps."""
    passes: Array
    """The place of the pass that closes it, as in `Passes`."""


def depression_tree(
    engine: Engine, terrain: Terrain, admit: Admit, outlined: bool = False
) -> tuple[Ends, Depressions, Outlines | None]:
    """Return the ends, the depressions, and their outlines if they are asked for."""
    ends = pit_ends.find_ends(engine, terrain, lambda pits: admit(pits, pits))
    found, count = passes.find_passes(engine, terrain, ends)
    admit(ends.pits, count)
    with engine.progress.phase("depression tree", None):
        *edges, places = passes.in_one_list(engine.grid, found, count, outlined)
        tree, closers = merge_tree(engine, ends.pits + 1, EdgeList(*edges))
        places = places[closers] if len(places) else places
        del edges, closers
        bottoms = np.full(ends.pits + 1, np.inf, terrain.bed.dtype)
        for table in map(ends.table, range(engine.grid.count)):
            bottoms[table.pits] = np.minimum(bottoms[table.pits], table.bottoms)
    areas, parts = np.zeros(len(tree.tops), np.int64), np.zeros(len(tree.tops), np.int64)
    task = partial(_slab_cells, terrain, ends, tree, bottoms)
    for cells in engine.each("volumes", task, here=True):
        _add_cells(*cells, areas, parts)
    depressions = Depressions(tree, bottoms, parts.view(np.float64))
    in_shares(engine, "stack volumes", tree, partial(_stack_slabs, depressions, areas, parts))
    return ends, depressions, Outlines(areas, places) if outlined else None


class Submerged(NamedTuple):
    """The cells of a cluster that lie in a slab."""

    cells: Array
    """Row-major within the cluster, ascending."""
    pits: Array
    heights: Array
    nodes: Array
    """The depression in whose slab each lies."""


def submerged(terrain: Terrain, ends: Ends, tree: MergeTree, cluster: int) -> Submerged:
    """Return a cluster's cells that lie under water when every depression is full."""
    own, bed = ends.own.read(cluster).ravel(), terrain.bed.read(cluster).ravel()
    cells, pits, heights = _below_brims(tree, ends.table(cluster).pits, own, bed)
    return Submerged(cells, pits, heights, first_nodes_above(tree, pits, heights))


@borrowing
def floor_of(tree: MergeTree, bottoms: Array, pit: Any, node: Any) -> Any:
    """Return the height at which a depression's slab begins. `pit` is any that it holds."""
    leaf = node == tree.firsts[unsigned(pit)]
    return select(leaf, bottoms[unsigned(pit)], tree.tops[unsigned(node - 1)])


@inline
def inverse_scale(span: Any) -> Any:
    """Return 1 over the least power of two above a span. Multiplying by it rounds nothing."""
    exponent: Any = min(np.float64(span).view(np.int64) >> 52 & 2047, 2044)
    return np.int64((2045 - exponent) << 52).view(np.float64)


def _slab_cells(
    terrain: Terrain, ends: Ends, tree: MergeTree, bottoms: Array, cluster: int
) -> tuple[Array, Array, Array]:
    cells, width = submerged(terrain, ends, tree, cluster), terrain.bed.grid.box(cluster).width
    return cells.nodes, *_measure(tree, bottoms, cells, terrain.row_steps(cluster), width)


@kernel
def _below_brims(
    tree: MergeTree, pits: Array, own: Array, bed: Array
) -> tuple[Array, Array, Array]:
    """Return the first three columns of `Submerged`. `pits` is by the cluster's `own` numbers."""
    brims = np.empty(pits.size, bed.dtype)
    for end in range(pits.size):
        brims[end] = outermost_top(tree, pits[end])
    cells, count = np.empty(own.size + 1, np.int32), 0
    for cell in range(own.size):
        cells[unsigned(count)] = cell
        count += bed[cell] < brims[unsigned(own[cell])]
    found, heights = np.empty(count, np.int32), np.empty(count, bed.dtype)
    for at in range(count):
        found[at], heights[at] = pits[unsigned(own[unsigned(cells[at])])], bed[unsigned(cells[at])]
    return cells[:count], found, heights


@kernel
def _measure(
    tree: MergeTree, bottoms: Array, wet: Submerged, row_steps: Array, width: int
) -> tuple[Array, Array]:
    """Return the area of each cell, and its part of a volume: the area times the depth, over the
    power of two above the thickness of its slab."""
    areas, parts = np.empty(wet.cells.size, np.int64), np.empty(wet.cells.size, np.int64)
    row = 0
    for at in range(wet.cells.size):
        while wet.cells[at] >= (row + 1) * width:
            row += 1
        top = np.float64(tree.tops[unsigned(wet.nodes[at])])
        scale = inverse_scale(top - floor_of(tree, bottoms, wet.pits[at], wet.nodes[at]))
        areas[at] = row_steps[unsigned(row)]
        parts[at] = np.rint((top - wet.heights[at]) * scale * areas[at])
    return areas, parts


@kernel
def _add_cells(
    nodes: Array, own_areas: Array, own_parts: Array, areas: Array, parts: Array
) -> None:
    for at in range(nodes.size):
        areas[unsigned(nodes[at])] += own_areas[at]
        parts[unsigned(nodes[at])] += own_parts[at]


@kernel
def _stack_slabs(depressions: Depressions, areas: Array, parts: Array, pits: Array) -> None:
    """Turn the sums of slabs into the areas and volumes of whole depressions, in the same place.

    `pits` are a share of the tree's order.
    """
    tree, bottoms, volumes = depressions
    for pit in pits[::-1]:
        for node in range(tree.firsts[pit], tree.firsts[pit + 1]):
            thickness = np.float64(tree.tops[node]) - floor_of(tree, bottoms, pit, node)
            volume = parts[node] / inverse_scale(thickness)
            if tree.absorbed[node] != OUTSIDE:
                other = last_node(tree, tree.absorbed[node])
                below = areas[node - 1] + areas[other]
                volume += volumes[node - 1] + volumes[other] + below * thickness
                areas[node] += below
            volumes[node] = volume
