"""Drained areas as integer sums, which come out the same in whatever order they are added."""

from functools import partial
from typing import NamedTuple

import numpy as np

from hydrogrid.arrays import Array
from hydrogrid.engine.engine import Engine
from hydrogrid.graph.forests.subtree_sums import NEEDS as SUM_NEEDS
from hydrogrid.graph.forests.subtree_sums import subtree_sums
from hydrogrid.raster.lengths import Lengths
from hydrogrid.store.grid import Box, Grid
from hydrogrid.store.layer import DerivedLayer, Layer

_SAMPLED_ROWS = 17

NEEDS = SUM_NEEDS.beside(8)
"""Beside its sums, a task makes each cell's own area as an int64. Counting cells takes less."""


class Areas(NamedTuple):
    """The area that drains through each cell, which is `sums` times `quantum`."""

    sums: Layer
    """What drains through each cell, itself included: whole numbers, and blank where invalid."""
    quantum: float
    """The square metres that 1 stands for."""


def area_quantum(lengths: Lengths) -> float:
    """Return the square metres in which areas are counted.

    It is the largest cell's area over a power of two, so that it is exact where all cells are
    alike, and so small that the whole raster just fits 62 bits. The largest is looked for in a few
    rows only, for which the 63rd bit leaves room.
    """
    where = lengths.georeference
    rows = where.shape[0] if lengths.on_ellipsoid else 1
    sampled = {(rows - 1) * step // (_SAMPLED_ROWS - 1) for step in range(_SAMPLED_ROWS)}
    largest = max(lengths.rows(row, 1).area[0] for row in sampled)
    return float(largest) / 2 ** (62 - where.cells.bit_length())


def drained_areas(engine: Engine, directions: Layer, lengths: Lengths) -> Areas:
    """Return the area that drains through each cell, for a raster whose rows may differ in area."""
    grid, quantum = engine.grid, area_quantum(lengths)
    own = DerivedLayer(grid, np.int64, 0, partial(_own_areas, grid, lengths, quantum))
    return Areas(subtree_sums(engine, "areas", directions, own, np.int64), quantum)


def row_areas(lengths: Lengths, quantum: float, box: Box) -> Array:
    """Return the area of a cell in each of a box's rows, in whole quanta."""
    steps = np.ceil(lengths.rows(box.row, box.height).area / quantum).astype(np.int64)
    return np.maximum(steps, 1)


def _own_areas(grid: Grid, lengths: Lengths, quantum: float, cluster: int) -> Array:
    box = grid.box(cluster)
    return np.repeat(row_areas(lengths, quantum, box), box.width).reshape(box.shape)
