"""Breadth-first search through one cluster's flats, 64 cells at a time.

A set of cells is a board: one word for each tile of 8 x 8 cells, with a byte for each row. The
search's front grows by shifting words. Step counts of neighbours differ by at most one, so their
lowest three bits are enough to compare them, and those are three more boards. Whole counts are
written only on the overlap: the cluster's outermost cells and its halo, which the clusters beside
it have too.
"""

from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from numba.cpython.unsafe.numbers import trailing_zeros

from hydrogrid.arrays import Array
from hydrogrid.compiled.branchless import select
from hydrogrid.compiled.jit import inline, kernel, unsigned
from hydrogrid.store.neighbours import NE, NW, SE, SW, E, N, S, W

FLAT = 256
"""Marks a flat cell among descents. The low byte is the mask of equally high neighbours."""
UNDECIDED = 255
"""In place of the direction of a flat cell that is not next to an exit."""
IS_FLAT, BY_EXIT, BY_HIGH = range(3)
"""The boards that `classify` gives: flat cells, and those next to an exit or to higher ground."""
COUNT_BITS = 3

_U = np.uint64
_ONE, _SEVEN, _EIGHT, _LAST_ROW = _U(1), _U(7), _U(8), _U(56)
_WEST = _U(0x0101010101010101)
_EAST = _U(0x8080808080808080)
_GATHER = _U(0x0102040810204080)  # a product with it has the low bits of 8 bytes in its top byte
_SCATTER = np.unpackbits(np.arange(256, dtype=np.uint8), bitorder="little").view(np.uint64)
_NOT_FLAT = 64


class Layout(NamedTuple):
    """Where the cells of a cluster and its halo lie on a board. A cell's place is 64 * tile + bit.

    The tiles before and after the cells, and the last column of cells, are never flat. So the
    search needs no test for the edge.
    """

    stride: int
    """The number of tiles in a row."""
    overlap: Array
    """The places of the overlap's cells, side by side. Corners belong to two sides."""
    sides: Array
    """Where the north, south, west and east side start in `overlap`, and last its length."""
    overlap_board: Array

    @property
    def tiles(self) -> int:
        return len(self.overlap_board)


@lru_cache(maxsize=16)
def layout_of(height: int, width: int) -> Layout:
    """Return the layout for a cluster of this size."""
    rows, cols, stride = np.arange(height + 2), np.arange(width + 2), (width + 10) // 8
    strips = [(rows[:2], cols), (rows[-2:], cols), (rows, cols[:2]), (rows, cols[-2:])]
    sides = [places(stride, down[:, None], across).ravel() for down, across in strips]
    overlap, board = np.concatenate(sides), np.zeros(((height + 9) // 8 + 2) * stride + 2, _U)
    np.bitwise_or.at(board, overlap // 64, _ONE << (overlap % 64).astype(np.uint64))
    return Layout(stride, overlap, np.cumsum([0, *map(len, sides)]), board)


def places(stride: int, rows: Array, cols: Array) -> Array:
    """Return the places on a board of cells whose rows and columns count from the halo's first."""
    tiles = (rows // 8 + 1) * stride + cols // 8 + 1
    return np.asarray(64 * tiles + rows % 8 * 8 + cols % 8)


def cells_on(board: Array, stride: int, height: int, width: int) -> Array:
    """Return which of a cluster's cells are on a board, without the halo."""
    bands = (height + 9) // 8
    tiles = board[stride + 1 :][: bands * stride].view(np.uint8).reshape(bands, stride, 8)
    bits = np.unpackbits(tiles.transpose(0, 2, 1).reshape(-1, stride), axis=1, bitorder="little")
    return bits.view(bool)[1 : height + 1, 1 : width + 1]


@inline
def _exit(toward: Any, own: Any, neighbour: Any, k: int) -> Any:
    """Return k if the neighbour that way is as high and not flat, and so an exit. Else `toward`."""
    return select((np.uint16(own & 1 << k) != 0) & (neighbour < FLAT), np.uint16(k), toward)


@inline
def _pack(kinds: Array, row: int, stride: int, boards: Array) -> None:
    """Put one row of cells, a byte each with a bit for each board, on the boards."""
    first = 8 * ((row // 8 + 1) * stride + 1) + row % 8
    for board in range(3):
        rows = boards[board].view(np.uint8)
        for tile in range(stride):
            rows[unsigned(first + 8 * tile)] = (
                kinds[tile] >> _U(board) & _WEST
            ) * _GATHER >> _LAST_ROW


@kernel
def classify(descents: Array, stride: int, tiles: int) -> tuple[Array, Array]:
    """Return the three boards and the directions that are already known, from descents with a halo.

    A flat cell next to an exit points at it. The other flat cells are UNDECIDED.
    """
    height, width = descents.shape[0] - 2, descents.shape[1] - 2
    boards, directions = np.zeros((3, tiles), np.uint64), np.empty((height, width), np.uint8)
    words = np.zeros(stride, np.uint64)
    kinds = words.view(np.uint8)
    for row in (0, height + 1):
        for col in range(width + 2):
            kinds[col] = descents[row, col] >= FLAT
        _pack(words, row, stride, boards)
    for row in range(height):
        north, here, south = descents[row], descents[row + 1], descents[row + 2]
        out = directions[row]
        for col in range(width):
            own = here[col + 1]
            k = _exit(np.uint16(UNDECIDED), own, south[col + 2], SE)
            k = _exit(_exit(k, own, south[col], SW), own, north[col], NW)
            k = _exit(_exit(k, own, north[col + 2], NE), own, south[col + 1], S)
            k = _exit(_exit(k, own, here[col], W), own, north[col + 1], N)
            out[col] = select(own >= FLAT, _exit(k, own, here[col + 2], E), own)
        for col in range(width):
            own = here[col + 1]
            kind = 1 | (out[col] != UNDECIDED) << BY_EXIT | (own != FLAT | 255) << BY_HIGH
            kinds[col + 1] = kind * (own >> 8)
        kinds[0], kinds[width + 1] = here[0] >= FLAT, here[width + 1] >= FLAT
        _pack(words, row + 1, stride, boards)
    return boards, directions


@inline
def _offer(tile: int, cells: Any, unseen: Array, coming: Array, queue: Array, end: int) -> int:
    """Add cells to the next front, queue their tile if it is new to it, and return the queue's
    end."""
    cells &= unseen[unsigned(tile)]
    before = coming[unsigned(tile)]
    coming[unsigned(tile)], queue[unsigned(end)] = before | cells, tile
    return end + ((before == 0) & (cells != 0))


@inline
def _by_step(seeds: Array, limit: int) -> Array:
    """Return the places of the seeds from 1 to below `limit`, the least seed first.

    This is a merge sort. numba's own would make the first run a tenth longer, to compile it.
    """
    order, merged, count = np.empty(seeds.size, np.int64), np.empty(seeds.size, np.int64), 0
    for at in range(seeds.size):
        order[unsigned(count)] = at
        count += (seeds[at] > 0) & (seeds[at] < limit)
    width = 1
    while width < count:
        for start in range(0, count, 2 * width):
            middle, end = min(start + width, count), min(start + 2 * width, count)
            left, right = start, middle
            for at in range(start, end):
                a, b = order[unsigned(left)], order[unsigned(min(right, end - 1))]
                later = right < end and (left == middle or seeds[unsigned(b)] < seeds[unsigned(a)])
                merged[unsigned(at)] = b if later else a
                left, right = left + 1 - later, right + later
        order, merged, width = merged, order, 2 * width
    return order[:count]


@kernel
def search(
    flat: Array,
    sources: Array,
    seeds: Array,
    limit: int,
    layout: Layout,
    counts: Array,
    bits: Array,
) -> Array:
    """Count steps through the `flat` cells, up to but not including step `limit`, and return the
    board of those that were not reached.

    The cells on the board `sources` are at step 1, and each cell of the overlap is at its step in
    `seeds`, unless that is 0. Either may be empty. The search lowers the overlap's `counts`, and
    sets the lowest bits of every cell's count on the boards `bits`, if there are any.
    """
    stride, overlap, _, overlap_board = layout
    unseen, coming = flat.copy(), np.zeros(flat.size, np.uint64)
    queue, tiles = np.empty(flat.size + 1, np.int32), np.empty(flat.size, np.int64)
    front, steps = np.empty(flat.size, np.uint64), np.empty(64 * flat.size, counts.dtype)
    for at in range(overlap.size):
        steps[unsigned(overlap[at])] = counts[at]
    waiting = _by_step(seeds, limit)
    step, seed, end = 1, 0, 0
    for tile in range(sources.size):
        end = _offer(tile, sources[tile], unseen, coming, queue, end)
    while step < limit and (end or seed < waiting.size):
        step = step if end else seeds[waiting[seed]]
        while seed < waiting.size and seeds[waiting[seed]] <= step:
            place, seed = overlap[waiting[seed]], seed + 1
            end = _offer(place >> 6, _ONE << _U(place & 63), unseen, coming, queue, end)
        count, end = end, 0
        for at in range(count):
            own = unsigned(queue[at])
            cells = coming[own]
            tiles[at], front[at], coming[own] = own, cells, 0
            unseen[own] ^= cells
            if bits.size:
                for bit in range(COUNT_BITS):
                    bits[bit, own] |= cells * _U(step >> bit & 1)
            cells &= overlap_board[own]
            while cells:
                steps[own * _U(64) + trailing_zeros(cells)] = step
                cells &= cells - _ONE
        for at in range(count):
            tile, cells = tiles[at], front[at]
            middle = cells | (cells & ~_EAST) << _ONE | (cells & ~_WEST) >> _ONE
            west, east = (cells & _WEST) << _SEVEN, (cells & _EAST) >> _SEVEN
            for near, wide in ((tile - 1, west), (tile, middle), (tile + 1, east)):
                tall = wide | wide << _EIGHT | wide >> _EIGHT
                end = _offer(near - stride, wide << _LAST_ROW, unseen, coming, queue, end)
                end = _offer(near, tall, unseen, coming, queue, end)
                end = _offer(near + stride, wide >> _LAST_ROW, unseen, coming, queue, end)
        step += 1
    for at in range(overlap.size):
        counts[at] = min(counts[at], steps[unsigned(overlap[at])])
    return unseen


@inline
def _row_of(board: Array, tile: int, shift: Any) -> Any:
    """Return one row of a tile, with a byte for each cell."""
    return _SCATTER[board[unsigned(tile)] >> shift & _U(255)]


@inline
def _least(best: Any, own: Any, other: Any, tie: int) -> Any:
    """Return the lesser of `best` and a neighbour's sort key.

    From the highest bit down, a key holds: whether the neighbour is not flat, its rank less the
    cell's own, and its turn among ties.
    """
    return min(best, np.uint8((other - own + 24) & 56 | other & _NOT_FLAT | tie))


@kernel
def descend_ranks(flat: Array, a: Array, b: Array, stride: int, directions: Array) -> None:
    """Point each undecided cell at its flat neighbour with the least rank, 2a - b.

    `a` and `b` are the `bits` of the searches from the exits and from higher ground.
    """
    height, width = directions.shape
    words = np.empty((3, stride), np.uint64)  # three rows of 2a - b modulo 8, times 8
    ranks = words.view(np.uint8)
    for row in range(height + 2):
        first, shift, line = (row // 8 + 1) * stride + 1, _U(row % 8 * 8), words[row % 3]
        for col in range(stride):
            tile, line[col] = first + col, _WEST * _U(_NOT_FLAT)
            if flat[unsigned(tile)]:
                rank = (
                    _WEST * _EIGHT
                    + (_row_of(a[0], tile, shift) << _ONE)
                    - _row_of(b[0], tile, shift)
                )
                rank += (_row_of(a[1], tile, shift) << _U(2)) - (_row_of(b[1], tile, shift) << _ONE)
                rank ^= _row_of(b[2], tile, shift) << _U(2)
                apart = (_row_of(flat, tile, shift) ^ _WEST) * _U(_NOT_FLAT)
                line[col] = (rank & _WEST * _SEVEN) << _U(3) | apart
        if row < 2:
            continue
        north, here, south = ranks[(row - 2) % 3], ranks[(row - 1) % 3], ranks[row % 3]
        out = directions[row - 2]
        for col in range(width):  # the neighbours in TIE_ORDER
            own = here[col + 1]
            best = _least(_least(np.uint8(255), own, here[col + 2], 0), own, north[col + 1], 1)
            best = _least(_least(best, own, here[col], 2), own, south[col + 1], 3)
            best = _least(_least(best, own, north[col + 2], 4), own, north[col], 5)
            best = _least(_least(best, own, south[col], 6), own, south[col + 2], 7)
            k = np.uint8((8 - 2 * (best & 3) - (best >> 2 & 1)) & 7)
            out[col] = k if out[col] == UNDECIDED else out[col]
