"""For every cell, the label of the source that its backlinks lead to."""

from hydrogrid.engine.engine import Engine
from hydrogrid.graph.forests.inheritance import inherit
from hydrogrid.store.layer import Layer


def allocate(engine: Engine, links: Layer, sources: Layer) -> Layer:
    """`sources` is non-zero exactly where backlinks end. Cells out of reach get 0."""
    return inherit(engine, "allocation", links, sources)
