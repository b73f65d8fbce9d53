"""Breaching: each pit is cut a channel, on the DEM as it was, and the cuts combine by minimum.

A block of pits is searched in a window around it, whose rim counts as an outlet. A channel that
ends elsewhere beats every path through the rim, so it is the true one. The few pits whose channel
ends on the rim go again in wider windows, so memory follows the longest search and not the limit on
steps. Blocks list their cuts, and a cluster applies those of the blocks in reach when it is read.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from hydrogrid.arrays import Array
from hydrogrid.engine.budget import Needs
from hydrogrid.engine.engine import Engine
from hydrogrid.errors import BudgetError
from hydrogrid.hydrology.depressions.channels import SEARCH_BYTES, cut_channels
from hydrogrid.hydrology.depressions.pits import RIM
from hydrogrid.hydrology.surroundings import with_margin
from hydrogrid.sizes import format_size
from hydrogrid.store.grid import Box, Grid
from hydrogrid.store.layer import DerivedLayer, Layer
from hydrogrid.store.shelf import Shelf

LEAST_BLOCK = 256
"""The least side of a block. Smaller clusters share one, and so its window."""
FIRST_REACH = 64
"""How many cells the first windows go beyond their blocks."""
RESERVED_REACH = 256
"""A job reserves a window of this reach. Wider ones take what else the budget has."""

_LARGEST_WINDOW = 2**28  # cells: paths are numbered in 32 bits


class _Cuts(NamedTuple):
    """What the search in one block's window found. Rows and columns are the raster's."""

    rows: Array
    """With `cols` and `levels`: the cells that are cut, in row-major order, and their heights."""
    cols: Array
    levels: Array
    pit_rows: Array
    """With `pit_cols`: the pits that remain for a wider window."""
    pit_cols: Array


class _Round(NamedTuple):
    """One search of all blocks, in windows that go `reach` cells beyond their pits."""

    reach: int
    cuts: Shelf
    """The `_Cuts` of each block."""
    cutting: Array
    """Whether each block has any."""


def needs(shape: tuple[int, int], side: int, dtype: np.dtype, steps: int) -> Needs:
    """Return the needs of breaching in clusters of up to this side.

    One window is reserved. A cell that is cut is stored as its row, its column and its new height,
    and on real terrain few are.
    """
    window = window_bytes(shape, side, dtype, min(steps, RESERVED_REACH))
    return Needs(fixed=window, layers=2, unreserved=6 + dtype.itemsize, largest_side=side)


def breach(
    engine: Engine,
    heights: Layer,
    sinks: Layer | None,
    steps: int,
    place: Callable[[int, int], str] = "row {}, column {}".format,
) -> Layer:
    """Return the heights with each pit's channel of at most `steps` steps cut into them.

    `heights` and `sinks` should be stored. Sinks count as outlets. `place` words a cell's row and
    column for a message.
    """
    grid, plan = engine.grid, engine.plan
    blocks, steps = Grid(*grid.shape, max(grid.side, LEAST_BLOCK)), min(steps, grid.cells)
    size = partial(window_bytes, grid.shape, blocks.side, heights.dtype)
    room = size(min(steps, RESERVED_REACH)) + plan.working + plan.spare
    room = min(room, _LARGEST_WINDOW * SEARCH_BYTES)
    rounds: list[_Round] = []
    reach = min(steps, FIRST_REACH)
    while True:
        earlier = rounds[-1].cuts if rounds else None
        task = partial(_cuts, heights, sinks, blocks, steps, reach, earlier)
        share = plan.working // max(room // size(reach), 1)
        results = engine.map(f"breach within {reach}", task, blocks.count, task_bytes=share)
        found = (_Cuts(*results[block]) for block in range(blocks.count))
        cells_cut, pits_left = np.array([(len(cuts.rows), len(cuts.pit_rows)) for cuts in found]).T
        rounds.append(_Round(reach, results, cells_cut > 0))
        if not pits_left.any():
            return DerivedLayer(grid, heights.dtype, np.nan, partial(_cut, heights, blocks, rounds))
        wanted = min(4 * reach, steps)
        wider = next((cells for cells in range(wanted, reach, -1) if size(cells) <= room), None)
        if wider is None:
            worst = _Cuts(*results[int(pits_left.argmax())])
            row, col = worst.pit_rows[0], worst.pit_cols[0]
            raise BudgetError(
                f"The channel of the pit at {place(row, col)} may be longer than {reach} "
                f"cells, which is as far as this memory lets it be sought. Give --breach {reach}, "
                f"or add up to {format_size(3 * (size(steps) - room) // 2)} to --memory."
            )
        reach = wider


def window_bytes(shape: tuple[int, int], side: int, dtype: np.dtype, reach: int) -> int:
    """Return the memory that the search in one block's window takes, at this reach."""
    height, width = (min(max(side, LEAST_BLOCK) + 2 * reach + 2, size) + 2 for size in shape)
    return height * width * (SEARCH_BYTES + 2 * dtype.itemsize)


def _cuts(
    heights: Layer,
    sinks: Layer | None,
    blocks: Grid,
    steps: int,
    reach: int,
    earlier: Shelf | None,
    block: int,
) -> _Cuts:
    """Return the cuts for all of a block's pits, or for those that an `earlier` round left."""
    box = blocks.box(block)
    if earlier is not None:
        before = _Cuts(*earlier[block])
        rows, cols = before.pit_rows, before.pit_cols
        if not len(rows):
            return _Cuts(rows, rows, np.empty(0, heights.dtype), rows, rows)
        box = Box(int(rows.min()), int(cols.min()), int(np.ptp(rows)) + 1, int(np.ptp(cols)) + 1)
    window = with_margin(box, reach + 1, blocks)
    top, left = window.row - 1, window.col - 1
    z = np.pad(heights.window(window), 1, constant_values=np.nan)
    wanted = np.zeros(z.shape, bool)
    if earlier is None:
        wanted[box.within(Box(top, left, *z.shape))] = True
    else:
        wanted[rows - top, cols - left] = True
    cut, remaining = cut_channels(z, _outlets(sinks, window, blocks), wanted, steps)
    cells = np.flatnonzero(cut < z)

    def places(cells: Array) -> tuple[Array, Array]:
        rows, cols = np.divmod(cells.astype(np.int32), z.shape[1])
        return rows + top, cols + left

    return _Cuts(*places(cells), cut.ravel()[cells], *places(remaining))


def _outlets(sinks: Layer | None, window: Box, grid: Grid) -> Array:
    """Return 1 at a window's sinks, and RIM on its sides where the raster goes on beyond them.

    Like the window's heights, the array has one more cell on every side.
    """
    outlets = np.zeros((window.height + 2, window.width + 2), np.uint8)
    inner = outlets[1:-1, 1:-1]
    if sinks is not None:
        inner[:] = sinks.window(window)
    for side, open_ended in (
        (inner[0], window.row > 0),
        (inner[-1], window.row + window.height < grid.rows),
        (inner[:, 0], window.col > 0),
        (inner[:, -1], window.col + window.width < grid.cols),
    ):
        if open_ended:
            side[:] = RIM
    return outlets


def _cut(heights: Layer, blocks: Grid, rounds: list[_Round], cluster: int) -> Array:
    """Return a cluster's heights, lowered by the cuts of every block in reach."""
    box, cells = heights.grid.box(cluster), heights.read(cluster).copy()
    span = np.array([box.row, box.row + box.height], np.int32)
    for reach, results, cutting in rounds:
        for block in filter(cutting.item, blocks.touching(with_margin(box, reach + 1, blocks))):
            cuts = _Cuts(*results[block])
            rows, cols, levels = cuts.rows, cuts.cols, cuts.levels
            here = np.arange(*rows.searchsorted(span))
            here = here[(cols[here] >= box.col) & (cols[here] < box.col + box.width)]
            at = rows[here] - box.row, cols[here] - box.col
            cells[at] = np.minimum(cells[at], levels[here])
    return cells
