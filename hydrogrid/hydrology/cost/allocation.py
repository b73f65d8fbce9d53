"""For every cell, the label of the source that its backlinks lead to."""

from hydrogrid.engine.engine import Engine
from hydrogrid.graph.forests.inheritance import NEEDS as INHERIT_NEEDS
from hydrogrid.graph.forests.inheritance import inherit
from hydrogrid.store.layer import Layer

NEEDS = INHERIT_NEEDS
"""Backlinks and labels are stored layers, so a task holds nothing beside what `inherit` does."""


def allocate(engine: Engine, links: Layer, sources: Layer) -> Layer:
    """Return the label of each cell's nearest source, and 0 for cells out of reach.

    `sources` is non-zero exactly where the backlinks end.
    """
    return inherit(engine, "allocation", links, sources)
