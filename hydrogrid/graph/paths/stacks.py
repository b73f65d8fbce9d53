"""Stacks of cells by distance, which are emptied nearest first and spill to disk when too full."""

from collections import defaultdict
from collections.abc import Iterator
from itertools import count

import numpy as np

from hydrogrid.arrays import Array
from hydrogrid.compiled.jit import kernel
from hydrogrid.engine.engine import Engine

_OVERHEAD = 128  # what Python spends on an array


class Stacks:
    """A stack for each distance. Beyond `room` bytes, what they hold moves to a shelf.

    There each part names the entry of its stack's next, so memory holds only the two ends.
    """

    def __init__(self, engine: Engine, room: int) -> None:
        self._room = room
        self._held: defaultdict[int, list[Array]] = defaultdict(list)
        self._spilled: dict[int, tuple[int, int]] = {}  # the first entry, and the one to come
        self._shelf, self._numbers = engine.scratch.shelf("stacks"), count()
        self._nearest = self._beyond = 0

    def push(self, cells: Array, distances: Array) -> None:
        """Put cells on the stacks of their distances, none less than the last that was popped."""
        least = int(distances.min())
        counts = np.bincount(distances - least)
        ends = np.cumsum(counts)
        dealt = _deal(cells, distances - least, ends - counts)
        for step in np.flatnonzero(counts).tolist():
            part = dealt[ends[step] - counts[step] : ends[step]].copy()
            self._held[least + step].append(part)
            self._room -= part.nbytes + _OVERHEAD
        self._beyond = max(self._beyond, least + len(counts))
        if self._room < 0:
            self._spill()

    def pop_through(self, last: int | None = None) -> Iterator[Array]:
        """Yield the stacks' cells, nearest first, up to and including a distance (default: all)."""
        for distance in range(self._nearest, self._beyond if last is None else last + 1):
            self._nearest = distance
            number, end = self._spilled.pop(distance, (0, 0))
            while number != end:
                cells, following = self._shelf[number]
                yield cells
                number = following.item()
            yield from self._take(distance)

    def _take(self, distance: int) -> list[Array]:
        parts = self._held.pop(distance, [])
        self._room += sum(part.nbytes + _OVERHEAD for part in parts)
        return parts

    def _spill(self) -> None:
        for distance in list(self._held):
            first, number = self._spilled.get(distance) or (next(self._numbers),) * 2
            following = next(self._numbers)
            self._shelf[number] = np.concatenate(self._take(distance)), np.array([following])
            self._spilled[distance] = first, following


@kernel
def _deal(cells: Array, stacks: Array, tops: Array) -> Array:
    """Return the cells sorted by stack. `tops` holds where each stack starts, and is used up."""
    dealt = np.empty_like(cells)
    for i in range(cells.size):
        dealt[tops[stacks[i]]] = cells[i]
        tops[stacks[i]] += 1
    return dealt
