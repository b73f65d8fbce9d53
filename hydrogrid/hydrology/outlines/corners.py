"""The points at which the outlines of labelled regions turn.

Whether an outline turns at a point depends only on the four cells around it, so clusters find their
corners alone, and seams leave no trace. A distribution sort then brings each label's together.
"""

from collections.abc import Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

from hydrogrid.arrays import Array
from hydrogrid.compiled.jit import inline, kernel
from hydrogrid.engine.engine import Engine
from hydrogrid.store.layer import Layer
from hydrogrid.store.shelf import Shelf

# A corner is an int64: the row-major number of its point among the (rows + 1) x (cols + 1), and
# below that these bits. One arm runs east or west, the other south or north.
CONCAVE, SOUTH, EAST, KIND_BITS = 1, 2, 4, 3
ON_EDGE = -1
"""In place of a corner: the label has a cell on the raster's edge, or next to an invalid one."""

_BUCKETS = 2**16


class CornerList(NamedTuple):
    """Corners in no order, and the label whose outline turns at each."""

    labels: Array
    corners: Array


class _Tally(NamedTuple):
    """The labels in one cluster, and how many corners each has there."""

    labels: Array
    counts: Array


class _Piece(NamedTuple):
    """Some of the corners of one batch. A batch's pieces are a linked list."""

    labels: Array
    corners: Array
    previous: Array
    """The number of the piece before it, or -1."""


class Corners:
    """The corners of a stored layer of labels, in which 0 is no label.

    Labels are counted in buckets of consecutive ones, so that memory does not grow with their
    number. With `land`, as for `labels_on_edge`, the labels on an edge get an ON_EDGE too.
    """

    def __init__(self, engine: Engine, labels: Layer, land: Layer | None) -> None:
        self._engine, self._found = engine, engine.scratch.shelf("corners")
        task = partial(_find, labels, land, self._found)
        tallies, clusters = engine.map("outlines", task, writes=[self._found]), labels.grid.count
        highest = max(int(_Tally(*tallies[n]).labels.max(initial=0)) for n in range(clusters))
        self._width = highest // _BUCKETS + 1
        self._sizes = np.zeros(highest // self._width + 1, np.int64)
        for cluster in range(clusters):
            tally = _Tally(*tallies[cluster])
            np.add.at(self._sizes, self._buckets(tally.labels), tally.counts)

    @property
    def least_batch(self) -> int:
        """The number of corners in the largest bucket, which no batch can split."""
        return int(self._sizes.max())

    def batches(self, size: int) -> Iterator[CornerList]:
        """Yield all the corners of one range of labels after another, from the lowest up.

        A batch holds at most `size` corners, or `least_batch` if that is more.
        """
        batch_of = np.empty(len(self._sizes), np.int64)
        _divide(self._sizes, size, batch_of)
        pieces = self._engine.scratch.shelf("corners by label")
        last, written = np.full(batch_of[-1] + 1, -1), 0
        for labels, corners in self._gathered(4 * size):
            batches = batch_of[self._buckets(labels)]
            order = np.argsort(batches, kind="stable")
            for part in np.split(order, np.flatnonzero(np.diff(batches[order])) + 1):
                batch = batches[part[0]]
                pieces[written] = _Piece(labels[part], corners[part], last[[batch]])
                last[batch], written = written, written + 1
        with self._engine.progress.phase("polygons", len(last)) as advance:
            for number in last.tolist():
                parts = []
                while number >= 0:
                    piece = _Piece(*pieces[number])
                    parts.append(CornerList(piece.labels, piece.corners))
                    number = piece.previous.item()
                if parts:
                    yield _joined(parts)
                advance(1)

    def _buckets(self, labels: Array) -> Array:
        return labels.astype(np.int64) // self._width

    def _gathered(self, size: int) -> Iterator[CornerList]:
        """Yield the corners of as many clusters at a time as it takes to have `size` of them."""
        parts, held = [], 0
        for cluster in range(self._engine.grid.count):
            parts.append(CornerList(*self._found[cluster]))
            held += len(parts[-1].labels)
            if held >= size:
                yield _joined(parts)
                parts, held = [], 0
        if held:
            yield _joined(parts)


def labels_on_edge(labels: Array, land: Layer, cluster: int) -> Array:
    """Return those of a cluster's labels that touch the raster's edge or an invalid cell.

    `land` is any stored layer that is blank at the invalid cells, such as the directions.
    """
    blank = land.is_blank(land.padded(cluster))
    if not blank.any():
        return np.empty(0, labels.dtype)
    blank = blank[:-2] | blank[1:-1] | blank[2:]
    found = labels[blank[:, :-2] | blank[:, 1:-1] | blank[:, 2:]]
    return np.unique(found[found > 0])


def _joined(parts: list[CornerList]) -> CornerList:
    return CornerList(*map(np.concatenate, zip(*parts, strict=True)))


def _find(labels: Layer, land: Layer | None, found: Shelf, cluster: int) -> _Tally:
    """Shelve a cluster's corners, and return their tally.

    A cluster has the point north-west of each of its cells, and those on the raster's other edges.
    """
    grid, box, padded = labels.grid, labels.grid.box(cluster), labels.padded(cluster)
    height = box.height + (box.row + box.height == grid.rows)
    width = box.width + (box.col + box.width == grid.cols)
    owners, corners = (np.empty(4 * height * width, dtype) for dtype in (labels.dtype, np.int64))
    first = box.row * (grid.cols + 1) + box.col
    count = _turns(padded, height, width, first, grid.cols + 1, owners, corners)
    exposed = owners[:0] if land is None else labels_on_edge(padded[1:-1, 1:-1], land, cluster)
    owners = np.concatenate([owners[:count], exposed])
    corners = np.concatenate([corners[:count], np.full(len(exposed), ON_EDGE)])
    found[cluster] = CornerList(owners, corners)
    return _Tally(*np.unique(owners, return_counts=True))


@kernel
def _turns(
    padded: Array, height: int, width: int, first: int, pitch: int, owners: Array, corners: Array
) -> int:
    """List the corners at `height` x `width` points, and return how many there are.

    `first` is the number of the north-western point, and `pitch` how many points a row of the
    raster has.
    """
    count = 0
    for row in range(height):
        above, below = padded[row], padded[row + 1]
        for col in range(width):
            nw, ne, sw, se = above[col], above[col + 1], below[col], below[col + 1]
            if ((nw == ne) & (sw == se)) | ((nw == sw) & (ne == se)):
                continue
            point = (first + row * pitch + col) << KIND_BITS
            count = _turn(nw, ne, sw, se, point, owners, corners, count)
            count = _turn(ne, nw, se, sw, point | EAST, owners, corners, count)
            count = _turn(sw, se, nw, ne, point | SOUTH, owners, corners, count)
            count = _turn(se, sw, ne, nw, point | SOUTH | EAST, owners, corners, count)
    return count


@inline
def _turn(
    own: int, a: int, b: int, opposite: int, corner: int, owners: Array, corners: Array, count: int
) -> int:
    """List the outlines that turn around one cell at a point, and return the list's new length.

    They are the cell's own, and that of the other three if those are alike. `a` and `b` share a
    side with the cell.
    """
    if own != a and own != b:
        if own:
            owners[count], corners[count] = own, corner
            count += 1
        if a and a == b == opposite:
            owners[count], corners[count] = a, corner | CONCAVE
            count += 1
    return count


@kernel
def _divide(sizes: Array, most: int, batch_of: Array) -> None:
    """Give consecutive buckets one batch number while their sizes add up to no more than `most`."""
    batch = held = 0
    for bucket in range(sizes.size):
        if held and held + sizes[bucket] > most:
            batch, held = batch + 1, 0
        batch_of[bucket] = batch
        held += sizes[bucket]
