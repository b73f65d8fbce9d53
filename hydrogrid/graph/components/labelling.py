"""Labels of connected components, from 1 in row-major order of their first cells.

Each cluster finds its own parts of components. The skeleton tells the parts on the boundary where
their component starts, so the first cells can be numbered; then it hands each number to the
component's other parts. Components inside one cluster are only ever counted, so there may be any
number of them.
"""

from functools import partial
from typing import NamedTuple

import numpy as np

from hydrogrid.arrays import Array, Arrays
from hydrogrid.engine.budget import Needs
from hydrogrid.engine.engine import Engine
from hydrogrid.graph.components.parts import Parts, PartValues, cluster_parts, least_values
from hydrogrid.graph.skeleton.entries import flat, named, only
from hydrogrid.graph.skeleton.narrowing import narrow, widen
from hydrogrid.graph.skeleton.numbering import first_numbers, number_dtype, numbers_in_rows
from hydrogrid.store.grid import Grid
from hydrogrid.store.layer import Layer
from hydrogrid.store.shelf import Shelf

NEEDS = Needs(task=72, layers=0, boundary=256)
"""For a mask, in which at worst every fourth cell is a part. A cell takes 12 bytes for its part's
number and the sets, 16 for its label as looked up and as returned, and a quarter of the 176 that a
part takes in int64 tables. In a merge, a node takes 40 in the junction and up to 27 int64s, since
summaries are widened. The layers that are read and written are not counted."""


class _Summary(NamedTuple):
    """A cluster's parts. An inner part is one that does not touch the boundary."""

    shared: PartValues
    """The value of a shared part is its first cell, as `row * cols + col`."""
    inner: Array
    """For each row, how many inner parts start in it."""
    before: Array
    """For each shared part, how many inner parts start before it in its row."""


class _Starts(NamedTuple):
    """The components that start in a cluster. It begins with `RowCounts`."""

    in_rows: Array
    leading: Array
    """For each shared part, whether it holds its component's first cell."""
    rows: Array
    """For each part that does, the row of that cell."""
    places: Array
    """And how many components start before it in that row."""


class SharedLabels(NamedTuple):
    """For each of a cluster's shared parts, its label, and whether its component starts in it."""

    labels: Array
    leading: Array


class Labelling(NamedTuple):
    """What a cluster needs to label its cells alone."""

    layer: Layer
    """The mask or the edge bits."""
    firsts: Shelf
    """By cluster: the first label that starts in each row."""
    shared: Shelf
    """By cluster: its `SharedLabels`."""
    summaries: Shelf
    """By cluster: an entry that starts with `PartValues`."""

    def labels(self, count: int) -> Layer:
        """Return a layer that computes the labels on every read, in a dtype that holds `count`."""
        return ComponentLabels(self, number_dtype(count))

    def labelled_parts(self, cluster: int) -> tuple[Parts, Array]:
        """Return the cluster's parts, and a table of the label of each, by its number."""
        parts, box = cluster_parts(self.layer, cluster), self.layer.grid.box(cluster)
        labels, starts = SharedLabels(*self.shared[cluster])
        leading = np.ones(len(parts.firsts), bool)
        leading[parts.shared - 1] = starts
        table = np.zeros(len(parts.firsts) + 1, np.int64)
        rows = parts.firsts[leading] // box.width
        table[1:][leading] = numbers_in_rows(rows, only(self.firsts[cluster]))
        table[parts.shared] = labels
        return parts, table


class ComponentLabels(Layer):
    """Labels that are computed on every read. Their halos are cheap even so."""

    def __init__(self, labelling: Labelling, dtype: np.dtype) -> None:
        super().__init__(labelling.layer.grid, dtype, 0)
        self._labelling = labelling

    def read(self, cluster: int) -> Array:
        parts, table = self._labelling.labelled_parts(cluster)
        return parts.painted(table.astype(self.dtype)).reshape(self.grid.box(cluster).shape)

    def boundary(self, cluster: int) -> Array:
        labels = SharedLabels(*self._labelling.shared[cluster]).labels
        members = named(PartValues, self._labelling.summaries[cluster]).members
        return np.append(labels, 0).astype(self.dtype)[members]


def label_components(engine: Engine, phase: str, layer: Layer) -> tuple[Layer, int]:
    """Return the labels, and how many there are.

    A bool layer is a mask: its cells are joined to all eight neighbours in it, and other cells get
    0. A uint8 layer is edge bits, and an edge in either direction joins. The layer is read once
    now, and again whenever the labels are.
    """
    labelling, count = find_components(engine, phase, layer)
    return labelling.labels(count), count


def find_components(engine: Engine, phase: str, layer: Layer) -> tuple[Labelling, int]:
    """Return what each cluster needs to label its cells, and how many components there are."""
    summaries = engine.map(phase, partial(_summarise, layer))
    starts = least_values(engine, f"{phase} starts", summaries)
    counts = engine.map(f"{phase} counts", partial(_count_rows, engine.grid, summaries, starts))
    firsts, count = first_numbers(engine, phase, counts)
    own = engine.map(f"{phase} numbers", partial(_own_labels, summaries, counts, firsts))
    labels = least_values(engine, f"{phase} labels", own)
    shared = engine.map(f"{phase} shared", partial(_shared_labels, counts, labels))
    return Labelling(layer, firsts, shared, summaries), count


def _summarise(layer: Layer, cluster: int) -> Arrays:
    """Return a cluster's `_Summary`."""
    parts, box = cluster_parts(layer, cluster), layer.grid.box(cluster)
    rows, cols = np.divmod(parts.firsts[parts.shared - 1].astype(np.int64), box.width)
    inner = np.delete(parts.firsts, parts.shared - 1)
    ends = np.searchsorted(inner, np.arange(box.height + 1) * box.width)
    before = np.searchsorted(inner, rows * box.width + cols) - ends[rows]
    cells = (rows + box.row) * layer.grid.cols + cols + box.col
    return narrow(
        flat(_Summary(PartValues(parts.members, parts.bits, cells), np.diff(ends), before))
    )


def _count_rows(grid: Grid, summaries: Shelf, starts: Shelf, cluster: int) -> Arrays:
    """Return a cluster's `_Starts`. `starts` holds where each shared part's component starts."""
    shared, inner, before = named(_Summary, widen(summaries[cluster]))
    leading = shared.values == only(starts[cluster])
    rows = shared.values[leading] // grid.cols - grid.box(cluster).row
    places = before[leading] + numbers_in_rows(rows, np.zeros(len(inner), np.int64))
    counts = inner + np.bincount(rows, minlength=len(inner))
    return narrow(_Starts(counts, leading, rows, places))


def _own_labels(summaries: Shelf, counts: Shelf, firsts: Shelf, cluster: int) -> Arrays:
    """Return `PartValues`: minus the label for a part that starts its component, else 0."""
    _, leading, rows, places = _Starts(*counts[cluster])
    labels = np.zeros(len(leading), np.int64)
    labels[leading] = only(firsts[cluster])[rows] + places
    return narrow(named(PartValues, summaries[cluster])._replace(values=-labels))


def _shared_labels(counts: Shelf, labels: Shelf, cluster: int) -> Arrays:
    own = -only(labels[cluster]).astype(np.int64)
    return narrow(SharedLabels(own, _Starts(*counts[cluster]).leading))
