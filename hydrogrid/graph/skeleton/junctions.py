"""The boundary cells of the quadrants in one merge, and which of them are neighbours."""

from typing import Any, NamedTuple

import numpy as np

from hydrogrid.arrays import Array
from hydrogrid.compiled.jit import inline, kernel
from hydrogrid.store.boundary import outline
from hydrogrid.store.grid import Box, Grid
from hydrogrid.store.neighbours import COL_STEP, ROW_STEP, SW, E


class Junction(NamedTuple):
    """Where up to four quadrants meet. Its nodes are their boundary cells, quadrant by quadrant."""

    box: Box
    starts: Array
    """The first node of each quadrant, and last the number of nodes."""
    rows: Array
    """Of each node, within the box."""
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
        return self.box.row + int(self.rows[node]), self.box.col + int(self.cols[node])


def junction(grid: Grid, parent: int) -> Junction:
    """Of the clusters of `grid` that make up one cluster of `grid.parent`."""
    box, areas = grid.parent.box(parent), []
    for child in grid.children(parent):
        quadrant = grid.box(child)
        areas.append((quadrant.row - box.row, quadrant.col - box.col, *outline(grid, child)))
    areas.append((0, 0, *outline(grid.parent, parent)))
    starts, (rows, cols), kept, (tails, heads, ks) = _lay_out(np.array(areas, np.int64), grid.side)
    return Junction(box, starts, rows, cols, kept, tails, heads, ks.astype(np.uint8))


@inline
def _number(area: Array, row: int, col: int) -> Any:
    """The boundary number of a cell in an area: its top, its left, and its `Outline`. For the row
    after the last, how many there are."""
    row, col, height, width = row - area[0], col - area[1], area[2], area[3]
    north, south, sides = area[4], area[5], min(area[6] + area[7], width)
    whole = (north & (row == 0)) | (south & (row == height - 1))
    wholes = min((north & (row > 0)) + (south & (row == height)), row)
    return wholes * width + (row - wholes) * sides + (col if whole else min(col, max(sides - 1, 0)))


@inline
def _count(area: Array) -> Any:
    return _number(area, area[0] + area[2], area[1])


@inline
def _list_boundary(area: Array, cells: Array, at: int) -> None:
    """Rows and columns, in a time that does not depend on sides without neighbours."""
    top, left, height, width, north, south, west, east = area
    for row in range(0, height, 1 if west | east else max(height - 1, 1)):
        first, stop, step = 0, width, 1
        if not (north & (row == 0)) | (south & (row == height - 1)):
            first, stop, step = 0 if west else width - 1, width if east else west, max(width - 1, 1)
        for col in range(first, stop, step):
            cells[0, at], cells[1, at], at = top + row, left + col, at + 1


@inline
def _node(areas: Array, starts: Array, side: int, row: int, col: int) -> Any:
    quadrant = (row >= side) * (1 + (areas[-1, 3] > side)) + (col >= side)
    return starts[quadrant] + _number(areas[quadrant], row, col)


@kernel
def _lay_out(areas: Array, side: int) -> tuple[Array, Array, Array, Array]:
    """From the quadrants and last their parent: starts, rows and columns, kept nodes, and seams."""
    parent, starts = areas[-1], np.zeros(len(areas), np.int64)
    for quadrant in range(len(areas) - 1):
        starts[quadrant + 1] = starts[quadrant] + _count(areas[quadrant])
    nodes, outer = np.empty((2, starts[-1]), np.int32), np.empty((2, _count(parent)), np.int32)
    for number in range(len(areas)):
        last = number == len(areas) - 1
        _list_boundary(areas[number], outer if last else nodes, 0 if last else starts[number])
    kept = np.empty(outer.shape[1], np.int32)
    for number in range(kept.size):
        kept[number] = _node(areas, starts, side, outer[0, number], outer[1, number])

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
            if crossing & (to_row < parent[2]) & (to_col >= 0) & (to_col < parent[3]):
                seams[0, count], seams[1, count] = tail, _node(areas, starts, side, to_row, to_col)
                seams[2, count], count = k, count + 1
    return starts, nodes, kept, seams[:, :count].copy()
