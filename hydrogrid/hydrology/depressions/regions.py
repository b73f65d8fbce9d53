"""The 8-connected regions of a mask, and which of them are enclosed.

A region is open if it touches the raster's edge, and enclosed otherwise. Each cluster's part of a
region is known by its first cell, or by -1 if it is open there. The least of these over a whole
region then tells which kind it is. Only clusters that hold both kinds of cell are looked at.
"""

from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from hydrogrid.arrays import Array
from hydrogrid.engine.engine import Engine
from hydrogrid.graph.components.parts import Parts, cluster_parts, least_values
from hydrogrid.hydrology.depressions.gaps import edge_cells
from hydrogrid.store.boundary import boundary_shape
from hydrogrid.store.layer import Layer
from hydrogrid.store.masks import Mask

OPEN = -1
"""In place of a name: the cell is in an open region, or in none."""


class _Summary(NamedTuple):
    """One cluster's parts of regions. It starts with the `PartValues` for `least_values`."""

    members: Array
    """For each boundary cell, which of the parts on the boundary it belongs to, or -1."""
    bits: Array
    """For each boundary cell, a bit for each neighbour that it could be joined to: all eight."""
    starts: Array
    """For each part on the boundary, its first cell or OPEN."""
    sizes: Array
    """For each part on the boundary, how many cells it has."""
    inner_start: Array
    """The first cell of the first region that is enclosed within the cluster, if there is one."""
    inner_open: Array
    """How many cells the open parts that are not on the boundary have."""


class Regions(Layer):
    """Gives each cell of an enclosed region the region's name, and any other cell OPEN.

    A region's name is the row-major number of its first cell. One that holds a cell of `openings`
    counts as open too. Halos are cheap to read.
    """

    def __init__(self, engine: Engine, phase: str, mask: Mask, openings: Mask | None = None):
        super().__init__(engine.grid, np.int64, OPEN)
        self.mask, self._openings = mask, openings
        self._summaries = engine.map(phase, partial(_summarise, mask, openings))
        self._names = least_values(engine, f"{phase} between clusters", self._summaries)

    def read(self, cluster: int) -> Array:
        shape = self.grid.box(cluster).shape
        if not self.encloses(cluster):
            return np.full(shape, OPEN)
        parts, names = self._named_parts(cluster)
        return parts.painted(names).reshape(shape)

    def at(self, cluster: int, cells: Array) -> Array:
        """Return what `read` has at some of a cluster's cells, which are counted row by row."""
        if not self.encloses(cluster):
            return np.full(cells.shape, OPEN)
        parts, names = self._named_parts(cluster)
        return names.take(parts.at(cells))

    def boundary(self, cluster: int) -> Array:
        names = np.append(self._shared_names(cluster).astype(np.int64), OPEN)
        return names[self._summary(cluster).members]

    def encloses(self, cluster: int) -> bool:
        """Return whether a cluster has any cell of an enclosed region."""
        inner = len(self._summary(cluster).inner_start) > 0
        return inner or bool((self._shared_names(cluster) != OPEN).any())

    @cached_property
    def first_enclosed(self) -> int | None:
        """The name of the first enclosed region, if there is one."""
        first = self.grid.cells
        for cluster in range(self.grid.count):
            names = np.concatenate(
                [self._shared_names(cluster), self._summary(cluster).inner_start]
            )
            first = int(names.min(where=names != OPEN, initial=first))
        return first if first < self.grid.cells else None

    def open_cells(self) -> int:
        """Return how many cells the open regions have together."""
        total = 0
        for cluster in range(self.grid.count):
            summary = self._summary(cluster)
            total += int(
                summary.inner_open + summary.sizes[self._shared_names(cluster) == OPEN].sum()
            )
        return total

    def _named_parts(self, cluster: int) -> tuple[Parts, Array]:
        """Return a cluster's parts, and a table of the name of each, by its number."""
        parts = cluster_parts(self.mask, cluster)
        names = _starts(self.mask, self._openings, cluster, parts)
        names[parts.shared] = self._shared_names(cluster)
        return parts, names

    def _shared_names(self, cluster: int) -> Array:
        """Return the name of the whole region, or OPEN, for each part on a cluster's boundary."""
        (names,) = self._names[cluster]
        return names

    def _summary(self, cluster: int) -> _Summary:
        return _Summary(*self._summaries[cluster])


def _starts(mask: Mask, openings: Mask | None, cluster: int, parts: Parts) -> Array:
    """Return each part's first cell in the raster, or OPEN, by the part's number."""
    grid, box = mask.grid, mask.grid.box(cluster)
    rows, cols = np.divmod(parts.firsts.astype(np.int64), box.width)
    starts = np.concatenate([[OPEN], (rows + box.row) * grid.cols + cols + box.col])
    starts[parts.at(edge_cells(boundary_shape(grid, cluster)))] = OPEN
    if openings is not None and openings.count(cluster):
        starts[parts.numbers[openings.read(cluster).ravel()]] = OPEN
    return starts


def _summarise(mask: Mask, openings: Mask | None, cluster: int) -> _Summary:
    grid, shape, nothing = mask.grid, boundary_shape(mask.grid, cluster), np.empty(0, np.int64)
    members, bits = np.zeros(len(shape.cells), np.int32), np.full(len(shape.cells), 255, np.uint8)
    if not (count := mask.count(cluster)):
        return _Summary(members - 1, bits, nothing, nothing, nothing, np.array(0))
    if count == shape.height * shape.width and len(members):
        box = grid.box(cluster)
        is_open = len(edge_cells(shape)) or (openings is not None and openings.count(cluster))
        start = np.array([OPEN if is_open else box.row * grid.cols + box.col], np.int64)
        return _Summary(members, bits, start, np.array([count]), nothing, np.array(0))
    parts = cluster_parts(mask, cluster)
    starts = _starts(mask, openings, cluster, parts)
    bounds, numbers = parts.runs
    sizes = np.bincount(numbers, bounds[:, 1] - bounds[:, 0], len(starts)).astype(np.int64)
    inner = np.delete(starts, parts.shared)
    return _Summary(
        parts.members,
        parts.bits,
        starts[parts.shared],
        sizes[parts.shared],
        inner[inner != OPEN][:1],
        np.array(np.delete(sizes, parts.shared)[inner == OPEN].sum()),
    )
