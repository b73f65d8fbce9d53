"""The way that water takes from each of some sources.

A cell lies on such a path if a source drains through it, which is a sum over subtrees. Each cluster
then lists its cells on any path, and a path is followed through those short lists. So the cells are
read the same number of times however paths wind, and whatever their number.
"""

from collections.abc import Iterator, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from hydrogrid.arrays import Array, Arrays
from hydrogrid.compiled.jit import kernel
from hydrogrid.engine.budget import Needs
from hydrogrid.engine.engine import Engine
from hydrogrid.graph.forests.forest import NONE, cluster_pointers
from hydrogrid.graph.forests.subtree_sums import NEEDS as SUM_NEEDS
from hydrogrid.graph.forests.subtree_sums import subtree_sums
from hydrogrid.hydrology.products.catchments.cell_lists import CellList
from hydrogrid.hydrology.products.flow_lengths import step_lengths
from hydrogrid.raster.lengths import Lengths
from hydrogrid.store.cache import Cache
from hydrogrid.store.grid import Grid
from hydrogrid.store.layer import DerivedLayer, Layer
from hydrogrid.store.neighbours import COL_STEP, LEAVES, ROW_STEP

NEEDS = SUM_NEEDS + Needs(task=72, boundary=160, unreserved=33)
"""At worst every cell is on a path, and takes 33 bytes in the list: 4 each for itself and its
receiver, 1 for its direction and 8 each for its step and two values. A task holds that beside the 4
that count the paths through it, and the 32 of the sums that one value is read from."""


class Stretch(NamedTuple):
    """Consecutive cells of a path."""

    rows: Array
    cols: Array
    along: Array
    """The metres from the source."""
    values: list[Array]
    """Those of each layer that was asked for."""


class Traces:
    """The paths from the `sources`, with the `values` of up to two layers along them."""

    def __init__(
        self,
        engine: Engine,
        directions: Layer,
        lengths: Lengths,
        sources: CellList,
        values: Sequence[Layer] = (),
    ) -> None:
        self._grid = grid = engine.grid
        marks = DerivedLayer(grid, np.uint32, 0, partial(_marks, grid, sources))
        passing = subtree_sums(engine, "paths", directions, marks, np.uint32)
        task = partial(_list, passing, directions, [step_lengths(directions, lengths), *values])
        self._lists = Cache(engine.map("list paths", task), engine.plan.spare // 2)

    def path(self, row: int, col: int) -> Iterator[Stretch]:
        """Yield the cells from a source to where its water leaves, those of a cluster at a time."""
        grid, metres = self._grid, 0.0
        while (cluster := grid.at(row // grid.side, col // grid.side)) is not None:
            box, (cells, onward, codes, steps, *values) = grid.box(cluster), self._listed(cluster)
            on = _walk(cells, onward, (row - box.row) * box.width + col - box.col)
            rows, cols = np.divmod(cells[on].astype(np.int64), box.width)
            along = np.cumsum(np.append(metres, steps[on]))
            yield Stretch(rows + box.row, cols + box.col, along[:-1], [of[on] for of in values])
            if (k := codes[on[-1]]) == LEAVES:
                return
            row, col = int(box.row + rows[-1] + ROW_STEP[k]), int(box.col + cols[-1] + COL_STEP[k])
            metres = along[-1]

    def _listed(self, cluster: int) -> Arrays:
        entry = self._lists.get(cluster)
        assert entry is not None
        return entry


def _marks(grid: Grid, sources: CellList, cluster: int) -> Array:
    return sources.mask(grid.box(cluster)).astype(np.uint32)


def _list(passing: Layer, directions: Layer, values: list[Layer], cluster: int) -> Arrays:
    """Return a cluster's cells on a path, the place of each one's receiver among them or NONE,
    their directions, and their values."""
    cells = np.flatnonzero(passing.read(cluster)).astype(np.int32)
    if not len(cells):
        return ()
    codes = directions.read(cluster)
    receivers = cluster_pointers(directions.grid, cluster, codes).receivers[cells]
    onward = np.where(receivers < codes.size, cells.searchsorted(receivers), NONE).astype(np.int32)
    return cells, onward, codes.take(cells), *(layer.read(cluster).take(cells) for layer in values)


@kernel
def _walk(cells: Array, onward: Array, first: int) -> Array:
    """Return the places in a cluster's list of the cells on the way from the `first`."""
    start, count = np.searchsorted(cells, first), 0
    place = start
    while place != NONE:
        place, count = onward[place], count + 1
    places = np.empty(count, np.int64)
    for step in range(count):
        places[step], start = start, onward[start]
    return places
