"""Wet areas that are too intricate for one polygon, cut into pieces along fixed squares.

A river's flood is one wet area from its sources to its mouth, and a polygon must fit in memory
while it is written. Which areas are cut, and where, depends on the water alone, so neither the
budget nor the cluster size changes the features.
"""

from collections.abc import Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

from hydrogrid.arrays import Array, Arrays
from hydrogrid.engine.engine import Engine
from hydrogrid.graph.skeleton.numbering import number_dtype
from hydrogrid.hydrology.products.floods.wet_areas import WetAreas, WetMeasures, sizes_of_parts
from hydrogrid.raster.lengths import Lengths
from hydrogrid.store.grid import Grid
from hydrogrid.store.layer import DerivedLayer, Layer

MOST_CORNERS = 400_000
"""An area with more is cut. So many just fit a budget of 512M, on their way to a GeoPackage."""
SQUARE = 512
"""The side of the squares, in cells."""


class Pieces(NamedTuple):
    """The pieces of the areas that are cut, by area and then by square, row by row.

    A feature is a piece or a whole area. Features are numbered from 1 in the order of their areas.
    """

    ids: Array
    """The area of each piece."""
    squares: Array
    area: Array
    volume: Array
    depth: Array

    @classmethod
    def of(cls, engine: Engine, areas: WetAreas, depths: Layer, lengths: Lengths) -> "Pieces":
        """Cut and measure the areas. Only clusters with one that is cut are read."""
        found = engine.map("cut wet areas", partial(_measure, areas, depths, lengths))
        entries = [entry for cluster in range(engine.grid.count) if (entry := found[cluster])]
        if not entries:
            return cls(*np.empty((2, 0), np.int64), *np.empty((3, 0)))
        ids, squares, area, volume, depth = map(np.concatenate, zip(*entries, strict=True))
        order = np.lexsort((squares, ids))
        firsts = np.flatnonzero(np.diff(ids[order], prepend=0) | np.diff(squares[order], prepend=0))
        return cls(
            ids[order][firsts],
            squares[order][firsts],
            np.add.reduceat(area[order], firsts),
            np.add.reduceat(volume[order], firsts),
            np.maximum.reduceat(depth[order], firsts),
        )

    def labels(self, areas: WetAreas) -> Layer:
        """Return the number of each wet cell's feature, and 0 where it is dry."""
        if not len(self.ids):
            return areas.labelling.labels(areas.number)
        grid, dtype = areas.labelling.layer.grid, number_dtype(areas.number + len(self.ids))
        keys, cut = self.ids * _count_squares(grid) + self.squares, np.unique(self.ids)
        return DerivedLayer(grid, dtype, 0, partial(_labels, areas, keys, cut, dtype))

    def features(self, areas: WetAreas, numbers: Array) -> tuple[Array, WetMeasures]:
        """Return the area of each of some ascending features, and the feature's own measures."""
        _, firsts, rank = np.unique(self.ids, return_index=True, return_inverse=True)
        own = self.ids - rank + np.arange(len(self.ids))  # each piece's number as a feature
        before, is_piece = own.searchsorted(numbers), np.isin(numbers, own)
        ids = numbers - before + own[firsts].searchsorted(numbers)
        ids[is_piece] = self.ids[pieces := before[is_piece]]
        found = WetMeasures(*(column[ids - ids[0]] for column in areas.between(ids[0], ids[-1])))
        found.area[is_piece], found.volume[is_piece] = self.area[pieces], self.volume[pieces]
        found.depth[is_piece] = self.depth[pieces]
        return ids, found


def _count_squares(grid: Grid) -> int:
    return -(-grid.rows // SQUARE) * -(-grid.cols // SQUARE)


def _squares(grid: Grid, cluster: int) -> Iterator[tuple[int, slice, slice]]:
    """Yield the number of each square that a cluster has cells of, and their rows and columns."""
    box, across = grid.box(cluster), -(-grid.cols // SQUARE)
    for row in range(0, box.height, SQUARE):
        for col in range(0, box.width, SQUARE):
            square = (box.row + row) // SQUARE * across + (box.col + col) // SQUARE
            yield square, slice(row, row + SQUARE), slice(col, col + SQUARE)


def _measure(areas: WetAreas, depths: Layer, lengths: Lengths, cluster: int) -> Arrays:
    """Return the fields of `Pieces` for each square of each part that is cut, or nothing."""
    is_cut = np.append(False, WetMeasures(*areas.totals.by_part(cluster)).corners > MOST_CORNERS)
    if not is_cut.any():
        return ()
    (parts, ids), box = areas.labelling.labelled_parts(cluster), depths.grid.box(cluster)
    numbers, cells = parts.numbers.reshape(box.shape), depths.read(cluster)
    row_areas, found = lengths.rows(box.row, box.height).area, []
    for square, rows, cols in _squares(depths.grid, cluster):
        sizes = sizes_of_parts(
            numbers[rows, cols], cells[rows, cols], row_areas[rows], len(ids) - 1
        )
        here = np.flatnonzero(is_cut[1:] & (sizes[0] > 0))
        found.append((ids[here + 1], np.full(len(here), square), *(of[here] for of in sizes)))
    return tuple(map(np.concatenate, zip(*found, strict=True)))


def _labels(areas: WetAreas, keys: Array, cut: Array, dtype: np.dtype, cluster: int) -> Array:
    """Return a cluster's features. Before one come the whole areas and the pieces of lesser key."""
    grid, (parts, ids) = areas.labelling.layer.grid, areas.labelling.labelled_parts(cluster)
    numbers = parts.numbers.reshape(grid.box(cluster).shape)
    labels, whole = np.empty(numbers.shape, dtype), ids - cut.searchsorted(ids)
    for square, rows, cols in _squares(grid, cluster):
        table = whole + keys.searchsorted(ids * _count_squares(grid) + square)
        labels[rows, cols] = table.astype(dtype).take(numbers[rows, cols])
    return labels
