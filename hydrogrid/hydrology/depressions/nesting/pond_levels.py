"""The level of each pond that is not full, from the cells under it.

A pond's volume is a convex function of its level, so Newton's method finds the level from above:
spread the water over the cells that lie under the last guess, and drop those that then stand out.
It ends at the exact level once none is dropped. Every round halves the error or the cells, so there
are a dozen or two, and they read only short lists of the cells still in question. Nothing is
sorted, and one pond may be larger than memory.
"""

from functools import partial
from typing import NamedTuple

import numpy as np

from hydrogrid.arrays import Array
from hydrogrid.compiled.jit import kernel, unsigned
from hydrogrid.engine.budget import Needs
from hydrogrid.engine.engine import Engine
from hydrogrid.hydrology.depressions.nesting.ends import Ends, Terrain
from hydrogrid.hydrology.depressions.nesting.spilling import Ponds
from hydrogrid.hydrology.depressions.nesting.tree import inverse_scale
from hydrogrid.store.layer import Layer

NEEDS = Needs(task=80, layers=1, unreserved=21)
"""For one storm. A cell in question takes 20 bytes in its list, which is stored, and copied once.
Each cluster's levels are stored too."""

_SETTLED = -1
# A pond's rise is rounded to so many steps, so that it leaves no film on ground that it just meets.
_LEVEL_STEPS = 2.0**32


class _Cells(NamedTuple):
    """Cells that may be under water. Those at or below a pond's floor are taken together."""

    owners: Array
    rises: Array
    """Their height above the floor."""
    areas: Array


class _Guesses(NamedTuple):
    """By owner: how high its water is taken to stand above the floor, and the cells below that."""

    rises: Array
    areas: Array
    """In steps, or _SETTLED."""
    parts: Array
    """The ground between the floor and the water, over the power of two above the rise."""


def pond_levels(engine: Engine, terrain: Terrain, ends: Ends, ponds: Ponds) -> Layer:
    """Return for each cell the level of the water at its end, which is -inf outside."""
    rising = (ponds.floors < ponds.tops) & (ponds.water > 0)
    rises = np.subtract(ponds.tops, ponds.floors, np.zeros(len(rising)), where=rising, dtype=float)
    guesses = _Guesses(rises, np.where(rising, 0, _SETTLED), np.zeros(len(rises), np.int64))
    height, width = engine.grid.cluster_shape
    lists, waiting = engine.scratch.shelf("cells in ponds", slot=20 * height * width + 128), []
    task = partial(_cells_in_question, terrain, ends, ponds, rising)
    found = engine.each("ponds", task, None if rising.any() else [], here=True)
    for cluster, cells in enumerate(found):
        if _add_cells(cells, guesses):
            lists[cluster] = cells
            waiting.append(cluster)
    with engine.progress.phase("pond levels", None):
        while _improve(ponds.water, guesses):
            earlier, waiting = waiting, []
            for cluster in earlier:
                cells = _Cells(*lists[cluster])
                if count := _add_cells(cells, guesses):
                    waiting.append(cluster)
                if 0 < 2 * count < len(cells.owners):
                    lists[cluster] = _still_under(cells, guesses, count)
        if (file := lists.abandon()) is not None:
            file.empty()
        rises += ponds.floors
        levels = np.minimum(rises, ponds.tops, out=rises)
        return ends.hand_out(engine, "levels of ponds", lambda pits: levels[ponds.owners[pits]])


def _cells_in_question(
    terrain: Terrain, ends: Ends, ponds: Ponds, rising: Array, cluster: int
) -> _Cells:
    owners = ponds.owners[ends.table(cluster).pits]
    tops = np.where(rising[owners], ponds.tops[owners], -np.inf)
    own, bed, steps = ends.own.read(cluster), terrain.bed.read(cluster), terrain.row_steps(cluster)
    listed = _list_cells(own, bed, steps, owners, ponds.floors[owners], tops)
    return _Cells(*(column.copy() for column in listed))


@kernel
def _list_cells(
    own: Array, bed: Array, row_steps: Array, owners: Array, floors: Array, tops: Array
) -> tuple[Array, Array, Array]:
    """Return the columns of `_Cells`. The last three arguments are by the cluster's own numbers."""
    listed, rises = np.empty(own.size, np.int32), np.empty(own.size, np.float64)
    areas, below, count = np.empty(own.size, np.int64), np.zeros(owners.size, np.int64), 0
    under = np.empty(own.shape[1] + 1, np.int32)
    for row in range(own.shape[0]):
        ends, heights, found = own[row], bed[row], 0
        for col in range(ends.size):  # no branch could foresee these tests
            under[unsigned(found)] = col
            found += heights[col] < tops[unsigned(ends[col])]
        for at in range(found):
            end, height = unsigned(ends[unsigned(under[at])]), heights[unsigned(under[at])]
            place, above = unsigned(count), height > floors[end]
            listed[place], areas[place] = owners[end], row_steps[row]
            rises[place] = np.float64(height) - floors[end]
            below[end] += row_steps[row] * (not above)
            count += above
    for number in range(owners.size):
        if below[number]:
            listed[count], rises[count], areas[count] = owners[number], 0.0, below[number]
            count += 1
    return listed[:count], rises[:count], areas[:count]


@kernel
def _add_cells(cells: _Cells, guesses: _Guesses) -> int:
    """Add the cells that lie under a guess to its sums, and return how many they are."""
    count = 0
    for at in range(cells.owners.size):
        owner = unsigned(cells.owners[at])
        guess = guesses.rises[owner]
        if guesses.areas[owner] != _SETTLED and cells.rises[at] < guess:
            guesses.areas[owner] += cells.areas[at]
            part = cells.rises[at] * inverse_scale(guess) * cells.areas[at]
            guesses.parts[owner] += np.int64(np.rint(part))
            count += 1
    return count


@kernel
def _still_under(cells: _Cells, guesses: _Guesses, count: int) -> tuple[Array, Array, Array]:
    """Return the columns of the `count` cells that `_add_cells` took."""
    owners, rises = np.empty(count, np.int32), np.empty(count, np.float64)
    areas, count = np.empty(count, np.int64), 0
    for at in range(cells.owners.size):
        owner = unsigned(cells.owners[at])
        if guesses.areas[owner] != _SETTLED and cells.rises[at] < guesses.rises[owner]:
            owners[count], rises[count], areas[count] = owner, cells.rises[at], cells.areas[at]
            count += 1
    return owners, rises, areas


@kernel
def _improve(water: Array, guesses: _Guesses) -> int:
    """Take one step of Newton's method for every pond, and return how many are still sinking."""
    (rises, areas, parts), sinking = guesses, 0
    for owner in range(water.size):
        if areas[owner] == _SETTLED:
            continue
        scale = inverse_scale(rises[owner])
        rise = (water[owner] + parts[owner] / scale) / areas[owner]
        if rise < rises[owner]:
            rises[owner], areas[owner], parts[owner] = rise, 0, 0
            sinking += 1
        else:
            rises[owner] = np.rint(rises[owner] * scale * _LEVEL_STEPS) / _LEVEL_STEPS / scale
            areas[owner] = _SETTLED
    return sinking
