"""Subtree sums and first stops inside one cluster, straight from its directions.

The sums are `forest.cluster_forest` and a pass down its order, in one sweep. With no array of
receivers and no finished order, the work stays in the processor's cache.
"""

from typing import Any, Literal

import numpy as np

from hydrogrid.arrays import Array
from hydrogrid.compiled.branchless import select
from hydrogrid.compiled.fours import four_at, four_from
from hydrogrid.compiled.jit import inline, kernel, unsigned
from hydrogrid.errors import CycleError
from hydrogrid.graph.forests.cluster_stops import spread_upstream
from hydrogrid.graph.forests.forest import NONE, Links, loop_error
from hydrogrid.graph.forests.small_counts import SETTLED, pass_on, sweep
from hydrogrid.graph.skeleton.kahn import BAND, arrive, arrive_four, list_sources
from hydrogrid.store.boundary import boundary_shape
from hydrogrid.store.grid import Grid
from hydrogrid.store.neighbours import COL_STEP, LEAVES, NE, NW, ROW_STEP, SE, SW, E, N, S, W

_NARROW_BAND = 2**14  # a little faster, for integers, whose sums are the same in any order
_COUNTING_BAND = 2**15

Greatest = Literal[True] | None
"""Whether values are joined by taking the greater, and not by adding. Unlike False, None is a type
of its own, so the test for it is not compiled into the kernels that add."""


class CutCluster:
    """A cluster's forest, cut below its boundary cells. `kept`, `cut` and `crossing` are as in
    `Forest`, and so is cell n."""

    def __init__(self, grid: Grid, cluster: int, directions: Array) -> None:
        self._grid, self._cluster, self.kept = grid, cluster, boundary_shape(grid, cluster).cells
        self._codes, self._steps, self.cut, self.crossing = _cut(directions, self.kept)

    def pass_down(self, sums: Array, greatest: Greatest) -> None:
        """Join each cell's sum to its receiver's, upstream first. A loop raises `CycleError`."""
        waiting = _donors(self._codes, False)
        band, codes = BAND if sums.dtype.kind == "f" else _NARROW_BAND, self._codes.reshape(-1)
        if _drain(codes, self._steps, waiting, sums, band, greatest) < codes.size:
            raise self._loop_among(waiting)

    def counts(self, dtype: np.dtype, inflows: Array | None) -> Array:
        """Do as `pass_down` does for sums of 1, with any `inflows` added at the `cut` cells."""
        if inflows is None:
            inflows = np.empty(0, dtype)
        order = np.argsort(self.cut[: len(inflows)], kind="stable")
        donors, held = _donors(self._codes, True), self.cut[order]
        small = sweep(donors, self._codes.shape[1], held)
        counts, waiting, stuck = _count(
            self._codes, self._steps, donors, small, held, inflows[order]
        )
        if stuck:
            raise self._loop_among(waiting)
        return counts

    def links(self) -> Links:
        """Return the forest contracted to the boundary."""
        return Links(self.first_stops(self.kept, self.cut), self.crossing)

    def first_stops(self, stops: Array, starts: Array) -> Array:
        """Return the index of the first of the `stops` that each start drains to, or NONE.

        The stops include the kept cells. A loop on the way raises `CycleError`.
        """
        found, stuck = _first_stops(self._codes.reshape(-1), self._steps, stops, starts)
        if stuck != NONE:
            raise loop_error(self._grid, self._cluster, stuck)
        return found

    def inherited(self, stops: Array, values: Array) -> Array:
        """Return for every cell the value of its first stop, or the last value if it has none.

        The stops include the kept cells. A loop without one raises `CycleError`.
        """
        found, stuck = spread_upstream(self._codes, stops, values)
        if stuck is not None:
            raise loop_error(self._grid, self._cluster, stuck)
        return found

    def _loop_among(self, waiting: Array) -> CycleError:
        stuck = np.argmax((waiting > 0) & (waiting != SETTLED))
        return loop_error(self._grid, self._cluster, int(stuck))


@inline
def joined(first: Any, second: Any, greatest: Greatest) -> Any:
    """Return the sum of two values, or the greater."""
    if greatest is None:
        return first + second
    return select(second > first, second, first)


@inline
def _stays(directions: Array, row: int, col: int) -> Any:
    """Return whether the cell points at one in the cluster."""
    k, (height, width) = directions[row, col], directions.shape
    return k < LEAVES and 0 <= row + ROW_STEP[k] < height and 0 <= col + COL_STEP[k] < width


@kernel
def _cut(directions: Array, kept: Array) -> tuple[Array, Array, Array, Array]:
    """Return the directions with LEAVES at every root and boundary cell, the step to the receiver
    for each direction, and `Forest.cut` and `Forest.crossing`."""
    (height, width), none = directions.shape, directions.size
    codes, steps = directions.copy(), np.empty(256, np.int32)
    for k in range(256):
        steps[k] = ROW_STEP[k] * width + COL_STEP[k] if k < LEAVES else none
    for row in range(height):
        for col in range(0, width, max(width - 1, 1) if 0 < row < height - 1 else 1):
            codes[row, col] = codes[row, col] if _stays(directions, row, col) else LEAVES
    cut, crossing = np.empty(kept.size, np.int32), np.empty(kept.size, np.uint8)
    for number, cell in enumerate(kept):
        row, col = divmod(cell, width)
        cut[number] = min(cell + steps[codes[row, col]], none)
        crossing[number] = min(directions[row, col], LEAVES) if cut[number] == none else LEAVES
        codes[row, col] = LEAVES
    return codes, steps, cut, crossing


@kernel
def _donors(codes: Array, as_bits: bool) -> Array:
    """Return how many cells point at each cell, or `as_bits` in which directions they do.

    No cell points off the cluster, so a neighbour that wraps around to another row adds 0.
    """
    flat, width = codes.reshape(-1), codes.shape[1]
    counts = np.zeros(flat.size + 1, np.uint8)
    for start in range(0, flat.size, _NARROW_BAND):
        for k in (E, SE, S, SW, W, NW, N, NE):
            step, code = ROW_STEP[k] * width + COL_STEP[k], np.uint8(k)
            first, stop = max(start, -step), min(start + _NARROW_BAND, flat.size - max(step, 0))
            donors, receivers = flat[first:], counts[first + step :]
            one = np.uint8(1 << k * as_bits)
            for i in range(stop - first):
                receivers[i] += select(donors[i] == code, one, np.uint8(0))
    return counts


@inline
def _below(codes: Array, steps: Array, cell: Any) -> Any:
    """Return a cell's receiver, or n if it has none."""
    return min(cell + steps[codes[unsigned(cell)]], codes.size)


@inline
def _drain_band(
    codes: Array,
    steps: Array,
    waiting: Array,
    sums: Array,
    band: tuple[int, int],
    queue: Array,
    greatest: Greatest,
) -> int:
    """Pass down the sums of all cells before the band's end that can be, and return how many."""
    (start, stop), done = band, 0
    end = list_sources(waiting, start, stop, queue, 0)
    while done < end:
        if done + 4 <= end:
            cells, done = four_from(queue, done), done + 4
            a, b = _below(codes, steps, cells[0]), _below(codes, steps, cells[1])
            c, d = _below(codes, steps, cells[2]), _below(codes, steps, cells[3])
            amounts = four_at(sums, cells)
            for i, receiver in enumerate((a, b, c, d)):
                at = unsigned(receiver)
                sums[at] = joined(sums[at], amounts[i], greatest)
            end = arrive_four(waiting, (a, b, c, d), stop, queue, end)
        else:
            cell, done = queue[unsigned(done)], done + 1
            receiver = _below(codes, steps, cell)
            at = unsigned(receiver)
            sums[at] = joined(sums[at], sums[unsigned(cell)], greatest)
            end = arrive(waiting, receiver, stop, queue, end)
    return end


@kernel
def _drain(
    codes: Array, steps: Array, waiting: Array, sums: Array, size: int, greatest: Greatest
) -> int:
    """Pass the sums down in bands of this size. Return how many cells are on no loop."""
    queue, drained = np.empty(codes.size + 1, np.int32), 0
    for start in range(0, codes.size, size):
        band = start, min(start + size, codes.size)
        drained += _drain_band(codes, steps, waiting, sums, band, queue, greatest)
    return drained


@kernel
def _count(
    codes: Array, steps: Array, donors: Array, small: Array, held: Array, inflows: Array
) -> tuple[Array, Array, int]:
    """Return the counts, `waiting` as it ends, and how many cells are on loops.

    The `inflows` enter at the `held` cells, which ascend. The counts of a band and the row after it
    are started just before it is drained, so they are still in the processor's cache.
    """
    (height, width), flat = codes.shape, codes.reshape(-1)
    counts, waiting = np.empty(flat.size + 1, inflows.dtype), np.empty(flat.size + 1, np.uint8)
    queue, rows = np.empty(flat.size + 1, np.int32), max(_COUNTING_BAND // width, 1)
    counts[-1] = waiting[-1] = started = entered = left = 0
    for top in range(0, height, rows):
        ahead = min(top + rows + 1, height)
        left += pass_on(donors, width, small, (started, ahead), waiting, counts)
        while entered < held.size and held[entered] < ahead * width:
            counts[held[entered]] += inflows[entered]
            entered += 1
        band, started = (top * width, min(top + rows, height) * width), ahead
        left -= _drain_band(flat, steps, waiting, counts, band, queue, None)
    return counts, waiting, left


@kernel
def _first_stops(codes: Array, steps: Array, stops: Array, starts: Array) -> tuple[Array, int]:
    """Return `CutCluster.first_stops`, and a cell on a loop or NONE. No path is walked twice."""
    seen, labels = np.zeros(codes.size + 1, np.bool_), np.empty(codes.size + 1, np.int32)
    seen[codes.size], labels[codes.size] = True, stops.size
    onward = np.empty(stops.size + 1 + starts.size, np.int32)  # by label: stops, none, and walks
    for number, cell in enumerate(stops):
        seen[cell], labels[cell], onward[number] = True, number, number
    onward[stops.size] = NONE
    for walk, cell in enumerate(starts, stops.size + 1):
        while not seen[unsigned(cell)]:
            seen[unsigned(cell)], labels[unsigned(cell)] = True, walk
            cell = _below(codes, steps, cell)
        if labels[unsigned(cell)] == walk:
            return onward, np.int64(cell)  # type: ignore[return-value]
        onward[walk] = onward[labels[unsigned(cell)]]
    return onward[stops.size + 1 :], NONE
