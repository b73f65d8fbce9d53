"""Forests on few of a raster's cells, such as a river network, and sums along them.

A cluster's nodes are its valid cells and its boundary, so the work is in proportion to those. The
cluster is then a `Forest` just as a junction is, and one `Sum` serves for both.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from hydrogrid.arrays import Array, Arrays
from hydrogrid.compiled.jit import kernel, unsigned
from hydrogrid.engine.engine import Engine
from hydrogrid.graph.forests.forest import Forest, Links, junction_forest, loop_error, ordered
from hydrogrid.graph.skeleton.contraction import by_quadrant, contract_and_expand
from hydrogrid.graph.skeleton.entries import flat, named, only
from hydrogrid.graph.skeleton.junctions import Junction
from hydrogrid.store.boundary import boundary_shape
from hydrogrid.store.grid import Grid
from hydrogrid.store.neighbours import COL_STEP, INVALID, LEAVES, ROW_STEP
from hydrogrid.store.shelf import Shelf


def sparse_forest(grid: Grid, cluster: int, directions: Array) -> tuple[Array, Forest]:
    """Return a cluster's valid cells and boundary cells in row-major order, and their forest.

    A loop raises `CycleError`.
    """
    boundary, wanted = boundary_shape(grid, cluster).cells, directions.ravel() != INVALID
    wanted[boundary] = True
    cells = np.flatnonzero(wanted).astype(np.int32)
    receivers, kept = _point(directions, cells, boundary)
    codes = np.minimum(directions.ravel()[boundary], LEAVES)
    crossing = np.where(receivers[kept] == len(cells), codes, np.uint8(LEAVES))
    forest, stuck = ordered(receivers, kept, crossing)
    if stuck is not None:
        raise loop_error(grid, cluster, int(cells[stuck]))
    return cells, forest


def cut_below(forest: Forest, roots: Array) -> Forest:
    """Return the forest without the edges that leave the nodes where `roots` is true."""
    receivers, none, on_boundary = forest.receivers.copy(), len(roots), roots[forest.kept]
    receivers[:-1][roots] = none
    cut = np.where(on_boundary, np.int32(none), forest.cut)
    crossing = np.where(on_boundary, np.uint8(LEAVES), forest.crossing)
    return Forest(receivers, forest.order, forest.kept, cut, crossing)


class _Summary(NamedTuple):
    amounts: Array
    """For each boundary cell, as much of its sum as lies before the next boundary cells."""
    links: Links


class _Record(NamedTuple):
    forest: Forest
    amounts: Array


class Sum(NamedTuple):
    """Which amounts a node's sum takes in. They are int64, in a row for each node."""

    contract: Callable[[Forest, Array], Array]
    """From the amounts to `_Summary.amounts`."""
    complete: Callable[[Forest, Array, Array], Array]
    """From the amounts and the sums of the kept nodes to the sums of all."""

    def summary(self, forest: Forest, amounts: Array) -> Arrays:
        """Return a cluster's entry for `on_boundaries`."""
        return flat(_Summary(self.contract(forest, amounts), forest.links()))

    def on_boundaries(self, engine: Engine, phase: str, summaries: Shelf) -> Shelf:
        """Return a shelf of the sums of each cluster's boundary cells."""
        merge, expand = partial(_merge, self), partial(_expand, self)
        return contract_and_expand(engine, f"{phase} between clusters", summaries, merge, expand)


def _merge(way: Sum, junction: Junction, quadrants: list[Arrays]) -> tuple[Arrays, _Record]:
    summaries = [named(_Summary, quadrant) for quadrant in quadrants]
    forest = junction_forest(junction, [summary.links for summary in summaries])
    amounts = np.concatenate([summary.amounts for summary in summaries])
    return way.summary(forest, amounts), _Record(forest, amounts)


def _expand(way: Sum, junction: Junction, record: Arrays, parent: Arrays | None) -> list[Arrays]:
    forest, amounts = named(_Record, record)
    known = only(parent) if parent else amounts[:0]
    return by_quadrant(junction, way.complete(forest, amounts, known))


def _contract_subtrees(forest: Forest, amounts: Array) -> Array:
    return _down(forest, amounts, amounts[:0]).take(forest.kept, axis=0)


def _complete_subtrees(forest: Forest, amounts: Array, known: Array) -> Array:
    return _down(forest, amounts, known)[:-1]


def _contract_paths(forest: Forest, amounts: Array) -> Array:
    own = amounts.take(forest.kept, axis=0)
    return own + _up(forest, amounts, np.zeros_like(own)).take(forest.cut, axis=0)


def _complete_paths(forest: Forest, amounts: Array, known: Array) -> Array:
    return _up(forest, amounts, known)[:-1]


OVER_SUBTREES = Sum(_contract_subtrees, _complete_subtrees)
"""The amounts of a node and of all that drains through it."""
ALONG_PATHS = Sum(_contract_paths, _complete_paths)
"""The amounts of a node and of all below it, down to the root."""


def _down(forest: Forest, amounts: Array, known: Array) -> Array:
    """Return the sums over subtrees, with a row for node n. Without `known`, kept nodes pass
    nothing on."""
    sums = _with_last_row(amounts)
    _pass_down(forest.order, forest.receivers, forest.kept, forest.cut, known, sums)
    return sums


def _up(forest: Forest, amounts: Array, known: Array) -> Array:
    """Return the sums along paths, with a row for node n."""
    sums = _with_last_row(amounts)
    _pass_up(forest.order, forest.receivers, forest.kept, known, sums)
    return sums


def _with_last_row(amounts: Array) -> Array:
    return np.concatenate([amounts, np.zeros((1, amounts.shape[1]), np.int64)])


@kernel
def _point(directions: Array, cells: Array, boundary: Array) -> tuple[Array, Array]:
    """Return each node's receiver, or n if it has none in the cluster, and the boundary's nodes."""
    (height, width), codes, none = directions.shape, directions.reshape(-1), cells.size
    nodes = np.empty(codes.size, np.int32)
    for node in range(none):
        nodes[unsigned(cells[node])] = node
    receivers, row = np.full(none + 1, none, np.int32), 0
    for node in range(none):
        while cells[node] >= (row + 1) * width:
            row += 1
        k = codes[unsigned(cells[node])]
        to_row, to_col = row + ROW_STEP[k & 7], cells[node] - row * width + COL_STEP[k & 7]
        if (k < LEAVES) & (to_row >= 0) & (to_row < height) & (to_col >= 0) & (to_col < width):
            below = unsigned(to_row * width + to_col)
            receivers[node] = none if codes[below] == INVALID else nodes[below]
    kept = np.empty(boundary.size, np.int32)
    for number in range(boundary.size):
        kept[number] = nodes[boundary[number]]
    return receivers, kept


@kernel
def _pass_down(
    order: Array, receivers: Array, kept: Array, cut: Array, known: Array, sums: Array
) -> None:
    """Add each node's sum to its receiver's, upstream first. Kept nodes have the `known` sums."""
    for column in range(sums.shape[1]):
        for i in range(len(known)):
            sums[unsigned(cut[i]), column] += known[i, column]
        for node in order:
            sums[unsigned(receivers[unsigned(node)]), column] += sums[unsigned(node), column]
        for i in range(len(known)):
            sums[unsigned(kept[i]), column] = known[i, column]


@kernel
def _pass_up(order: Array, receivers: Array, kept: Array, known: Array, sums: Array) -> None:
    """Add its receiver's sum to each node's, downstream first. Kept nodes have the `known` sums."""
    for column in range(sums.shape[1]):
        for i in range(len(known)):
            sums[unsigned(kept[i]), column] = known[i, column]
        for i in range(order.size - 1, -1, -1):
            node = unsigned(order[unsigned(i)])
            sums[node, column] += sums[unsigned(receivers[node]), column]
