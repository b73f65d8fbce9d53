"""The channels of many equally high pits, sought backward from where they may end.

What a cell costs depends only on the pit's height. So one search from all lower cells and outlets
in reach serves every pit of a flat, where searches from the pits would cover the same ground again.
"""

import numpy as np

from hydrogrid.arrays import Array
from hydrogrid.compiled.jit import kernel, unsigned
from hydrogrid.hydrology.depressions.channel_paths import (
    CELL,
    NONE,
    PARENT,
    TO_RIM,
    Bounds,
    Window,
    bounds_of,
    cut_along,
    drop_beaten,
    extend,
    forget,
    ground_above,
    make_room,
    note_costs,
    widened,
)
from hydrogrid.hydrology.depressions.pits import RIM


@kernel
def search_back(
    window: Window, pits: Array, steps: int, paths: Array, so_far: Array, remaining: Array
) -> Array:
    """Cut the channels of equally high pits, and return the table of paths, which may have grown.

    A pit whose channel ends on the window's rim is marked in `remaining` instead.
    """
    z, outlets, costs, latest, _, _, width = window
    level, box = z[pits[0]], bounds_of(pits, width)
    reach = widened(window, box, steps)
    paths, first, count = _start_at_ends(window, reach, level, paths)
    unreached, bound = 0, np.inf
    for step in range(steps):
        if first == count:
            break
        if count + 8 * (count - first) >= len(paths):
            paths, first, count = make_room(paths, first, count, latest)
        near = widened(window, box, steps - step)
        first, count = count, _back_round(window, level, near, bound, paths, so_far, first, count)
        while unreached < pits.size and costs[pits[unreached]] < np.inf:
            unreached += 1
        if unreached == pits.size and step % 16 == 0:
            bound = costs[pits].max()
    for at in range(pits.size):
        if costs[pits[at]] < np.inf:
            path = end = latest[pits[at]]
            while paths[end, PARENT] >= 0:
                end = paths[end, PARENT]
            on_rim = paths[end, PARENT] == TO_RIM or outlets[paths[end, CELL]] == RIM
            remaining[at] = cut_along(window, paths, path, level, on_rim)
    forget(window, widened(window, reach, 1))
    return paths


@kernel
def _start_at_ends(
    window: Window, reach: Bounds, level: float, paths: Array
) -> tuple[Array, int, int]:
    """Start a path of no steps at each outlet, and at each lower cell beside one that is not lower.

    Return the table, and where these paths start and stop in it.
    """
    z, outlets, costs, latest, _, around, width = window
    (top, bottom, left, right), count = reach, 0
    if len(paths) <= (bottom - top) * (right - left):
        paths = np.empty(((bottom - top) * (right - left) + 1, 2), np.int32)
    for row in range(top, bottom):
        for at in range(row * width + left, row * width + right):
            cell, starts = unsigned(at), outlets[unsigned(at)] != 0
            if z[cell] < level:
                for k in range(8):
                    starts |= z[unsigned(at + around[k])] >= level
            if starts:
                count = extend(
                    paths, count, NONE, cell, ground_above(z[cell], level), costs, latest
                )
    return paths, 0, count


@kernel
def _back_round(
    window: Window,
    level: float,
    near: Bounds,
    bound: float,
    paths: Array,
    so_far: Array,
    first: int,
    count: int,
) -> int:
    """Add a step to the paths that are `near` enough to the pits. Return the number of paths."""
    z, outlets, costs, latest, _, around, width = window
    (top, bottom, left, right), newest = near, count
    note_costs(paths, first, count, costs, so_far)
    for path in range(first, newest):
        row, col = divmod(paths[path, CELL], width)
        if not (top <= row < bottom and left <= col < right):
            so_far[path - first] = np.inf
    for k in range(8):
        for path in range(first, newest):
            cell = unsigned(paths[unsigned(path), CELL] - around[k])
            cost = so_far[unsigned(path - first)] + ground_above(z[cell], level)
            if cost < costs[cell] and cost < bound and z[cell] >= level and not outlets[cell]:
                count = extend(paths, count, path, cell, cost, costs, latest)
    return drop_beaten(paths, newest, count, latest)
