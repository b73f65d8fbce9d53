"""Bottlenecks to the outside, where an edge weighs as much as its higher end.

A cell's level is the heaviest edge on its path to the outside in the minimum spanning tree. A
cluster's summary is its boundary cells' heights, and the contracted tree that joins them and the
outside, which is one more terminal, numbered after them.
"""

import numpy as np

from hydrogrid.arrays import Arrays
from hydrogrid.engine.engine import Engine
from hydrogrid.graph.mst.kruskal import EdgeList, contract, lightest_first
from hydrogrid.graph.skeleton.contraction import by_quadrant, contract_and_expand
from hydrogrid.graph.skeleton.junctions import Junction
from hydrogrid.store.shelf import Shelf


def boundary_levels(engine: Engine, phase: str, summaries: Shelf) -> Shelf:
    """From entries of (heights, *tree) to entries of (levels,), both by boundary number."""
    return contract_and_expand(engine, phase, summaries, _join_trees, _spill_levels)


def _join_trees(junction: Junction, quadrants: list[Arrays]) -> tuple[Arrays, Arrays]:
    outside = np.int32(junction.size)
    heights = np.concatenate([quadrant[0] for quadrant in quadrants])
    tails, heads = junction.tails, junction.heads
    parts = [EdgeList(tails, heads, np.maximum(heights[tails], heights[heads]))]
    for start, (own, *ends, weights) in zip(junction.starts.tolist(), quadrants, strict=False):
        tails, heads = (np.where(end == len(own), outside, end + start) for end in ends)
        parts.append(EdgeList(tails, heads, weights))
    edges = EdgeList(*map(np.concatenate, zip(*parts, strict=True)))
    terminals = np.append(junction.kept, outside)
    joined = contract(junction.size + 1, edges, terminals, lightest_first(edges.weights))
    return (heights[junction.kept], *joined.tree), (joined.anchors[:-1], joined.bottlenecks[:-1])


def _spill_levels(junction: Junction, record: Arrays, parent: Arrays | None) -> list[Arrays]:
    anchors, bottlenecks = record
    levels = np.concatenate([*(parent or ()), np.array([-np.inf], bottlenecks.dtype)])
    return by_quadrant(junction, np.maximum(bottlenecks, levels[anchors]))
