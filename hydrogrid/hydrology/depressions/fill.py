"""Lake levels from a minimum spanning tree.

Water leaves a cell by the path whose highest point is lowest. That path lies in the minimum
spanning tree, so a cluster need only report the tree that joins its boundary and its outlets.

The tree is never built on cells. Every cell slides downhill to a pit, which is Boruvka's first
round done as a scan. The slopes of two pits can only meet at a saddle: a cell whose lower
neighbours fall into groups that do not touch. Pits and saddles make a graph some fifty times
smaller than the cluster. Equal heights count as lower the earlier they come, and invalid cells as
infinitely low.
"""

from functools import partial

import numpy as np

from hydrogrid.arrays import Array, Arrays
from hydrogrid.compiled.fours import four_at, four_from
from hydrogrid.compiled.jit import inline, kernel, unsigned
from hydrogrid.engine.budget import Needs
from hydrogrid.engine.engine import Engine
from hydrogrid.graph.mst.bottleneck import BoundaryTree, boundary_levels
from hydrogrid.graph.mst.kruskal import EdgeList, contract, lightest_first
from hydrogrid.graph.skeleton.entries import flat
from hydrogrid.hydrology.depressions.gaps import Gaps, edge_cells
from hydrogrid.hydrology.depressions.sliding import slide_to_pits
from hydrogrid.hydrology.surroundings import touching_groups
from hydrogrid.store.boundary import BoundaryShape, boundary_shape
from hydrogrid.store.disk import DiskFile
from hydrogrid.store.layer import DerivedLayer, InterimLayer, Layer
from hydrogrid.store.neighbours import NE, NW, SE, SW, E, N, S, W, offsets
from hydrogrid.store.shelf import Shelf


def needs(dtype: np.dtype, many_sinks: bool = False) -> Needs:
    """Return the needs of filling heights of this dtype.

    A cell takes 5 bytes for its mask and its pit, and a height as read and as raised. At worst
    every fourth cell is a pit and the others are saddles. That gives about one edge for each cell,
    which with its copy, its place in the order and its share of the nodes takes 35 bytes and four
    heights. With `many_sinks`, as a raster or polygons can give, each cell has one more edge, and
    its number in two lists. The filled cells are stored. A merge takes up to 170 bytes for a
    boundary cell. `summaries` are its own and those of the steps that follow.
    """
    height = dtype.itemsize
    return Needs(task=40 + 6 * height + 56 * many_sinks, layers=height, boundary=200, summaries=100)


def fill(
    engine: Engine, heights: Layer, sinks: Layer | None = None, gaps: Gaps | None = None
) -> Layer:
    """Return the filled surface: each cell at the lowest level from which water can reach an
    outlet.

    Outlets lie on the raster's edge, next to invalid cells, and where `sinks` is not zero.
    `heights` is read once, and its invalid cells are noted in `gaps`.
    """
    again = DerivedLayer(engine.grid, heights.dtype, np.nan, partial(_refill, heights, sinks))
    local = InterimLayer(engine.scratch, "heights", again)
    task = partial(_boundary_tree, heights, sinks, gaps, local)
    trees = engine.map("fill", task, writes=[local, gaps.shelf] if gaps else [local])
    return _Filled(local, boundary_levels(engine, "fill between clusters", trees))


class _Filled(Layer):
    """The filled surface. Its halos are cheap to read.

    Each cluster is stored as if water could leave at its boundary. When it is read, the lakes that
    cross that boundary flood it to their `levels`.
    """

    def __init__(self, local: InterimLayer, levels: Shelf) -> None:
        super().__init__(local.grid, local.dtype, np.nan)
        self._local, self._levels = local, levels

    def read(self, cluster: int) -> Array:
        cells = self._local.read_to_change(cluster)
        (levels,) = self._levels[cluster]
        # Adding 0 turns -0.0, which ties with 0.0, into it.
        _flood(cells, boundary_shape(self.grid, cluster).cells, levels + 0)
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
    cells = heights.read(cluster)
    if gaps:
        gaps.note(cluster, cells)
    filled, summary = _fill_alone(cells, boundary_shape(heights.grid, cluster), sinks, cluster)
    local.write(cluster, filled)
    return flat(summary)


def _refill(heights: Layer, sinks: Layer | None, cluster: int) -> Array:
    """Return a cluster that is filled alone, for a resumed run that has lost the stored one."""
    filled, _ = _fill_alone(
        heights.read(cluster), boundary_shape(heights.grid, cluster), sinks, cluster
    )
    return filled


def _fill_alone(
    cells: Array, shape: BoundaryShape, sinks: Layer | None, cluster: int
) -> tuple[Array, BoundaryTree]:
    """Return the cells filled as if water could leave at the boundary, and the cluster's summary.

    The graph has a node for each pit, then one for each boundary cell, and last one for the
    outside. Edges join pits over their saddles, and each boundary cell or outlet to its pit at its
    own height. The summary is the boundary's heights, and the spanning tree contracted to it and
    the outside.
    """
    flat, steps = cells.ravel(), offsets(shape.width)
    lower = _lower_neighbours(cells).ravel()
    pits, saddles = _pits_and_saddles(lower, _GROUP_COUNTS)
    pit_of = slide_to_pits(lower, np.append(steps, np.int32(0))[_WAY_DOWN], len(pits))

    outlets = [edge_cells(shape), pits[np.isnan(flat[pits])]]
    if sinks is not None:
        outlets.append(np.flatnonzero(sinks.read(cluster)))
    linked = np.concatenate([shape.cells, *outlets])
    terminals = np.arange(len(pits), len(pits) + len(shape.cells) + 1, dtype=np.int32)
    link_heights = np.fmax(flat[linked], -np.inf)
    links = EdgeList(pit_of[linked], np.full(len(linked), terminals[-1]), link_heights)
    links.heads[: len(terminals) - 1] = terminals[:-1]

    passes = _passes(flat, lower, pit_of, saddles, steps, _GROUPS)
    edges = EdgeList(*map(np.concatenate, zip(links, passes, strict=True)))
    tree = contract(int(terminals[-1]) + 1, edges, terminals, lightest_first(edges.weights))
    filled = _raised(flat, pit_of, tree.bottlenecks + 0).reshape(cells.shape)
    return filled, BoundaryTree(link_heights[: len(shape.cells)], tree.tree)


_FIRSTS = ([group[0] for group in touching_groups(mask)] for mask in range(256))
_GROUPS = np.array([[*firsts, -1, -1, -1, -1, -1][:5] for firsts in _FIRSTS], np.int8)
_GROUP_COUNTS = (_GROUPS >= 0).sum(axis=1).astype(np.uint8)
# For each mask, one of its directions, or 8. Other rows come first: sweeps need not wait for those.
_WAY_DOWN = np.array(
    [next((k for k in (N, NW, NE, S, SW, SE, W, E) if mask >> k & 1), 8) for mask in range(256)]
)


@inline
def _guard(cells: Array, row: int, line: Array) -> None:
    """Copy one row into `line`, with invalid cells as -inf.

    Beyond the cluster stands NaN, which is never lower.
    """
    if row == len(cells):
        line[:] = np.nan
        return
    heights, lowest = cells[row], np.float32(-np.inf)
    for col in range(heights.size):
        line[col + 1] = heights[col] if heights[col] > lowest else lowest


@kernel
def _lower_neighbours(cells: Array) -> Array:
    """Return a mask for each cell, in which bit k is set if its neighbour that way is lower."""
    height, width = cells.shape
    lower, z = np.empty((height, width), np.uint8), np.empty((3, width + 2), cells.dtype)
    z[:] = np.nan
    _guard(cells, 0, z[1])
    for row in range(height):
        north, here, south, masks = z[row % 3], z[(row + 1) % 3], z[(row + 2) % 3], lower[row]
        _guard(cells, row + 1, south)
        for col in range(width):
            own = here[col + 1]
            nw, n, ne, w = (
                north[col] <= own,
                north[col + 1] <= own,
                north[col + 2] <= own,
                here[col] <= own,
            )
            sw, s, se, e = (
                south[col] < own,
                south[col + 1] < own,
                south[col + 2] < own,
                here[col + 2] < own,
            )
            masks[col] = (
                e << E | se << SE | s << S | sw << SW | w << W | nw << NW | n << N | ne << NE
            )
    return lower


@kernel
def _pits_and_saddles(lower: Array, group_counts: Array) -> tuple[Array, Array]:
    """Return the cells with no lower neighbour, and those whose lower ones form several groups."""
    special, count = np.empty(lower.size + 1, np.int32), 0
    for start in range(0, lower.size - 3, 4):
        for i, groups in enumerate(four_at(group_counts, four_from(lower, start))):
            special[unsigned(count)] = start + i
            count += groups != 1
    for cell in range(lower.size & -4, lower.size):
        special[unsigned(count)] = cell
        count += group_counts[lower[cell]] != 1
    pits, pit_count, saddle_count = np.empty(count + 1, np.int32), 0, 0
    for cell in special[:count]:
        pits[unsigned(pit_count)] = special[unsigned(saddle_count)] = cell
        pit_count += lower[unsigned(cell)] == 0
        saddle_count += lower[unsigned(cell)] != 0
    return pits[:pit_count], special[:saddle_count]


@kernel
def _passes(
    z: Array, lower: Array, pit_of: Array, saddles: Array, steps: Array, groups: Array
) -> tuple[Array, Array, Array]:
    """Return the tails, heads and heights of edges between the pits that meet at each saddle."""
    most = 3 * saddles.size + 1
    tails, heads, weights = (
        np.empty(most, np.int32),
        np.empty(most, np.int32),
        np.empty(most, z.dtype),
    )
    count = 0
    for cell in saddles:
        mask, group = lower[unsigned(cell)], 1
        first = pit_of[unsigned(cell + steps[unsigned(groups[mask, 0])])]
        while groups[mask, group] >= 0:
            other = pit_of[unsigned(cell + steps[unsigned(groups[mask, group])])]
            tails[unsigned(count)], heads[unsigned(count)] = first, other
            weights[unsigned(count)] = z[unsigned(cell)] if z[unsigned(cell)] > -np.inf else -np.inf
            count += first != other
            group += 1
    return tails[:count], heads[:count], weights[:count]


@kernel
def _raised(z: Array, pit_of: Array, levels: Array) -> Array:
    """Return the heights, each raised to the level of its pit's lake."""
    raised = np.empty(z.size, z.dtype)
    for cell in range(z.size):
        level = levels[unsigned(pit_of[cell])]
        raised[cell] = level if level > z[cell] else z[cell]
    return raised


@kernel
def _flood(z: Array, starts: Array, levels: Array) -> None:
    """From each start, raise the connected cells below its level, one run of a row at a time."""
    height, width = z.shape
    runs = np.empty((z.size // 2 + height + 2, 3), np.int32)  # the rows and columns to search
    for i in range(starts.size):
        level, row, col = levels[i], starts[i] // width, starts[i] % width
        if not z[row, col] < level:
            continue
        z[row, col] = level
        runs[0, 0], runs[0, 1], runs[0, 2] = row, col, col
        count = 1
        while count:
            count -= 1
            row, first, last = runs[count, 0], runs[count, 1], min(runs[count, 2] + 1, width - 1)
            for near in range(max(row - 1, 0), min(row + 2, height)):
                line, col = z[near], max(first - 1, 0)
                while col <= last:
                    if line[unsigned(col)] < level:
                        while col > 0 and line[unsigned(col - 1)] < level:
                            col -= 1
                        runs[count, 0], runs[count, 1] = near, col
                        while col < width and line[unsigned(col)] < level:
                            line[unsigned(col)] = level
                            col += 1
                        runs[count, 2] = col - 1
                        count += 1
                    col += 1
