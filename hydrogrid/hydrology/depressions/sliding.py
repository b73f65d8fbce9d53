"""Following every cell of a cluster downhill at once, where no way can go round in a loop.

Most cells step to the row above or the row below. A sweep over the rows lets a whole row inherit
from the one before it, in vector instructions: first northward, for the cells that step south, and
then southward. What neither sweep can serve is a turn: a pit, a step along the row, or a step south
to a cell that steps north. Only the turns are followed one by one.
"""

from typing import NamedTuple

import numpy as np

from hydrogrid.arrays import Array
from hydrogrid.compiled.bits import WORD, list_bits, true_bits
from hydrogrid.compiled.branchless import select
from hydrogrid.compiled.jit import inline, kernel, unsigned
from hydrogrid.graph.mst.boruvka import tree_numbers
from hydrogrid.store.neighbours import LEAVES, NE, NW, SE, SW, N, S, offsets


class Slopes(NamedTuple):
    """Where a cluster's cells slide to. Pits are numbered from 0 in row-major order."""

    turn_of: Array
    """For each cell in row-major order, the number of the first turn on its way."""
    ends: Array
    """For each turn, the number of the pit that it slides to."""
    pits: Array
    """The cell of each pit."""

    def pit_of(self, cells: Array | slice) -> Array:
        """Return the numbers of the pits that some cells slide to."""
        return self.ends.take(self.turn_of[cells])


def slide_to_pits(ways: Array) -> Slopes:
    """Follow a direction for each cell, none of which leads out of the cluster.

    A pit is a cell with LEAVES or more in place of a direction.
    """
    turns = true_cells(_are_turns(ways))
    turn_of = _first_turns(ways, turns)
    onward, pits = _next_turns(ways.ravel(), offsets(ways.shape[1]), turns, turn_of)
    return Slopes(turn_of, tree_numbers(onward), pits)


def true_cells(mask: Array) -> Array:
    """Return what `np.flatnonzero` does, as int32, and sooner where few cells are true."""
    return _true_cells(mask.reshape(-1), int(np.count_nonzero(mask)))


@kernel
def _true_cells(mask: Array, total: int) -> Array:
    places, count = np.empty(total + 1, np.int32), 0
    for first in range(0, mask.size, WORD):
        count = list_bits(true_bits(mask, first, mask.size), first, places, count)
    return places[:total]


@kernel
def _are_turns(ways: Array) -> Array:
    height, width = ways.shape
    turns, north = np.empty((height, width), np.bool_), np.zeros(width + 2, np.bool_)
    for back in range(height):
        here, out = ways[height - 1 - back], turns[height - 1 - back]
        for col in range(width):
            way = here[col]
            bounces = (way == SW) & north[col] | (way == S) & north[col + 1]
            bounces |= (way == SE) & north[col + 2]
            out[col] = bounces | (way >= LEAVES) | (np.uint8(way & 3) == 0)
        for col in range(width):
            north[col + 1] = (here[col] >= NW) & (here[col] <= NE)
    return turns


@inline
def _keep(row: Array, line: Array) -> None:
    """Copy a row into a line that is one cell longer at each end."""
    for col in range(row.size):
        line[col + 1] = row[col]


@kernel
def _first_turns(ways: Array, turns: Array) -> Array:
    height, width = ways.shape
    found, last = np.empty((height, width), np.int32), np.zeros(width + 2, np.int32)
    by_cell, turn = found.reshape(-1), turns.size - 1
    for row in range(height - 1, -1, -1):
        here, out = ways[row], found[row]
        for col in range(width):
            straight = select(here[col] == S, last[col + 1], last[col + 2])
            out[col] = select(here[col] == SW, last[col], straight)
        while turn >= 0 and turns[unsigned(turn)] >= row * width:
            by_cell[unsigned(turns[unsigned(turn)])] = turn
            turn -= 1
        _keep(out, last)
    for row in range(height):
        here, out = ways[row], found[row]
        for col in range(width):
            own = select(here[col] == N, last[col + 1], out[col])
            out[col] = select(
                here[col] == NW, last[col], select(here[col] == NE, last[col + 2], own)
            )
        _keep(out, last)
    return by_cell


@kernel
def _next_turns(ways: Array, steps: Array, turns: Array, turn_of: Array) -> tuple[Array, Array]:
    """Return the turn that follows each turn, which for a pit is itself, and the pits' cells."""
    onward, pits, count = np.empty_like(turns), np.empty(turns.size + 1, np.int32), 0
    for turn in range(turns.size):
        cell = turns[turn]
        way = ways[unsigned(cell)]
        onward[turn] = turn_of[unsigned(cell + steps[unsigned(way & 7)] * (way < LEAVES))]
    for turn in range(turns.size):
        pits[unsigned(count)] = turns[turn]
        count += onward[turn] == turn
    return onward, pits[:count].copy()
