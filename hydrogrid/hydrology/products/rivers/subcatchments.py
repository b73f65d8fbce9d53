"""Sub-catchments: each cell is labelled by the link that holds its first stream cell downstream.

From that stream cell, water follows the link to its last cell. So only the last cells need carry
their links' ids, and all other cells inherit them.
"""

from hydrogrid.engine.budget import Needs
from hydrogrid.engine.engine import Engine
from hydrogrid.graph.forests.inheritance import NEEDS as INHERIT_NEEDS
from hydrogrid.graph.forests.inheritance import inherit
from hydrogrid.graph.skeleton.numbering import number_dtype
from hydrogrid.hydrology.products.network import LinkCuts, cut_links, stream_directions
from hydrogrid.store.layer import Layer


def needs(cells: int) -> Needs:
    """Return the needs of `label_subcatchments` on a raster of so many cells.

    A link may end at every cell. Numbering those takes two labels each, inside the tasks of
    `inherit`. Three layers of bytes are stored, and the summaries of the accumulation as well.
    """
    return INHERIT_NEEDS.beside(2 * number_dtype(cells).itemsize) + Needs(layers=3, boundary=160)


def label_subcatchments(engine: Engine, directions: Layer, streams: Layer) -> tuple[Layer, int]:
    """Return the id of each cell's link, or 0 if it reaches no stream, and the number of links.

    `streams` is 1 on stream cells, and on all cells downstream of one.
    """
    cuts = cut_links(engine, stream_directions(directions, streams))
    return draining_to(engine, directions, cuts), cuts.last_id


def draining_to(engine: Engine, directions: Layer, cuts: LinkCuts) -> Layer:
    """Return the labels of `label_subcatchments`, for a network that is cut into links already."""
    return inherit(engine, "sub-catchments", directions, cuts.ends)
