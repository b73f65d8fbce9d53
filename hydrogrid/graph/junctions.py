"""The boundary cells of the quadrants in one merge, and which of them are neighbours."""

from typing import NamedTuple

import numpy as np

from hydrogrid.arrays import Array
from hydrogrid.jit import inline, kernel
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
    shape = outline(grid.parent, parent)
    most = 2 * (shape.height + shape.width) + 4  # boundary cells of the parent, and of the seams
    starts, nodes = np.empty(5, np.int64), np.empty((2, 2 * most), np.int32)
    lines = np.empty((shape.height, 2, 3), np.int32)
    kept, seams = np.empty(most, np.int32), np.empty((3, 2 * most), np.int32)
    quadrants, outer, inner = _lay_out(*shape, grid.side, starts, nodes, lines, kept, seams)
    (rows, cols), (tails, heads, ks) = nodes[:, : starts[quadrants]], seams[:, :inner]
    box, starts = grid.parent.box(parent), starts[: quadrants + 1]
    return Junction(box, starts, rows, cols, kept[:outer], tails, heads, ks.astype(np.uint8))


@inline
def _boundary_columns(whole: bool, width: int, west: bool, east: bool) -> tuple[int, int, int]:
    """Of one row, as the arguments of `range`."""
    if whole:
        return 0, width, 1
    return (0 if west else width - 1), (width if east else int(west)), max(width - 1, 1)


@inline
def _node(lines: Array, side: int, row: int, col: int) -> int:
    line = lines[row, int(col >= side)]
    return line[0] + min(col - line[1], line[2])  # type: ignore[no-any-return]


@kernel
def _lay_out(
    height: int,
    width: int,
    north: bool,
    south: bool,
    west: bool,
    east: bool,
    side: int,
    starts: Array,
    nodes: Array,
    lines: Array,
    kept: Array,
    seams: Array,
) -> tuple[int, int, int]:
    """Returns how many quadrants, kept nodes and seam edges there are. For each row of a quadrant,
    `lines` gets its first node, that node's column, and how many follow it."""
    quadrants = count = 0
    for top in range(0, height, side):
        bottom = min(top + side, height)
        for left in range(0, width, side):
            right = min(left + side, width)
            starts[quadrants], quadrants = count, quadrants + 1
            for row in range(top, bottom):
                whole = (row == top) & (north | (top > 0))
                whole |= (row == bottom - 1) & (south | (bottom < height))
                first, stop, step = _boundary_columns(
                    whole, right - left, west | (left > 0), east | (right < width)
                )
                line = lines[row, int(left > 0)]
                line[0], line[1] = count, left + first
                for col in range(left + first, left + stop, step):
                    nodes[0, count], nodes[1, count], count = row, col, count + 1
                line[2] = count - line[0] - 1
    starts[quadrants], outer, inner = count, 0, 0
    for row in range(height):
        whole = (row == 0) & north | (row == height - 1) & south
        first, stop, step = _boundary_columns(whole, width, west, east)
        for col in range(first, stop, step):
            kept[outer], outer = _node(lines, side, row, col), outer + 1
    near, nearby = np.empty(count, np.int32), 0
    for node in range(count):
        row, col, near[nearby] = nodes[0, node], nodes[1, node], node
        nearby += (row == side - 1) | (col == side - 1) | (col == side)
    for k in range(E, SW + 1):
        for tail in near[:nearby]:
            row, col = nodes[0, tail], nodes[1, tail]
            to_row, to_col = row + ROW_STEP[k], col + COL_STEP[k]
            crossing = ((to_row < side) != (row < side)) | ((to_col < side) != (col < side))
            if crossing & (to_row < height) & (to_col >= 0) & (to_col < width):
                seams[0, inner], seams[1, inner] = tail, _node(lines, side, to_row, to_col)
                seams[2, inner], inner = k, inner + 1
    return quadrants, outer, inner
