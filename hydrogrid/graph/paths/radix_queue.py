"""A priority queue on disk, for keys that are never less than the last one taken: a radix heap.

Floats that are not negative have the order of their bits. An entry lies on the stack of the highest
bit in which its key differs from the last one taken, and stack 0 holds those that equal it. When
that is empty, the next stack is dealt onto the lower ones. So an entry moves at most 63 times, and
as only the stacks' tops are in memory, an operation takes O(1/B) block transfers on average. The
lists L and H of the paper's section 4 are the same idea with two digits.
"""

from typing import Any, NamedTuple

import numpy as np

from hydrogrid.arrays import Array
from hydrogrid.compiled.bits import leading_zeros, trailing_zeros
from hydrogrid.compiled.jit import inline, kernel
from hydrogrid.graph.skeleton.entries import only
from hydrogrid.store.shelf import Scratch

READY, WAITING, EMPTY = range(3)

_STACKS = 64
_PIECE = 256  # entries that move to or from the shelf together
_BURST = 9  # pushes that may follow one `prepare`
QUEUE_BYTES = _STACKS * (2 * _PIECE + _BURST) * 16

_HELD, _SHELVED, _LEAST = range(3)  # the columns of `Tops.tallies`
_LAST, _DEALING, _FILLED, _CROWDED = range(4)  # the places in `Tops.marks`
_NO_KEY = 2**63 - 1


class Tops(NamedTuple):
    """What a kernel sees of a `RadixQueue`."""

    entries: Array
    """By stack and height: the bits of a key, and an item."""
    tallies: Array
    """For each stack: its entries in memory, its pieces on the shelf, and its least key."""
    marks: Array
    """The last key taken; the stack that is being dealt, or 0; a bit for each stack that has
    entries; and whether a top has grown to two pieces."""


class RadixQueue:
    """Whole numbers by key. Keys cannot be changed: push the item again, and skip the old entry."""

    def __init__(self, scratch: Scratch, name: str) -> None:
        self._shelf = scratch.shelf(name)
        entries = np.empty((_STACKS, 2 * _PIECE + _BURST, 2), np.int64)
        self.tops = Tops(entries, np.zeros((_STACKS, 3), np.int64), np.zeros(4, np.int64))
        self.tops.tallies[:, _LEAST] = _NO_KEY

    def add(self, key: float, item: int) -> None:
        """Push an entry from outside a kernel."""
        push(self.tops, key, item)
        self.attend()

    def attend(self) -> None:
        """Move the pieces that `prepare` is WAITING for, if any, to or from the shelf."""
        entries, tallies, marks = self.tops
        if marks.item(_CROWDED):
            for stack in np.flatnonzero(tallies[:, _HELD] >= 2 * _PIECE).tolist():
                held, shelved, _ = tallies[stack].tolist()
                self._shelf[shelved * _STACKS + stack] = (entries[stack, :_PIECE].copy(),)
                entries[stack, : held - _PIECE] = entries[stack, _PIECE:held]
                tallies[stack, :_LEAST] = held - _PIECE, shelved + 1
            marks[_CROWDED] = False
        stack = marks.item(_DEALING)
        if (shelved := tallies.item(stack, _SHELVED)) and not tallies.item(stack, _HELD):
            entries[stack, :_PIECE] = only(self._shelf[(shelved - 1) * _STACKS + stack])
            tallies[stack, :_LEAST] = _PIECE, shelved - 1


@kernel
def push(tops: Tops, key: float, item: int) -> None:
    """Add an entry. Up to nine may follow a `prepare` that was READY."""
    _put(tops, np.float64(key).view(np.int64), item)


@inline
def prepare(tops: Tops) -> int:
    """Bring an entry with the least key to the front, and return READY; or else EMPTY; or WAITING,
    and then `RadixQueue.attend` must be called before this is."""
    entries, tallies, marks = tops
    while not marks[_CROWDED]:
        stack = marks[_DEALING]
        if tallies[stack, _HELD]:
            if not stack:
                return READY
            tallies[stack, _HELD] -= 1
            top = tallies[stack, _HELD]
            _put(tops, entries[stack, top, 0], entries[stack, top, 1])
        elif tallies[stack, _SHELVED]:
            break
        else:
            marks[_FILLED] &= ~(1 << stack)
            tallies[stack, _LEAST] = _NO_KEY
            if stack:
                marks[_DEALING] = 0
            elif marks[_FILLED]:
                marks[_DEALING] = trailing_zeros(marks[_FILLED])
                marks[_LAST] = tallies[marks[_DEALING], _LEAST]
            else:
                return EMPTY
    return WAITING


@inline
def front(tops: Tops) -> tuple[Any, Any]:
    """Return the key and the item that `prepare` made READY."""
    item = tops.entries[0, tops.tallies[0, _HELD] - 1, 1]
    return np.int64(tops.marks[_LAST]).view(np.float64), item


@inline
def drop(tops: Tops) -> None:
    """Remove the entry at the front."""
    tops.tallies[0, _HELD] -= 1


@inline
def _put(tops: Tops, bits: Any, item: int) -> None:
    entries, tallies, marks = tops
    stack = _STACKS - leading_zeros(bits ^ marks[_LAST])
    top = tallies[stack, _HELD]
    entries[stack, top, 0], entries[stack, top, 1] = bits, item
    tallies[stack, _HELD], tallies[stack, _LEAST] = top + 1, min(tallies[stack, _LEAST], bits)
    marks[_FILLED] |= 1 << stack
    marks[_CROWDED] |= top + 1 >= 2 * _PIECE
