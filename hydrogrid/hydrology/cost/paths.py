"""Least-cost paths, by following backlinks through only the clusters that a path crosses."""

import numpy as np

from hydrogrid.arrays import Array
from hydrogrid.compiled.jit import kernel
from hydrogrid.raster.lengths import Lengths
from hydrogrid.store.layer import Layer
from hydrogrid.store.neighbours import COL_STEP, LEAVES, ROW_STEP


def least_cost_path(links: Layer, lengths: Lengths, row: int, col: int) -> tuple[Array, float]:
    """Return the (row, col) of each cell from the source to a cell in reach, and the metres."""
    grid, pieces, metres = links.grid, [np.array([[row, col]])], 0.0
    while True:
        cluster = int(grid.numbers[row // grid.side, col // grid.side])
        box = grid.box(cluster)
        cells = np.empty((box.height * box.width, 2), np.int64)
        count = _follow(links.read(cluster), row - box.row, col - box.col, cells)
        if not count:
            return np.concatenate(pieces)[::-1], metres
        pieces.append(cells[:count] + np.array([box.row, box.col]))
        metres += _length(np.concatenate([[[row, col]], pieces[-1]]), lengths)
        row, col = pieces[-1][-1].tolist()


def _length(cells: Array, lengths: Lengths) -> float:
    """Return the metres along some cells. A step has the mean of its lengths in its two rows."""
    first = int(cells[:, 0].min())
    rows = cells[:, 0] - first
    dx, dy, diagonal, _ = lengths.rows(first, int(rows.max()) + 1)
    spacing = np.array([dx, dy, diagonal])
    kind = np.abs(np.diff(cells, axis=0)) @ np.array([2, 1]) - 1  # dx, dy or the diagonal
    return float((spacing[kind, rows[:-1]] + spacing[kind, rows[1:]]).sum() / 2)


@kernel
def _follow(links: Array, row: int, col: int, cells: Array) -> int:
    """List the cells after this one, up to a source or the first outside, and return how many."""
    count = 0
    while 0 <= row < links.shape[0] and 0 <= col < links.shape[1] and links[row, col] < LEAVES:
        k = links[row, col]
        row, col = row + ROW_STEP[k], col + COL_STEP[k]
        cells[count, 0], cells[count, 1] = row, col
        count += 1
    return count
