"""The streams within reach of some cells.

Each cluster that is in reach of any is read once, and offers its best candidates. So the reach can
be of any size. Distances are in cells, from centre to centre.
"""

from functools import partial
from typing import NamedTuple

import numpy as np

from hydrogrid.arrays import Array, Arrays
from hydrogrid.engine.engine import Engine
from hydrogrid.store.grid import Box
from hydrogrid.store.layer import Layer


class StreamCell(NamedTuple):
    size: int
    """Its accumulation."""
    squared_distance: int
    row: int
    col: int


class Reach(NamedTuple):
    nearest: StreamCell
    """Of equally near ones the larger, then the first in row-major order."""
    largest: StreamCell
    """Of equally large ones the nearer, then the first."""


def streams_in_reach(
    engine: Engine, sizes: Layer, least: int, rows: Array, cols: Array, reach: int
) -> list[Reach | None]:
    """For each cell; None if no cell within `reach` has a size of at least `least`."""
    grid, reach = engine.grid, min(reach, sum(engine.grid.shape))
    whole, clusters = Box(0, 0, *grid.shape), set[int]()
    for row, col in zip(rows.tolist(), cols.tolist(), strict=True):
        clusters.update(grid.touching(_around(row, col, reach).overlap(whole)))
    found: list[Reach | None] = [None] * len(rows)
    task = partial(_offers, sizes, least, rows, cols, reach)
    for indices, offers in engine.each("snap", task, sorted(clusters)):
        for index, offer in zip(indices.tolist(), offers.tolist(), strict=True):
            cells = [*(found[index] or ()), *(StreamCell(*cell) for cell in offer)]
            found[index] = Reach(min(cells, key=_nearer), min(cells, key=_larger))
    return found


def _nearer(cell: StreamCell) -> tuple[int, ...]:
    return cell.squared_distance, -cell.size, cell.row, cell.col


def _larger(cell: StreamCell) -> tuple[int, ...]:
    return -cell.size, cell.squared_distance, cell.row, cell.col


def _around(row: int, col: int, reach: int) -> Box:
    return Box(row - reach, col - reach, 2 * reach + 1, 2 * reach + 1)


def _offers(sizes: Layer, least: int, rows: Array, cols: Array, reach: int, cluster: int) -> Arrays:
    """The indices of the cells that have a stream here, and for each a `Reach`."""
    box, cells = sizes.grid.box(cluster), sizes.read(cluster)
    near = (rows >= box.row - reach) & (rows < box.row + box.height + reach)
    near &= (cols >= box.col - reach) & (cols < box.col + box.width + reach)
    indices, offers = [], []
    for index in np.flatnonzero(near).tolist():
        row, col = int(rows[index]), int(cols[index])
        part = _around(row, col, reach).overlap(box)
        window = cells[part.within(box)]
        down, across = np.nonzero(window >= least)
        table = np.empty((len(down), 4), np.int64)
        table[:, 0], table[:, 2], table[:, 3] = window[down, across], down, across
        table[:, 2:] += part.row, part.col
        table[:, 1] = (table[:, 2] - row) ** 2 + (table[:, 3] - col) ** 2
        if len(table := table[table[:, 1] <= reach**2]):
            size, distance = -table[:, 0], table[:, 1]
            indices.append(index)
            offers.append(table[[np.lexsort((size, distance))[0], np.lexsort((distance, size))[0]]])
    return np.array(indices, np.int64), np.array(offers, np.int64)
