"""The cells downstream of marked ones: those through which at least one mark drains."""

from functools import partial

import numpy as np

from hydrogrid.arrays import Arrays
from hydrogrid.engine.budget import storing
from hydrogrid.engine.engine import Engine
from hydrogrid.graph.forests.subtree_sums import NEEDS as SUM_NEEDS
from hydrogrid.graph.forests.subtree_sums import subtree_sums
from hydrogrid.graph.skeleton.entries import only
from hydrogrid.graph.skeleton.numbering import number_dtype
from hydrogrid.store.layer import Layer, StoredLayer

NEEDS = SUM_NEEDS + storing(np.uint8)
"""The marks are counted as cells are, and a mask is stored."""


def with_all_downstream(engine: Engine, directions: Layer, marks: Layer) -> tuple[StoredLayer, int]:
    """Return a uint8 layer with 1 where `marks` is 1 and downstream, and the number of those."""
    counted = subtree_sums(engine, "marks", directions, marks, number_dtype(engine.grid.cells))
    reached = engine.layer("streams", np.uint8, 0)
    counts = engine.map("streams", partial(_store_reached, counted, reached), writes=[reached])
    return reached, sum(int(only(counts[cluster])) for cluster in range(engine.grid.count))


def _store_reached(counted: Layer, reached: StoredLayer, cluster: int) -> Arrays:
    cells = counted.read(cluster) > 0
    reached.write(cluster, cells.view(np.uint8))
    return (np.array(np.count_nonzero(cells)),)
