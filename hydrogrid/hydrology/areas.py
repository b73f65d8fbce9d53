"""Drained areas as integer sums, which come out the same in whatever order they are added."""

import math
from functools import partial
from typing import NamedTuple

import numpy as np

from hydrogrid.arrays import Array
from hydrogrid.engine.engine import Engine
from hydrogrid.graph.subtree_sums import subtree_sums
from hydrogrid.raster.lengths import Lengths
from hydrogrid.store.grid import Grid
from hydrogrid.store.layer import DerivedLayer, Layer

_ROWS_AT_ONCE = 4096


class Areas(NamedTuple):
    sums: Layer
    """What drains through each cell, itself included: whole numbers, and blank where invalid."""
    quantum: float
    """The square metres that 1 stands for."""


def drained_areas(engine: Engine, directions: Layer, lengths: Lengths) -> Areas:
    """For rows that differ in area. The quantum is as fine as 62 bits for the raster allow."""
    grid = engine.grid
    largest = max(
        lengths.rows(row, min(_ROWS_AT_ONCE, grid.rows - row)).area.max()
        for row in range(0, grid.rows, _ROWS_AT_ONCE)
    )
    quantum = 2.0 ** (math.frexp(largest * grid.cells)[1] - 62)
    own = DerivedLayer(grid, np.int64, 0, partial(_own_areas, grid, lengths, quantum))
    return Areas(subtree_sums(engine, "areas", directions, own, np.int64), quantum)


def _own_areas(grid: Grid, lengths: Lengths, quantum: float, cluster: int) -> Array:
    box = grid.box(cluster)
    steps = np.ceil(lengths.rows(box.row, box.height).area / quantum).astype(np.int64)
    return np.repeat(np.maximum(steps, 1), box.width).reshape(box.shape)
