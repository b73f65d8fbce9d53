"""Enclosed voids: 8-connected regions of invalid cells that do not touch the raster's edge.

Each cluster's part of a region is known by its first cell, or by -1 if it lies on the edge. The
least of these over a whole region then tells which kind it is. Only clusters that hold both valid
and invalid cells are looked at.
"""

from functools import partial
from typing import Any

import numpy as np

from hydrogrid.arrays import Array, Arrays
from hydrogrid.engine.engine import Engine
from hydrogrid.graph.parts import Parts, cluster_parts, least_values
from hydrogrid.hydrology.gaps import Gaps, edge_cells
from hydrogrid.store.boundary import outline
from hydrogrid.store.grid import Grid
from hydrogrid.store.layer import DerivedLayer, Layer
from hydrogrid.store.shelf import Shelf

_ON_EDGE = -1


def very_low(dtype: np.dtype) -> Any:
    """The height of a bridged void."""
    return dtype.type(np.finfo(np.float32).min)


class Voids:
    def __init__(self, engine: Engine, gaps: Gaps) -> None:
        self._gaps = gaps
        self._summaries = engine.map("voids", partial(_summarise, gaps))
        self._least = least_values(engine, "voids between clusters", self._summaries)

    def first_cell(self) -> tuple[int, int] | None:
        """Of all enclosed voids, in row-major order."""
        grid = self._gaps.grid
        first = grid.cells
        for cluster in range(grid.count):
            starts = np.concatenate([self._least[cluster][0], self._summaries[cluster][3]])
            first = int(starts.min(where=starts != _ON_EDGE, initial=first))
        return divmod(first, grid.cols) if first < grid.cells else None

    def bridged(self, heights: Layer) -> Layer:
        """With very low ground in every enclosed void."""
        compute = partial(_bridged, heights, self._gaps, self._summaries, self._least)
        return DerivedLayer(heights.grid, heights.dtype, np.nan, compute)


def _starts(grid: Grid, cluster: int, parts: Parts) -> Array:
    """Each part's first cell in the raster, or _ON_EDGE, by the part's number."""
    box = grid.box(cluster)
    rows, cols = np.divmod(parts.firsts.astype(np.int64), box.width)
    starts = np.concatenate([[_ON_EDGE], (rows + box.row) * grid.cols + cols + box.col])
    starts[parts.numbers[edge_cells(outline(grid, cluster))]] = _ON_EDGE
    return starts


def _summarise(gaps: Gaps, cluster: int) -> Arrays:
    """For `least_values`; then the first cell of a void within the cluster, if any."""
    grid, shape, nothing = gaps.grid, outline(gaps.grid, cluster), np.empty(0, np.int64)
    members, bits = np.zeros(len(shape.cells), np.int32), np.full(len(shape.cells), 255, np.uint8)
    if not (count := gaps.count(cluster)):
        return members - 1, bits, nothing, nothing
    if count == shape.height * shape.width:
        box = grid.box(cluster)
        start = _ON_EDGE if len(edge_cells(shape)) else box.row * grid.cols + box.col
        return members, bits, np.array([start], np.int64), nothing
    parts = cluster_parts(gaps, cluster)
    starts = _starts(grid, cluster, parts)
    inner = np.delete(starts, parts.shared)
    return parts.members, parts.bits, starts[parts.shared], inner[inner != _ON_EDGE][:1]


def _bridged(heights: Layer, gaps: Gaps, summaries: Shelf, least: Shelf, cluster: int) -> Array:
    cells, (shared,) = heights.read(cluster), least[cluster]
    if not len(summaries[cluster][3]) and (shared == _ON_EDGE).all():
        return cells
    parts = cluster_parts(gaps, cluster)
    starts = _starts(gaps.grid, cluster, parts)
    starts[parts.shared] = shared
    enclosed = (starts != _ON_EDGE).take(parts.numbers).reshape(cells.shape)
    return np.where(enclosed, very_low(cells.dtype), cells)
