"""Labels of connected components, from 1 in row-major order of their first cells.

Each cluster finds its own parts of components. The skeleton tells the parts on the boundary where
their component starts, so the first cells can be numbered; then it hands each number to the
component's other parts. Components inside one cluster are only ever counted, so there may be any
number of them.
"""

from functools import partial
from typing import NamedTuple

import numpy as np

from hydrogrid.arrays import Array, Arrays
from hydrogrid.engine.budget import Needs
from hydrogrid.engine.engine import Engine
from hydrogrid.graph.numbering import first_numbers, number_dtype, numbers_in_rows
from hydrogrid.graph.skeleton import Junction, by_quadrant, contract_and_expand
from hydrogrid.graph.union_find import find, unite
from hydrogrid.jit import index, inline, kernel
from hydrogrid.store.boundary import outline
from hydrogrid.store.grid import Grid
from hydrogrid.store.layer import DerivedLayer, Layer
from hydrogrid.store.neighbours import NE, NW, SE, SW, E, N, S, W
from hydrogrid.store.shelf import Shelf

LABELLING_NEEDS = Needs(task=72, layers=0, boundary=256)
"""Without the layers that are read and written."""

_UNKNOWN = np.iinfo(np.int64).max


class Parts(NamedTuple):
    """The components of one cluster on its own, numbered from 1 by first cell."""

    numbers: Array
    """int32, for each cell in row-major order; 0 outside the mask."""
    firsts: Array
    """The first cell of part 1, part 2 and so on."""
    shared: Array
    """The numbers of the parts that touch the boundary, ascending."""
    members: Array
    """For each boundary cell, the position of its part in `shared`, or -1."""
    bits: Array
    """For each boundary cell, its edges."""


class Labelling(NamedTuple):
    """What a cluster needs to label its cells alone."""

    layer: Layer
    firsts: Shelf
    shared: Shelf

    def labelled_parts(self, cluster: int) -> tuple[Parts, Array]:
        """The cluster's parts, and the label of each, by its number."""
        parts, box = _parts(self.layer, cluster), self.layer.grid.box(cluster)
        labels, starts = self.shared[cluster]
        leading = np.ones(len(parts.firsts), bool)
        leading[parts.shared - 1] = starts
        table = np.zeros(len(parts.firsts) + 1, np.int64)
        rows = parts.firsts[leading] // box.width
        table[1:][leading] = numbers_in_rows(rows, self.firsts[cluster][0])
        table[parts.shared] = labels
        return parts, table


def label_components(engine: Engine, phase: str, layer: Layer) -> tuple[Layer, int]:
    """The labels, and how many there are.

    A bool layer is a mask: its cells are joined to all eight neighbours in it, and other cells get
    0. A uint8 layer is edge bits, and an edge in either direction joins. The layer is read once
    now, and again whenever the labels are.
    """
    labelling, count = find_components(engine, phase, layer)
    dtype = number_dtype(count)
    return DerivedLayer(engine.grid, dtype, 0, partial(_labels, labelling, dtype)), count


def find_components(engine: Engine, phase: str, layer: Layer) -> tuple[Labelling, int]:
    summaries = engine.map(phase, partial(_summarise, layer))
    starts = contract_and_expand(engine, f"{phase} starts", summaries, _join, _hand_down)
    counts = engine.map(f"{phase} counts", partial(_count_rows, engine.grid, summaries, starts))
    firsts, count = first_numbers(engine, phase, counts)
    own = engine.map(f"{phase} numbers", partial(_own_labels, summaries, counts, firsts))
    labels = contract_and_expand(engine, f"{phase} labels", own, _join, _hand_down)
    shared = engine.map(f"{phase} shared", partial(_shared_labels, counts, labels))
    return Labelling(layer, firsts, shared), count


def _parts(layer: Layer, cluster: int) -> Parts:
    cells, boundary = layer.read(cluster), outline(layer.grid, cluster).cells
    masked = cells.dtype == bool
    numbers, firsts = _number_parts(cells.view(np.uint8), masked)
    on_boundary = numbers[boundary]
    shared = np.unique(on_boundary[on_boundary > 0])
    members = np.where(on_boundary > 0, np.searchsorted(shared, on_boundary), -1).astype(np.int32)
    bits = np.full(len(boundary), 255, np.uint8) if masked else cells.ravel()[boundary]
    return Parts(numbers, firsts, shared, members, bits)


def _summarise(layer: Layer, cluster: int) -> Arrays:
    """For `_join`, with first cells as values. Then the inner parts that start in each row; and for
    each shared part, how many inner parts start before it in its row."""
    parts, box = _parts(layer, cluster), layer.grid.box(cluster)
    rows, cols = np.divmod(parts.firsts[parts.shared - 1].astype(np.int64), box.width)
    inner = np.delete(parts.firsts, parts.shared - 1)
    ends = np.searchsorted(inner, np.arange(box.height + 1) * box.width)
    before = np.searchsorted(inner, rows * box.width + cols) - ends[rows]
    cells = (rows + box.row) * layer.grid.cols + cols + box.col
    return parts.members, parts.bits, cells, np.diff(ends).astype(np.int16), before.astype(np.int16)


def _count_rows(grid: Grid, summaries: Shelf, starts: Shelf, cluster: int) -> Arrays:
    """The components that start in each row; which shared parts start theirs; and for those, the
    row and the place within it."""
    _, _, cells, inner, before = summaries[cluster]
    leading = cells == starts[cluster][0]
    rows = cells[leading] // grid.cols - grid.box(cluster).row
    places = before[leading] + numbers_in_rows(rows, np.zeros(len(inner), np.int64))
    counts = inner + np.bincount(rows, minlength=len(inner))
    return counts.astype(np.int16), leading, rows.astype(np.int16), places.astype(np.int16)


def _own_labels(summaries: Shelf, counts: Shelf, firsts: Shelf, cluster: int) -> Arrays:
    _, leading, rows, places = counts[cluster]
    labels = np.full(len(leading), _UNKNOWN)
    labels[leading] = firsts[cluster][0][rows] + places
    return *summaries[cluster][:2], labels


def _shared_labels(counts: Shelf, labels: Shelf, cluster: int) -> Arrays:
    return labels[cluster][0], counts[cluster][1]


def _labels(labelling: Labelling, dtype: np.dtype, cluster: int) -> Array:
    parts, table = labelling.labelled_parts(cluster)
    return table.astype(dtype).take(parts.numbers).reshape(labelling.layer.grid.box(cluster).shape)


def _join(junction: Junction, quadrants: list[Arrays]) -> tuple[Arrays, Arrays]:
    """A summary is `Parts.members`, `Parts.bits` and a value for each part. The least one wins."""
    starts = np.cumsum([0, *(len(quadrant[2]) for quadrant in quadrants)])
    pairs = zip(quadrants, starts.tolist(), strict=False)
    members = np.concatenate([np.where(q[0] < 0, q[0], q[0] + start) for q, start in pairs])
    bits, values = (np.concatenate([q[field] for q in quadrants]) for field in (1, 2))
    tails, heads, k = junction.tails, junction.heads, junction.directions
    joined = (bits[tails] >> k | bits[heads] >> (k + 4)) & 1 == 1
    joined &= (members[tails] >= 0) & (members[heads] >= 0)
    kept, onward, least, shared = _merge_parts(
        members[tails[joined]], members[heads[joined]], values, members[junction.kept]
    )
    return (kept, bits[junction.kept], shared), (starts, onward, least[onward < 0])


def _hand_down(junction: Junction, record: Arrays, parent: Arrays | None) -> list[Arrays]:
    starts, onward, settled = record
    values = np.empty(len(onward), np.int64)
    values[onward < 0] = settled
    if parent is not None:
        values[onward >= 0] = parent[0][onward[onward >= 0]]
    return by_quadrant(junction._replace(starts=starts), values)


@inline
def _link(sets: Array, root: int, other: int) -> int:
    other = find(sets, other)
    return root if other == root else unite(sets, root, other)


@kernel
def _merge_parts(tails: Array, heads: Array, values: Array, kept: Array) -> Arrays:
    """The new part of each kept cell and of each old part, or -1; the least value joined to each
    old part; and that of each new part."""
    sets = np.full(values.size, -1, np.int32)
    for edge in range(tails.size):
        _link(sets, find(sets, int(tails[edge])), int(heads[edge]))
    least = values.copy()
    for part in range(values.size):
        root = find(sets, part)
        least[root] = min(least[root], values[part])
    onward, members = np.full(values.size, -1, np.int32), np.full(kept.size, -1, np.int32)
    shared, count = np.empty(kept.size, np.int64), 0
    for cell in range(kept.size):
        if kept[cell] >= 0:
            root = find(sets, int(kept[cell]))
            if onward[root] < 0:
                onward[root], shared[count] = count, least[root]
                count += 1
            members[cell] = onward[root]
    for part in range(values.size):
        root = find(sets, part)
        onward[part], least[part] = onward[root], least[root]
    return members, onward, least, shared[:count]


@inline
def _earlier_neighbours(cells: Array, row: int, col: int, masked: bool) -> int:
    """Bits for W, NW, N and NE. In a mask, none for a neighbour that another one is joined to."""
    last = cells.shape[1] - 1
    west = cells[index(row), index(col - 1)] if col > 0 else 0
    north = cells[index(row - 1), index(col)] if row > 0 else 0
    north_west = cells[index(row - 1), index(col - 1)] if row > 0 and col > 0 else 0
    north_east = cells[index(row - 1), index(col + 1)] if row > 0 and col < last else 0
    if masked:
        if north:
            return 1 << N
        return (1 << W if west else 1 << NW if north_west else 0) | (1 << NE if north_east else 0)
    bits = int(cells[index(row), index(col)])
    bits |= (west & 1 << E | north_west & 1 << SE | north & 1 << S | north_east & 1 << SW) << 4
    if row == 0:
        bits &= 1 << W
    if col == 0:
        bits &= 1 << N | 1 << NE
    return bits & ~(1 << NE) if col == last else bits


@kernel
def _number_parts(cells: Array, masked: bool) -> tuple[Array, Array]:
    """`Parts.numbers` and `Parts.firsts`."""
    height, width = cells.shape
    sets = np.full(cells.size, -1, np.int32)
    for row in range(height):
        for col in range(width):
            if masked and not cells[index(row), index(col)]:
                continue
            bits = _earlier_neighbours(cells, row, col, masked)
            root = cell = row * width + col
            if bits >> W & 1:
                root = _link(sets, root, cell - 1)
            for k in (NW, N, NE):
                if bits >> k & 1:
                    root = _link(sets, root, cell - width + k - N)
    numbers, firsts, count = np.zeros(cells.size, np.int32), np.empty(cells.size, np.int32), 0
    flat = cells.reshape(-1)
    for cell in range(cells.size):
        if flat[cell] or not masked:
            root = find(sets, cell)
            if numbers[index(root)] == 0:
                firsts[index(count)] = cell
                count += 1
                numbers[index(root)] = count
            numbers[cell] = numbers[index(root)]
    return numbers, firsts[:count]
