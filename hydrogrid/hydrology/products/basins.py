"""Basins: each cell is labelled by the cell at which its water leaves."""

from hydrogrid.engine.engine import Engine
from hydrogrid.graph.forests.inheritance import NEEDS as INHERIT_NEEDS
from hydrogrid.graph.forests.inheritance import inherit
from hydrogrid.graph.skeleton.numbering import number_cells
from hydrogrid.hydrology.routing.leaving import equal_to
from hydrogrid.store.layer import Layer
from hydrogrid.store.neighbours import LEAVES

NEEDS = INHERIT_NEEDS.beside(8)
"""Water may leave at every cell. Numbering those takes an int64 each, inside the tasks of
`inherit`."""


def label_basins(engine: Engine, directions: Layer) -> Layer:
    """Return each cell's basin, numbered from 1 in row-major order of the cells where water
    leaves."""
    numbers, _ = number_cells(engine, "number basins", equal_to(directions, LEAVES))
    return inherit(engine, "basins", directions, numbers)
