"""Sums, minima and maxima over connected components, of which there may be any number.

Each cluster measures its own parts. The skeleton combines those that lie on boundaries, by label,
and hands the totals back, so that every part ends up with those of its whole component.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from hydrogrid.arrays import Array, Arrays
from hydrogrid.engine.budget import Needs
from hydrogrid.engine.engine import Engine
from hydrogrid.graph.components.by_label import run_starts
from hydrogrid.graph.components.labelling import Labelling, SharedLabels
from hydrogrid.graph.components.parts import Parts
from hydrogrid.graph.skeleton.contraction import by_quadrant, contract_and_expand
from hydrogrid.graph.skeleton.entries import flat, named, side_by_side
from hydrogrid.graph.skeleton.junctions import Junction
from hydrogrid.store.shelf import Shelf

Measure = Callable[[int, Parts], Arrays]
"""From a cluster and its parts to columns, each with a value for part 1, part 2 and so on."""


NEEDS = Needs(task=72, layers=12, boundary=256)
"""For a mask, in which at worst every fourth cell is a part, and for columns of up to 40 bytes a
part together. Those and the part's label are stored: 48 bytes for four cells. Tasks label the parts
as `labelling` does, and then hold only the columns. In a merge, a node takes 40 bytes in the
junction, 24 for its label, and four copies of a part's 48."""


class _Measured(NamedTuple):
    """One cluster's parts, as measured within it."""

    starting: Array
    """For each part, its label if its component starts in it, else 0."""
    shared: Array
    """Where in the columns the parts are that touch the boundary."""
    columns: Arrays


class _Summary(NamedTuple):
    span: Array
    """As a row of `Totals.spans`. Only clusters have one."""
    boundary: Array
    """The label of each boundary cell."""
    labels: Array
    """The label of each shared part."""
    columns: Arrays
    """The totals of each shared part so far."""


class _Record(NamedTuple):
    starts: Array
    """The first shared part of each quadrant, and last their number."""
    places: Array
    """For each of those parts, which of the junction's components it belongs to."""
    onward: Array
    """For each component, whether it reaches the parent's boundary."""
    columns: Arrays
    """For each component, its totals within the parent."""


class Totals(NamedTuple):
    """The totals of every component, to be read by cluster or by label."""

    own: Shelf
    """By cluster: its `_Measured` parts."""
    shared: Shelf
    """By cluster: the shared parts' totals."""
    spans: Array
    """By cluster: the least and the greatest label of the components that start in it."""

    def by_part(self, cluster: int) -> Arrays:
        """Return columns that give each of a cluster's parts the totals of its whole component."""
        _, shared, measured = named(_Measured, self.own[cluster])
        columns = tuple(column.copy() for column in measured)
        for column, totals in zip(columns, self.shared[cluster], strict=True):
            column[shared] = totals
        return columns

    def between(self, first: int, stop: int) -> Arrays:
        """Return the totals for the labels from `first` up to `stop`, which must all exist."""
        labels, pieces = [], []
        for cluster in np.flatnonzero((self.spans[:, 0] < stop) & (self.spans[:, 1] >= first)):
            starting = named(_Measured, self.own[int(cluster)]).starting
            wanted = np.flatnonzero((starting >= first) & (starting < stop))
            labels.append(starting[wanted])
            pieces.append([column[wanted] for column in self.by_part(int(cluster))])
        order = np.argsort(np.concatenate(labels))
        return tuple(np.concatenate(column)[order] for column in zip(*pieces, strict=True))


def component_totals(
    engine: Engine, phase: str, labelling: Labelling, measure: Measure, ways: tuple[np.ufunc, ...]
) -> Totals:
    """Return the totals of every component, from what `measure` finds for each of its parts.

    `ways` has a function for each column that combines values, such as `numpy.add` or
    `numpy.maximum`.
    """
    own = engine.scratch.shelf(f"{phase} parts")
    summaries = engine.map(phase, partial(_summarise, labelling, measure, own), writes=[own])
    merge = partial(_combine, ways)
    shared = contract_and_expand(engine, f"{phase} between clusters", summaries, merge, _hand_down)
    spans = np.array([named(_Summary, summaries[c]).span for c in range(engine.grid.count)])
    return Totals(own, shared, spans)


def _summarise(labelling: Labelling, measure: Measure, own: Shelf, cluster: int) -> Arrays:
    """Measure a cluster's parts, keep them in `own`, and return its `_Summary`."""
    parts, labels = labelling.labelled_parts(cluster)
    columns, shared = measure(cluster, parts), parts.shared - 1
    starting = labels[1:].copy()
    starting[shared[~SharedLabels(*labelling.shared[cluster]).leading]] = 0
    own[cluster] = flat(_Measured(starting, shared, tuple(columns)))
    last = starting.max(initial=0)
    span = np.array([starting.min(where=starting > 0, initial=last), last])
    boundary = labels[np.append(parts.shared, 0)[parts.members]]
    totals = tuple(column[shared] for column in columns)
    return flat(_Summary(span, boundary, labels[parts.shared], totals))


def _combine(
    ways: tuple[np.ufunc, ...], junction: Junction, quadrants: list[Arrays]
) -> tuple[_Summary, _Record]:
    spans, boundary, labels, columns = side_by_side(_Summary, quadrants)
    order = np.argsort(labels, kind="stable")
    firsts = run_starts(labels[order])
    distinct = labels[order[firsts]]
    totals = [way.reduceat(of[order], firsts) for way, of in zip(ways, columns, strict=True)]
    boundary = boundary[junction.kept]
    onward = np.zeros(len(distinct), bool)
    onward[distinct.searchsorted(boundary[boundary > 0])] = True
    starts = np.cumsum([0, *(len(named(_Summary, quadrant).labels) for quadrant in quadrants)])
    summary = _Summary(spans[:0], boundary, distinct[onward], tuple(of[onward] for of in totals))
    return summary, _Record(starts, distinct.searchsorted(labels), onward, tuple(totals))


def _hand_down(junction: Junction, record: Arrays, parent: Arrays | None) -> list[Arrays]:
    starts, places, onward, partial_totals = named(_Record, record)
    totals = [column.copy() for column in partial_totals]
    for column, whole in zip(totals, parent or (), strict=False):
        column[onward] = whole
    return by_quadrant(junction._replace(starts=starts), *(column[places] for column in totals))
