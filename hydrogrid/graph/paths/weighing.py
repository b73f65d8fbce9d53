"""Weighing the edges of a batch of cells, eight at a time, and marking those that lead anywhere.

A search lowers a cell about one and a half times, so most edges gain nothing, and a branch for each
would often be guessed wrong. A step of a walk takes an exponential, which has no vector form that
rounds alike. So it is marked by a lower bound, and finished only if it is marked. Every weight that
is used is what `edges.weight` gives, bit for bit.
"""

import math
import operator
from typing import Any, NamedTuple

import numpy as np

from hydrogrid.arrays import Array
from hydrogrid.compiled.borrowing import borrowing
from hydrogrid.compiled.jit import inline, unsigned
from hydrogrid.graph.edges import BITS, FRICTION, PACE, WALK, friction_cost, mean, steepness
from hydrogrid.graph.paths.eights import around, eightfold, from_rows, less, put


class Batch(NamedTuple):
    """Some cells of a `Block`. Edge 8i + k leads from the cell in slot i in direction k."""

    cells: Array
    marks: Array
    """For each cell, a byte with a bit for each edge that may lower its neighbour."""
    words: Array
    """The same bytes, eight to a word, so that a loop over their bits seldom has to end."""
    weights: Array
    """For each edge, its weight; but for WALK its length."""
    steepnesses: Array
    """For each edge of a WALK."""
    factors: Array
    """For each edge of a WALK with a second plane, what multiplies its time."""


@inline
def empty_batch(room: int) -> Batch:
    """Return a batch with room for so many cells."""
    cells, words = np.empty(room, np.int32), np.empty(room // 8 + 1, np.uint64)
    edges = np.empty((3, 8 * room))
    return Batch(cells, words.view(np.uint8), words, edges[0], edges[1], edges[2])


@inline
def row_and_col(cell: int, width: int) -> tuple[int, int]:
    """Return where a row-major cell lies. In a loop, this takes no division."""
    row = int((cell + 0.5) * (1 / width))
    return row, cell - row * width


@borrowing
def weigh(
    kind: int, values: Array, lengths: Array, distances: Array, batch: Batch, count: int
) -> None:
    """Weigh and mark the edges of a batch's first `count` cells. Those in the halo get no marks."""
    _, height, width = values.shape
    batch.words[unsigned(count >> 3)] = 0
    for slot in range(count):
        cell: Any = np.int64(batch.cells[unsigned(slot)])
        row, col = row_and_col(cell, width)
        if not (0 < row < height - 1 and 0 < col < width - 1):
            marks = 0
        elif kind == FRICTION:
            marks = _weigh_friction(values, lengths, distances, row, col, batch, 8 * slot)
        elif kind == WALK:
            marks = _weigh_walk(values, lengths, distances, row, col, batch, 8 * slot)
        elif kind == BITS:
            put(batch.weights, 8 * slot, 1.0)
            nearer = less(distances[unsigned(cell)] + 1, around(distances, cell, width))
            marks = nearer & int(values[0, unsigned(row), unsigned(col)])
        else:
            costs = _planes(values, unsigned(row), unsigned(col))
            put(batch.weights, 8 * slot, costs)
            marks = less(_sums(distances[unsigned(cell)], costs), around(distances, cell, width))
        batch.marks[unsigned(slot)] = marks


@borrowing
def marked_weight(kind: int, values: Array, batch: Batch, edge: int) -> Any:
    """Return the weight of an edge that `weigh` has marked."""
    at = unsigned(edge)
    if kind != WALK:
        return batch.weights[at]
    seconds = batch.weights[at] * PACE * math.exp(batch.steepnesses[at])
    return seconds if len(values) == 1 else seconds * batch.factors[at]


@borrowing
def _planes(values: Array, row: int, col: int) -> tuple[float, ...]:
    """Return the eight of a cell's values."""
    first = values[0, row, col], values[1, row, col], values[2, row, col], values[3, row, col]
    last = values[4, row, col], values[5, row, col], values[6, row, col], values[7, row, col]
    return first + last


@borrowing
def _weigh_friction(
    values: Array, lengths: Array, distances: Array, row: int, col: int, batch: Batch, edge: int
) -> Any:
    """Store the weights of a cell's edges, the first of which is `edge`, and return their marks."""
    width = values.shape[2]
    cell, here = row * width + col, values[0, unsigned(row), unsigned(col)]
    near, far = from_rows(lengths, row, row, row), from_rows(lengths, row - 1, row, row + 1)
    costs = _friction_costs(near, far, here, around(values, cell, width))
    put(batch.weights, edge, costs)
    return less(_sums(distances[unsigned(cell)], costs), around(distances, cell, width))


@borrowing
def _weigh_walk(
    values: Array, lengths: Array, distances: Array, row: int, col: int, batch: Batch, edge: int
) -> Any:
    """Store what the weights of a cell's edges are made of, and return their marks."""
    planes, height, width = values.shape
    cell, here = row * width + col, values[0, unsigned(row), unsigned(col)]
    metres = _means(from_rows(lengths, row, row, row), from_rows(lengths, row - 1, row, row + 1))
    steep = _steepnesses(metres, here, around(values, cell, width))
    put(batch.weights, edge, metres)
    put(batch.steepnesses, edge, steep)
    distance, seconds = distances[unsigned(cell)], _fewer_seconds(metres, steep)
    if planes == 1:
        return less(_sums(distance, seconds), around(distances, cell, width))
    ours = values[1, unsigned(row), unsigned(col)]
    factors = _means(ours, around(values, cell + height * width, width))
    put(batch.factors, edge, factors)
    return less(_sums(distance, _products(seconds, factors)), around(distances, cell, width))


@eightfold
def _fewer_seconds(metres: float, steep: float) -> float:
    """Return a lower bound on a step's time, by the first terms of the exponential's series. A pace
    that is a millionth too fast keeps it below, however either is rounded."""
    return metres * (0.999999 * PACE) * (1 + steep + steep * steep * (1 / 2 + steep * (1 / 6)))


_friction_costs, _steepnesses = eightfold(friction_cost), eightfold(steepness)
_means, _sums, _products = eightfold(mean), eightfold(operator.add), eightfold(operator.mul)
