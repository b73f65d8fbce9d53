"""Flow accumulation: how much each cell contributes, and the sum of that along D8 directions."""

from functools import partial

import numpy as np

from hydrogrid.arrays import Array
from hydrogrid.engine.engine import Engine
from hydrogrid.graph.forests.subtree_sums import NEEDS as SUM_NEEDS
from hydrogrid.graph.forests.subtree_sums import Known, subtree_sums
from hydrogrid.raster.lengths import Lengths
from hydrogrid.store.grid import Grid
from hydrogrid.store.layer import DerivedLayer, Layer

SQUARE_METRES = {"m2": 1.0, "km2": 1e6}
_MOST_COUNTED = 2**32 - 1

NEEDS = SUM_NEEDS.beside(32)
"""Beside its sums, a task reads the weights: 8 bytes a cell each as they are in the file, as
floats, scaled, and as amounts."""


def contributions(grid: Grid, lengths: Lengths, weights: Layer | None, units: str) -> Layer | None:
    """Return what each cell adds to the accumulation, in float64, or None if that is simply 1.

    It is the cell's weight, times its area if `units` is not "cells". An invalid weight counts 0.
    """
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
    """Return uint32 if cells are counted and their number fits that, else float64."""
    return np.dtype(np.uint32 if counting and cells <= _MOST_COUNTED else np.float64)


def accumulate(
    engine: Engine, directions: Layer, amounts: Layer | None = None, known: Known | None = None
) -> Layer:
    """Return the sum of `amounts` over all that drains through each cell, itself included.

    Without `amounts`, cells are counted. Invalid cells get 0 in uint32, and NaN in float64.
    `known` is as in `subtree_sums`.
    """
    dtype = accumulation_dtype(engine.grid.cells, amounts is None)
    return subtree_sums(engine, "accumulation", directions, amounts, dtype, known)
