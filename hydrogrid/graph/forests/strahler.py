"""Strahler order on a forest: 1 at a leaf, else the children's greatest, plus 1 if two have it.

Orders do not add, so a summary cannot be a number for each boundary cell. It is the forest itself,
contracted as in the paper's section 5: to the boundary cells, and the branches where paths from two
of them meet. That at most doubles the nodes. What was dropped from a path is a rule for how an
order changes along it, and all such rules have one form, given by two small numbers `low` and
`high`: an order below `low` becomes `high`, one from `low` to `high` becomes `high + 1`, and a
greater one stays. Two rules in a row are again such a rule.
"""

from functools import partial
from typing import Any, NamedTuple

import numpy as np

from hydrogrid.arrays import Array, Arrays
from hydrogrid.compiled.jit import inline, kernel, unsigned
from hydrogrid.engine.budget import Needs
from hydrogrid.engine.engine import Engine
from hydrogrid.errors import CycleError
from hydrogrid.graph.forests.forest import (
    NONE,
    Forest,
    Links,
    junction_pointers,
    ordered,
)
from hydrogrid.graph.forests.sparse import sparse_forest
from hydrogrid.graph.skeleton.contraction import by_quadrant, contract_and_expand
from hydrogrid.graph.skeleton.entries import named, only
from hydrogrid.graph.skeleton.junctions import Junction
from hydrogrid.store.layer import DerivedLayer, Layer
from hydrogrid.store.neighbours import INVALID
from hydrogrid.store.shelf import Shelf

# A node's state is a row of three bytes. Its tally is twice the greatest order among the children
# that are known, plus 1 if two have it. The other two are the rule on the way to its receiver.
_TALLY, _LOW, _HIGH = range(3)


NEEDS = Needs(task=32, layers=0, boundary=200)
"""A cell takes 4 bytes each for its place, its receiver, its turn in the order, its number in the
contracted forest and the path that arrives; 3 for its state; and up to 9 for its direction, its
order and masks. In a merge, each boundary cell brings up to one branch: two nodes of 80 bytes, and
40 in the junction."""


class _Summary(NamedTuple):
    """A contracted forest. Its nodes are the boundary cells, and then the branches."""

    crossing: Array
    """For each boundary cell, as in `Links`."""
    receivers: Array
    """For each node, the next one downstream, or NONE."""
    states: Array
    """For each node, its tally and the rule on the way to its receiver."""


class _Record(NamedTuple):
    forest: Forest
    states: Array


def strahler_orders(engine: Engine, phase: str, directions: Layer) -> Layer:
    """Return each cell's Strahler order as uint8, with 0 at invalid cells.

    `directions` is read twice. Raises `CycleError` if they form a loop.
    """
    summaries = engine.map(phase, partial(_summarise, directions))
    known = on_boundaries(engine, phase, summaries)
    return DerivedLayer(engine.grid, np.uint8, 0, partial(_finish, directions, known))


def summary_of(forest: Forest) -> Arrays:
    """Return a cluster's entry for `on_boundaries`."""
    return _contract(forest, _blank_states(forest))


def on_boundaries(engine: Engine, phase: str, summaries: Shelf) -> Shelf:
    """Return a shelf of the orders of each cluster's boundary cells."""
    return contract_and_expand(engine, f"{phase} between clusters", summaries, _merge, _expand)


def complete(forest: Forest, known: Array) -> Array:
    """Return the orders of a cluster's nodes, once those on its boundary are `known`."""
    return _complete(forest, _blank_states(forest), known)


def _blank_states(forest: Forest) -> Array:
    return np.zeros((len(forest.receivers), 3), np.uint8)


def _summarise(directions: Layer, cluster: int) -> Arrays:
    return summary_of(sparse_forest(directions.grid, cluster, directions.read(cluster))[1])


def _contract(forest: Forest, states: Array) -> _Summary:
    """Return the forest contracted to its kept nodes and their branches. `states` is changed."""
    size = 2 * len(forest.kept)
    receivers, summary = np.full(size, NONE, np.int32), np.zeros((size, 3), np.uint8)
    count = _splice(
        forest.order, forest.receivers, forest.kept, forest.cut, states, receivers, summary
    )
    return _Summary(forest.crossing, receivers[:count], summary[:count])


def _merge(junction: Junction, quadrants: list[Arrays]) -> tuple[_Summary, _Record]:
    """Join the quadrants' forests, with all their branches numbered after the junction's nodes."""
    summaries = [_Summary(*quadrant) for quadrant in quadrants]
    seams = [Links(np.full(len(s.crossing), NONE, np.int32), s.crossing) for s in summaries]
    across, kept, crossing = junction_pointers(junction, seams)
    size, branch = sum(len(summary.receivers) for summary in summaries), junction.size
    receivers, states = np.full(size + 1, size, np.int32), np.zeros((size + 1, 3), np.uint8)
    for (crossings, onward, own), start in zip(summaries, junction.starts, strict=False):
        branches = len(onward) - len(crossings)
        nodes = np.concatenate([start + np.arange(len(crossings)), branch + np.arange(branches)])
        receivers[nodes], states[nodes] = np.where(onward == NONE, size, nodes[onward]), own
        branch += branches
    crossed = np.flatnonzero(across < junction.size)
    receivers[crossed] = across[crossed]
    forest, stuck = ordered(receivers, kept, crossing)
    if stuck is not None:  # the first node of a loop is never a branch
        raise CycleError(junction.cell(stuck))
    return _contract(forest, states.copy()), _Record(forest, states)


def _expand(junction: Junction, record: Arrays, parent: Arrays | None) -> list[Arrays]:
    forest, states = named(_Record, record)
    known = only(parent) if parent else np.empty(0, np.uint8)
    return by_quadrant(junction, _complete(forest, states.copy(), known))


def _complete(forest: Forest, states: Array, known: Array) -> Array:
    """Return the order of every node, once those of the kept nodes are `known`."""
    orders = np.zeros(len(states) - 1, np.uint8)
    _pass_down(forest.order, forest.receivers, forest.kept, forest.cut, known, states, orders)
    orders[forest.kept] = known
    return orders


def _finish(directions: Layer, known: Shelf, cluster: int) -> Array:
    codes = directions.read(cluster)
    cells, forest = sparse_forest(directions.grid, cluster, codes)
    orders = np.zeros_like(codes)
    orders.put(cells, complete(forest, only(known[cluster])) * (codes.take(cells) != INVALID))
    return orders


@inline
def _order(tally: Any) -> Any:
    """Return the Strahler order of a node whose children are all in its tally."""
    return max((np.int64(tally) + 1) >> 1, 1)


@inline
def _give(states: Array, node: Any, order: Any, receiver: Any) -> None:
    """Send a node's order along its way, and add it to the receiver's tally."""
    low, high = np.int64(states[node, _LOW]), np.int64(states[node, _HIGH])
    arriving = 2 * max(order, high + (order >= low) * (order <= high))
    tally = np.int64(states[receiver, _TALLY])
    states[receiver, _TALLY] = max(tally, arriving + (arriving == tally))


@inline
def _extend(summary: Array, path: Any, low: Any, high: Any) -> None:
    """Change a contracted path's rule into that rule followed by the one of `low` and `high`."""
    so_far = summary[path, _HIGH]
    if high >= so_far:
        summary[path, _HIGH] = high
        if low != so_far + 1:
            summary[path, _LOW] = low if low > so_far else 0


@kernel
def _splice(
    order: Array,
    receivers: Array,
    kept: Array,
    cut: Array,
    states: Array,
    onward: Array,
    summary: Array,
) -> int:
    """Fill in the contracted forest's receivers, `onward`, and its states, `summary`. Return how
    many nodes it has."""
    none, count = receivers.size - 1, kept.size
    number = np.full(receivers.size, NONE, np.int32)  # in the contracted forest
    path = np.full(receivers.size, NONE, np.int32)  # from which of its nodes a path arrives
    for i in range(kept.size):
        number[kept[i]] = i
    for i in range(kept.size):
        summary[i, _LOW], summary[i, _HIGH] = states[kept[i], _LOW], states[kept[i], _HIGH]
        if cut[i] != none:
            count = _arrive(i, cut[i], number, path, onward, count)
    for signed in order:
        node, receiver = unsigned(signed), receivers[unsigned(signed)]
        tally, mine = states[node, _TALLY], path[node]
        if number[node] != NONE:
            mine = number[node]
            summary[mine, _TALLY] = tally
            if mine < kept.size:
                continue
        elif mine != NONE:
            _extend(summary, mine, 0 if tally & 1 else tally >> 1, tally >> 1)
        else:
            _give(states, node, _order(tally), unsigned(receiver))
            continue
        _extend(summary, mine, states[node, _LOW], states[node, _HIGH])
        if receiver != none:
            count = _arrive(mine, receiver, number, path, onward, count)
    return count


@inline
def _arrive(mine: Any, node: Any, number: Array, path: Array, onward: Array, count: int) -> int:
    """Lead the path from contracted node `mine` to `node`, and return the new count of nodes.

    The path ends there if the node stays. A second path to reach any other node makes it a branch.
    """
    if number[node] == NONE and path[node] != NONE:
        number[node] = onward[path[node]] = count
        count += 1
    onward[mine], path[node] = number[node], mine
    return count


@kernel
def _pass_down(
    order: Array,
    receivers: Array,
    kept: Array,
    cut: Array,
    known: Array,
    states: Array,
    orders: Array,
) -> None:
    for i in range(kept.size):
        _give(states, kept[i], np.int64(known[i]), cut[i])
    for node in order:
        own = _order(states[unsigned(node), _TALLY])
        orders[unsigned(node)] = own
        _give(states, unsigned(node), own, unsigned(receivers[unsigned(node)]))
