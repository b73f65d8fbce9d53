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
from hydrogrid.graph.components.labelling import Labelling
from hydrogrid.graph.components.parts import Parts
from hydrogrid.graph.skeleton.contraction import by_quadrant, contract_and_expand
from hydrogrid.graph.skeleton.junctions import Junction
from hydrogrid.store.boundary import outline
from hydrogrid.store.shelf import Shelf

Measure = Callable[[int, Parts], Arrays]
"""From a cluster and its parts to columns, each with a value for part 1, part 2 and so on."""


NEEDS = Needs(task=72, layers=12, boundary=256)
"""For a mask, in which at worst every fourth cell is a part, and for columns of up to 40 bytes a
part together. Those and the part's label are stored: 48 bytes for four cells. Tasks label the parts
as `labelling` does, and then hold only the columns. In a merge, a node takes 40 bytes in the
junction, 24 for its label, and four copies of a part's 48."""


class Totals(NamedTuple):
    own: Shelf
    """By cluster: the label of each part that starts its component, else 0; the shared parts; and
    the columns as measured."""
    shared: Shelf
    """By cluster: the shared parts' totals."""
    spans: Array
    """By cluster: the least and the greatest label of the components that start in it."""

    def by_part(self, cluster: int) -> Arrays:
        _, shared, *measured = self.own[cluster]
        columns = tuple(column.copy() for column in measured)
        for column, totals in zip(columns, self.shared[cluster], strict=True):
            column[shared] = totals
        return columns

    def between(self, first: int, stop: int) -> Arrays:
        """By label, from `first` up to `stop`, which must all exist."""
        labels, pieces = [], []
        for cluster in np.flatnonzero((self.spans[:, 0] < stop) & (self.spans[:, 1] >= first)):
            starting = self.own[int(cluster)][0]
            wanted = np.flatnonzero((starting >= first) & (starting < stop))
            labels.append(starting[wanted])
            pieces.append([column[wanted] for column in self.by_part(int(cluster))])
        order = np.argsort(np.concatenate(labels))
        return tuple(np.concatenate(column)[order] for column in zip(*pieces, strict=True))


def component_totals(
    engine: Engine, phase: str, labelling: Labelling, measure: Measure, ways: tuple[np.ufunc, ...]
) -> Totals:
    """`ways` combine each column's values, as `numpy.add` or `numpy.maximum` do."""
    own = engine.scratch.shelf(f"{phase} parts")
    summaries = engine.map(phase, partial(_summarise, labelling, measure, own), writes=[own])
    merge = partial(_combine, ways)
    shared = contract_and_expand(engine, f"{phase} between clusters", summaries, merge, _hand_down)
    spans = np.array([summaries[cluster][0] for cluster in range(engine.grid.count)])
    return Totals(own, shared, spans)


def _summarise(labelling: Labelling, measure: Measure, own: Shelf, cluster: int) -> Arrays:
    """The span, the label of each boundary cell, and the shared parts' labels and columns."""
    parts, labels = labelling.labelled_parts(cluster)
    columns, shared = measure(cluster, parts), parts.shared - 1
    starting = labels[1:].copy()
    starting[shared[~labelling.shared[cluster][1]]] = 0
    own[cluster] = starting, shared, *columns
    last = starting.max(initial=0)
    span = np.array([starting.min(where=starting > 0, initial=last), last])
    boundary = labels[parts.numbers[outline(labelling.layer.grid, cluster).cells]]
    return span, boundary, labels[parts.shared], *(column[shared] for column in columns)


def _combine(
    ways: tuple[np.ufunc, ...], junction: Junction, quadrants: list[Arrays]
) -> tuple[Arrays, Arrays]:
    spans, boundary, labels, *columns = map(np.concatenate, zip(*quadrants, strict=True))
    order = np.argsort(labels, kind="stable")
    distinct, firsts = np.unique(labels[order], return_index=True)
    totals = [way.reduceat(of[order], firsts) for way, of in zip(ways, columns, strict=True)]
    boundary = boundary[junction.kept]
    onward = np.isin(distinct, boundary)
    starts = np.cumsum([0, *(len(quadrant[2]) for quadrant in quadrants)])
    summary = spans[:0], boundary, distinct[onward], *(total[onward] for total in totals)
    return summary, (starts, distinct.searchsorted(labels), onward, *totals)


def _hand_down(junction: Junction, record: Arrays, parent: Arrays | None) -> list[Arrays]:
    starts, places, onward, *partial_totals = record
    totals = [column.copy() for column in partial_totals]
    for column, whole in zip(totals, parent or (), strict=False):
        column[onward] = whole
    return by_quadrant(junction._replace(starts=starts), *(column[places] for column in totals))
