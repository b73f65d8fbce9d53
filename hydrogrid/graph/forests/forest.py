"""Forests in which each node points at its receiver, and their contraction to the boundary.

Inside a cluster, values travel down the forest in topological order: time-forward processing.
Between clusters only a contracted forest is needed (the paper's section 9): for each boundary cell,
the next boundary cell on its way down. Cells of a cluster and nodes of a junction are the same to
the kernels here.
"""

from typing import NamedTuple

import numpy as np

from hydrogrid.arrays import Array
from hydrogrid.compiled.branchless import select
from hydrogrid.compiled.fours import four_at, four_from
from hydrogrid.compiled.jit import inline, kernel, unsigned
from hydrogrid.errors import CycleError
from hydrogrid.graph.skeleton.junctions import Junction
from hydrogrid.graph.skeleton.kahn import BAND, arrive, arrive_four, list_sources
from hydrogrid.store.boundary import boundary_shape
from hydrogrid.store.grid import Grid
from hydrogrid.store.neighbours import LEAVES, NE, NW, SE, SW, E, offsets

NONE = -1
"""In place of a node or a boundary number: there is none."""
UNSEEN = -2
"""In place of a label, for `follow`: it is still to be found."""
_ON_PATH = -3


class Links(NamedTuple):
    """A contracted forest, by boundary number."""

    onward: Array
    """The next boundary cell downstream inside the same cluster, or NONE."""
    crossing: Array
    """The direction in which the cell points out of its cluster, or LEAVES."""


class Forest(NamedTuple):
    """Nodes 0 to n - 1, cut below the kept ones. Node n stands for "no receiver", so arrays of
    values have n + 1 places, and kernels need no test for roots."""

    receivers: Array
    """The node that each points at, but n for roots and for kept nodes."""
    order: Array
    """All n nodes, each before its receiver."""
    kept: Array
    """The boundary's nodes, by boundary number."""
    cut: Array
    """The receivers that the kept nodes really have: n for none, or one outside."""
    crossing: Array
    """The direction in which each kept node points out of the cluster, or LEAVES."""

    def links(self) -> Links:
        """Return the forest contracted to its kept nodes."""
        labels = np.full(len(self.receivers), UNSEEN, np.int32)
        labels[self.kept], labels[-1] = np.arange(len(self.kept)), NONE
        follow(self.receivers, self.cut, labels)
        return Links(labels[self.cut], self.crossing)


class Pointers(NamedTuple):
    """A `Forest` that is neither cut nor ordered, and may yet have loops."""

    receivers: Array
    kept: Array
    crossing: Array


def cluster_forest(grid: Grid, cluster: int, directions: Array) -> Forest:
    """Return the forest of a cluster's cells, in row-major order. A loop raises `CycleError`."""
    forest, stuck = ordered(*cluster_pointers(grid, cluster, directions), np.uint8)
    if stuck is not None:
        raise loop_error(grid, cluster, stuck)
    return forest


def loop_error(grid: Grid, cluster: int, cell: int) -> CycleError:
    """Return the error for a loop through a cell, which is row-major within its cluster."""
    box = grid.box(cluster)
    return CycleError((box.row + cell // box.width, box.col + cell % box.width))


def junction_forest(junction: Junction, quadrants: list[Links]) -> Forest:
    """Return the forest of a junction's nodes: the quadrants' links, joined across the seams.

    Raises `CycleError` for a loop that no longer touches the boundary.
    """
    forest, stuck = ordered(*junction_pointers(junction, quadrants))
    if stuck is not None:
        raise CycleError(junction.cell(stuck))
    return forest


def cluster_pointers(grid: Grid, cluster: int, directions: Array) -> Pointers:
    """Return where each of a cluster's cells points, from their directions."""
    kept = boundary_shape(grid, cluster).cells
    receivers = np.empty(directions.size + 1, np.int32)
    _point(directions, offsets(directions.shape[1]), receivers)
    leaving = receivers[kept] == directions.size
    crossing = np.where(leaving, np.minimum(directions.ravel()[kept], LEAVES), LEAVES)
    return Pointers(receivers, kept, crossing.astype(np.uint8))


def junction_pointers(junction: Junction, quadrants: list[Links]) -> Pointers:
    """Return where each of a junction's nodes points: along its link, or across a seam."""
    none = np.int32(junction.size)
    starts = junction.starts.tolist()
    parts = [
        np.where(q.onward == NONE, none, q.onward + at)
        for q, at in zip(quadrants, starts, strict=False)
    ]
    receivers = np.concatenate([*parts, [none]], dtype=np.int32)
    crossing = np.concatenate([quadrant.crossing for quadrant in quadrants])
    tails, heads, directions = junction.tails, junction.heads, junction.directions
    for givers, takers, k in ((tails, heads, directions), (heads, tails, directions + 4)):
        across = crossing[givers] == k
        receivers[givers[across]] = takers[across]
    kept = junction.kept
    return Pointers(receivers, kept, np.where(receivers[kept] == none, crossing[kept], LEAVES))


def follow(
    receivers: Array, starts: Array | None, labels: Array, steps: Array | None = None
) -> int | None:
    """Give each start (default: every node), and all on its way, the first label below it.

    `labels` is int32, UNSEEN where there is none; node n must have one. `steps`, which must be 0
    at labelled nodes, become the sums of the steps on the way. Returns a node on a loop, if any.
    """
    path = np.empty(len(receivers), np.int32)
    if starts is None and (steps is None or steps.dtype.kind != "f"):
        stuck = _jump_down(receivers, labels, steps, path)
    else:
        stuck = _follow(receivers, starts, labels, steps, path)
    return None if stuck == NONE else stuck


def ordered(
    receivers: Array, kept: Array, crossing: Array, counter: type[np.integer] = np.int32
) -> tuple[Forest, int | None]:
    """Return the forest cut and ordered, and a node on a loop if there is one.

    `receivers` is changed in place. `counter` is a dtype that holds any node's count of donors.
    """
    nodes = len(receivers) - 1
    cut = receivers[kept]
    receivers[kept] = nodes
    order, waiting = np.empty(nodes + 1, np.int32), np.zeros(nodes + 1, counter)
    stuck = (
        None if _upstream_first(receivers, waiting, order) == nodes else int(np.argmax(waiting > 0))
    )
    return Forest(receivers, order[:nodes], kept, cut, crossing), stuck


@kernel
def _point(directions: Array, steps: Array, receivers: Array) -> None:
    """Fill in each cell's receiver, or n if it has none in the cluster."""
    height, width = directions.shape
    codes, none = directions.reshape(-1), np.int32(directions.size)
    table = np.empty(256, np.int32)
    for code in range(256):
        table[code] = steps[code] if code < LEAVES else none
    for i in range(codes.size):
        receivers[i] = min(i + table[codes[i]], none)
    receivers[none] = none
    for col in range(width):
        if NW <= directions[0, col] <= NE:
            receivers[col] = none
        if SE <= directions[height - 1, col] <= SW:
            receivers[(height - 1) * width + col] = none
    for row in range(height):
        if SW <= directions[row, 0] <= NW:
            receivers[row * width] = none
        last = directions[row, width - 1]
        if last in (NE, E, SE):
            receivers[row * width + width - 1] = none


@kernel
def _upstream_first(receivers: Array, waiting: Array, order: Array) -> int:
    """Fill in `order` by Kahn's algorithm, and return how many nodes are on no loop."""
    nodes, done, end = receivers.size - 1, 0, 0
    for node in range(0, nodes - 3, 4):
        for receiver in four_from(receivers, node):
            waiting[unsigned(receiver)] += 1
    for node in range(nodes & -4, nodes):
        waiting[unsigned(receivers[node])] += 1
    for start in range(0, nodes, BAND):
        stop = min(start + BAND, nodes)
        end = list_sources(waiting, start, stop, order, end)
        while done < end:
            if done + 4 <= end:
                below, done = four_at(receivers, four_from(order, done)), done + 4
                end = arrive_four(waiting, below, stop, order, end)
            else:
                receiver, done = receivers[unsigned(order[unsigned(done)])], done + 1
                end = arrive(waiting, receiver, stop, order, end)
    return end


@kernel
def _follow(
    receivers: Array, starts: Array | None, labels: Array, steps: Array | None, path: Array
) -> int:
    """Do `follow` by walking, and return a node on a loop, or NONE. No path is walked twice."""
    for i in range(receivers.size if starts is None else starts.size):
        node, depth = unsigned(i if starts is None else starts[i]), 0
        while labels[node] == UNSEEN:
            labels[node], path[unsigned(depth)] = _ON_PATH, node
            node, depth = unsigned(receivers[node]), depth + 1
        label = labels[node]
        if label == _ON_PATH:
            return np.int64(node)  # type: ignore[return-value]
        while depth:
            depth -= 1
            above = unsigned(path[unsigned(depth)])
            labels[above] = label
            if steps is not None:
                steps[above] += steps[node]
                node = above
    return NONE


@inline
def _jump(below: Array, steps: Array | None, node: int) -> None:
    """Let a node point at what its target points at, and add the target's steps to its own."""
    target = unsigned(below[unsigned(node)])
    below[unsigned(node)] = below[target]
    if steps is not None:
        steps[unsigned(node)] += steps[target]


@kernel
def _jump_down(receivers: Array, labels: Array, steps: Array | None, path: Array) -> int:
    """Do `follow` from every node, and return a node on a loop, or NONE.

    Two sweeps of pointer jumping, without branches, leave little to walk. Steps are added in
    another order than by `_follow`, so they must be integers.
    """
    below = np.empty_like(receivers)
    for node in range(below.size):
        below[node] = select(labels[node] == UNSEEN, receivers[node], np.int32(node))
    for node in range(below.size):
        _jump(below, steps, node)
    for back in range(below.size):
        _jump(below, steps, below.size - 1 - back)
    for node in range(below.size):
        onward, depth = below[node], 0
        while labels[unsigned(below[unsigned(onward)])] == UNSEEN:
            if depth == path.size:
                return np.int64(onward)  # type: ignore[return-value]
            path[unsigned(depth)], onward, depth = onward, below[unsigned(onward)], depth + 1
        while depth:
            depth -= 1
            _jump(below, steps, path[unsigned(depth)])
        _jump(below, steps, node)
    for node in range(below.size):
        labels[node] = labels[unsigned(below[node])]
    return NONE
