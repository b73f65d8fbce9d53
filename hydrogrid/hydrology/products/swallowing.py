"""How much of the land drains into each enclosed void, and which catchments lie beside that land.

Water enters a void at its mouths: the cells on its rim where water leaves. What a void swallows is
the sum of what drains to its mouths. Only clusters at a void are read for that. Nearly every cell
may be a mouth, so they are found anew for each use, and not stored. `gaps.NEEDS` covers the memory.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from hydrogrid.arrays import Array
from hydrogrid.engine.engine import Engine
from hydrogrid.graph.forests.inheritance import inherit
from hydrogrid.hydrology.depressions.regions import OPEN, Regions
from hydrogrid.hydrology.routing.areas import Areas
from hydrogrid.hydrology.surroundings import neighbours_toward, with_margin
from hydrogrid.store.layer import DerivedLayer, Layer
from hydrogrid.store.neighbours import INVALID, LEAVES, offsets

_AT_ONCE = 2**16  # voids on seams whose totals are added up in memory


class Swallowing:
    """What the enclosed `voids` swallow. Water that ends in one of the `sinks` is not theirs."""

    def __init__(
        self, engine: Engine, voids: Regions, directions: Layer, sinks: Layer | None, areas: Areas
    ) -> None:
        self._engine, self._voids, self._directions = engine, voids, directions
        self._mouths, self._areas = partial(_mouths, voids, directions, sinks), areas
        self._totals = engine.map("swallowed", partial(_totals, voids, self._mouths, areas))

    def worst(self) -> tuple[int, float]:
        """Return the name of the void that swallows most, and how many square metres that is.

        Of equal ones it is the first. A void on a seam has mouths in several clusters. There may
        be any number of those, so they are added up a share at a time.
        """
        clusters, first = range(self._engine.grid.count), self._voids.first_enclosed or 0
        candidates = [(0.0, -first)]
        shared = 0
        for cluster in clusters:
            totals = _Totals(*self._totals[cluster])
            candidates.append(_largest(totals.worst_inner, totals.worst_inner_square_metres))
            shared += len(totals.shared)
        shares = -(-shared // _AT_ONCE)
        for share in range(shares):
            parts = []
            for cluster in clusters:
                totals = _Totals(*self._totals[cluster])
                chosen = _scrambled(totals.shared) % np.uint64(shares) == share
                parts.append((totals.shared[chosen], totals.shared_square_metres[chosen]))
            candidates.append(_largest(*_by_name(*map(np.concatenate, zip(*parts, strict=True)))))
        most, negated_name = max(candidates)
        return -negated_name, most

    def square_metres(self, names: Array) -> Array:
        """Return what each of some voids swallows."""
        wanted, places = np.unique(names, return_inverse=True)
        totals = np.zeros(len(wanted))
        if len(wanted):
            task = partial(_swallowed_by, wanted, self._mouths, self._areas)
            for voids, square_metres in self._engine.each("swallowed beside", task):
                totals[wanted.searchsorted(voids)] += square_metres
        return totals[places]

    def beside(self, labels: Layer) -> "Beside":
        """Return how the catchments in a stored layer of `labels` lie to the voids."""
        engine, grid = self._engine, self._engine.grid
        marks = DerivedLayer(grid, np.int64, OPEN, partial(_marks, self._voids, self._mouths))
        ends = inherit(engine, "ends in voids", self._directions, marks)
        found = engine.map("beside voids", partial(_beside, labels, ends, self._voids))
        parts = (found[cluster] for cluster in range(grid.count))
        contacts = _Contacts(*map(np.concatenate, zip(*parts, strict=True)))
        own_pairs = set(map(tuple, contacts.ending.tolist()))
        pairs = np.unique(contacts.bordering, axis=0)
        pairs = pairs[[tuple(pair) not in own_pairs for pair in pairs.tolist()]]
        return Beside(pairs[:, 0], pairs[:, 1], np.unique(contacts.touching))


class Beside(NamedTuple):
    """Catchment `labels[i]` borders on land that ends in `voids[i]`, but does not end there."""

    labels: Array
    voids: Array
    touching: Array
    """The labels of the catchments that have a cell next to an enclosed void."""


class _Mouths(NamedTuple):
    """The mouths in one cluster."""

    cells: Array
    """Their row-major numbers within the cluster."""
    voids: Array
    """The void that each leads into: the first, if it lies between several."""


_FindMouths = Callable[[int], _Mouths]


class _Totals(NamedTuple):
    """What the mouths in one cluster swallow, void by void."""

    shared: Array
    """The names of the voids that reach a seam, and so may have mouths in other clusters."""
    shared_square_metres: Array
    worst_inner: Array
    """The name of the one that swallows most among the other voids, if there are any."""
    worst_inner_square_metres: Array


class _Contacts(NamedTuple):
    """How the catchments in one cluster lie to the voids."""

    bordering: Array
    """Rows of a catchment's label and a void, where it borders on land that ends in that void."""
    ending: Array
    """The same, where the catchment itself ends in the void."""
    touching: Array
    """The labels of the catchments that have a cell next to an enclosed void."""


def _near_void(voids: Regions, cluster: int) -> bool:
    """Return whether a cluster, or one next to it, has a cell of an enclosed void."""
    grid = voids.grid
    return any(map(voids.encloses, grid.touching(with_margin(grid.box(cluster), 1, grid))))


def _mouths(voids: Regions, directions: Layer, sinks: Layer | None, cluster: int) -> _Mouths:
    """Return a cluster's mouths.

    A cell that also lies on the raster's edge, or next to nodata that reaches it, is no mouth.
    """
    none = _Mouths(np.empty(0, np.int64), np.empty(0, np.int64))
    if not _near_void(voids, cluster):
        return none
    padded = directions.padded(cluster)
    leaving = padded[1:-1, 1:-1] == LEAVES
    if sinks is not None:
        leaving &= sinks.read(cluster) == 0
    cells = np.flatnonzero(leaving)
    if not len(cells):
        return none
    names, beyond, width = voids.padded(cluster), voids.grid.cells, leaving.shape[1]
    names[padded != INVALID] = beyond
    in_padded, first = cells + 2 * (cells // width) + width + 3, np.full(len(cells), beyond)
    for offset in offsets(width + 2):
        np.minimum(first, names.take(in_padded + offset), out=first)
    into_void = (first != OPEN) & (first != beyond)
    return _Mouths(cells[into_void], first[into_void])


def _swallowed(mouths: _Mouths, areas: Areas, cluster: int) -> tuple[Array, Array]:
    """Return the voids that a cluster's mouths lead into, and the square metres for each."""
    if not len(mouths.cells):
        return mouths.voids, np.empty(0)
    drained = areas.sums.read(cluster).ravel()[mouths.cells] * float(areas.quantum)
    return _by_name(mouths.voids, drained)


def _swallowed_by(
    wanted: Array, find: _FindMouths, areas: Areas, cluster: int
) -> tuple[Array, Array]:
    """Return the same for the `wanted` voids alone."""
    mouths = find(cluster)
    chosen = np.isin(mouths.voids, wanted)
    mouths = _Mouths(mouths.cells[chosen], mouths.voids[chosen])
    return _swallowed(mouths, areas, cluster)


def _totals(voids: Regions, find: _FindMouths, areas: Areas, cluster: int) -> _Totals:
    names, totals = _swallowed(find(cluster), areas, cluster)
    if not len(names):
        return _Totals(names, totals, names, totals)
    box = voids.grid.box(cluster)
    rows, cols = np.divmod(names, voids.grid.cols)
    inner = (rows >= box.row) & (rows < box.row + box.height) & (cols >= box.col)
    inner &= (cols < box.col + box.width) & ~np.isin(names, voids.boundary(cluster))
    worst = np.argsort(-totals[inner], kind="stable")[:1]
    return _Totals(names[~inner], totals[~inner], names[inner][worst], totals[inner][worst])


def _by_name(names: Array, square_metres: Array) -> tuple[Array, Array]:
    """Return the distinct names, and the sum of the square metres of each."""
    distinct = np.unique(names)
    places = distinct.searchsorted(names)
    return distinct, np.bincount(places, square_metres, len(distinct)).astype(np.float64)


def _largest(names: Array, totals: Array) -> tuple[float, int]:
    """Return the greatest total and minus its name, so that `max` prefers the first of equals."""
    if not len(names):
        return -1.0, 0
    return float(totals.max()), -int(names[totals.argmax()])


def _scrambled(names: Array) -> Array:
    """Return hashes of names: voids on seams lie on a lattice, which a remainder shares
    unevenly."""
    return names.astype(np.uint64) * np.uint64(0x9E3779B97F4A7C15) >> np.uint64(32)


def _marks(voids: Regions, find: _FindMouths, cluster: int) -> Array:
    """Return the name of its void at each mouth, and OPEN at all other cells."""
    mouths, marks = find(cluster), np.full(voids.grid.box(cluster).shape, OPEN)
    marks.ravel()[mouths.cells] = mouths.voids
    return marks


def _beside(labels: Layer, ends: Layer, voids: Regions, cluster: int) -> _Contacts:
    """Return a cluster's contacts, given the void in which each cell's water `ends`."""
    padded, none = labels.padded(cluster), np.empty((0, 2), np.int64)
    if not padded.any():
        return _Contacts(none, none, np.empty(0, np.int64))
    own, names = padded[1:-1, 1:-1], ends.read(cluster)
    swallowed = names != OPEN
    in_void = voids.read(cluster) != OPEN if voids.encloses(cluster) else np.zeros_like(swallowed)
    pairs, touching = [none], []
    for k in range(8):
        neighbours = neighbours_toward(padded, k)
        pairs.append(_pairs(neighbours, names, swallowed & (neighbours != own)))
        touching.append(np.unique(neighbours[in_void & (neighbours > 0)]).astype(np.int64))
    first_in_run = np.diff(own, prepend=0) != 0  # a catchment has one end, so one cell tells it
    own_ends = _pairs(own, names, swallowed & first_in_run)
    return _Contacts(np.unique(np.concatenate(pairs), axis=0), own_ends, np.concatenate(touching))


def _pairs(labels: Array, names: Array, where: Array) -> Array:
    """Return the distinct rows of a label and a name, among the labelled cells that are chosen."""
    where = where & (labels > 0)
    return np.unique(np.column_stack([labels[where].astype(np.int64), names[where]]), axis=0)
