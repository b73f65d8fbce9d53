"""A part of the raster, reduced to what decides the longest flow paths through it.

Its labelled cells form trees. A tree's root is a last cell of its label, or the cell at which water
leaves the part. The longest path to a root either starts inside, or comes in from the root of
another tree. Those are the tree's leaves. They are listed in the order in which a depth-first
search meets them that tries neighbours in the order of ties, so the first of the longest is the one
that the rule for ties picks, and joining trees only splices their lists.
"""

from typing import Any, NamedTuple

import numpy as np

from hydrogrid.arrays import Array
from hydrogrid.compiled.branchless import select
from hydrogrid.compiled.jit import inline, kernel, unsigned
from hydrogrid.store.grid import Box
from hydrogrid.store.neighbours import COL_STEP, LEAVES, ROW_STEP, TIE_ORDER

NONE = -1
"""In place of a tree or a leaf: there is none."""

# A cell's `donors` have a bit for each neighbour that drains into it, in the order of ties.
_BIT = np.array([1 << TIE_ORDER.index(k ^ 4) for k in range(8)], np.uint16)
"""By a donor's direction."""
_FIRST = np.array([TIE_ORDER[(bits & -bits).bit_length() - 1] for bits in range(256)], np.uint8)
"""By `donors`: the direction in which the first of them lies."""
_DONORS, _ROOT, _HALO = 255, 256, 512


class Leaves(NamedTuple):
    """The places at which paths may begin. Cells are numbered row-major in the whole raster."""

    sources: Array
    """The head of the path, or the root of the tree that it comes from."""
    open: Array
    """Whether it comes from another tree."""
    lengths: Array
    """From the source to the root, in whole quanta."""


class Trees(NamedTuple):
    """Trees, and their leaves one tree after another."""

    roots: Array
    labels: Array
    last: Array
    """Whether the root is a last cell: one whose water does not go on within its label."""
    counts: Array
    """How many leaves each has, which is at least one."""
    leaves: Leaves

    @property
    def starts(self) -> Array:
        """The first leaf of each tree, and last the number of leaves."""
        return np.concatenate([[0], np.cumsum(self.counts)])

    def feeders(self, among: Array) -> Array:
        """Return for each leaf the tree that it comes from, if that is `among` some, else NONE."""
        feeders, (sources, open_, _) = np.full(len(self.leaves.open), NONE), self.leaves
        if len(among):
            among = among[np.argsort(self.roots[among])]
            nearest = among[self.roots[among].searchsorted(sources[open_]) % len(among)]
            feeders[open_] = np.where(self.roots[nearest] == sources[open_], nearest, NONE)
        return feeders


class Joined(NamedTuple):
    """Trees after each has been put in the place of the leaf that it feeds."""

    trees: Trees
    origins: Array
    """For each new leaf, the old one that it was."""
    onward: Array
    """For each old leaf, the one that its tree feeds, or NONE."""


def cluster_trees(
    box: Box, cols: int, labels: Array, codes: Array, steps: Array, whole: bool
) -> Trees:
    """Return a cluster's trees, from its labels and direction codes within their halo.

    The raster has `cols` columns. `steps` are lengths by row, the halo's included, and direction.
    With `whole`, paths also come in from other labels.
    """
    donors, roots = np.full(labels.shape, _HALO, np.uint16), np.empty(labels.size, np.int32)
    donors[1:-1, 1:-1], last = 0, np.empty(labels.size, bool)
    count = _find_donors(labels, codes, whole, donors, roots, last)
    inflows = _add_inflows(labels, codes, whole, donors) + whole * count
    roots, counts, leaves = roots[:count], np.empty(count, np.int64), _room(count + 2 * inflows)
    found = _search(donors, steps, roots, counts, leaves)

    def in_raster(cells: Array) -> Array:
        down, across = np.divmod(cells.astype(np.int64), labels.shape[1])
        return np.asarray((down + box.row - 1) * cols + (across + box.col - 1))

    leaves = Leaves(in_raster(leaves.sources[:found]), *(of[:found] for of in leaves[1:]))
    owners = labels.ravel()[roots].astype(np.int64)
    return Trees(in_raster(roots), owners, last[:count], counts, leaves)


def join(trees: Trees) -> Joined:
    """Join the trees of neighbouring parts wherever water passes between them within a label."""
    feeders, feeds = trees.feeders(np.flatnonzero(~trees.last)), np.full(len(trees.roots), NONE)
    feeds[feeders[feeders != NONE]] = np.flatnonzero(feeders != NONE)
    tops = np.flatnonzero(feeds == NONE)
    counts, origins, lengths = np.empty_like(tops), np.empty_like(feeders), np.empty_like(feeders)
    found = _splice(trees.leaves, trees.starts, feeders, tops, counts, origins, lengths)
    origins = origins[:found]
    leaves = Leaves(trees.leaves.sources[origins], trees.leaves.open[origins], lengths[:found])
    merged = Trees(trees.roots[tops], trees.labels[tops], trees.last[tops], counts, leaves)
    return Joined(merged, origins, np.repeat(feeds, trees.counts))


def _room(count: int) -> Leaves:
    return Leaves(np.empty(count, np.int64), np.empty(count, bool), np.empty(count, np.int64))


@kernel
def _find_donors(
    labels: Array, codes: Array, whole: bool, donors: Array, roots: Array, last: Array
) -> int:
    """Note each cell of the cluster with its receiver, list the roots, and return their number."""
    height, width = labels.shape
    owners, directions, bits = labels.reshape(-1), codes.reshape(-1), donors.reshape(-1)
    offsets, count = ROW_STEP * width + COL_STEP, 0
    for row in range(1, height - 1):
        for cell in range(row * width + 1, (row + 1) * width - 1):
            label, code = owners[unsigned(cell)], directions[unsigned(cell)]
            if not label:
                continue
            receiver = unsigned(cell + offsets[code & 7])
            flows, held = code < LEAVES, bits[receiver]
            stays = flows & (owners[receiver] == label)
            if stays & (held < _HALO):
                bits[receiver] = held | _BIT[code & 7]
                continue
            roots[count], last[count], count = cell, not stays, count + 1
            bits[cell] |= _ROOT
            if whole & flows:
                bits[receiver] |= _BIT[code & 7]
    return count


@kernel
def _add_inflows(labels: Array, codes: Array, whole: bool, donors: Array) -> int:
    """Note the cells of the halo with their receivers in the cluster, and return their number."""
    (height, width), count = labels.shape, 0
    for row in range(height):
        for col in range(0, width, width - 1 if 0 < row < height - 1 else 1):
            label, code = labels[row, col], codes[row, col]
            if label and code < LEAVES:
                down, across = row + ROW_STEP[code], col + COL_STEP[code]
                inside = 0 < down < height - 1 and 0 < across < width - 1
                if inside and (whole or labels[down, across] == label):
                    donors[down, across] |= _BIT[code]
                    count += 1
    return count


@inline
def _list(leaves: Leaves, count: int, source: Any, is_open: bool, length: int) -> int:
    leaves.sources[count], leaves.open[count], leaves.lengths[count] = source, is_open, length
    return count + 1


@kernel
def _search(donors: Array, steps: Array, roots: Array, counts: Array, leaves: Leaves) -> int:
    """List the leaves of each root's tree, with their `counts`, and return how many there are.

    The farthest cell so far is the `head`. It is listed unless a later leaf proves to be farther.
    The stack holds the cells that have donors left. Whether to go back to one cannot be foreseen,
    so that takes no branch.
    """
    width, bits, found = donors.shape[1], donors.reshape(-1), 0
    offsets, stack = ROW_STEP * width + COL_STEP, np.zeros((bits.size // 2 + 2, 3), np.int64)
    for tree in range(roots.size):
        cell, first = np.int64(roots[tree]), found
        head, farthest, far, top = cell, 0, 0, 0
        row, left = cell // width, np.int64(bits[cell] & _DONORS)
        while left:
            toward, left = _FIRST[unsigned(left)], left & (left - 1)
            free = unsigned(top + 1)
            stack[free, 0], stack[free, 1], stack[free, 2] = cell << 8 | left, row, far
            top += left != 0
            cell, row = cell + offsets[toward], row + ROW_STEP[toward]
            far, left = far + steps[unsigned(row), toward], np.int64(bits[unsigned(cell)])
            if left > _DONORS:
                if head != NONE and farthest >= far:
                    found = _list(leaves, found, head, False, farthest)
                found = _list(leaves, found, cell, True, far)
                head, farthest, left = np.int64(NONE), max(farthest, far), np.int64(0)
            head, farthest = select(far > farthest, cell, head), max(farthest, far)
            back, held = left == 0, stack[unsigned(top), 0]
            row = select(back, stack[unsigned(top), 1], row)
            far = select(back, stack[unsigned(top), 2], far)
            cell, left = select(back, held >> 8, cell), select(back, held & _DONORS, left)
            top -= back
        if head != NONE:
            found = _list(leaves, found, head, False, farthest)
        counts[tree] = found - first
    return found


@kernel
def _splice(
    old: Leaves,
    starts: Array,
    feeders: Array,
    tops: Array,
    counts: Array,
    origins: Array,
    lengths: Array,
) -> int:
    """List the leaves of each of the trees `tops` and of all that feed it, and return how many
    there are. Of two heads with no open leaf between them, only the better is kept."""
    stack, found = np.empty((starts.size, 3), np.int64), 0
    for number in range(tops.size):
        leaf, stop, below = starts[tops[number]], starts[tops[number] + 1], 0
        first, depth, farthest = found, 0, -1
        while leaf < stop or depth:
            if leaf == stop:
                depth -= 1
                leaf, stop, below = stack[depth, 0], stack[depth, 1], stack[depth, 2]
                continue
            far, feeder = below + old.lengths[leaf], feeders[leaf]
            if feeder != NONE:
                stack[depth, 0], stack[depth, 1], stack[depth, 2] = leaf + 1, stop, below
                leaf, stop, below, depth = starts[feeder], starts[feeder + 1], far, depth + 1
                continue
            if far > farthest and found > first and not old.open[origins[found - 1]]:
                found -= 1
            if far > farthest or old.open[leaf]:
                origins[found], lengths[found], found = leaf, far, found + 1
            leaf, farthest = leaf + 1, max(farthest, far)
        counts[number] = found - first
    return found
