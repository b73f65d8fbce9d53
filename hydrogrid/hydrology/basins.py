"""Basins: each cell is labelled by the cell at which its water leaves."""

from functools import partial

import numpy as np

from hydrogrid.arrays import Array
from hydrogrid.engine.engine import Engine
from hydrogrid.graph.inheritance import inherit
from hydrogrid.graph.numbering import number_cells
from hydrogrid.store.layer import DerivedLayer, Layer
from hydrogrid.store.neighbours import LEAVES


def label_basins(engine: Engine, directions: Layer) -> Layer:
    """From 1, in row-major order of the cells that have LEAVES."""
    leaving = DerivedLayer(engine.grid, np.bool_, False, partial(_leaving, directions))
    numbers, _ = number_cells(engine, "number basins", leaving)
    return inherit(engine, "basins", directions, numbers)


def _leaving(directions: Layer, cluster: int) -> Array:
    return np.equal(directions.read(cluster), LEAVES)
