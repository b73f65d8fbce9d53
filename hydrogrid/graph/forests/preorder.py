"""Numbering a forest's cells in the order in which an Euler tour first visits them.

As in the paper's section 8, the tour is never walked: where a piece of it begins follows from the
lengths of the pieces before. A child is first visited after its parent and the subtrees of its
earlier siblings. Those offsets are local, and are summed along contracted paths from the roots.

Only a cell on a cluster's edge can have children in several clusters. Each such child is listed
with its size, and its later siblings add that to their offsets when these are read.
"""

from dataclasses import replace
from functools import partial
from itertools import product
from typing import Any, NamedTuple

import numpy as np

from hydrogrid.arrays import Array, Arrays
from hydrogrid.compiled.jit import inline, kernel
from hydrogrid.engine.budget import Needs
from hydrogrid.engine.engine import Engine
from hydrogrid.graph.forests.inheritance import inherit
from hydrogrid.graph.skeleton.entries import only
from hydrogrid.graph.skeleton.numbering import first_numbers, number_dtype
from hydrogrid.store.layer import DerivedLayer, Layer, StoredLayer
from hydrogrid.store.neighbours import COL_STEP, LEAVES, ROW_STEP, TIE_ORDER
from hydrogrid.store.shelf import Shelf

NEEDS = Needs(task=64, layers=8, boundary=200)
"""For fewer than 2^32 cells, which are numbered in 4 bytes. At worst every cell is a root. It then
takes 32 bytes of int64 for its place and its tree's start, and eight numbers: its size, its offset,
its tree and the copies that `inherit` makes. Offsets and the sizes of trees are stored. Merges are
those of `inherit`."""


class _Found(NamedTuple):
    """What one cluster tells the others. It starts with `RowCounts`."""

    in_rows: Array
    """For each row, the cells in all the trees that have their roots there."""
    trees: Array
    """For each root, in row-major order, the cells in its tree."""
    places: Array
    """For each listed child, its parent's row and column, and its direction from there."""
    sizes: Array
    """For each listed child, the cells in its subtree."""


def needs_for(cells: int) -> Needs:
    """Return `NEEDS`, widened if a raster of so many cells is numbered in 8 bytes."""
    number = number_dtype(cells).itemsize
    return replace(NEEDS, task=32 + 8 * number, layers=2 * number)


def first_visits(engine: Engine, phase: str, directions: Layer, sizes: Layer) -> Layer:
    """Return each cell's number in the order of first visits: from 1, and 0 at invalid cells.

    Trees are in row-major order of their roots, which must have LEAVES, and children in `TIE_ORDER`
    as seen from their parent. `sizes` counts the cells in each subtree, and is read once.
    """
    dtype = number_dtype(engine.grid.cells)
    local = engine.layer("offsets", dtype, 0)
    task = partial(_place_children, directions, sizes, local)
    found = engine.map(f"{phase} offsets", task, writes=[local])
    firsts, _ = first_numbers(engine, phase, found)
    offsets = DerivedLayer(engine.grid, dtype, 0, partial(_offsets, directions, local, found))
    roots = DerivedLayer(engine.grid, dtype, 0, partial(_roots, directions, found, firsts, dtype))
    return inherit(engine, phase, directions, roots, offsets)


def _place_children(directions: Layer, sizes: Layer, local: StoredLayer, cluster: int) -> Arrays:
    """Store each cell's offset from its parent, as far as the cluster can tell it alone."""
    codes, counts = directions.read(cluster), sizes.read(cluster)
    counts = np.nan_to_num(counts) if counts.dtype.kind == "f" else counts
    counts, offsets = counts.astype(local.dtype, copy=False), np.zeros(codes.shape, local.dtype)
    _after_siblings(codes, counts, offsets)
    listed = _list_children(codes, counts, offsets)
    local.write(cluster, offsets)
    rows, cols = np.divmod(np.flatnonzero(codes == LEAVES), codes.shape[1])
    trees, in_rows = counts[rows, cols], np.zeros(len(codes), np.int64)
    np.add.at(in_rows, rows, trees.astype(np.int64))
    return _Found(in_rows, trees, *listed)


def _offsets(directions: Layer, local: Layer, found: Shelf, cluster: int) -> Array:
    """Return how long after its parent each cell is first visited."""
    grid, codes, offsets = local.grid, directions.read(cluster), local.read(cluster).copy()
    row, col = grid.position(cluster)
    for down, across in product((-1, 0, 1), repeat=2):
        if (other := grid.at(row + down, col + across)) is not None:
            theirs, top, left = _Found(*found[other]), down * grid.side, across * grid.side
            _after_listed(theirs.places, theirs.sizes, top, left, codes, offsets)
    return offsets


def _roots(directions: Layer, found: Shelf, firsts: Shelf, dtype: np.dtype, cluster: int) -> Array:
    """Return the number of each root of a cluster, and 0 at its other cells."""
    codes, own = directions.read(cluster), _Found(*found[cluster])
    cells, numbers = np.flatnonzero(codes == LEAVES), np.zeros(codes.shape, dtype)
    before = np.cumsum(own.trees, dtype=np.int64) - own.trees.astype(np.int64)
    shifts = only(firsts[cluster]) - (np.cumsum(own.in_rows) - own.in_rows)
    numbers.ravel()[cells] = before + shifts[cells // codes.shape[1]]
    return numbers


@kernel
def _after_siblings(codes: Array, sizes: Array, offsets: Array) -> None:
    """Give each child of a cell inside the edge its offset: 1, plus its earlier siblings' sizes."""
    width = max(codes.shape[1] - 2, 0)
    running, nothing = np.empty(width, sizes.dtype), sizes.dtype.type(0)
    for row in range(1, codes.shape[0] - 1):
        running[:] = 1
        for k in TIE_ORDER:
            there, shift, back = row + ROW_STEP[k], 1 + COL_STEP[k], np.uint8(k ^ 4)
            code, size, offset = codes[there, shift:], sizes[there, shift:], offsets[there, shift:]
            for col in range(width):
                child, before, own = code[col] == back, running[col], size[col]
                offset[col] += before if child else nothing
                running[col] = before + (own if child else nothing)


@inline
def _inside(cells: Array, row: int, col: int, margin: int) -> Any:
    """Return whether a cell lies in the array, at least `margin` cells from its edge."""
    return margin <= row < cells.shape[0] - margin and margin <= col < cells.shape[1] - margin


@kernel
def _list_children(codes: Array, sizes: Array, offsets: Array) -> tuple[Array, Array]:
    """Return `_Found.places` and `_Found.sizes`, of the children whose parents lie on or beyond the
    cluster's edge. Their offsets become 1."""
    (height, width), count = codes.shape, 0
    most = 4 * (height + width)
    places, listed = np.empty((most, 3), np.int16), np.empty(most, sizes.dtype)
    for row in range(height):
        skipped = width - 4 if _inside(codes, row, 2, 2) else 0
        for at in range(width - skipped):
            col = at if at < 2 else at + skipped
            k = codes[row, col]
            to_row, to_col = row + ROW_STEP[k & 7], col + COL_STEP[k & 7]
            if k < LEAVES and not _inside(codes, to_row, to_col, 1):
                places[count, 0], places[count, 1], places[count, 2] = to_row, to_col, k ^ 4
                listed[count], offsets[row, col] = sizes[row, col], 1
                count += 1
    return places[:count], listed[:count]


@kernel
def _after_listed(
    places: Array, sizes: Array, top: int, left: int, codes: Array, offsets: Array
) -> None:
    """Add each listed size to the later siblings here. The list's cluster begins at top, left."""
    for i in range(sizes.size):
        parent_row, parent_col, later = places[i, 0] + top, places[i, 1] + left, False
        if _inside(codes, parent_row, parent_col, -1):
            for k in TIE_ORDER:
                row, col = parent_row + ROW_STEP[k], parent_col + COL_STEP[k]
                if later and _inside(codes, row, col, 0) and codes[row, col] == k ^ 4:
                    offsets[row, col] += sizes[i]
                later |= k == places[i, 2]
