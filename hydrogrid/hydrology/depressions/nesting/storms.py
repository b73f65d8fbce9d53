"""Rain on a DEM: what falls, where it comes to rest, and how deep it stands there.

All storms are poured into one depression tree, which is then let go. Their levels are found one
after another.
"""

import math
from collections.abc import Sequence
from fractions import Fraction
from functools import partial
from typing import NamedTuple

import numpy as np

from hydrogrid.arrays import Array, Arrays
from hydrogrid.compiled.jit import kernel, unsigned
from hydrogrid.engine.budget import Needs
from hydrogrid.engine.engine import Engine
from hydrogrid.graph.skeleton.entries import only
from hydrogrid.hydrology.depressions.nesting import pond_levels, tree
from hydrogrid.hydrology.depressions.nesting.ends import Ends, Terrain
from hydrogrid.hydrology.depressions.nesting.spilling import Ponds, pour
from hydrogrid.store.layer import DerivedLayer, Layer
from hydrogrid.store.neighbours import INVALID

_LEAST_EXPONENT = -1100  # below that of any float64


def needs(storms: int) -> Needs:
    """Return the needs without the tree itself. A storm's ponds are stored, at 28 bytes a pit."""
    return sum([pond_levels.NEEDS + Needs(layers=1, unreserved=8)] * storms, tree.NEEDS)


class Rainfall(NamedTuple):
    """Millimetres of rain."""

    cells: Layer | None
    """None if it is the same everywhere. An invalid cell gets none."""
    typical: float
    """That amount, or else no less than the mean of all cells."""


class Flooding(NamedTuple):
    """What one storm leaves behind. The volumes are in cubic metres."""

    levels: Layer
    """The level of the water at each cell's end, in the numbers of the DEM."""
    fallen: float
    stored: float
    left: float
    millimetres: float
    """The mean rain on all valid cells."""


def rain_of_cells(engine: Engine, millimetres: Layer) -> Rainfall:
    """Return the rainfall of a layer. Its mean is bounded by counting the cells of each power of
    two, since a sum would depend on the cluster size."""
    counts = engine.map("rain", partial(_count_exponents, millimetres))
    total = Fraction(0)
    for cluster in range(engine.grid.count):
        for exponent, count in zip(*(column.tolist() for column in counts[cluster]), strict=True):
            total += count * Fraction(2) ** (exponent + _LEAST_EXPONENT)
    return Rainfall(millimetres, float(min(total / engine.grid.cells, Fraction(2) ** 500)))


def rain_on(
    engine: Engine, terrain: Terrain, storms: Sequence[Rainfall], metres: float, admit: tree.Admit
) -> list[Flooding]:
    """Return what each storm leaves on dry terrain, where a difference of 1 is so many `metres`."""
    ends, depressions, _ = tree.depression_tree(engine, terrain, admit)
    ponds, balances = engine.scratch.shelf("ponds of storms"), []
    cubic_metres = terrain.step * metres
    area = sum(int(ends.table(cluster).catchments.sum()) for cluster in range(engine.grid.count))
    for number, storm in enumerate(storms):
        drops, drop = _drops(engine, terrain, ends, storm, 1000 * metres)
        fallen = int(drops.sum()) * drop
        with engine.progress.phase("fill, spill and merge", None):
            ponds[number], stored, left = pour(engine, depressions, drops, drop)
        volumes = (amount * cubic_metres for amount in (fallen, stored, left))
        balances.append((*volumes, 1000 * metres * fallen / area))
        del drops
    del depressions
    return [
        Flooding(pond_levels.pond_levels(engine, terrain, ends, Ponds(*ponds[number])), *balance)
        for number, balance in enumerate(balances)
    ]


def depths(bed: Layer, levels: Layer, metres: float, dtype: type[np.floating]) -> Layer:
    """Return the depth of the water in metres: 0 where it is dry, and NaN where invalid."""
    return DerivedLayer(bed.grid, dtype, np.nan, partial(_depths, bed, levels, metres, dtype))


def _drops(
    engine: Engine, terrain: Terrain, ends: Ends, storm: Rainfall, millimetres: float
) -> tuple[Array, float]:
    """Return the drops that end in each pit, and a drop in steps of area times height.

    A difference of 1 in height is so many `millimetres`. A drop is a power of two, so small that
    all the rain just fits 62 bits.
    """
    drops, depth = np.zeros(ends.pits + 1, np.int64), storm.typical / millimetres
    drop = math.ldexp(1, max(math.frexp(depth)[1], -900)) if depth else 2.0**-900
    tables = map(ends.table, range(engine.grid.count))
    if storm.cells is None:
        for table in tables:
            drops[table.pits] += table.catchments
        _scale(drops, depth / drop)
    else:
        task = partial(_drops_of_cluster, terrain, ends, storm.cells, millimetres * drop)
        sums = engine.map("rain of pits", task)
        for cluster, table in enumerate(tables):
            drops[table.pits] += only(sums[cluster])
    return drops, drop


def _count_exponents(millimetres: Layer, cluster: int) -> Arrays:
    cells = millimetres.read(cluster)
    counts = np.bincount(np.frexp(cells[cells > 0])[1] - _LEAST_EXPONENT)
    return np.flatnonzero(counts), counts[counts > 0]


def _drops_of_cluster(
    terrain: Terrain, ends: Ends, rain: Layer, unit: float, cluster: int
) -> Arrays:
    """Return the drops for each of a cluster's ends. On one step of area, `unit` mm make a drop."""
    falling = (ends.directions.read(cluster) != INVALID) & ((cells := rain.read(cluster)) > 0)
    shares = np.where(falling, cells, 0.0) / unit
    drops = np.zeros(len(ends.table(cluster).pits), np.int64)
    _add_drops(ends.own.read(cluster), shares, terrain.row_steps(cluster), drops)
    return (drops,)


def _depths(
    bed: Layer, levels: Layer, metres: float, dtype: type[np.floating], cluster: int
) -> Array:
    cells = bed.read(cluster)
    found = np.empty(cells.shape, dtype)
    _subtract(levels.read(cluster).ravel(), cells.ravel(), metres, found.ravel())
    return found


@kernel
def _scale(steps: Array, share: float) -> None:
    for pit in range(steps.size):
        steps[pit] = np.rint(steps[pit] * share)


@kernel
def _add_drops(own: Array, shares: Array, row_steps: Array, drops: Array) -> None:
    for row in range(own.shape[0]):
        for col in range(own.shape[1]):
            drops[unsigned(own[row, col])] += np.int64(np.rint(shares[row, col] * row_steps[row]))


@kernel
def _subtract(levels: Array, bed: Array, metres: float, found: Array) -> None:
    for cell in range(bed.size):
        depth = (levels[cell] - bed[cell]) * metres
        found[cell] = 0.0 if depth <= 0 else depth
