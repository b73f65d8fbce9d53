"""Watersheds: each cell is labelled by the first of some given outlets on its way down.

An outlet's own cells are those with its label. Its whole catchment also has those of every outlet
upstream, so the outlets form a forest of their own.
"""

from functools import partial
from typing import NamedTuple

import numpy as np

from hydrogrid.arrays import Array
from hydrogrid.engine.budget import Needs
from hydrogrid.engine.engine import Engine
from hydrogrid.errors import CycleError
from hydrogrid.graph.forests.forest import UNSEEN, follow
from hydrogrid.graph.forests.inheritance import NEEDS as INHERIT_NEEDS
from hydrogrid.graph.forests.inheritance import inherit
from hydrogrid.hydrology.outlines.corners import labels_on_edge
from hydrogrid.store.grid import Box, Grid
from hydrogrid.store.layer import DerivedLayer, Layer, StoredLayer
from hydrogrid.store.neighbours import COL_STEP, LEAVES, ROW_STEP


class Watersheds(NamedTuple):
    """The watersheds of a list of outlets. Outlet i, counted from 0, has the label i + 1."""

    labels: Layer
    """A stored layer: the label of the first outlet downstream of each cell, or 0."""
    below: Array
    """For each outlet, the label of the next one downstream, or 0."""
    order: list[int]
    """The outlets, each before the one below it."""
    touches_edge: Array
    """Whether one of its own cells is on the raster's edge or next to an invalid cell."""

    def totals(self, own: Array, combine: np.ufunc = np.add) -> Array:
        """Return each outlet's sum, or the like, of the `own` values of it and all upstream."""
        sums = np.concatenate([own[:1], own])  # label 0 takes what leaves
        for outlet in self.order:
            sums[self.below[outlet]] = combine(sums[self.below[outlet]], sums[outlet + 1])
        return sums[1:]


class _Survey(NamedTuple):
    """What one cluster's labels tell of the outlets."""

    outlets: Array
    """Those whose receiver lies in this cluster."""
    below: Array
    """The label of each one's receiver."""
    on_edge: Array
    """The labels that touch the raster's edge or an invalid cell here."""


def needs(outlets: int) -> Needs:
    """Return the needs of `delineate` for so many outlets.

    A task holds each cell's mark and label beside what `inherit` does. Labels are stored, and so
    are the summaries of the passes that snap outlets and look for voids. An outlet takes 800 bytes
    of Python objects.
    """
    return INHERIT_NEEDS.beside(8) + Needs(layers=4, boundary=160, fixed=800 * outlets)


def delineate(
    engine: Engine, directions: Layer, rows: Array, cols: Array, codes: Array
) -> Watersheds:
    """Return the watersheds of the outlets at these rows and columns, which are distinct and valid.

    `directions` is stored, and `codes` are its values at the outlets.
    """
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
        survey = _Survey(*surveys[cluster])
        below[survey.outlets], touches_edge[survey.on_edge - 1] = survey.below, True
    return Watersheds(labels, below, _upstream_first(below, rows, cols), touches_edge)


def _upstream_first(below: Array, rows: Array, cols: Array) -> list[int]:
    """Return the outlets by how many lie downstream, most first. A loop raises `CycleError`."""
    receivers = np.append(np.where(below > 0, below - 1, len(below)), len(below)).astype(np.int32)
    roots, depths = np.full(len(receivers), UNSEEN, np.int32), np.ones(len(receivers))
    roots[-1] = depths[-1] = 0
    if (stuck := follow(receivers, None, roots, depths)) is not None:
        raise CycleError((rows[stuck], cols[stuck]))
    return list(np.argsort(-depths[:-1], kind="stable").tolist())


def _inside(box: Box, rows: Array, cols: Array) -> tuple[Array, tuple[Array, Array]]:
    """Return which of some cells lie in a box, and their rows and columns within it."""
    rows, cols = rows - box.row, cols - box.col
    here = np.flatnonzero((rows >= 0) & (rows < box.height) & (cols >= 0) & (cols < box.width))
    return here, (rows[here], cols[here])


def _marks(grid: Grid, rows: Array, cols: Array, cluster: int) -> Array:
    """Return each outlet's label at its cell, and 0 elsewhere."""
    box = grid.box(cluster)
    (outlets, places), marks = _inside(box, rows, cols), np.zeros(box.shape, np.uint32)
    marks[places] = outlets + 1
    return marks


def _survey(
    found: Layer, labels: StoredLayer, directions: Layer, rows: Array, cols: Array, cluster: int
) -> _Survey:
    """Store a cluster's labels, and survey them. `rows` and `cols` are the outlets' receivers."""
    cells, (outlets, places) = found.read(cluster), _inside(found.grid.box(cluster), rows, cols)
    labels.write(cluster, cells)
    return _Survey(outlets, cells[places], labels_on_edge(cells, directions, cluster))
