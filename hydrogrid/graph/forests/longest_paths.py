"""For every cell of a forest, the length of the longest path that ends there.

Going up, a boundary cell's summary is the longest path to it that passes no other boundary cell,
and the length of its contracted link. Going down, the boundary's values are known, and enter the
interior just below their cells.
"""

from functools import partial
from typing import NamedTuple

import numpy as np

from hydrogrid.arrays import Array, Arrays
from hydrogrid.compiled.jit import kernel, unsigned
from hydrogrid.engine.budget import Needs
from hydrogrid.engine.engine import Engine
from hydrogrid.graph.forests.forest import (
    NONE,
    UNSEEN,
    Forest,
    Links,
    cluster_forest,
    follow,
    junction_forest,
)
from hydrogrid.graph.skeleton.contraction import by_quadrant, contract_and_expand
from hydrogrid.graph.skeleton.entries import flat, named, only
from hydrogrid.graph.skeleton.junctions import Junction
from hydrogrid.store.layer import DerivedLayer, Layer
from hydrogrid.store.neighbours import INVALID
from hydrogrid.store.shelf import Shelf

NEEDS = Needs(task=48, layers=0, boundary=160)
"""A cell takes 8 bytes each for its step, its longest path and its distance to the boundary; 4 each
for its receiver, its place in the order, its label and the path being followed; and up to 8 for its
direction and masks. In a merge, a node takes the same 48, and 40 in the junction, 21 in its
quadrant's summary, and 51 for the parent's and the record."""


class _Summary(NamedTuple):
    longest: Array
    """For each boundary cell, the longest path to it that passes no other."""
    steps: Array
    """The length of its link."""
    links: Links


class _Record(NamedTuple):
    """The quadrants' summaries side by side, with `longest` passed down within the junction."""

    forest: Forest
    longest: Array
    steps: Array


def longest_paths(engine: Engine, phase: str, directions: Layer, steps: Layer) -> Layer:
    """Return the length of the longest path that ends at each cell: 0 at leaves, NaN if invalid.

    `steps` is the length from each cell to its receiver. Both layers are read twice. Raises
    `CycleError` if the directions form a loop.
    """
    summaries = engine.map(phase, partial(_summarise, directions, steps))
    known = contract_and_expand(engine, f"{phase} between clusters", summaries, _merge, _expand)
    return DerivedLayer(engine.grid, np.float64, np.nan, partial(_finish, directions, steps, known))


def _summarise(directions: Layer, steps: Layer, cluster: int) -> Arrays:
    forest = cluster_forest(directions.grid, cluster, directions.read(cluster))
    return flat(_contract(forest, np.zeros(len(forest.receivers)), steps.read(cluster).ravel()))


def _merge(junction: Junction, quadrants: list[Arrays]) -> tuple[_Summary, _Record]:
    summaries = [named(_Summary, quadrant) for quadrant in quadrants]
    forest = junction_forest(junction, [summary.links for summary in summaries])
    longest = np.concatenate([*(summary.longest for summary in summaries), [0.0]])
    steps = np.concatenate([summary.steps for summary in summaries])
    return _contract(forest, longest, steps), _Record(forest, longest, steps)


def _contract(forest: Forest, longest: Array, steps: Array) -> _Summary:
    """Pass `longest` down the forest, in place, and return the summary of its kept nodes."""
    kept, cut = forest.kept, forest.cut
    _pass_down(forest.order, forest.receivers, steps, longest)
    labels, onward = np.full(len(longest), UNSEEN, np.int32), np.append(steps, 0.0)
    labels[kept], labels[-1], onward[kept] = np.arange(len(kept)), NONE, 0
    follow(forest.receivers, cut, labels, onward)
    return _Summary(longest[kept], steps[kept] + onward[cut], Links(labels[cut], forest.crossing))


def _expand(junction: Junction, record: Arrays, parent: Arrays | None) -> list[Arrays]:
    forest, longest, steps = named(_Record, record)
    known = only(parent) if parent else longest[:0]
    return by_quadrant(junction, _complete(forest, longest.copy(), steps, known))


def _complete(forest: Forest, longest: Array, steps: Array, known: Array) -> Array:
    """Return the longest path to every node, once those to the kept nodes are `known`."""
    np.maximum.at(longest, forest.cut, known + steps[forest.kept])
    _pass_down(forest.order, forest.receivers, steps, longest)
    longest[forest.kept] = known
    return longest[:-1]


def _finish(directions: Layer, steps: Layer, known: Shelf, cluster: int) -> Array:
    codes = directions.read(cluster)
    forest, own = cluster_forest(directions.grid, cluster, codes), steps.read(cluster).ravel()
    longest = _complete(forest, np.zeros(codes.size + 1), own, only(known[cluster]))
    if codes.max() == INVALID:
        longest[codes.ravel() == INVALID] = np.nan
    return longest.reshape(codes.shape)


@kernel
def _pass_down(order: Array, receivers: Array, steps: Array, longest: Array) -> None:
    # Floats that are not negative compare as their bits do, and that takes no branch.
    bits = longest.view(np.int64)
    for node in order:
        receiver = unsigned(receivers[unsigned(node)])
        through = np.float64(longest[unsigned(node)] + steps[unsigned(node)])
        bits[receiver] = max(bits[receiver], through.view(np.int64))
