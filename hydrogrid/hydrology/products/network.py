"""The river network: stream cells with their directions, and the links that they form.

A link runs from a stream head or a confluence down to the next confluence, or to where water
leaves. Links are numbered in row-major order of their last cells.
"""

from functools import partial
from typing import NamedTuple

import numpy as np

from hydrogrid.arrays import Array
from hydrogrid.engine.engine import Engine
from hydrogrid.graph.forests.strahler import NEEDS as STRAHLER_NEEDS
from hydrogrid.graph.skeleton.numbering import number_cells
from hydrogrid.hydrology.routing.leaving import equal_to, leave_before
from hydrogrid.hydrology.surroundings import neighbours_toward
from hydrogrid.store.boundary import in_halo
from hydrogrid.store.layer import DerivedLayer, Layer
from hydrogrid.store.neighbours import INVALID, LEAVES, offsets

NEEDS = STRAHLER_NEEDS.beside(2)
"""For the orders alone. A task makes the streams' directions from a mask and the directions of all
cells."""


def stream_directions(directions: Layer, streams: Layer) -> Layer:
    """Return the directions of the cells that are 1 in `streams`, and INVALID for all others."""
    return DerivedLayer(directions.grid, np.uint8, INVALID, partial(_on, directions, streams))


def _on(directions: Layer, streams: Layer, cluster: int) -> Array:
    return np.maximum(directions.read(cluster), (streams.read(cluster) ^ 1) * np.uint8(INVALID))


class LinkCuts(NamedTuple):
    """The network cut into links. All layers but `ends` are stored."""

    directions: Layer
    """Those of the stream cells, uncut."""
    paths: Layer
    """The directions, with LEAVES at the last cell of each link."""
    ends: Layer
    """The id of each link at its last cell, and 0 elsewhere."""
    last_id: int
    """The number of links."""

    def last_cells(self, cluster: int) -> Array:
        """Return the row-major places, within a cluster, of the cells where links end."""
        return np.flatnonzero(self.paths.read(cluster) == LEAVES)


def with_givers(engine: Engine, directions: Layer) -> tuple[Layer, Layer]:
    """Return a layer of `stream_directions`, and how many of its cells drain into each cell. Both
    are stored."""
    directions = engine.store("network", directions)
    givers = DerivedLayer(engine.grid, np.uint8, 0, partial(_givers, directions))
    return directions, engine.store("confluences", givers)


def cut_links(engine: Engine, directions: Layer) -> LinkCuts:
    """Return a layer of `stream_directions` cut above every confluence, with its links numbered."""
    directions, givers = with_givers(engine, directions)
    cut = DerivedLayer(engine.grid, np.uint8, INVALID, partial(_cut, directions, givers))
    paths = engine.store("cut links", cut)
    ends, count = number_cells(engine, "number links", equal_to(paths, LEAVES))
    return LinkCuts(directions, paths, ends, count)


def link_below(directions: Layer, ids: Layer, cluster: int, at: Array) -> Array:
    """Return the id of the link that the cells at these row-major places in a cluster drain into,
    or 0 for none. `ids` is read with its halo."""
    codes, width = directions.read(cluster).take(at), directions.grid.box(cluster).width
    below = ids.padded(cluster).take(in_halo(at, width) + offsets(width + 2)[codes & 7])
    return np.where(codes == LEAVES, 0, below)


def _givers(directions: Layer, cluster: int) -> Array:
    """Return how many stream cells drain into each cell: none at a head, several at a
    confluence."""
    padded = directions.padded(cluster)
    givers = np.zeros(directions.grid.box(cluster).shape, np.uint8)
    for k in range(8):
        givers += (neighbours_toward(padded, k) == k ^ 4).view(np.uint8)
    return givers


def _cut(directions: Layer, givers: Layer, cluster: int) -> Array:
    """Return the directions, with LEAVES at each cell that drains into a confluence."""
    codes = directions.read(cluster).copy()
    leave_before(givers.padded(cluster), 2, codes)
    return codes
