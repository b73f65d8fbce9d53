"""Numbering a forest's cells in the order in which an Euler tour first visits them.

As in the paper's section 8, the tour is never walked: where a piece of it begins follows from the
lengths of the pieces before. A child is first visited after its parent and the subtrees of its
earlier siblings. Those offsets are local, and are summed along contracted paths from the roots.
"""

from functools import partial

import numpy as np

from hydrogrid.arrays import Array, Arrays
from hydrogrid.engine.engine import Engine
from hydrogrid.graph.inheritance import inherit
from hydrogrid.graph.numbering import first_numbers, number_dtype
from hydrogrid.jit import kernel
from hydrogrid.store.layer import DerivedLayer, Layer, StoredLayer
from hydrogrid.store.neighbours import COL_STEP, LEAVES, ROW_STEP, TIE_ORDER
from hydrogrid.store.shelf import Shelf


def first_visits(engine: Engine, phase: str, directions: Layer, sizes: Layer) -> Layer:
    """Numbers from 1, and 0 at invalid cells. Trees are in row-major order of their roots, which
    must have LEAVES, and children in `TIE_ORDER` as seen from their parent.

    `sizes` counts the cells in each subtree, and is read once. The halos of `directions` are read.
    """
    dtype = number_dtype(engine.grid.cells)
    whole = DerivedLayer(engine.grid, dtype, 0, partial(_whole_numbers, sizes, dtype))
    stored, local = engine.store(f"{phase} sizes", whole), engine.layer("offsets", dtype, 0)
    task = partial(_place_children, directions, stored, local)
    found = engine.map(f"{phase} offsets", task, writes=[local])
    firsts, _ = first_numbers(engine, phase, found)
    offsets = DerivedLayer(engine.grid, dtype, 0, partial(_offsets, local, found))
    roots = DerivedLayer(engine.grid, dtype, 0, partial(_roots, directions, found, firsts, dtype))
    return inherit(engine, phase, directions, roots, offsets)


def _whole_numbers(sizes: Layer, dtype: np.dtype, cluster: int) -> Array:
    cells = sizes.read(cluster)
    return (np.nan_to_num(cells) if cells.dtype.kind == "f" else cells).astype(dtype, copy=False)


def _place_children(directions: Layer, sizes: Layer, local: StoredLayer, cluster: int) -> Arrays:
    """Returns the size of the trees rooted in each row, and of each of them; and the rows, columns
    and offsets of children that lie in other clusters."""
    codes, counts, box = directions.padded(cluster), sizes.padded(cluster), local.grid.box(cluster)
    offsets = np.zeros_like(counts)
    _after_siblings(codes, counts, offsets)
    local.write(cluster, offsets[1:-1, 1:-1].copy())
    offsets[1:-1, 1:-1] = 0
    rows, cols = np.divmod(np.flatnonzero(offsets != 0), box.width + 2)
    abroad = rows + box.row - 1, cols + box.col - 1, offsets[rows, cols]
    rows, cols = np.divmod(np.flatnonzero(codes[1:-1, 1:-1] == LEAVES), box.width)
    trees, in_rows = counts[rows + 1, cols + 1], np.zeros(box.height, np.int64)
    np.add.at(in_rows, rows, trees.astype(np.int64))
    return in_rows, trees, *abroad


def _offsets(local: Layer, found: Shelf, cluster: int) -> Array:
    grid, offsets = local.grid, local.read(cluster).copy()
    box, (down, across) = grid.box(cluster), grid.position(cluster)
    for k in range(8):
        if (other := grid.at(down + int(ROW_STEP[k]), across + int(COL_STEP[k]))) is not None:
            rows, cols, values = found[other][2:]
            _take(rows, cols, values, box.row, box.col, offsets)
    return offsets


def _roots(directions: Layer, found: Shelf, firsts: Shelf, dtype: np.dtype, cluster: int) -> Array:
    codes, (in_rows, trees) = directions.read(cluster), found[cluster][:2]
    cells, numbers = np.flatnonzero(codes == LEAVES), np.zeros(codes.shape, dtype)
    before = np.cumsum(trees, dtype=np.int64) - trees.astype(np.int64)
    shifts = firsts[cluster][0] - (np.cumsum(in_rows) - in_rows)
    numbers.ravel()[cells] = before + shifts[cells // codes.shape[1]]
    return numbers


@kernel
def _after_siblings(codes: Array, sizes: Array, offsets: Array) -> None:
    """For each child of a cell inside the halo: 1, and the sizes of its earlier siblings."""
    width = codes.shape[1] - 2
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


@kernel
def _take(rows: Array, cols: Array, values: Array, top: int, left: int, cells: Array) -> None:
    """Those of the values that fall in a box of cells."""
    for i in range(values.size):
        if 0 <= rows[i] - top < cells.shape[0] and 0 <= cols[i] - left < cells.shape[1]:
            cells[rows[i] - top, cols[i] - left] = values[i]
