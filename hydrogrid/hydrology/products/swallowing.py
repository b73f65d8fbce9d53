"""How much of the land drains into each enclosed void, and which catchments lie beside that land.

What a void swallows is the sum of what drains to its `Mouths`. Only clusters at a void are read for
that.
"""

from functools import partial
from typing import NamedTuple

import numpy as np

from hydrogrid.arrays import Array
from hydrogrid.engine.engine import Engine
from hydrogrid.graph.forests.inheritance import inherit
from hydrogrid.hydrology.depressions.mouths import Mouths, Totals
from hydrogrid.hydrology.depressions.regions import OPEN, Regions
from hydrogrid.hydrology.routing.areas import Areas
from hydrogrid.hydrology.surroundings import neighbours_toward
from hydrogrid.store.layer import DerivedLayer, Layer


class Swallowing(Mouths):
    """What enclosed voids swallow, by the `areas` that drain through each cell."""

    def __init__(
        self, engine: Engine, voids: Regions, directions: Layer, sinks: Layer | None, areas: Areas
    ) -> None:
        super().__init__(voids, directions, sinks)
        self._engine, self._areas = engine, areas

    def square_metres(self, names: Array) -> Array:
        """Return what each of some voids swallows."""
        wanted, places = np.unique(names, return_inverse=True)
        totals = np.zeros(len(wanted))
        if len(wanted):
            task = partial(_swallowed_by, wanted, self, self._areas)
            for voids, square_metres in self._engine.each("swallowed beside", task):
                totals[wanted.searchsorted(voids)] += square_metres
        return totals[places]

    def beside(self, labels: Layer) -> "Beside":
        """Return how the catchments in a stored layer of `labels` lie to the voids."""
        engine, grid = self._engine, self._engine.grid
        marks = DerivedLayer(grid, np.int64, OPEN, partial(_marks, self))
        ends = inherit(engine, "ends in voids", self.directions, marks)
        found = engine.map("beside voids", partial(_beside, labels, ends, self.voids))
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


class _Contacts(NamedTuple):
    """How the catchments in one cluster lie to the voids."""

    bordering: Array
    """Rows of a catchment's label and a void, where it borders on land that ends in that void."""
    ending: Array
    """The same, where the catchment itself ends in the void."""
    touching: Array
    """The labels of the catchments that have a cell next to an enclosed void."""


def _swallowed_by(wanted: Array, mouths: Mouths, areas: Areas, cluster: int) -> Totals:
    """Return the square metres that a cluster's mouths give to the `wanted` voids."""
    cells, names = mouths.find(cluster)
    if not (chosen := np.isin(names, wanted)).any():
        return Totals(names[:0], np.empty(0))
    drained = areas.sums.read(cluster).ravel()[cells[chosen]] * float(areas.quantum)
    return Totals.of(names[chosen], drained)


def _marks(mouths: Mouths, cluster: int) -> Array:
    """Return the name of its void at each mouth, and OPEN at all other cells."""
    marks = np.full(mouths.voids.grid.box(cluster).shape, OPEN)
    marks.put(*mouths.find(cluster))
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
