"""The points at which the outlines of labelled regions turn.

Whether an outline turns at a point depends only on the four cells around it, so clusters find their
corners alone, and seams leave no trace. A distribution sort then brings each label's together.
"""

from collections.abc import Iterator
from functools import partial

import numpy as np

from hydrogrid.arrays import Array, Arrays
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


class Corners:
    """Of a stored layer of labels, in which 0 is no label. `ground` is as for `labels_on_edge`."""

    def __init__(self, engine: Engine, labels: Layer, ground: Layer | None) -> None:
        self._engine, self._found = engine, engine.scratch.shelf("corners")
        task = partial(_find, labels, ground, self._found)
        counts, clusters = engine.map("outlines", task, writes=[self._found]), labels.grid.count
        highest = max(int(counts[cluster][0].max(initial=0)) for cluster in range(clusters))
        self._width = highest // _BUCKETS + 1
        self._sizes = np.zeros(highest // self._width + 1, np.int64)
        for cluster in range(clusters):
            np.add.at(self._sizes, self._buckets(counts[cluster][0]), counts[cluster][1])

    @property
    def least_batch(self) -> int:
        """The most corners that cannot be split into batches."""
        return int(self._sizes.max())

    def batches(self, size: int) -> Iterator[Arrays]:
        """Labels and corners, in no order. Each batch has all of a range of labels, and these
        ascend. It holds at most `size` corners, or `least_batch`."""
        batch_of = np.empty(len(self._sizes), np.int64)
        _divide(self._sizes, size, batch_of)
        pieces = self._engine.scratch.shelf("corners by label")
        last, written = np.full(batch_of[-1] + 1, -1), 0
        for labels, corners in self._gathered(4 * size):
            batches = batch_of[self._buckets(labels)]
            order = np.argsort(batches, kind="stable")
            for part in np.split(order, np.flatnonzero(np.diff(batches[order])) + 1):
                batch = batches[part[0]]  # its pieces are a linked list
                pieces[written] = labels[part], corners[part], last[[batch]]
                last[batch], written = written, written + 1
        with self._engine.progress.phase("polygons", len(last)) as advance:
            for number in last.tolist():
                parts = []
                while number >= 0:
                    labels, corners, (number,) = pieces[int(number)]
                    parts.append((labels, corners))
                if parts:
                    yield _joined(parts)
                advance(1)

    def _buckets(self, labels: Array) -> Array:
        return labels.astype(np.int64) // self._width

    def _gathered(self, size: int) -> Iterator[Arrays]:
        parts, held = [], 0
        for cluster in range(self._engine.grid.count):
            parts.append(self._found[cluster])
            held += len(parts[-1][0])
            if held >= size:
                yield _joined(parts)
                parts, held = [], 0
        if held:
            yield _joined(parts)


def labels_on_edge(labels: Array, ground: Layer, cluster: int) -> Array:
    """Which of a cluster's labels have a cell on the raster's edge, or next to one that is blank
    in `ground`, a stored layer."""
    blank = ground.is_blank(ground.padded(cluster))
    if not blank.any():
        return np.empty(0, labels.dtype)
    blank = blank[:-2] | blank[1:-1] | blank[2:]
    found = labels[blank[:, :-2] | blank[:, 1:-1] | blank[:, 2:]]
    return np.unique(found[found > 0])


def _joined(parts: list[Arrays] | list[tuple[Array, Array]]) -> Arrays:
    return tuple(map(np.concatenate, zip(*parts, strict=True)))


def _find(labels: Layer, ground: Layer | None, found: Shelf, cluster: int) -> Arrays:
    """A cluster has the point north-west of each cell, and those on the raster's other edges."""
    grid, box, padded = labels.grid, labels.grid.box(cluster), labels.padded(cluster)
    height = box.height + (box.row + box.height == grid.rows)
    width = box.width + (box.col + box.width == grid.cols)
    owners, corners = (np.empty(4 * height * width, dtype) for dtype in (labels.dtype, np.int64))
    first = box.row * (grid.cols + 1) + box.col
    count = _turns(padded, height, width, first, grid.cols + 1, owners, corners)
    exposed = owners[:0] if ground is None else labels_on_edge(padded[1:-1, 1:-1], ground, cluster)
    owners = np.concatenate([owners[:count], exposed])
    found[cluster] = owners, np.concatenate([corners[:count], np.full(len(exposed), ON_EDGE)])
    return np.unique(owners, return_counts=True)


@kernel
def _turns(
    padded: Array, height: int, width: int, first: int, pitch: int, owners: Array, corners: Array
) -> int:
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
    """List the outlines that turn around one cell at a point: its own, and that of the other three
    if they are alike. `a` and `b` share a side with it."""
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
    batch = held = 0
    for bucket in range(sizes.size):
        if held and held + sizes[bucket] > most:
            batch, held = batch + 1, 0
        batch_of[bucket] = batch
        held += sizes[bucket]
