"""Lake levels from a minimum spanning tree.

Water leaves a cell by the path whose highest point is lowest. That path lies in the minimum
spanning tree, so a cluster need only report the tree that joins its boundary and its outlets.

The tree is never built on cells. Every cell slides downhill to a pit, which is Boruvka's first
round done as a scan. The slopes of two pits can only meet at a saddle: a cell whose lower
neighbours fall into groups that do not touch. Pits and saddles make a graph some fifty times
smaller than the cluster, which further rounds shrink again. Equal heights count as lower the
earlier they come, and invalid cells as infinitely low.
"""

from functools import partial
from typing import Any

import numpy as np

from hydrogrid.arrays import Array, Arrays
from hydrogrid.compiled.branchless import select
from hydrogrid.compiled.jit import inline, kernel, unsigned
from hydrogrid.engine.budget import Needs
from hydrogrid.engine.engine import Engine
from hydrogrid.graph.mst.boruvka import edges_between, terminal_tree
from hydrogrid.graph.mst.bottleneck import BoundaryTree, boundary_levels
from hydrogrid.graph.mst.kruskal import EdgeList
from hydrogrid.graph.skeleton.entries import flat
from hydrogrid.hydrology.depressions.flooding import flood
from hydrogrid.hydrology.depressions.gaps import Gaps, edge_cells
from hydrogrid.hydrology.depressions.sliding import slide_to_pits, true_cells
from hydrogrid.hydrology.surroundings import touching_groups
from hydrogrid.store.boundary import BoundaryShape, boundary_shape
from hydrogrid.store.disk import DiskFile
from hydrogrid.store.layer import DerivedLayer, InterimLayer, Layer
from hydrogrid.store.neighbours import LEAVES, NE, NW, SE, SW, E, N, S, W, offsets
from hydrogrid.store.packing import PackedLayer
from hydrogrid.store.shelf import Shelf


def needs(dtype: np.dtype, many_sinks: bool = False) -> Needs:
    """Return the needs of filling heights of this dtype.

    A cell takes 5 bytes for its mask and its turn, and a height as read and as a copy to raise. At
    worst every fourth cell is a pit and the others are saddles. That gives about one edge for each
    cell, which with its copies and its share of the turns and nodes takes 35 bytes and four
    heights. With `many_sinks`, as a raster or polygons can give, each cell has one more edge, and
    its number in two lists. The filled cells are stored. A merge takes up to 170 bytes for a
    boundary cell. `summaries` are its own and those of the steps that follow.
    """
    height = dtype.itemsize
    return Needs(task=40 + 6 * height + 56 * many_sinks, layers=height, boundary=200, summaries=100)


def fill(
    engine: Engine,
    heights: Layer,
    sinks: Layer | None = None,
    gaps: Gaps | None = None,
    once: bool = False,
) -> Layer:
    """Return the filled surface: each cell at the lowest level from which water can reach an
    outlet.

    Outlets lie on the raster's edge, next to invalid cells, and where `sinks` is not zero.
    `heights` is read once, and its invalid cells are noted in `gaps`. If each cluster of the result
    is to be read only `once`, reading gives up its memory, and a second read fills it anew.
    """
    again = DerivedLayer(engine.grid, heights.dtype, np.nan, partial(_refill, heights, sinks))
    local = PackedLayer(engine.scratch, "heights", again)
    task = partial(_boundary_tree, heights, sinks, gaps, local)
    trees = engine.map("fill", task, writes=[local, gaps.shelf] if gaps else [local])
    return _Filled(local, boundary_levels(engine, "fill between clusters", trees), once)


class _Filled(Layer):
    """The filled surface. Its halos are cheap to read.

    Each cluster is stored as if water could leave at its boundary. When it is read, the lakes that
    cross that boundary flood it to their `levels`.
    """

    def __init__(self, local: InterimLayer, levels: Shelf, once: bool) -> None:
        super().__init__(local.grid, local.dtype, np.nan)
        self._local, self._levels, self._once = local, levels, once

    def read(self, cluster: int) -> Array:
        cells = self._local.take(cluster) if self._once else self._local.read_to_change(cluster)
        (levels,) = self._levels[cluster]
        # Adding 0 turns -0.0, which ties with 0.0, into it.
        flood(cells, boundary_shape(self.grid, cluster).cells, levels + 0)
        return cells

    def boundary(self, cluster: int) -> Array:
        (levels,) = self._levels[cluster]
        return np.where(levels == -np.inf, np.nan, levels)

    def retire(self) -> DiskFile | None:
        return self._local.retire()


def _boundary_tree(
    heights: Layer, sinks: Layer | None, gaps: Gaps | None, local: InterimLayer, cluster: int
) -> Arrays:
    """Store a cluster that is filled alone, and return its summary for `boundary_levels`."""
    cells = heights.read_to_change(cluster)
    if gaps:
        gaps.note(cluster, cells)
    summary = _fill_alone(cells, boundary_shape(heights.grid, cluster), sinks, cluster)
    local.write(cluster, cells)
    return flat(summary)


def _refill(heights: Layer, sinks: Layer | None, cluster: int) -> Array:
    """Return a cluster that is filled alone, for a resumed run that has lost the stored one."""
    cells = heights.read_to_change(cluster)
    _fill_alone(cells, boundary_shape(heights.grid, cluster), sinks, cluster)
    return cells


def _fill_alone(
    cells: Array, shape: BoundaryShape, sinks: Layer | None, cluster: int
) -> BoundaryTree:
    """Fill the cells as if water could leave at the boundary, and return the cluster's summary.

    The graph has a node for each pit, then one for each boundary cell, and last one for the
    outside. Edges join pits over their saddles, and each boundary cell or outlet to its pit at its
    own height. The summary is the boundary's heights, and the spanning tree contracted to it and
    the outside.
    """
    flat, boundary = cells.ravel(), len(shape.cells)
    lower, ways, are_saddles = _lower_neighbours(cells)
    slopes, saddles = slide_to_pits(ways), true_cells(are_saddles)
    pits = slopes.pits
    del ways, are_saddles

    outlets = [edge_cells(shape), pits[np.isnan(flat.take(pits))]]
    if sinks is not None:
        outlets.append(np.flatnonzero(sinks.read(cluster)))
    linked = np.concatenate([shape.cells, *outlets])
    link_heights = np.fmax(flat[linked], -np.inf)
    terminals = np.minimum(np.arange(len(linked), dtype=np.int32), boundary) + np.int32(len(pits))
    links = EdgeList(slopes.pit_of(linked), terminals, link_heights)

    passes = _passes(flat, lower.ravel(), slopes.turn_of, saddles, offsets(shape.width), _GROUPS)
    passes = edges_between(slopes.ends, *passes)
    edges = EdgeList(*map(np.concatenate, zip(links, passes, strict=True)))
    del lower, saddles, passes
    tree, levels = terminal_tree(len(pits), boundary + 1, edges)
    _raise(flat, slopes.turn_of, (levels + 0).take(slopes.ends))
    return BoundaryTree(link_heights[:boundary], tree)


_FIRSTS = ([group[0] for group in touching_groups(mask)] for mask in range(256))
_GROUPS = np.array([[*firsts, -1, -1, -1, -1, -1][:5] for firsts in _FIRSTS], np.int8)


@inline
def _guard(cells: Array, row: int, line: Array) -> None:
    """Copy one row into `line`, with invalid cells as -inf.

    Beyond the cluster stands NaN, which is never lower.
    """
    heights, lowest = cells[row % len(cells)], np.float32(-np.inf)
    for col in range(heights.size):
        line[col + 1] = heights[col] if heights[col] > lowest else lowest
    if row == len(cells):
        line[:] = np.nan


@inline
def _bit(condition: Any, k: int) -> Any:
    return select(condition, np.uint8(1 << k), np.uint8(0))


@inline
def _way_down(mask: Any) -> Any:
    """Return one of a mask's directions, or LEAVES. It is one that makes few turns in `sliding`."""
    way = np.uint8(LEAVES)
    for k in (E, W, SE, SW, S, NE, NW, N):
        way = select(np.uint8(mask & 1 << k) != 0, np.uint8(k), way)
    return way


@inline
def _is_saddle(mask: Any) -> Any:
    """Return whether a mask's directions fall into several groups. Two sides that are set touch
    each other across the corner between them."""
    corners = np.uint8(mask << 1) & np.uint8(mask >> 1 | mask << 7) & 0b10101010
    ring = np.uint8(mask | corners)
    starts = np.uint8(ring & ~(ring << 1 | ring >> 7))
    return np.uint8(starts & starts - 1) != 0


@kernel
def _lower_neighbours(cells: Array) -> tuple[Array, Array, Array]:
    """Return for each cell a mask, in which bit k is set if its neighbour that way is lower, a way
    down, and whether it is a saddle."""
    height, width = cells.shape
    lower, ways = np.empty((height, width), np.uint8), np.empty((height, width), np.uint8)
    saddles, z = np.empty((height, width), np.bool_), np.empty((3, width + 2), cells.dtype)
    z[:] = np.nan
    _guard(cells, 0, z[1])
    for row in range(height):
        north, here, south, masks = z[row % 3], z[(row + 1) % 3], z[(row + 2) % 3], lower[row]
        _guard(cells, row + 1, south)
        for col in range(width):
            own = here[col + 1]
            mask = _bit(north[col] <= own, NW) | _bit(north[col + 1] <= own, N)
            mask |= _bit(north[col + 2] <= own, NE) | _bit(here[col] <= own, W)
            mask |= _bit(south[col] < own, SW) | _bit(south[col + 1] < own, S)
            masks[col] = mask | _bit(south[col + 2] < own, SE) | _bit(here[col + 2] < own, E)
        down, meeting = ways[row], saddles[row]
        for col in range(width):
            down[col], meeting[col] = _way_down(masks[col]), _is_saddle(masks[col])
    return lower, ways, saddles


@kernel
def _passes(
    z: Array, lower: Array, turn_of: Array, saddles: Array, steps: Array, groups: Array
) -> tuple[Array, Array, Array]:
    """Return the tails, heads and heights of edges between the turns that meet at each saddle."""
    most, count = 3 * saddles.size, 0
    tails, heads = np.empty(most, np.int32), np.empty(most, np.int32)
    weights = np.empty(most, z.dtype)
    for cell in saddles:
        mask, group = lower[unsigned(cell)], 1
        first = turn_of[unsigned(cell + steps[unsigned(groups[mask, 0])])]
        height = z[unsigned(cell)] if z[unsigned(cell)] > -np.inf else -np.inf
        while groups[mask, group] >= 0:
            other = turn_of[unsigned(cell + steps[unsigned(groups[mask, group])])]
            tails[unsigned(count)], heads[unsigned(count)] = first, other
            weights[unsigned(count)], count, group = height, count + 1, group + 1
    return tails[:count], heads[:count], weights[:count]


@kernel
def _raise(z: Array, turn_of: Array, levels: Array) -> None:
    """Raise each height to the level of the lake that its turn slides to."""
    for cell in range(z.size):
        level = levels[unsigned(turn_of[cell])]
        z[cell] = select(level > z[cell], level, z[cell])
