"""Bottlenecks to the outside, where an edge weighs as much as its higher end.

A cell's level is the heaviest edge on its path to the outside in the minimum spanning tree. A
cluster's summary is its boundary cells' heights, and the contracted tree that joins them and the
outside, which is one more terminal, numbered after them.
"""

from typing import NamedTuple

import numpy as np

from hydrogrid.arrays import Array, Arrays
from hydrogrid.engine.engine import Engine
from hydrogrid.graph.mst.kruskal import EdgeList, contract, lightest_first
from hydrogrid.graph.skeleton.contraction import by_quadrant, solve_boundaries
from hydrogrid.graph.skeleton.entries import named, side_by_side
from hydrogrid.graph.skeleton.junctions import Junction
from hydrogrid.store.shelf import Shelf


class BoundaryTree(NamedTuple):
    """The summary of a cluster or a quadrant."""

    heights: Array
    """By boundary number."""
    tree: EdgeList
    """Between boundary numbers, and the one after the last, which is the outside."""


class _Record(NamedTuple):
    """For each node of a junction, as in `Contraction`."""

    anchors: Array
    bottlenecks: Array


def boundary_levels(engine: Engine, phase: str, summaries: Shelf) -> Shelf:
    """Return a shelf of each cluster's levels by boundary number, from one of `BoundaryTree`s."""
    return solve_boundaries(engine, phase, summaries, _join_trees, _spill_levels)


def _join_trees(junction: Junction, quadrants: list[Arrays]) -> tuple[BoundaryTree, _Record]:
    outside = np.int32(junction.size)
    summaries = [named(BoundaryTree, quadrant) for quadrant in quadrants]
    heights = np.concatenate([summary.heights for summary in summaries])
    tails, heads = junction.tails, junction.heads
    parts = [EdgeList(tails, heads, np.maximum(heights[tails], heights[heads]))]
    for start, (own, tree) in zip(junction.starts.tolist(), summaries, strict=False):
        ends = tree.tails, tree.heads
        tails, heads = (np.where(end == len(own), outside, end + start) for end in ends)
        parts.append(EdgeList(tails, heads, tree.weights))
    edges = side_by_side(EdgeList, parts)
    terminals = np.append(junction.kept, outside)
    joined = contract(junction.size + 1, edges, terminals, lightest_first(edges.weights))
    record = _Record(joined.anchors[:-1], joined.bottlenecks[:-1])
    return BoundaryTree(heights[junction.kept], joined.tree), record


def _spill_levels(junction: Junction, record: Arrays, parent: Arrays | None) -> list[Arrays]:
    """Return each node's level: its anchor's, or the bottleneck on the way if it is higher."""
    anchors, bottlenecks = _Record(*record)
    levels = np.concatenate([*(parent or ()), np.array([-np.inf], bottlenecks.dtype)])
    return by_quadrant(junction, np.maximum(bottlenecks, levels[anchors]))
