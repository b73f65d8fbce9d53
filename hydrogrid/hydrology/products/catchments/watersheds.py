"""Watersheds: each cell is labelled by the first of some given cells on its way down.

A label's own cells are those that have it. Its whole catchment also has those of every label
upstream, so the labels form a forest of their own.
"""

from collections.abc import Callable
from functools import partial
from operator import add
from typing import Any, NamedTuple

import numpy as np

from hydrogrid.arrays import Array
from hydrogrid.compiled.jit import kernel
from hydrogrid.engine.budget import Needs
from hydrogrid.engine.engine import Engine
from hydrogrid.errors import CycleError
from hydrogrid.graph.forests.forest import UNSEEN, follow
from hydrogrid.graph.forests.inheritance import NEEDS as INHERIT_NEEDS
from hydrogrid.graph.forests.inheritance import inherit
from hydrogrid.hydrology.outlines.corners import labels_on_edge
from hydrogrid.hydrology.products.catchments.cell_lists import CellList
from hydrogrid.hydrology.routing.areas import area_quantum
from hydrogrid.raster.lengths import Lengths
from hydrogrid.store.boundary import boundary_shape
from hydrogrid.store.grid import Grid
from hydrogrid.store.layer import DerivedLayer, Layer, StoredLayer
from hydrogrid.store.neighbours import COL_STEP, LEAVES, ROW_STEP

BYTES_PER_OUTLET = 800
"""What an outlet takes in arrays and Python objects, beside its attributes."""


class Watersheds(NamedTuple):
    """The watersheds of a list of cells. Cell i, counted from 0, has the label i + 1."""

    labels: Layer
    """A stored layer: the label of the first listed cell downstream of each cell, or 0."""
    below: Array
    """For each label, the next one downstream, or 0."""
    order: list[int]
    """The listed cells, each before the one below it."""
    touches_edge: Array
    """Whether one of its own cells is on the raster's edge or next to an invalid cell."""
    cells: Array
    """How many own cells it has."""
    area: Array
    """Their area, in whole steps of `quantum` square metres, so that sums are exact."""
    quantum: float

    def totals(self, own: Array, combine: Callable[[Any, Any], Any] = add) -> Array:
        """Return each label's sum, or the like, of the `own` values of it and all upstream."""
        sums, below = own.tolist(), self.below.tolist()
        for index in self.order:
            if under := below[index]:
                sums[under - 1] = combine(sums[under - 1], sums[index])
        return np.array(sums, own.dtype)


class Relabelled(Layer):
    """A stored layer of labels, each replaced by its entry in a table. Halos stay cheap to read."""

    def __init__(self, labels: Layer, table: Array) -> None:
        """Label i + 1 becomes `table[i]`, and 0 stays."""
        super().__init__(labels.grid, np.uint32, 0)
        self._labels, self._table = labels, np.append(0, table).astype(np.uint32)

    def read(self, cluster: int) -> Array:
        return self._table.take(self._labels.read(cluster))

    def boundary(self, cluster: int) -> Array:
        return self._table.take(self._labels.boundary(cluster))


def relabelled(labels: Layer, table: Array) -> Layer:
    """Return a `Relabelled` layer, or the labels themselves if the table changes none."""
    same = np.array_equal(table, np.arange(1, len(table) + 1))
    return labels if same else Relabelled(labels, table)


class _Survey(NamedTuple):
    """What one cluster's labels tell of the listed cells."""

    givers: Array
    """Those whose receiver lies in this cluster."""
    below: Array
    """The label of each one's receiver."""
    on_edge: Array
    """The labels that touch the raster's edge or an invalid cell here."""
    present: Array
    """The labels that occur, for which `cells` and `area` are this cluster's share."""
    cells: Array
    area: Array


def needs(outlets: int) -> Needs:
    """Return the needs of `delineate` for so many outlets.

    A task holds each cell's mark and label beside what `inherit` does. Labels are stored, and so
    are the summaries of the passes that snap outlets and look for voids.
    """
    fixed = BYTES_PER_OUTLET * outlets
    return INHERIT_NEEDS.beside(8) + Needs(layers=4, boundary=160, fixed=fixed)


def delineate(
    engine: Engine, directions: Layer, lengths: Lengths, rows: Array, cols: Array, codes: Array
) -> Watersheds:
    """Return the watersheds of the cells at these rows and columns, which are distinct and valid.

    `directions` is stored, and `codes` are its values at the cells.
    """
    grid, listed, quantum = engine.grid, CellList(engine.grid, rows, cols), area_quantum(lengths)
    marks = DerivedLayer(grid, np.uint32, 0, partial(_marks, grid, listed))
    found = inherit(engine, "watersheds", directions, marks)
    labels, flowing = engine.layer("labels", np.uint32, 0), np.flatnonzero(codes < LEAVES)
    steps = ROW_STEP[codes[flowing]], COL_STEP[codes[flowing]]
    receivers = CellList(grid, rows[flowing] + steps[0], cols[flowing] + steps[1])
    task = partial(_survey, found, labels, directions, listed, receivers, lengths, quantum)
    surveys = engine.map("label", task, writes=[labels])
    (below, cells, area), touches_edge = np.zeros((3, len(rows)), int), np.zeros(len(rows), bool)
    for cluster in range(grid.count):
        survey = _Survey(*surveys[cluster])
        below[flowing[survey.givers]], touches_edge[survey.on_edge - 1] = survey.below, True
        cells[survey.present - 1] += survey.cells
        area[survey.present - 1] += survey.area
    order = _upstream_first(below, rows, cols)
    return Watersheds(labels, below, order, touches_edge, cells, area, quantum)


def _upstream_first(below: Array, rows: Array, cols: Array) -> list[int]:
    """Return the cells by how many lie downstream, most first. A loop raises `CycleError`."""
    receivers = np.append(np.where(below > 0, below - 1, len(below)), len(below)).astype(np.int32)
    roots, depths = np.full(len(receivers), UNSEEN, np.int32), np.ones(len(receivers))
    roots[-1] = depths[-1] = 0
    if (stuck := follow(receivers, None, roots, depths)) is not None:
        raise CycleError((rows[stuck], cols[stuck]))
    return list(np.argsort(-depths[:-1], kind="stable").tolist())


def _marks(grid: Grid, listed: CellList, cluster: int) -> Array:
    return listed.numbers(grid.box(cluster))


def _survey(
    found: Layer,
    labels: StoredLayer,
    directions: Layer,
    listed: CellList,
    receivers: CellList,
    lengths: Lengths,
    quantum: float,
    cluster: int,
) -> _Survey:
    """Store a cluster's labels, and survey them."""
    box, own = found.grid.box(cluster), found.read(cluster)
    labels.write(cluster, own)
    # Water reaches its label's cell inside the cluster, or else passes the boundary.
    on_boundary = own.ravel()[boundary_shape(found.grid, cluster).cells]
    present = np.unique(np.concatenate([on_boundary, listed.inside(box)[0] + 1]))
    present = present[present > 0]
    cells, area = np.zeros((2, len(present)), np.int64)
    row_areas = np.ceil(lengths.rows(box.row, box.height).area / quantum).astype(np.int64)
    _count_runs(own, present, row_areas, cells, area)
    (givers, places), on_edge = receivers.inside(box), labels_on_edge(own, directions, cluster)
    return _Survey(givers, own[places], on_edge, present, cells, area)


@kernel
def _count_runs(labels: Array, present: Array, row_areas: Array, cells: Array, area: Array) -> None:
    """Add up the cells and the area of each label that is `present`, a run of cells at a time."""
    height, width = labels.shape
    for row in range(height):
        line, start = labels[row], 0
        for col in range(1, width + 1):
            if col == width or line[col] != line[start]:
                label = line[start]
                if label:
                    low, count = 0, present.size
                    while count > 1:
                        half = count // 2
                        low, count = low + half * (present[low + half] <= label), count - half
                    cells[low] += col - start
                    area[low] += (col - start) * row_areas[row]
                start = col
