"""Flow accumulation: how much each cell contributes, and the sum of that along D8 directions."""

from functools import partial

import numpy as np

from hydrogrid.arrays import Array
from hydrogrid.engine.engine import Engine
from hydrogrid.graph.forests.subtree_sums import subtree_sums
from hydrogrid.raster.lengths import Lengths
from hydrogrid.store.grid import Grid
from hydrogrid.store.layer import DerivedLayer, Layer

SQUARE_METRES = {"m2": 1.0, "km2": 1e6}
_MOST_COUNTED = 2**32 - 1


def contributions(grid: Grid, lengths: Lengths, weights: Layer | None, units: str) -> Layer | None:
    """What each cell adds, in float64: its weight times its area. None if that is simply 1."""
    if weights is None and units == "cells":
        return None
    return DerivedLayer(grid, np.float64, 0, partial(_contribution, grid, lengths, weights, units))


def _contribution(
    grid: Grid, lengths: Lengths, weights: Layer | None, units: str, cluster: int
) -> Array:
    box = grid.box(cluster)
    amounts = np.ones(box.shape) if weights is None else weights.read(cluster).astype(np.float64)
    amounts[np.isnan(amounts)] = 0
    if units != "cells":
        amounts *= lengths.rows(box.row, box.height).area[:, None] / SQUARE_METRES[units]
    return amounts


def accumulation_dtype(cells: int, counting: bool) -> np.dtype:
    return np.dtype(np.uint32 if counting and cells <= _MOST_COUNTED else np.float64)


def accumulate(engine: Engine, directions: Layer, amounts: Layer | None = None) -> Layer:
    """Counts are uint32 with 0 where invalid; anything else is float64 with NaN."""
    dtype = accumulation_dtype(engine.grid.cells, amounts is None)
    return subtree_sums(engine, "accumulation", directions, amounts, dtype)
