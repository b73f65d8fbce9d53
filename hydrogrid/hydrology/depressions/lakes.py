"""Lakes: the connected components of the cells that filling raised above the DEM.

Neighbours that were both raised have the same level, so a component has one. Areas are summed as
integers, so that no cluster size can move a lake across a least area.
"""

from functools import partial
from typing import NamedTuple

import numpy as np

from hydrogrid.arrays import Array
from hydrogrid.compiled.jit import kernel, unsigned
from hydrogrid.engine.budget import MIB, Needs
from hydrogrid.engine.engine import Engine
from hydrogrid.graph.components.component_totals import NEEDS as TOTALS_NEEDS
from hydrogrid.graph.components.component_totals import Totals, component_totals
from hydrogrid.graph.components.labelling import NEEDS as LABELLING_NEEDS
from hydrogrid.graph.components.labelling import Labelling
from hydrogrid.graph.components.parts import Parts, Runs, cluster_parts
from hydrogrid.hydrology.routing.areas import area_quantum
from hydrogrid.raster.lengths import Lengths
from hydrogrid.store.layer import DerivedLayer, Layer
from hydrogrid.store.neighbours import COL_STEP, ROW_STEP

ROUNDING = 1e-12
"""The share by which a depth or a volume may fall short of a limit: in floats, three steps of 0.7 m
do not reach 2.1 m."""
_NO_CELL = np.iinfo(np.int64).max

NEEDS = LABELLING_NEEDS + Needs(layers=1)
"""For finding lakes. Whether a cell is flooded is stored, and the flooded cells are labelled."""
CHOOSING_NEEDS = TOTALS_NEEDS + Needs(layers=1)
"""For `large_lakes`, which needs the measures of all lakes, and stores a second mask."""
TABLE_NEEDS = TOTALS_NEEDS + Needs(fixed=16 * MIB)
"""For `measure_lakes`, and one batch of its rows on their way to a file."""


class Water(NamedTuple):
    """The water that filling added: what lies between two layers of heights in one unit."""

    ground: Layer
    filled: Layer

    def flooded(self, engine: Engine) -> Layer:
        """Return a stored layer that is true where the filled surface lies above the ground."""
        compute = partial(_flooded, self)
        return engine.store("lake cells", DerivedLayer(engine.grid, bool, False, compute))

    def depths(self, lakes: Layer, metres: float) -> Layer:
        """Return the depth of the water in float32 metres, and NaN where `lakes` is false.

        A difference of 1 in height is so many `metres`.
        """
        return DerivedLayer(lakes.grid, np.float32, np.nan, partial(_depths, self, lakes, metres))


class Measures(NamedTuple):
    """A value for each lake. Heights are in the units of `Water`."""

    area: Array
    """In steps of `area_quantum`."""
    volume: Array
    """Square metres times height."""
    depth: Array
    level: Array
    spill: Array
    """The first cell outside that one of its cells drains to, as row * columns + column."""


def measure_lakes(
    engine: Engine, water: Water, lakes: Labelling, lengths: Lengths, directions: Layer | None
) -> Totals:
    """Return each lake's totals, in the columns of `Measures`. Spill points need `directions`."""
    measure = partial(_measure, water, lakes.layer, lengths, area_quantum(lengths), directions)
    ways = np.add, np.add, np.maximum, np.maximum, np.minimum
    return component_totals(engine, "measure lakes", lakes, measure, ways)


def large_lakes(engine: Engine, lakes: Layer, totals: Totals, area: int, depth: float) -> Layer:
    """Return a stored layer that is true in the lakes with at least this area and this depth."""
    compute = partial(_large, lakes, totals, area, depth)
    return engine.store("large lakes", DerivedLayer(engine.grid, bool, False, compute))


def _flooded(water: Water, cluster: int) -> Array:
    return np.greater(water.filled.read(cluster), water.ground.read(cluster))


def _depths(water: Water, lakes: Layer, metres: float, cluster: int) -> Array:
    inside = lakes.read(cluster)
    depths = np.full(inside.shape, np.nan, np.float32)
    if inside.any():
        _subtract(water.filled.read(cluster), water.ground.read(cluster), inside, metres, depths)
    return depths


def _large(lakes: Layer, totals: Totals, area: int, depth: float, cluster: int) -> Array:
    measures, cells = Measures(*totals.by_part(cluster)), lakes.read(cluster)
    kept = (measures.area >= area) & (measures.depth >= depth)
    if kept.all():
        return cells
    return cluster_parts(lakes, cluster).painted(np.append(False, kept)).reshape(cells.shape)


def _measure(
    water: Water,
    lakes: Layer,
    lengths: Lengths,
    quantum: float,
    directions: Layer | None,
    cluster: int,
    parts: Parts,
) -> Measures:
    """Return the `Measures` of one cluster's parts of lakes."""
    box, count = lakes.grid.box(cluster), len(parts.firsts)
    area, spill = np.zeros(count, np.int64), np.full(count, _NO_CELL)
    measures = Measures(area, np.zeros(count), np.zeros(count), np.zeros(count), spill)
    if count:
        runs, areas = parts.runs, lengths.rows(box.row, box.height).area
        filled, steps = water.filled.read(cluster), np.rint(areas / quantum).astype(np.int64)
        measures.level[:] = filled.ravel()[parts.firsts]
        _add_up(runs, filled, water.ground.read(cluster), areas, steps, measures)
        if directions is not None:
            cols, padded = lakes.grid.cols, lakes.padded(cluster)
            _find_spills(
                runs, directions.read(cluster), padded, box.row * cols + box.col, cols, spill
            )
    return measures


@kernel
def _subtract(filled: Array, ground: Array, inside: Array, metres: float, depths: Array) -> None:
    for row in range(depths.shape[0]):
        for col in range(depths.shape[1]):
            depth = (np.float64(filled[row, col]) - np.float64(ground[row, col])) * metres
            depths[row, col] = depth if inside[row, col] else np.nan


@kernel
def _add_up(
    runs: Runs,
    filled: Array,
    ground: Array,
    row_areas: Array,
    row_steps: Array,
    measures: Measures,
) -> None:
    """Add each lake cell to the area, volume and depth of its part."""
    (bounds, parts), (area, volumes, depths) = runs, measures[:3]
    levels, beds, row = filled.reshape(-1), ground.reshape(-1), 0
    for run in range(parts.size):
        start, stop, part = bounds[run, 0], bounds[run, 1], unsigned(parts[run] - 1)
        while start >= (row + 1) * filled.shape[1]:
            row += 1
        volume, deepest = volumes[part], depths[part]
        for cell in range(start, stop):
            depth = np.float64(levels[unsigned(cell)]) - np.float64(beds[unsigned(cell)])
            volume, deepest = volume + depth * row_areas[row], max(deepest, depth)
        volumes[part], depths[part] = volume, deepest
        area[part] += (stop - start) * row_steps[row]


@kernel
def _find_spills(
    runs: Runs, directions: Array, lakes: Array, first: int, cols: int, spill: Array
) -> None:
    """Lower each part's `spill` to the first cell outside the lakes that it drains to.

    `lakes` has a halo, and `first` is the raster's number for the cluster's first cell. No lake
    cell is an outlet, so each has a receiver.
    """
    (bounds, parts), width, row = runs, directions.shape[1], 0
    for run in range(parts.size):
        while bounds[run, 0] >= (row + 1) * width:
            row += 1
        part = unsigned(parts[run] - 1)
        for col in range(bounds[run, 0] - row * width, bounds[run, 1] - row * width):
            k = unsigned(directions[unsigned(row), unsigned(col)])
            down, across = row + ROW_STEP[k], col + COL_STEP[k]
            if not lakes[unsigned(down + 1), unsigned(across + 1)]:
                spill[part] = min(spill[part], first + down * cols + across)
