"""Subtree sums inside one cluster, straight from its directions.

This is `forest.cluster_forest` and a pass down its order, in one sweep. With no array of receivers
and no finished order, the work stays in the processor's cache.
"""

from typing import Any, Literal

import numpy as np

from hydrogrid.arrays import Array
from hydrogrid.compiled.branchless import select
from hydrogrid.compiled.fours import four_at, four_from
from hydrogrid.compiled.jit import inline, kernel, unsigned
from hydrogrid.graph.forests.forest import NONE, Links, loop_error
from hydrogrid.graph.skeleton.kahn import BAND, arrive, arrive_four, list_sources
from hydrogrid.store.boundary import boundary_shape
from hydrogrid.store.grid import Grid
from hydrogrid.store.neighbours import COL_STEP, LEAVES, NE, NW, ROW_STEP, SE, SW, E, N, S, W

_NARROW_BAND = 2**14  # a little faster, for integers, whose sums are the same in any order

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
        waiting = _donor_counts(self._codes)
        band, codes = BAND if sums.dtype.kind == "f" else _NARROW_BAND, self._codes.reshape(-1)
        if _drain(codes, self._steps, waiting, sums, band, greatest) < codes.size:
            raise loop_error(self._grid, self._cluster, int(np.argmax(waiting > 0)))

    def links(self) -> Links:
        """Return the forest contracted to the boundary. `pass_down` must have found no loop."""
        onward = _next_kept(self._codes.reshape(-1), self._steps, self.kept, self.cut)
        return Links(onward, self.crossing)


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
def _donor_counts(codes: Array) -> Array:
    """Return how many cells point at each cell.

    No cell points off the cluster, so a neighbour that wraps around to another row adds 0.
    """
    flat, width = codes.reshape(-1), codes.shape[1]
    counts = np.zeros(flat.size + 1, np.uint8)
    for start in range(0, flat.size, _NARROW_BAND):
        for k in (E, SE, S, SW, W, NW, N, NE):
            step, code = ROW_STEP[k] * width + COL_STEP[k], np.uint8(k)
            first, stop = max(start, -step), min(start + _NARROW_BAND, flat.size - max(step, 0))
            donors, receivers = flat[first:], counts[first + step :]
            for i in range(stop - first):
                receivers[i] += donors[i] == code
    return counts


@inline
def _below(codes: Array, steps: Array, cell: Any) -> Any:
    """Return a cell's receiver, or n if it has none."""
    return min(cell + steps[codes[unsigned(cell)]], codes.size)


@kernel
def _drain(
    codes: Array, steps: Array, waiting: Array, sums: Array, band: int, greatest: Greatest
) -> int:
    """Pass the sums down in the order of Kahn's algorithm. Return how many cells are on no loop."""
    queue, drained = np.empty(codes.size + 1, np.int32), 0
    for start in range(0, codes.size, band):
        stop, done = min(start + band, codes.size), 0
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
        drained += end
    return drained


@kernel
def _next_kept(codes: Array, steps: Array, kept: Array, starts: Array) -> Array:
    """Return the boundary number that each start drains to, or NONE. No path is walked twice."""
    seen, labels = np.zeros(codes.size + 1, np.bool_), np.empty(codes.size + 1, np.int32)
    seen[codes.size], labels[codes.size] = True, starts.size
    onward = np.empty(2 * starts.size + 1, np.int32)  # by label: first kept cells, last walks
    for number, cell in enumerate(kept):
        seen[cell], labels[cell], onward[number] = True, number, number
    onward[starts.size] = NONE
    for walk, cell in enumerate(starts, starts.size + 1):
        while not seen[unsigned(cell)]:
            seen[unsigned(cell)], labels[unsigned(cell)] = True, walk
            cell = _below(codes, steps, cell)
        onward[walk] = onward[labels[unsigned(cell)]]
    return onward[starts.size + 1 :]
