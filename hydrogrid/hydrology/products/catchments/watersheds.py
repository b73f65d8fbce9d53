"""Watersheds: each cell is labelled by the first of some given cells on its way down.

A label's own cells are those that have it. Its whole catchment also has those of every label
upstream, so the labels form a forest of their own.
"""

from collections.abc import Callable
from functools import cached_property, partial
from operator import add
from typing import Any, NamedTuple

import numpy as np

from hydrogrid.arrays import Array, Arrays
from hydrogrid.compiled.jit import kernel
from hydrogrid.engine.budget import Needs
from hydrogrid.engine.engine import Engine
from hydrogrid.errors import CycleError
from hydrogrid.graph.forests.forest import UNSEEN, follow
from hydrogrid.graph.forests.inheritance import NEEDS as INHERIT_NEEDS
from hydrogrid.graph.forests.inheritance import inherit
from hydrogrid.hydrology.depressions.gaps import edge_cells
from hydrogrid.hydrology.outlines.corners import labels_on_edge
from hydrogrid.hydrology.products.catchments.cell_lists import CellList
from hydrogrid.hydrology.routing.areas import area_quantum
from hydrogrid.raster.lengths import Lengths
from hydrogrid.store.boundary import boundary_shape
from hydrogrid.store.grid import Grid
from hydrogrid.store.layer import DerivedLayer, Layer
from hydrogrid.store.neighbours import COL_STEP, LEAVES, ROW_STEP
from hydrogrid.store.shelf import Shelf

BYTES_PER_OUTLET = 800
"""What an outlet takes in arrays and Python objects, beside its attributes."""


class Watersheds:
    """The watersheds of a list of cells. Cell i, counted from 0, has the label i + 1.

    The cells are distinct and valid. `directions` is stored, and `codes` are its values at them.
    """

    def __init__(
        self,
        engine: Engine,
        directions: Layer,
        lengths: Lengths,
        rows: Array,
        cols: Array,
        codes: Array,
    ) -> None:
        grid, self._engine, self._lengths = engine.grid, engine, lengths
        self._rows, self._cols, self._listed = rows, cols, CellList(grid, rows, cols)
        self._flowing = flowing = np.flatnonzero(codes < LEAVES)
        steps = ROW_STEP[codes[flowing]], COL_STEP[codes[flowing]]
        receivers = CellList(grid, rows[flowing] + steps[0], cols[flowing] + steps[1])
        found = inherit(engine, "watersheds", directions, _Numbers(grid, self._listed))
        self._shelf = engine.scratch.shelf("label surveys")
        surveyed = partial(_surveyed, found, directions, receivers, self._shelf)
        self.derived: Layer = DerivedLayer(grid, np.uint32, 0, surveyed)
        """The label of the first listed cell downstream of each cell, or 0. Once all of it has been
        read, `below` and `touches_edge` take no further pass."""
        self.quantum = area_quantum(lengths)

    @cached_property
    def labels(self) -> Layer:
        """`derived`, stored."""
        return self._engine.store("label", self.derived)

    @property
    def below(self) -> Array:
        """For each label, the next one downstream, or 0."""
        return self._forest[0]

    @property
    def touches_edge(self) -> Array:
        """Whether one of its own cells is on the raster's edge or next to an invalid cell."""
        return self._forest[1]

    @cached_property
    def order(self) -> list[int]:
        """The listed cells, each before the one below it. A loop raises `CycleError`."""
        return _upstream_first(self.below, self._rows, self._cols)

    @property
    def cells(self) -> Array:
        """How many own cells each label has."""
        return self._sizes[0]

    @property
    def area(self) -> Array:
        """Their area, in whole steps of `quantum` square metres, so that sums are exact."""
        return self._sizes[1]

    def totals(self, own: Array, combine: Callable[[Any, Any], Any] = add) -> Array:
        """Return each label's sum, or the like, of the `own` values of it and all upstream."""
        sums, below = own.tolist(), self.below.tolist()
        for index in self.order:
            if under := below[index]:
                sums[under - 1] = combine(sums[under - 1], sums[index])
        return np.array(sums, own.dtype)

    @cached_property
    def _forest(self) -> tuple[Array, Array]:
        engine, clusters = self._engine, range(self.derived.grid.count)
        if unread := [cluster for cluster in clusters if cluster not in self._shelf]:
            for _ in engine.each("survey labels", partial(_only_read, self.derived), unread):
                pass
        below, touching = np.zeros(len(self._rows), int), np.zeros(len(self._rows), bool)
        for cluster in clusters:
            survey = _Survey(*self._shelf[cluster])
            below[self._flowing[survey.givers]], touching[survey.on_edge - 1] = survey.below, True
        return below, touching

    @cached_property
    def _sizes(self) -> tuple[Array, Array]:
        task = partial(_measure, self.labels, self._listed, self._lengths, self.quantum)
        shares = self._engine.map("measure labels", task)
        cells, area = np.zeros((2, len(self._rows)), int)
        for cluster in range(self.labels.grid.count):
            present, counted, covered = shares[cluster]
            cells[present - 1] += counted
            area[present - 1] += covered
        return cells, area


class _Numbers(Layer):
    """The label of each listed cell, and 0 elsewhere."""

    def __init__(self, grid: Grid, listed: CellList) -> None:
        super().__init__(grid, np.uint32, 0)
        self._listed = listed

    def read(self, cluster: int) -> Array:
        return self._listed.numbers(self.grid.box(cluster))

    def sparse(self, cluster: int) -> tuple[Array, Array]:
        box = self.grid.box(cluster)
        here, (rows, cols) = self._listed.inside(box)
        return rows * box.width + cols, (here + 1).astype(np.uint32)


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


def needs(outlets: int) -> Needs:
    """Return the needs of `Watersheds` for so many outlets.

    A task holds each cell's mark and label beside what `inherit` does. Labels are stored, and so
    are the summaries of the passes that snap outlets and look for voids.
    """
    fixed = BYTES_PER_OUTLET * outlets
    return INHERIT_NEEDS.beside(8) + Needs(layers=4, boundary=160, fixed=fixed)


def _upstream_first(below: Array, rows: Array, cols: Array) -> list[int]:
    """Return the cells by how many lie downstream, most first. A loop raises `CycleError`."""
    receivers = np.append(np.where(below > 0, below - 1, len(below)), len(below)).astype(np.int32)
    roots, depths = np.full(len(receivers), UNSEEN, np.int32), np.ones(len(receivers))
    roots[-1] = depths[-1] = 0
    if (stuck := follow(receivers, None, roots, depths)) is not None:
        raise CycleError((rows[stuck], cols[stuck]))
    return list(np.argsort(-depths[:-1], kind="stable").tolist())


def _surveyed(
    found: Layer, directions: Layer, receivers: CellList, surveys: Shelf, cluster: int
) -> Array:
    """Return a cluster's labels, and shelve their `_Survey`."""
    own = found.read(cluster)
    if cluster not in surveys:
        givers, places = receivers.inside(found.grid.box(cluster))
        surveys[cluster] = _Survey(givers, own[places], _on_edge(own, directions, cluster))
    return own


def _on_edge(own: Array, directions: Layer, cluster: int) -> Array:
    """Return `labels_on_edge`. Far from voids, only the raster's edge need be looked at."""
    if not directions.is_far_from_blanks(cluster, directions.read(cluster)):
        return labels_on_edge(own, directions, cluster)
    found = own.ravel()[edge_cells(boundary_shape(directions.grid, cluster))]
    return np.unique(found[found > 0])


def _only_read(layer: Layer, cluster: int) -> None:
    layer.read(cluster)


def _measure(
    labels: Layer, listed: CellList, lengths: Lengths, quantum: float, cluster: int
) -> Arrays:
    """Return the labels that occur in a cluster, and their cells and areas there."""
    box, own = labels.grid.box(cluster), labels.read(cluster)
    # Water reaches its label's cell inside the cluster, or else passes the boundary.
    on_boundary = own.ravel()[boundary_shape(labels.grid, cluster).cells]
    present = np.unique(np.concatenate([on_boundary, listed.inside(box)[0] + 1]))
    present = present[present > 0]
    cells, area = np.zeros((2, len(present)), np.int64)
    row_areas = np.ceil(lengths.rows(box.row, box.height).area / quantum).astype(np.int64)
    _count_runs(own, present, row_areas, cells, area)
    return present, cells, area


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
