"""The mean, by area, of the centres of each label's cells.

It is taken in rows and columns, so a raster that runs across longitude 180 needs nothing special.
One that goes once round the globe has a seam at its edges, and the catchment of a line or an area
may lie on both sides of it. The western half then counts as lying beyond the eastern edge, if that
brings the catchment's cells closer together.
"""

from functools import partial

import numpy as np

from hydrogrid.arrays import Array
from hydrogrid.hydrology.products.columns.totals import Field
from hydrogrid.raster.georeference import Georeference
from hydrogrid.raster.placement import full_turn
from hydrogrid.store.grid import Grid
from hydrogrid.store.layer import DerivedLayer


def fields(grid: Grid, where: Georeference) -> list[Field]:
    """Return what must be summed beside `Totals.place`: nothing, unless there is a seam."""
    if not _turn(where):
        return []
    compute = partial(_western_columns, grid, _turn(where))
    return [Field(DerivedLayer(grid, np.float64, np.nan, compute))]


def of(where: Georeference, place: Array, sums: Array) -> tuple[Array, Array]:
    """Return x and y, from `Totals.place` and the sums of the `fields`."""
    rows, cols = (place[:, 1:] / place[:, :1]).T
    if turn := _turn(where):
        share, moment = (sums[:, 0] / place[:, :1]).T
        variance_change = 2 * (moment - cols * share) + turn * share * (1 - share)  # over `turn`
        cols = np.where(variance_change < 0, (cols + turn * share) % turn, cols)
    return where.xy(rows, cols)


def _turn(where: Georeference) -> float:
    """Return how many columns go once round the globe if the raster has that many, else 0."""
    turn = 0.0 if where.rotated else full_turn(where) / abs(where.transform.a)
    return turn if where.shape[1] > turn - 0.5 else 0.0


def _western_columns(grid: Grid, turn: float, cluster: int) -> Array:
    """Return the column of each cell's centre in the western half, and NaN in the eastern."""
    box = grid.box(cluster)
    cols = np.arange(box.col, box.col + box.width) + 0.5
    return np.tile(np.where(cols < turn / 2, cols, np.nan), (box.height, 1))
