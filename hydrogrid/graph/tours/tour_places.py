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
from hydrogrid.graph.skeleton.entries import only, side_by_side
from hydrogrid.graph.skeleton.junctions import Junction
from hydrogrid.graph.skeleton.narrowing import narrow, widen
from hydrogrid.graph.skeleton.ports import parent_ports, port_numbers
from hydrogrid.store.shelf import Shelf

NONE = -1


class Passages(NamedTuple):
    """The ways through a cluster or a quadrant: its summary."""

    port_bits: Array
    """Every edge that crosses the boundary, whatever its direction."""
    exits: Array
    """For each entry, the port by which it leaves, or NONE where the tour ends."""
    lengths: Array
    """For each entry, the number of cells on the way."""


class _Record(NamedTuple):
    """The quadrants' entries, numbered quadrant by quadrant."""

    starts: Array
    """The first entry of each quadrant but the first."""
    owners: Array
    """For each entry, the parent's entry that leads to it, or NONE."""
    offsets: Array
    """And how many cells the tour passes in between."""


def entry_places(engine: Engine, summaries: Shelf) -> Shelf:
    """Return a shelf of how many cells of the tour come before each of a cluster's entries, or NONE
    for one that the tour never takes. `summaries` holds `Passages`."""
    return contract_and_expand(engine, "place chunks", summaries, _join, _hand_down)


def _join(junction: Junction, quadrants: list[Arrays]) -> tuple[Arrays, Arrays]:
    summaries = [Passages(*widen(quadrant)) for quadrant in quadrants]
    together = side_by_side(Passages, summaries)
    starts = np.cumsum([0, *(len(summary.exits) for summary in summaries)]).tolist()
    numbers, onward, beginning = [], [], []
    for (own_bits, own_exits, _), start in zip(summaries, starts, strict=False):
        own = port_numbers(own_bits)
        numbers.append(np.where(own < 0, own, own + start))
        onward.append(np.where(own_exits < 0, own_exits, own_exits + start))
        beginning.append(np.arange(own.max(initial=-1) + 1, len(own_exits)) + start)
    by_node = np.concatenate(numbers)
    bits, kept = parent_ports(junction, together.port_bits, by_node)

    beyond = np.full(starts[-1], NONE, np.int32)
    near = by_node[junction.tails, junction.directions]
    far = by_node[junction.heads, junction.directions + 4]
    near, far = near[near >= 0], far[near >= 0]
    beyond[near], beyond[far], beyond[kept] = far, near, -2 - np.arange(len(kept))
    entries = np.concatenate([kept, *beginning])
    exits, lengths, owners, offsets = _follow(
        entries, np.concatenate(onward), beyond, together.lengths
    )
    record = _Record(np.array(starts[1:-1], np.int64), owners, offsets)
    return narrow(Passages(bits, exits, lengths)), narrow(record)


def _hand_down(junction: Junction, record: Arrays, parent: Arrays | None) -> list[Arrays]:
    """Return the places of each quadrant's entries. At the root, the only entry is the start."""
    starts, owners, offsets = _Record(*widen(record))
    before = np.append([0] if parent is None else only(widen(parent)), NONE)[owners]
    return [
        narrow([part]) for part in np.split(np.where(before < 0, NONE, before + offsets), starts)
    ]


@kernel
def _follow(entries: Array, exits: Array, beyond: Array, lengths: Array) -> Arrays:
    """Follow each of the parent's `entries` from quadrant to quadrant, until it leaves or ends.

    `beyond` gives for each port the entry across the seam, or -2 less its number in the parent.
    Returns the parent's exits and lengths, and `_Record.owners` and `_Record.offsets`.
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
