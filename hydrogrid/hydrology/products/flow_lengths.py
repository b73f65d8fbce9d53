"""Metres along D8 directions. A step has the length that it has in the row where it starts."""

from functools import partial

import numpy as np

from hydrogrid.arrays import Array
from hydrogrid.compiled.jit import kernel
from hydrogrid.engine.engine import Engine
from hydrogrid.graph.forests.inheritance import NEEDS as INHERIT_NEEDS
from hydrogrid.graph.forests.inheritance import inherit
from hydrogrid.graph.forests.longest_paths import NEEDS as LONGEST_NEEDS
from hydrogrid.graph.forests.longest_paths import longest_paths
from hydrogrid.raster.lengths import Lengths
from hydrogrid.store.layer import DerivedLayer, Layer
from hydrogrid.store.neighbours import LEAVES

NEEDS = (LONGEST_NEEDS + INHERIT_NEEDS).beside(16)
"""Either way, a task also makes a float64 step for each cell, and downstream a float64 mark."""


def upstream_lengths(engine: Engine, directions: Layer, lengths: Lengths) -> Layer:
    """Return the metres along the longest path that ends at each cell: 0 on a ridge."""
    return longest_paths(engine, "length", directions, step_lengths(directions, lengths))


def downstream_lengths(engine: Engine, directions: Layer, lengths: Lengths) -> Layer:
    """Return the metres from each cell to the one where its water leaves."""
    ends = DerivedLayer(engine.grid, np.float64, np.nan, partial(_zero_where_leaving, directions))
    return inherit(engine, "length", directions, ends, step_lengths(directions, lengths))


def step_lengths(directions: Layer, lengths: Lengths) -> Layer:
    """Return the metres from each cell to its receiver, and 0 if it has none."""
    return DerivedLayer(directions.grid, np.float64, 0, partial(_steps, directions, lengths))


def _steps(directions: Layer, lengths: Lengths, cluster: int) -> Array:
    box = directions.grid.box(cluster)
    dx, dy, diagonal, _ = lengths.rows(box.row, box.height)
    by_code = np.column_stack([dx, diagonal, dy, diagonal] * 2 + [np.zeros(box.height)] * 2)
    steps = np.empty(box.shape)
    _by_row(by_code, directions.read(cluster), steps)
    return steps


def _zero_where_leaving(directions: Layer, cluster: int) -> Array:
    codes = directions.read(cluster)
    marks = np.full(codes.shape, np.nan)
    marks[codes == LEAVES] = 0
    return marks


@kernel
def _by_row(tables: Array, codes: Array, values: Array) -> None:
    """Look each cell's code up in the table of its row."""
    for row in range(codes.shape[0]):
        for col in range(codes.shape[1]):
            values[row, col] = tables[row, codes[row, col]]
