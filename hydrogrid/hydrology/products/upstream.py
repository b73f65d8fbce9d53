"""The mean, the least or the greatest of the values that drain through each cell.

All are `subtree_sums`. The mean is a sum of values times areas over a sum of areas. The greatest
takes the greater in place of adding, and the least is the greatest of the negated values.
"""

from functools import partial

import numpy as np

from hydrogrid.arrays import Array
from hydrogrid.engine.budget import Needs
from hydrogrid.engine.engine import Engine
from hydrogrid.graph.forests.subtree_sums import NEEDS as SUM_NEEDS
from hydrogrid.graph.forests.subtree_sums import subtree_maxima, subtree_sums
from hydrogrid.raster.lengths import Lengths
from hydrogrid.store.layer import DerivedLayer, Layer

NEEDS = SUM_NEEDS.beside(24) + Needs(boundary=200)
"""Beside its sums, a task holds a cell's value, what is made of that, and the other of the mean's
two sums. Summaries are stored for both."""


def upstream_means(
    engine: Engine, directions: Layer, values: Layer, lengths: Lengths, cover: Layer | None
) -> Layer:
    """Return the mean by area of the valid values upstream, and NaN where there is none.

    `cover` is the share of each cell that its value stands for, if that is not all of it.
    """

    def summed(phase: str, of_values: bool) -> Layer:
        own = partial(_weighted, values, cover, lengths, of_values)
        amounts = DerivedLayer(engine.grid, np.float64, 0, own)
        return subtree_sums(engine, phase, directions, amounts, np.float64)

    ratio = partial(_ratio, summed("sum values", True), summed("sum areas", False))
    return DerivedLayer(engine.grid, np.float64, np.nan, ratio)


def upstream_extremes(engine: Engine, directions: Layer, values: Layer, least: bool) -> Layer:
    """Return the `least` or else the greatest valid value upstream, and NaN where there is none."""
    sign = -1.0 if least else 1.0
    signed = DerivedLayer(engine.grid, np.float64, -np.inf, partial(_signed, values, sign))
    greatest = subtree_maxima(engine, "extremes", directions, signed)
    return DerivedLayer(engine.grid, np.float64, np.nan, partial(_unsigned, greatest, sign))


def _weighted(
    values: Layer, cover: Layer | None, lengths: Lengths, of_values: bool, cluster: int
) -> Array:
    """Return each cell's weight, or with `of_values` that times its value, and 0 if it has none.

    Where all cells are alike they weigh 1, so that sums of whole numbers are exact.
    """
    cells, box = values.read(cluster), values.grid.box(cluster)
    valid = ~np.isnan(cells)
    amounts: Array = (np.where(valid, cells, 0) if of_values else valid).astype(np.float64)
    if cover is not None:
        amounts *= cover.read(cluster)
    if lengths.on_ellipsoid:
        amounts *= lengths.rows(box.row, box.height).area[:, None]
    return amounts


def _ratio(sums: Layer, weights: Layer, cluster: int) -> Array:
    with np.errstate(invalid="ignore"):  # 0 / 0 where no value lies upstream
        return np.asarray(sums.read(cluster) / weights.read(cluster))


def _signed(values: Layer, sign: float, cluster: int) -> Array:
    cells = np.multiply(values.read(cluster), sign, dtype=np.float64)
    return np.asarray(np.fmax(cells, -np.inf, out=cells))


def _unsigned(greatest: Layer, sign: float, cluster: int) -> Array:
    cells = greatest.read(cluster)
    return np.where(cells > -np.inf, cells * sign + 0.0, np.nan)  # adding 0 turns -0 into 0
