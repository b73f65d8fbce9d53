"""The one junction in which all the clusters of a `Part` meet.

They lie in no pattern, so neighbours are found by looking cells up. An edge toward a cluster that
the part lacks leads nowhere, as one off the raster does.
"""

import numpy as np

from hydrogrid.arrays import Array
from hydrogrid.graph.skeleton.junctions import Junction, junction
from hydrogrid.store.boundary import boundary_shape
from hydrogrid.store.grid import Box, Grid
from hydrogrid.store.neighbours import COL_STEP, ROW_STEP, SW, E
from hydrogrid.store.part import Part


def junction_of(grid: Grid, parent: int) -> Junction:
    """Return the junction below one cluster of `grid.parent`, for a whole grid or a part."""
    return _joining(grid) if isinstance(grid, Part) else junction(grid, parent)


def boundary_cells(grid: Grid, cluster: int) -> Array:
    """Return the row-major numbers in the raster of a cluster's boundary cells, ascending."""
    return in_raster(grid, grid.box(cluster), boundary_shape(grid, cluster).cells)


def in_raster(grid: Grid, box: Box, cells: Array) -> Array:
    """Return the row-major numbers in the raster of cells that are numbered within a box."""
    rows, cols = np.divmod(cells.astype(np.int64), box.width)
    return np.asarray((rows + box.row) * grid.cols + cols + box.col)


def _joining(part: Part) -> Junction:
    boundaries = [boundary_cells(part, cluster) for cluster in range(part.count)]
    starts, cells = np.cumsum([0, *map(len, boundaries)]), np.concatenate(boundaries)
    rows, cols = (along.astype(np.int32) for along in np.divmod(cells, part.cols))
    nodes = np.argsort(cells, kind="stable").astype(np.int32)
    cells = np.append(cells[nodes], part.cells)  # so that every search finds a place
    seams = []
    for k in range(E, SW + 1):
        to_rows, to_cols = rows + ROW_STEP[k], cols + COL_STEP[k]
        crossing = to_rows // part.side != rows // part.side
        crossing |= to_cols // part.side != cols // part.side
        crossing &= (to_rows < part.rows) & (to_cols >= 0) & (to_cols < part.cols)
        tails = np.flatnonzero(crossing).astype(np.int32)
        wanted = to_rows[tails].astype(np.int64) * part.cols + to_cols[tails]
        places = cells.searchsorted(wanted)
        there = cells[places] == wanted
        seams.append((tails[there], nodes[places[there]], np.full(there.sum(), k, np.uint8)))
    tails, heads, directions = map(np.concatenate, zip(*seams, strict=True))
    whole, kept = Box(0, 0, *part.shape), np.empty(0, np.int32)
    return Junction(whole, starts, rows, cols, kept, tails, heads, directions)
