"""Sums, extremes and the shares of classes over the cells of each label, however many there are.

A cluster measures its own part of each label. Cells with one label lie in runs along the rows, and
those of a run have one area, so only the values are visited cell by cell. A distribution sort then
brings each label's parts together.
"""

from collections.abc import Iterator, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from hydrogrid.arrays import Array, Arrays
from hydrogrid.compiled.branchless import select
from hydrogrid.compiled.jit import inline, kernel, unsigned
from hydrogrid.engine.budget import MIB, Needs
from hydrogrid.engine.engine import Engine
from hydrogrid.errors import InputError
from hydrogrid.graph.components.by_label import ByLabel, run_starts
from hydrogrid.raster.lengths import Lengths
from hydrogrid.store.layer import Layer

_BATCH_BYTES = MIB
_CLASS_RECORD = 16


class Field(NamedTuple):
    """Values to be summarised, with NaN where there is none."""

    values: Layer
    cover: Layer | None = None
    """The share of each cell that has a value, if that is not all or nothing. `values` are then
    multiplied by it."""


class Totals(NamedTuple):
    """A row for each of some labels. Areas are in a unit of their own, so only ratios count."""

    labels: Array
    place: Array
    """The area, and the area times the row and times the column of each cell's centre."""
    sums: Array
    """For each field, the area that has a value, and the area times the value."""
    extremes: Array
    """For each field, the least value and the negative of the greatest. Without any, infinity."""


WAYS = (np.add, np.add, np.minimum)
"""How the arrays of `Totals` after the labels combine."""


class _Runs(NamedTuple):
    """The stretches of a cluster's rows that have one label other than 0."""

    starts: Array
    """The first cell of each, row-major within the cluster."""
    counts: Array
    slots: Array
    """Where its label is in `labels`."""
    areas: Array
    """That of one of its cells."""
    labels: Array
    """The cluster's labels, ascending."""


def needs(fields: int, rasters: int) -> Needs:
    """Return the needs of `totals`, and of `class_areas` for so many rasters.

    At worst each cell is a run and a label of its own. It then takes 40 bytes as a run, as much
    again while those are numbered or a field is read, and its row of totals. That is stored twice,
    with a tally of 16 bytes, and so is a record for each raster.
    Sorting holds four batches twice over, and each raster keeps one while others are read.
    """
    row = row_bytes(fields)
    return Needs(
        task=96 + row,
        unreserved=2 * row + 16 + 48 * rasters,
        fixed=(12 + 2 * rasters) * _BATCH_BYTES,
    )


def row_bytes(fields: int) -> int:
    """Return the size of a row of `Totals`."""
    return 32 + 32 * fields


def totals(
    engine: Engine, labels: Layer, lengths: Lengths, fields: Sequence[Field]
) -> Iterator[Arrays]:
    """Return the `Totals` of every label but 0, in ascending batches."""
    found = ByLabel.of_clusters(engine, "totals", partial(_totals, labels, lengths, fields))
    return found.totals(_BATCH_BYTES // row_bytes(len(fields)), WAYS)


def class_areas(
    engine: Engine, labels: Layer, lengths: Lengths, values: Layer, classes: Array
) -> Iterator[Arrays]:
    """Return the area of each class within each label that has any, in ascending batches.

    `classes` are all of the `values`, ascending. A batch is keys and areas, in the unit of
    `Totals`. A key is the label times the number of classes, plus the class's place among them.
    """
    task = partial(_class_areas, labels, lengths, values, classes)
    found = ByLabel.of_clusters(engine, "classes", task)
    return found.totals(_BATCH_BYTES // _CLASS_RECORD, [np.add])


def _runs(labels: Layer, lengths: Lengths, cluster: int) -> _Runs:
    box, cells = labels.grid.box(cluster), labels.read(cluster)
    changes = np.ones(box.shape, bool)
    np.not_equal(cells[:, 1:], cells[:, :-1], out=changes[:, 1:])
    starts = np.flatnonzero(changes)
    counts, owners = np.diff(starts, append=cells.size), cells.ravel()[starts]
    starts, counts, owners = (of[owners > 0] for of in (starts, counts, owners))
    # Where all cells are alike they are counted, which makes shares exact.
    areas = lengths.rows(box.row, box.height).area if lengths.on_ellipsoid else np.ones(box.height)
    distinct, slots = np.unique(owners, return_inverse=True)
    return _Runs(starts, counts, slots, areas[starts // box.width], distinct.astype(np.int64))


def _totals(labels: Layer, lengths: Lengths, fields: Sequence[Field], cluster: int) -> Totals:
    box, runs = labels.grid.box(cluster), _runs(labels, lengths, cluster)
    count = len(runs.labels)
    place, sums = np.zeros((count, 3)), np.zeros((count, len(fields), 2))
    extremes = np.full(sums.shape, np.inf)
    _add_places(runs, box.row, box.col, box.width, place)
    for number, (values, cover) in enumerate(fields if count else ()):
        shares = None if cover is None else cover.read(cluster).ravel()
        _add_values(runs, values.read(cluster).ravel(), shares, number, sums, extremes)
    return Totals(runs.labels, place, sums, extremes)


def _class_areas(
    labels: Layer, lengths: Lengths, values: Layer, classes: Array, cluster: int
) -> Arrays:
    runs = _runs(labels, lengths, cluster)
    if not len(runs.labels):
        return runs.labels, runs.areas
    cells = values.read(cluster).ravel()
    keys, areas = np.empty(cells.size, np.int64), np.empty(cells.size)
    if (count := _list_classes(runs, cells, classes, keys, areas)) < 0:
        raise InputError("A raster of --classes changed while it was read. Run the command again.")
    keys, areas = keys[:count], areas[:count]
    if len(runs.labels) * len(classes) <= cells.size:  # a full table is quicker than a sort
        areas = np.bincount(keys, areas).astype(np.float64)
        areas = areas[keys := np.flatnonzero(areas)]
    else:
        order = np.argsort(keys, kind="stable")
        firsts = run_starts(keys := keys[order])
        keys, areas = keys[firsts], np.add.reduceat(areas[order], firsts)
    slots, places = np.divmod(keys, len(classes))
    return runs.labels[slots] * len(classes) + places, areas


@kernel
def _add_places(runs: _Runs, top: int, left: int, width: int, place: Array) -> None:
    for run in range(runs.starts.size):
        row, col = divmod(runs.starts[run], width)
        slot, area = runs.slots[run], runs.counts[run] * runs.areas[run]
        place[slot, 0] += area
        place[slot, 1] += area * (top + row + 0.5)
        place[slot, 2] += area * (left + col + runs.counts[run] / 2)


@kernel
def _add_values(
    runs: _Runs, values: Array, shares: Array | None, field: int, sums: Array, extremes: Array
) -> None:
    """Add one field's values, with the `shares` of `Field.cover`, to its part of the totals."""
    for run in range(runs.starts.size):
        slot, covered, total = runs.slots[run], 0.0, 0.0
        least, greatest = extremes[slot, field, 0], -extremes[slot, field, 1]
        for cell in range(runs.starts[run], runs.starts[run] + runs.counts[run]):
            value = np.float64(values[unsigned(cell)])
            share = 1.0 if shares is None else shares[unsigned(cell)]
            if (value == value) & (share > 0):
                covered, total, value = covered + share, total + value, value / share
                least = select(value < least, value, least)
                greatest = select(value > greatest, value, greatest)
        sums[slot, field, 0] += covered * runs.areas[run]
        sums[slot, field, 1] += total * runs.areas[run]
        extremes[slot, field, 0], extremes[slot, field, 1] = least, -greatest


@kernel
def _list_classes(runs: _Runs, values: Array, classes: Array, keys: Array, areas: Array) -> int:
    """List the key and the area of each stretch of one class within a run, and return how many
    there are. Here a key is made of the label's slot. A value that is no class gives -1."""
    count = 0
    for run in range(runs.starts.size):
        first = runs.starts[run]
        stop = first + runs.counts[run]
        for cell in range(first + 1, stop + 1):
            if cell == stop or values[cell] != values[first]:
                if values[first] == values[first]:
                    place = _place(classes, values[first])
                    if classes[place] != values[first]:
                        return -1
                    keys[count] = runs.slots[run] * classes.size + place
                    areas[count] = (cell - first) * runs.areas[run]
                    count += 1
                first = cell
    return count


@inline
def _place(classes: Array, value: float) -> int:
    """Return where a value is among the classes, by a search without branches."""
    place, size = 0, classes.size
    while size > 1:
        half = size >> 1
        place, size = place + half * (classes[unsigned(place + half)] <= value), size - half
    return place
