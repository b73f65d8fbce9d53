"""The graph of one merge: the boundary cells of four quadrants, and which of them are neighbours.

It follows from the quadrants' outlines alone, so it is worked out when it is needed, and never
shelved. That takes time in proportion to the boundary cells, even on a long thin raster.
"""

from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from hydrogrid.arrays import Array, Arrays
from hydrogrid.compiled.jit import inline, kernel, unsigned
from hydrogrid.store.boundary import boundary_shape, cell_of, number_of
from hydrogrid.store.grid import Box, Grid
from hydrogrid.store.neighbours import COL_STEP, ROW_STEP, SW, E

_number_of, _cell_of = inline(number_of), inline(cell_of)
# A row of `areas` is a quadrant's or the parent's top row and left column, then its boundary shape.
_TOP, _LEFT, _HEIGHT, _WIDTH, _NORTH, _SOUTH, _WEST, _EAST = range(8)
_LARGEST_KEPT = 2048
"""The widest quadrants whose layouts are kept, since most junctions of a level are alike and every
step passes them twice. The layouts then take up to 6 MiB."""


class Junction(NamedTuple):
    """Where up to four quadrants meet. Its nodes are their boundary cells, quadrant by quadrant."""

    box: Box
    """The parent's cells."""
    starts: Array
    """The first node of each quadrant, and last the number of nodes."""
    rows: Array
    """With `cols`: where each node lies within the box."""
    cols: Array
    kept: Array
    """The node of each of the parent's boundary cells."""
    tails: Array
    """With `heads`: each pair of neighbouring nodes in different quadrants, once."""
    heads: Array
    directions: Array
    """From tail to head: E, SE, S or SW."""

    @property
    def size(self) -> int:
        return len(self.rows)

    def cell(self, node: int) -> tuple[int, int]:
        """Return a node's row and column in the raster."""
        return self.box.row + int(self.rows[node]), self.box.col + int(self.cols[node])


def junction(grid: Grid, parent: int) -> Junction:
    """Return the junction of the clusters of `grid` that make up one cluster of `grid.parent`."""
    box, areas = grid.parent.box(parent), []
    for child in grid.children(parent):
        quadrant = grid.box(child)
        areas.append((quadrant.row - box.row, quadrant.col - box.col, *boundary_shape(grid, child)))
    areas.append((0, 0, *boundary_shape(grid.parent, parent)))
    if grid.side > _LARGEST_KEPT:
        return Junction(box, *_layout(tuple(areas), grid.side))
    return Junction(box, *(array.copy() for array in _recent_layout(tuple(areas), grid.side)))


def _layout(areas: tuple[tuple[int, ...], ...], side: int) -> Arrays:
    """Return the arrays of a `Junction`, which are the same wherever it lies."""
    starts, (rows, cols), kept, (tails, heads, ks) = _lay_out(np.array(areas, np.int64), side)
    return starts, rows, cols, kept, tails, heads, ks.astype(np.uint8)


_recent_layout = lru_cache(maxsize=16)(_layout)


@inline
def _outline(areas: Array, at: int) -> tuple[Any, ...]:
    """Return the boundary shape in a row of `areas`. A view of the row would cost a reference."""
    sides = areas[at, _NORTH], areas[at, _SOUTH], areas[at, _WEST], areas[at, _EAST]
    return areas[at, _HEIGHT], areas[at, _WIDTH], *sides


@inline
def _count(shape: Any) -> Any:
    """Return how many boundary cells a boundary shape has."""
    return _number_of(shape, shape[0], 0)


@inline
def _node(areas: Array, starts: Array, side: int, row: int, col: int) -> Any:
    """Return the node at a row and column of the parent, which must be on a quadrant's boundary."""
    at = unsigned((row >= side) * (1 + (areas[-1, _WIDTH] > side)) + (col >= side))
    top, left = areas[at, _TOP], areas[at, _LEFT]
    return starts[at] + _number_of(_outline(areas, at), row - top, col - left)


@kernel
def _lay_out(areas: Array, side: int) -> tuple[Array, Array, Array, Array]:
    """Return a `Junction`'s starts, rows and columns, kept nodes, and tails, heads and directions.

    `areas` has a row for each quadrant, and last one for their parent.
    """
    parent, starts = _outline(areas, len(areas) - 1), np.zeros(len(areas), np.int64)
    for quadrant in range(len(areas) - 1):
        starts[quadrant + 1] = starts[quadrant] + _count(_outline(areas, quadrant))
    nodes, kept = np.empty((2, starts[-1]), np.int32), np.empty(_count(parent), np.int32)
    for quadrant in range(len(areas) - 1):
        shape, top, left = _outline(areas, quadrant), areas[quadrant, _TOP], areas[quadrant, _LEFT]
        first = starts[quadrant]
        for number in range(_count(shape)):
            (row, col), node = _cell_of(shape, number), unsigned(first + number)
            nodes[0, node], nodes[1, node] = top + row, left + col
    for number in range(kept.size):
        row, col = _cell_of(parent, number)
        kept[number] = _node(areas, starts, side, row, col)

    near, nearby = np.empty(starts[-1] + 1, np.int32), 0
    for node in range(starts[-1]):
        row, col, near[nearby] = nodes[0, node], nodes[1, node], node
        nearby += (row == side - 1) | (col == side - 1) | (col == side)
    seams, count = np.empty((3, 4 * nearby), np.int32), 0
    for k in range(E, SW + 1):
        for tail in near[:nearby]:
            row, col = nodes[0, tail], nodes[1, tail]
            to_row, to_col = row + ROW_STEP[k], col + COL_STEP[k]
            crossing = ((to_row < side) != (row < side)) | ((to_col < side) != (col < side))
            if crossing & (to_row < parent[0]) & (to_col >= 0) & (to_col < parent[1]):
                seams[0, count], seams[1, count] = tail, _node(areas, starts, side, to_row, to_col)
                seams[2, count], count = k, count + 1
    return starts, nodes, kept, seams[:, :count].copy()
