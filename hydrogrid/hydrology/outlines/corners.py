"""The points at which the outlines of labelled regions turn.

Whether an outline turns at a point depends only on the four cells around it, so clusters find their
corners alone, and seams leave no trace. A distribution sort then brings each label's together.
"""

from collections.abc import Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

from hydrogrid.arrays import Array
from hydrogrid.compiled.bits import trailing_zeros
from hydrogrid.compiled.borrowing import borrowing
from hydrogrid.compiled.jit import kernel, unsigned
from hydrogrid.engine.engine import Engine
from hydrogrid.graph.components.by_label import ByLabel
from hydrogrid.store.layer import Layer

# A corner is an int64: the row-major number of its point among the (rows + 1) x (cols + 1), and
# below that these bits. One arm runs east or west, the other south or north.
CONCAVE, SOUTH, EAST, KIND_BITS = 1, 2, 4, 3
ON_EDGE = -1
"""In place of a corner: the label has a cell on the raster's edge, or next to an invalid one."""


class CornerList(NamedTuple):
    """Corners in no order, and the label whose outline turns at each."""

    labels: Array
    corners: Array


class Corners:
    """The corners of a layer of labels, in which 0 is no label. It is read with its halos.

    With `land`, as for `labels_on_edge`, the labels on an edge get an ON_EDGE too.
    """

    def __init__(self, engine: Engine, labels: Layer, land: Layer | None) -> None:
        self._found = ByLabel.of_clusters(engine, "outlines", partial(_find, labels, land))
        self.least_batch = self._found.least_batch

    def batches(self, size: int) -> Iterator[CornerList]:
        """Return the corners by ranges of labels, as `ByLabel.batches` does."""
        return map(CornerList._make, self._found.batches(size, "polygons"))


def labels_on_edge(labels: Array, land: Layer, cluster: int) -> Array:
    """Return those of a cluster's labels that touch the raster's edge or an invalid cell.

    `land` is any stored layer that is blank at the invalid cells, such as the directions.
    """
    if not labels.any() or not (blank := land.is_blank(land.padded(cluster))).any():
        return np.empty(0, labels.dtype)
    blank = blank[:-2] | blank[1:-1] | blank[2:]
    found = labels[blank[:, :-2] | blank[:, 1:-1] | blank[:, 2:]]
    return np.unique(found[found > 0])


def _find(labels: Layer, land: Layer | None, cluster: int) -> CornerList:
    """Return a cluster's corners.

    A cluster has the point north-west of each of its cells, and those on the raster's other edges.
    """
    grid, box, padded = labels.grid, labels.grid.box(cluster), labels.padded(cluster)
    height = box.height + (box.row + box.height == grid.rows)
    width = box.width + (box.col + box.width == grid.cols)
    most = 4 * height * width + 1
    owners, corners = np.empty(most, labels.dtype), np.empty(most, np.int64)
    first = box.row * (grid.cols + 1) + box.col
    count = _turns(padded, height, width, first, grid.cols + 1, owners, corners)
    exposed = owners[:0] if land is None else labels_on_edge(padded[1:-1, 1:-1], land, cluster)
    owners = np.concatenate([owners[:count], exposed])
    corners = np.concatenate([corners[:count], np.full(len(exposed), ON_EDGE)])
    return CornerList(owners, corners)


@kernel
def _turns(
    padded: Array, height: int, width: int, first: int, pitch: int, owners: Array, corners: Array
) -> int:
    """List the corners at `height` x `width` points, and return how many there are.

    `first` is the number of the north-western point, and `pitch` how many points a row of the
    raster has. The lists need one place to spare.
    """
    turning, count = np.zeros(-(-width // 8) * 8, np.uint8), 0
    words = turning.view(np.int64)
    for row in range(height):
        above, below = padded[row], padded[row + 1]
        for col in range(width):
            nw, ne, sw, se = above[col], above[col + 1], below[col], below[col + 1]
            turning[col] = ((nw != ne) | (sw != se)) & ((nw != sw) | (ne != se))
        for word in range(words.size):
            left = words[word]
            while left:
                at, left = 8 * word + (trailing_zeros(left) >> 3), left & (left - 1)
                west, east = unsigned(at), unsigned(at + 1)
                nw, ne, sw, se = above[west], above[east], below[west], below[east]
                point = (first + row * pitch + at) << KIND_BITS
                count = _turn(nw, ne, sw, se, point, owners, corners, count)
                count = _turn(ne, nw, se, sw, point | EAST, owners, corners, count)
                count = _turn(sw, se, nw, ne, point | SOUTH, owners, corners, count)
                count = _turn(se, sw, ne, nw, point | SOUTH | EAST, owners, corners, count)
    return count


@borrowing
def _turn(
    own: int, a: int, b: int, opposite: int, corner: int, owners: Array, corners: Array, count: int
) -> int:
    """List the outlines that turn around one cell at a point, and return the list's new length.

    They are the cell's own, and that of the other three if those are alike. `a` and `b` share a
    side with the cell. Both are written down in any case, to avoid branches.
    """
    turns = (own != a) & (own != b)
    owners[unsigned(count)], corners[unsigned(count)] = own, corner
    count += turns & (own != 0)
    owners[unsigned(count)], corners[unsigned(count)] = a, corner | CONCAVE
    return count + (turns & (a != 0) & (a == b) & (a == opposite))
