"""The nearest and the largest stream within reach of some outlets, for snapping them.

Each cluster that is in reach of any outlet is read once, and offers its best candidates. So the
reach can be of any size. Distances are in cells, from centre to centre.
"""

from functools import partial
from typing import NamedTuple

import numpy as np

from hydrogrid.arrays import Array, Arrays
from hydrogrid.engine.budget import Needs
from hydrogrid.engine.engine import Engine
from hydrogrid.hydrology.surroundings import with_margin
from hydrogrid.store.grid import Box
from hydrogrid.store.layer import Layer

NEEDS = Needs(task=24)
"""A cell takes 8 bytes for its size, 8 for its distance from one outlet, and a few masks."""


class StreamCell(NamedTuple):
    size: int
    """Its accumulation."""
    squared_distance: int
    row: int
    col: int


class Reach(NamedTuple):
    """The two stream cells that matter within reach of one outlet."""

    nearest: StreamCell
    """Of equally near ones the larger, then the first in row-major order."""
    largest: StreamCell
    """Of equally large ones the nearer, then the first."""


def streams_in_reach(
    engine: Engine, sizes: Layer, least: int, rows: Array, cols: Array, reach: int
) -> list[Reach | None]:
    """Return a `Reach` for each outlet, or None if no cell that near has a size of `least` or
    more."""
    grid, reach = engine.grid, min(reach, sum(engine.grid.shape))
    clusters: set[int] = set()
    for row, col in zip(rows.tolist(), cols.tolist(), strict=True):
        clusters.update(grid.touching(with_margin(Box(row, col, 1, 1), reach, grid)))
    found: list[Reach | None] = [None] * len(rows)
    task = partial(_offers, sizes, least, rows, cols, reach)
    for outlets, offers in engine.each("snap", task, sorted(clusters)):
        for outlet, offer in zip(outlets.tolist(), offers.tolist(), strict=True):
            cells = [*(found[outlet] or ()), *(StreamCell(*cell) for cell in offer)]
            found[outlet] = Reach(min(cells, key=_nearer), min(cells, key=_larger))
    return found


def _nearer(cell: StreamCell) -> tuple[int, ...]:
    return cell.squared_distance, -cell.size, cell.row, cell.col


def _larger(cell: StreamCell) -> tuple[int, ...]:
    return -cell.size, cell.squared_distance, cell.row, cell.col


def _offers(sizes: Layer, least: int, rows: Array, cols: Array, reach: int, cluster: int) -> Arrays:
    """Return which outlets have a stream in reach in this cluster, and a `Reach` for each of
    them."""
    box, cells = sizes.grid.box(cluster), sizes.read(cluster)
    near = (rows >= box.row - reach) & (rows < box.row + box.height + reach)
    near &= (cols >= box.col - reach) & (cols < box.col + box.width + reach)
    outlets, offers = [], []
    for outlet in np.flatnonzero(near).tolist():
        row, col = int(rows[outlet]), int(cols[outlet])
        part = with_margin(Box(row, col, 1, 1), reach, sizes.grid).overlap(box)
        window = cells[part.within(box)]
        down, across = np.ogrid[part.slices]
        squared = (down - row) ** 2 + (across - col) ** 2
        streams = (window >= least) & (squared <= reach**2)
        if streams.any():
            nearest = _largest(window, _nearest(squared, streams))
            largest = _nearest(squared, _largest(window, streams))
            firsts = (divmod(int(best.argmax()), part.width) for best in (nearest, largest))
            outlets.append(outlet)
            offers.append(
                [
                    StreamCell(int(window[r, c]), int(squared[r, c]), part.row + r, part.col + c)
                    for r, c in firsts
                ]
            )
    return np.array(outlets, np.int64), np.array(offers, np.int64)


def _nearest(squared_distances: Array, among: Array) -> Array:
    """Return a mask of the nearest cells among some."""
    least = squared_distances.min(where=among, initial=np.iinfo(np.int64).max)
    return np.asarray(among & (squared_distances == least))


def _largest(sizes: Array, among: Array) -> Array:
    """Return a mask of the largest cells among some."""
    return np.asarray(among & (sizes == sizes.max(where=among, initial=0)))
