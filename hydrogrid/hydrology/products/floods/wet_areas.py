"""Wet areas: the 8-connected groups of cells that have water on them, and what each holds."""

from functools import partial
from typing import NamedTuple

import numpy as np

from hydrogrid.arrays import Array
from hydrogrid.engine.budget import Needs
from hydrogrid.engine.engine import Engine
from hydrogrid.graph.components.component_totals import NEEDS as TOTALS_NEEDS
from hydrogrid.graph.components.component_totals import Totals, component_totals
from hydrogrid.graph.components.labelling import NEEDS as LABELLING_NEEDS
from hydrogrid.graph.components.labelling import Labelling, find_components
from hydrogrid.graph.components.parts import Parts
from hydrogrid.hydrology.surroundings import neighbours_toward
from hydrogrid.raster.lengths import Lengths
from hydrogrid.store.layer import DerivedLayer, Layer
from hydrogrid.store.neighbours import NE, NW, SE, SW

NEEDS = LABELLING_NEEDS + TOTALS_NEEDS + Needs(layers=1)
"""Whether a cell is wet is stored. The tasks that read the depths hold 8 bytes a cell beside."""


class WetMeasures(NamedTuple):
    """A value for each wet area, in metres."""

    area: Array
    volume: Array
    depth: Array
    """The greatest."""
    level: Array
    """NaN if no levels were given."""
    corners: Array
    """How often its outline turns."""


class WetAreas(NamedTuple):
    """The wet areas, numbered from 1 by their first cells."""

    labelling: Labelling
    number: int
    """How many there are."""
    totals: Totals
    """In the columns of `WetMeasures`."""

    def between(self, first: int, last: int) -> WetMeasures:
        """Return the measures of the areas from `first` to `last`, both included."""
        return WetMeasures(*self.totals.between(first, last + 1))


def find_wet_areas(
    engine: Engine, depths: Layer, lengths: Lengths, levels: Layer | None = None
) -> WetAreas:
    """Return the areas where `depths`, in metres, are above 0. The depths are read twice.

    `levels` is the height of the water, for areas that are level.
    """
    wet = engine.store("wet cells", DerivedLayer(engine.grid, bool, False, partial(_wet, depths)))
    labelling, count = find_components(engine, "wet areas", wet)
    measure = partial(_measure, depths, wet, levels, lengths)
    ways = np.add, np.add, np.fmax, np.fmax, np.add
    totals = component_totals(engine, "measure wet areas", labelling, measure, ways)
    return WetAreas(labelling, count, totals)


def sizes_of_parts(
    numbers: Array, depths: Array, row_areas: Array, count: int
) -> tuple[Array, Array, Array]:
    """Return the area, volume and greatest depth of the cells that have each number from 1 up."""
    wet = numbers > 0
    part, deep = numbers[wet] - 1, depths[wet].astype(np.float64, copy=False)
    areas, deepest = np.repeat(row_areas, np.count_nonzero(wet, axis=1)), np.zeros(count)
    np.maximum.at(deepest, part, deep)
    area, volume = (np.bincount(part, of, count).astype(np.float64) for of in (areas, deep * areas))
    return area, volume, deepest


def _wet(depths: Layer, cluster: int) -> Array:
    return np.greater(depths.read(cluster), 0)


def _measure(
    depths: Layer, wet: Layer, levels: Layer | None, lengths: Lengths, cluster: int, parts: Parts
) -> WetMeasures:
    """Return the measures of one cluster's parts of wet areas."""
    box, count = depths.grid.box(cluster), len(parts.firsts)
    if not count:
        return WetMeasures(*np.empty((5, 0)))
    level = np.full(count, np.nan)
    if levels is not None:
        level[:] = levels.read(cluster).ravel()[parts.firsts]
    numbers, row_areas = parts.numbers.reshape(box.shape), lengths.rows(box.row, box.height).area
    sizes = sizes_of_parts(numbers, depths.read(cluster), row_areas, count)
    corners = np.bincount(parts.numbers, _corners(wet.padded(cluster)).ravel())[1:]
    return WetMeasures(*sizes, level, corners)


def _corners(padded: Array) -> Array:
    """Return at how many of its four corners an outline turns, for each cell if it is wet.

    An outline that turns around a dry cell counts for the wet one that lies across from it.
    """
    corners = np.zeros(padded[1:-1, 1:-1].shape, np.uint8)
    for k in (SE, SW, NW, NE):
        first, diagonal, second = (neighbours_toward(padded, (k + turn) % 8) for turn in (-1, 0, 1))
        corners += (first == second) & ~(first & diagonal)
    return corners
