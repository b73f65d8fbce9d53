"""Breadth-first search through one cluster's flats, 64 cells at a time.

A set of cells is a board: one word for each tile of 8 x 8 cells. A word has a byte for each column,
so a row of cells goes onto a board, or comes off it, in a plain loop over bytes. The search's front
grows by shifting words. Step counts of neighbours differ by at most one, so their lowest three bits
are enough to compare them, and those are three more boards. Whole counts are written only on the
overlap: the cluster's outermost cells and its halo, which the clusters beside it have too.
"""

from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from hydrogrid.arrays import Array
from hydrogrid.compiled.bits import trailing_zeros
from hydrogrid.compiled.borrowing import borrowing
from hydrogrid.compiled.branchless import select
from hydrogrid.compiled.jit import inline, kernel, unsigned
from hydrogrid.hydrology.surroundings import copy_row
from hydrogrid.store.neighbours import NE, NW, SE, SW, E, N, S, W

FLAT = 256
"""Marks a flat cell among descents. The low byte is the mask of equally high neighbours."""
UNDECIDED = 255
"""In place of the direction of a flat cell that is not next to an exit."""
IS_FLAT, BY_EXIT, BY_HIGH = range(3)
"""The boards that `classify` fills: flat cells, and those next to an exit or to higher ground."""
COUNT_BITS = 3

_U = np.uint64
_ONE, _SEVEN, _EIGHT, _LAST_COLUMN = _U(1), _U(7), _U(8), _U(56)
_NORTH = _U(0x0101010101010101)
_SOUTH = _U(0x8080808080808080)
_NOT_FLAT = 64
_CROWDED = 16  # a tile costs about so many times as much in the queue as in a sweep


class Layout(NamedTuple):
    """Where the cells of a cluster and its halo lie on a board. A cell's place is 64 * tile + bit.

    All clusters of a grid have the layout of the largest. The tiles before and after the cells, and
    the last column of cells, are never flat. So the search needs no test for the edge.
    """

    height: int
    width: int
    stride: int
    """The number of tiles in a row."""
    overlap: Array
    """The places of the overlap's cells, side by side. Corners belong to two sides."""
    sides: Array
    """Where the north, south, west and east side start in `overlap`, and last its length."""
    overlap_board: Array
    overlap_tiles: Array
    """The tiles that have any cell on that board."""

    @property
    def tiles(self) -> int:
        return len(self.overlap_board)


@lru_cache(maxsize=16)
def layout_of(height: int, width: int) -> Layout:
    """Return the layout for clusters of at most this size."""
    rows, cols, stride = np.arange(height + 2), np.arange(width + 2), (width + 10) // 8
    strips = [(rows[:2], cols), (rows[-2:], cols), (rows, cols[:2]), (rows, cols[-2:])]
    sides = [places(stride, down[:, None], across).ravel() for down, across in strips]
    overlap, board = np.concatenate(sides), np.zeros(((height + 9) // 8 + 2) * stride + 2, _U)
    np.bitwise_or.at(board, overlap // 64, _ONE << (overlap % 64).astype(np.uint64))
    starts = np.cumsum([0, *map(len, sides)])
    return Layout(height, width, stride, overlap, starts, board, np.flatnonzero(board))


def places(stride: int, rows: Array, cols: Array) -> Array:
    """Return the places on a board of cells whose rows and columns count from the halo's first."""
    return np.asarray(64 * ((rows // 8 + 1) * stride + 1) + 8 * cols + rows % 8)


def cells_on(board: Array, stride: int, height: int, width: int) -> Array:
    """Return which of a cluster's cells are on a board, without the halo."""
    bands = (
        board[stride + 1 :][: (height + 9) // 8 * stride].view(np.uint8).reshape(-1, 1, 8 * stride)
    )
    bits = bands >> np.arange(8, dtype=np.uint8)[:, None] & 1
    return bits.reshape(-1, 8 * stride).view(bool)[1 : height + 1, 1 : width + 1]


@inline
def _band(row: int, stride: int) -> Any:
    """Return the byte of a board at which a row of cells starts, and that row's bit in a byte."""
    return 8 * ((row // 8 + 1) * stride + 1), np.uint8(1 << row % 8)


@inline
def _exit(toward: Any, own: Any, neighbour: Any, k: int) -> Any:
    """Return k if the neighbour that way is as high and not flat, and so an exit. Else `toward`."""
    return select((np.uint16(own & 1 << k) != 0) & (neighbour < FLAT), np.uint8(k), toward)


@kernel
def classify(descents: Array, halo: Array, stride: int, by_byte: Array) -> Array:
    """Fill the bytes of the three empty boards from descents and their halo, and return the
    directions that are already known.

    A flat cell next to an exit points at it. The other flat cells are UNDECIDED.
    """
    (height, width), none = descents.shape, np.uint8(0)
    directions, lines = np.empty((height, width), np.uint8), np.empty((3, width + 2), np.uint16)
    for last in range(height + 2):
        north, here, south = lines[(last + 1) % 3], lines[(last + 2) % 3], lines[last % 3]
        copy_row(descents, halo, last, south)
        first, bit = _band(last, stride)
        flat = by_byte[IS_FLAT, first:]
        for col in range(width + 2):
            flat[col] |= select(south[col] >= FLAT, bit, none)
        if last < 2:
            continue
        # With plain `last - 2`, LLVM would count the skipped rows as overlapping another array in
        # memory, and then not use vectors.
        out, (first, bit) = directions[(last - 2) % height], _band(last - 1, stride)
        for col in range(width):
            own = here[col + 1]
            k = _exit(np.uint8(UNDECIDED), own, south[col + 2], SE)
            k = _exit(_exit(k, own, south[col], SW), own, north[col], NW)
            k = _exit(_exit(k, own, north[col + 2], NE), own, south[col + 1], S)
            k = _exit(_exit(k, own, here[col], W), own, north[col + 1], N)
            out[col] = select(own >= FLAT, _exit(k, own, here[col + 2], E), np.uint8(own))
        by_exit, by_high = by_byte[BY_EXIT, first + 1 :], by_byte[BY_HIGH, first + 1 :]
        for col in range(width):
            own = here[col + 1]
            by_exit[col] |= select((own >= FLAT) & (out[col] != UNDECIDED), bit, none)
            by_high[col] |= select((own >= FLAT) & (own != FLAT | 255), bit, none)
    return directions


@inline
def _taller(cells: Any) -> Any:
    """Return a tile's cells, and those of it that lie north or south of one."""
    return cells | (cells & ~_SOUTH) << _ONE | (cells & ~_NORTH) >> _ONE


@inline
def _wider(cells: Any) -> Any:
    """Return a tile's cells, and those of it that lie west or east of one."""
    return cells | cells << _EIGHT | cells >> _EIGHT


@borrowing
def _offer(tile: int, cells: Any, unseen: Array, coming: Array) -> Any:
    """Add cells to the next front, and return whether their tile is new to it."""
    cells &= unseen[unsigned(tile)]
    before = coming[unsigned(tile)]
    coming[unsigned(tile)] = before | cells
    return (before == 0) & (cells != 0)


@borrowing
def _offer_wider(tile: int, cells: Any, unseen: Array, coming: Array) -> tuple[Any, Any, Any]:
    """Offer cells and those west and east of them, which lie in three tiles."""
    return (
        _offer(tile - 1, cells << _LAST_COLUMN, unseen, coming),
        _offer(tile, _wider(cells), unseen, coming),
        _offer(tile + 1, cells >> _LAST_COLUMN, unseen, coming),
    )


@borrowing
def _enqueue(tile: int, new: tuple[Any, Any, Any], queue: Array, end: int) -> int:
    """Queue those of three tiles in a row that are new, and return the queue's end."""
    queue[unsigned(end)] = tile - 1
    queue[unsigned(end + new[0])] = tile
    queue[unsigned(end + new[0] + new[1])] = tile + 1
    return end + new[0] + new[1] + new[2]  # type: ignore[no-any-return]


@borrowing
def _from_the_sides(board: Array, tile: int) -> Any:
    """Return the cells of a tile whose west or east neighbour is on the board, in another tile."""
    return board[unsigned(tile - 1)] >> _LAST_COLUMN | board[unsigned(tile + 1)] << _LAST_COLUMN


@borrowing
def _doors(board: Array, tile: int, stride: int) -> Any:
    """Return the cells of a tile that touch a cell of the board in another tile."""
    above = _wider(board[unsigned(tile - stride)]) | _from_the_sides(board, tile - stride)
    below = _wider(board[unsigned(tile + stride)]) | _from_the_sides(board, tile + stride)
    beside = _taller(_from_the_sides(board, tile))
    return beside | (above & _SOUTH) >> _SEVEN | (below & _NORTH) << _SEVEN


@borrowing
def _note_bits(bits: Array, tile: int, cells: Any, step: int) -> None:
    """Set the lowest bits of the count of a tile's cells, if those are wanted."""
    if bits.size:
        for bit in range(COUNT_BITS):
            bits[bit, unsigned(tile)] |= cells * _U(step >> bit & 1)


@borrowing
def _lower_counts(counts: Array, layout: Layout, tile: int, cells: Any, step: int) -> None:
    """Lower the counts of some of a tile's cells, on each side of the overlap that has them."""
    height, width, stride, _, sides, _, _ = layout
    band, across = divmod(tile - 1, stride)
    while cells:
        bit, cells = np.int64(trailing_zeros(cells)), cells & cells - _ONE
        row, col = 8 * (band - 1) + (bit & 7), 8 * across + (bit >> 3)
        for has_it, at in (
            (row < 2, row * (width + 2) + col),
            (row >= height, sides[1] + (row - height) * (width + 2) + col),
            (col < 2, sides[2] + 2 * row + col),
            (col >= width, sides[3] + 2 * row + col - width),
        ):
            if has_it:
                counts[unsigned(at)] = min(counts[unsigned(at)], step)


@inline
def _by_step(seeds: Array, limit: int) -> Array:
    """Return the places of the seeds from 1 to below `limit`, the least seed first.

    This is a merge sort. numba's own would make the first run a tenth longer, to compile it.
    """
    order, merged, count = np.empty(seeds.size, np.int64), np.empty(seeds.size, np.int64), 0
    for start in range(0, seeds.size, 128):
        some, found = seeds[start : start + 128], False
        for at in range(some.size):  # this loop is vectorised, and mostly spares the next
            found |= some[at] > 0
        for at in range(some.size * found):
            order[unsigned(count)] = start + at
            count += (some[at] > 0) & (some[at] < limit)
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
def first_steps(
    unseen: Array, sources: Array, seeds: Array, layout: Layout, counts: Array, bits: Array
) -> tuple[Array, int]:
    """Begin a `search` from the board `sources`, and return the front and its step to go on with.

    Most flats are small, so at first the front lies in many tiles. While it does, a vectorised
    sweep over all tiles is quicker than a queue of them.
    """
    front, coming, stride = sources.copy(), np.zeros_like(sources), layout.stride
    step, count = 1, 0
    for tile in range(front.size):
        count += front[tile] != 0
    while count * _CROWDED > front.size:
        for at in range(seeds.size):
            if seeds[at] == step:
                place = layout.overlap[at]
                front[place >> 6] |= _ONE << _U(place & 63) & unseen[place >> 6]
        for tile in layout.overlap_tiles:
            if front[tile] & layout.overlap_board[tile]:
                _lower_counts(counts, layout, tile, front[tile] & layout.overlap_board[tile], step)
        for tile in range(front.size):
            unseen[tile] ^= front[tile]
        for bit in range(len(bits)):
            for tile in range(front.size * (step >> bit & 1)):
                bits[bit, tile] |= front[tile]
        step, count = step + 1, 0
        for at in range(front.size - 2 * stride - 2):
            tile = at + stride + 1
            near = _wider(_taller(front[unsigned(tile)])) | _doors(front, tile, stride)
            coming[unsigned(tile)] = near & unseen[unsigned(tile)]
            count += coming[unsigned(tile)] != 0
        front, coming = coming, front
    return front, step


@kernel
def search(
    unseen: Array,
    sources: Array,
    step: int,
    seeds: Array,
    limit: int,
    layout: Layout,
    counts: Array,
    bits: Array,
) -> tuple[Array, Array]:
    """Count steps through the `unseen` cells, up to but not including step `limit`, and take those
    that are reached off that board. Returns the tiles that changed, and the words that they had.

    The cells on the board `sources` are at `step`, and each cell of the overlap is at its step in
    `seeds`, unless that is 0. Either may be empty. The search lowers the overlap's `counts`, and
    sets the lowest bits of every cell's count on the boards `bits`, if there are any.
    """
    stride, overlap, overlap_board = layout.stride, layout.overlap, layout.overlap_board
    size, waiting, changes = unseen.size, _by_step(seeds, limit), 0
    coming, is_changed = np.zeros(size, np.uint64), np.zeros(size, np.bool_)
    queue, tiles = np.empty(size + 3, np.int32), np.empty(size, np.int64)
    changed, before = np.empty(size + 1, np.int32), np.empty(size + 1, np.uint64)
    front = np.empty(size, np.uint64)
    seed, end = 0, 0
    for tile in range(sources.size):
        coming[tile], queue[unsigned(end)] = sources[tile], tile
        end += sources[tile] != 0
    while step < limit and (end or seed < waiting.size):
        step = step if end else seeds[waiting[seed]]
        while seed < waiting.size and seeds[waiting[seed]] <= step:
            place, seed = overlap[waiting[seed]], seed + 1
            queue[unsigned(end)] = place >> 6
            end += _offer(place >> 6, _ONE << _U(place & 63), unseen, coming)
        count, end = end, 0
        for at in range(count):
            tile = queue[at] + 0
            cells = coming[unsigned(tile)]
            tiles[at], front[at], coming[unsigned(tile)] = tile, cells, 0
            changed[unsigned(changes)], before[unsigned(changes)] = tile, unseen[unsigned(tile)]
            changes += not is_changed[unsigned(tile)]
            unseen[unsigned(tile)], is_changed[unsigned(tile)] = (
                unseen[unsigned(tile)] ^ cells,
                True,
            )
            _note_bits(bits, tile, cells, step)
            if cells & overlap_board[unsigned(tile)]:
                _lower_counts(counts, layout, tile, cells & overlap_board[unsigned(tile)], step)
        if count == 1:
            last = (seeds[waiting[seed]] if seed < waiting.size else limit) - 1
            front[0], step = _cross_tile(unseen, layout, tiles[0], front[0], step, last, bits)
        for at in range(count):
            tile, cells = tiles[at], front[at]
            above = _offer_wider(tile - stride, (cells & _NORTH) << _SEVEN, unseen, coming)
            beside = _offer_wider(tile, _taller(cells), unseen, coming)
            below = _offer_wider(tile + stride, (cells & _SOUTH) >> _SEVEN, unseen, coming)
            end = _enqueue(tile, beside, queue, _enqueue(tile - stride, above, queue, end))
            end = _enqueue(tile + stride, below, queue, end)
        step += 1
    return changed[:changes], before[:changes]


@borrowing
def _cross_tile(
    unseen: Array, layout: Layout, tile: int, cells: Any, step: int, last: int, bits: Array
) -> tuple[Any, int]:
    """Advance a front that lies in one tile, as in a narrow channel, and return it with its step.

    It stops at step `last`, at a door to another tile, and before the overlap.
    """
    doors, left = _doors(unseen, tile, layout.stride), unseen[unsigned(tile)]
    on_overlap = layout.overlap_board[unsigned(tile)]
    while step < last and not cells & doors:
        grown = _wider(_taller(cells)) & left
        if not grown or grown & on_overlap:
            break
        cells, left, step = grown, left ^ grown, step + 1
        _note_bits(bits, tile, cells, step)
    unseen[unsigned(tile)] = left
    return cells, step


@inline
def _if_set(byte: Any, bit: Any, value: int) -> Any:
    return select(np.uint8(byte & bit) != 0, np.uint8(value), np.uint8(0))


@borrowing
def _row_of_ranks(flat: Array, a: Array, b: Array, band: tuple[int, Any], line: Array) -> None:
    """Fill a line with a row's 2a - b modulo 8, times 8, and _NOT_FLAT, from the boards' bytes."""
    first, bit = band
    on, a0, a1 = flat[first:], a[0, first:], a[1, first:]
    b0, b1, b2 = b[0, first:], b[1, first:], b[2, first:]
    for col in range(line.size):
        rank = _if_set(a0[col], bit, 16) + _if_set(a1[col], bit, 32)
        rank -= _if_set(b0[col], bit, 8) + _if_set(b1[col], bit, 16) + _if_set(b2[col], bit, 32)
        line[col] = np.uint8(rank) & 56 | _if_set(~on[col], bit, _NOT_FLAT)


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

    `a` and `b` are the `bits` of the searches from the exits and from higher ground. All
    boards come as bytes, since a view is slow to compile.
    """
    height, width = directions.shape
    ranks = np.empty((3, width + 2), np.uint8)
    for last in range(height + 2):
        north, here, south = ranks[(last + 1) % 3], ranks[(last + 2) % 3], ranks[last % 3]
        _row_of_ranks(flat, a, b, _band(last, stride), south)
        if last < 2:
            continue
        out = directions[(last - 2) % height]  # as in `classify`
        for col in range(width):  # the neighbours in TIE_ORDER
            own = here[col + 1]
            best = _least(_least(np.uint8(255), own, here[col + 2], 0), own, north[col + 1], 1)
            best = _least(_least(best, own, here[col], 2), own, south[col + 1], 3)
            best = _least(_least(best, own, north[col + 2], 4), own, north[col], 5)
            best = _least(_least(best, own, south[col], 6), own, south[col + 2], 7)
            k = np.uint8((8 - 2 * (best & 3) - (best >> 2 & 1)) & 7)
            out[col] = k if out[col] == UNDECIDED else out[col]
