"""Lists of cells as lines through their centres."""

import numpy as np

from hydrogrid.arrays import Array
from hydrogrid.raster.georeference import Georeference
from hydrogrid.vector.ragged import Ragged

_HAIR = 1e-13  # of a coordinate: the least step that survives being written as decimal text


def lines_through(where: Georeference, rows: Array, cols: Array, counts: Array) -> Ragged:
    """Return lines in the raster's CRS, each through the next so many `counts` of cells.

    A line of one cell gets a second vertex a hair away, because a line whose vertices coincide is
    not valid.
    """
    points = np.column_stack(where.xy(rows + 0.5, cols + 0.5))
    lone = np.cumsum(counts)[counts == 1]
    seconds = points[lone - 1]
    seconds += np.maximum(np.abs(seconds), 1) * _HAIR
    points = np.insert(points, lone, seconds, 0) if len(lone) else points
    return Ragged(points, (np.append(0, np.cumsum(np.maximum(counts, 2))),))
