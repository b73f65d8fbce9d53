"""The parts of connected components that lie in one cluster, and how they join across seams.

A cluster finds its parts by union-find. Give each part on a boundary a value, and `least_values`
returns the least value in its whole component. Labels, enclosed regions and cycles are all found
that way.
"""

from dataclasses import dataclass
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from hydrogrid.arrays import Array, Arrays
from hydrogrid.compiled.bits import WORD, list_bits, true_bits
from hydrogrid.compiled.borrowing import borrowing
from hydrogrid.compiled.jit import inline, kernel, unsigned
from hydrogrid.compiled.union_find import find, unite
from hydrogrid.engine.engine import Engine
from hydrogrid.graph.skeleton.contraction import by_quadrant, contract_and_expand
from hydrogrid.graph.skeleton.entries import named, only, side_by_side
from hydrogrid.graph.skeleton.junctions import Junction
from hydrogrid.graph.skeleton.narrowing import narrow, widen
from hydrogrid.store.boundary import boundary_shape
from hydrogrid.store.grid import Grid
from hydrogrid.store.layer import Layer
from hydrogrid.store.neighbours import COL_STEP, NE, NW, ROW_STEP, N, W
from hydrogrid.store.shelf import Shelf


class Runs(NamedTuple):
    """Stretches of cells that lie in one row and in one part, in row-major order."""

    bounds: Array
    """For each, a row with its first cell and the one after its last."""
    parts: Array
    """The number of its part."""


@dataclass(frozen=True)
class Parts:
    """The components of one cluster on its own, numbered from 1 by first cell.

    Cells are counted in row-major order. One outside the mask has the number 0.
    """

    size: int
    """How many cells the cluster has."""
    found: Runs | Array
    """For a mask its runs, which are few beside its cells. For edge bits, `numbers`."""
    firsts: Array
    """The first cell of part 1, part 2 and so on."""
    shared: Array
    """The numbers of the parts that touch the boundary, ascending."""
    members: Array
    """For each boundary cell, the position of its part in `shared`, or -1."""
    bits: Array
    """For each boundary cell, its edges."""
    closing: Array
    """For edge bits: cells on cycles, at least one in each part that has a cycle."""

    @cached_property
    def numbers(self) -> Array:
        """The number of each cell's part, as int32."""
        if isinstance(self.found, Runs):
            return self.painted(np.arange(len(self.firsts) + 1, dtype=np.int32))
        return self.found

    @property
    def runs(self) -> Runs:
        """The runs of a mask."""
        assert isinstance(self.found, Runs)
        return self.found

    def at(self, cells: Array) -> Array:
        """Return `numbers` at some cells."""
        return _numbers_at(self.found, cells)

    def painted(self, table: Array) -> Array:
        """Return for each cell what a table holds at its number."""
        if not isinstance(self.found, Runs):
            return table.take(self.found)
        cells = np.full(self.size, table[0])
        same = f"u{table.itemsize}"  # so that dtypes of one size share a kernel
        _paint(self.found.bounds, table.take(self.found.parts).view(same), cells.view(same))
        return cells


class PartValues(NamedTuple):
    """What a cluster's entry for `least_values` starts with. Two fields are those of `Parts`."""

    members: Array
    bits: Array
    values: Array
    """A whole number for each shared part."""


class _Record(NamedTuple):
    """What became of the quadrants' shared parts, which are numbered quadrant by quadrant."""

    starts: Array
    """The first part of each quadrant, and last the number of parts."""
    onward: Array
    """For each part, the parent's shared part that it belongs to, or -1."""
    settled: Array
    """For each part that belongs to none, the least value in its component."""


def cluster_parts(layer: Layer, cluster: int) -> Parts:
    """Return a cluster's parts. A bool layer is a mask, whose cells join all eight neighbours in
    it. A uint8 layer is edge bits."""
    cells, boundary = layer.read(cluster), boundary_shape(layer.grid, cluster).cells
    masked = cells.dtype == bool
    found, firsts, closing = _runs_of(cells) if masked else _number_cells(cells)
    on_boundary = _numbers_at(found, boundary)
    touching = np.zeros(len(firsts) + 1, bool)
    touching[on_boundary] = True
    touching[0] = False
    shared = np.flatnonzero(touching).astype(np.int32)
    members = np.cumsum(touching, dtype=np.int32)[on_boundary] - 1
    bits = np.full(len(boundary), 255, np.uint8) if masked else cells.ravel()[boundary]
    return Parts(cells.size, found, firsts, shared, members, bits, closing)


def _numbers_at(found: Runs | Array, cells: Array) -> Array:
    if not isinstance(found, Runs):
        return found.take(cells)
    passed = found.bounds.ravel().searchsorted(cells.astype(np.int32), "right")
    numbers, inside = np.zeros(cells.shape, np.int32), passed & 1 == 1
    numbers[inside] = found.parts[passed[inside] >> 1]
    return numbers


def _runs_of(mask: Array) -> tuple[Runs, Array, Array]:
    """Return `Parts.found`, `Parts.firsts` and `Parts.closing` for a mask."""
    bounds = np.empty(min(2 * int(np.count_nonzero(mask)), mask.size + len(mask)) + 1, np.int32)
    parts, firsts = _number_runs(mask, bounds)
    return Runs(bounds[: 2 * len(parts)].reshape(-1, 2).copy(), parts), firsts, firsts[:0]


def least_values(engine: Engine, phase: str, summaries: Shelf, with_cycles: bool = False) -> Shelf:
    """Return a shelf of the least value in each shared part's component, in a narrow dtype.

    `summaries` holds `PartValues`. With `with_cycles`, an edge that closes a cycle across clusters
    gives its component one more value: its tail, counted back from the end of the grid, so that -1
    is the last cell.
    """
    join = partial(_join, engine.grid if with_cycles else None)
    return contract_and_expand(engine, phase, summaries, join, _hand_down)


def _join(grid: Grid | None, junction: Junction, quadrants: list[Arrays]) -> tuple[Arrays, Arrays]:
    summaries = [PartValues(*widen(named(PartValues, quadrant))) for quadrant in quadrants]
    starts = np.cumsum([0, *(len(summary.values) for summary in summaries)])
    members, bits, values = side_by_side(PartValues, summaries)
    members += (members >= 0) * np.repeat(starts[:-1], np.diff(junction.starts))
    tails, heads, k = junction.tails, junction.heads, junction.directions
    joined = (bits[tails] >> k | bits[heads] >> (k + 4)) & 1 == 1
    joined &= (members[tails] >= 0) & (members[heads] >= 0)
    tails, heads, box = tails[joined], heads[joined], junction.box
    if grid is None:
        closing = values[members[tails]]
    else:
        rows = junction.rows[tails] + np.int64(box.row - grid.rows)
        closing = rows * grid.cols + junction.cols[tails] + box.col
    kept, onward, least, shared = _merge_parts(
        members[tails], members[heads], closing, values, members[junction.kept]
    )
    summary = PartValues(kept, bits[junction.kept], shared)
    return narrow(summary), narrow(_Record(starts, onward, least[onward < 0]))


def _hand_down(junction: Junction, record: Arrays, parent: Arrays | None) -> list[Arrays]:
    starts, onward, settled = _Record(*record)
    values = np.empty(len(onward), np.int64)
    values[onward < 0] = settled
    if parent is not None:
        values[onward >= 0] = only(parent)[onward[onward >= 0]]
    return [narrow(part) for part in by_quadrant(junction._replace(starts=starts), values)]


@inline
def _link(sets: Array, root: int, other: int) -> tuple[int, bool]:
    """Join a root's set with another node's. Return the new root, and whether they were one."""
    other = find(sets, other)
    return (root, True) if other == root else (int(unite(sets, root, other)), False)


@kernel
def _merge_parts(tails: Array, heads: Array, closing: Array, values: Array, kept: Array) -> Arrays:
    """Join parts along edges. An edge that closes a cycle adds its value in `closing`.

    Returns the new part of each kept cell and of each old part, or -1; the least value joined to
    each old part; and that of each new part.
    """
    sets = np.full(values.size, -1, np.int32)
    for edge in range(tails.size):
        if _link(sets, find(sets, int(tails[edge])), int(heads[edge]))[1]:
            values[tails[edge]] = min(values[tails[edge]], closing[edge])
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
def _earlier_edges(bits: Array, row: int, col: int) -> int:
    """Return the bits of a cell's edges to W, NW, N and NE inside the cluster, either way round."""
    own, edges = int(bits[unsigned(row), unsigned(col)]), 0
    for k in (W, NW, N, NE):
        r, c = row + ROW_STEP[k], col + COL_STEP[k]
        if r >= 0 and 0 <= c < bits.shape[1]:
            edges |= (own | int(bits[unsigned(r), unsigned(c)]) << 4) & 1 << k
    return edges


@inline
def _number_sets(sets: Array) -> tuple[Array, Array]:
    """Return each node's set, numbered from 1 by first node, and the first node of each set."""
    numbers, firsts, count = np.zeros(sets.size, np.int32), np.empty(sets.size, np.int32), 0
    for node in range(sets.size):
        root = unsigned(find(sets, node))
        if numbers[root] == 0:
            firsts[unsigned(count)] = node
            count += 1
            numbers[root] = count
        numbers[node] = numbers[root]
    return numbers, firsts[:count]


@kernel
def _number_cells(bits: Array) -> tuple[Array, Array, Array]:
    """Return `Parts.numbers`, `Parts.firsts` and `Parts.closing` for edge bits."""
    height, width = bits.shape
    sets, closing, cycles = np.full(bits.size, -1, np.int32), np.empty(bits.size, np.int32), 0
    for row in range(height):
        for col in range(width):
            edges, closes = _earlier_edges(bits, row, col), False
            root = cell = row * width + col
            for k in range(W, NE + 1):
                if edges >> k & 1:
                    root, again = _link(sets, root, cell + ROW_STEP[k] * width + COL_STEP[k])
                    closes |= again
            closing[unsigned(cycles)] = cell
            cycles += closes
    numbers, firsts = _number_sets(sets)
    return numbers, firsts, closing[:cycles]


@borrowing
def _list_bounds(mask: Array, start: int, stop: int, bounds: Array, end: int) -> int:
    """List where the runs of one row start and stop, and return the list's new end."""
    before = np.uint64(0)
    for first in range(start, stop, WORD):
        cells = true_bits(mask, first, stop)
        end = list_bits(cells ^ (cells << np.uint64(1) | before), first, bounds, end)
        before = cells >> np.uint64(WORD - 1)
    return list_bits(before, stop, bounds, end)


@kernel
def _number_runs(mask: Array, bounds: Array) -> tuple[Array, Array]:
    """Fill in where the runs start and stop. Return `Runs.parts` and `Parts.firsts`.

    `bounds` needs one place to spare.
    """
    (height, width), cells = mask.shape, mask.reshape(-1)
    sets, above, end = np.empty(bounds.size // 2, np.int32), 0, 0
    for row in range(height):
        first, end = end // 2, _list_bounds(cells, row * width, (row + 1) * width, bounds, end)
        for run in range(first, end // 2):
            sets[run], root = -1, run
            while above < first and bounds[2 * above + 1] + width < bounds[2 * run]:
                above += 1
            for other in range(above, first):
                if bounds[2 * other] + width > bounds[2 * run + 1]:
                    break
                root = _link(sets, root, other)[0]
        above = first
    parts, firsts = _number_sets(sets[: end // 2])
    return parts, bounds[2 * firsts]


@kernel
def _paint(bounds: Array, values: Array, cells: Array) -> None:
    """Give the cells of each run its value."""
    for run in range(values.size):
        value = values[run]
        for cell in range(bounds[run, 0], bounds[run, 1]):
            cells[unsigned(cell)] = value
