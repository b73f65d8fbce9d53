"""Values that are known on the clusters' boundaries alone, which is all that a halo needs."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from hydrogrid.arrays import Array
from hydrogrid.store.boundary import boundary_shape
from hydrogrid.store.grid import Grid
from hydrogrid.store.layer import Layer


class BoundaryLayer(Layer):
    """`values` gives a cluster's values by boundary number. All its other cells are blank."""

    def __init__(self, grid: Grid, dtype: DTypeLike, blank: Any, values: Callable[[int], Array]):
        super().__init__(grid, dtype, blank)
        self._values = values

    def boundary(self, cluster: int) -> Array:
        return self._values(cluster)

    def read(self, cluster: int) -> Array:
        cells = np.full(self.grid.box(cluster).shape, self.blank, self.dtype)
        cells.put(boundary_shape(self.grid, cluster).cells, self.boundary(cluster))
        return cells
