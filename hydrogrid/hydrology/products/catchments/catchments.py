"""The catchments of outlets, from the watersheds of the cells at which their water leaves.

A point has one such exit, and a line or an area any number. An outlet's whole catchment is that of
its last exits: those with no other of its own downstream. These never overlap, so they add up.
"""

from collections.abc import Callable
from functools import cached_property
from operator import add, or_
from typing import Any

import numpy as np

from hydrogrid.arrays import Array
from hydrogrid.hydrology.products.catchments.exits import Exits
from hydrogrid.hydrology.products.catchments.watersheds import Watersheds, relabelled
from hydrogrid.store.layer import Layer

_UFUNCS: dict[Callable[[Any, Any], Any], np.ufunc] = {
    add: np.add,
    or_: np.logical_or,
    max: np.maximum,
}


def distinct_cells(exits: Exits, width: int) -> tuple[Exits, Array, Array]:
    """Return the exits by number and then row by row, the label of each, and each label's first.

    Exits on one cell have one label. Labels count from 1 in that order, on a raster this wide.
    """
    order = np.lexsort((exits.cols, exits.rows, exits.numbers))
    exits = Exits(*(array[order] for array in exits))
    _, firsts, cell = np.unique(exits.rows * width + exits.cols, True, True)
    return exits, np.argsort(np.argsort(firsts))[cell] + 1, np.sort(firsts)


class Catchments:
    """What drains to each outlet. Arrays have a value for each outlet, in the order of `numbers`.

    `exits` and their `labels` in the `watersheds` are as `distinct_cells` returns them.
    """

    def __init__(self, watersheds: Watersheds, exits: Exits, labels: Array) -> None:
        self.watersheds, self._exits, self._cells = watersheds, exits, labels - 1
        self.numbers, self._starts, self._outlets = np.unique(exits.numbers, True, True)
        self.owners = self._outlets[np.unique(labels, return_index=True)[1]]
        """For each label, the index of the first outlet that has it."""

    @property
    def labels(self) -> Layer:
        """The number of the first outlet downstream of each cell, or 0. Halos are cheap to read."""
        return self.by_outlet(self.watersheds.labels)

    def by_outlet(self, labels: Layer) -> Layer:
        """Return a layer of the watersheds' labels as the numbers of their outlets."""
        return relabelled(labels, self.numbers[self.owners])

    def own(self, values: Array, combine: Callable[[Any, Any], Any] = add) -> Array:
        """Return each outlet's sum, `or_` or `max` of `values`, which are by label."""
        return np.asarray(_UFUNCS[combine].reduceat(values[self._cells], self._starts))

    def whole(self, values: Array, combine: Callable[[Any, Any], Any] = add) -> Array:
        """Return the same as `own`, over all that drains through each outlet."""
        totals = self.watersheds.totals(values, combine)[self._cells[self._last]]
        return np.asarray(_UFUNCS[combine].reduceat(totals, self._last.searchsorted(self._starts)))

    @cached_property
    def square_metres(self) -> Array:
        """The area of each whole catchment."""
        return self.whole(self.watersheds.area) * self.watersheds.quantum

    @property
    def main_cells(self) -> tuple[Array, Array]:
        """The row and column of the exit through which most drains: of equal ones, the first."""
        return self._exits.rows[self._main], self._exits.cols[self._main]

    @property
    def downstream_numbers(self) -> Array:
        """The number of the next outlet below that exit, or 0."""
        below = self.watersheds.below[self._cells[self._main]]
        return np.asarray(np.append(0, self.numbers[self.owners])[below])

    def pieces(self) -> tuple[Array, Array, list[list[int]]]:
        """Return the fewest pieces that whole catchments are made of, each before the one below it.

        The results are the piece of each label and the piece below each piece, both counted from 1,
        and for each outlet the pieces whose whole catchments together are its own.
        """
        ending: dict[int, tuple[int, ...]] = {}
        pairs = self._outlets[self._last].tolist(), self._cells[self._last].tolist()
        for outlet, cell in zip(*pairs, strict=True):
            ending[cell] = (*ending.get(cell, ()), outlet)
        below, piece_of = self.watersheds.below.tolist(), [0] * (len(self.owners) + 1)
        pieces: dict[tuple[tuple[int, ...], int], int] = {}
        for cell in reversed(self.watersheds.order):
            piece = piece_of[below[cell]]
            if cell in ending:
                piece = pieces.setdefault((ending[cell], piece), len(pieces) + 1)
            piece_of[cell + 1] = piece
        turned = np.append(0, np.arange(len(pieces), 0, -1))  # they were found from below
        tops: list[list[int]] = [[] for _ in self.numbers]
        for (outlets, _), piece in pieces.items():
            for outlet in outlets:
                tops[outlet].append(int(turned[piece]))
        return turned[piece_of[1:]], turned[[under for _, under in reversed(pieces)]], tops

    def forest(self) -> tuple[Array, Array] | int:
        """Return the outlets as a forest, or else the index of one that keeps them from being one.

        The forest is the index of the first outlet with the same cells as each, and the index plus
        1 of the outlet below each, or 0. It needs all of an outlet's water to go the same way.
        """
        firsts, sizes = self.owners[self._cells], np.diff(self._starts, append=len(self._cells))
        odd = (firsts != firsts[self._starts][self._outlets]) | (
            sizes[firsts] != sizes[self._outlets]
        )
        below = np.append(0, self.owners + 1)[self.watersheds.below[self._cells]]
        odd |= (below != below[self._main][self._outlets]) & (below != firsts + 1)
        if odd.any():
            return int(self._outlets[odd.argmax()])
        return firsts[self._starts], below[self._main]

    @cached_property
    def _last(self) -> Array:
        """The exits that have no other of the same outlet downstream, ascending."""
        if len(self._cells) == len(self.numbers):
            return np.arange(len(self._cells))
        sizes = self.watersheds.totals(np.ones(len(self.owners), np.int64))
        # In preorder a label and all above it are a range. Each outlet gets ranges of its own.
        starts = self._preorder(sizes.tolist())[self._cells] + self._outlets * len(sizes)
        order = np.argsort(starts)
        reached = np.maximum.accumulate((starts + sizes[self._cells])[order])
        return np.sort(order[starts[order] >= np.append(0, reached[:-1])])

    def _preorder(self, sizes: list[int]) -> Array:
        """Return each label's place in a list in which all that lies upstream follows it."""
        below, free = self.watersheds.below.tolist(), [0] * (len(sizes) + 1)
        places = [0] * len(sizes)
        for cell in reversed(self.watersheds.order):
            places[cell] = free[below[cell]]
            free[below[cell]] += sizes[cell]
            free[cell + 1] = places[cell] + 1
        return np.array(places)

    @cached_property
    def _main(self) -> Array:
        if len(self._cells) == len(self.numbers):
            return self._starts
        drained = self.watersheds.totals(self.watersheds.area)[self._cells]
        return np.asarray(np.lexsort((-drained, self._outlets))[self._starts])
