"""The table of paths that both searches for channels grow."""

from typing import NamedTuple

import numpy as np

from hydrogrid.arrays import Array
from hydrogrid.compiled.jit import inline, kernel, unsigned

_UNITS = 2.0**30
_MOST = 1e200  # so that no sum overflows, even above an untagged -1.8e308
NONE, TO_RIM = -1, -2
CELL, PARENT = range(2)  # a path is a row of these: its last cell, and the path before that

Bounds = tuple[int, int, int, int]
"""Rows from top up to bottom, and columns from left up to right."""


class Window(NamedTuple):
    """Flat arrays, by cell. The outer ring is invalid."""

    z: Array
    outlets: Array
    costs: Array
    """Of the cheapest path so far. Infinite between searches."""
    latest: Array
    """That path."""
    cut: Array
    around: Array
    """Offsets to the neighbours, in the order that breaks ties."""
    width: int


@inline
def bounds_of(cells: Array, width: int) -> Bounds:
    """Of cells in ascending order."""
    left, right = width, 0
    for cell in cells:
        left, right = min(left, cell % width), max(right, cell % width + 1)
    return cells[0] // width, cells[-1] // width + 1, left, right


@inline
def widened(window: Window, box: Bounds, cells: int) -> Bounds:
    top, bottom, left, right = box
    return (
        max(top - cells, 1),
        min(bottom + cells, window.z.size // window.width - 1),
        max(left - cells, 1),
        min(right + cells, window.width - 1),
    )


@inline
def ground_above(height: float, level: float) -> float:
    """NaN for an invalid cell."""
    above = np.float64(height) - np.float64(level)
    return 0.0 if above <= 0 else np.ceil((_MOST if above > _MOST else above) * _UNITS)


@inline
def extend(
    paths: Array, count: int, parent: int, cell: int, cost: float, costs: Array, latest: Array
) -> int:
    paths[unsigned(count), CELL], paths[unsigned(count), PARENT] = cell, parent
    costs[cell], latest[cell] = cost, count
    return count + 1


@inline
def note_costs(paths: Array, first: int, count: int, costs: Array, so_far: Array) -> None:
    """Those of the last round's paths, before the next round lowers some."""
    for path in range(first, count):
        so_far[unsigned(path - first)] = costs[unsigned(paths[unsigned(path), CELL])]


@inline
def drop_beaten(paths: Array, first: int, count: int, latest: Array) -> int:
    """Of a round's paths, keep the cheapest to each cell."""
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
    """For another round: drop the paths that are not part of any cell's cheapest, or else grow."""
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
    """Unless it ends on the rim. Unlinks the path, so that no part of it is walked twice."""
    while path >= 0:
        cell, parent = paths[path, CELL], paths[path, PARENT]
        if level < window.cut[cell] and not on_rim:
            window.cut[cell] = level + np.float32(0)  # -0.0 ties with 0.0, and becomes it
        paths[path, PARENT], path = TO_RIM if on_rim else NONE, parent
    return on_rim


@inline
def forget(window: Window, box: Bounds) -> None:
    top, bottom, left, right = box
    for row in range(top, bottom):
        for cell in range(row * window.width + left, row * window.width + right):
            window.costs[unsigned(cell)] = np.inf
