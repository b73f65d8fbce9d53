"""Where the longest flow path of each label passes through each cluster.

The clusters' trees are joined four at a time, up to the whole raster. A tree is settled once its
root is a last cell and no water comes into it from outside. Its chosen leaf then passes back down,
and with it the length of the path so far. So the cells are searched once, whatever the terrain.

The skeleton's junctions have a node for every boundary cell. These merges need only those at which
water crosses within a label, so a few small catchments cost next to nothing.
"""

import math
from functools import partial
from typing import NamedTuple

import numpy as np

from hydrogrid.arrays import Array, Arrays
from hydrogrid.compiled.jit import kernel
from hydrogrid.engine.budget import Needs
from hydrogrid.engine.engine import Engine
from hydrogrid.errors import CycleError
from hydrogrid.graph.components.by_label import joined, run_starts
from hydrogrid.graph.forests.forest import ordered
from hydrogrid.graph.skeleton.entries import flat, named, side_by_side
from hydrogrid.hydrology.products.columns.trees import NONE, Leaves, Trees, cluster_trees, join
from hydrogrid.raster.lengths import Lengths
from hydrogrid.store.grid import Box, Grid
from hydrogrid.store.layer import Layer
from hydrogrid.store.shelf import Shelf

_MERGE_BYTES = 320
_SAMPLED_ROWS = 9


def needs(outlets: int) -> Needs:
    """Return the needs of `search`, for so many outlets or for none.

    At worst each cell is a tree. It takes 21 bytes in the search, 42 as a tree, and 57 as a choice
    in the cluster's record. In a merge a boundary cell is at most a root and two leaves, which are
    held four times. An outlet's tree goes through all merges.
    """
    return Needs(task=150, boundary=_MERGE_BYTES, unreserved=64, cluster=24, fixed=600 * outlets)


class Steps(NamedTuple):
    """The lengths of steps as whole numbers, whose sums are the same in any order."""

    lengths: Lengths
    quantum: float
    """The metres that 1 stands for: a power of two, so small that any path just fits 62 bits."""

    @classmethod
    def of(cls, lengths: Lengths) -> "Steps":
        """Take the longest step from a few rows, since no other row's is twice as long."""
        where = lengths.georeference
        rows = np.linspace(0, where.shape[0] - 1, _SAMPLED_ROWS if lengths.on_ellipsoid else 1)
        longest = 2 * max(lengths.rows(int(row), 1).diagonal[0] for row in rows)
        return cls(lengths, 2.0 ** (math.frexp(longest)[1] + where.cells.bit_length() - 62))

    @property
    def cols(self) -> int:
        """The raster's width, by which its cells are numbered."""
        return self.lengths.georeference.shape[1]

    def around(self, box: Box) -> Array:
        """Return the lengths by row of a box, its halo included, and by direction."""
        first = max(box.row - 1, 0)
        stop = min(box.row + box.height + 1, self.lengths.georeference.shape[0])
        dx, dy, diagonal, _ = self.lengths.rows(first, stop - first)
        steps = np.zeros((box.height + 2, 8), np.int64)
        metres = np.column_stack([dx, diagonal, dy, diagonal] * 2)
        steps[first + 1 - box.row : stop + 1 - box.row] = np.rint(metres / self.quantum)
        return np.maximum(steps, 1)


class Choices(NamedTuple):
    """The leaves by which paths come into trees, at most one for each tree."""

    leaves: Array
    before: Array
    """The length of the path at the leaf's source."""
    keys: Array
    """The label in which the path ends."""
    totals: Array
    """Its length there."""


class Ends(NamedTuple):
    """The longest path of each of some labels, as the first part of the path that has a key."""

    labels: Array
    keys: Array
    lengths: Array


class Entries(NamedTuple):
    """The stretches of paths in one cluster, in order of key and then downstream."""

    leaves: Leaves
    before: Array
    keys: Array
    totals: Array


class Found(NamedTuple):
    """What `search` found."""

    steps: Steps
    records: Shelf
    choices: Shelf
    ends: Ends | None
    """Only for outlets. Otherwise each label's path is all of that with the label as its key."""

    def entries(self, cluster: int) -> Entries:
        """Return the stretches in a cluster."""
        record = named(_ClusterRecord, self.records[cluster])
        chosen = _all_choices(record.settled, record.kept, self.choices[cluster])
        order = np.lexsort((chosen.before, chosen.keys))
        leaves = Leaves(*(of[chosen.leaves[order]] for of in record.leaves))
        return Entries(leaves, *(of[order] for of in chosen[1:]))


class _ClusterRecord(NamedTuple):
    settled: Choices
    kept: Array
    """The leaves that are in its summary."""
    leaves: Leaves


class _MergeRecord(NamedTuple):
    """All leaves are numbered as they lie in the quadrants' summaries, side by side."""

    settled: Choices
    kept: Array
    lengths: Array
    onward: Array
    """As in `Joined`."""
    starts: Array
    """The first leaf of each quadrant."""


def search(
    engine: Engine,
    labels: Layer,
    directions: Layer,
    lengths: Lengths,
    *,
    outlets: bool = False,
    whole: bool = False,
) -> Found:
    """Find each label's longest path. Both layers are read with their halos.

    Each label must have one last cell, unless the labels are those of `outlets`, and so few enough
    to be settled together in memory. Their paths may be those of the `whole` catchments.
    """
    steps, leaves = Steps.of(lengths), engine.scratch.shelf("path leaves")
    task = partial(_summarise, labels, directions, steps, outlets, whole, leaves)
    summaries, levels = engine.map("longest paths", task, writes=[leaves]), []
    plan = _families(engine.grid)
    merges = sum(len(families) - 1 for families, _ in plan)
    with engine.progress.phase("longest paths between clusters", 2 * merges):
        for families, size in plan:
            records, count = engine.scratch.shelf("path records"), len(families) - 1
            task = partial(_merge, outlets, families, summaries, records)
            summaries = engine.map("longest paths up", task, count, [records], size)
            levels.append((families, size, records))
        trees = named(Trees, summaries[0])
        choices = engine.scratch.shelf("path choices")
        choices[0], ends = _settle_outlets(trees, steps.cols)
        for families, size, records in reversed(levels):
            parents, choices = choices, engine.scratch.shelf("path choices")
            expand = partial(_expand, families, records, parents, choices)
            for _ in engine.each("longest paths down", expand, range(len(families) - 1), size):
                pass
    return Found(steps, leaves, choices, ends if outlets else None)


def _families(grid: Grid) -> list[tuple[Array, int]]:
    """Return, for each level of merges, the first quadrant of each and last their number, and the
    bytes that one takes. In Z-order the quadrants of one parent follow each other."""
    places = np.array([grid.box(cluster)[:2] for cluster in range(grid.count)], np.int64)
    side, levels = grid.side, []
    while len(places) > 1:
        firsts = run_starts(*(places // (2 * side)).T)
        if len(firsts) < len(places):
            size = _MERGE_BYTES * 16 * min(side, *grid.shape)
            levels.append((np.append(firsts, len(places)), size))
        places, side = places[firsts], 2 * side
    return levels


def _summarise(
    labels: Layer,
    directions: Layer,
    steps: Steps,
    outlets: bool,
    whole: bool,
    records: Shelf,
    cluster: int,
) -> Arrays:
    box, cols = labels.grid.box(cluster), steps.cols
    padded = labels.padded(cluster), directions.padded(cluster)
    trees = cluster_trees(box, cols, *padded, steps.around(box), whole)
    summary, settled, kept = _settle(trees, outlets)
    records[cluster] = flat(_ClusterRecord(settled, kept, trees.leaves))
    return flat(summary)


def _merge(outlets: bool, families: Array, summaries: Shelf, records: Shelf, parent: int) -> Arrays:
    quadrants = [summaries[child] for child in range(*families[parent : parent + 2])]
    old = side_by_side(Trees, quadrants)
    trees, origins, onward = join(old)
    summary, settled, kept = _settle(trees, outlets)
    starts = np.cumsum([0, *(named(Trees, each).counts.sum() for each in quadrants)])
    settled = settled._replace(leaves=origins[settled.leaves])
    records[parent] = flat(_MergeRecord(settled, origins[kept], old.leaves.lengths, onward, starts))
    return flat(summary)


def _settle(trees: Trees, outlets: bool) -> tuple[Trees, Choices, Array]:
    """Return the trees that are not settled, the choices of the others, and the first's leaves."""
    firsts = trees.starts[:-1]
    done = trees.last & (trees.counts == 1) & ~trees.leaves.open[firsts] & (not outlets)
    chosen, kept = firsts[done], np.flatnonzero(np.repeat(~done, trees.counts))
    settled = Choices(chosen, 0 * chosen, trees.labels[done], trees.leaves.lengths[chosen])
    own = (of[~done] for of in (trees.roots, trees.labels, trees.last, trees.counts))
    return Trees._make([*own, Leaves(*(of[kept] for of in trees.leaves))]), settled, kept


def _settle_outlets(trees: Trees, cols: int) -> tuple[Choices, Ends]:
    """Choose among the trees of all last cells, which feed each other if catchments are whole.

    Of a label's last cells the one with the longest path counts, and of those the first.
    """
    count, starts = len(trees.roots), trees.starts
    feeders, receivers = trees.feeders(np.arange(count)), np.full(count + 1, count, np.int32)
    receivers[feeders[feeders != NONE]] = np.repeat(np.arange(count), trees.counts)[feeders != NONE]
    forest, stuck = ordered(receivers, receivers[:0].copy(), receivers[:0])
    if stuck is not None:
        raise CycleError(divmod(int(trees.roots[stuck]), cols))
    chosen, longest, keys = (np.zeros(count, np.int64) for _ in range(3))
    _choose(forest.order, starts, feeders, trees.leaves.lengths, chosen, longest)
    ranked = np.lexsort((trees.roots, -longest, trees.labels))
    best = ranked[run_starts(trees.labels[ranked])]
    keys[best], totals = trees.labels[best], longest.copy()
    _pass_up(forest.order, feeders[chosen], keys, totals)
    before = longest - trees.leaves.lengths[chosen]
    choices = Choices(*(of[keys > 0] for of in (chosen, before, keys, totals)))
    return choices, Ends(trees.labels[best], keys[best], longest[best])


def _all_choices(settled: Choices, kept: Array, from_above: Arrays) -> Choices:
    """Return a part's own choices with those made for the leaves of its summary."""
    above = Choices(*from_above)
    return Choices(*joined([settled, above._replace(leaves=kept[above.leaves])]))


def _expand(families: Array, records: Shelf, parents: Shelf, choices: Shelf, parent: int) -> None:
    settled, kept, lengths, onward, starts = named(_MergeRecord, records[parent])
    chosen = _all_choices(settled, kept, parents[parent])
    paths, before = np.full(len(lengths), NONE), np.empty_like(lengths)
    _follow(chosen.leaves, chosen.before, lengths, onward, paths, before)
    for quadrant, child in enumerate(range(*families[parent : parent + 2])):
        part = slice(*starts[quadrant : quadrant + 2])
        leaves = np.flatnonzero(paths[part] != NONE)
        on = paths[part][leaves]
        choices[child] = Choices(leaves, before[part][leaves], chosen.keys[on], chosen.totals[on])


@kernel
def _choose(
    order: Array, starts: Array, feeders: Array, lengths: Array, chosen: Array, longest: Array
) -> None:
    """Give each tree, upstream first, the first leaf with the longest path, and that length."""
    for tree in order:
        longest[tree] = -1
        for leaf in range(starts[tree], starts[tree + 1]):
            length = lengths[leaf] + (0 if feeders[leaf] == NONE else longest[feeders[leaf]])
            if length > longest[tree]:
                chosen[tree], longest[tree] = leaf, length


@kernel
def _pass_up(order: Array, above: Array, keys: Array, totals: Array) -> None:
    """Give the key and the total of each path to the trees `above`, from which it comes."""
    for back in range(order.size):
        tree = order[order.size - 1 - back]
        if keys[tree] and above[tree] != NONE:
            keys[above[tree]], totals[above[tree]] = keys[tree], totals[tree]


@kernel
def _follow(
    firsts: Array, starting: Array, lengths: Array, onward: Array, paths: Array, before: Array
) -> None:
    """Give each leaf on a path the number of that path, and its length so far."""
    for path in range(firsts.size):
        leaf, along = firsts[path], starting[path]
        while leaf != NONE:
            paths[leaf], before[leaf] = path, along
            leaf, along = onward[leaf], along + lengths[leaf]
