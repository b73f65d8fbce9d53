"""The passes between pits that can lie in the minimum spanning tree, in the order that breaks ties.

A pass lies between neighbours with different ends, at the height of the higher. Two lower
neighbours of a cell that touch each other are joined below its height already. So a cell needs only
one pass to each group of lower neighbours, the first, and none to the group that it drains into.
Each cluster then drops what closes a cycle inside it, which leaves about one pass for each pit.
"""

from functools import partial
from typing import Any, NamedTuple

import numpy as np

from hydrogrid.arrays import Array, Arrays
from hydrogrid.compiled.bits import trailing_zeros
from hydrogrid.compiled.jit import kernel, unsigned
from hydrogrid.engine.budget import Needs
from hydrogrid.engine.engine import Engine
from hydrogrid.graph.mst.kruskal import DROPPED, EdgeList, contract, lightest_first
from hydrogrid.graph.mst.merge_tree import OUTSIDE
from hydrogrid.hydrology.depressions.nesting.ends import Ends, Terrain
from hydrogrid.hydrology.routing.flats import PIT
from hydrogrid.hydrology.surroundings import neighbours_toward, touching_groups
from hydrogrid.store.grid import Grid
from hydrogrid.store.layer import Layer
from hydrogrid.store.neighbours import COL_STEP, NE, NW, ROW_STEP, SE, SW, E, N, S, W
from hydrogrid.store.shelf import Shelf

NEEDS = Needs(task=112, layers=1, unreserved=5)
"""A cell takes 32 bytes for its height and its end, as read and with the halo, and for the masks.
At worst it has two passes, of 40 bytes while they are sorted. Those that stay are stored."""

_ROW_MAJOR = (NW, N, NE, W, E, SW, S, SE)
_ONWARD = (E, SW, S, SE)
# From a pass's first cell to its second, by its turn. In turn 0 it leads to the outside.
_DOWN = np.array([0, *ROW_STEP[list(_ONWARD)]])
_ACROSS = np.array([0, *COL_STEP[list(_ONWARD)]])


def _worth_a_pass() -> Array:
    """Return, by a cell's direction and its mask of lower neighbours, the mask of those to which it
    needs a pass."""
    table = np.zeros((PIT + 1, 256), np.uint8)
    for lower in range(256):
        for group in touching_groups(lower):
            others = [direction for direction in range(PIT + 1) if direction not in group]
            table[others, lower] |= 1 << min(group, key=_ROW_MAJOR.index)
    return table


_WORTH_A_PASS = _worth_a_pass()


class Passes(NamedTuple):
    """Passes in the order of their places."""

    tails: Array
    heads: Array
    heights: Array
    places: Array
    """16 times the first cell's number, plus twice its turn, plus 1 if the second is higher."""


def higher_cells(places: Array, cols: int) -> Array:
    """Return the cell of each pass over which water spills, as row * columns + column."""
    return np.asarray((places >> 4) + (places & 1) * (_DOWN * cols + _ACROSS)[places >> 1 & 7])


def find_passes(engine: Engine, terrain: Terrain, ends: Ends) -> tuple[Shelf, int]:
    """Return a shelf of each cluster's `Passes`, and how many they are together."""
    found = engine.scratch.shelf("passes of clusters")
    task = partial(_passes_of_cluster, terrain.heights, ends, _PitNumbers(ends), found)
    counts = engine.map("passes", task, writes=[found])
    return found, sum(int(counts[cluster][0]) for cluster in range(engine.grid.count))


def in_one_list(grid: Grid, found: Shelf, count: int, with_places: bool) -> Passes:
    """Return all passes in the order of their places, sorted one band of clusters at a time.

    The next band can have passes whose first cell is in this band's last row, so those wait for it.
    """
    waiting = Passes(*(column[:0] for column in found[0]))
    sizes = count, count, count, count * with_places
    whole = Passes(*(np.empty(size, of.dtype) for size, of in zip(sizes, waiting, strict=True)))
    done = 0
    for number, band in enumerate(grid.numbers, 1):
        pieces = list(zip(waiting, *(found[cluster] for cluster in band.tolist()), strict=True))
        places = np.concatenate(pieces[-1])
        order = np.argsort(places, kind="stable")
        last_row = 16 * grid.cols * (number * grid.side - 1) if number < grid.down else 2**62
        ready, left = int(np.count_nonzero(places < last_row)), []
        del places
        for column, parts in zip(whole, pieces, strict=True):
            values = np.concatenate(parts)
            if len(column):
                values.take(order[:ready], out=column[done : done + ready], mode="clip")
            left.append(values[order[ready:]])
        waiting, done = Passes(*left), done + ready
    return whole


class _PitNumbers(Layer):
    """Each cell's end by the number of its pit, with halos that are cheap to read."""

    def __init__(self, ends: Ends) -> None:
        super().__init__(ends.own.grid, np.int32, OUTSIDE)
        self._ends = ends

    def read(self, cluster: int) -> Array:
        return self._ends.table(cluster).pits.take(self._ends.own.read(cluster))

    def boundary(self, cluster: int) -> Array:
        return self._ends.table(cluster).pits.take(self._ends.own.boundary(cluster))


def _passes_of_cluster(
    heights: Layer, ends: Ends, numbers: _PitNumbers, found: Shelf, cluster: int
) -> Arrays:
    """Shelve a cluster's `Passes`, and return their count."""
    grid, z = heights.grid, heights.padded(cluster)
    own, pits = _ends_within_halo(ends, numbers, cluster)
    chosen, turns = np.zeros(np.add(z.shape, 2), np.uint8), np.zeros(z.shape, np.uint8)
    _choose(z, own, ends.directions.read(cluster), _WORTH_A_PASS, chosen, turns)
    for turn, k in enumerate(_ONWARD, 1):
        either = chosen[1:-1, 1:-1] & 1 << k | neighbours_toward(chosen, k) & 1 << k + 4
        turns += (either != 0).view(np.uint8) * np.uint8(1 << turn)
    firsts, box = np.flatnonzero(turns != 0), grid.box(cluster)
    corner = (box.row - 1) * grid.cols + box.col - 1
    local = Passes(*_list(z, own, turns, firsts, corner, grid.cols))
    order = lightest_first(local.heights, stable=True)
    fates = contract(len(pits), EdgeList(*local[:3]), np.empty(0, np.int32), order).fates
    kept = np.flatnonzero(fates != DROPPED)
    tails, heads, tops, places = (column.take(kept) for column in local)
    found[cluster] = Passes(pits.take(tails), pits.take(heads), tops, places)
    return (np.array(len(kept)),)


def _ends_within_halo(ends: Ends, numbers: _PitNumbers, cluster: int) -> tuple[Array, Array]:
    """Return the cluster's own numbers with a halo, and their pits. An end that occurs only in the
    halo gets a further number."""
    cells, pits = ends.own.read(cluster), ends.table(cluster).pits
    padded = numbers.within_halo(cluster, cells)
    rims: list[Any] = [np.s_[0], np.s_[-1], np.s_[1:-1, 0], np.s_[1:-1, -1]]
    on_rim = np.concatenate([[OUTSIDE], cells[0], cells[-1], cells[:, 0], cells[:, -1]])
    around = np.concatenate([pits[on_rim], *(padded[rim] for rim in rims)])
    distinct, firsts = np.unique(around, return_index=True)
    new = firsts >= len(on_rim)
    own = np.where(new, len(pits) - 1 + np.cumsum(new), on_rim[firsts * ~new])
    for rim in rims:
        padded[rim] = own[distinct.searchsorted(padded[rim])]
    return padded, np.concatenate([pits, distinct[new]])


@kernel
def _choose(
    z: Array, ends: Array, directions: Array, worth: Array, chosen: Array, turns: Array
) -> None:
    """Set in `chosen` the directions in which each cell has a pass, and bit 0 of `turns` where it
    has one to the outside. `chosen` has a halo two deep, and the others but `directions` one."""
    height, width = directions.shape
    lower, level, other = np.empty((3, width), np.uint8)
    for row in range(height):
        north, here, south, outward = z[row], z[row + 1], z[row + 2], turns[row + 1, 1:]
        above, beside, below = ends[row], ends[row + 1], ends[row + 2]
        for col in range(width):
            nw, n, ne = north[col], north[col + 1], north[col + 2]
            w, own, e = here[col], here[col + 1], here[col + 2]
            sw, s, se = south[col], south[col + 1], south[col + 2]
            mask = (e < own) << E | (se < own) << SE | (s < own) << S | (sw < own) << SW
            lower[col] = (
                mask | (w < own) << W | (nw < own) << NW | (n < own) << N | (ne < own) << NE
            )
            level[col] = (e == own) << E | (se == own) << SE | (s == own) << S | (sw == own) << SW
            inland = ((e == e) & (se == se)) & ((s == s) & (sw == sw))
            inland &= ((w == w) & (nw == nw)) & ((n == n) & (ne == ne))
            outward[col] = (not inland) & (beside[col + 1] != OUTSIDE)
        for col in range(width):
            end = beside[col + 1]
            mask = (beside[col + 2] != end) << E | (below[col + 2] != end) << SE
            mask |= (below[col + 1] != end) << S | (below[col] != end) << SW
            mask |= (beside[col] != end) << W | (above[col] != end) << NW
            other[col] = mask | (above[col + 1] != end) << N | (above[col + 2] != end) << NE
        codes, out = directions[row], chosen[row + 2, 2:]
        for col in range(width):
            out[col] = (worth[codes[col], lower[col]] | level[col]) & other[col]


@kernel
def _list(
    z: Array, ends: Array, turns: Array, firsts: Array, corner: int, cols: int
) -> tuple[Array, Array, Array, Array]:
    """Return the columns of `Passes`, for the `turns` that are set at the cells `firsts`.

    `corner` is the raster's number for the first cell of the halo.
    """
    width, count = z.shape[1], 0
    heights, numbers, bits = z.reshape(-1), ends.reshape(-1), turns.reshape(-1)
    for first in firsts:
        for turn in range(5):
            count += bits[unsigned(first)] >> turn & 1
    tails, heads = np.empty(count, np.int32), np.empty(count, np.int32)
    tops, places = np.empty(count, z.dtype), np.empty(count, np.int64)
    count = row = 0
    for first in firsts:
        while first >= (row + 1) * width:
            row += 1
        left, own = np.int64(bits[unsigned(first)]), heights[unsigned(first)]
        while left:
            turn = trailing_zeros(left)
            left &= left - 1
            second = unsigned(first + _DOWN[turn] * width + _ACROSS[turn])
            tails[count], heads[count] = numbers[unsigned(first)], numbers[second] * (turn > 0)
            tops[count] = max(own, heights[second]) + 0  # which turns -0.0 into 0.0
            cell = corner + first + row * (cols - width)
            places[count] = 16 * cell + 2 * turn + (heights[second] > own)
            count += 1
    return tails, heads, tops, places
