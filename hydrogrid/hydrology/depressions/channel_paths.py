"""The paths that a search for channels tries, and the window of heights that they lie in.

A path's cost is the ground that it has above the pit. That is counted in whole units of 2^-30, so
sums are exact, and a search from either end finds the same channel.

Paths are rows of a table, each with its last cell and the path that it extends. Round s of a search
appends those of s steps that beat all shorter paths to their cell.
"""

from typing import NamedTuple

import numpy as np

from hydrogrid.arrays import Array
from hydrogrid.compiled.jit import inline, kernel, unsigned

_UNITS = 2.0**30
_MOST = 1e200  # so that no sum overflows, even above an untagged -1.8e308
NONE, TO_RIM = -1, -2  # in place of a parent: none, or none since the path led to the window's rim
CELL, PARENT = range(2)  # a path is a row of these: its last cell, and the path before that

Bounds = tuple[int, int, int, int]
"""Rows from top up to bottom, and columns from left up to right."""


class Window(NamedTuple):
    """A rectangle of cells, as flat arrays in row-major order. Its outermost cells are invalid."""

    z: Array
    """The heights before any cut."""
    outlets: Array
    costs: Array
    """The cost of the cheapest path to each cell so far. It is infinite between searches."""
    latest: Array
    """That path's row in the table."""
    cut: Array
    """The heights with the channels that are found."""
    around: Array
    """Offsets to the neighbours, in the order that breaks ties."""
    width: int


@inline
def bounds_of(cells: Array, width: int) -> Bounds:
    """Return the least rectangle that holds some cells, which are given in ascending order."""
    left, right = width, 0
    for cell in cells:
        left, right = min(left, cell % width), max(right, cell % width + 1)
    return cells[0] // width, cells[-1] // width + 1, left, right


@inline
def widened(window: Window, box: Bounds, cells: int) -> Bounds:
    """Return a rectangle with so many more cells on every side, as far as the window goes."""
    top, bottom, left, right = box
    return (
        max(top - cells, 1),
        min(bottom + cells, window.z.size // window.width - 1),
        max(left - cells, 1),
        min(right + cells, window.width - 1),
    )


@inline
def ground_above(height: float, level: float) -> float:
    """Return what it costs to cut a cell down to a level, and NaN if the cell is invalid."""
    above = np.float64(height) - np.float64(level)
    return 0.0 if above <= 0 else np.ceil((_MOST if above > _MOST else above) * _UNITS)


@inline
def extend(
    paths: Array, count: int, parent: int, cell: int, cost: float, costs: Array, latest: Array
) -> int:
    """Append a path as the cheapest to its cell, and return the new number of paths."""
    paths[unsigned(count), CELL], paths[unsigned(count), PARENT] = cell, parent
    costs[cell], latest[cell] = cost, count
    return count + 1


@inline
def note_costs(paths: Array, first: int, count: int, costs: Array, so_far: Array) -> None:
    """Copy the costs of the last round's paths to `so_far`, before the next round lowers some."""
    for path in range(first, count):
        so_far[unsigned(path - first)] = costs[unsigned(paths[unsigned(path), CELL])]


@inline
def drop_beaten(paths: Array, first: int, count: int, latest: Array) -> int:
    """Keep only the cheapest of a round's paths to each cell, and return the new number of
    paths."""
    kept = first
    for path in range(first, count):
        cell = unsigned(paths[unsigned(path), CELL])
        if latest[cell] == path:
            paths[unsigned(kept), CELL], latest[cell] = cell, kept
            paths[unsigned(kept), PARENT] = paths[unsigned(path), PARENT]
            kept += 1
    return kept


@kernel
def make_room(paths: Array, first: int, count: int, latest: Array) -> tuple[Array, int, int]:
    """Return a table with room for another round, and where the last round now starts and stops.

    Paths that are not part of any cell's cheapest are dropped. If that is not enough, the table
    grows.
    """
    places, waiting = np.zeros(count, np.int32), count - first
    for path in range(count - 1, -1, -1):
        places[path] |= latest[paths[path, CELL]] == path
        if places[path] and paths[path, PARENT] != NONE:
            places[paths[path, PARENT]] = 1
    kept = 0
    for path in range(count):
        if places[path]:
            cell, parent = paths[path, CELL], paths[path, PARENT]
            paths[kept, CELL] = cell
            paths[kept, PARENT] = NONE if parent == NONE else places[parent]
            places[path] = kept
            if latest[cell] == path:
                latest[cell] = kept
            kept += 1
    wanted = kept + kept // 2 + 8 * waiting + 1
    if wanted <= len(paths):
        return paths, kept - waiting, kept
    larger = np.empty((wanted + wanted // 4, 2), np.int32)
    for path in range(kept):
        larger[path, CELL], larger[path, PARENT] = paths[path, CELL], paths[path, PARENT]
    return larger, kept - waiting, kept


@inline
def cut_along(window: Window, paths: Array, path: int, level: float, on_rim: bool) -> bool:
    """Cut a path down to a level, unless it ends `on_rim`, and return `on_rim`.

    The path is unlinked on the way, so that no part of it is walked twice.
    """
    while path >= 0:
        cell, parent = paths[path, CELL], paths[path, PARENT]
        if level < window.cut[cell] and not on_rim:
            window.cut[cell] = level + np.float32(0)  # -0.0 ties with 0.0, and becomes it
        paths[path, PARENT], path = TO_RIM if on_rim else NONE, parent
    return on_rim


@inline
def forget(window: Window, box: Bounds) -> None:
    """Make the costs in a rectangle infinite again, for the next search."""
    top, bottom, left, right = box
    for row in range(top, bottom):
        for cell in range(row * window.width + left, row * window.width + right):
            window.costs[unsigned(cell)] = np.inf
