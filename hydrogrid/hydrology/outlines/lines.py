"""Lists of cells as lines through their centres."""

import struct

import numpy as np

from hydrogrid.arrays import Array
from hydrogrid.raster.georeference import Georeference

_HEADER, _LITTLE_ENDIAN, _LINE_STRING = struct.Struct("<BII"), 1, 2
_HAIR = 1e-13  # of a coordinate: the least step that survives being written as decimal text


def lines_through(where: Georeference, rows: Array, cols: Array, counts: Array) -> Array:
    """Return lines as WKB in the raster's CRS, each through the next so many `counts` of cells.

    A line of one cell gets a second vertex a hair away, because a line whose vertices coincide is
    not valid.
    """
    points = np.column_stack(where.xy(rows + 0.5, cols + 0.5))
    lone = np.cumsum(counts)[counts == 1]
    seconds = points[lone - 1]
    seconds += np.maximum(np.abs(seconds), 1) * _HAIR
    points = np.insert(points, lone, seconds, 0) if len(lone) else points
    sizes, vertices = (
        np.maximum(counts, 2),
        points.astype("<f8", copy=False).reshape(-1).view("u1").data,
    )
    lines = np.empty(len(counts), object)
    lines[:] = [
        _HEADER.pack(_LITTLE_ENDIAN, _LINE_STRING, size) + vertices[16 * (stop - size) : 16 * stop]
        for size, stop in zip(sizes.tolist(), np.cumsum(sizes).tolist(), strict=True)
    ]
    return lines
