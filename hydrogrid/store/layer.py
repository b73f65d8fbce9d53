"""A layer is one value for every cell, handed out cluster by cluster.

It is either stored, or derived: computed from other layers whenever a cluster is asked for. A
derived layer fuses its work into the pass that reads it, and costs no memory or disk.
"""

from abc import ABC, abstractmethod
from collections import OrderedDict
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from hydrogrid.arrays import Array, Arrays
from hydrogrid.store.boundary import boundary_shape, halo_part
from hydrogrid.store.disk import DiskFile
from hydrogrid.store.grid import Box, Grid
from hydrogrid.store.shelf import Scratch

_AROUND = [(down, across) for down in (-1, 0, 1) for across in (-1, 0, 1) if down or across]
_RECENT = 48


class _Recent:
    """The boundaries last used for halos. Eight clusters need each, mostly soon after another."""

    def __init__(self) -> None:
        self._kept: OrderedDict[int, Array] = OrderedDict()

    def __reduce__(self) -> tuple[Any, ...]:
        return _Recent, ()

    def boundary(self, layer: "Layer", cluster: int) -> Array:
        if (values := self._kept.get(cluster)) is None:
            values = self._kept[cluster] = layer.boundary(cluster).copy()
            if len(self._kept) > _RECENT:
                self._kept.popitem(last=False)
        return values


class Layer(ABC):
    """One value for every cell of a grid, read a cluster at a time."""

    def __init__(self, grid: Grid, dtype: DTypeLike, blank: Any) -> None:
        """`blank` is the value of invalid cells, and of those beyond the raster."""
        self.grid, self.dtype, self.blank = grid, np.dtype(dtype), blank
        self._recent = _Recent()

    @abstractmethod
    def read(self, cluster: int) -> Array:
        """Return a cluster's cells, C-contiguous. They may be shared: never change them."""

    def read_to_change(self, cluster: int) -> Array:
        """Return what `read` does, in an array that nothing else has."""
        return self.read(cluster).copy()

    def boundary(self, cluster: int) -> Array:
        """Return the values of a cluster's boundary cells, by boundary number."""
        return self.read(cluster).ravel()[boundary_shape(self.grid, cluster).cells]

    def sparse(self, cluster: int) -> tuple[Array, Array]:
        """Return the row-major positions in a cluster of the cells that are neither blank nor NaN,
        and their values."""
        cells = self.read(cluster).ravel()
        present = cells != self.blank
        if cells.dtype.kind == "f":
            present &= cells == cells
        return (positions := np.flatnonzero(present)), cells[positions]

    def padded(self, cluster: int) -> Array:
        """Return a new array of the cluster within its halo: the cells around it, one deep."""
        return self.within_halo(cluster, self.read(cluster))

    def within_halo(self, cluster: int, cells: Array) -> Array:
        """Return what `padded` does, from the cluster's `cells` that were read already."""
        padded = self.halo(cluster)
        padded[1:-1, 1:-1] = cells
        return padded

    def halo(self, cluster: int) -> Array:
        """Return what `padded` does, but with the cluster's own cells left unset."""
        height, width = self.grid.box(cluster).shape
        self.fill_halo(cluster, padded := np.empty((height + 2, width + 2), self.dtype))
        return padded

    def fill_halo(self, cluster: int, padded: Array) -> None:
        """Set the outermost cells of `padded` from the boundaries of the neighbouring clusters."""
        grid, shape = self.grid, (padded.shape[0] - 2, padded.shape[1] - 2)
        padded[:: shape[0] + 1] = padded[:, :: shape[1] + 1] = self.blank
        row, col = grid.position(cluster)
        for down, across in _AROUND:
            if (other := grid.at(row + down, col + across)) is not None:
                part, numbers = halo_part(boundary_shape(grid, other), down, across)
                padded[part] = self._recent.boundary(self, other).take(numbers)

    def is_far_from_blanks(self, cluster: int, cells: Array) -> bool:
        """Return whether none of a cluster's `cells` is blank, nor any on its neighbours'
        boundaries. Then only the raster's edge can put a blank in its halo."""
        row, col = self.grid.position(cluster)
        others = (self.grid.at(row + down, col + across) for down, across in _AROUND)
        around = [self._recent.boundary(self, other) for other in others if other is not None]
        return not any(self.is_blank(part).any() for part in (cells, *around))

    def window(self, box: Box) -> Array:
        """Return any box of cells inside the raster. They may be shared: never change them."""
        return assemble(self.grid, self.read, box, self.dtype)

    def retire(self) -> DiskFile | None:
        """Give up the room that the cells take, if they can be had without it. Returns a file that
        is then of no use."""
        return None

    def is_blank(self, cells: Array) -> Array:
        return np.isnan(cells) if self.blank != self.blank else cells == self.blank


def assemble(grid: Grid, read: Callable[[int], Array], box: Box, dtype: DTypeLike) -> Array:
    """Return a box of cells, put together from the clusters that it touches."""
    clusters = list(grid.touching(box))
    if len(clusters) == 1 and grid.box(clusters[0]) == box:
        return read(clusters[0])
    window = np.empty(box.shape, dtype)
    for cluster in clusters:
        whole = grid.box(cluster)
        part = whole.overlap(box)
        window[part.within(box)] = read(cluster)[part.within(whole)]
    return window


class StoredLayer(Layer):
    """Clusters in Z-order, with their boundaries kept apart so that a halo is cheap to read.

    A cluster that is all blank takes no room.
    """

    def __init__(self, scratch: Scratch, name: str, grid: Grid, dtype: DTypeLike, blank: Any):
        super().__init__(grid, dtype, blank)
        (height, width), size = grid.cluster_shape, self.dtype.itemsize
        self._cells = scratch.shelf(name, slot=height * width * size)
        self._boundaries = scratch.shelf(f"{name} boundary", slot=2 * (height + width) * size)

    def __contains__(self, cluster: int) -> bool:
        return cluster in self._cells and cluster in self._boundaries

    def write(self, cluster: int, cells: Array) -> None:
        """Store a cluster's cells. The layer may keep the array itself: do not change it later."""
        if cells.dtype != self.dtype or cells.shape != self.grid.box(cluster).shape:
            raise ValueError(f"{cells.dtype} {cells.shape} does not fit {self._cells.name}")
        cells = np.ascontiguousarray(cells)
        boundary = cells.ravel()[boundary_shape(self.grid, cluster).cells]
        empty = self.is_blank(boundary).all() and self.is_blank(cells).all()
        self._cells[cluster] = () if empty else self._entry_of(cells)
        self._boundaries[cluster] = () if empty else (boundary,)

    def read(self, cluster: int) -> Array:
        return self._cells_in(self._cells[cluster], cluster)

    def boundary(self, cluster: int) -> Array:
        if entry := self._boundaries[cluster]:
            return entry[0]
        return np.full(len(boundary_shape(self.grid, cluster).cells), self.blank, self.dtype)

    def _entry_of(self, cells: Array) -> Arrays:
        return (cells,)

    def _cells_in(self, entry: Arrays, cluster: int) -> Array:
        return entry[0] if entry else np.full(self.grid.box(cluster).shape, self.blank, self.dtype)


class InterimLayer(StoredLayer):
    """The cells of `origin`, which tasks store, until it is retired.

    Its boundaries stay, and a cluster counts as finished by those alone. So a resumed run skips the
    step that wrote it, and goes back to `origin` only where later work was lost too.
    """

    def __init__(self, scratch: Scratch, name: str, origin: Layer) -> None:
        super().__init__(scratch, name, origin.grid, origin.dtype, origin.blank)
        self._origin = origin

    def __contains__(self, cluster: int) -> bool:
        return cluster in self._boundaries

    def read(self, cluster: int) -> Array:
        entry = self._cells.get(cluster)
        return self._origin.read(cluster) if entry is None else self._cells_in(entry, cluster)

    def read_to_change(self, cluster: int) -> Array:
        if (entry := self._cells.get(cluster)) is None:
            return self._origin.read_to_change(cluster)
        cells = self._cells_in(entry, cluster)
        is_shared = entry and cells is entry[0] and self._cells.holds(cluster)
        return cells.copy() if is_shared else cells

    def take(self, cluster: int) -> Array:
        """Do `read_to_change` without a copy, for the last reader. Others go back to `origin`."""
        if (entry := self._cells.take(cluster)) is None:
            return self._origin.read_to_change(cluster)
        return self._cells_in(entry, cluster)

    def retire(self) -> DiskFile | None:
        return self._cells.abandon()


class DerivedLayer(Layer):
    """Computed on every read. Store it first (`Engine.store`) if its halos are needed."""

    def __init__(self, grid: Grid, dtype: DTypeLike, blank: Any, compute: Callable[[int], Array]):
        super().__init__(grid, dtype, blank)
        self._compute = compute

    def read(self, cluster: int) -> Array:
        return self._compute(cluster)


class LazyLayer(Layer):
    """Stores each cluster of another layer when it is first needed, for searches that stay local.

    Two threads may both compute a cluster. They then store the same bytes.
    """

    def __init__(self, origin: Layer, stored: StoredLayer) -> None:
        super().__init__(origin.grid, origin.dtype, origin.blank)
        self._origin, self._stored = origin, stored

    def read(self, cluster: int) -> Array:
        return self._holding(cluster).read(cluster)

    def boundary(self, cluster: int) -> Array:
        return self._holding(cluster).boundary(cluster)

    def _holding(self, cluster: int) -> StoredLayer:
        if cluster not in self._stored:
            self._stored.write(cluster, self._origin.read(cluster))
        return self._stored
