"""Watersheds: each cell is labelled by the first of some given outlets on its way down.

An outlet's own cells are those with its label. Its whole catchment also has those of every outlet
upstream, so the outlets form a forest of their own.
"""

from functools import partial
from typing import NamedTuple

import numpy as np

from hydrogrid.arrays import Array, Arrays
from hydrogrid.engine.engine import Engine
from hydrogrid.errors import CycleError
from hydrogrid.graph.forests.forest import UNSEEN, follow
from hydrogrid.graph.forests.inheritance import inherit
from hydrogrid.hydrology.outlines.corners import labels_on_edge
from hydrogrid.store.grid import Box, Grid
from hydrogrid.store.layer import DerivedLayer, Layer, StoredLayer
from hydrogrid.store.neighbours import COL_STEP, LEAVES, ROW_STEP


class Watersheds(NamedTuple):
    """The outlet at index i has the label i + 1."""

    labels: Layer
    """Stored."""
    below: Array
    """For each outlet, the label of the next one downstream, or 0."""
    order: list[int]
    """Indices, each before the outlet below it."""
    touches_edge: Array
    """Whether one of its own cells is on the raster's edge or next to an invalid cell."""

    def totals(self, own: Array, combine: np.ufunc = np.add) -> Array:
        """From a value for each outlet to its sum, or the like, over it and all upstream."""
        sums = np.concatenate([own[:1], own])  # label 0 takes what leaves
        for index in self.order:
            sums[self.below[index]] = combine(sums[self.below[index]], sums[index + 1])
        return sums[1:]


def delineate(
    engine: Engine, directions: Layer, rows: Array, cols: Array, codes: Array
) -> Watersheds:
    """The outlets are distinct valid cells, and `codes` their directions in the stored layer."""
    marks = DerivedLayer(engine.grid, np.uint32, 0, partial(_marks, engine.grid, rows, cols))
    found, labels = (
        inherit(engine, "watersheds", directions, marks),
        engine.layer("labels", np.uint32, 0),
    )
    flowing = codes < LEAVES
    to_rows = np.where(flowing, rows + ROW_STEP[codes % LEAVES], -1)
    to_cols = np.where(flowing, cols + COL_STEP[codes % LEAVES], -1)
    task = partial(_survey, found, labels, directions, to_rows, to_cols)
    surveys = engine.map("label", task, writes=[labels])
    below, touches_edge = np.zeros(len(rows), np.int64), np.zeros(len(rows), bool)
    for cluster in range(engine.grid.count):
        indices, receiving, exposed = surveys[cluster]
        below[indices], touches_edge[exposed - 1] = receiving, True
    return Watersheds(labels, below, _upstream_first(below, rows, cols), touches_edge)


def _upstream_first(below: Array, rows: Array, cols: Array) -> list[int]:
    """By how many outlets lie downstream. Raises `CycleError` if they form a loop."""
    receivers = np.append(np.where(below > 0, below - 1, len(below)), len(below)).astype(np.int32)
    roots, depths = np.full(len(receivers), UNSEEN, np.int32), np.ones(len(receivers))
    roots[-1] = depths[-1] = 0
    if (stuck := follow(receivers, None, roots, depths)) is not None:
        raise CycleError((rows[stuck], cols[stuck]))
    return list(np.argsort(-depths[:-1], kind="stable").tolist())


def _inside(box: Box, rows: Array, cols: Array) -> tuple[Array, tuple[Array, Array]]:
    """The indices of the cells that lie in a box, and their places in it."""
    rows, cols = rows - box.row, cols - box.col
    here = np.flatnonzero((rows >= 0) & (rows < box.height) & (cols >= 0) & (cols < box.width))
    return here, (rows[here], cols[here])


def _marks(grid: Grid, rows: Array, cols: Array, cluster: int) -> Array:
    box = grid.box(cluster)
    (indices, places), marks = _inside(box, rows, cols), np.zeros(box.shape, np.uint32)
    marks[places] = indices + 1
    return marks


def _survey(
    found: Layer, labels: StoredLayer, directions: Layer, rows: Array, cols: Array, cluster: int
) -> Arrays:
    """Stores the labels. Returns those of the outlets' receivers, and those on an edge."""
    cells, (indices, places) = found.read(cluster), _inside(found.grid.box(cluster), rows, cols)
    labels.write(cluster, cells)
    return indices, cells[places], labels_on_edge(cells, directions, cluster)
