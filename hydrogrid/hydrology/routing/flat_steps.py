"""Breadth-first search through one cluster's flats, 64 cells at a time.

A set of cells is a board: one word for each tile of 8 x 8 cells, with a byte for each row. The
search's front grows by shifting words. Step counts of neighbours differ by at most one, so their
lowest three bits are enough to compare them, and those are three more boards. Whole counts are
written only on the frame, the two rings of cells that the cluster shares with those beside it.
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
IS_FLAT, BY_EXIT, BY_HIGH = range(3)
"""The boards that `classify` gives."""
COUNT_BITS = 3

_U = np.uint64
_ONE, _SEVEN, _EIGHT, _LAST_ROW = _U(1), _U(7), _U(8), _U(56)
_WEST = _U(0x0101010101010101)
_EAST = _U(0x8080808080808080)
_GATHER = _U(0x0102040810204080)  # a product with it has the low bits of 8 bytes in its top byte
_SCATTER = np.unpackbits(np.arange(256, dtype=np.uint8), bitorder="little").view(np.uint64)
_NOT_FLAT = 64


class Layout(NamedTuple):
    """The tiles of a cluster within its halo. Those before and after, and the last column of
    cells, are never flat, so the search needs no test for the edge."""

    stride: int
    frame: Array
    """64 * tile + bit for each cell of the frame, side by side. Corners belong to two sides."""
    sides: Array
    """Where the north, south, west and east side start in the frame, and last its length."""
    framed: Array
    """The frame as a board."""

    def places(self, rows: Array, cols: Array) -> Array:
        """64 * tile + bit of cells, counted from the halo's first."""
        tiles = (rows // 8 + 1) * self.stride + cols // 8 + 1
        return np.asarray(64 * tiles + rows % 8 * 8 + cols % 8)


@lru_cache(maxsize=16)
def layout_of(height: int, width: int) -> Layout:
    rows, cols, stride = np.arange(height + 2), np.arange(width + 2), (width + 10) // 8
    tiles = Layout(stride, rows, rows, np.zeros(((height + 9) // 8 + 2) * stride + 2, np.uint64))
    strips = [(rows[:2], cols), (rows[-2:], cols), (rows, cols[:2]), (rows, cols[-2:])]
    sides = [tiles.places(down[:, None], across).ravel() for down, across in strips]
    frame = np.concatenate(sides)
    np.bitwise_or.at(tiles.framed, frame // 64, _ONE << (frame % 64).astype(np.uint64))
    return tiles._replace(frame=frame, sides=np.cumsum([0, *map(len, sides)]))


@inline
def _exit(toward: Any, own: Any, neighbour: Any, k: int) -> Any:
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
    """From descents within their halo: the three boards, and each cell's direction unless the
    searches must decide it."""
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
    """Add cells to the next front, and queue their tile if it was not on it."""
    cells &= unseen[unsigned(tile)]
    before = coming[unsigned(tile)]
    coming[unsigned(tile)], queue[unsigned(end)] = before | cells, tile
    return end + ((before == 0) & (cells != 0))


@kernel
def search(
    flat: Array,
    sources: Array,
    seeds: Array,
    limit: int,
    stride: int,
    frame: Array,
    framed: Array,
    counts: Array,
    bits: Array,
) -> None:
    """From the board of `sources` at step 1, and from each cell of the frame at its step in
    `seeds`, unless that is 0. Either may be empty. It stops short of step `limit`.

    It lowers the frame's `counts`, and sets the boards of `bits` if there are any.
    """
    unseen, coming = flat.copy(), np.zeros(flat.size, np.uint64)
    queue, tiles = np.empty(flat.size + 1, np.int32), np.empty(flat.size, np.int64)
    front, steps = np.empty(flat.size, np.uint64), np.empty(64 * flat.size, counts.dtype)
    for at in range(frame.size):
        steps[unsigned(frame[at])] = counts[at]
    waiting = np.flatnonzero((seeds > 0) & (seeds < limit))
    waiting = waiting[np.argsort(seeds[waiting], kind="mergesort")]
    step, seed, end = 1, 0, 0
    for tile in range(sources.size):
        end = _offer(tile, sources[tile], unseen, coming, queue, end)
    while step < limit and (end or seed < waiting.size):
        step = step if end else seeds[waiting[seed]]
        while seed < waiting.size and seeds[waiting[seed]] <= step:
            place, seed = frame[waiting[seed]], seed + 1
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
            cells &= framed[own]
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
    for at in range(frame.size):
        counts[at] = min(counts[at], steps[unsigned(frame[at])])


@inline
def _row_of(board: Array, tile: int, shift: Any) -> Any:
    """One row of a tile, a byte for each cell."""
    return _SCATTER[board[unsigned(tile)] >> shift & _U(255)]


@inline
def _least(best: Any, own: Any, other: Any, tie: int) -> Any:
    return min(best, np.uint8((other - own + 24) & 56 | other & _NOT_FLAT | tie))


@kernel
def descend_ranks(flat: Array, a: Array, b: Array, stride: int, directions: Array) -> None:
    """Point each undecided cell at its flat neighbour with the least 2a - b."""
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
