"""A grid graph's edges, cluster by cluster, and the weight of each.

Weights may be given, or follow from one value a cell. Kernels call `weight` either way, so a cost
surface is never spread out into eight weights a cell.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from hydrogrid.arrays import Array
from hydrogrid.compiled.jit import inline, unsigned
from hydrogrid.store.grid import Grid
from hydrogrid.store.layer import Layer

WEIGHTS, BITS, FRICTION, WALK = range(4)
PACE = 0.6
"""The seconds that a metre takes on the best slope, by Tobler's hiking function."""


class Block(NamedTuple):
    """The edges that leave one cluster's cells. Cells are row-major within the cluster's halo."""

    values: Array
    """Floats, by plane, row and column: a plane for each of the edges' layers."""
    lengths: Array
    """For FRICTION and WALK: the length of a step, by row and direction."""


class Edges(NamedTuple):
    """The edges of a whole graph. `layers` holds, by `kind`:

    WEIGHTS: eight layers, the weight of the edge leaving in each direction; inf or NaN is no edge.
    BITS: one layer, in which bit k is an edge of weight 1.
    FRICTION: one stored layer of cost per metre, NaN at barriers.
    WALK: one stored layer of height in metres, and perhaps a second of what multiplies the time.
    NaN in either is a barrier.
    """

    kind: int
    layers: tuple[Layer, ...]
    lengths: Callable[[int, int], Array] | None = None
    """From a first row and a count of rows to `Block.lengths`. Rows may lie beyond the raster."""
    backward: bool = False
    """For FRICTION and WALK: whether each edge weighs what the step the other way does."""

    @property
    def grid(self) -> Grid:
        return self.layers[0].grid

    @property
    def block_bytes(self) -> int:
        """The memory that the largest block takes."""
        height, width = self.grid.cluster_shape
        value = 8 if self.lengths is None else max(layer.dtype.itemsize for layer in self.layers)
        return (height + 2) * (value * len(self.layers) * (width + 2) + 64)

    def block(self, cluster: int) -> Block:
        """Read and return the edges that leave one cluster's cells."""
        row, _, height, width = self.grid.box(cluster)
        if self.lengths is not None:
            planes = [layer.padded(cluster) for layer in self.layers]
            if self.backward and self.kind == WALK:  # every rise becomes a drop, to the last bit
                np.negative(planes[0], out=planes[0])
            values = planes[0][None] if len(planes) == 1 else np.stack(planes)
            return Block(values, self.lengths(row - 1, height + 2))
        values = np.zeros((len(self.layers), height + 2, width + 2))
        for plane, layer in zip(values, self.layers, strict=True):
            plane[1:-1, 1:-1] = layer.read(cluster)
        return Block(values, np.empty((0, 8)))


def friction_cost(near: float, far: float, here: float, there: float) -> float:
    """Return a step's cost, from its length in the rows of its two cells and their frictions."""
    return (near * here + far * there) / 2


def steepness(length: float, here: float, there: float) -> float:
    """Return the exponent in Tobler's hiking function, for a step between two heights."""
    return 3.5 * abs((there - here) / length + 0.05)


def mean(first: float, second: float) -> float:
    return (first + second) / 2


# The formulas stay plain functions, so that a search can also apply them to eight steps at once.
_friction_cost, _steepness, _mean = inline(friction_cost), inline(steepness), inline(mean)


@inline
def weight(
    kind: int, values: Array, lengths: Array, row: int, col: int, k: int, down: int, across: int
) -> float:
    """Return the weight of the edge from a cell in direction k, or inf or NaN if there is none.

    `values` and `lengths` are a `Block`'s, and `down` and `across` are the step in that direction.
    FRICTION is the mean of the two cells' costs times the length, and WALK is seconds by Tobler's
    hiking function, times the mean of the two cells' values in a second plane if there is one.
    """
    if kind == WEIGHTS:
        return np.float64(values[unsigned(k), unsigned(row), unsigned(col)])
    here = np.float64(values[0, unsigned(row), unsigned(col)])
    if kind == BITS:
        return 1.0 if int(here) >> k & 1 else math.inf
    there = np.float64(values[0, unsigned(row + down), unsigned(col + across)])
    near: float = lengths[unsigned(row), unsigned(k)]
    far: float = lengths[unsigned(row + down), unsigned(k)]
    if kind == FRICTION:
        return _friction_cost(near, far, here, there)
    length = _mean(near, far)
    seconds = length * PACE * math.exp(_steepness(length, here, there))
    if len(values) == 1:
        return seconds
    ours = np.float64(values[1, unsigned(row), unsigned(col)])
    theirs = np.float64(values[1, unsigned(row + down), unsigned(col + across)])
    return seconds * _mean(ours, theirs)
