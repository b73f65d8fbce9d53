"""The outline of a union of regions that do not overlap, as the sum of their outlines.

Give each point the weight NW - NE - SW + SE, where each of the four cells around it counts 1 if it
is inside. Only corners have a weight, and the weights of a union are the sums of those of its
pieces. So no cell need be read again.
"""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from hydrogrid.arrays import Array
from hydrogrid.hydrology.outlines.corners import CONCAVE, EAST, KIND_BITS, SOUTH

_SUMMED_AT_ONCE = 2**16


class Outline(NamedTuple):
    """The points at which a region has a weight."""

    points: Array
    """Row-major among the (rows + 1) x (cols + 1)."""
    weights: Array


def weighed(corners: Array) -> Outline:
    """Return the weight of each corner. Two may share a point."""
    diagonal = (corners & EAST > 0) == (corners & SOUTH > 0)
    weights = np.where(diagonal != (corners & CONCAVE > 0), 1, -1).astype(np.int8)
    return Outline(corners >> KIND_BITS, weights)


def union(outlines: Iterable[Outline]) -> Outline:
    """Return the outline of pieces together. However many they are, few are held at a time."""
    parts, waiting = [], 0
    for outline in outlines:
        parts.append(outline)
        waiting += len(outline.points)
        if len(parts) > 1 and waiting > _SUMMED_AT_ONCE + 2 * len(parts[0].points):
            parts = [summed(parts)]
            waiting = len(parts[0].points)
    return parts[0] if len(parts) == 1 else summed(parts)


def summed(parts: list[Outline]) -> Outline:
    """Return the points, ascending, at which the weights do not cancel, and their sums."""
    points, weights = map(np.concatenate, zip(*parts, strict=True))
    order = np.argsort(points, kind="stable")
    points = points[order]
    starts = np.flatnonzero(np.diff(points, prepend=-1))
    sums = np.add.reduceat(weights[order], starts, dtype=np.int8)
    return Outline(points[starts][sums != 0], sums[sums != 0])


def corners_of(outlines: dict[int, Outline], pitch: int) -> tuple[Array, Array]:
    """Return the labels and the corners of some outlines, which have `pitch` points in a row.

    The sum of the weights so far in a row is not 0 where a side runs on east, and that in a column
    where one runs on south. A weight of 2 or -2 is two cells that meet at the point.
    """
    points, weights = map(np.concatenate, zip(*outlines.values(), strict=True))
    labels = np.repeat(list(outlines), [len(outline.points) for outline in outlines.values()])
    by_column, south = np.lexsort((points % pitch, labels)), np.empty(len(points), bool)
    south[by_column], east = np.cumsum(weights[by_column]) != 0, np.cumsum(weights) != 0
    kinds = east * EAST | south * SOUTH | ((weights > 0) != (east == south)) * CONCAVE
    twice = np.abs(weights) == 2
    kinds[twice] = (weights[twice] < 0) * EAST
    corners = points << KIND_BITS | kinds
    return np.append(labels, labels[twice]), np.append(corners, corners[twice] ^ (EAST | SOUTH))
