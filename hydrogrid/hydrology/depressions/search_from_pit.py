"""One pit's channel, sought outward from the pit.

The limit on steps makes this Bellman and Ford's search, in which round s finds the cheapest paths
of s steps. A straight cut to the nearest end, a lower cell or an outlet, bounds the cost from the
start. Paths are tried in the order that breaks ties, so the first one found wins.
"""

from typing import NamedTuple

import numpy as np

from hydrogrid.arrays import Array
from hydrogrid.compiled.jit import inline, kernel, unsigned
from hydrogrid.hydrology.depressions.channel_paths import (
    CELL,
    NONE,
    PARENT,
    Window,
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


class _Progress(NamedTuple):
    """How far a search has come."""

    step: int
    first: int
    """The last round's paths are those from this one up to `stop`."""
    stop: int
    bound: float
    end: int
    """The last cell of the cheapest channel so far, which costs `bound`."""
    work: int
    """How many neighbours have been looked at."""


@inline
def search_forward(
    window: Window, pit: int, steps: int, paths: Array, so_far: Array
) -> tuple[Array, int, bool]:
    """Cut one pit's channel.

    Return the table of paths, which may have grown; the number of neighbours looked at; and whether
    the channel ends on the window's rim, so that the pit remains for a wider window.
    """
    z, outlets, costs, latest, _, _, width = window
    bound, far = _straight_cut(z, outlets, width, pit, steps)
    work, level = 4 * far * far, z[pit]
    if bound == np.inf:
        return paths, work, False
    paths[0, CELL], paths[0, PARENT], costs[pit], latest[pit] = pit, NONE, 0, 0
    state = _Progress(0, 0, 1, np.nextafter(bound, np.inf), NONE, work)
    while True:
        state = _forward_rounds(window, level, steps, paths, so_far, state)
        if state.first == state.stop or state.step == steps:
            break
        paths, first, count = make_room(paths, state.first, state.stop, latest)
        state = _Progress(state.step, first, count, state.bound, state.end, state.work)
    remains = cut_along(window, paths, latest[state.end], level, outlets[state.end] == RIM)
    row, col = divmod(pit, width)
    forget(window, widened(window, (row, row + 1, col, col + 1), state.step))
    return paths, state.work, remains


@inline
def _straight_cut(z: Array, outlets: Array, width: int, pit: int, steps: int) -> tuple[float, int]:
    """Return the cost of going straight to one of the nearest ends, and how many steps that is.

    Ends are sought in ever larger squares. None leaves the window: the one before it would have
    held an outlet.
    """
    level, least = z[pit], np.inf
    for far in range(1, steps + 1):
        for down in range(-far, far + 1):
            for across in range(-far, far + 1, 1 if abs(down) == far else 2 * far):
                end = unsigned(pit + down * width + across)
                if z[end] < level or outlets[end]:
                    cost = 0.0
                    for step in range(1, far + 1):
                        cell = pit + min(max(down, -step), step) * width
                        cost += ground_above(
                            z[unsigned(cell + min(max(across, -step), step))], level
                        )
                    least = min(least, cost)
        if least < np.inf:
            return least, far
    return least, steps


@kernel
def _forward_rounds(
    window: Window, level: float, steps: int, paths: Array, so_far: Array, state: _Progress
) -> _Progress:
    """Run rounds until the search ends or needs more room for paths, and return its progress."""
    z, outlets, costs, latest, _, around, _ = window
    step, first, count, bound, end, work = state
    while first < count and step < steps and count + 8 * (count - first) < len(paths):
        step, newest = step + 1, count
        note_costs(paths, first, count, costs, so_far)
        for path in range(first, newest):
            before, last = so_far[unsigned(path - first)], paths[unsigned(path), CELL]
            if before >= bound:
                continue
            work += 8
            for k in range(8):
                cell = unsigned(last + around[k])
                cost = before + ground_above(z[cell], level)
                if cost < min(costs[cell], bound):
                    count = extend(paths, count, path, cell, cost, costs, latest)
                    if z[cell] < level or outlets[cell]:
                        bound, end = cost, last + around[k]
        first, count = newest, drop_beaten(paths, newest, count, latest)
    return _Progress(step, first, count, bound, end, work)
