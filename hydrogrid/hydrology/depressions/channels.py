"""The channel of a pit: the path of at most N steps to a lower cell or an outlet that has the least
ground above the pit.

The limit on steps makes this Bellman and Ford's search, in which round s finds the cheapest paths
of s steps and keeps those that beat all shorter ones. A straight cut to the nearest end bounds the
cost from the start. Paths are tried in the order that breaks ties, so the first one found wins.

Every cell of a flat is a pit. Those near an exit need no cut, which one breadth-first search shows.
Where many others share a height, one search back from the ends serves them all. Ground is counted
in whole units of 2^-30, so its sums are exact, and both directions find the same channel.
"""

from typing import Any, NamedTuple

import numpy as np

from hydrogrid.arrays import Array
from hydrogrid.compiled.jit import inline, kernel, unsigned
from hydrogrid.hydrology.depressions.voids import very_low
from hydrogrid.store.neighbours import TIE_ORDER, offsets

RIM = 2
"""An outlet only because the window ends there."""
SEARCH_BYTES = 48
"""For each cell of a window, besides its heights."""
BACKWARD_WORK = 12
"""Of a search from the ends, for each cell in reach, in neighbours looked at."""

_UNITS = 2.0**30
_MOST = 1e200  # so that no sum overflows, even above an untagged -1.8e308
_NONE, _TO_RIM = -1, -2
_CELL, _PARENT = range(2)  # a path is a row of these: its last cell, and the path before that


class _Window(NamedTuple):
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


class _Progress(NamedTuple):
    """Of a search from a pit."""

    step: int
    first: int
    """The last round's paths are those from this one up to `stop`."""
    stop: int
    bound: float
    end: int
    """Of the cheapest channel so far, which costs `bound`."""
    work: int


def cut_channels(z: Array, outlets: Array, wanted: Array, steps: int) -> tuple[Array, Array]:
    """`z` with the channels of the `wanted` pits; and those pits whose channel ends on the rim,
    which is not cut.

    `z` has a ring of invalid cells. `outlets` is uint8, with 1 at sinks and RIM on the rim, and
    gets the other outlets added.
    """
    pits = np.zeros(z.shape, bool)
    _find_pits(z, very_low(z.dtype), outlets, pits)
    around = offsets(z.shape[1])[list(TIE_ORDER)]
    _drop_drained(z.ravel(), outlets.ravel(), pits.ravel(), around, steps)
    cells = np.flatnonzero(pits & wanted)
    if not len(cells):
        return z, cells
    cells = cells[np.argsort(z.ravel()[cells], kind="stable")]
    cut, costs, latest = z.copy(), np.full(z.size, np.inf), np.empty(z.size, np.int32)
    window = _Window(z.ravel(), outlets.ravel(), costs, latest, cut.ravel(), around, z.shape[1])
    remaining = np.zeros(len(cells), bool)
    _cut_all(window, cells, steps, BACKWARD_WORK, remaining)
    return cut, cells[remaining]


@kernel
def _find_pits(z: Array, void: Any, outlets: Array, pits: Array) -> None:
    """A bridged void takes water, and is no pit."""
    for row in range(1, z.shape[0] - 1):
        north, here, south = z[row - 1], z[row], z[row + 1]
        outlet, pit = outlets[row, 1:], pits[row, 1:]
        for col in range(z.shape[1] - 2):
            own, inland, lowest = here[col + 1], True, True
            for other in (
                *(north[col], north[col + 1], north[col + 2], here[col]),
                *(south[col], south[col + 1], south[col + 2], here[col + 2]),
            ):
                inland &= other == other
                lowest &= other >= own
            pit[col] = lowest & (own != void) & (outlet[col] == 0)
            outlet[col] = max(outlet[col], np.uint8(not inland)) * (own == own)


@kernel
def _drop_drained(z: Array, outlets: Array, pits: Array, around: Array, steps: int) -> None:
    """Unmark the pits that reach an end over level ground."""
    queue, end = np.empty(z.size, np.int32), 0
    for cell in range(z.size):
        if pits[cell]:
            by_exit = False
            for offset in around:
                other = unsigned(cell + offset)
                by_exit |= (z[other] == z[cell]) & ~pits[other] & (outlets[other] != RIM)
            queue[end] = cell
            end += by_exit
    if steps < 2:  # an exit is one step short of the lower cell
        return
    for cell in queue[:end]:
        pits[unsigned(cell)] = False
    done = 0
    for _ in range(steps - 2):
        if done == end:
            break
        first, done = done, end
        for cell in queue[first:done]:
            for offset in around:
                queue[unsigned(end)] = cell + offset
                end += pits[unsigned(cell + offset)]
                pits[unsigned(cell + offset)] = False


@kernel
def _cut_all(
    window: _Window, pits: Array, steps: int, backward_work: int, remaining: Array
) -> None:
    """Pits come by height. Those of one height go alone, until together would be less work."""
    paths, so_far, first = np.empty((1024, 2), np.int32), np.empty(window.z.size), 0
    while first < pits.size:
        level, last = window.z[pits[first]], first + 1
        while last < pits.size and window.z[pits[last]] == level:
            last += 1
        box, work = _bounds(pits[first:last], window.width), 0
        top, bottom, left, right = _widened(window, box, steps)
        together = backward_work * (bottom - top) * (right - left)
        for at in range(first, last):
            if 8 * work > together and work / (at - first) * (last - at) > together:
                paths = _search_back(window, pits[at:last], steps, paths, so_far, remaining[at:])
                break
            paths, spent, remaining[at] = _search_forward(window, pits[at], steps, paths, so_far)
            work += spent
        first = last


Bounds = tuple[int, int, int, int]
"""Rows from top up to bottom, and columns from left up to right."""


@inline
def _bounds(cells: Array, width: int) -> Bounds:
    """Of cells in ascending order."""
    left, right = width, 0
    for cell in cells:
        left, right = min(left, cell % width), max(right, cell % width + 1)
    return cells[0] // width, cells[-1] // width + 1, left, right


@inline
def _widened(window: _Window, box: Bounds, cells: int) -> Bounds:
    top, bottom, left, right = box
    return (
        max(top - cells, 1),
        min(bottom + cells, window.z.size // window.width - 1),
        max(left - cells, 1),
        min(right + cells, window.width - 1),
    )


@inline
def _ground(height: float, level: float) -> float:
    """NaN for an invalid cell."""
    above = np.float64(height) - np.float64(level)
    return 0.0 if above <= 0 else np.ceil((_MOST if above > _MOST else above) * _UNITS)


@inline
def _straight_cut(z: Array, outlets: Array, width: int, pit: int, steps: int) -> tuple[float, int]:
    """The cost of going straight to one of the nearest ends, and how far that is.

    No ring of cells leaves the window: the one before it would have held an outlet.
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
                        cost += _ground(z[unsigned(cell + min(max(across, -step), step))], level)
                    least = min(least, cost)
        if least < np.inf:
            return least, far
    return least, steps


@inline
def _search_forward(
    window: _Window, pit: int, steps: int, paths: Array, so_far: Array
) -> tuple[Array, int, bool]:
    """Cut one pit's channel. Returns the room for paths, the work done, and whether it remains."""
    z, outlets, costs, latest, _, _, width = window
    bound, far = _straight_cut(z, outlets, width, pit, steps)
    work, level = 4 * far * far, z[pit]
    if bound == np.inf:
        return paths, work, False
    paths[0, _CELL], paths[0, _PARENT], costs[pit], latest[pit] = pit, _NONE, 0, 0
    state = _Progress(0, 0, 1, np.nextafter(bound, np.inf), _NONE, work)
    while True:
        state = _forward_rounds(window, level, steps, paths, so_far, state)
        if state.first == state.stop or state.step == steps:
            break
        paths, first, count = _make_room(paths, state.first, state.stop, latest)
        state = _Progress(state.step, first, count, state.bound, state.end, state.work)
    remains = _cut_along(window, paths, latest[state.end], level, outlets[state.end] == RIM)
    row, col = divmod(pit, width)
    _forget(window, _widened(window, (row, row + 1, col, col + 1), state.step))
    return paths, state.work, remains


@kernel
def _forward_rounds(
    window: _Window, level: float, steps: int, paths: Array, so_far: Array, state: _Progress
) -> _Progress:
    """Until the search ends, or needs more room for paths."""
    z, outlets, costs, latest, _, around, _ = window
    step, first, count, bound, end, work = state
    while first < count and step < steps and count + 8 * (count - first) < len(paths):
        step, newest = step + 1, count
        _note_costs(paths, first, count, costs, so_far)
        for path in range(first, newest):
            before, last = so_far[unsigned(path - first)], paths[unsigned(path), _CELL]
            if before >= bound:
                continue
            work += 8
            for k in range(8):
                cell = unsigned(last + around[k])
                cost = before + _ground(z[cell], level)
                if cost < min(costs[cell], bound):
                    count = _extend(paths, count, path, cell, cost, costs, latest)
                    if z[cell] < level or outlets[cell]:
                        bound, end = cost, last + around[k]
        first, count = newest, _drop_beaten(paths, newest, count, latest)
    return _Progress(step, first, count, bound, end, work)


@kernel
def _search_back(
    window: _Window, pits: Array, steps: int, paths: Array, so_far: Array, remaining: Array
) -> Array:
    """Cut the channels of equally high pits, with paths that start at the ends."""
    z, outlets, costs, latest, _, _, width = window
    level, box = z[pits[0]], _bounds(pits, width)
    reach = _widened(window, box, steps)
    paths, first, count = _start_at_ends(window, reach, level, paths)
    unreached, bound = 0, np.inf
    for step in range(steps):
        if first == count:
            break
        if count + 8 * (count - first) >= len(paths):
            paths, first, count = _make_room(paths, first, count, latest)
        near = _widened(window, box, steps - step)
        first, count = count, _back_round(window, level, near, bound, paths, so_far, first, count)
        while unreached < pits.size and costs[pits[unreached]] < np.inf:
            unreached += 1
        if unreached == pits.size and step % 16 == 0:
            bound = costs[pits].max()
    for at in range(pits.size):
        if costs[pits[at]] < np.inf:
            path = end = latest[pits[at]]
            while paths[end, _PARENT] >= 0:
                end = paths[end, _PARENT]
            on_rim = paths[end, _PARENT] == _TO_RIM or outlets[paths[end, _CELL]] == RIM
            remaining[at] = _cut_along(window, paths, path, level, on_rim)
    _forget(window, _widened(window, reach, 1))
    return paths


@kernel
def _back_round(
    window: _Window,
    level: float,
    near: Bounds,
    bound: float,
    paths: Array,
    so_far: Array,
    first: int,
    count: int,
) -> int:
    """One more step for the paths that have come `near` enough to the pits."""
    z, outlets, costs, latest, _, around, width = window
    (top, bottom, left, right), newest = near, count
    _note_costs(paths, first, count, costs, so_far)
    for path in range(first, newest):
        row, col = divmod(paths[path, _CELL], width)
        if not (top <= row < bottom and left <= col < right):
            so_far[path - first] = np.inf
    for k in range(8):
        for path in range(first, newest):
            cell = unsigned(paths[unsigned(path), _CELL] - around[k])
            cost = so_far[unsigned(path - first)] + _ground(z[cell], level)
            if cost < costs[cell] and cost < bound and z[cell] >= level and not outlets[cell]:
                count = _extend(paths, count, path, cell, cost, costs, latest)
    return _drop_beaten(paths, newest, count, latest)


@kernel
def _start_at_ends(
    window: _Window, reach: Bounds, level: float, paths: Array
) -> tuple[Array, int, int]:
    """A path of no steps at each outlet, and at each lower cell beside one that is not lower."""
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
                count = _extend(paths, count, _NONE, cell, _ground(z[cell], level), costs, latest)
    return paths, 0, count


@inline
def _extend(
    paths: Array, count: int, parent: int, cell: int, cost: float, costs: Array, latest: Array
) -> int:
    paths[unsigned(count), _CELL], paths[unsigned(count), _PARENT] = cell, parent
    costs[cell], latest[cell] = cost, count
    return count + 1


@inline
def _note_costs(paths: Array, first: int, count: int, costs: Array, so_far: Array) -> None:
    """Those of the last round's paths, before the next round lowers some."""
    for path in range(first, count):
        so_far[unsigned(path - first)] = costs[unsigned(paths[unsigned(path), _CELL])]


@inline
def _drop_beaten(paths: Array, first: int, count: int, latest: Array) -> int:
    """Of a round's paths, keep the cheapest to each cell."""
    kept = first
    for path in range(first, count):
        cell = unsigned(paths[unsigned(path), _CELL])
        if latest[cell] == path:
            paths[unsigned(kept), _CELL], latest[cell] = cell, kept
            paths[unsigned(kept), _PARENT] = paths[unsigned(path), _PARENT]
            kept += 1
    return kept


@kernel
def _make_room(paths: Array, first: int, count: int, latest: Array) -> tuple[Array, int, int]:
    """For another round: drop the paths that are not part of any cell's cheapest, or else grow."""
    places, waiting = np.zeros(count, np.int32), count - first
    for path in range(count - 1, -1, -1):
        places[path] |= latest[paths[path, _CELL]] == path
        if places[path] and paths[path, _PARENT] != _NONE:
            places[paths[path, _PARENT]] = 1
    kept = 0
    for path in range(count):
        if places[path]:
            cell, parent = paths[path, _CELL], paths[path, _PARENT]
            paths[kept, _CELL] = cell
            paths[kept, _PARENT] = _NONE if parent == _NONE else places[parent]
            places[path] = kept
            if latest[cell] == path:
                latest[cell] = kept
            kept += 1
    wanted = kept + kept // 2 + 8 * waiting + 1
    if wanted <= len(paths):
        return paths, kept - waiting, kept
    larger = np.empty((wanted + wanted // 4, 2), np.int32)
    for path in range(kept):
        larger[path, _CELL], larger[path, _PARENT] = paths[path, _CELL], paths[path, _PARENT]
    return larger, kept - waiting, kept


@inline
def _cut_along(window: _Window, paths: Array, path: int, level: float, on_rim: bool) -> bool:
    """Unless it ends on the rim. Unlinks the path, so that no part of it is walked twice."""
    while path >= 0:
        cell, parent = paths[path, _CELL], paths[path, _PARENT]
        if level < window.cut[cell] and not on_rim:
            window.cut[cell] = level + np.float32(0)  # -0.0 ties with 0.0, and becomes it
        paths[path, _PARENT], path = _TO_RIM if on_rim else _NONE, parent
    return on_rim


@inline
def _forget(window: _Window, box: Bounds) -> None:
    top, bottom, left, right = box
    for row in range(top, bottom):
        for cell in range(row * window.width + left, row * window.width + right):
            window.costs[unsigned(cell)] = np.inf
