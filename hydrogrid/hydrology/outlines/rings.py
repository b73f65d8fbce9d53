"""From corners to valid polygons.

Along a row of points, a label's corners pair up into its level sides, and down a column into its
upright ones. So a sort and a sweep link the rings. Where two cells meet only at a point, each ring
keeps to its own cell, which makes every 4-connected region a polygon. A ring that then passes a
point twice is split there, since a hole may touch its shell but a ring may not touch itself.
"""

from typing import NamedTuple

import numpy as np

from hydrogrid.arrays import Array
from hydrogrid.compiled.jit import inline, kernel
from hydrogrid.graph.components.by_label import run_starts
from hydrogrid.hydrology.outlines.corners import CONCAVE, KIND_BITS, SOUTH


class Sides(NamedTuple):
    """Corners in order of label, row and column: 2i and 2i + 1 are the ends of a level side."""

    labels: Array
    rows: Array
    cols: Array
    southward: Array
    tops: Array
    """For each side, whether its region lies south of it."""


class Rings(NamedTuple):
    """Multipolygons as nested lists, the way that shapely takes them.

    `corners` lists positions in `Sides`. Each later array holds where its items start in the one
    before it, and last that one's length.
    """

    corners: Array
    """Ring after ring, each ending as it began."""
    rings: Array
    polygons: Array
    """The shell comes first."""
    labels: Array


def level_sides(labels: Array, corners: Array, cols: int) -> Sides:
    """Return the corners sorted so that they pair up into sides, on a raster of `cols` columns."""
    labels, corners = _sorted(labels, corners)
    southward = corners & SOUTH > 0
    tops = southward[::2] != (corners[::2] & CONCAVE > 0)
    points = corners >> KIND_BITS
    rows = points // (cols + 1)  # numpy divides by a constant far faster than `divmod` does
    return Sides(labels, rows, points - rows * (cols + 1), southward, tops)


def _sorted(labels: Array, corners: Array) -> tuple[Array, Array]:
    """Return both in order of label and corner. Where a pair fits one number, that is sorted."""
    least, bits = labels.min(), int(corners.max()).bit_length()
    if int(labels.max() - least) >> (63 - bits):
        order = np.lexsort((corners, labels))
        return labels[order], corners[order]
    keys = (labels - least).astype(np.int64) << bits | corners
    keys.sort()
    return (keys >> bits).astype(labels.dtype) + least, keys & (1 << bits) - 1


def link(sides: Sides, mirrored: bool) -> Rings:
    """Return the rings that the sides form, grouped into polygons and those by label.

    Shells run anticlockwise and holes clockwise with row 0 on top, unless `mirrored`.
    """
    labels, rows, cols, southward, tops = sides
    cols, upright = cols - cols.min(), np.empty(len(rows), np.int64)
    _pair_upright(rows, cols, southward, upright)
    ring_of = np.empty(len(tops), np.int64)
    _number_rings(upright, ring_of)
    _split(rows, cols, upright, ring_of)
    _number_rings(upright, ring_of)
    firsts = np.flatnonzero(np.diff(np.maximum.accumulate(ring_of), prepend=-1))
    shell_of = np.full(len(firsts), -1)
    _find_shells(cols, tops, ring_of, shell_of)
    firsts = firsts[np.argsort(shell_of, kind="stable")]
    corners, starts = np.empty(len(rows) + len(firsts), np.int64), np.empty(len(firsts) + 1, int)
    _walk(upright, firsts, tops[firsts] != mirrored, corners, starts)
    shells = np.flatnonzero(tops[firsts])
    owners = run_starts(labels[2 * firsts[shells]])
    return Rings(corners, starts, np.append(shells, len(firsts)), np.append(owners, len(shells)))


@kernel
def _pair_upright(rows: Array, cols: Array, southward: Array, upright: Array) -> None:
    """Give each corner the one at the other end of its upright side.

    A side that ends at a point is closed before another begins there.
    """
    begun = np.empty(cols.max() + 1, np.int64)  # by column: the corner at the top of its last side
    start = 0
    for stop in range(1, rows.size + 1):
        if stop < rows.size and rows[stop] == rows[start] and cols[stop] == cols[start]:
            continue
        for corner in range(start, stop):
            if not southward[corner]:
                _join(upright, begun[cols[start]], corner)
        for corner in range(start, stop):
            if southward[corner]:
                begun[cols[start]] = corner
        start = stop


@kernel
def _number_rings(upright: Array, ring_of: Array) -> None:
    """Give each level side the number of its ring, counted in order of their first sides.

    `upright` holds, for each corner, the one at the other end of its upright side.
    """
    ring_of[:] = -1
    count = 0
    for side in range(ring_of.size):
        if ring_of[side] < 0:
            corner = 2 * side
            while ring_of[corner >> 1] < 0:
                ring_of[corner >> 1] = count
                corner = upright[corner ^ 1]
            count += 1


@kernel
def _split(rows: Array, cols: Array, upright: Array, ring_of: Array) -> None:
    """Swap the upright sides wherever one ring passes a point twice, which makes two of it."""
    for side in range(1, ring_of.size):
        a, b = 2 * side - 1, 2 * side
        if ring_of[side - 1] == ring_of[side] and rows[a] == rows[b] and cols[a] == cols[b]:
            from_a, from_b = upright[a], upright[b]
            _join(upright, a, from_b)
            _join(upright, b, from_a)


@inline
def _join(upright: Array, a: int, b: int) -> None:
    upright[a], upright[b] = b, a


@kernel
def _find_shells(cols: Array, tops: Array, ring_of: Array, shell_of: Array) -> None:
    """Give each ring the number of its polygon's shell, in one sweep from north to south.

    A ring that begins with a top side is a shell. Any other is a hole in the polygon whose top side
    last covered that column.
    """
    covering = np.empty(cols.max(), np.int64)
    for side in range(ring_of.size):
        ring, west, east = ring_of[side], cols[2 * side], cols[2 * side + 1]
        if shell_of[ring] < 0:
            shell_of[ring] = ring if tops[side] else covering[west]
        if tops[side]:
            covering[west:east] = shell_of[ring]


@kernel
def _walk(upright: Array, firsts: Array, down: Array, corners: Array, starts: Array) -> None:
    """List each ring's corners from its north-western one, setting off `down` or along its side."""
    count = 0
    for ring in range(firsts.size):
        starts[ring] = count
        corner, vertical = 2 * firsts[ring], down[ring]
        while count == starts[ring] or corner != 2 * firsts[ring]:
            corners[count] = corner
            corner, vertical = upright[corner] if vertical else corner ^ 1, not vertical
            count += 1
        corners[count] = corner
        count += 1
    starts[firsts.size] = count
