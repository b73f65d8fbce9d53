"""Metres along D8 directions. A step has the length that it has in the row where it starts.

With weights, it counts that length times the weight of the cell where it starts.
"""

from functools import partial

import numpy as np

from hydrogrid.arrays import Array
from hydrogrid.compiled.jit import kernel
from hydrogrid.engine.engine import Engine
from hydrogrid.graph.forests.inheritance import NEEDS as INHERIT_NEEDS
from hydrogrid.graph.forests.inheritance import inherit
from hydrogrid.graph.forests.longest_paths import NEEDS as LONGEST_NEEDS
from hydrogrid.graph.forests.longest_paths import longest_paths
from hydrogrid.hydrology.routing.leaving import equal_to
from hydrogrid.raster.lengths import Lengths
from hydrogrid.store.layer import DerivedLayer, Layer
from hydrogrid.store.neighbours import LEAVES

NEEDS = (LONGEST_NEEDS + INHERIT_NEEDS).beside(16)
"""Either way, a task also makes a float64 step for each cell, and downstream a float64 mark."""
WEIGHTED_NEEDS = NEEDS.beside(8)
"""A task reads the weights as well."""


def upstream_lengths(engine: Engine, directions: Layer, steps: Layer) -> Layer:
    """Return the greatest sum of `steps` along a path that ends at each cell: 0 on a ridge."""
    return longest_paths(engine, "length", directions, steps)


def downstream_lengths(
    engine: Engine, directions: Layer, steps: Layer, streams: Layer | None = None
) -> Layer:
    """Return the sum of `steps` from each cell to the one where its water leaves.

    With `streams`, paths end at the first cell that is 1 there. One that meets none gives NaN.
    """
    ends = equal_to(directions, LEAVES) if streams is None else streams
    marks = DerivedLayer(engine.grid, np.float64, np.nan, partial(_zero_at, ends))
    return inherit(engine, "length", directions, marks, steps)


def step_lengths(directions: Layer, lengths: Lengths, weights: Layer | None = None) -> Layer:
    """Return the metres from each cell to its receiver, and 0 if it has none.

    They are multiplied by `weights`, which must not be negative. One that is NaN counts 0.
    """
    steps = DerivedLayer(directions.grid, np.float64, 0, partial(_steps, directions, lengths))
    if weights is None:
        return steps
    return DerivedLayer(steps.grid, np.float64, 0, partial(_weighted, steps, weights))


def _weighted(steps: Layer, weights: Layer, cluster: int) -> Array:
    products = steps.read(cluster) * weights.read(cluster)
    return np.fmax(products, 0, out=products)  # fmax passes over NaN


def _steps(directions: Layer, lengths: Lengths, cluster: int) -> Array:
    box = directions.grid.box(cluster)
    dx, dy, diagonal, _ = lengths.rows(box.row, box.height)
    by_code = np.column_stack([dx, diagonal, dy, diagonal] * 2 + [np.zeros(box.height)] * 2)
    steps = np.empty(box.shape)
    _by_row(by_code, directions.read(cluster), steps)
    return steps


def _zero_at(ends: Layer, cluster: int) -> Array:
    marks = np.full(ends.grid.box(cluster).shape, np.nan)
    marks[ends.read(cluster).view(bool)] = 0
    return marks


@kernel
def _by_row(tables: Array, codes: Array, values: Array) -> None:
    """Look each cell's code up in the table of its row."""
    for row in range(codes.shape[0]):
        for col in range(codes.shape[1]):
            values[row, col] = tables[row, codes[row, col]]
