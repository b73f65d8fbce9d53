"""The depressions as a list of nested lakes.

One is listed if it holds more than its children together. They are numbered so that each comes
right after all that lies within it.
"""

from functools import partial
from typing import Any, NamedTuple

import numpy as np

from hydrogrid.arrays import Array
from hydrogrid.compiled.borrowing import borrowing
from hydrogrid.compiled.jit import kernel
from hydrogrid.engine.budget import storing
from hydrogrid.engine.engine import Engine
from hydrogrid.graph.mst.merge_tree import OUTSIDE, MergeTree, last_node
from hydrogrid.hydrology.depressions.lakes import Measures
from hydrogrid.hydrology.depressions.nesting import tree
from hydrogrid.hydrology.depressions.nesting.ends import Ends, Terrain
from hydrogrid.hydrology.depressions.nesting.kept_pits import lowest_pits
from hydrogrid.hydrology.depressions.nesting.passes import higher_cells
from hydrogrid.hydrology.depressions.nesting.tree import Depressions
from hydrogrid.store.layer import Layer, StoredLayer

NEEDS = tree.NEEDS + storing(np.uint32)


def pit_bytes(dtype: np.dtype) -> int:
    """Return the most memory that a pit takes while the lakes are listed.

    Each of its two depressions has 16 bytes for its `Outlines`, and 20 for its place in the list.
    """
    return 48 + 3 * dtype.itemsize + 2 * (16 + 20)


class _Numbers(NamedTuple):
    labels: Array
    """By depression: the smallest listed one that holds it, or 0."""
    nodes: Array
    """By lake, from 1: its depression."""
    parents: Array


class NestedLakes:
    """The lakes of at least an `area` in steps and a `depth`, from 1 to `count`."""

    def __init__(
        self, engine: Engine, terrain: Terrain, area: int, depth: float, admit: tree.Admit
    ) -> None:
        self._engine, self._terrain = engine, terrain
        self._ends, self._depressions, outlines = tree.depression_tree(engine, terrain, admit, True)
        assert outlines is not None
        self._outlines, self._lowest = outlines, lowest_pits(self._depressions)
        within = _count_within(self._depressions, outlines.areas, self._lowest, area, depth)
        self._numbers = _Numbers(*np.zeros((3, len(within)), np.int32))
        self.count: int = _number(self._depressions.tree, within, self._numbers)

    @property
    def parents(self) -> Array:
        """By lake, from 1: the smallest one around it, or 0."""
        return self._numbers.parents[: self.count + 1]

    def measures(self, ids: Array) -> Measures:
        """Return the measures of some lakes. A spill point is the higher cell of the pass."""
        nodes, (branches, bottoms, volumes) = self._numbers.nodes[ids], self._depressions
        levels = branches.tops[nodes].astype(np.float64)
        return Measures(
            area=self._outlines.areas[nodes],
            volume=volumes[nodes] * self._terrain.step,
            depth=levels - bottoms[self._lowest[nodes]],
            level=levels,
            spill=higher_cells(self._outlines.passes[nodes], self._engine.grid.cols),
        )

    def innermost(self) -> Layer:
        """Return a stored layer with the smallest lake that each cell lies in, or 0."""
        labels = self._engine.layer("innermost lakes", np.uint32, 0)
        branches, numbers = self._depressions.tree, self._numbers.labels
        task = partial(_store_labels, self._terrain, self._ends, branches, numbers, labels)
        left = self._engine.unfinished(self._engine.grid.count, labels.__contains__)
        for _ in self._engine.each("nested lakes", task, left, here=True):
            pass
        return labels


def _store_labels(
    terrain: Terrain,
    ends: Ends,
    branches: MergeTree,
    numbers: Array,
    labels: StoredLayer,
    cluster: int,
) -> None:
    wet = tree.submerged(terrain, ends, branches, cluster)
    cells = np.zeros(labels.grid.box(cluster).shape, np.uint32)
    cells.ravel()[wet.cells] = numbers.take(wet.nodes)
    labels.write(cluster, cells)


@kernel
def _count_within(
    depressions: Depressions, areas: Array, lowest: Array, area: int, depth: float
) -> Array:
    """Return for each depression how many are listed among it and all within it."""
    branches, bottoms, _ = depressions
    within = np.zeros(areas.size, np.int32)
    for back in range(branches.order.size):
        pit = branches.order[branches.order.size - 1 - back]
        for node in range(branches.firsts[pit], branches.firsts[pit + 1]):
            top = np.float64(branches.tops[node])
            rises = top > tree.floor_of(branches, bottoms, pit, node)
            large = areas[node] >= max(area, 1) and top - bottoms[lowest[node]] >= depth
            within[node] = _in_children(branches, within, node) + (rises and large)
    return within


@kernel
def _number(branches: MergeTree, within: Array, numbers: _Numbers) -> int:
    """Fill in the numbers, and return how many lakes there are.

    Until a branch has its turn, the label of its last depression is the lake around it.
    `befores` says how many lakes come before all that are in it.
    """
    labels, count = numbers.labels, 0
    befores = np.empty(branches.absorbers.size, np.int32)
    for pit in range(1, befores.size):
        if branches.absorbers[pit] == OUTSIDE:
            befores[pit] = count
            count += within[last_node(branches, pit)]
    for pit in branches.order:
        around = labels[last_node(branches, pit)]
        for node in range(last_node(branches, pit), branches.firsts[pit] - 1, -1):
            if within[node] > _in_children(branches, within, node):
                lake = befores[pit] + within[node]
                numbers.nodes[lake], numbers.parents[lake], around = node, around, lake
            labels[node] = around
            other = branches.absorbed[node]
            if other != OUTSIDE:
                befores[other] = befores[pit] + within[node - 1]
                labels[last_node(branches, other)] = around
    return count


@borrowing
def _in_children(branches: MergeTree, within: Array, node: Any) -> Any:
    other = branches.absorbed[node]
    return 0 if other == OUTSIDE else within[node - 1] + within[last_node(branches, other)]
