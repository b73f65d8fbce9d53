"""What lies around cells: each one's neighbour in a direction, and a margin around a box."""

from hydrogrid.arrays import Array
from hydrogrid.compiled.borrowing import borrowing
from hydrogrid.store.grid import Box, Grid
from hydrogrid.store.neighbours import COL_STEP, ROW_STEP


def neighbours_toward(padded: Array, k: int) -> Array:
    """Return each cell's neighbour in direction k, as a view of a cluster within its halo."""
    row, col = 1 + ROW_STEP[k], 1 + COL_STEP[k]
    return padded[row : row + padded.shape[0] - 2, col : col + padded.shape[1] - 2]


@borrowing
def copy_row(cells: Array, halo: Array, row: int, line: Array) -> None:
    """In a kernel, fill a line with one row of a cluster within its `Layer.halo`.

    Three such lines stay in the processor's cache, as a padded copy of the cluster would not.
    """
    (height, width), outer = cells.shape, halo[row]
    line[0], line[width + 1] = outer[0], outer[width + 1]
    middle = cells[row - 1] if 0 < row <= height else outer[1:]
    for col in range(width):
        line[col + 1] = middle[col]


def with_margin(box: Box, cells: int, grid: Grid) -> Box:
    """Return a box with so many more cells on every side, as far as the raster goes."""
    wide = Box(box.row - cells, box.col - cells, box.height + 2 * cells, box.width + 2 * cells)
    return wide.overlap(Box(0, 0, *grid.shape))


def touching_groups(mask: int) -> list[list[int]]:
    """Return the directions that are set in a mask, in groups of neighbours that touch."""
    waiting, groups = [k for k in range(8) if mask >> k & 1], []
    places = list(zip(ROW_STEP.tolist(), COL_STEP.tolist(), strict=True))
    while waiting:
        group = [waiting.pop()]
        for row, col in (places[k] for k in group):
            group += [k for k in waiting if abs(places[k][0] - row) < 2 > abs(places[k][1] - col)]
            waiting = [k for k in waiting if k not in group]
        groups.append(group)
    return groups
