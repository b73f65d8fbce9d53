"""Ports: the edges by which a cluster or a quadrant is left.

They are kept as one byte of edge bits for each boundary cell, and numbered by boundary number and
then direction. Whatever else a summary says of them is an array in that order.
"""

import numpy as np

from hydrogrid.arrays import Array
from hydrogrid.graph.skeleton.junctions import Junction
from hydrogrid.store.neighbours import NE, NW, SE, SW, E, N, S, W

NORTH, SOUTH, WEST, EAST = (
    np.uint8(sum(1 << k for k in side))
    for side in ((NW, N, NE), (SE, S, SW), (SW, W, NW), (NE, E, SE))
)
"""The bits of the edges that cross each side."""


def leaving(rows: Array, cols: Array, shape: tuple[int, int]) -> Array:
    """Return the bits of the directions that lead out of a box of this shape, for cells in it."""
    vertical = (rows == 0) * NORTH | (rows == shape[0] - 1) * SOUTH
    bits: Array = vertical | (cols == 0) * WEST | (cols == shape[1] - 1) * EAST
    return bits


def ports(bits: Array) -> tuple[Array, Array]:
    """Return the boundary number and the direction of each port."""
    places = np.flatnonzero(np.unpackbits(bits, bitorder="little").view(bool))
    return places >> 3, places & 7


def port_numbers(bits: Array) -> Array:
    """Return a table, by boundary number and direction, of each port's number, or -1 for none."""
    present = np.unpackbits(bits, bitorder="little")
    return (np.cumsum(present, dtype=np.int32) * present - 1).reshape(-1, 8)


def parent_ports(junction: Junction, bits: Array, numbers: Array) -> tuple[Array, Array]:
    """Return the parent's port bits, and the number that each of its ports has in the junction.

    `bits` and `numbers` are the port bits and `port_numbers` of the junction's nodes.
    """
    kept = junction.kept
    onward = bits[kept] & leaving(junction.rows[kept], junction.cols[kept], junction.box.shape)
    cells, directions = ports(onward)
    return onward, numbers[kept[cells], directions]
