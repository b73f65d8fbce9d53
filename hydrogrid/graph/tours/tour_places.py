"""Where in an Euler tour each visit to a cluster comes (the paper's section 8).

A tour that enters by a given port has only one way on, so a summary is one exit and one length for
each entry. The start of the tour is one more entry, after the ports, wherever the root lies.
"""

from typing import NamedTuple

import numpy as np

from hydrogrid.arrays import Array, Arrays
from hydrogrid.compiled.jit import kernel
from hydrogrid.engine.engine import Engine
from hydrogrid.graph.skeleton.contraction import contract_and_expand
from hydrogrid.graph.skeleton.junctions import Junction
from hydrogrid.graph.skeleton.narrowing import narrow, widen
from hydrogrid.graph.skeleton.ports import parent_ports, port_numbers
from hydrogrid.store.shelf import Shelf

NONE = -1


class Passages(NamedTuple):
    port_bits: Array
    """Every edge that crosses the boundary, whatever its direction."""
    exits: Array
    """For each entry, the port by which it leaves, or NONE where the tour ends."""
    lengths: Array
    """For each entry, the number of cells on the way."""


def entry_places(engine: Engine, summaries: Shelf) -> Shelf:
    """From `Passages` to entries of (how many cells come before each entry, or NONE,)."""
    return contract_and_expand(engine, "place chunks", summaries, _join, _hand_down)


def _join(junction: Junction, quadrants: list[Arrays]) -> tuple[Arrays, Arrays]:
    port_bits, exits, lengths = zip(*map(widen, quadrants), strict=True)
    starts = np.cumsum([0, *map(len, exits)]).tolist()
    numbers, onward, beginning = [], [], []
    for own_bits, own_exits, start in zip(port_bits, exits, starts, strict=False):
        own = port_numbers(own_bits)
        numbers.append(np.where(own < 0, own, own + start))
        onward.append(np.where(own_exits < 0, own_exits, own_exits + start))
        beginning.append(np.arange(own.max(initial=-1) + 1, len(own_exits)) + start)
    by_node = np.concatenate(numbers)
    bits, kept = parent_ports(junction, np.concatenate(port_bits), by_node)

    beyond = np.full(starts[-1], NONE, np.int32)
    near = by_node[junction.tails, junction.directions]
    far = by_node[junction.heads, junction.directions + 4]
    near, far = near[near >= 0], far[near >= 0]
    beyond[near], beyond[far], beyond[kept] = far, near, -2 - np.arange(len(kept))
    entries = np.concatenate([kept, *beginning])
    *passages, owners, offsets = _follow(
        entries, np.concatenate(onward), beyond, np.concatenate(lengths)
    )
    return narrow((bits, *passages)), narrow((np.array(starts[1:-1], np.int64), owners, offsets))


def _hand_down(junction: Junction, record: Arrays, parent: Arrays | None) -> list[Arrays]:
    """At the root, the only entry is the start."""
    starts, owners, offsets = widen(record)
    before = np.append([0] if parent is None else widen(parent)[0], NONE)[owners]
    return [
        narrow([part]) for part in np.split(np.where(before < 0, NONE, before + offsets), starts)
    ]


@kernel
def _follow(entries: Array, exits: Array, beyond: Array, lengths: Array) -> Arrays:
    """`beyond` a port is the entry across the seam, or -2 less its number in the parent.

    Returns the parent's exits and lengths; and for each of the quadrants' entries, the parent's
    entry that leads to it, or NONE, with the cells in between.
    """
    ends, totals = np.empty(entries.size, np.int32), np.zeros(entries.size, np.int64)
    owners, offsets = np.full(exits.size, NONE, np.int32), np.zeros(exits.size, np.int64)
    for number in range(entries.size):
        entry = entries[number]
        while entry >= 0:
            owners[entry], offsets[entry] = number, totals[number]
            totals[number] += lengths[entry]
            entry = NONE if exits[entry] == NONE else beyond[exits[entry]]
        ends[number] = -2 - entry
    return ends, totals, owners, offsets
