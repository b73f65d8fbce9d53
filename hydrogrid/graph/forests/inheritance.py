"""For every cell of a forest, the value of the first marked cell on its way down.

Going up, a boundary cell's summary is its value, if that is found without passing another boundary
cell; only the paths from the boundary are walked. Going down, the boundary's values are known, and
are marks like the others.
"""

from functools import partial
from typing import Any, NamedTuple

import numpy as np

from hydrogrid.arrays import Array, Arrays
from hydrogrid.compiled.jit import kernel, unsigned
from hydrogrid.engine.budget import Needs
from hydrogrid.engine.engine import Engine
from hydrogrid.errors import CycleError
from hydrogrid.graph.forests.cluster_sums import CutCluster
from hydrogrid.graph.forests.forest import (
    NONE,
    UNSEEN,
    Links,
    Pointers,
    cluster_pointers,
    follow,
    junction_pointers,
    loop_error,
)
from hydrogrid.graph.skeleton.contraction import by_quadrant, contract_and_expand
from hydrogrid.graph.skeleton.entries import flat, named, only, side_by_side
from hydrogrid.graph.skeleton.junctions import Junction
from hydrogrid.store.layer import DerivedLayer, Layer
from hydrogrid.store.shelf import Shelf

NEEDS = Needs(task=48, layers=0, boundary=120)
"""With steps, a cell takes 4 bytes each for its receiver and its stop; 16 for its mark and 16 for
its step, as read and as copied; and 8 while its path is followed or its value looked up. Without,
it takes less, even if all are marked. In a merge, a node takes 40 in the junction, 21 in its
quadrant's summary, 16 for those side by side, and 43 for the walk and the parent's summary."""


class _Summary(NamedTuple):
    links: Links
    """Only those of the boundary cells whose values are still to be found."""
    values: Array
    """For each boundary cell, its value if that was found inside, else blank."""
    steps: Array | None = None
    """The sum of the steps along its link."""


class _Record(NamedTuple):
    """A junction's finished `_Walk`."""

    marks: Array
    stops: Array
    sums: Array | None = None


def inherit(
    engine: Engine, phase: str, directions: Layer, marks: Layer, steps: Layer | None = None
) -> Layer:
    """Return for each cell the first mark on its way down, plus the steps that lead there.

    A cell is marked where `marks` is not blank, and then has its own mark. One with no mark
    downstream is blank. The result has the dtype and blank of `marks`. All layers are read twice. A
    loop without a mark raises `CycleError`, at the latest when the result is read.
    """
    known = inherit_on_boundaries(engine, phase, directions, marks, steps)
    finish = partial(_finish, directions, marks, known)
    if steps is not None:
        finish = partial(_finish_with_steps, directions, marks, steps, known)
    return DerivedLayer(engine.grid, marks.dtype, marks.blank, finish)


def inherit_on_boundaries(
    engine: Engine, phase: str, directions: Layer, marks: Layer, steps: Layer | None = None
) -> Shelf:
    """Return a shelf of what `inherit` gives each cluster's boundary cells, by boundary number."""
    summarise = partial(_summarise, directions, marks)
    if steps is not None:
        summarise = partial(_summarise_with_steps, directions, marks, steps)
    summaries = engine.map(phase, summarise)
    merge, expand = partial(_merge, marks.blank), partial(_expand, marks.blank)
    return contract_and_expand(engine, f"{phase} between clusters", summaries, merge, expand)


class _Walk:
    """Nodes, each of which finds its stop: the first node on its way that is marked or kept.

    Node n, the stop of those that find none, is blank. `sums` adds up the steps from each node to
    its stop, and `open` tells which of the kept nodes have no mark of their own.
    """

    def __init__(self, pointers: Pointers, marks: Array, steps: Array | None, blank: Any) -> None:
        self.pointers, kept = pointers, pointers.kept
        self.marks = np.append(marks, marks.dtype.type(blank))
        self.stops = np.empty(len(self.marks), np.int32)
        _stop_at_marks(self.marks, self.marks[-1], self.stops)
        self.open = self.stops[kept] == UNSEEN
        self.stops[kept], self.stops[-1] = kept, len(self.stops) - 1
        self.sums = None
        if steps is not None:
            self.sums = np.append(steps.astype(marks.dtype, copy=False), marks.dtype.type(0))
            self.first_steps = self.sums[kept]
            self.sums[self.stops != UNSEEN] = 0

    def run(self, starts: Array | None) -> int | None:
        """Find the stops of `starts` (None: of all nodes). Return a node on a loop, if any."""
        return follow(self.pointers.receivers, starts, self.stops, self.sums)

    def summary(self, blank: Any) -> _Summary:
        """Return the kept nodes' summary, once the stops of their receivers are found."""
        receivers, kept, crossing = self.pointers
        below = receivers[kept]
        stops = np.where(self.open, self.stops[below], kept)
        numbers = np.empty(len(receivers), np.int32)
        numbers[stops], numbers[kept] = NONE, np.arange(len(kept))
        links = Links(np.where(self.open, numbers[stops], np.int32(NONE)), crossing)
        if self.sums is None:
            return _Summary(links, self.marks[stops])
        sums = np.where(self.open, self.first_steps + self.sums[below], 0)
        return _Summary(links, _values(self.marks, stops, sums, blank), sums)


def _values(marks: Array, stops: Array, sums: Array | None, blank: Any) -> Array:
    """Return the mark at each stop, plus the sum of the steps to it unless it is blank."""
    values = np.empty(len(stops), marks.dtype)
    _look_up(marks, stops, sums, marks.dtype.type(blank), values)
    return values


def _walk_cluster(
    directions: Layer, marks: Layer, steps: Layer, cluster: int, everywhere: bool
) -> _Walk:
    """Return a cluster's walk, run from every cell or only from the boundary."""
    pointers = cluster_pointers(directions.grid, cluster, directions.read(cluster))
    walk = _Walk(pointers, marks.read(cluster), steps.read(cluster), marks.blank)
    if (stuck := walk.run(None if everywhere else pointers.receivers[pointers.kept])) is not None:
        raise loop_error(directions.grid, cluster, stuck)
    return walk


def _summarise(directions: Layer, marks: Layer, cluster: int) -> Arrays:
    forest = CutCluster(directions.grid, cluster, directions.read(cluster))
    kept, (marked, own) = forest.kept, marks.sparse(cluster)
    starts = np.where(np.isin(kept, marked, kind="table"), kept.astype(np.int32), forest.cut)
    stops = forest.first_stops(np.append(kept, marked), starts)
    blanks = np.full(len(kept) + 1, marks.blank, marks.dtype)
    values = np.concatenate([blanks[1:], own, blanks[:1]])[stops]
    onward = np.where(stops < len(kept), stops, np.int32(NONE))
    return flat(_Summary(Links(onward, forest.crossing), values))


def _summarise_with_steps(directions: Layer, marks: Layer, steps: Layer, cluster: int) -> Arrays:
    walk = _walk_cluster(directions, marks, steps, cluster, everywhere=False)
    return flat(walk.summary(marks.blank))


def _merge(blank: Any, junction: Junction, quadrants: list[Arrays]) -> tuple[_Summary, _Record]:
    pointers = junction_pointers(junction, [named(_Summary, each).links for each in quadrants])
    nodes = side_by_side(_Summary, quadrants)
    walk = _Walk(pointers, nodes.values, nodes.steps, blank)
    if (stuck := walk.run(None)) is not None:
        raise CycleError(junction.cell(stuck))
    return walk.summary(blank), _Record(walk.marks, walk.stops, walk.sums)


def _expand(blank: Any, junction: Junction, record: Arrays, parent: Arrays | None) -> list[Arrays]:
    marks, stops, sums = named(_Record, record)
    if parent:
        marks = marks.copy()
        marks[junction.kept] = only(parent)
    return by_quadrant(junction, _values(marks, stops, sums, blank))


def _finish(directions: Layer, marks: Layer, known: Shelf, cluster: int) -> Array:
    forest = CutCluster(directions.grid, cluster, directions.read(cluster))
    stops, values = marks.sparse(cluster)
    stops = np.append(forest.kept, stops)
    values = np.concatenate([only(known[cluster]), values, np.full(1, marks.blank, marks.dtype)])
    return forest.inherited(stops, values)


def _finish_with_steps(
    directions: Layer, marks: Layer, steps: Layer, known: Shelf, cluster: int
) -> Array:
    walk = _walk_cluster(directions, marks, steps, cluster, everywhere=True)
    walk.marks[walk.pointers.kept] = only(known[cluster])
    values = _values(walk.marks, walk.stops[:-1], walk.sums, marks.blank)
    return values.reshape(directions.grid.box(cluster).shape)


@kernel
def _stop_at_marks(marks: Array, blank: Any, stops: Array) -> None:
    """Make each marked node its own stop, and all others UNSEEN. NaN is never a mark."""
    for node in range(marks.size):
        marked = (marks[node] != blank) & (marks[node] == marks[node])
        stops[node] = node if marked else UNSEEN


@kernel
def _look_up(marks: Array, stops: Array, sums: Array | None, blank: Any, values: Array) -> None:
    for node in range(stops.size):
        values[node] = marks[unsigned(stops[node])]
        if sums is not None and values[node] != blank:
            values[node] += sums[node]
