"""Where each cell's water ends on a DEM that is not filled: in a pit, or outside.

A pit is a flat with no exit. Pits are numbered from 1 by their first cell, and a cell inherits the
number along its D8 directions. Each cluster then numbers the ends that occur in it afresh, so that
its tasks need only a short table of whatever is known about pits.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np

from hydrogrid.arrays import Array, Arrays
from hydrogrid.compiled.branchless import select
from hydrogrid.compiled.jit import kernel, unsigned
from hydrogrid.engine.budget import Needs, storing
from hydrogrid.engine.engine import Engine
from hydrogrid.graph.components import labelling
from hydrogrid.graph.forests import inheritance
from hydrogrid.graph.mst.merge_tree import OUTSIDE
from hydrogrid.graph.skeleton.entries import only
from hydrogrid.hydrology.depressions.sliding import slide_to_pits
from hydrogrid.hydrology.routing import directions as routing
from hydrogrid.hydrology.routing.areas import area_quantum
from hydrogrid.hydrology.routing.flats import PIT
from hydrogrid.raster.lengths import Lengths
from hydrogrid.store.boundary import boundary_shape
from hydrogrid.store.layer import DerivedLayer, Layer, StoredLayer
from hydrogrid.store.neighbours import INVALID, LEAVES
from hydrogrid.store.shelf import Shelf

NEEDS = routing.NEEDS + labelling.NEEDS + inheritance.NEEDS.beside(16) + storing(np.int32)
NEEDS += Needs(layers=1, unreserved=4)
"""The pits' numbers are worked out inside the tasks of `inherit`. Each cell's own number is stored,
and 20 bytes for each end in a cluster: on real ground that is one for twenty cells or more."""

_SCRAMBLE = np.uint64(0x9E3779B97F4A7C15)


@dataclass(frozen=True)
class Terrain:
    """A DEM as it is before filling. Both layers are stored, and their numbers grow with height."""

    heights: Layer
    """What water runs over: with lines burned, voids bridged and pits breached."""
    bed: Layer
    """What water stands on: the real ground, never below `heights`, and NaN in a void."""
    sinks: Layer | None
    lengths: Lengths

    @cached_property
    def step(self) -> float:
        """The square metres in which areas are counted."""
        return area_quantum(self.lengths)

    def row_steps(self, cluster: int) -> Array:
        """Return the area of a cell in each of a cluster's rows, in steps."""
        box = self.bed.grid.box(cluster)
        areas = self.lengths.rows(box.row, box.height).area
        return np.asarray(np.rint(areas / self.step), np.int64)


class ClusterEnds(NamedTuple):
    """The ends that occur in one cluster, by its own numbers. Its number 0 is the outside."""

    pits: Array
    catchments: Array
    """The area of the cluster's cells that end there, in steps."""
    bottoms: Array
    """The lowest bed among those cells, or infinity."""


class Ends(NamedTuple):
    """Every cell's end."""

    pits: int
    directions: Layer
    """D8, with PIT in the pits."""
    own: StoredLayer
    """Each cell's end by its cluster's own numbers. An invalid cell has 0."""
    tables: Shelf
    """By cluster: its `ClusterEnds`."""

    def table(self, cluster: int) -> ClusterEnds:
        return ClusterEnds(*self.tables[cluster])

    def hand_out(self, engine: Engine, name: str, of_pits: Callable[[Array], Array]) -> Layer:
        """Return a layer with a value for each cell's end, which `of_pits` gives for a list of
        them. The layer does not hold on to that function, or to its arrays."""
        shelf = engine.scratch.shelf(name)
        for cluster in range(engine.grid.count):
            shelf[cluster] = (values := of_pits(self.table(cluster).pits),)
        blank = np.nan if values.dtype.kind == "f" else 0
        return DerivedLayer(engine.grid, values.dtype, blank, partial(_look_up, self.own, shelf))


def find_ends(engine: Engine, terrain: Terrain, admit: Callable[[int], None]) -> Ends:
    """Return the ends. `admit` is told the number of pits as soon as it is known."""
    directions = routing.route(engine, terrain.heights, terrain.lengths, terrain.sinks).directions
    in_pits = DerivedLayer(engine.grid, bool, False, partial(_in_pits, directions))
    numbering, pits = labelling.find_components(engine, "pits", in_pits)
    admit(pits)
    known = inheritance.inherit_on_boundaries(engine, "ends", directions, numbering.labels(pits))
    own = engine.layer("own ends", np.int32, OUTSIDE)
    task = partial(_number_afresh, terrain, directions, numbering, known, own)
    return Ends(pits, directions, own, engine.map("catchments of pits", task, writes=[own]))


def _in_pits(directions: Layer, cluster: int) -> Array:
    return np.equal(directions.read(cluster), PIT)


def _look_up(own: Layer, shelf: Shelf, cluster: int) -> Array:
    return only(shelf[cluster]).take(own.read(cluster))


def _number_afresh(
    terrain: Terrain,
    directions: Layer,
    numbering: labelling.Labelling,
    known: Shelf,
    own: StoredLayer,
    cluster: int,
) -> Arrays:
    """Store a cluster's own numbers, and return its `ClusterEnds`.

    Each cell slides to a stop, whose end is known: it has no direction, or lies on the boundary.
    """
    codes, bed = directions.read(cluster), terrain.bed.read(cluster)
    boundary = boundary_shape(own.grid, cluster).cells
    ways = codes.copy()
    ways.ravel()[boundary] = LEAVES
    slopes = slide_to_pits(ways)
    cells, stops = slopes.pit_of(slice(None)), slopes.pits
    del ways, slopes
    parts, labels = numbering.labelled_parts(cluster)
    ends = labels.take(parts.numbers.take(stops))
    del parts
    ends[cells[boundary]] = only(known[cluster])
    most = len(labels) + len(boundary)
    numbers, pits = np.empty(len(stops), np.int32), np.zeros(most, np.int32)
    count = _number_by_first_cell(ends, most.bit_length() + 1, numbers, pits)
    table = ClusterEnds(pits[:count], np.zeros(count, np.int64), np.full(count, np.inf, bed.dtype))
    found = np.empty(codes.shape, np.int32)
    _add_up(
        cells.reshape(codes.shape), numbers, codes, bed, terrain.row_steps(cluster), found, table
    )
    own.write(cluster, found)
    return table


@kernel
def _number_by_first_cell(ends: Array, bits: int, numbers: Array, pits: Array) -> int:
    """Fill in the number of each of some `ends` and each number's pit, and return their count.

    The ends seen so far are kept in a hash table of 2 ** `bits` places.
    """
    places, count = np.empty(1 << bits, np.int32), 1
    places[:] = -1
    places[0] = OUTSIDE
    for cell in range(ends.size):
        end: Any = ends[cell]
        place = np.int64(np.uint64(end) * _SCRAMBLE >> np.uint64(64 - bits))
        while places[unsigned(place)] < 0 or pits[unsigned(places[unsigned(place)])] != end:
            if places[unsigned(place)] < 0:
                places[unsigned(place)], pits[count] = count, end
                count += 1
            else:
                place = (place + 1) & (places.size - 1)
        numbers[cell] = places[unsigned(place)]
    return count


@kernel
def _add_up(
    stops: Array,
    numbers: Array,
    directions: Array,
    bed: Array,
    row_steps: Array,
    found: Array,
    table: ClusterEnds,
) -> None:
    """Give each cell the number of its stop in `found`, and add the cell to the `table`."""
    _, catchments, bottoms = table
    for row in range(stops.shape[0]):
        for col in range(stops.shape[1]):
            found[row, col] = numbers[unsigned(stops[row, col])]
            end, height = unsigned(found[row, col]), bed[row, col]
            catchments[end] += row_steps[row] * (directions[row, col] != INVALID)
            bottoms[end] = select(height < bottoms[end], height, bottoms[end])
