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
from hydrogrid.graph.components.labelling import find_components
from hydrogrid.graph.components.parts import Parts
from hydrogrid.raster.lengths import Lengths
from hydrogrid.store.layer import DerivedLayer, Layer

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


class WetAreas(NamedTuple):
    """The wet areas, numbered from 1 by their first cells."""

    labels: Layer
    number: int
    """How many there are."""
    totals: Totals
    """In the columns of `WetMeasures`."""


def find_wet_areas(
    engine: Engine, depths: Layer, lengths: Lengths, levels: Layer | None = None
) -> WetAreas:
    """Return the areas where `depths`, in metres, are above 0. The depths are read twice.

    `levels` is the height of the water, for areas that are level.
    """
    wet = engine.store("wet cells", DerivedLayer(engine.grid, bool, False, partial(_wet, depths)))
    labelling, count = find_components(engine, "wet areas", wet)
    measure, ways = partial(_measure, depths, levels, lengths), (np.add, np.add, np.fmax, np.fmax)
    totals = component_totals(engine, "measure wet areas", labelling, measure, ways)
    return WetAreas(labelling.labels(count), count, totals)


def _wet(depths: Layer, cluster: int) -> Array:
    return np.greater(depths.read(cluster), 0)


def _measure(
    depths: Layer, levels: Layer | None, lengths: Lengths, cluster: int, parts: Parts
) -> WetMeasures:
    """Return the measures of one cluster's parts of wet areas."""
    box, count = depths.grid.box(cluster), len(parts.firsts)
    found = WetMeasures(np.zeros(count), np.zeros(count), np.zeros(count), np.full(count, np.nan))
    if not count:
        return found
    if levels is not None:
        found.level[:] = levels.read(cluster).ravel()[parts.firsts]
    wet = parts.numbers.reshape(box.shape) > 0
    deep = depths.read(cluster)[wet].astype(np.float64, copy=False)
    part = parts.numbers[wet.ravel()] - 1
    areas = np.repeat(lengths.rows(box.row, box.height).area, np.count_nonzero(wet, axis=1))
    found.area[:] = np.bincount(part, areas)
    found.volume[:] = np.bincount(part, deep * areas)
    np.maximum.at(found.depth, part, deep)
    return found
